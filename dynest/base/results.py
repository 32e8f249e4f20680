"""What the results of every model offer."""

from __future__ import annotations

import os
from abc import ABC, abstractmethod
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from dynest.base.arguments import Params
from dynest.base.summary import Summary
from dynest.exceptions import ConvergenceWarning, warn
from dynest.numerics.threads import serial_blas
from dynest.studies.parallel import Seed

if TYPE_CHECKING:
    from dynest.base.model import Model


class Results(ABC):
    """Estimates, and what follows from them.

    Attributes
    ----------
    model : Model
    method : str
    converged : bool
        If false, the numbers are where the estimator stopped, and are not estimates.
    """

    _free: np.ndarray  # which parameters were estimated

    def __init__(self, model: Model, method: str, params: np.ndarray, converged: bool) -> None:
        self.model: Any = model
        self.method = method
        self.converged = bool(converged)
        self._params = params

    @property
    def params(self) -> pd.Series:
        """The estimates."""
        return self.model._by_param(self._params, "params")

    @property
    def nobs(self) -> int:
        """The number of observations."""
        return self.model.nobs

    @property
    def bse(self) -> pd.Series:
        """The standard errors; NaN for a parameter that was held fixed."""
        return self.model._by_param(np.sqrt(self._cov_matrix().diagonal()), "bse")

    @abstractmethod
    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates."""

    @abstractmethod
    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return intervals of coverage 1 - `alpha`, as the columns ``lower`` and ``upper``."""

    @abstractmethod
    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a table of the results, as text, HTML or LaTeX."""

    @cached_property
    def equilibrium(self) -> Any:
        """The equilibrium that the estimates describe."""
        if not self.converged:
            warn("This equilibrium rests on a fit that did not converge.", ConvergenceWarning)
        with serial_blas():
            return self._find_equilibrium()

    def predict(self, data: pd.DataFrame | None = None) -> pd.Series | pd.DataFrame:
        """Predict each row's outcome in the estimated equilibrium.

        Parameters
        ----------
        data : DataFrame, optional
            A table in the model's layout; by default the one that was fitted.

        Returns
        -------
        Series
            On the table's index; NaN for a row that was dropped, or that only sets a state.
        """
        return self.model._predict(self.equilibrium, data)

    def simulate(
        self,
        markets: int | None = None,
        periods: int | None = None,
        initial: Any = None,
        seed: Seed = None,
        **options: Any,
    ) -> pd.DataFrame:
        """Draw a table from the estimated equilibrium; see its ``simulate``."""
        return self.equilibrium.simulate(markets, periods, initial=initial, seed=seed, **options)

    def forecast(self, initial: Any = None, periods: int = 10, **options: Any) -> pd.DataFrame:
        """Return expected outcomes under the estimated equilibrium; see its ``forecast``."""
        return self.equilibrium.forecast(initial, periods, **options)

    def counterfactual(self, params: Params) -> Any:
        """Follow the estimated equilibrium, in small steps, to other parameters.

        Parameters
        ----------
        params : dict, Series or sequence
            The new values. Parameters that are not named keep their estimates.

        Returns
        -------
        Equilibrium

        Raises
        ------
        EquilibriumError
            If the equilibrium ceases to exist on the way.
        """
        return self.equilibrium.counterfactual(params)

    def plot(self, kind: str = "coefficients", **options: Any) -> Any:
        """Draw the results with matplotlib.

        Parameters
        ----------
        kind : str
            ``"coefficients"``, ``"structure"`` or ``"counterfactual"``; for a likelihood also
            ``"ccp"`` and ``"convergence"``; for a posterior ``"trace"``, ``"density"`` and
            ``"latent"``.
        **options
            Those of the kind, which :doc:`/plots` lists. All take ``ax``.

        Returns
        -------
        Axes, or an array of them for a plot with panels
        """
        from dynest.plotting import plot

        return plot(self, kind, **options)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the results, with their model and data, to a file that `dynest.load` reads."""
        from dynest.base.saving import save

        save(self, path)

    def __repr__(self) -> str:
        state = "" if self.converged else ", NOT converged"
        return f"<Results of {type(self.model).__name__} by {self.method}{state}>"

    @property
    def _held(self) -> list[str]:
        return [n for n, free in zip(self.model.param_names, self._free, strict=True) if not free]

    def _cov_matrix(self) -> np.ndarray:
        return self.cov_params().to_numpy()

    def _find_equilibrium(self) -> Any:
        return self.model._solve(self._params, None)

    @abstractmethod
    def _state(self) -> dict[str, Any]:
        """Return all that `_restore` needs: numbers, text, arrays, tables, and lists or dicts.

        The keys are those of saved files, which every later release must read.
        """

    @classmethod
    @abstractmethod
    def _restore(cls, model: Any, state: dict[str, Any]) -> Self:
        """Build the results again from their model and `_state`."""
