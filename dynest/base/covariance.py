"""Covariance of any estimator that sets a sum of scores to zero.

To first order ``estimate - truth = inverse(jacobian) @ scores.sum(axis=0)``, so the covariance is
the outer product of those terms, taken by observation (OPG) or by market (cluster).
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from dynest.data.columns import preview
from dynest.exceptions import DataError, SpecificationError


class Influence(NamedTuple):
    """Each observation's part in an estimate, over the free parameters."""

    scores: np.ndarray  # (observations, free)
    markets: np.ndarray  # (observations,): positions among the panel's markets
    jacobian: np.ndarray | None = None  # None for maximum likelihood: the scores' outer product
    row: np.ndarray | None = None  # each observation's row of `scores`, if rows are shared


def covariance(
    influence: Influence, cluster: bool, weights: np.ndarray | None = None
) -> np.ndarray:
    """Return the OPG or the clustered covariance; `weights` counts each market in a replicate."""
    scores, markets, jacobian, row = influence
    counts = None if weights is None else weights[markets]
    if row is not None:
        counts = np.bincount(row, counts, len(scores))
    meat = scores.T @ (scores if counts is None else scores * counts[:, None])
    bread = invert(meat if jacobian is None else jacobian)
    if cluster:
        weights = (np.bincount(markets) > 0).astype(float) if weights is None else weights
        scores, count = scores if row is None else scores[row], weights.sum()
        if count <= scores.shape[1]:
            raise DataError(
                f"Clustered errors need more markets than parameters, and the data hold {count:g}. "
                "Use cov_type='opg'."
            )
        sums = np.column_stack([np.bincount(markets, column, len(weights)) for column in scores.T])
        meat = sums.T @ (sums * weights[:, None]) * count / (count - 1)
    result = bread @ meat @ bread.T
    return (result + result.T) / 2


def invert(information: np.ndarray) -> np.ndarray:
    """Invert a matrix whatever the units of its parameters; NaN if it is singular."""
    scale = np.sqrt(np.abs(information.diagonal()))
    if np.isfinite(information).all() and scale.all():
        scaled = information / scale / scale[:, None]
        if np.linalg.cond(scaled) < 1e13:
            return np.linalg.inv(scaled) / scale / scale[:, None]
    return np.full(information.shape, np.nan)


def dependent_terms(gram: np.ndarray, names: Sequence[str], tol: float = 1e-12) -> list[str]:
    """Name the terms that take part in a linear dependence, given their cross products."""
    scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
    roots, vectors = np.linalg.eigh(gram / scale / scale[:, None])
    involved = (np.abs(vectors[:, roots < tol]) > 1e-4).any(axis=1)
    return [name for name, flag in zip(names, involved, strict=True) if flag]


def check_identified(gram: np.ndarray, names: Sequence[str]) -> None:
    """Refuse terms that the data cannot tell apart, naming them."""
    if terms := dependent_terms(gram, names):
        raise SpecificationError(
            f"The terms {preview(terms, 30)} are collinear or not identified: some combination of "
            "them has no effect on any observed outcome. Drop one, or hold it with fixed=."
        )


def sequential_influence(
    information: np.ndarray,
    cross: np.ndarray,
    response: np.ndarray,
    pull: Callable[[np.ndarray], np.ndarray],
    steps: int,
) -> tuple[np.ndarray, np.ndarray]:
    """Linearise `steps` rounds of NPL, last to first (Aguirregabiria and Mira, 2007).

    One round gives ``information @ dtheta = score - cross.T @ dp`` and then the probabilities
    ``response @ dtheta + J @ dp``, where `cross` and `response` have shape (n, k) and
    ``pull(m) = J.T @ m``. Returns ``(a, b)`` for which the last round's
    ``information @ dtheta = a @ score + b.T @ dp``, with dp the first stage's error.
    """
    on_score, on_ccp = np.eye(len(information)), -cross
    inverse = invert(information)
    for _ in range(steps - 1):
        through = on_ccp.T @ response @ inverse
        on_score = on_score + through
        on_ccp = pull(on_ccp) - cross @ through.T
    return on_score, on_ccp
