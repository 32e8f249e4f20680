"""The markets' histories as the filter reads them: rows in order, and the formula's columns."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from dynest.data.columns import preview
from dynest.data.environment import Environment, Variable
from dynest.data.formula import Formula
from dynest.data.panel import Panel
from dynest.data.primitives import Primitives
from dynest.exceptions import DataError


class Histories:
    """A row for each market and period, or one for each market if there are no data.

    The likelihood conditions on the formula's columns, so they need no law of their own and may
    take any number of values.

    Parameters
    ----------
    source : Panel or Primitives
    formula : Formula
    player : str or None
    presample : int
        How many periods at the start of each market are left out of `spells`.
    like : Histories, optional
        The fitted data, whose levels and transforms another table must share.

    Attributes
    ----------
    market, elapsed : ndarray, (rows,)
        The position in `markets`, and the periods since the row before (0 in a market's first).
    starts, lengths : ndarray, (markets,)
    spells : ndarray, (spells, 2)
        The first row, and one past the last, of each unbroken run in the likelihood.
    used : ndarray of bool, (rows,)
        Whether a row is in a spell.
    columns : dict
        The formula's variables, row by row and player by player within a row.
    exog : ndarray, (rows, players, len(names))
    means : ndarray, (markets, players, len(names))
        Averages of `exog` over time.
    varying : list of str
        The variables that change over time within a market.
    """

    columns: dict[str, Any]
    names: list[str]
    exog: np.ndarray
    means: np.ndarray

    def __init__(
        self,
        source: Panel | Primitives,
        formula: Formula,
        player: str | None,
        presample: int = 0,
        like: Histories | None = None,
    ) -> None:
        self.players: pd.Index = source.players.rename(player)
        self.variables: dict[str, Variable] = {}
        self.varying: list[str] = []
        if isinstance(source, Panel):
            self._read_panel(source, formula, player, like)
        else:
            environment = Environment(source, formula.columns, None, player)
            self.markets: pd.Index = environment.markets
            self.market = np.arange(len(self.markets))
            self.elapsed = np.zeros_like(self.market)
            kind = np.repeat(environment.market_type, len(self.players))
            self.columns = environment.columns(kind, kind * 0, self._player_codes())
        self.starts = np.flatnonzero(self.elapsed == 0)
        self.lengths = np.diff(self.starts, append=len(self.market))
        clock = np.cumsum(self.elapsed)
        self.used = clock - clock[self.starts][self.market] >= presample
        continues = np.append(False, self.used[:-1]) & self.used & (self.elapsed == 1)
        first = np.flatnonzero(self.used & ~continues)
        last = np.flatnonzero(self.used & ~np.append(continues[1:], False))
        self.spells = np.column_stack([first, last + 1])
        self.columns = {name: self.columns[name] for name in formula.columns}
        self._design(formula, like)

    def __len__(self) -> int:
        return len(self.market)

    def drop(self, name: str) -> None:
        """Leave out one of the formula's columns, if it is there."""
        keep = [column != name for column in self.names]
        self.names = [column for column in self.names if column != name]
        self.exog = np.ascontiguousarray(self.exog[:, :, keep])
        self.means = np.ascontiguousarray(self.means[:, :, keep])

    def _player_codes(self) -> np.ndarray:
        return np.tile(np.arange(len(self.players)), len(self.market))

    def _read_panel(
        self, panel: Panel, formula: Formula, player: str | None, like: Histories | None
    ) -> None:
        if like is not None:
            Environment(Primitives(like.players), [], None, player).align_players(panel)
            self.players = like.players
        self.markets, self.market = panel.markets, panel.market
        steps = np.rint(np.diff(panel.time, prepend=panel.time[0]) / panel.step)
        self.elapsed = np.where(panel.follows, 1, np.maximum(steps, 2)).astype(np.intp)
        self.elapsed[panel.starts] = 0
        self.columns = {}
        for name in formula.columns:
            if name == player:
                labelled = not pd.api.types.is_numeric_dtype(self.players)
                self.columns[name] = Variable(self.players, labelled).take(self._player_codes())
                continue
            codes, levels = panel.codes(name)
            variable = Variable(levels, panel.column(name).dtype != float)
            if like is not None and like.variables[name].categorical:
                variable = like.variables[name]
                codes = variable.locate(panel, name)
            elif like is not None and variable.categorical:
                levels, codes = np.unique(panel.numbers(name), return_inverse=True)
                variable, codes = Variable(pd.Index(levels), False), codes.reshape(panel.rows.shape)
            self.variables[name], self.columns[name] = variable, variable.take(codes.ravel())
            if panel.changes(codes).any():
                self.varying.append(name)

    def _design(self, formula: Formula, like: Histories | None) -> None:
        size = len(self) * len(self.players)
        grid = self.columns or {"row": np.zeros(size)}
        if like is None or not self.columns:
            matrix, self.names = formula.design(grid)
        else:  # under the fitted rows, so that every level of theirs keeps its column
            both = {name: _join(like.columns[name], grid[name]) for name in grid}
            matrix, self.names = formula.design(both, observed=lambda: like.columns)
            if new := [name for name in self.names if name not in ("Intercept", *like.names)]:
                raise DataError(
                    f"The table has a level that the fit never saw, which adds {preview(new)}. "
                    "Drop or recode those rows."
                )
        self.exog = np.array(matrix[-size:], order="C").reshape(len(self), len(self.players), -1)
        self.means = np.add.reduceat(self.exog, self.starts) / self.lengths[:, None, None]


def _join(first: Any, second: Any) -> Any:
    if isinstance(first, pd.Categorical):
        return pd.Categorical.from_codes(np.append(first.codes, second.codes), first.categories)
    return np.concatenate([first, second])
