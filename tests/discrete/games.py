"""Games and formulas that several test files use."""

import numpy as np
import pandas as pd
from scipy import stats

import dynest as de

ENTRY = "active ~ 0 + C(firm) + size + np.log1p(rivals) + entering"
TWO_FIRMS = [1.2, -2.4, -0.2, 0.1]


def ladder(levels, move=0.2):
    chain = move * (np.eye(levels, k=1) + np.eye(levels, k=-1))
    return chain + np.diag(1 - chain.sum(axis=1))


def chain(seed, *shape):
    return np.random.default_rng(seed).dirichlet(np.ones(shape[-1]), size=shape[:-1])


def entry(players=3, sizes=3, **options):
    return de.EntryGame.from_primitives(
        ENTRY, players=players, transitions={"size": ladder(sizes)}, **options
    )


def entry_truth(players=3, rivalry=-1.0):
    return np.array([*np.linspace(-1.5, -1.0, players), 0.8, rivalry, -1.5])


def two_firms():
    """The game of Pesendorfer and Schmidt-Dengler (2008), which has five equilibria."""
    return de.EntryGame.from_primitives(
        "active ~ 1 + rivals + entering",
        inactive="0 + incumbent",
        players=2,
        shocks="probit",
        discount=0.9,
    )


def refit(equilibrium, *size, **options):
    """The equilibrium's model on a sample from it."""
    return equilibrium.model._with_data(equilibrium.simulate(*size, **options))


def quality_law(levels):
    up = np.eye(levels)[np.minimum(np.arange(levels) + 1, levels - 1)]
    down = np.eye(levels)[np.maximum(np.arange(levels) - 1, 0)]
    odds = [(0.0, 0.4), (0.3, 0.2), (0.7, 0.0)]
    return np.array([a * up + b * down + (1 - a - b) * np.eye(levels) for a, b in odds])


SHAPES = {
    "entry": entry,
    "four firms, a discount each": lambda: entry(4, 2, discount=[0.9, 0.5, 0.0, 0.95]),
    "named rivals": lambda: de.EntryGame.from_primitives(
        "active ~ rivals + rival('B') + rival('C'):entering + entering",
        inactive="0 + incumbent",
        players=["A", "B", "C", "D"],
        shocks="probit",
    ),
    "static": lambda: de.EntryGame.from_primitives(
        "active ~ C(firm) + rivals", players=3, discount=0, shocks=stats.t(5)
    ),
    "growing stocks": lambda: de.InvestmentGame.from_primitives(
        "opened ~ 0 + own:size + own:rivals + opened",
        players=2,
        max_stock=3,
        discount=[0.9, 0.8],
        characteristics=pd.DataFrame({"size": [1.0, 2.0]}),
    ),
    "disinvestment": lambda: de.InvestmentGame.from_primitives(
        "change ~ 0 + own + own:rivals + I(change**2)",
        players=2,
        max_stock=4,
        actions=(-1, 0, 2),
        depreciation=0.2,
    ),
    "any law": lambda: de.DynamicGame.from_primitives(
        "effort ~ 0 + quality:demand + quality:rival_state + effort:rivals + effort:rival(1)",
        players=3,
        own_state="quality",
        law=chain(0, 3, 3, 3),
        transitions={"demand": chain(1, 2, 2)},
    ),
    "one agent": lambda: de.DynamicGame.from_primitives(
        "effort ~ 0 + quality + effort",
        player=None,
        own_state="quality",
        law=quality_law(5),
        available=[[1, 1, 1, 1, 1], [0, 1, 1, 1, 1], [1, 1, 1, 1, 0]],
    ),
}
