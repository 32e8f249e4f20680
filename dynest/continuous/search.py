"""Maximising a sample's likelihood over any smooth family of intensity matrices."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from dynest.continuous.links import Floats
from dynest.continuous.samples import Sample
from dynest.numerics.optimize import Maximum, Point, maximize

_STRIDE = 3.0  # the most that one step may move the value differences, in root mean square
_FAR = 10.0  # a promised rise in log-likelihood above which the information is computed afresh


class Candidate(NamedTuple):
    """One member of the family."""

    d: Floats
    move_rates: Floats
    rates: Floats  # (kind, link)
    directions: Floats  # (kind, link, parameter): the rates' derivatives
    extra: Any = None


Family = Callable[[Floats, Candidate | None], Candidate | None]


class Visit(NamedTuple):
    """What the search keeps of a point, in `Point.extra`."""

    x: Floats
    candidate: Candidate
    exposure: Floats


def climb(
    sample: Sample,
    family: Family,
    start: Floats,
    tol: float,
    maxiter: int,
    precision: Floats | float = 0.0,
    information: Floats | None = None,
) -> Maximum:
    """Maximise the log-likelihood, less a normal prior of this ``precision`` around zero.

    ``family(x, best)`` returns None where it is undefined. ``information`` is a stand-in for minus
    the Hessian at ``start``, if an earlier search left one.
    """
    prior = np.diag(np.broadcast_to(precision, len(start)))

    def objective(x: Floats, best: Point | None) -> Point | None:
        candidate = family(x, None if best is None else best.extra.candidate)
        if candidate is None or (best is not None and _leaps(best.extra, candidate)):
            return None
        seen = sample.evaluate(candidate.rates)
        if not np.isfinite(seen.value):
            return None
        flat = candidate.directions.reshape(-1, len(x))
        gradient = seen.gradient.ravel() @ flat - prior @ x
        if best is None and information is not None:
            curvature = information
        elif best is None or not sample.hides_jumps or (x - best.extra.x) @ best.gradient > _FAR:
            curvature = prior + sample.curvature(candidate.rates, candidate.directions, seen)
        else:
            curvature = best.information
        value = seen.value - x @ prior @ x / 2
        return Point(value, gradient, curvature, Visit(x, candidate, seen.exposure))

    return maximize(objective, start, tol=tol, maxiter=maxiter)


def _leaps(best: Visit, trial: Candidate) -> bool:
    """Tell whether a step goes where probabilities saturate, or where the series is very long."""
    squares = np.square(trial.d - best.candidate.d).mean(axis=(2, 3))
    far = np.vdot(best.exposure, squares) > _STRIDE**2 * best.exposure.sum()
    return far or np.abs(np.log(trial.move_rates / best.candidate.move_rates)).max() > 1
