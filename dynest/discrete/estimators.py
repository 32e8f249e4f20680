"""The estimators: two-step and NPL, EPL, and the nested fixed point.

NPL (Aguirregabiria and Mira, 2007) holds the probabilities fixed, fits the parameters, and replaces
the probabilities by the best responses. EPL (Dearing and Blevins, 2025) fits the parameters through
one Newton step on the equilibrium conditions, and takes that step. Payoffs are linear in the
parameters, so in both the value differences are too.
"""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from dynest.base import iteration
from dynest.base.arguments import check_count
from dynest.base.estimate import Estimate, FitOptions
from dynest.base.first_stage import Cells, cross_product, expected_curvature
from dynest.base.iteration import Iterate, Outcome
from dynest.discrete._solver import Solver
from dynest.discrete.game import EXACT, STALLED, Game, Linear, Play, Policy, combine
from dynest.discrete.newton import Newton
from dynest.discrete.plan import Method
from dynest.discrete.pseudo import SEPARATED, Fit, PseudoLikelihood
from dynest.exceptions import EquilibriumError
from dynest.numerics.optimize import Point, change, maximize

_FORCING = 0.03  # a linear solve is this much more accurate than the step before it
_PATIENCE = 8  # large steps in a row, after which EPL is taken to be wandering
_NPL_ADVICE = (
    "NPL cannot reach an equilibrium at which best responses are unstable. Use method='epl' or "
    "'spectral'."
)
_ADVICE = "Try start='frequency', several n_starts, or method='nfxp'."


class Stage(NamedTuple):
    """What one step hands to the next."""

    policy: Policy
    values: np.ndarray | None  # NPL has no use for them
    fit: Fit | None = None
    size: float = 0.1  # of the step that led here


def response(
    game: Game,
    solver: Solver,
    params: np.ndarray,
    play: Play,
    out: Linear | None = None,
    tol: float = EXACT,
) -> Linear:
    """Return the derivative of the equilibrium in the scaled parameters, and Newton's step.

    `out` holds a guess at the derivative, and is overwritten.
    """
    out = out or game.blank(len(play.values), len(params) + 1)
    out.levels[..., -1] = out.differences[..., -1] = 0
    policy = play.policy
    stalled = solver.newton(
        game.payoffs.design, game.payoffs.at(params), policy.ccp, policy.slope, policy.shock,
        play.values, policy.d, *out, tol,
    )  # fmt: skip
    if stalled.any():
        raise EquilibriumError(STALLED)
    return out


