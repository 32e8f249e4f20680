"""Bias and interval coverage of IndustryDynamics, on the design of Abbring et al. (2018).

python benchmarks/industry_coverage.py [--reps 500] [--markets 1000] [--n-jobs 1]
"""

import argparse

import numpy as np

import dynest as de

TRUTH = [1.8, 1.4, 1.2, 1.0, 0.9, 10.0, 1.0, 0.0, 0.02]
ESTIMATORS = {"nfxp": "nfxp", "two-step": "two-step", "nfxp, cluster": {"cov_type": "cluster"}}
COLUMNS = ["truth", "n", "bias", "bias_mcse", "sd", "mean_bse", "coverage"]


def main(reps: int = 500, markets: int = 1000, n_jobs: int = 1) -> None:
    """Print a row for each estimator and parameter."""
    model = de.IndustryDynamics.from_primitives(
        "firms ~ 1", max_firms=5, grid=np.geomspace(0.5, 5, 200)
    )
    study = de.monte_carlo(model.solve(TRUTH), ESTIMATORS, reps, markets, 10, 0, n_jobs, burn=100)
    print(study.statistics()[COLUMNS].round(4).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--reps", type=int, default=500)
    parser.add_argument("--markets", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=1)
    main(**vars(parser.parse_args()))
