"""Bias and interval coverage of the continuous-time estimators, on Blevins and Kim's games.

python benchmarks/continuous_coverage.py [--reps N] [--n-jobs 1] [--studies 1 2 3]
"""

import argparse
from collections.abc import Sequence

from blevins_kim import FORMULA, MARKETS, STEPS, equilibrium

import dynest as de

TOL = 1e-3  # far below the sampling error
ESTIMATORS = {
    "npl": {"method": "npl", "tol": TOL},
    "nfxp": {"method": "nfxp", "tol": TOL},
    "two-step": {"method": "two-step", "tol": TOL},
    "2-npl": {"method": "npl", "steps": 2, "tol": TOL},
}
STUDIES = {  # sampling, experiment, periods, estimators, replications
    1: ("snapshots", 2, 1, ["npl"], 1000),
    2: ("events", 2, 1, ["npl"], 1000),
    3: ("events", 3, 5, ["two-step", "2-npl", "npl", "nfxp"], 500),
}
COLUMNS = ["truth", "n", "bias", "bias_mcse", "sd", "mean_bse", "coverage"]


def main(reps: int | None = None, n_jobs: int = 1, studies: Sequence[int] = (*STUDIES,)) -> None:
    """Print a table for each study."""
    for number in studies:
        sampling, experiment, periods, names, default = STUDIES[number]
        game = de.ContinuousEntryGame.from_primitives(
            FORMULA, players=5, intensities={"size": STEPS}, sampling=sampling
        )
        play = game.solve(equilibrium(experiment).params)
        estimators = {name: ESTIMATORS[name] for name in names}
        study = de.monte_carlo(
            play, estimators, reps or default, MARKETS, periods, seed=experiment, n_jobs=n_jobs
        )
        print(f"\nExperiment {experiment}, {sampling}, {MARKETS} markets, {periods} periods")
        print(study.statistics()[COLUMNS].round(3).to_string(), flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int)
    parser.add_argument("--n-jobs", type=int, default=1)
    parser.add_argument("--studies", type=int, nargs="+", choices=STUDIES, default=list(STUDIES))
    main(**vars(parser.parse_args()))
