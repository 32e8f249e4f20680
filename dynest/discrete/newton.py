"""Equilibria by Newton's method on the choice values, each market type on its own."""

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from dynest.discrete._solver import Solver
from dynest.discrete.game import Game, Play
from dynest.exceptions import EquilibriumError
from dynest.numerics import continuation

_STRIDE = 0.25  # the most that a cautious step may move a probability, to first order


class Accuracy(NamedTuple):
    """When to stop, in units of the shocks' spread."""

    step: float  # a step this small leaves an error of about its square
    linear: float


ROUGH, FINE = Accuracy(1e-3, 1e-7), Accuracy(1e-7, 1e-13)


class Newton:
    """Solves one game at any payoffs, given as (types, rows)."""

    def __init__(self, game: Game, solver: Solver | None = None) -> None:
        self.game, self.solver = game, solver or Solver(game, 2)

    def near(self, payoff: np.ndarray, ccp: np.ndarray) -> Play:
        """Return an equilibrium found from these probabilities."""
        play, solved = self.from_ccp(payoff, ccp)
        if solved.all():
            return play
        left = np.flatnonzero(~solved)
        other, solved = self.from_ccp(payoff[left], self._settle(payoff[left], ccp[left]))
        if not solved.all():
            raise EquilibriumError(
                "No equilibrium was found from this start. Try another, or "
                "model.equilibria(params)."
            )
        packed = _pack(play)
        packed[left] = _pack(other)
        return self._unpack(packed)

    def principal(self, payoff: np.ndarray) -> Play:
        """Return the equilibrium reached as rivalry is phased in, or another if that one ends."""
        alone = payoff[:, self.game.payoffs.alone]
        blank = self.game.blank(len(payoff), 1)
        # Without rivalry Newton's method is policy iteration, which converges from anywhere.
        start, solved = self.iterate(alone, self._unpack(_stack(*blank)), FINE, 200)
        if solved.all() and np.array_equal(alone, payoff):
            return start
        try:
            if solved.all():
                return self.follow(start, alone, payoff)
        except EquilibriumError:
            if len(payoff) > 1:  # the other types keep to their branches
                halves = [_pack(self.principal(half)) for half in np.array_split(payoff, 2)]
                return self._unpack(np.concatenate(halves))
        return self.near(payoff, self._settle(payoff, start.ccp))

    def follow(self, play: Play, origin: np.ndarray, payoff: np.ndarray) -> Play:
        """Carry an equilibrium at the payoffs `origin` along its branch."""

        def step(share: float, guess: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
            between = (1 - share) * origin + share * payoff
            found = self.correct(between, self._unpack(guess), FINE if share == 1 else ROUGH)
            return None if found is None else (_pack(found), found.ccp)

        return self._unpack(continuation.follow(step, _pack(play), play.ccp))

    def search(self, payoff: np.ndarray, starts: Iterable[np.ndarray]) -> list[Play]:
        """Return the distinct equilibria of one type: the principal, and those from `starts`."""
        starts, batch = iter(starts), 1 + 200_000 // self.game.space.own.size

        def found() -> Iterable[Play]:
            try:  # noqa: SIM105  (a generator cannot yield inside suppress and stay readable)
                yield self.principal(payoff)
            except EquilibriumError:
                pass
            while some := list(islice(starts, batch)):  # solved together, as if they were types
                play, solved = self.from_ccp(payoff.repeat(len(some), 0), np.concatenate(some))
                yield from (self._unpack(packed[None]) for packed in _pack(play)[solved])

        return continuation.distinct(found(), lambda play: play.ccp)

    def correct(self, payoff: np.ndarray, play: Play, accuracy: Accuracy = FINE) -> Play | None:
        """Return the equilibrium near `play`, or None unless every step shrinks."""
        play, solved = self.iterate(payoff, play, accuracy, 12, shrinking=True)
        return play if solved.all() else None

    def from_ccp(self, payoff: np.ndarray, ccp: np.ndarray) -> tuple[Play, np.ndarray]:
        """Run Newton's method from these probabilities; mark the types that it solves."""
        policy = self.game.rationalize(ccp)
        play = Play(policy, self.game.evaluate(payoff, policy, self.solver)[0])
        return self.iterate(payoff, play, FINE, 50, cautious=self.game.space.shape[2] > 1)

    def iterate(
        self,
        payoff: np.ndarray,
        play: Play,
        accuracy: Accuracy,
        steps: int,
        *,
        shrinking: bool = False,
        cautious: bool = False,
    ) -> tuple[Play, np.ndarray]:
        """Take up to `steps` steps for each type; return where they end, and which are solved."""
        game, spread = self.game, self.game.spread
        packed, solved = _pack(play), np.zeros(len(payoff), dtype=bool)
        going, previous = np.arange(len(payoff)), np.full(len(payoff), np.inf)
        for _ in range(steps):
            policy, out = play.policy, game.blank(len(going), 1)
            failed = self.solver.newton(
                np.empty((*payoff.shape, 0)), payoff, policy.ccp, policy.slope, policy.shock,
                play.values, policy.d, *out, accuracy.linear * spread,
            )  # fmt: skip
            mean, change = out.levels[..., 0], out.differences[..., 0]
            size = _largest(change / (spread + np.abs(policy.d)))
            failed |= ~(size + _largest(mean) < 1e100)
            done = ~failed & (size <= accuracy.step)
            failed |= shrinking & ~done & (size > 0.8 * previous)
            mean[failed], change[failed] = 0, 0
            if cautious:
                reach = _largest(np.einsum("...ab,...b->...a", policy.slope, change))
                length = (_STRIDE / np.maximum(reach, _STRIDE))[:, None, None]
                mean, change = length * mean, length[..., None] * change
            play = game.advance(play, mean, change)
            packed[going], solved[going] = _pack(play), done
            left = ~(done | failed)
            if not left.any() or (shrinking and failed.any()):
                break
            going, previous = going[left], size[left]
            if not left.all():
                payoff, play = payoff[left], self._unpack(packed[going])
        return play if len(play.values) == len(packed) else self._unpack(packed), solved

    def _settle(self, payoff: np.ndarray, ccp: np.ndarray) -> np.ndarray:
        """Return where sluggish best responses lead; they get past the folds that stop Newton."""
        game = self.game
        for _ in range(1000):
            response = game.policy(game.evaluate(payoff, game.rationalize(ccp), self.solver)[1])
            if np.abs(response.ccp - ccp).max() < 1e-4:
                break
            ccp = 0.7 * ccp + 0.3 * response.ccp
        return ccp

    def _unpack(self, packed: np.ndarray) -> Play:
        return Play(self.game.policy(packed[..., 1:].copy()), packed[..., 0].copy())


def _stack(levels: np.ndarray, differences: np.ndarray) -> np.ndarray:
    return np.concatenate([levels, differences[..., 0]], axis=-1)


def _pack(play: Play) -> np.ndarray:
    return _stack(play.values[..., None], play.policy.d[..., None])


def _largest(values: np.ndarray) -> np.ndarray:
    return np.abs(values).reshape(len(values), -1).max(axis=1)
