"""What every equilibrium offers."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dynest.base.arguments import Params
from dynest.numerics.threads import serial_blas
from dynest.studies.parallel import Seed

if TYPE_CHECKING:
    from dynest.base.model import Model


class Equilibrium(ABC):
    """Play in a game at given parameters.

    Attributes
    ----------
    model : Model
    """

    def __init__(self, model: Model, params: np.ndarray) -> None:
        self.model: Any = model
        self._params = params

    @property
    def params(self) -> pd.Series:
        """The parameters."""
        return self.model._by_param(self._params, "params")

    @property
    @abstractmethod
    def residual(self) -> float:
        """The largest violation of the equilibrium conditions."""

    @abstractmethod
    def simulate(
        self,
        markets: int | None = None,
        periods: int | None = None,
        initial: Any = None,
        seed: Seed = None,
    ) -> pd.DataFrame:
        """Draw a table in the layout that the model reads, by default of the data's size."""

    @abstractmethod
    def forecast(self, initial: Any = None, periods: int = 10) -> pd.DataFrame:
        """Return the expectation of `simulate`: a row for each period."""

    def counterfactual(self, params: Params) -> Self:
        """Follow this equilibrium, in small steps, to other parameters.

        Parameters
        ----------
        params : dict, Series or sequence
            The new values. Parameters that are not named keep theirs.

        Returns
        -------
        Equilibrium

        Raises
        ------
        EquilibriumError
            If the equilibrium ceases to exist on the way.
        """
        with serial_blas():
            return self._follow(self.model._read(params, self._params))

    def _follow(self, params: np.ndarray) -> Self:
        """Stay on this branch; this default serves a model that has only one."""
        return self.model._solve(params, None)

    def __repr__(self) -> str:
        return f"<Equilibrium of {type(self.model).__name__}, residual {self.residual:.1e}>"
