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


def outline(matrix: np.ndarray) -> np.ndarray:
    """Return a digest of the values that each column takes, however often and in whatever order.

    It holds the column's ends, and how far points between them lie from the nearest value.
    """
    shares = np.arange(1, 65) * 0.6180339887498949 % 1
    columns = []
    for column in matrix.T:
        values = np.unique(column)
        points = values[0] + shares * (values[-1] - values[0])
        above = np.searchsorted(values, points).clip(max=len(values) - 1)
        gaps = np.abs(values[[above, (above - 1).clip(0)]] - points).min(axis=0)
        columns.append([np.abs(values).max(), 0, values[0], values[-1], *gaps])
    return np.array(columns).T


def same_digest(first: np.ndarray, second: np.ndarray | None, tol: float) -> bool:
    """Tell whether two digests agree, to `tol` times the size of each column."""
    if second is None or first.shape != second.shape:
        return False
    return bool((first[1] == second[1]).all() and (np.abs(first - second) <= tol * first[0]).all())
