"""Refusing a problem that will not fit in memory, before anything is allocated."""

import contextlib
import os
import sys
from decimal import Decimal
from pathlib import Path

from dynest.exceptions import SpecificationError

_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
_ASSUMED_BYTES = 8e9


def machine_limit() -> float:
    """Return the least of physical memory, the container's limit and the process's, in bytes."""
    if sys.platform == "win32":
        return _ASSUMED_BYTES
    import resource

    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)]
    for path in _CGROUP_LIMITS:
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limit for limit in limits if limit > 0)


def check_memory(needed: float, problem: str, max_memory: float | None, remedy: str) -> None:
    """Refuse a `problem` that needs more bytes than `max_memory` gigabytes.

    The default limit is four fifths of what the machine allows. Count `needed` in Python
    integers, which cannot overflow.
    """
    if max_memory is not None and not max_memory > 0:
        raise SpecificationError(f"max_memory must be positive, in gigabytes, not {max_memory!r}.")
    limit = 0.8 * machine_limit() if max_memory is None else max_memory * 1e9
    if needed > limit:
        raise SpecificationError(
            f"{problem} needs about {Decimal(int(needed)) / 10**9:.3g} GB of memory, and the limit "
            f"is {limit / 1e9:.3g} GB. {remedy} To raise the limit, pass max_memory, in gigabytes."
        )
