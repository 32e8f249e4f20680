"""Bias and interval coverage of the continuous-time estimators, on Blevins and Kim's games.

python benchmarks/continuous_coverage.py [--reps N] [--n-jobs 1]
"""

import argparse

from blevins_kim import FORMULA, MARKETS, STEPS, equilibrium

import dynest as de

STUDIES = [  # experiment, periods, estimators, replications
    (2, 1, ["npl"], 1000),
    (3, 5, ["npl", "two-step"], 500),
]
COLUMNS = ["truth", "n", "bias", "bias_mcse", "sd", "mean_bse", "coverage"]


def main(reps: int | None = None, n_jobs: int = 1) -> None:
    """Print a table for each study and each kind of data."""
    for experiment, periods, estimators, default in STUDIES:
        for sampling in ("snapshots", "events"):
            game = de.ContinuousEntryGame.from_primitives(
                FORMULA, players=5, intensities={"size": STEPS}, sampling=sampling
            )
            play = game.solve(equilibrium(experiment).params)
            study = de.monte_carlo(
                play, estimators, reps or default, MARKETS, periods, seed=experiment, n_jobs=n_jobs
            )
            print(f"\nExperiment {experiment}, {sampling}, {MARKETS} markets, {periods} periods")
            print(study.statistics()[COLUMNS].round(3).to_string(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int)
    parser.add_argument("--n-jobs", type=int, default=1)
    main(**vars(parser.parse_args()))
