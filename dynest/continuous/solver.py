"""Equilibria by Newton's method on the values, with the rivals' reactions in the Jacobian."""

from collections.abc import Iterable

import numpy as np

from dynest.continuous.game import Game, Payoffs, Play
from dynest.continuous.links import Floats
from dynest.exceptions import EquilibriumError
from dynest.numerics import continuation


def correct(game: Game, payoffs: Payoffs, values: Floats, damped: bool = False) -> Play | None:
    """Return the equilibrium near ``values``, or None.

    Every step must shrink the residual: at full length, or, if ``damped``, after a few halvings.
    """
    play = Play(game, payoffs, values)
    for _ in range(60 if damped else 12):
        if (error := _error(play)) <= 1:
            return play
        step = _newton_step(play, error)
        if not np.isfinite(step).all():
            return None
        for length in 0.5 ** np.arange(8 if damped else 1):
            trial = Play(game, payoffs, play.values + length * step)
            if np.linalg.norm(trial.excess) < np.linalg.norm(play.excess) or _error(trial) <= 1:
                break
        else:
            return None
        play = trial
    return None


def _error(play: Play) -> float:
    """Return the residual as a multiple of what counts as zero, rounding allowed for."""
    pace = play.valuation.diagonal.max() + play.payoffs.move_rates.max()
    return np.abs(play.excess).max() / (pace * (1e-13 + 4e-15 * np.abs(play.values).max()))


def _newton_step(play: Play, error: float) -> Floats:
    # Solve only as well as quadratic convergence can use, or as the end needs.
    tol = min(1e-3, max(np.abs(play.excess).max() / play.valuation.diagonal.max(), 0.01 / error))
    return play.valuation.solve_reacting(play.excess[..., None], play.reactions, tol)[..., 0]


def from_ccp(game: Game, payoffs: Payoffs, ccp: Floats) -> Play | None:
    """Return the equilibrium that Newton's method reaches from these probabilities, or None."""
    return correct(game, payoffs, game.values(payoffs, ccp), damped=True)


def by_best_responses(game: Game, payoffs: Payoffs, ccp: Floats, inertia: float) -> Play | None:
    """Return the equilibrium at which repeated best responses settle, or None."""
    for _ in range(1000):
        play = Play(game, payoffs, game.values(payoffs, ccp))
        if np.abs(play.ccp - ccp).max() < 1e-4:
            break
        ccp = inertia * ccp + (1 - inertia) * play.ccp
    return correct(game, payoffs, play.values, damped=True)


def near(game: Game, payoffs: Payoffs, ccp: Floats) -> Play:
    """Return an equilibrium found from these probabilities."""
    play = from_ccp(game, payoffs, ccp) or by_best_responses(game, payoffs, ccp, inertia=0.7)
    if play is None:
        raise EquilibriumError(
            "No equilibrium was found from this start. Try another, or model.equilibria(params)."
        )
    return play


def follow(play: Play, payoffs: Payoffs) -> Play:
    """Carry an equilibrium along its branch to other payoffs."""
    game, origin = play.game, play.payoffs

    def step(share: float, guess: Floats) -> tuple[Floats, Floats] | None:
        found = correct(game, origin.toward(payoffs, share), guess)
        return None if found is None else (found.values, found.ccp)

    return Play(game, payoffs, continuation.follow(step, play.values, play.ccp))


def principal(game: Game, payoffs: Payoffs) -> Play:
    """Return the equilibrium reached as rivalry is phased in or, if that branch ends, another."""
    place = slice(None), game.alone, np.arange(game.shape[2])
    alone = Payoffs(payoffs.flow[place], payoffs.lump[place], payoffs.move_rates)
    even = game.choices(np.zeros(game.shape)).ccp
    # Without rivalry this is policy iteration, which converges from anywhere.
    start = by_best_responses(game, alone, even, inertia=0.0)
    if start is None:
        return near(game, payoffs, even)
    if np.array_equal(alone.flow, payoffs.flow) and np.array_equal(alone.lump, payoffs.lump):
        return start
    try:
        return follow(start, payoffs)
    except EquilibriumError:
        return near(game, payoffs, start.ccp)


def search(game: Game, payoffs: Payoffs, starts: Iterable[Floats]) -> list[Play]:
    """Return the distinct equilibria among the principal one and those found from ``starts``."""

    def found() -> Iterable[Play | None]:
        try:
            yield principal(game, payoffs)
        except EquilibriumError:
            yield None
        yield from (from_ccp(game, payoffs, ccp) for ccp in starts)

    return continuation.distinct(filter(None, found()), lambda play: play.ccp)
