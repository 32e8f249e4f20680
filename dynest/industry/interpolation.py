"""Computing one thing for many markets, by interpolation with a checked error.

Markets differ only through the index ``x'b``, and all that follows from the game is smooth in it.
Where there are more markets than nodes, the work is done at Chebyshev nodes. The last coefficients
of the interpolant measure its error: a range that fails the check gets twice the nodes, or is
halved, until it passes or holds so few markets that each is done by itself.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.polynomial import chebyshev

from dynest.industry.demand import Floats

Exact = Callable[[Floats], Floats]
"""Takes sorted values of the index, and returns an array with one entry for each."""

_NODES = (17, 33, 65)  # each set holds the one before
MAX_NODES = _NODES[-1]
_TOLERANCE = 1e-10


def pieces(
    exact: Exact, index: Floats, checked: slice = slice(None), first: int = 0
) -> Iterator[tuple[slice, Floats, Floats]]:
    """Cover a sorted, distinct `index` with tables from `exact`.

    A piece is a slice of the markets, a table, and for each of those markets a row of weights on
    the table's entries. The error is checked on the `checked` part of the table's last axis.
    """
    markets = slice(first, first + len(index))
    if len(index) <= _NODES[0]:
        yield markets, exact(index), np.eye(len(index))
        return
    centre, radius = (index[-1] + index[0]) / 2, (index[-1] - index[0]) / 2
    for count in _NODES:
        nodes = chebyshev.chebpts2(count)
        if count == _NODES[0]:
            table = exact(centre + radius * nodes)
        else:
            between = exact(centre + radius * nodes[1::2])
            table = np.insert(table, np.arange(1, len(table)), between, axis=0)
        to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
        error = np.abs(np.tensordot(to_coefficients[-2:], table[..., checked], axes=1)).max()
        if error < _TOLERANCE:
            basis = chebyshev.chebvander((index - centre) / radius, count - 1)
            yield markets, table, basis @ to_coefficients
            return
        # Twice the nodes square the error at best.
        if error**2 > _TOLERANCE or len(index) < 2 * count:
            break
    del table
    split = int(np.clip(np.searchsorted(index, centre), 1, len(index) - 1))
    yield from pieces(exact, index[:split], checked, first)
    yield from pieces(exact, index[split:], checked, first + split)


def each(exact: Exact, index: Floats) -> Iterator[Floats]:
    """Yield the entry of each market of a sorted, distinct `index`, holding few at a time."""
    for _, table, weights in pieces(exact, index):
        for start in range(0, len(weights), MAX_NODES):
            yield from np.tensordot(weights[start : start + MAX_NODES], table, axes=1)


def interpolate(exact: Exact, index: Floats) -> Floats:
    """Return what ``exact(index)`` would, for any markets in any order."""
    distinct, position = np.unique(index, return_inverse=True)
    return np.stack(list(each(exact, distinct)))[position]
