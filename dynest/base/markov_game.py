"""Games on a finite state space, in which play is a table of choice probabilities."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from dynest.base.arguments import check_choice
from dynest.base.equilibrium import Equilibrium
from dynest.base.estimate import FitOptions
from dynest.base.likelihood import LikelihoodModel
from dynest.base.results import Results
from dynest.data.environment import Environment
from dynest.data.panel import Panel
from dynest.data.states import StateSpace
from dynest.exceptions import SpecificationError
from dynest.numerics.continuation import random_starts

FIRST_STAGES = ("logit", "frequency", "random")


class MarkovGame(LikelihoodModel):
    """What the discrete-time and the continuous-time games share."""

    _extra_options: ClassVar = {"restarts": ("npl",)}

    _environment: Environment
    _space: StateSpace
    _actions: Sequence[int]  # as the data and the tables of probabilities show them

    @property
    def _keys(self) -> dict[str, Any]:
        return {key: self._arguments[key] for key in ("market", "time", "player")}

    @abstractmethod
    def _arrange(self, data: pd.DataFrame) -> Panel:
        """Check the columns of another table that give its states."""

    @abstractmethod
    def _locate(self, panel: Panel) -> np.ndarray:
        """Return the state of each block, or -1 where the table does not show it."""

    def _read_table(self, data: pd.DataFrame | None) -> tuple[Panel, np.ndarray, np.ndarray]:
        """Return a table, or the model's own, as a panel with each block's type and state."""
        if data is None:
            return self._own_table
        panel = self._arrange(data)
        self._environment.align_players(panel)
        return panel, self._environment.locate_types(panel), self._locate(panel)

    @cached_property
    def _own_table(self) -> tuple[Panel, np.ndarray, np.ndarray]:
        panel = self._panel
        return panel, self._environment.market_type[panel.market], self._locate(panel)

    def _predict(self, equilibrium: Any, data: pd.DataFrame | None) -> pd.Series | pd.DataFrame:
        panel, kind, state = self._read_table(data)
        known = np.flatnonzero(state >= 0)
        ccp = panel.to_rows(equilibrium._play.ccp[kind[known], state[known]], known)
        if len(self._actions) == 2:
            return pd.Series(ccp[:, 1], panel.table.index, name="ccp")
        return pd.DataFrame(ccp, panel.table.index, pd.Index(self._actions, name="action"))

    def _position(self, label: Hashable) -> int:
        """Return the place of the player that ``rival(label)`` names."""
        labels = [str(player) for player in self._space.players]
        check_choice("player in rival():", str(label), labels)
        return labels.index(str(label))

    def _read_ccp(self, start: Any) -> np.ndarray:
        """Return the probabilities of an equilibrium, of an earlier fit, or of the user's table."""
        if isinstance(start, Results | Equilibrium):
            source: Any = start
            if not isinstance(source.model, MarkovGame):
                raise SpecificationError(
                    f"The start comes from a {type(source.model).__name__}, which has no choice "
                    "probabilities. Pass its parameters as a dict instead."
                )
            ccp = source._estimate.state["ccp"] if isinstance(start, Results) else source._play.ccp
            if source.model._space is self._space:
                return ccp
            start = source.model._space.ccp_table(ccp, source.model._actions)
        return self._space.read_ccp(start, self._actions)

    def _label_play(self, state: dict[str, Any]) -> dict[str, Any]:
        return {"ccp": self._space.ccp_table(state["ccp"], self._actions)}

    def _read_play(self, saved: dict[str, Any]) -> dict[str, Any]:
        if saved["ccp"].isna().to_numpy().any():  # a fit that broke down
            return {"ccp": np.full((*self._space.shape, len(self._actions)), np.nan)}
        return {"ccp": self._read_ccp(saved["ccp"])}

    def _read_start(
        self, options: FitOptions, default: np.ndarray | float = 0.0
    ) -> tuple[str | np.ndarray | None, np.ndarray | None]:
        """Return what a start gives of a first stage, by name or as probabilities, and parameters.

        Parameters that it leaves out take their `default`.
        """
        start, names = "logit" if options.start is None else options.start, self.param_names
        if isinstance(start, str):
            check_choice("start", start, FIRST_STAGES)
            return start, None
        if isinstance(start, Results | Equilibrium):
            # From another specification, only the probabilities carry over.
            same = start.model.param_names == names
            params = np.where(options.free, start._params, options.fixed) if same else None
            return self._read_ccp(start), params
        if self._gives_params(start):
            guess = self._read(start, np.zeros(len(names)) + default)
            return None, np.where(options.free, guess, options.fixed)
        return self._read_ccp(start), None

    def _gives_params(self, start: Any) -> bool:
        """Tell parameters from probabilities; one agent's list of either is read as the latter."""
        names, (types, states, players) = self.param_names, self._space.shape
        if isinstance(start, Mapping):
            return True
        if isinstance(start, pd.Series) and start.index.isin(names).any():
            return True
        listed = np.shape(np.array(start, dtype=object)) == (len(names),)
        return listed and not (players == 1 and len(names) in (states, types * states))

    def _search_starts(self, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
        """Return the probabilities from which to search for equilibria."""
        space, (types, _, players) = self._space, self._space.shape
        if types > 1:
            raise SpecificationError(
                f"Each of the {types:,} market types has equilibria of its own. Search one at a "
                "time, with from_primitives and one row of characteristics."
            )
        # Every third start treats the players alike: a symmetric equilibrium is easily missed.
        rivals = space.own.sum(axis=1, keepdims=True) - space.own
        role = (space.exogenous[:, None] * space.levels + space.own) * (rivals.max() + 1) + rivals
        _, example, role = np.unique(role, return_index=True, return_inverse=True)
        shape = (*space.shape, len(self._actions))
        return (
            ccp if number % 3 else ccp.reshape(-1, shape[3])[example[role.ravel()]].reshape(shape)
            for number, ccp in enumerate(random_starts(shape, count * (players > 1), rng))
        )
