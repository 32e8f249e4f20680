"""Speed of IndustryDynamics on the movie theaters, beside the authors' C++ package.

    python benchmarks/industry_speed.py [--peer R_LIBRARY]

R_LIBRARY is a folder of R packages that holds actyR. Times are CPU seconds on one thread.
"""

import argparse
import os
import subprocess
import tempfile
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits
from timing import median_seconds

import dynest as de
from dynest.industry import IndustryResults

FORMULA = "firms ~ income + C(region)"
LEVELS, MOST = 4, 9
OPTIONS = {"max_firms": MOST, "surplus_levels": LEVELS, "demand_lag": 0}

# One call for each market returns both its likelihood and its gradient, where the authors' own
# script makes two. The tolerance and the rule of integration are those of the published estimates.
PEER_DRIVER = """
paths <- commandArgs(TRUE)
library(actyR, lib.loc = paths[1])
read <- function(name) unname(as.matrix(read.table(file.path(paths[2], name))))
firms <- read("firms"); state <- read("state"); surplus <- read("surplus")
rule <- read("rule"); rest <- read("rest"); most <- ncol(surplus)
settings <- list(logGrid = t(read("grid")), nCheck = most, tolInner = 1e-10, maxIterInner = 1000,
                 integrationNodes = rule[, 1], integrationWeights = rule[, 2])
settings$cCheck <- length(settings$logGrid)
walk <- 100 * rest[4:5]
clock <- system.time({
  moves <- tauchen(settings$logGrid, walk[1], walk[2])
  game <- list(rho = rest[1], phi = rep(rest[2], most), omega = rest[3], mu = walk[1],
               sigma = walk[2], Pi = moves, kappa = 1)
  rows <- t(sapply(seq_len(nrow(firms)), function(m) {
    one <- list(N = firms[m, , drop = FALSE], C = state[m, , drop = FALSE])
    out <- likelihoodGradient(settings, c(game, list(k = surplus[m, ])), one)
    chance <- c(out$likelihoodContributions)
    c(sum(log(chance)), colSums(out$gradientContributions / chance))
  }))
  demand <- -c(nfxpLikelihoodStep1(walk, list(C = state), settings, moves),
               100 * nfxpGradientStep1(walk, list(C = state), settings, moves))
})
write.table(rows, file.path(paths[2], "rows"), row.names = FALSE, col.names = FALSE)
cat(sprintf("%.17g", c(sum(clock[1:2]), demand)), "\\n", extSoftVersion()["BLAS"])
"""


def run_peer(
    library: str, data: pd.DataFrame, model: de.IndustryDynamics, params: pd.Series
) -> tuple[float, float, np.ndarray]:
    """Return the peer's CPU time, log-likelihood and score, in dynest's parameters."""
    wide = data.pivot(index="market", columns="period")
    markets = data.groupby("market").first()
    design = np.c_[pd.get_dummies(markets["region"], drop_first=True), markets["income"]]
    design = design.astype(float)
    level = np.minimum(np.arange(MOST), LEVELS - 1)
    theta = params.to_numpy()
    surplus = np.outer(np.exp(design @ theta[LEVELS + 2 : -2]), theta[level])
    nodes, weights = np.polynomial.legendre.leggauss(32)
    inputs = {
        "firms": wide["firms"].to_numpy(float),
        "state": 1 + np.abs(wide["demand"].to_numpy(float)[..., None] - model.grid).argmin(axis=2),
        "surplus": surplus,
        "grid": np.log(model.grid),
        "rule": np.c_[nodes + 1, weights] / 2,
        "rest": np.r_[model.discount, theta[LEVELS : LEVELS + 2], theta[-2:]],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, array in inputs.items():
            np.savetxt(Path(folder, name), array)
        Path(folder, "driver.R").write_text(PEER_DRIVER)
        printed = subprocess.run(
            ["Rscript", Path(folder, "driver.R"), library, folder],
            env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
            text=True,
            check=True,
        ).stdout.splitlines()
        rows = np.loadtxt(Path(folder, "rows"))
    spent, demand_loglike, *demand_score = map(float, printed[0].split())
    print(f"The peer's BLAS: {Path(printed[1].strip()).name}")
    by_log_surplus, total = rows[:, 1 : MOST + 1] * surplus, rows.sum(axis=0)
    score = np.r_[
        np.bincount(level, by_log_surplus.sum(axis=0)) / theta[:LEVELS],
        total[MOST + 1 : -3].sum(),
        total[-3],
        by_log_surplus.sum(axis=1) @ design,
        total[-2:] + demand_score,
    ]
    return spent, total[0] + demand_loglike, score


def compare(library: str, data: pd.DataFrame, results: IndustryResults) -> None:
    """Time one log-likelihood and score, a standard error from the top so that it is not zero."""
    model, params = results.model, results.params + results.bse
    ours = median_seconds(lambda: (model.loglike(params), model.score(params)), 15)
    theirs, loglike, score = run_peer(library, data, model, params)
    print(f"One log-likelihood and gradient: dynest {ours:.4f} s, actyR {theirs:.1f} s")
    print(f"  ratio {theirs / ours:.0f}")
    print(f"  log-likelihoods {model.loglike(params):.6f} and {loglike:.6f}")
    print(
        f"  scores differ by at most {np.abs(score / model.score(params) - 1).max():.1e}, relative"
    )


def enlarge(results: IndustryResults, data: pd.DataFrame, times: int) -> pd.DataFrame:
    """Simulate a panel with `times` the markets, each with an income of its own."""
    first = pd.concat([data.groupby("market").head(1)] * times, ignore_index=True)
    noise = np.random.default_rng(times).normal(0, 0.01, len(first))
    first = first.assign(market=first.index, income=first["income"] + noise)
    return results.simulate(periods=data["period"].nunique(), initial=first, seed=times)


def measure(data: pd.DataFrame, repeats: int, **options: object) -> dict[str, float]:
    """Time the parts of one study."""

    def build() -> de.IndustryDynamics:
        return de.IndustryDynamics(data, FORMULA, **OPTIONS, **options)

    tracemalloc.start()
    results = build().fit()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert results.converged
    model, params = results.model, results.params
    return {
        "markets": data["market"].nunique(),
        "build": median_seconds(build),
        "loglike and score": median_seconds(lambda: (model.loglike(params), model.score(params))),
        "whole fit": median_seconds(lambda: build().fit().bse, repeats),
        "steps": results.n_iter,
        "peak MB": peak / 1e6,
    }


def main(peer: str | None = None) -> None:
    """Print the comparison, and the cost by number of markets."""
    data = de.datasets.fetch("movie_theaters")
    results = de.IndustryDynamics(data, FORMULA, **OPTIONS).fit()
    if peer:
        compare(peer, data, results)
    rows = {"theaters": measure(data, 3)}
    for times in (1, 10):
        panel = enlarge(results, data, times)
        rows[f"simulated x{times}"] = measure(panel, 1, grid=results.model.grid)
    print(pd.DataFrame.from_dict(rows, orient="index").round(3).to_string())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="R_LIBRARY")
    with threadpool_limits(1):
        main(**vars(parser.parse_args()))
