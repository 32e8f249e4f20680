"""Following one equilibrium as a game changes, and collecting the distinct ones of a game."""

from collections.abc import Callable, Iterable
from typing import TypeVar

import numpy as np

from dynest.exceptions import EquilibriumError

T = TypeVar("T")

LARGEST_MOVE = 0.1
"""The most that a choice probability may change in one step along a branch."""


def follow(
    correct: Callable[[float, np.ndarray], tuple[np.ndarray, np.ndarray] | None],
    x: np.ndarray,
    ccp: np.ndarray,
) -> np.ndarray:
    """Carry the solution `x`, whose probabilities are `ccp`, from t = 0 to t = 1.

    ``correct(t, guess)`` returns the solution near `guess` and its probabilities, or None unless
    Newton's method contracts from the start. Steps shrink until it does, and until no probability
    moves by more than `LARGEST_MOVE`, so that the path cannot jump to another branch.
    """
    t, step, slope = 0.0, 0.125, np.zeros_like(x)
    while t < 1:
        target = min(1.0, t + step)
        found = correct(target, x + (target - t) * slope)
        moved = np.inf if found is None else float(np.abs(found[1] - ccp).max())
        if found is not None and moved <= LARGEST_MOVE:
            slope, step = (found[0] - x) / (target - t), target - t
            step *= min(2.0, 0.8 * LARGEST_MOVE / max(moved, 1e-12))
            t, (x, ccp) = target, found
            continue
        step = (target - t) / 2
        if step < 1e-6:
            raise EquilibriumError(
                f"The equilibrium being followed ceases to exist {t:.1%} of the way to the new "
                "parameters, so play would have to jump to another. Choose among those of "
                "model.equilibria(params), or take model.solve(params)."
            )
    return x


def distinct(found: Iterable[T], ccp: Callable[[T], np.ndarray], tol: float = 1e-6) -> list[T]:
    """Keep one of each group of solutions whose probabilities agree, in a fixed order."""
    kept: list[T] = []
    for solution in found:
        if all(np.abs(ccp(solution) - ccp(other)).max() > tol for other in kept):
            kept.append(solution)
    return sorted(kept, key=lambda solution: (-ccp(solution).round(5)).ravel().tolist())


def random_starts(
    shape: tuple[int, ...], count: int, rng: np.random.Generator
) -> Iterable[np.ndarray]:
    """Yield choice probabilities, actions last: anywhere, then near the centre, in turn."""
    for index in range(count):
        yield rng.dirichlet(np.full(shape[-1], 1.0 + 2 * (index % 2)), size=shape[:-1])
