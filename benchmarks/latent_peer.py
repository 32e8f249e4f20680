"""The entry game's filter in the package ``particles``, for latent_speed.py to run.

It reads a history and a solved game as JSON, and prints log-likelihoods and their CPU time. It
imports nothing from dynest, since the two packages need different versions of NumPy.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import particles


class Entry(particles.FeynmanKac):
    """The blind filter, with all that does not depend on the particles computed once."""

    def __init__(self, job: dict[str, Any]) -> None:
        self.mean, self.persistence, self.sd, mean, sd, decay, spillover, _, approval = job[
            "params"
        ]
        entered, revenue = np.array(job["entered"], dtype=bool), np.array(job["revenue"])
        known = np.zeros(entered.shape)
        for t in range(1, len(entered)):
            known[t] = decay * known[t - 1] + spillover * entered[t - 1]
        room = revenue[:, None] * job["shares"] - job["penalty"]
        used = slice(job["presample"], None)
        self.entered, self.known = entered[used], known[used]
        self.limits = np.log(np.maximum(room[used], 1e-300))
        self.firms = entered.shape[1]
        hits = np.arange(self.firms + 1)
        self.weights = hits * np.log(approval) + (self.firms - hits) * np.log(1 - approval)
        squares = ((np.log(revenue) - mean) / sd) ** 2
        self.revenue_loglike = -0.5 * (squares + np.log(2 * np.pi * sd**2)).sum()
        self.rng = np.random.default_rng()
        super().__init__(len(self.entered))

    def M0(self, N: int) -> np.ndarray:
        spread = self.sd / np.sqrt(1 - self.persistence**2)
        return spread * self.rng.standard_normal((N, self.firms))

    def M(self, t: int, xp: np.ndarray) -> np.ndarray:
        return self.persistence * xp + self.sd * self.rng.standard_normal(xp.shape)

    def logG(self, t: int, xp: np.ndarray, x: np.ndarray) -> np.ndarray:
        # With a row for each firm, every NumPy loop runs along the particles.
        costs = np.ascontiguousarray(x.T) + (self.mean + self.known[t])[:, None]
        ranks = (costs[:, None] > costs).sum(axis=1)
        intended = costs <= self.limits[t][ranks]
        return self.weights[(intended == self.entered[t][:, None]).sum(axis=0)]


def loglike(job: dict[str, Any]) -> float:
    """Run the filter once."""
    model = Entry(job)
    smc = particles.SMC(
        fk=model, N=job["particles"], resampling="systematic", ESSrmin=0.5, collect="off"
    )
    smc.run()
    return smc.logLt + model.revenue_loglike


if __name__ == "__main__":
    job = json.load(sys.stdin)
    loglike(job)  # Numba compiles the resampler
    began = time.process_time()
    values = [loglike(job) for _ in range(job["runs"])]
    json.dump(
        {"seconds": (time.process_time() - began) / job["runs"], "values": values}, sys.stdout
    )
