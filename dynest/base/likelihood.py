"""Models that are estimated by a likelihood or a pseudo-likelihood: one `fit` for all of them."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from dynest.base.arguments import Params, check_choice, check_count
from dynest.base.covariance import Influence
from dynest.base.estimate import Estimate, FitOptions
from dynest.base.likelihood_results import LikelihoodResults
from dynest.base.model import Model
from dynest.exceptions import ConvergenceWarning, EquilibriumError, SpecificationError, warn
from dynest.numerics.threads import serial_blas
from dynest.studies.parallel import Seed, parallel_map, spawn

COV_TYPES = ("opg", "cluster", "bootstrap", "naive")


class LikelihoodModel(Model):
    """A model with a likelihood that can be computed exactly."""

    _results: ClassVar[type[LikelihoodResults]] = LikelihoodResults
    _stepwise: ClassVar[tuple[str, ...]] = ()  # the methods that take steps=
    _extra_options: ClassVar[Mapping[str, tuple[str, ...]]] = {}  # option: the methods that take it
    _weights: np.ndarray | None = None  # how often each market counts, in a bootstrap replicate

    def fit(
        self,
        method: str | None = None,
        *,
        start: Any = None,
        steps: int | None = None,
        tol: float = 1e-8,
        maxiter: int = 500,
        fixed: Mapping[str, float] | None = None,
        cov_type: str = "opg",
        cov_kwds: Mapping[str, Any] | None = None,
        n_starts: int = 1,
        seed: Seed = None,
        n_jobs: int | None = 1,
        progress: bool | None = None,
        **options: Any,
    ) -> Any:
        """Estimate the parameters.

        Parameters
        ----------
        method : str, optional
            The estimator. The model's documentation lists them, the default first.
        start : {"logit", "frequency", "random"}, probabilities, dict or Results, optional
            The first stage, starting parameters by name, or an earlier fit.
        steps : int, optional
            Gives the k-step estimator. By default the method runs to convergence.
        tol : float
            Convergence means that no parameter or probability changes by more than this. For a
            parameter beyond 100 in size the bound grows in proportion.
        maxiter : int
        fixed : dict, optional
            Parameters to hold. They stay in ``params``, with no standard error.
        cov_type : {"opg", "cluster", "bootstrap", "naive"}
            Clusters and bootstrap draws are markets. All but ``"naive"`` account for estimated
            choice probabilities.
        cov_kwds : dict, optional
            For the bootstrap, ``reps`` (250), and a ``seed`` and ``n_jobs`` of its own.
        n_starts : int
            Adds random starts, and keeps the converged run with the highest likelihood.
        seed : int or Generator, optional
        n_jobs : int or None
            Workers for the starts and the bootstrap; None leaves it to ``joblib.parallel_config``.
        progress : bool, optional
            Shows a bar for the starts and the bootstrap. By default, when they are slow.
        **options
            Options of one method, such as ``restarts`` for NPL.

        Returns
        -------
        LikelihoodResults
        """
        settings = self._read_options(method, start, steps, tol, maxiter, fixed, options)
        check_choice("cov_type", cov_type, COV_TYPES)
        for name in cov_kwds or {}:
            valid = ("reps", "seed", "n_jobs") if cov_type == "bootstrap" else ()
            check_choice(f"cov_kwds entry for cov_type={cov_type!r}:", name, valid)
        check_count("n_starts", n_starts)
        if n_starts > 1 and settings.finite:
            raise SpecificationError(
                "n_starts needs an estimator that runs to convergence: one that stops after a set "
                "number of steps is inconsistent from a random start."
            )
        rng = np.random.default_rng(seed)
        if n_starts == 1:
            with serial_blas():
                estimate = self._estimate(settings, rng)
        else:
            estimate = self._best_start(settings, spawn(rng, n_starts), n_jobs, progress)
        results = self._results(self, settings, estimate, cov_type)
        if not results.converged:
            warn(results._failure, ConvergenceWarning)
        elif cov_type == "bootstrap":
            arguments = {"reps": 250, "seed": rng, "n_jobs": n_jobs, **(cov_kwds or {})}
            results._use_bootstrap(results.bootstrap(progress=progress, **arguments))
        return results

    def loglike(self, params: Params) -> float:
        """Return the log-likelihood at `params`, a sequence, dict or Series."""
        return float(self.loglikeobs(params).sum())

    def loglikeobs(self, params: Params) -> pd.Series:
        """Return each observation's log-likelihood, on the index of its row in the table."""
        with serial_blas():
            values, rows = self._loglikeobs(self._read(params))
        order = np.argsort(rows)
        return pd.Series(values[order], self._panel.table.index[rows[order]], name="loglike")

    def score(self, params: Params) -> pd.Series:
        """Return the gradient of the log-likelihood at `params`."""
        with serial_blas():
            return self._by_param(self._score(self._read(params)), "score")

    @abstractmethod
    def _estimate(self, options: FitOptions, rng: np.random.Generator) -> Estimate:
        """Run one estimator from one start. Report failure in the estimate, never by a warning."""

    @abstractmethod
    def _influence(self, estimate: Estimate, options: FitOptions) -> Influence:
        """Return the scores behind the OPG and clustered covariance."""

    @abstractmethod
    def _information(self, estimate: Estimate, options: FitOptions) -> np.ndarray:
        """Return the matrix whose inverse is the naive covariance of the free parameters."""

    @abstractmethod
    def _loglikeobs(self, params: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each observation's log-likelihood, and the position of its row in the table."""

    @abstractmethod
    def _score(self, params: np.ndarray) -> np.ndarray:
        """Return the gradient of the log-likelihood."""

    @abstractmethod
    def _reweigh(self, weights: np.ndarray) -> None:
        """Rebind, never change in place, whatever depends on how often each market counts."""

    def _equilibrium(self, estimate: Estimate) -> Any:
        """Return the equilibrium on the branch that the estimate describes."""
        return self._solve(estimate.params, None)

    def _fit_facts(self, estimate: Estimate) -> dict[str, Any]:
        """Return what else the head of the summary says of a fit."""
        return {}

    def _label_play(self, state: dict[str, Any]) -> dict[str, Any]:
        """Return what a saved file keeps of `Estimate.state`, in the user's own labels.

        It must be enough for `_equilibrium` and for a start; the covariance is saved apart.
        """
        return {}

    def _read_play(self, saved: dict[str, Any]) -> dict[str, Any]:
        """Undo `_label_play`."""
        return {}

    def _resample(self, weights: np.ndarray) -> Self:
        model = copy(self)
        model._weights = weights
        model._reweigh(weights)
        return model

    def _drawn(self, by_market: np.ndarray) -> np.ndarray:
        """Repeat each market's entry as often as a bootstrap replicate drew that market."""
        if self._weights is None:
            return by_market
        return by_market.repeat(self._weights.astype(np.intp), axis=0)

    def _read_options(
        self,
        method: str | None,
        start: Any,
        steps: int | None,
        tol: float,
        maxiter: int,
        fixed: Mapping[str, float] | None,
        extra: dict[str, Any],
    ) -> FitOptions:
        self._panel  # noqa: B018  (refuses a model with no data)
        method = self._methods[0] if method is None else method
        check_choice("method", method, self._methods)
        for name in extra:
            valid = [key for key, methods in self._extra_options.items() if method in methods]
            check_choice(f"extra option of method {method!r}:", name, valid)
        if steps is not None:
            check_count("steps", steps)
            if method not in self._stepwise:
                raise SpecificationError(
                    f"steps does not apply to method {method!r}. Leave it out."
                )
        check_count("maxiter", maxiter)
        if not 0 < tol < np.inf:
            raise SpecificationError(f"tol must be positive, not {tol!r}.")
        if fixed is not None and not isinstance(fixed, Mapping | pd.Series):
            raise SpecificationError("fixed must be a dict from parameter names to their values.")
        held = self._read({} if fixed is None else fixed, np.full(len(self.param_names), np.nan))
        if not np.isnan(held).any():
            raise SpecificationError("No parameter is left to estimate. Use solve() or loglike().")
        return FitOptions(method, start, steps, tol, maxiter, held, extra)

    def _best_start(
        self,
        options: FitOptions,
        seeds: list[np.random.SeedSequence],
        n_jobs: int | None,
        progress: bool | None,
    ) -> Estimate:
        tasks = list(enumerate(seeds))
        outcomes = parallel_map(
            _run_start, (self, options), tasks, n_jobs=n_jobs, progress=progress, label="Starts"
        )
        runs = [run for run in outcomes if isinstance(run, Estimate)]
        if not runs:
            raise EquilibriumError(f"Every start failed. The first: {outcomes[0]}")
        best = max(runs, key=lambda run: (run.converged, np.nan_to_num(run.llf, nan=-np.inf)))
        done = [run for run in runs if run.converged]
        agree = sum(abs(run.llf - best.llf) <= 1e-6 * (1 + abs(best.llf)) for run in done)
        note = f"Of {len(seeds)} starts, {len(done)} converged, {agree} of them to this likelihood."
        return replace(best, notes=[*best.notes, note])


def _run_start(
    shared: tuple[LikelihoodModel, FitOptions], task: tuple[int, np.random.SeedSequence]
) -> Estimate | str:
    model, options = shared
    try:
        options = replace(options, start="random") if task[0] else options
        return model._estimate(options, np.random.default_rng(task[1]))
    except EquilibriumError as error:
        return str(error)
