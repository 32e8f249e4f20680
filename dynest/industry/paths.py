"""Exact expectations over many markets, each of which follows the chain of its own index."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dynest.exceptions import DataWarning, warn
from dynest.industry.chain import Chain
from dynest.industry.demand import Floats, Integers
from dynest.industry.interpolation import Exact, each


@dataclass(frozen=True)
class Markets:
    """Markets to follow; with no `state` and `firms` they start from the long run."""

    labels: pd.Index
    index: Floats  # sorted and distinct
    kind: Integers  # each market's place in it
    traits: dict[str, Any]
    state: Integers | None = None
    firms: Integers | None = None


def average_paths(
    chain: Chain, markets: Markets, stationary: Exact, periods: int, changes: list[float]
) -> Floats:
    """Average `Chain.expect` over the markets, for each proportional change in starting demand."""
    grid = chain.game.grid
    shifts = [grid.shift(1 + change) for change in changes]
    beyond = grid.outside(np.outer(1 + np.array(changes), grid.points)).any(axis=0)
    paths, stopped = np.zeros((periods, len(changes), 4 + chain.game.max_firms)), 0.0
    laws = each(chain.moves, markets.index)
    for moves, mass in zip(laws, _starting_mass(chain, markets, stationary), strict=True):
        stopped += mass[beyond].sum()
        paths += chain.expect(moves, np.stack([shift @ mass for shift in shifts], axis=1), periods)
    if stopped > 0.01:
        warn(
            f"The shock takes {stopped:.0%} of the markets beyond the demand grid, where they "
            "stop at its end. Build the model with a wider grid.",
            DataWarning,
        )
    return np.maximum(paths, 0)


def _starting_mass(chain: Chain, markets: Markets, stationary: Exact) -> Iterator[Floats]:
    """Yield the share of all markets at each demand and count, for each value of the index."""
    share, sizes = 1 / len(markets.kind), np.bincount(markets.kind)
    if markets.state is None or markets.firms is None:
        for size, mass in zip(sizes, each(stationary, markets.index), strict=True):
            yield mass * size * share
        return
    for members in np.split(np.argsort(markets.kind), np.cumsum(sizes)[:-1]):
        mass = np.zeros((chain.game.grid.size, chain.game.max_firms + 1))
        np.add.at(mass, (markets.state[members], markets.firms[members]), share)
        yield mass
