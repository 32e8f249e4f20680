"""Equilibria of games on a finite state space: their tables, and where markets start."""

from abc import abstractmethod
from typing import Any

import numpy as np
import pandas as pd

from dynest.base.arguments import check_choice, check_count
from dynest.base.equilibrium import Equilibrium
from dynest.data.panel import Panel
from dynest.exceptions import SpecificationError


class MarkovEquilibrium(Equilibrium):
    """What the equilibria of the discrete-time and the continuous-time games share."""

    _play: Any  # with ccp, (types, states, players, actions), and values, (types, states, players)

    @property
    def ccp(self) -> pd.DataFrame:
        """Choice probabilities by state and player: of the second action, or of each of several."""
        return self.model._space.ccp_table(self._play.ccp, self.model._actions)

    @property
    def values(self) -> pd.DataFrame:
        """Each player's value in each state, with logit or probit shocks centred on zero."""
        return self.model._space.table(self._play.values)

    @property
    @abstractmethod
    def spectral_radius(self) -> float:
        """That of the best-response map; below one, the equilibrium is stable under NPL."""

    def stationary(self) -> pd.Series:
        """Return the long-run share of time in each state; it sums to one in each market type.

        If some states cannot reach each other, markets start evenly spread over all states.
        """
        shares = self._long_run.ravel()
        return pd.Series(shares, self.model._space.index, name="stationary", copy=True)

    @property
    @abstractmethod
    def _long_run(self) -> np.ndarray:
        """The long-run distribution, (types, states)."""

    def _read_initial(self, initial: Any) -> tuple[Panel, np.ndarray, np.ndarray, np.ndarray]:
        """Return the table that `initial` names, and each market's first block, type and state."""
        own = isinstance(initial, str)
        if own:
            check_choice("initial", initial, ["data"])
        panel, kind, state = self.model._read_table(None if own else initial)
        first = self.model._drawn(panel.starts) if own else panel.starts
        return panel, first, kind[first], state[first]

    def _count_markets(self, markets: int | None, initial: Any, known: int) -> int:
        """Return how many markets to simulate, where the data or `initial` hold `known`."""
        if markets is None and initial is None and not self.model.nobs:
            raise SpecificationError("The model has no data, so say how many markets to simulate.")
        check_count("markets", known if markets is None else markets)
        return known if markets is None else markets

    @staticmethod
    def _draw_states(shares: np.ndarray, kind: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Draw a state for each market from its type's row of `shares`."""
        state = np.empty(len(kind), dtype=np.intp)
        for each in np.unique(kind):
            state[kind == each] = rng.choice(shares.shape[1], (kind == each).sum(), p=shares[each])
        return state

    def _table(
        self,
        market: np.ndarray,
        time: np.ndarray,
        kind: np.ndarray,
        state: np.ndarray,
        own: dict[str, np.ndarray],
    ) -> pd.DataFrame:
        """Lay out simulated blocks; `own` holds the players' columns, as (blocks, players)."""
        space, names = self.model._space, self.model._keys
        block, player = np.indices((len(state), len(space.players))).reshape(2, -1)
        columns = space.environment.columns(kind[block], space.exogenous[state[block]], player)
        keys = {names["market"]: market[block] + 1, names["time"]: time[block]}
        if names["player"] is not None:
            keys[names["player"]] = columns[names["player"]]
        others = {name: values for name, values in columns.items() if name not in keys}
        return pd.DataFrame({**keys, **others, **{name: v.ravel() for name, v in own.items()}})
