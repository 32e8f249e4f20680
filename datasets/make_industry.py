"""Simulate local_industry.csv: python datasets/make_industry.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import dynest as de

MARKETS, PERIODS = 400, 10
TRUTH = {
    "surplus[1]": 0.9,
    "surplus[2]": 0.7,
    "surplus[3]": 0.6,
    "entry_cost": 8.0,
    "cost_sd": 1.2,
    "C(region)[T.north]": -0.3,
    "C(region)[T.south]": 0.2,
    "income": 0.8,
    "demand_drift": 0.0,
    "demand_sd": 0.04,
}


def simulate() -> pd.DataFrame:
    """Draw the panel."""
    rng = np.random.default_rng(2018)
    markets = pd.DataFrame(
        {
            "income": rng.normal(0, 0.2, MARKETS).round(2),
            "region": rng.choice(["coast", "north", "south"], MARKETS),
        }
    )
    model = de.IndustryDynamics.from_primitives(
        "firms ~ income + C(region)",
        characteristics=markets,
        max_firms=6,
        surplus_levels=3,
        grid=np.geomspace(0.2, 25, 800),
    )
    start = markets.assign(firms=1, demand=np.exp(rng.normal(0.8, 0.4, MARKETS)))
    table = model.solve(TRUTH).simulate(periods=PERIODS, initial=start, burn=50, seed=rng)
    return table.round({"demand": 3})


if __name__ == "__main__":
    simulate().to_csv(Path(__file__).with_name("local_industry.csv"), index=False)
