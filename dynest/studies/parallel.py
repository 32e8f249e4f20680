"""The one parallel map, behind bootstraps, Monte Carlo, multiple starts and chains."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np

from dynest.numerics.threads import serial, serial_blas

Shared = TypeVar("Shared")
Item = TypeVar("Item")
Result = TypeVar("Result")
Seed = int | np.random.Generator | np.random.SeedSequence | None


def spawn(seed: Seed, count: int) -> list[np.random.SeedSequence]:
    """Return a seed for each task, so that no task's draws depend on who runs it."""
    entropy = np.random.default_rng(seed).integers(2**63, size=2)
    return np.random.SeedSequence(entropy.tolist()).spawn(count)


def _run(function: Callable[[Any, Any], Any], shared: Any, item: Any) -> Any:
    with serial():
        return function(shared, item)


def parallel_map(
    function: Callable[[Shared, Item], Result],
    shared: Shared,
    items: Sequence[Item],
    *,
    n_jobs: int | None = 1,
    progress: bool | None = None,
    label: str = "",
) -> list[Result]:
    """Return ``[function(shared, item) for item in items]``, computed through joblib.

    `progress` shows a bar; by default it appears at a terminal or in a notebook, after two seconds.
    """
    import joblib
    from tqdm.auto import tqdm

    if n_jobs == 1:
        results: Any = (function(shared, item) for item in items)
    else:
        tasks = (joblib.delayed(_run)(function, shared, item) for item in items)
        results = joblib.Parallel(n_jobs=n_jobs, return_as="generator")(tasks)
    hidden = None if progress is None else not progress
    with serial_blas():
        return list(tqdm(results, label, len(items), disable=hidden, delay=0 if progress else 2))
