"""Expectations over many markets, each of which follows the chain of its own index."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from dynest.exceptions import DataWarning, warn
from dynest.industry.chain import Chain
from dynest.industry.demand import Floats, Integers
from dynest.industry.interpolation import add_up


@dataclass(frozen=True)
class Markets:
    """Markets to follow; with no `state` and `firms` they start from the long run."""

    labels: pd.Index
    index: Floats  # sorted and distinct
    kind: Integers  # each market's place in it
    traits: dict[str, Any]
    state: Integers | None = None
    firms: Integers | None = None


def average_paths(chain: Chain, markets: Markets, periods: int, changes: list[float]) -> Floats:
    """Average `Chain.expect` over the markets, for each proportional change in starting demand."""
    grid, size = chain.game.grid, chain.game.max_firms + 1
    shifts = [grid.shift(1 + change) for change in changes]
    shares = np.full(len(markets.kind), 1 / len(markets.kind))
    if markets.state is None or markets.firms is None:
        cells, demand = None, chain.demand_long_run
    else:
        entries = shares, (markets.state * size + markets.firms, markets.kind)
        cells = sparse.csc_array(entries, shape=(grid.size * size, len(markets.index)))
        demand = np.bincount(markets.state, shares, grid.size)
    stopped = max(demand @ grid.outside(grid.points * (1 + change)) for change in changes)
    if stopped > 0.01:
        warn(
            f"The shock takes {stopped:.0%} of the markets beyond the demand grid, where they "
            "stop at its end. Build the model with a wider grid.",
            DataWarning,
        )

    def total(kinds: slice, laws: Floats, weights: Floats) -> Floats:
        if cells is None:
            masses = np.stack([chain.long_run(moves) for moves in laws])
            masses *= (np.bincount(markets.kind, shares)[kinds] @ weights)[:, None, None]
        else:
            masses = (cells[:, kinds] @ weights).T.reshape(len(laws), grid.size, size)
        paths = np.zeros((periods, len(changes), 3 + size))
        for moves, mass in zip(laws, masses, strict=True):
            paths += chain.expect(moves, np.stack([shift @ mass for shift in shifts], 1), periods)
        return paths

    return np.maximum(add_up(chain.moves, total, markets.index), 0)