class Estimator:
    """One run of one method."""

    def __init__(self, game: Game, cells: Cells, options: FitOptions) -> None:
        self.game, self.cells, self.options = game, cells, options
        self.scale = game.payoffs.scale
        self.solver = Solver(game, len(self.scale) + 1)
        self.out = game.blank(game.space.shape[0], len(self.scale) + 1)
        tol = 1e-10 if options.finite else min(0.1 * options.tol, 1e-4)
        self.pseudo = PseudoLikelihood(game, cells, options.fixed, tol)

    def run(self, ccp: np.ndarray, params: np.ndarray | None) -> Estimate:
        """Estimate from these probabilities and, if known, parameters that go with them."""
        options, first = self.options, Iterate(params, ccp)
        if options.method == "nfxp":
            return self._nested(first)
        if options.method == "epl":
            outcome = self._efficient(first, options)
        elif options.method == "spectral":
            outcome = iteration.spectral(self._npl_step, first, options, _ADVICE)
        else:
            restarts = options.extra.get("restarts", 0)
            check_count("restarts", restarts, least=0)
            outcome = iteration.iterate(self._npl_step, first, options, _NPL_ADVICE, restarts)
        fit = outcome.last.extra.fit
        if not outcome.message:
            self.pseudo.check(fit.design)
        slopes = fit.design * self.scale[options.free]
        return outcome.estimate(ccp=outcome.last.ccp, d=fit.d, slopes=slopes)

    @cached_property
    def _stepper(self) -> Solver:
        """The solver of EPL's steps. Where they are solved loosely, a factorisation may not pay."""
        game = self.game
        if self.options.finite or game.plan.loose == game.plan.method:
            return self.solver
        game = replace(game, plan=replace(game.plan, method=game.plan.loose))
        return Solver(game, len(self.scale) + 1)

    def _params(self, x: np.ndarray) -> np.ndarray:
        return np.where(self.options.free, x / self.scale, self.options.fixed)

    def _npl_step(self, last: Iterate, with_values: bool = False) -> Iterate:
        game, (levels, differences) = self.game, self.out
        policy = game.rationalize(last.ccp) if last.extra is None else last.extra.policy
        shock, iterative = policy.shock, game.plan.method == Method.ITERATIVE
        wanted = levels if with_values or iterative else None
        design = game.payoffs.design
        if self.solver.value(design, policy.ccp, shock, wanted, differences, 1e-11).any():
            raise EquilibriumError(STALLED)
        seen = self.cells.take(differences)
        start = None if last.params is None else last.params * self.scale
        fit = self.pseudo.maximize(seen[..., :-1], seen[..., -1], start)
        d = combine(differences, fit.x)
        if with_values:
            stage = Stage(*game.respond(policy, combine(levels, fit.x), d), fit)
        else:
            stage = Stage(game.policy(d), None, fit)
        return Iterate(self._params(fit.x), stage.policy.ccp, fit.llf, stage, fit.failure)

    def _efficient(self, first: Iterate, options: FitOptions) -> Outcome:
        """Run EPL. Newton's steps can wander from a poor start; then NPL finds a better one."""
        if options.finite or options.maxiter <= _PATIENCE:
            return self._newton_steps(first, options)
        outcome = self._newton_steps(first, options, _PATIENCE)
        left = options.maxiter - len(outcome.history)
        if not outcome.message or not left or outcome.last.failure.startswith(SEPARATED):
            return outcome
        rough = replace(options, tol=1e-3, maxiter=100)
        settled = iteration.iterate(self._npl_step, Iterate(None, first.ccp), rough, "")
        if settled.message and outcome.last.failure:
            return outcome
        start, notes = outcome.last, []
        if not settled.message:
            start = settled.last
            notes = [f"EPL had not settled after {len(outcome.history)} steps; restarted from NPL."]
        self.out = self.game.blank(len(first.ccp), len(self.scale) + 1)
        second = self._newton_steps(start, replace(options, maxiter=left))
        if second.message and len(second.history) == left:
            message = f"{iteration.exhausted(options, second.history[-1][2])} {_ADVICE}"
            second = second._replace(message=message)
        return second._replace(history=outcome.history + second.history, notes=notes)

    def _newton_steps(self, first: Iterate, options: FitOptions, patience: int = 0) -> Outcome:
        game = self.game
        if first.params is None:
            first = self._npl_step(first, with_values=True)
            if first.failure:
                assert first.params is not None
                return Outcome(first, [(first.params, first.llf, np.nan)], first.failure, [])
        elif first.extra is None or first.extra.values is None:
            policy = game.rationalize(first.ccp)
            values = game.evaluate(game.payoffs.at(first.params), policy, self.solver)[0]
            first = first._replace(extra=Stage(policy, values))
        return iteration.iterate(self._epl_step, first, options, _ADVICE, patience=patience)

    def _epl_step(self, last: Iterate) -> Iterate:
        game, options, stage = self.game, self.options, last.extra
        assert last.params is not None
        play, old = Play(stage.policy, stage.values), last.params * self.scale
        tol = EXACT if options.finite else _FORCING * max(min(stage.size, 0.1), options.tol)
        try:
            levels, differences = response(game, self._stepper, last.params, play, self.out, tol)
        except EquilibriumError as error:
            if stage.fit is None:
                raise
            return last._replace(failure=str(error))
        seen = self.cells.take(differences)
        offset = self.cells.take(play.policy.d) + combine(seen, -old)
        fit = self.pseudo.maximize(seen[..., :-1], offset, old)
        play = game.advance(play, combine(levels, fit.x - old), combine(differences, fit.x - old))
        params = self._params(fit.x)
        size = max(change(params, last.params), float(np.abs(play.ccp - last.ccp).max()))
        # A step is only known to be small if it was solved for accurately.
        residual = tol
        if max(size, tol) <= options.tol:
            residual = game.residual(game.payoffs.at(params), play.policy, self.solver)
        return Iterate(params, play.ccp, fit.llf, Stage(*play, fit, size), fit.failure, residual)

    def _nested(self, first: Iterate) -> Estimate:
        """Maximise the likelihood along one branch of equilibria."""
        game, options, cells, free = self.game, self.options, self.cells, self.options.free
        if first.params is None:  # a rough EPL finds the branch that the data were played on
            outcome = self._efficient(first, replace(options, method="epl", tol=1e-3, maxiter=30))
            first = outcome.last
            if first.failure:
                fit = first.extra.fit
                return outcome.estimate(
                    ccp=first.ccp, d=fit.d, slopes=fit.design * self.scale[free]
                )
        assert first.params is not None
        newton = Newton(game, self.solver)

        def point(x: np.ndarray, play: Play, guess: Linear | None) -> Point:
            linear = response(game, self.solver, options.expand(x), play, guess)
            d, design = (
                cells.take(play.policy.d),
                cells.take(linear.differences)[..., :-1][..., free],
            )
            slopes = design * self.scale[free]
            value, gradient, _ = game.shocks.likelihood(d, cells.counts, cells.available)
            information = cross_product(slopes, expected_curvature(game.shocks, d, cells), slopes)
            score = np.einsum("na,nak->k", gradient, slopes)
            return Point(value, score, information, (x, play, linear, d, design))

        def objective(x: np.ndarray, best: Point | None) -> Point | None:
            assert best is not None
            old, play, linear = best.extra[:3]
            step = (options.expand(x) - options.expand(old)) * self.scale
            guess = game.advance(play, *(combine(part, step) for part in linear))
            found = newton.correct(game.payoffs.at(options.expand(x)), guess)
            if found is None or np.abs(found.ccp - guess.ccp).max() > 0.25:
                return None
            try:
                return point(x, found, Linear(*(part.copy() for part in linear)))
            except EquilibriumError:
                return None

        start = first.params[free]
        origin = point(start, newton.near(game.payoffs.at(first.params), first.ccp), None)
        self.pseudo.check(self.pseudo.denoise(origin.extra[4]))
        top = maximize(objective, start, tol=options.tol, maxiter=options.maxiter, first=origin)
        _, play, _, d, design = top.point.extra
        path = top.path or [(start, top.point.value, 0.0)]
        scale = self.scale[free]
        message = self.pseudo.separation(design, top.point.information / scale / scale[:, None])
        if not (message or top.converged):
            message = (
                iteration.exhausted(options, path[-1][2])
                if len(top.path) == options.maxiter
                else "The likelihood is still rising where the equilibrium being followed ends. "
                "Try method='epl', which can pass to another."
            )
        history = [(options.expand(x), llf, size) for x, llf, size in path]
        state = {"ccp": play.ccp, "d": d, "slopes": design * scale}
        return Estimate(
            options.expand(top.x), top.point.value, not message, history, message, state
        )
