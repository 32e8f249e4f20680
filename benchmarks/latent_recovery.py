"""Recover the parameters of both latent-state games from simulated histories.

    python benchmarks/latent_recovery.py entry     # ten histories of 160 + 360 periods
    python benchmarks/latent_recovery.py ladder    # two samples of five markets and 40 periods

The true values are those of Gallant, Hong and Khwaja (2017). The entry game has its default
priors. The ladder has informative ones, without which only one parameter is learnt.
With ``--checkpoints FOLDER``, a run that was stopped goes on from where it was.
"""

import argparse
import shutil
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import stats

import dynest as de

ENTRY = [9.7, 0.9, 0.1, 10.0, 2.0, 0.5, 0.2, 0.8333, 0.95]
LADDER = [1.0, 0.5, 1.0, 3.0, 0.7]


def entry_problems(count: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield a model on each simulated history, and the options of its fit."""
    game = de.LatentEntryGame.from_primitives("entered ~ 1", players=3).solve(ENTRY)
    for seed in range(count):
        data = game.simulate(1, 160 + 360, seed=seed)
        yield de.LatentEntryGame(data, "entered ~ 1", presample=160), {"draws": 3000, "burn": 1500}


def ladder_problems(count: int) -> Iterator[tuple[Any, dict[str, Any]]]:
    """Yield a model on each simulated sample, and the options of its fit."""
    model = de.ObliviousGame.from_primitives("customers ~ 1", players=20, consumers=50)
    truth = zip(model.param_names, LADDER, strict=True)
    priors = {name: stats.lognorm(0.25, scale=value) for name, value in truth}
    priors["depreciation"] = stats.beta(14, 6)
    for seed in range(count):
        data = model.solve(LADDER).simulate(5, 40, seed=seed)
        options = {"priors": priors, "draws": 750, "burn": 500}
        yield de.ObliviousGame(data, "customers ~ 1", consumers=50), options


def fit(model: Any, options: dict[str, Any], folder: Path | None, name: str) -> Any:
    """Fit, and double the chains' length, up to twice, while they disagree."""
    draws, before = options["draws"], None
    for suffix in ("", "-doubled", "-doubled-twice"):
        path = folder / (name + suffix) if folder else None
        if path:
            path.parent.mkdir(parents=True, exist_ok=True)
            if before and not path.exists():
                shutil.copy(before, path)
        results = model.fit(**options | {"draws": draws, "checkpoint": path})
        if results.converged:
            break
        draws, before = 2 * draws, path
    return results


def main() -> None:
    """Fit each sample, and print the tables that the manual quotes."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("game", choices=["entry", "ladder"])
    parser.add_argument("--samples", type=int)
    parser.add_argument("--checkpoints", type=Path, metavar="FOLDER")
    parser.add_argument("--jobs", type=int, default=1, help="processes; the draws are the same")
    arguments = parser.parse_args()
    problems, truth, count = {
        "entry": (entry_problems, ENTRY, 10),
        "ladder": (ladder_problems, LADDER, 2),
    }[arguments.game]
    tables = []
    for seed, (model, options) in enumerate(problems(arguments.samples or count)):
        options |= {"seed": 1000 + seed, "n_jobs": arguments.jobs}
        results = fit(model, options, arguments.checkpoints, f"{arguments.game}{seed}")
        table = pd.DataFrame({"truth": truth, "mean": results.params, "sd": results.bse})
        table = table.join([results.conf_int(), results.rhat, results.ess]).dropna(subset="sd")
        table["covered"] = table["truth"].between(table["lower"], table["upper"])
        print(
            f"\nSample {seed}: {len(results.draws):,} draws, acceptance "
            f"{results.acceptance_rate:.2f}, log-likelihood sd {results.loglike_sd:.2f}, "
            f"{results.n_no_equilibrium} proposals with no equilibrium"
        )
        print(table.round(3).to_string(), flush=True)
        tables.append(table)
    every = pd.concat(tables)
    rules = {"truth": "first", "mean": "mean", "sd": "median", "rhat": "max", "ess": "min"}
    summary = every.groupby(level=0, sort=False).agg({**rules, "covered": "sum"})
    print("\nMean of means, median sd, largest R-hat, least ESS, and 95% intervals that cover")
    print(summary.round(3).to_string())
    print(f"{every['covered'].sum()} of {len(every)} intervals cover the truth")


if __name__ == "__main__":
    main()
