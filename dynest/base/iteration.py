"""The outer iteration of the sequential estimators: NPL, EPL, and NPL's spectral solver.

A family supplies one step, from probabilities to parameters to new probabilities.
"""

from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dynest.base.estimate import Estimate, FitOptions, Row
from dynest.numerics.optimize import change

LONGEST_CYCLE = 8


class Iterate(NamedTuple):
    """The state of a sequential estimator after one step."""

    params: np.ndarray | None  # None before the first step
    ccp: np.ndarray
    llf: float = np.nan
    extra: Any = None  # whatever else the family's next step needs; None if only ccp is known
    failure: str = ""  # why the step could not be completed
    residual: float = 0.0  # of the equilibrium conditions, if the change in ccp does not show it


class Outcome(NamedTuple):
    """Where the iteration ended."""

    last: Iterate
    history: list[Row]
    message: str  # empty if it converged
    notes: list[str]

    def estimate(self, **state: Any) -> Estimate:
        """Return the estimate, with the arrays that the family wants to keep."""
        assert self.last.params is not None
        params, llf = self.last.params, self.last.llf
        return Estimate(
            params, llf, not self.message, self.history, self.message, state, self.notes
        )


Step = Callable[[Iterate], Iterate]


def distance(new: Iterate, old: Iterate) -> float:
    """Return the largest change in a parameter or a probability."""
    moved = float(np.abs(new.ccp - old.ccp).max())
    if new.params is None or old.params is None:
        return moved
    return max(moved, change(new.params, old.params))


def iterate(
    step: Step,
    first: Iterate,
    options: FitOptions,
    advice: str,
    restarts: int = 0,
    patience: int = 0,
) -> Outcome:
    """Repeat `step`, ``options.steps`` times or until nothing changes by more than the tolerance.

    A cycle ends the iteration, unless `restarts` remain: then it goes on from the cycle's mean
    (Aguirregabiria, 2009). So do `patience` steps in a row that each move some probability by a
    quarter. `advice` tells the user what to try if it does not converge.
    """
    steps = 1 if options.method == "two-step" else options.steps
    recent: deque[Iterate] = deque([first], maxlen=LONGEST_CYCLE + 2)
    history: list[Row] = []
    notes: list[str] = []
    leaps = 0
    for _ in range(steps or options.maxiter):
        last = step(recent[-1])
        assert last.params is not None
        size = distance(last, recent[-1])
        history.append((last.params, last.llf, size))
        if last.failure:
            return Outcome(last, history, last.failure, notes)
        if steps is None and max(size, last.residual) <= options.tol:
            return Outcome(last, history, "", notes)
        if patience:
            leaps = leaps + 1 if np.abs(last.ccp - recent[-1].ccp).max() > 0.25 else 0
            if leaps == patience:
                return Outcome(last, history, f"Its steps do not shrink. {advice}", notes)
        recent.append(last)
        if steps is None and (period := _cycle(recent, history)):
            if len(notes) == restarts:
                return Outcome(
                    last, history, f"It fell into a cycle of {period} steps. {advice}", notes
                )
            notes.append(f"Restarted after step {len(history)} from the mean of a {period}-cycle.")
            mean = np.mean([member.ccp for member in recent][-period:], axis=0)
            recent = deque([Iterate(last.params, mean)], maxlen=recent.maxlen)
    if steps is not None:
        return Outcome(last, history, "", notes)
    return Outcome(last, history, f"{exhausted(options, size)} {advice}", notes)


def exhausted(options: FitOptions, size: float) -> str:
    """Say that an estimator ran out of iterations."""
    return (
        f"After maxiter={options.maxiter} iterations the step was still {size:.2g}, "
        f"against tol={options.tol:g}."
    )


def _cycle(recent: deque[Iterate], history: list[Row]) -> int:
    """Return the period after which the last iterate repeats an earlier one, or 0."""
    size = history[-1][2]
    for period in range(2, len(recent) - 1):
        same_step = abs(size - history[-1 - period][2]) < 1e-2 * size  # a quick first test
        if same_step and distance(recent[-1], recent[-1 - period]) < 1e-4 * size:
            return period
    return 0


class _Finished(Exception):
    """Ends SciPy's iteration on our stopping rule."""


def spectral(step: Step, first: Iterate, options: FitOptions, advice: str) -> Outcome:
    """Solve ``ccp = step(ccp)`` by a spectral residual method (Aguirregabiria and Marcoux, 2021).

    It needs no derivatives, and reaches fixed points that repel the plain iteration. The last
    axis of the probabilities runs over actions.
    """
    from scipy.optimize import root

    history: list[Row] = []
    last = first

    def residual(x: np.ndarray) -> np.ndarray:
        nonlocal last
        ccp = np.maximum(x.reshape(first.ccp.shape), 1e-12)
        trial = Iterate(last.params, ccp / ccp.sum(axis=-1, keepdims=True))
        last = step(trial)
        assert last.params is not None
        history.append((last.params, last.llf, distance(last, trial)))
        if last.failure or history[-1][2] <= options.tol:
            raise _Finished
        return x - last.ccp.ravel()

    settings = {"ftol": 0, "fatol": 0, "maxfev": options.maxiter}
    try:
        root(residual, first.ccp.ravel(), method="df-sane", options=settings)
    except _Finished:
        return Outcome(last, history, last.failure, [])
    return Outcome(last, history, f"{exhausted(options, history[-1][2])} {advice}", [])
