"""Simulate entry_events.csv and entry_snapshots.csv: python datasets/make_continuous.py"""

from pathlib import Path

import numpy as np
import pandas as pd

import dynest as de

FORMULA = "active ~ size + rivals"
TRUTH = {"Intercept": -1.0, "size": 0.6, "rivals": -0.7, "switch:entering": -2.0}
SIZES = range(1, 5)
STEPS = pd.DataFrame(0.15 * (np.eye(4, k=1) + np.eye(4, k=-1)), SIZES, SIZES)


def simulate() -> dict[str, pd.DataFrame]:
    """Draw both tables. One seed gives them the same paths."""
    game = de.ContinuousEntryGame.from_primitives(
        FORMULA, players=["A", "B", "C"], intensities={"size": STEPS}
    )
    equilibrium, spacing = game.solve(TRUTH), [1, 1, 0.5, 0.5, 2, 1, 1, 1]
    return {
        sampling: equilibrium.simulate(400, seed=2023, sampling=sampling, spacing=spacing)
        for sampling in ("events", "snapshots")
    }


if __name__ == "__main__":
    for sampling, table in simulate().items():
        path = Path(__file__).with_name(f"entry_{sampling}.csv")
        table.round({"period": 6}).to_csv(path, index=False)
