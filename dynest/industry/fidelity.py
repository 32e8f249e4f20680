"""Checks that a figure does not rest on the bounds of the state space: the grid and max_firms.

A grid can be too coarse for a period's growth, or end where firms would expect demand to go on.
Where there are no data, or they lie on the grid's own points as simulated data do, the bounds are
part of the game, and callers skip all but `check_step` and `check_shock`.
"""

from dataclasses import replace

import numpy as np

from dynest.base.covariance import invert
from dynest.data.panel import Panel
from dynest.exceptions import DataWarning, EquilibriumError, warn
from dynest.industry.demand import Floats
from dynest.industry.likelihood import Sample, count_part, demand_part
from dynest.industry.specification import DEMAND, DEMAND_SD, Specification
from dynest.industry.values import Game

WARNING = "WARNING: "
"""Begins a note of the summary that is also issued as a warning."""

_WIDER = "Build the model with a wider grid."


def review_fit(
    spec: Specification, sample: Sample, params: Floats, free: np.ndarray, panel: Panel, name: str
) -> list[str]:
    """Return notes on what the grid, or one value of the demand column `name`, did to a fit."""
    notes = _review_ends(spec, sample, params, free)
    growth = np.diff(np.log(panel.numbers(name)[:, 0]))[panel.follows[1:]]
    spread = growth.std()
    if not (free[DEMAND_SD] and spread > 0):
        return notes
    if params[DEMAND_SD] > 1.05 * spread:
        notes.append(
            f"{WARNING if params[DEMAND_SD] > 1.25 * spread else ''}Rounding to the grid inflates "
            f"demand_sd: the growth of log demand in the data has a deviation of {spread:.3g}. A "
            "finer grid brings the estimate closer to that."
        )
    jumps = np.flatnonzero(np.abs(growth - growth.mean()) > 12 * spread)
    if len(jumps):
        notes.append(
            f"{WARNING}Column {name!r} jumps by more than 12 deviations of its growth at "
            f"{panel.where(sample.rows[jumps])}, which inflates demand_sd. Check those values."
        )
    return notes


def _review_ends(
    spec: Specification, sample: Sample, params: Floats, free: np.ndarray
) -> list[str]:
    """Take one scoring step towards the estimate on a grid that goes as far as firms look."""
    grid, (drift, sd), horizon = spec.grid, params[DEMAND], 2 / (1 - spec.discount)
    reach = np.maximum([-drift, drift], 0) * horizon + 2 * sd * np.sqrt(horizon)
    below, above = np.minimum(np.ceil(reach / grid.step), grid.size).astype(int)
    moved = replace(sample.counts, distinct=sample.counts.distinct + np.array([0, below, 0, 0]))
    wider = replace(spec, grid=grid.extend(below, above))
    try:
        other = count_part(wider, replace(sample, counts=moved), params).scores
    except EquilibriumError:
        return []
    own = count_part(spec, sample, params).scores
    scores = own[sample.counts.of] + demand_part(spec, sample, params).scores[sample.demand.of]
    cov = invert(scores[:, free].T @ scores[:, free])
    shift = cov @ (sample.counts.tally(sample.weights) @ (other - own))[free]
    if not (np.abs(shift) > 0.5 * np.sqrt(cov.diagonal())).any():
        return []
    name = np.array(spec.names)[free][np.argmax(shift**2 / cov.diagonal())]
    ends = wider.grid.points[[0, -1]]
    return [
        f"{WARNING}The estimates depend on where the demand grid ends, since firms expect demand "
        f"to stop there: a wider grid would move {name} by more than half a standard error. Refit "
        f"with grid=np.geomspace({ends[0]:.4g}, {ends[1]:.4g}, {wider.grid.size})."
    ]


def check_step(game: Game) -> None:
    """Warn of a grid on which demand mostly rounds back to where it was, and so loses its drift."""
    if game.demand_sd < 0.4 * game.grid.step:
        warn(
            f"demand_sd is small beside the grid's step of {game.grid.step:.3g} in logs, so demand "
            "on the grid has neither the drift nor the deviation that the parameters give. Build "
            "the model with a finer grid.",
            DataWarning,
        )


def check_shock(game: Game, shares: Floats, change: float) -> None:
    """Warn of a shock that takes the markets, by `shares` of the grid's points, off the grid."""
    stopped = shares @ game.grid.outside(game.grid.points * (1 + change))
    if stopped > 0.01:
        warn(
            f"The shock takes {stopped:.0%} of the markets beyond the demand grid, where they "
            f"stop at its end. {_WIDER}",
            DataWarning,
        )


def check_trend(game: Game, shares: Floats, moves: int) -> None:
    """Warn if the grid holds demand off its trend, so many `moves` after starting from `shares`."""
    forward, later = game.band.matrix.T, shares
    for _ in range(moves):
        later = forward @ later
    if abs((later - shares) @ np.log(game.grid.points) - moves * game.drift) > 0.05:
        warn(
            "By the last period the grid holds mean log demand more than 0.05 off its trend, as it "
            f"does when demand stops at an end. {_WIDER}",
            DataWarning,
        )


def check_long_run(game: Game, shares: Floats, sample: Sample) -> None:
    """Warn if the long run's `shares` lie mostly beyond the grid points that the data reach."""
    seen = sample.demand.distinct
    if shares[seen.min() : seen.max() + 1].sum() < 0.5:
        warn(
            "In the long run most markets have a demand beyond any in the data, near an end of the "
            f"grid ({game.grid.points[0]:.4g} to {game.grid.points[-1]:.4g}), so this result "
            "depends on where the grid ends. Start from initial='data', or use "
            "long_run(demand=...).",
            DataWarning,
        )


def check_room(game: Game, full: Floats) -> None:
    """Warn if the share of markets that are `full`, by period and scenario, grows by a tenth."""
    if full.max() > full[0, 0] + 0.1:
        warn(
            "The forecast fills over a tenth of the markets to max_firms, which is "
            f"{game.max_firms}, so it depends on that limit. Unless the limit is a real one, refit "
            "with a larger max_firms and the same surplus_levels.",
            DataWarning,
        )
