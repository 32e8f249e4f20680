"""Interval coverage and standard errors of the discrete-time estimators.

    python benchmarks/discrete_coverage.py [--reps 1000] [--n-jobs 1]

Samples of 6,400 markets come from the five-firm game with weak competition. Every fit uses its
default start, stopping rule and errors.
"""

import argparse

from dearing_blevins import five_firm_equilibrium

import dynest as de

COLUMNS = ["truth", "n", "bias", "bias_mcse", "sd", "mean_bse", "coverage", "coverage_mcse"]


def main(reps: int = 1000, n_jobs: int = 1) -> None:
    """Print each parameter's figures, then their range for each estimator."""
    estimators = ["epl", "npl", "two-step"]
    study = de.monte_carlo(five_firm_equilibrium(1), estimators, reps, 6400, 1, 0, n_jobs)
    table = study.statistics()[COLUMNS]
    table["bse / sd"] = table["mean_bse"] / table["sd"]
    ranges = table.groupby("estimator")[["coverage", "bse / sd"]].agg(["min", "max"])
    print(table.round(3).to_string(), ranges.round(3).to_string(), sep="\n\n")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--reps", type=int, default=1000)
    parser.add_argument("--n-jobs", type=int, default=1)
    main(**vars(parser.parse_args()))
