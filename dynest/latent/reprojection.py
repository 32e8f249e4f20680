"""The adaptive proposal of Gallant, Hong and Khwaja (2017, equations 29 and 30).

In a long simulation, the latent state is regressed on its own lag and on what is observed in this
period and the last. The proposal is normal, with the regression's mean and residual covariance.
"""

from typing import NamedTuple

import numpy as np

from dynest.exceptions import SpecificationError


class Reprojection(NamedTuple):
    """The law N(offsets[row] + slopes @ lagged state, factor @ factor.T)."""

    slopes: np.ndarray
    offsets: np.ndarray
    factor: np.ndarray


def reproject(
    targets: np.ndarray,
    lagged: np.ndarray,
    simulated: np.ndarray,
    observed: np.ndarray,
    diagonal: bool = False,
) -> Reprojection:
    """Regress `targets` on `lagged` states and `simulated` regressors; predict at `observed` ones.

    Every array has a row for each period. With `diagonal`, residuals are taken as independent.
    """
    regressors = np.column_stack([lagged, simulated])
    centre, scale = regressors.mean(axis=0), regressors.std(axis=0)
    scale[np.ptp(regressors, axis=0) == 0] = np.inf
    mean, dim = targets.mean(axis=0), lagged.shape[1]
    standard = (regressors - centre) / scale
    # The cut-off passes over regressors that repeat others, as a market's do for each player.
    weights = np.linalg.lstsq(standard.T @ standard, standard.T @ (targets - mean), 1e-10)[0]
    residuals = targets - mean - standard @ weights
    covariance = residuals.T @ residuals / len(residuals)
    if diagonal:  # half a level at least, or rounding would all but rule out the neighbours
        covariance = np.diag(np.maximum(np.diag(covariance), 0.25))
    spread = np.sqrt(np.maximum(targets.var(axis=0), 1e-300))
    if not np.linalg.eigvalsh(covariance / spread / spread[:, None])[0] > 1e-10:
        raise SpecificationError(
            "Part of the latent state follows exactly from its past and the data, so it has no "
            "density for an adaptive proposal. Use proposal='blind'."
        )
    weights /= scale[:, None]
    offsets = mean - centre @ weights + observed @ weights[dim:]
    parts = weights[:dim].T, offsets, np.linalg.cholesky(covariance)
    return Reprojection(*map(np.ascontiguousarray, parts))


def with_lags(*series: np.ndarray) -> np.ndarray:
    """Stack series (rows, ...) beside their lags; the first row's lags mean nothing."""
    now = np.column_stack([values.reshape(len(values), values[0].size) for values in series])
    return np.column_stack([now, np.roll(now, 1, axis=0)])
