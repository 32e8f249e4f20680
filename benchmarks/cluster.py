"""A long bootstrap on one worker, on a Dask cluster of two, and on one that loses a worker.

    python benchmarks/cluster.py [--seconds 60]

The cluster is started here, on loopback, with one thread to a worker. Times are wall-clock, so
the machine needs two idle cores. joblib runs a one-worker job in the calling process, so the
baseline pays nothing for the cluster. Dask's sampling profiler is off.
The exit status is 1 if the three results differ.
"""

import argparse
import logging
import os
import sys
import threading
import time
from typing import Any

import dask
import joblib
import numpy as np
import pandas as pd
import psutil
from dask.distributed import Client, LocalCluster
from threadpoolctl import threadpool_limits

import dynest as de

FORMULA = "active ~ 0 + C(firm) + size + np.log1p(rivals) + entering"
TRUTH = [-1.9, -1.8, -1.7, -1.6, -1.5, 1.0, -1.0, -1.0]


def fitted() -> Any:
    """Fit the five-firm game of Aguirregabiria and Mira (2007) to a simulated sample."""
    moves = 0.2 * (np.eye(5, k=1) + np.eye(5, k=-1))
    transitions = {"size": moves + np.diag(1 - moves.sum(axis=1))}
    game = de.EntryGame.from_primitives(FORMULA, players=5, transitions=transitions)
    data = game.solve(TRUTH).simulate(markets=3200, periods=3, seed=1)
    return de.EntryGame(data, FORMULA).fit()


def timed(results: Any, reps: int) -> tuple[float, pd.DataFrame]:
    """Run the bootstrap, with a counterfactual in each replicate, under the current backend."""

    def statistic(fit: Any) -> float:
        return fit.counterfactual({"np.log1p(rivals)": 0.0}).forecast()["active"].iloc[-1]

    began = time.perf_counter()
    draws = results.bootstrap(reps, statistic, seed=2, progress=False)
    return time.perf_counter() - began, draws.params.join(draws.statistics)


def cpu_seconds(client: Client) -> np.ndarray:
    """Return the processor time used so far by the workers, and by this process's scheduler."""
    return np.array([sum(client.run(time.process_time).values()), time.process_time()])


def main() -> int:
    """Print the three times, and whether the results agree."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seconds", type=float, default=60, help="length of the one-worker run")
    seconds = parser.parse_args().seconds
    with threadpool_limits(1):
        results = fitted()
        timed(results, 2)
        reps = max(20, round(seconds * 20 / timed(results, 20)[0]))
        before = time.process_time()
        alone, expected = timed(results, reps)
        needed = time.process_time() - before
    print(f"{reps:,} replicates, each with a counterfactual\none worker: {alone:.1f} s")

    local = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        dask.config.set({"distributed.worker.profile.enabled": False}),
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            **local,
        ) as cluster,
        Client(cluster) as client,
        joblib.parallel_config(backend="dask"),
    ):
        timed(results, 20)  # the workers import dynest
        before = cpu_seconds(client)
        together, shared = timed(results, reps)
        workers, scheduler = cpu_seconds(client) - before
        print(f"two workers: {together:.1f} s, {alone / together:.2f} times as fast")
        print(
            f"  CPU seconds: workers {workers:.1f}, scheduler {scheduler:.1f}, alone {needed:.1f}"
        )

        victim = psutil.Process(next(iter(client.run(os.getpid).values())))
        killer = threading.Timer(together / 3, victim.kill)
        killer.start()
        wounded, survived = timed(results, reps)
        killer.cancel()
        killed = not victim.is_running()
        print(f"two workers, one killed after {together / 3:.1f} s: {wounded:.1f} s")

    same = shared.equals(expected) and survived.equals(expected)
    print(f"worker killed during the run: {killed}\nresults identical, bit for bit: {same}")
    return 0 if same and killed else 1


if __name__ == "__main__":
    sys.exit(main())
