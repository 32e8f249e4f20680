"""The likelihood of the observed transitions, and its score.

An observation is one market's move of count and demand. Its likelihood is the product of the two
moves' probabilities, so each part is computed once for each distinct move.
"""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple, Self

import numpy as np

from dynest.industry._counts import observed_moves
from dynest.industry.demand import Floats, Integers
from dynest.industry.interpolation import pieces
from dynest.industry.specification import DEMAND, Specification
from dynest.industry.values import check_resolved


class Part(NamedTuple):
    """A log probability for each distinct move, and a row of derivatives in all parameters."""

    loglike: Floats
    scores: Floats


@dataclass(frozen=True)
class Moves:
    """The distinct rows of a table of integers, and the one that each observation made."""

    distinct: Integers
    of: Integers

    @classmethod
    def collect(cls, *columns: Integers) -> Self:
        """Group the observations."""
        shape = [int(column.max(initial=0)) + 1 for column in columns]
        keys, of = np.unique(np.ravel_multi_index(columns, shape), return_inverse=True)
        return cls(np.column_stack(np.unravel_index(keys, shape)), of)

    def tally(self, weights: Floats) -> np.ndarray:
        """Add up the observations' weights by move."""
        return np.bincount(self.of, weights, len(self.distinct))


@dataclass(frozen=True)
class Sample:
    """The transitions of a panel."""

    counts: Moves  # market type, the demand that firms saw, count before, count after
    demand: Moves  # grid point before and after
    markets: Integers
    rows: Integers  # where the table holds the later period
    weights: Floats

    def reweigh(self, market_weights: Floats) -> Self:
        """Count each market this often."""
        return replace(self, weights=market_weights[self.markets])


def demand_part(spec: Specification, sample: Sample, params: Floats) -> Part:
    """Evaluate equations (20) to (22)."""
    before, after = sample.demand.distinct.T
    drift, sd = params[DEMAND]
    table = spec.grid.log_probability(before, after, drift, sd)
    scores = np.zeros((len(table), len(params)))
    scores[:, DEMAND] = table[:, 1:]
    return Part(table[:, 0], scores)


def count_part(spec: Specification, sample: Sample, params: Floats, slopes: bool = True) -> Part:
    """Evaluate equations (23) to (27); without `slopes` the scores have no columns."""
    game, levels = spec.game(params), spec.levels
    index, position = np.unique(spec.index(params), return_inverse=True)
    kind = sample.counts.distinct[:, 0]
    market = position[kind]
    found = np.empty((len(market), levels + 5 if slopes else 1))
    for markets, table, weights in pieces(partial(game.solve, slopes=slopes), index, slice(1)):
        inside = np.flatnonzero((market >= markets.start) & (market < markets.stop))
        moves = sample.counts.distinct[inside]
        moves[:, 0] = market[inside] - markets.start
        found[inside] = observed_moves(table, weights, moves, game.entry_cost, game.cost_sd)
    check_resolved(found[:, 0])
    if not slopes:
        return Part(found[:, 0], found[:, 1:])
    # The index multiplies every surplus level, so its derivative follows from theirs.
    by_index = found[:, 1 : levels + 1] @ game.surplus
    scores = np.hstack([found[:, 1:-2], by_index[:, None] * spec.design[kind], found[:, -2:]])
    return Part(found[:, 0], scores)
