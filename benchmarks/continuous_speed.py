"""Time whole continuous-time fits: against Blevins's ctcomp, and up to ten players.

    python benchmarks/continuous_speed.py [--peer FOLDER] [--players 3 5 7 10]

FOLDER holds ctcomp with its Cython module built. The game is that of its Monte Carlo study, with
five levels of demand and one market seen 4,000 times. Each program fits samples that it simulated
itself, since their intensity matrices differ in the exit rate. The peer is started at the truth,
which favours it. Each fit runs in a new process on one thread, and times are CPU times.
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import dynest as de

SNAPSHOTS, LEVELS = 4000, 5
ENTRY, RIVALRY, DEMAND, MOVE_RATE, DEMAND_RATE = -2.0, -0.5, 2.0, 1.0, 0.3
FORMULA = "active ~ 0 + I(1 + rivals) + demand"
PEER_PLAYERS = (5, 7)


def equilibrium(players: int, formula: str = FORMULA) -> Any:
    """Solve the game; with ``C(firm)`` in the formula, the firms differ."""
    steps = pd.DataFrame(DEMAND_RATE * (np.eye(LEVELS, k=1) + np.eye(LEVELS, k=-1)))
    game = de.ContinuousEntryGame.from_primitives(
        formula, players=players, intensities={"demand": steps}, move_rate=MOVE_RATE
    )
    effects = np.linspace(-2.0, -1.0, players) if "firm" in formula else []
    return game.solve([*effects, RIVALRY, DEMAND, ENTRY])


def ours(players: int, seed: int, method: str = "nfxp", formula: str = FORMULA) -> dict[str, Any]:
    """Time all from the table to the errors, the rates of demand and of moves included."""
    data = equilibrium(players, formula).simulate(1, SNAPSHOTS - 1, seed=seed)
    began = time.process_time()
    results = de.ContinuousEntryGame(data, formula, move_rate="estimate").fit(method)
    finite = np.isfinite(results.bse).all()
    return {
        "seconds": time.process_time() - began,
        "converged": results.converged and finite,
        "iterations": results.n_iter,
        "peak MB": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    }


def theirs(players: int, seed: int, folder: str) -> dict[str, Any]:
    """Time the peer's estimator from the true parameters, and compare the two equilibria."""
    sys.path.insert(0, folder)
    import model as peer

    if not peer.CYTHON_AVAILABLE:
        raise SystemExit(f"Build the Cython module in {folder} first.")
    truth = {"theta_ec": ENTRY, "theta_rn": RIVALRY, "theta_d": DEMAND}
    truth |= {"lambda": MOVE_RATE, "gamma": DEMAND_RATE}
    game = peer.Model(players, LEVELS, truth, config={"use_cython": True})
    ccp = game.choice_probabilities(game.value_function()[0]).T
    sample = game.discrete_time_dgp(SNAPSHOTS, seed=seed)
    began = time.process_time()
    found = game.estimate_parameters(sample, start=list(truth.values()))
    return {
        "seconds": time.process_time() - began,
        "converged": found.success,
        "iterations": found.nit,
        "ccp gap": np.abs(ccp - equilibrium(players).ccp.to_numpy()).max(),
    }


def on_one_thread(work: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    equilibrium(2)  # imports are not timed, and every library is loaded before it is limited
    with threadpool_limits(1):
        return work(*arguments)


def alone(work: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(on_one_thread, work, *arguments).result()


def against_peer(folder: str, samples: int) -> None:
    for players in PEER_PLAYERS:
        runs = {}
        for seed in range(samples):
            runs["dynest", seed] = alone(ours, players, seed)
            runs["ctcomp", seed] = alone(theirs, players, seed, folder)
        table = pd.DataFrame(runs.values(), pd.MultiIndex.from_tuples(runs)).sort_index()
        seconds = table["seconds"].groupby(level=0).mean()
        print(f"\n{players} players\n{table.to_string(na_rep='')}")
        print(f"Ratio of mean times: {seconds['ctcomp'] / seconds['dynest']:.0f}", flush=True)


def scale(sizes: list[int]) -> None:
    formula = f"{FORMULA} + C(firm)"
    runs = {
        (players, LEVELS * 2**players, method): alone(ours, players, 0, method, formula)
        for players in sizes
        for method in ("npl", "nfxp")
    }
    index = pd.MultiIndex.from_tuples(runs, names=["players", "states", "method"])
    print(f"\n{formula}\n{pd.DataFrame(runs.values(), index).round(2).to_string()}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", metavar="FOLDER")
    parser.add_argument("--samples", type=int, default=1)
    parser.add_argument("--players", type=int, nargs="*", default=[3, 5, 7, 10])
    arguments = parser.parse_args()
    if arguments.peer:
        against_peer(arguments.peer, arguments.samples)
    if arguments.players:
        scale(arguments.players)
