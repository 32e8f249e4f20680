"""Set the filter and the sampler beside exact answers: python benchmarks/latent_exact.py

These are the checks of tests/latent, on its models, with many more runs.
"""

import json
import sys
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import dynest as de

TESTS = Path(__file__).parents[1] / "tests"
sys.path.insert(0, str(TESTS))

from latent import games, twins  # noqa: E402

LINEAR, REGIMES = [0.7, -0.4, 0.8], [0.7, 0.3]
FILTERS = list(product(["blind", "adaptive"], ["multinomial", "stratified", "systematic"]))


def ratio(loglikes: np.ndarray, exact: float) -> str:
    """Write the mean likelihood over the exact one, with its Monte Carlo error."""
    ratios = np.exp(loglikes - exact)
    return f"{ratios.mean():.3f} ({ratios.std() / np.sqrt(len(ratios)):.3f})"


def likelihoods() -> pd.DataFrame:
    """Run every filter on a linear Gaussian model, a discrete one, and the reference history."""
    linear, y = games.simulated(games.Linear, LINEAR, 8)
    regimes, actions = games.simulated(games.Regimes, REGIMES, 8, seed=2)
    history = pd.read_csv(TESTS / "reference" / "latent_entry.csv")
    reference = json.loads((TESTS / "reference" / "values.json").read_text())["latent_entry"]
    entry = de.LatentEntryGame(history, "entered ~ 1", presample=160)
    cases = {
        "Kalman": (linear, LINEAR, 2000, 64, games.kalman(y, *LINEAR)[0]),
        "forward": (regimes, REGIMES, 1500, 32, games.forward(regimes, REGIMES, actions)[0]),
        "entry game": (entry, reference["truth"], 100, 8192, reference["loglike_at_truth"]),
    }
    return pd.DataFrame(
        {
            name: {kind: ratio(games.estimates(*run, *kind), exact) for kind in FILTERS}
            for name, (*run, exact) in cases.items()
        }
    )


def posteriors() -> pd.DataFrame:
    """Sample the linear model's posterior with so few particles that the likelihood is noisy."""
    model, y = games.simulated(games.Linear, LINEAR, 6, seed=5)
    rows: dict[str, dict[tuple[str, str], float]] = {"exact": {}}
    for name, (grid, law) in games.linear_posterior(y, LINEAR[0])[0].items():
        mean = law @ grid
        rows["exact"] |= {(name, "mean"): mean, (name, "sd"): np.sqrt(law @ (grid - mean) ** 2)}
    options = {"draws": 3000, "burn": 500, "particles": 12, "fixed": {"persistence": LINEAR[0]}}
    for moves, proposal in [("block", "adaptive"), ("single", "blind")]:
        results = model.fit(moves=moves, proposal=proposal, seed=1, **options)
        table = pd.DataFrame({"mean": results.params, "sd": results.bse}).dropna()
        table["error"] = table["sd"] / np.sqrt(results.ess)
        rows[f"{moves}, {proposal}"] = table.stack().to_dict()
    return pd.DataFrame(rows).sort_index().round(3)


def ladder() -> pd.Series:
    """Divide the blind filter's mean likelihood by the path sampler's, for twenty firms."""
    model = de.ObliviousGame.from_primitives("customers ~ 1", players=20, consumers=50)
    ratios = {}
    for periods in (1, 3):
        data = model.solve(twins.LADDER).simulate(1, periods, seed=0)
        fitted = de.ObliviousGame(data, "customers ~ 1", consumers=50)
        paths = games.estimates(fitted, twins.LADDER, 100, 512, "adaptive")
        blind = games.estimates(fitted, twins.LADDER, 200, 65_536, "blind", "stratified")
        ratios[f"{periods} periods"] = ratio(blind, special.logsumexp(paths, b=1 / len(paths)))
    return pd.Series(ratios)


if __name__ == "__main__":
    for title, table in {
        "Quality ladder: blind filter over path sampler (Monte Carlo error)": ladder,
        "Mean likelihood over the exact one (Monte Carlo error)": likelihoods,
        "Posterior of the linear model; error is that of the mean": posteriors,
    }.items():
        print(f"\n{title}\n{table().to_string()}", flush=True)
