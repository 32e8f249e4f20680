"""Results of a likelihood or pseudo-likelihood estimator, and inference from them."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from dynest.base.arguments import check_alpha
from dynest.base.covariance import covariance, invert
from dynest.base.estimate import Estimate, FitOptions
from dynest.base.restrictions import t_test, wald_test
from dynest.base.results import Results
from dynest.base.summary import Summary, number
from dynest.exceptions import ConvergenceWarning, DataError, EquilibriumError, warn
from dynest.numerics.threads import serial_blas
from dynest.studies.bootstrap import BootstrapResults, Statistic, bootstrap
from dynest.studies.parallel import Seed

if TYPE_CHECKING:
    from dynest.base.likelihood import LikelihoodModel

_SINGULAR = (
    "The standard errors cannot be computed: the information matrix is singular at these "
    "parameters. Drop or fix the terms that the data do not identify."
)


class LikelihoodResults(Results):
    """Estimates with their errors, tests and bootstrap.

    Attributes
    ----------
    llf : float
        The log-likelihood; for an estimator that stops short of an equilibrium, the pseudo one.
    n_iter : int
    cov_type : str
    """

    def __init__(
        self, model: LikelihoodModel, options: FitOptions, estimate: Estimate, cov_type: str
    ) -> None:
        super().__init__(model, options.method, estimate.params, estimate.converged)
        self.llf = float(estimate.llf)
        self.n_iter = len(estimate.history)
        self.cov_type = cov_type
        self._options, self._estimate, self._free = options, estimate, options.free
        self._covariance: np.ndarray | None = None

    @property
    def history(self) -> pd.DataFrame:
        """The parameters, ``llf`` and the largest ``change`` at each iteration."""
        return pd.DataFrame(
            [[*params, llf, size] for params, llf, size in self._estimate.history],
            pd.RangeIndex(1, self.n_iter + 1, name="iteration"),
            [*self.model.param_names, "llf", "change"],
        )

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return float(2 * self._options.free.sum() - 2 * self.llf)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion."""
        return float(np.log(self.nobs) * self._options.free.sum() - 2 * self.llf)

    @property
    def tvalues(self) -> pd.Series:
        """The estimates over their standard errors."""
        return (self.params / self.bse).rename("tvalues")

    @property
    def pvalues(self) -> pd.Series:
        """Two-sided p-values from the normal distribution."""
        return (2 * special.ndtr(-self.tvalues.abs())).rename("pvalues")

    def cov_params(self) -> pd.DataFrame:
        """Return the covariance of the estimates; NaN for a parameter that was held fixed."""
        names = self.model.param_names
        return pd.DataFrame(self._cov_matrix(), names, names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Return normal intervals of coverage 1 - `alpha`, as ``lower`` and ``upper``."""
        check_alpha(alpha)
        margin = -special.ndtri(alpha / 2) * self.bse
        return pd.DataFrame({"lower": self.params - margin, "upper": self.params + margin})

    def t_test(self, restrictions: Any) -> Any:
        """Test linear restrictions one at a time.

        Parameters
        ----------
        restrictions : str, list of str, dict, array or tuple
            Such as ``"size = 1, entering = -2"``; or R, or (R, q), for ``R @ params = q``.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return t_test(self.params, self.cov_params(), self._options.free, restrictions)

    def wald_test(self, restrictions: Any) -> Any:
        """Test linear restrictions jointly, against the chi-squared distribution.

        Parameters
        ----------
        restrictions : str, list of str, dict, array or tuple
            As for `t_test`.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        return wald_test(self.params, self.cov_params(), self._options.free, restrictions)

    def bootstrap(
        self,
        reps: int = 250,
        statistic: Statistic | None = None,
        seed: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
    ) -> BootstrapResults:
        """Repeat the fit on samples of markets drawn with replacement.

        Parameters
        ----------
        reps : int
        statistic : callable, optional
            Takes a replicate's results, and returns a number, array, dict, Series or DataFrame.
        seed : int or Generator, optional
            One seed gives one answer, whatever `n_jobs` is.
        n_jobs : int or None
            The number of workers; None leaves it to ``joblib.parallel_config``.
        progress : bool, optional
            Shows a bar. By default, when the work is slow.

        Returns
        -------
        BootstrapResults
            Replicates that fail are left out, counted, and reported by a warning.
        """
        return bootstrap(self, reps, statistic, seed, n_jobs, progress)

    def summary(self, alpha: float = 0.05) -> Summary:
        """Return a table of the results, with intervals of coverage 1 - `alpha`."""
        bounds, free = self.conf_int(alpha), self._options.free
        table = pd.DataFrame(
            {
                "coef": self.params.map(number),
                "std err": self.bse.map(number).where(free, "(fixed)"),
                "z": self.tvalues.map("{:.3f}".format).replace("nan", ""),
                "P>|z|": self.pvalues.map("{:.3f}".format).replace("nan", ""),
                f"[{alpha / 2:g}": bounds["lower"].map(number),
                f"{1 - alpha / 2:g}]": bounds["upper"].map(number),
            }
        )
        facts = {
            "Method": self._label,
            "Converged": "yes" if self.converged else "NO",
            "Iterations": self.n_iter,
            "Covariance": self.cov_type,
            "Log-likelihood": f"{self.llf:.4f}",
            "AIC": f"{self.aic:.2f}",
            "BIC": f"{self.bic:.2f}",
            **self.model._fit_facts(self._estimate),
            "Observations": f"{self.nobs:,}",
            **self.model._facts(),
        }
        notes = [*self._estimate.notes, *self.model._notes]
        if not self.converged:
            notes.insert(0, f"WARNING: {self._failure}")
        elif self.bse[free].isna().any():
            notes.insert(0, f"WARNING: {_SINGULAR}")
        return Summary(f"{type(self.model).__name__} results", facts, table, notes)

    @property
    def _label(self) -> str:
        steps = self._options.steps
        return self.method if steps is None else f"{steps}-step {self.method}"

    @property
    def _failure(self) -> str:
        return f"The {self._label} estimator did not converge. {self._estimate.message}"

    def _cov_matrix(self) -> np.ndarray:
        if self._covariance is None:
            with serial_blas():
                self._covariance = self._compute_covariance()
            if self.converged and np.isnan(self._covariance).any():
                warn(_SINGULAR, ConvergenceWarning)
        full = np.full((len(self._free),) * 2, np.nan)
        full[np.outer(self._free, self._free)] = self._covariance.ravel()
        return full

    def _compute_covariance(self) -> np.ndarray:
        unknown = np.full((self._options.free.sum(),) * 2, np.nan)
        if self.cov_type == "bootstrap":  # reached only if the fit failed, and none was run
            return unknown
        try:
            if self.cov_type == "naive":
                return invert(self.model._information(self._estimate, self._options))
            influence = self.model._influence(self._estimate, self._options)
        except EquilibriumError:
            if self.converged:
                raise
            return unknown
        return covariance(influence, self.cov_type == "cluster", self.model._weights)

    def _use_bootstrap(self, draws: BootstrapResults) -> None:
        self._covariance = draws.params.loc[:, self._options.free].cov().to_numpy()
        note = f"Errors from {len(draws.params)} bootstrap replicates; {draws.n_failed} failed."
        self._estimate = replace(self._estimate, notes=[*self._estimate.notes, note])

    def _refit(self, model: LikelihoodModel, rng: np.random.Generator) -> Self:
        """Fit a replicate: from this estimate, unless the estimator depends on its first stage."""
        options = self._options if self._options.finite else replace(self._options, start=self)
        cov_type = "opg" if self.cov_type == "bootstrap" else self.cov_type
        return type(self)(model, options, model._estimate(options, rng), cov_type)

    def _find_equilibrium(self) -> Any:
        return self.model._equilibrium(self._estimate)

    def _state(self) -> dict[str, Any]:
        options, estimate, names = self._options, self._estimate, self.model.param_names
        try:
            cov = self.cov_params()
        except (DataError, EquilibriumError):  # the estimates are worth keeping all the same
            cov = pd.DataFrame(np.nan, names, names)
        return {
            "fit": {
                "method": options.method,
                "start": options.start if options.finite else None,
                "steps": options.steps,
                "tol": options.tol,
                "maxiter": options.maxiter,
                "fixed": self.params[self._held].to_dict(),
                "cov_type": self.cov_type,
                "options": options.extra,
            },
            "params": self.params.to_dict(),
            "covariance": cov,
            "llf": self.llf,
            "converged": self.converged,
            "message": estimate.message,
            "history": self.history,
            "play": self.model._label_play(estimate.state),
            "notes": list(estimate.notes),
        }

    @classmethod
    def _restore(cls, model: Any, state: dict[str, Any]) -> Self:
        fit, names = state["fit"], model.param_names
        options = FitOptions(
            **{name: fit[name] for name in ("method", "start", "steps", "tol", "maxiter")},
            fixed=np.array([fit["fixed"].get(name, np.nan) for name in names]),
            extra=fit["options"],
        )
        history = state["history"].to_numpy(dtype=float)
        estimate = Estimate(
            **{name: state[name] for name in ("llf", "converged", "message", "notes")},
            params=np.array([state["params"][name] for name in names]),
            history=[(row[:-2], row[-2], row[-1]) for row in history],
            state=model._read_play(state["play"]),
        )
        results = cls(model, options, estimate, fit["cov_type"])
        free = [name for name in names if name not in fit["fixed"]]
        results._covariance = state["covariance"].loc[free, free].to_numpy()
        return results
