"""Dense NumPy twins of the discrete-time kernels, which list every profile of actions."""

from functools import reduce
from itertools import product

import numpy as np


class Dense:
    """One market type of a game."""

    def __init__(self, game):
        self.game = game
        self.states, self.players = game.space.own.shape
        self.actions = len(game.rules.actions)
        self.profiles = np.array(list(product(range(self.actions), repeat=self.players)))
        chain, law = game.chain.toarray(), game.rules.law
        self.moves = np.array([reduce(np.kron, law[each], chain) for each in self.profiles])

    def chances(self, ccp, skip=None):
        """The probability of each profile in each state, leaving out one player's part."""
        parts = [ccp[:, m, self.profiles[:, m]].T for m in range(self.players) if m != skip]
        return np.prod([np.ones((len(self.profiles), self.states)), *parts], axis=0)

    def transition(self, ccp):
        return np.einsum("px,pxy->xy", self.chances(ccp), self.moves)

    def expect(self, ccp, outcome):
        """Average outcome(j), (profiles, states, n), over j's rivals: (states, players, A, n)."""
        weights = np.eye(self.actions)[self.profiles]
        return np.stack(
            [
                np.einsum("px,pa,pxn->xan", self.chances(ccp, j), weights[:, j], outcome(j))
                for j in range(self.players)
            ],
            axis=1,
        )

    def flows(self, design, ccp):
        payoffs = self.game.payoffs

        def rows(j):
            group = payoffs.codes[j, np.arange(self.players), self.profiles].sum(axis=1)
            return payoffs.rows[payoffs.context[:, j], self.profiles[:, [j]], group[:, None]]

        return self.expect(ccp, lambda j: design[rows(j)])

    def futures(self, levels, ccp):
        return self.expect(ccp, lambda j: self.game.discount[j] * self.moves @ levels[:, j])

    def value(self, design, ccp, shock):
        """The twin of Solver.value."""
        flows = np.pad(self.flows(design, ccp), [(0, 0)] * 3 + [(0, 1)])
        mean = np.einsum("xja,xjan->xjn", ccp, flows)
        mean[..., -1] = shock
        systems = np.eye(self.states) - self.game.discount[:, None, None] * self.transition(ccp)
        levels = np.linalg.solve(systems, mean.swapaxes(0, 1)).swapaxes(0, 1)
        values = flows + self.futures(levels, ccp)
        return levels, values[:, :, 1:] - values[:, :, :1]

    def bellman(self, payoff, values):
        """Map choice values, (states, players, A), to those that they imply."""
        policy = self.game.policy(values[..., 1:] - values[..., :1])
        best = (values[..., 0] + policy.gain)[..., None]
        return (self.flows(payoff[:, None], policy.ccp) + self.futures(best, policy.ccp))[..., 0]

    def best_response(self, payoff, d):
        policy = self.game.policy(d)
        return self.value(payoff[:, None], policy.ccp, policy.shock)[1].sum(axis=-1)


def slope(function, point, direction):
    """The derivative along a direction, by central differences."""
    step = 1e-5 / max(1, np.abs(direction).max())
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)
