"""Simulate generic_entry.csv and quality_ladder.csv: python datasets/make_latent.py"""

from pathlib import Path

import pandas as pd

import dynest as de

# The parameters of the two simulated games in Gallant, Hong and Khwaja (2017).
ENTRY = [9.7, 0.9, 0.1, 10.0, 2.0, 0.5, 0.2, 0.8333, 0.95]
LADDER = [1.0, 0.5, 1.0, 3.0, 0.7]


def generic_entry() -> pd.DataFrame:
    """Draw one history of three firms."""
    game = de.LatentEntryGame.from_primitives("entered ~ 1", players=3).solve(ENTRY)
    table = game.simulate(1, 400, seed=2017, latent=True).drop(columns=["known_cost", "intended"])
    return table.round({"revenue": 2, "latent_cost": 4})


def quality_ladder() -> pd.DataFrame:
    """Draw three markets of twenty firms."""
    game = de.ObliviousGame.from_primitives("customers ~ 1", players=20, consumers=50).solve(LADDER)
    return game.simulate(3, 20, seed=2017, latent=True).drop(columns=["price", "investment"])


if __name__ == "__main__":
    for draw in (generic_entry, quality_ladder):
        draw().to_csv(Path(__file__).with_name(f"{draw.__name__}.csv"), index=False)
