"""A few numbers that tell whether a large matrix has changed by more than rounding.

A hash would not do: the last bits of a computed matrix differ between machines.
"""

import numpy as np


def digest(matrix: np.ndarray) -> np.ndarray:
    """Return each column's root mean square, its count of gaps, and three projections of it."""
    finite = np.isfinite(matrix)
    values, rows = np.where(finite, matrix, 0.0), len(matrix)
    # Whole-number arithmetic gives the same weights on every machine.
    prime = 2**31 - 1
    scrambled = np.array([[48271], [69621], [1583458089]]) * np.arange(1, rows + 1) % prime
    weights = (scrambled**2 % prime) / prime - 0.5
    size = np.sqrt(np.mean(values**2, axis=0))
    return np.vstack([size, rows - finite.sum(axis=0), weights @ values / np.sqrt(rows)])


def same_digest(first: np.ndarray, second: np.ndarray | None, tol: float) -> bool:
    """Tell whether two digests agree, to `tol` times the size of each column."""
    if second is None or first.shape != second.shape:
        return False
    return bool((first[1] == second[1]).all() and (np.abs(first - second) <= tol * first[0]).all())
