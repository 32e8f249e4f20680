"""Maximising a likelihood where surplus per firm does not rise and entry has a cost of 0 or more.

The search runs on the logs of the positive parameters, and of one plus the entry cost. The units of
demand then only shift it, and the region is bounded by planes. It is an active-set method: levels
that meet are tied and move as one, and an entry cost that reaches zero is tied there, until the
gradient pulls them free.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from dynest.base.estimate import Row
from dynest.exceptions import EquilibriumError
from dynest.industry.demand import Floats
from dynest.industry.specification import DRIFT, ROUNDING, Specification
from dynest.numerics.optimize import Point, change, maximize, solve_information

_LONGEST_STEP = 2.0  # in logs; a longer one reaches games that are slow to solve and of no use
_FARTHEST = 30.0
LARGEST_INDEX = 250.0  # beyond it, the variance of a surplus level nears the range of a double


class Summit(NamedTuple):
    """Where a search ended.

    ``tied[n]`` joins the levels at positions n and n + 1; its last entry holds entry_cost at zero.
    """

    params: Floats
    converged: bool
    tied: np.ndarray


class _Blocked(Exception):
    """The climb has reached a new edge of the region."""


class Search:
    """One climb over the `free` parameters, which adds its steps to `history`."""

    def __init__(
        self,
        spec: Specification,
        objective: Callable[[Floats], Point],
        free: np.ndarray,
        history: list[Row],
    ) -> None:
        self.spec, self.objective, self.free, self.history = spec, objective, free, history
        self.logged = spec.positive & free
        self.offset = np.eye(len(free))[spec.levels]
        # Each coordinate moves log surplus or log demand by about one, whatever a column's units.
        # Free surplus levels move against a coefficient, as if its column were centred.
        centre = spec.design.mean(axis=0) * free[: spec.levels].all()
        unit = np.ones(len(free))
        unit[spec.coefficients] /= np.abs(spec.design - centre).max(axis=0, initial=1e-300)
        unit[DRIFT] = spec.grid.step
        self.axes = np.diag(unit)
        self.axes[: spec.levels, spec.coefficients] = -centre * unit[spec.coefficients]

    def run(self, start: Floats, tol: float, maxiter: int) -> Summit:
        """Climb from `start` for at most `maxiter` steps."""
        self.start = self.params = start
        point = self._evaluate(start)
        if point is None:
            raise EquilibriumError(
                "The likelihood is zero at the starting values: some observed move is impossible "
                "there. Check start= and fixed=; a larger cost_sd makes more moves possible, and "
                "entry up to n firms needs surplus[n] / n above surplus[n + 1] / (n + 1)."
            )
        self.point = point
        self.tied = (self._gaps(start) <= ROUNDING) & self._movable()
        limit, climbed = len(self.history) + maxiter, set()
        for _ in range(maxiter):
            self.origin, self.basis = self.params, self._basis()
            try:
                found = maximize(
                    self._on_face,
                    np.zeros(self.basis.shape[1]),
                    tol=tol,
                    maxiter=limit - len(self.history),
                    first=self._project(self.params, self.point),
                )
            except _Blocked:
                continue
            self._accept(*found.point.extra)
            # Coming back to the top of a face shows that the tie undone there was pulled by noise.
            face = self.tied.tobytes()
            if not found.converged or face in climbed or not self._release():
                return Summit(self.params, found.converged, self.tied)
            climbed.add(face)
        return Summit(self.params, False, self.tied)

    def _movable(self) -> np.ndarray:
        free = self.free[: self.spec.levels]
        return np.append(free[:-1] | free[1:], self.free[self.spec.levels])

    def _gaps(self, params: Floats) -> Floats:
        falls = -np.diff(np.log(self.spec.per_firm(params)))
        return np.append(falls, np.log1p(params[self.spec.levels]))

    def _groups(self) -> np.ndarray:
        """Number the parameters, giving tied levels one number."""
        starts = np.ones(len(self.free), dtype=bool)
        starts[1 : self.spec.levels] = ~self.tied[:-1]
        return np.cumsum(starts) - 1

    def _basis(self) -> Floats:
        """Return a column for each group of parameters that can move."""
        groups = self._groups()
        held = ~self.free
        held[self.spec.levels] |= self.tied[-1]
        moving = np.setdiff1d(groups, groups[held])
        return self.axes @ (groups[:, None] == moving)

    def _evaluate(self, params: Floats) -> Point | None:
        """Return the objective, with derivatives in the logs of the positive parameters."""
        try:
            value, gradient, information, _ = self.objective(params)
        except EquilibriumError:
            return None
        if not (np.isfinite(value) and np.isfinite(information).all()):
            return None
        chain = np.where(self.logged, params + self.offset, 1)
        return Point(value, gradient * chain, information * chain * chain[:, None])

    def _project(self, params: Floats, point: Point) -> Point:
        """Restrict a point to the face, damping a step that a rarely seen count would blow up."""
        gradient = point.gradient @ self.basis
        information = damped = self.basis.T @ point.information @ self.basis
        for ridge in 10.0 ** np.arange(-14, 15) if len(gradient) else ():
            step = solve_information(damped, gradient)
            solved = np.abs(damped @ step - gradient).max() <= 1e-3 * np.abs(gradient).max()
            if solved and self._length(self.basis @ step) <= _LONGEST_STEP:
                break
            damped = information + ridge * np.eye(len(gradient))
        return Point(point.value, gradient, damped, (params, point))

    def _moved(self, params: Floats, step: Floats) -> Floats:
        logs = step * self.logged
        grown = params * np.exp(logs) + self.offset * np.expm1(logs)
        moved = np.where(self.logged, grown, params + step)
        if self.logged[self.spec.levels] and moved[self.spec.levels] < ROUNDING:
            moved[self.spec.levels] = 0
        return moved

    def _step(self, new: Floats, old: Floats) -> Floats:
        step = new - old
        step[self.logged] = np.log(
            (new + self.offset)[self.logged] / (old + self.offset)[self.logged]
        )
        return step

    def _length(self, step: Floats) -> float:
        """Measure a step by the most that it changes the log of any primitive in any market."""
        index, levels = self.spec.index(step), self.spec.levels
        surplus = step[:levels, None] + [index.min(), index.max()]
        return float(np.abs(np.r_[surplus.ravel(), step[levels : levels + 2], step[-2:]]).max())

    def _on_face(self, x: Floats, best: Point | None) -> Point | None:
        assert best is not None
        self._accept(*best.extra)
        step = self.basis @ x - self._step(self.params, self.origin)
        travelled = self._step(self.params, self.start) + step
        if not self._length(step) <= _LONGEST_STEP or self._length(travelled) > _FARTHEST:
            return None
        if np.abs(self.spec.index(self.params + step)).max() > LARGEST_INDEX:
            return None
        gaps, levels = self._gaps(self.params), self.spec.levels
        closing = np.append(np.diff(step[:levels]), -step[levels])
        crossed = np.flatnonzero(~self.tied & (closing > np.maximum(gaps, 0)))
        if len(crossed):
            self._try_edge(step, crossed, np.maximum(gaps[crossed], 0) / closing[crossed])
            return None
        params = self._moved(self.origin, self.basis @ x)
        point = self._evaluate(params)
        return point and self._project(params, point)

    def _try_edge(self, step: Floats, crossed: np.ndarray, shares: Floats) -> None:
        """Move to where a step leaves the region, if the objective is still rising there.

        It falls steeply at a tie that would make an observed move impossible.
        """
        params = self._moved(self.params, shares.min() * step)
        point = self._evaluate(params)
        if point is not None and point.value >= self.point.value and point.gradient @ step >= 0:
            self.tied[crossed[shares.argmin()]] = True
            self._accept(params, point)
            raise _Blocked

    def _accept(self, params: Floats, point: Point) -> None:
        if params is not self.params:
            self.history.append((params, point.value, change(params, self.params)))
            self.params, self.point = params, point

    def _release(self) -> bool:
        """Undo the tie that holds the objective back most; tell whether any does."""
        groups, best, strongest = self._groups(), None, 1e-5  # in standard errors
        position = np.arange(len(groups))
        for n in np.flatnonzero(self.tied):
            group = groups == groups[n]
            # Either the levels before the tie rise, or those after it fall.
            sides = [(group & (position <= n), 1), (group & (position > n), -1)]
            for side, sign in sides if n + 1 < len(self.tied) else [(position == n + 1, 1)]:
                spread = np.sqrt(max(side @ self.point.information @ side, 1e-300))
                pull = sign * self.point.gradient[side].sum() / spread
                if self.free[side].all() and pull > strongest:
                    best, strongest = n, pull
        if best is not None:
            self.tied[best] = False
        return best is not None
