"""The values of surviving, in many markets at once.

Markets differ only through the index ``x'b``, and the log values are smooth in it. Where there are
more markets than nodes, the game is solved at Chebyshev nodes and interpolated. The last
coefficients of the interpolant measure its error: a range that fails the check gets twice the
nodes and then is halved, until it passes or holds so few markets that each is solved by itself.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import chebyshev

from dynest.exceptions import EquilibriumError
from dynest.industry._bellman import log_values
from dynest.industry.demand import Band, DemandGrid, Floats

MAX_NODES = 33
_FIRST_NODES = 17
_TOLERANCE = 1e-11


@dataclass(frozen=True)
class Primitives:
    """All that fixes the game, except a market's own index."""

    grid: DemandGrid
    max_firms: int
    discount: float
    surplus: Floats
    entry_cost: float
    cost_sd: float
    drift: float
    demand_sd: float

    @cached_property
    def band(self) -> Band:
        """The demand matrix."""
        return self.grid.band(self.drift, self.demand_sd)

    def solve(self, index: Floats, slopes: bool = False) -> Floats:
        """Solve each market by itself; see ``_bellman.log_values`` for the layout."""
        table = log_values(
            self.band.rows,
            self.band.below,
            self.grid.points,
            self.surplus,
            self.entry_cost,
            self.cost_sd,
            self.discount,
            self.max_firms,
            np.ascontiguousarray(index),
            slopes,
        )
        if table is None:
            raise EquilibriumError(
                "The values of surviving cannot be computed at these parameters: the log surplus "
                f"multiplier runs from {index.min():.3g} to {index.max():.3g}. Check the size of "
                "the parameters against the units of demand and of the formula's columns."
            )
        return table

    def pieces(
        self, index: Floats, slopes: bool, first: int = 0
    ) -> Iterator[tuple[slice, Floats, Floats]]:
        """Cover a sorted, distinct ``index`` with solved tables.

        Each piece is a slice of the markets, a table as from ``solve``, and a row of weights for
        each market of the slice that combines the table's markets into it.
        """
        markets = slice(first, first + len(index))
        centre, radius = (index[-1] + index[0]) / 2, (index[-1] - index[0]) / 2
        table = None
        for count in (_FIRST_NODES, MAX_NODES):
            if len(index) <= _FIRST_NODES:
                yield markets, self.solve(index, slopes), np.eye(len(index))
                return
            nodes = chebyshev.chebpts2(count)
            if table is None:
                table = self.solve(centre + radius * nodes, slopes)
            else:
                between = self.solve(centre + radius * nodes[1::2], slopes)
                table = np.insert(table, np.arange(1, len(table)), between, axis=0)
            to_coefficients = np.linalg.inv(chebyshev.chebvander(nodes, count - 1))
            error = np.abs(to_coefficients[-2:] @ table[..., 0].reshape(count, -1)).max()
            if error < _TOLERANCE:
                basis = chebyshev.chebvander((index - centre) / radius, count - 1)
                yield markets, table, basis @ to_coefficients
                return
            # Twice the nodes square the error at best.
            if error**2 > _TOLERANCE or len(index) <= MAX_NODES:
                break
        split = int(np.clip(np.searchsorted(index, centre), 1, len(index) - 1))
        yield from self.pieces(index[:split], slopes, first)
        yield from self.pieces(index[split:], slopes, first + split)
