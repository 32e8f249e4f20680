"""Timing for the benchmarks."""

import time
from collections.abc import Callable

import numpy as np


def median_seconds(work: Callable[[], object], runs: int = 5) -> float:
    """Return the median CPU time of `work`."""
    seconds = []
    for _ in range(runs):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    return float(np.median(seconds))
