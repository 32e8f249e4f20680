"""Two-step, NPL and nested fixed point estimators (Blevins and Kim, section 3)."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from dynest.base.covariance import check_identified, invert
from dynest.base.estimate import Estimate, FitOptions
from dynest.base.iteration import Iterate, exhausted, iterate
from dynest.continuous import solver
from dynest.continuous.first_stage import (
    FirstStage,
    Frequency,
    Logit,
    average_hazards,
    count_moves,
    to_ccp,
)
from dynest.continuous.game import Game, Index, Play, combine, hazards
from dynest.continuous.links import Floats
from dynest.continuous.samples import Sample
from dynest.continuous.search import Candidate, Family, climb
from dynest.data.columns import preview
from dynest.data.states import StateSpace
from dynest.exceptions import EquilibriumError, SpecificationError
from dynest.numerics.optimize import Maximum, change, solve_information

_ROUGH = 0.05  # on the way to convergence, an NPL step's tolerance as a share of the last change
_ADVICE = (
    "NPL cannot converge where best responses are unstable. Try method='nfxp', which does not "
    "need them to be stable."
)


class Start(NamedTuple):
    """Probabilities from which an estimator begins, and parameters if they are known."""

    ccp: Floats
    move_rates: Floats
    params: Floats | None = None
    stage: FirstStage | None = None  # the estimator behind them, if its error matters


class _Memory(NamedTuple):
    """What one NPL step hands to the next, and to the covariance."""

    beliefs: Floats  # the probabilities that the step took as given
    move_rates: Floats  # and the rates that went with them
    information: Floats | None
    progress: float


@dataclass(frozen=True)
class Problem:
    """A game with data. ``spells`` reads each observed change as a single move: a rough guide."""

    game: Game
    sample: Sample
    spells: Sample
    space: StateSpace
    names: list[str]

    def begin(self, start: str | Floats, options: FitOptions, rng: np.random.Generator) -> Start:
        """Return the first stage that ``start`` names, or take it as given probabilities."""
        game = self.game
        average = average_hazards(game, self.spells, self.space)
        busiest = 2.5 * average.sum(axis=3).max()
        move_rates = game.move_rates(np.where(options.free, busiest, options.fixed))
        if not isinstance(start, str):
            if options.finite and (options.free & game.is_rate).any():
                raise SpecificationError(
                    "Probabilities say nothing of the hazards while the move rate is unknown. "
                    "Start from 'logit', 'frequency' or earlier results, or run to convergence."
                )
            return Start(start, move_rates)
        if start == "random":
            return Start(rng.dirichlet(np.ones(game.shape[3] + 1), game.shape[:3]), move_rates)
        # An estimator that converges forgets its start, so the rough guide is enough for it.
        samples = [self.spells, self.sample] if options.finite else [self.spells]
        stage: FirstStage
        if start == "logit":
            fitted = options.free & options.finite
            stage = Logit(game, samples, self.space, average, move_rates, fitted)
        else:
            stage = Frequency(game, samples[-1], average, move_rates)
        ccp = to_ccp(stage.hazards, stage.move_rates)
        return Start(ccp, stage.move_rates, None, stage if options.finite else None)

    def check_move_rates(self, options: FitOptions) -> None:
        """Refuse a given move rate that is plainly too low for the moves in the data."""
        game = self.game
        move_rates = game.move_rates(np.where(options.free, 1.0, options.fixed))
        moves, time = count_moves(game, self.spells, move_rates)
        made, chances = moves.sum(axis=(0, 2)), move_rates * time.sum()
        given = ~game.rate_design[:, options.free].any(axis=1)
        if (busy := np.flatnonzero(given & (made > chances + 5 * np.sqrt(chances) + 5))).size:
            player = busy[0]
            raise SpecificationError(
                f"Player {preview([self.space.players[player]])} moves at least "
                f"{made[player] / time.sum():.3g} times per unit of time, but its move_rate allows "
                f"only {move_rates[player]:g} chances. Raise move_rate, or set it to 'estimate'."
            )

    def _cautions(self, start: Start, options: FitOptions, estimate: Estimate) -> list[str]:
        """Return what the summary should say of a sequential estimate."""
        if not options.finite:
            fall = max(llf for _, llf, _ in estimate.history) - estimate.llf
            if not estimate.converged or fall < 25 + len(self.names):
                return []
            return [
                f"WARNING: The pseudo-likelihood fell by {fall:.0f} on the way. NPL can be driven "
                "from an unstable equilibrium to a wrong fixed point: compare method='nfxp'."
            ]
        if start.stage is None:
            if isinstance(options.start, str):
                return ["WARNING: From a random start, this estimator is inconsistent."]
            return ["The errors take the starting probabilities as known."]
        moves = (
            count_moves(self.game, self.spells, start.move_rates)[0].sum() / start.ccp[..., 1:].size
        )
        if isinstance(start.stage, Frequency) and moves < 20:
            return [
                f"WARNING: With {moves:.2g} moves seen for each hazard, the frequency start leaves "
                "a bias that the errors do not show. Start from 'logit', or run to convergence."
            ]
        return []

    def sequential(self, start: Start, options: FitOptions) -> Estimate:
        """Run NPL for a set number of steps, or to convergence."""

        def step(last: Iterate) -> Iterate:
            if last is first:
                return self._first_step(start, options)
            assert last.params is not None
            memory = last.extra or _Memory(last.ccp, start.move_rates, None, 1.0)
            # While the probabilities are still moving, maximising to the last digit is wasted.
            tol = options.tol / 10
            tol = tol if options.finite else max(tol, _ROUGH * min(1.0, memory.progress))
            beliefs = Start(last.ccp, self.game.move_rates(last.params), last.params)
            return self._step(beliefs, options, tol, memory.information)

        first = Iterate(None, start.ccp)
        outcome = iterate(step, first, options, _ADVICE, options.extra.get("restarts", 0))
        last = outcome.last
        estimate = outcome.estimate(
            ccp=last.ccp, beliefs=last.extra.beliefs, move_rates=last.extra.move_rates
        )
        notes = self._cautions(start, options, estimate)
        notes += self._loose_rates(estimate.params, last.extra.information, options)
        return replace(estimate, notes=estimate.notes + notes)

    def _first_step(self, start: Start, options: FitOptions) -> Iterate:
        """Take one step; what the first stage could not see comes from the estimate itself.

        It sees only the rate on each link: not the move rate, how two moves with one outcome share
        their link, or a move that changes nothing. None of these matters to first order.
        """
        game, tol = self.game, options.tol / 10 if options.finite else _ROUGH
        last = self._step(start, options, tol, None)
        if start.stage is None:
            return last
        if not start.stage.converged:
            return last._replace(failure="Its first stage did not converge. Try another start.")
        seen = game.link[game.link >= 0]
        hidden = len(np.unique(seen)) < game.link.size
        if not hidden and not (options.free & game.is_rate).any():
            return last
        held = game.to_links(start.stage.hazards)
        params, share, size = last.params, 1.0, np.inf
        for _ in range(min(options.maxiter, 100)):
            if last.failure:
                return last
            assert params is not None and last.params is not None
            params = params + share * (last.params - params)
            move_rates = game.move_rates(params)
            fitted = hazards(last.ccp, move_rates)
            ratio = game.to_moves(held / np.maximum(game.to_links(fitted), 1e-300))
            ccp = to_ccp(fitted * np.where(game.link >= 0, ratio, 1), move_rates)
            last = self._step(Start(ccp, move_rates, params), options, tol, last.extra.information)
            assert last.params is not None
            previous, size = size, change(last.params, params)
            if size <= options.tol:
                return last
            share /= 2 if size > previous else 1
        return last._replace(
            failure="What the first stage cannot see did not settle. Run NPL to convergence."
        )

    def _step(
        self, beliefs: Start, options: FitOptions, tol: float, information: Floats | None
    ) -> Iterate:
        """Maximise the pseudo-likelihood, and respond to the beliefs at its maximum."""
        index = self.game.index(beliefs.ccp, beliefs.move_rates)
        if information is None or beliefs.params is None:
            x = self._guess(index, beliefs, options)
        else:
            x = beliefs.params[options.free]
        design = np.ascontiguousarray(index.design[..., options.free])

        def family(x: Floats, best: Candidate | None) -> Candidate | None:
            return self._pseudo(index, options.expand(x), options.free)

        found = self._climb(family, x, tol, 200, information)
        params, ccp = options.expand(found.x), found.point.extra.candidate.extra
        failure = self._diagnose(found, design, options)
        if not found.converged and not failure:
            failure = "The pseudo-likelihood has no maximum within reach. " + self._remedy(options)
        progress = max(np.abs(ccp - beliefs.ccp).max(), change(found.x, x))
        memory = _Memory(beliefs.ccp, beliefs.move_rates, found.curvature, progress)
        return Iterate(params, ccp, found.point.value, memory, failure, residual=tol)

    def _pseudo(self, index: Index, params: Floats, free: np.ndarray) -> Candidate | None:
        """Return the best responses to fixed hazards, with their derivatives."""
        game, move_rates = self.game, self.game.move_rates(params)
        if not move_rates.min() > 0:
            return None
        d = index.at(params)
        choices = game.choices(d)
        derivatives = game.hazard_derivatives(choices, move_rates, index.design)
        rates = game.rates(hazards(choices.ccp, move_rates))
        directions = game.to_links(derivatives if free.all() else derivatives[..., free])
        return Candidate(d, move_rates, rates, directions, choices.ccp)

    def nested(self, start: Start, options: FitOptions) -> Estimate:
        """Maximise the likelihood, following one branch of equilibria."""
        game, free = self.game, options.free
        index = game.index(start.ccp, start.move_rates)
        x = self._guess(index, start, options)

        def family(x: Floats, best: Candidate | None) -> Candidate | None:
            params = options.expand(x)
            payoffs = game.payoffs(params)
            if not payoffs.move_rates.min() > 0:
                return None
            if best is None:
                play: Play | None = solver.near(game, payoffs, start.ccp)
            else:
                known, values, slopes, _ = best.extra
                guess = Play(game, payoffs, values + combine(slopes, params - known))
                play = solver.correct(game, payoffs, guess.values)
                if play is not None and np.abs(play.ccp - guess.ccp).max() > 0.5:
                    return None  # it may be on another branch
            if play is None:
                return None
            slopes, derivatives = play.sensitivities()
            directions = game.to_links(derivatives[..., free])
            extra = params, play.values, slopes, play.ccp
            return Candidate(play.d, payoffs.move_rates, play.rates, directions, extra)

        found = self._climb(family, x, options.tol, options.maxiter, None)
        params, _, slopes, ccp = found.point.extra.candidate.extra
        design = (game.lump + game.differences(slopes))[..., free]
        message = self._diagnose(found, design, options)
        if not found.converged and not message:
            if len(found.path) == options.maxiter:
                message = f"{exhausted(options, found.path[-1][2])} {self._remedy(options)}"
            else:
                message = (
                    "No step raises the likelihood, as where the branch of equilibria ends. "
                    "Try n_starts, or start from the NPL estimate."
                )
        history = [(options.expand(x), llf, size) for x, llf, size in found.path]
        llf, notes = found.point.value, self._loose_rates(params, found.point.information, options)
        history = history or [(params, llf, 0.0)]
        return Estimate(params, llf, not message, history, message, {"ccp": ccp}, notes)

    def _loose_rates(self, params: Floats, information: Floats, options: FitOptions) -> list[str]:
        """Warn of an estimated move rate whose error is about a tenth of it, or more.

        The likelihood levels off as the rate grows and the probabilities shrink to match, so it is
        then far from the parabola that standard errors describe.
        """
        is_rate = self.game.is_rate[options.free]
        variance, rates = invert(information).diagonal()[is_rate], params[options.free][is_rate]
        if (variance < (0.1 * rates) ** 2).all():
            return []
        return [
            "WARNING: The data say little about the move rate, so the intervals may be far too "
            "short, for the payoffs too. Compare the likelihoods of fits that hold it with fixed=."
        ]

    def _climb(
        self, family: Family, x: Floats, tol: float, maxiter: int, information: Floats | None
    ) -> Maximum:
        try:
            return climb(self.sample, family, x, tol, maxiter, information=information)
        except FloatingPointError:
            raise EquilibriumError(
                "At the starting values some observed transition has probability zero, to within "
                "rounding. Try another start, and check any fixed parameters and the unit of time."
            ) from None

    def _guess(self, index: Index, start: Start, options: FitOptions) -> Floats:
        """Refuse unidentified terms; return the parameters that best match the start."""
        game, free = self.game, options.free
        choices = game.choices(game.shocks.invert(start.ccp))
        exposure = self.spells.evaluate(game.rates(np.ones(game.shape))).exposure
        payoff = free & ~game.is_rate
        names = [name for name, flag in zip(self.names, payoff, strict=True) if flag]
        check_identified(self._gram(index.design[..., payoff], exposure), names)
        if start.params is not None:
            return start.params[free]
        rates = np.linalg.lstsq(game.rate_design, start.move_rates - game.rate_offset)[0]
        params = np.where(free, rates, options.fixed)
        gap = game.shocks.invert(start.ccp) - index.at(params)
        columns = np.concatenate([index.design[..., payoff], gap[..., None]], axis=4)
        weights = np.sqrt(np.einsum("tkiaa->tkia", choices.slope))
        gram = self._gram(columns * weights[..., None], exposure)
        if payoff.any():
            params[payoff] = solve_information(gram[:-1, :-1], gram[:-1, -1])
        return params[free]

    def _gram(self, design: Floats, exposure: Floats) -> Floats:
        """Return the cross products of terms, over the moves that can be seen, by time at risk."""
        weights = np.sqrt(exposure[:, :, None, None] * (self.game.link >= 0))
        flat = (design * weights[..., None]).reshape(weights.size, -1)
        return flat.T @ flat

    def _diagnose(self, found: Maximum, design: Floats, options: FitOptions) -> str:
        """Name the terms along which the probabilities have run to 0 or 1, if there are any."""
        candidate, exposure = found.point.extra.candidate, found.point.extra.exposure
        payoff = ~self.game.is_rate[options.free]
        if not payoff.any():
            return ""
        directions = candidate.directions[..., payoff]
        information = self.sample.complete_information(candidate.rates, directions, exposure)
        gram = self._gram(design[..., payoff], exposure) * candidate.move_rates.min()
        scale = np.sqrt(np.maximum(gram.diagonal(), 1e-300))
        gram = gram / scale / scale[:, None] + 1e-13 * np.eye(len(scale))
        roots, vectors = linalg.eigh(information / scale / scale[:, None], gram)
        if roots[0] > 1e-10:
            return ""
        sizes = np.abs(vectors[:, roots <= 1e-10])
        involved = (sizes > 0.05 * sizes.max(axis=0)).any(axis=1)
        names = np.array(self.names)[options.free][payoff][involved]
        return (
            f"There is perfect separation along {preview(names, 30)}: the likelihood keeps rising "
            "as some probabilities go to 0 or 1. Drop or fix a term for a move that never happens; "
            "if moves are more frequent than move_rate allows, raise or estimate it."
        )

    def _remedy(self, options: FitOptions) -> str:
        if (options.free & self.game.is_rate).any():
            return "The data may not tell the move rate from the payoffs: give move_rate a value."
        return "Try another start, and check that move_rate suits the unit of time."
