"""Maximum likelihood in three steps: demand alone, the rest given demand, then all together."""

import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from dynest.base.estimate import Estimate, FitOptions, Row
from dynest.data.columns import preview
from dynest.industry.demand import Floats
from dynest.industry.identification import check_sample, separating_terms
from dynest.industry.likelihood import Moves, Part, Sample, count_part, demand_part
from dynest.industry.search import LARGEST_INDEX, Search, Summit
from dynest.industry.specification import DEMAND_SD, DRIFT, Specification
from dynest.numerics.optimize import Point

_ROUGH = 1e-2  # the second step only has to give the third its start
_SEPARATED_STEPS = 25
_VANISHED = 1e-6  # of a monopolist's surplus


def estimate(
    spec: Specification,
    sample: Sample,
    options: FitOptions,
    given: Floats,
    rng: np.random.Generator | None,
) -> Estimate:
    """Run the steps from `given`, whose NaNs get default values, or random ones with `rng`."""
    free = options.free
    spec.check(options.fixed)
    check_sample(spec, sample, free)
    separating = separating_terms(spec, sample, free)
    maxiter = min(options.maxiter, _SEPARATED_STEPS) if separating else options.maxiter
    params = _start(spec, sample, np.where(free, given, options.fixed), rng)
    history: list[Row] = []

    def climb(objective: Callable[[Floats], Point], moving: np.ndarray, tol: float) -> Summit:
        steps = [] if objective is demand else history
        return Search(spec, objective, moving, steps).run(params, tol, maxiter)

    demand = partial(_total, demand_part, sample.demand, spec, sample)
    counts = partial(_total, count_part, sample.counts, spec, sample)

    def joint(params: Floats) -> Point:
        first, second = demand(params), counts(params)
        return Point(*map(operator.add, first[:3], second[:3]))

    # A complete start is taken to be near the top already, as a bootstrap replicate's is.
    converged, two_step = True, options.method == "two-step"
    if two_step or np.isnan(given[free]).any():
        params, converged, _ = climb(demand, free & spec.of_demand, options.tol)
    if two_step:
        summit = climb(joint, free & ~spec.of_demand, options.tol)
        converged &= summit.converged
    else:
        if np.isnan(given[free]).any():
            params = climb(joint, free & ~spec.of_demand, _ROUGH).params
        summit = climb(joint, free, options.tol)
        converged = summit.converged

    message = ""
    if separating:
        message = (
            f"There is perfect separation along {preview(separating, 30)}: these terms pick out "
            "markets that never keep a firm, or always have max_firms, so the likelihood rises "
            "without end. Drop those markets, or merge their category with another."
        )
    elif not converged:
        message = _diagnose(spec, summit.params, history)
    llf = history[-1][1] if history else joint(summit.params).value
    notes = _bounds(spec, summit, free)
    return Estimate(summit.params, llf, converged and not separating, history, message, {}, notes)


def _bounds(spec: Specification, summit: Summit, free: np.ndarray) -> list[str]:
    """Say on which edges of the region the estimate lies."""
    per_firm, notes = spec.per_firm(summit.params), []
    vanished = free[: spec.levels] & (per_firm < _VANISHED * per_firm[0])
    edges = [
        f"surplus[{n}] / {n} = surplus[{n + 1}] / {n + 1}"
        for n in 1 + np.flatnonzero(summit.tied[:-1])
    ]
    edges += [f"surplus[{n}] = 0" for n in 1 + np.flatnonzero(vanished)]
    if edges:
        notes.append(
            f"A bound on surplus per firm binds: {', '.join(edges)}. The standard errors ignore "
            "it; a smaller surplus_levels may avoid it."
        )
    if summit.tied[-1]:
        notes.append("The bound of zero on entry_cost binds. The standard errors ignore it.")
    return notes


def _total(
    part: Callable[[Specification, Sample, Floats], Part],
    moves: Moves,
    spec: Specification,
    sample: Sample,
    params: Floats,
) -> Point:
    """Add up one part of the likelihood, with the outer product of its scores."""
    loglike, scores = part(spec, sample, params)
    weights = moves.tally(sample.weights)
    value = weights @ np.where(weights > 0, loglike, 0)
    return Point(float(value), weights @ scores, scores.T @ (scores * weights[:, None]))


def _start(
    spec: Specification,
    sample: Sample,
    given: Floats,
    rng: np.random.Generator | None,
) -> Floats:
    """Fill in starting values at which the average firm about covers its fixed cost."""
    spec.check(given)
    levels, params = spec.levels, np.zeros(len(given))
    params[levels : levels + 2] = 10.0, 1.5
    growth = np.diff(sample.demand.distinct)[sample.demand.of, 0] * spec.grid.step
    params[DRIFT] = np.average(growth, weights=sample.weights)
    variance = np.average((growth - params[DRIFT]) ** 2, weights=sample.weights)
    params[DEMAND_SD] = max(np.sqrt(variance), spec.grid.step / 4)
    shift, steepness = 0.0, 1.0
    if rng is not None:
        params[levels : levels + 2] *= np.exp(rng.uniform([-1.5, -0.5], [1.5, 0.5]))
        spread = np.ptp(spec.design, axis=0)
        params[spec.coefficients] = rng.normal(0, 0.3, len(spread)) / np.where(spread, spread, 1)
        shift, steepness = rng.uniform(-1, 1), rng.uniform(0.5, 2)
    params = np.where(np.isnan(given), params, given)

    kind, state, _, firms = sample.counts.distinct[sample.counts.of].T
    size = np.log(spec.grid.points[state]) + spec.index(params)[kind]
    even = shift + np.average(np.log(np.maximum(firms, 1)) - size, weights=sample.weights)
    slope = -steepness * np.log(np.arange(1, levels + 1))
    # The unknown levels follow the same curve between, and beyond, those that are known.
    per_firm = np.log(spec.per_firm(given))
    known = np.flatnonzero(~np.isnan(per_firm))
    if len(known):
        inside = np.interp(-slope, -slope[known], per_firm[known])
        per_firm = inside + slope - np.clip(slope, slope[known[-1]], slope[known[0]])
    else:
        per_firm = even + slope
    surplus = np.exp(per_firm) * np.arange(1, levels + 1)
    params[:levels] = np.where(np.isnan(given[:levels]), surplus, given[:levels])
    return params


def _diagnose(spec: Specification, params: Floats, history: list[Row]) -> str:
    """Say which parameters were still on the move."""
    effects = np.abs(spec.design * params[spec.coefficients]).max(axis=0)
    if effects.sum() > LARGEST_INDEX / 2:
        return (
            f"The term {spec.terms[effects.argmax()]!r} is so far from zero that the surplus "
            "levels, which absorb the intercept, leave the range of numbers. Wrap it in center()."
        )
    advice = "Raise maxiter, try n_starts, or hold a parameter that runs away with fixed=."
    if len(history) < 2:
        return advice
    last, earlier = history[-1][0], history[len(history) // 2 - 1][0]
    moved = np.abs(last - earlier) / np.maximum(np.abs(last) + np.abs(earlier), 1e-300)
    k = int(np.argmax(moved * spec.positive))
    return (
        f"It stopped after {len(history)} steps, in the last half of which {spec.names[k]} went "
        f"from {earlier[k]:.4g} to {last[k]:.4g}. {advice}"
    )
