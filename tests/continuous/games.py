"""Games that several test files use."""

import numpy as np
import pandas as pd

import dynest as de

FIVE_FIRMS = "active ~ 0 + C(firm) + size + np.log1p(rivals)"
SMALL = "active ~ size + rivals"
SMALL_TRUTH = [-0.8, 0.6, -0.8, -1.0]
LADDER = np.array([[0, 1, 2], [1, 2, -1], [-1, 0, 1]])  # stay, climb, descend
LADDER_FORMULA = "stock ~ 0 + stock:size + I(stock**2) + stock:rival_state"
LADDER_TRUTH = [-0.3, 0.5, -0.2, -1.5, -0.5]


def steps(levels, rate=0.2):
    """The intensity matrix of a state that moves one step up or down."""
    rates = rate * (np.eye(levels, k=1) + np.eye(levels, k=-1))
    labels = range(1, levels + 1)
    return pd.DataFrame(rates - np.diag(rates.sum(axis=1)), labels, labels)


def five_firms(entry_cost=1.0, rivalry=1.0):
    """An equilibrium of the game in section 4 of Blevins and Kim."""
    game = de.ContinuousEntryGame.from_primitives(
        FIVE_FIRMS, players=5, intensities={"size": steps(5)}
    )
    return game.solve([-1.9, -1.8, -1.7, -1.6, -1.5, 1.0, -rivalry, -entry_cost])


def small(players=2, **arguments):
    game = de.ContinuousEntryGame.from_primitives(
        SMALL, players=players, intensities={"size": steps(3)}, **arguments
    )
    return game.solve(SMALL_TRUTH)


def small_model(sampling="snapshots", markets=300, periods=4, seed=0, **arguments):
    data = small().simulate(markets, periods, seed=seed, sampling=sampling)
    arguments = {"intensities": {"size": steps(3)}, **arguments}
    return de.ContinuousEntryGame(data, SMALL, sampling=sampling, **arguments)


def ladder(**arguments):
    arguments = {"players": 2, "intensities": {"size": steps(2)}, "law": LADDER, **arguments}
    return de.ContinuousGame.from_primitives(LADDER_FORMULA, **arguments).solve(LADDER_TRUTH)


def duopoly(**arguments):
    """The game of appendix D, whose printed probabilities are those of probit shocks."""
    return de.ContinuousEntryGame.from_primitives(
        "active ~ rivals", players=2, switch="0 + entering + exiting", shocks="probit", **arguments
    )


def assert_recovers(results, truth):
    assert results.converged
    errors = (results.params - truth) / results.bse
    assert (errors.abs() < 3.5).all(), errors
