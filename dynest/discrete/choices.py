"""The observed choices, reduced to counts by market type, state, player and action."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from dynest.base.first_stage import Cells
from dynest.discrete.game import Game


@dataclass(frozen=True)
class Choices:
    """Counts, and where each observation falls among them."""

    cells: Cells
    slot: np.ndarray  # (observations,): positions in the flattened counts
    market: np.ndarray  # (observations,)
    rows: np.ndarray  # (observations,): positions in the user's table

    @classmethod
    def count(
        cls, game: Game, place: np.ndarray, action: np.ndarray, market: np.ndarray, rows: np.ndarray
    ) -> Self:
        """Count the actions, (blocks, players), of blocks at these places in (types, states)."""
        states, players, actions = *game.space.shape[1:], len(game.rules.actions)
        number, seen = pd.factorize(place, sort=True)
        index = (seen[:, None] * players + np.arange(players)).ravel()
        slot = ((number[:, None] * players + np.arange(players)) * actions + action).ravel()
        counts = np.bincount(slot, minlength=len(index) * actions).reshape(-1, actions)
        available = game.available
        if available is not None:
            available = available[seen % states].reshape(-1, actions)
        cells = Cells(index, counts.astype(float), available)
        return cls(cells, slot, market.repeat(players), rows.ravel())

    def weighted(self, weights: np.ndarray) -> Self:
        """Count each market as often as its weight."""
        counts = np.bincount(self.slot, weights[self.market], self.cells.counts.size)
        cells = self.cells._replace(counts=counts.reshape(self.cells.counts.shape))
        return replace(self, cells=cells)

    def null_loglike(self) -> float:
        """Return the log-likelihood if everyone always chose with the same probabilities."""
        totals = self.cells.counts.sum(axis=0)
        totals = totals[totals > 0]
        return float(totals @ np.log(totals / totals.sum()))
