"""Maximising a pseudo-likelihood, in which the value differences are linear in the parameters."""

from typing import NamedTuple

import numpy as np

from dynest.base.covariance import check_identified, dependent_terms
from dynest.base.first_stage import (
    Cells,
    cross_product,
    expected_curvature,
    fit_linear,
    least_squares,
)
from dynest.data.columns import preview
from dynest.discrete.game import Game

SEPARATED = "Perfect separation"
_NEGLIGIBLE = 1e-8  # regressors are of size one, so a column this small is rounding
_FLAT = 1e-9  # the share of its information at even odds that a separated direction retains


class Fit(NamedTuple):
    """A maximum, with what the covariance needs of it."""

    x: np.ndarray  # all the parameters, times the scale of their regressors
    llf: float
    d: np.ndarray  # (cells, A - 1)
    design: np.ndarray  # (cells, A - 1, free): the derivative of d in the free entries of x
    failure: str


class PseudoLikelihood:
    """Fits the observed choices again and again, as an estimator changes the regressors."""

    def __init__(self, game: Game, cells: Cells, fixed: np.ndarray, tol: float) -> None:
        self.game, self.cells, self.tol = game, cells, tol
        self.free = np.isnan(fixed)
        self.held = np.where(self.free, 0, fixed) * game.payoffs.scale
        self.names = [
            name for name, free in zip(game.payoffs.names, self.free, strict=True) if free
        ]
        even = np.full(cells.counts.shape, 1 / cells.counts.shape[1])
        self._even = expected_curvature(game.shocks, game.shocks.invert(even), cells)
        self._suspect: list[str] | None = None

    def maximize(self, columns: np.ndarray, offset: np.ndarray, start: np.ndarray | None) -> Fit:
        """Fit ``d = columns @ x + offset`` on the observed cells."""
        shocks, cells = self.game.shocks, self.cells
        if not np.isfinite(columns.sum() + offset.sum()):
            return self._failed(columns, offset, start, "The values of the game overflowed.")
        design = self.denoise(columns if self.free.all() else columns[..., self.free])
        offset = offset + columns @ self.held if self.held.any() else offset
        # One degenerate first stage, such as constant probabilities, is no proof; two steps are.
        if self._suspect is None or self._suspect:
            earlier, self._suspect = self._suspect, dependent_terms(self._gram(design), self.names)
            if earlier and self._suspect:
                self.check(design)
        guess = least_squares(shocks, design, offset, cells) if start is None else start[self.free]
        top = fit_linear(shocks, design, offset, cells, guess, self.tol)
        if start is not None and not top.converged:
            return self.maximize(columns, offset - columns @ self.held, None)
        x, d = self.held.copy(), top.point.extra
        x[self.free] = top.x
        failure = "" if top.converged else "The pseudo-likelihood has no maximum that can be found."
        if failure or np.abs(d).max() > 4 * self.game.spread:
            failure = self.separation(design, top.point.information) or failure
        return Fit(x, top.point.value, d, design, failure)

    def check(self, design: np.ndarray) -> None:
        """Refuse parameters that these regressors cannot tell apart."""
        check_identified(self._gram(design), self.names)

    @staticmethod
    def denoise(design: np.ndarray) -> np.ndarray:
        """Set to zero the columns that hold only rounding error."""
        flat = design.reshape(-1, design.shape[-1])
        return design * (np.einsum("ij,ij->j", flat, flat) > _NEGLIGIBLE**2 * len(flat))

    def separation(self, design: np.ndarray, information: np.ndarray) -> str:
        """Name the terms along which the fit has made some choices certain."""
        gram = self._gram(design)
        scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        roots, vectors = np.linalg.eigh(gram / scale / scale[:, None])
        basis = vectors[:, roots > 1e-12] / np.sqrt(roots[roots > 1e-12])
        shares, directions = np.linalg.eigh(
            basis.T @ (information / scale / scale[:, None]) @ basis
        )
        flat = np.abs(basis @ directions[:, shares < _FLAT])
        if not flat.size:
            return ""
        involved = (flat > 0.02 * flat.max(axis=0)).any(axis=1)
        terms = [name for name, flag in zip(self.names, involved, strict=True) if flag]
        return (
            f"{SEPARATED}: {preview(terms, 30)} can predict some choices without error, so "
            "the likelihood has no finite maximum. Drop, pool or fix such terms."
        )

    def _gram(self, design: np.ndarray) -> np.ndarray:
        return cross_product(design, self._even, design)

    def _failed(
        self, columns: np.ndarray, offset: np.ndarray, start: np.ndarray | None, reason: str
    ) -> Fit:
        x = self.held if start is None else start
        return Fit(x, np.nan, offset, columns[..., self.free], reason)
