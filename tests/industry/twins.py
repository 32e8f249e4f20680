"""Plain NumPy versions of the industry kernels: dense, slow and close to the paper's equations."""

import numpy as np
from scipy import integrate, optimize, special, stats


def demand_matrix(points, drift, sd):
    """Equations (36) to (38)."""
    logs = np.log(points)
    edges = np.r_[-np.inf, (logs[1:] + logs[:-1]) / 2, np.inf]
    return np.diff(special.ndtr((edges - logs[:, None] - drift) / sd), axis=1)


def shock_cdf(w, sd):
    return special.ndtr((w + sd**2 / 2) / sd)


def values(points, matrix, surplus, entry_cost, sd, discount):
    """Value iteration on equation (3), for all counts at once; a column for each count."""
    flow = np.outer(points, surplus / np.arange(1, len(surplus) + 1))
    v = flow
    for _ in range(100_000):
        enters = np.c_[shock_cdf(np.log(v / (1 + entry_cost)), sd), np.zeros(len(v))]
        ends_at = v * -np.diff(enters, axis=1)
        after_entry = ends_at[:, ::-1].cumsum(axis=1)[:, ::-1] - ends_at
        alone = v * (shock_cdf(np.log(v), sd) - enters[:, 1:])
        cost = special.ndtr((np.log(v) - sd**2 / 2) / sd)
        v, previous = discount * matrix @ (flow + alone + after_entry - cost), v
        if np.abs(v / previous - 1).max() < 1e-14:
            return v
    raise AssertionError("value iteration did not converge")


def binomial(n, p):
    k = np.arange(n + 1)
    return special.comb(n, k) * p**k * (1 - p) ** (n - k)


def staying_probability(v, n, w):
    """Equation (10)."""
    if n == 0 or np.exp(w) <= v[n - 1]:
        return 1.0
    if np.exp(w) >= v[0]:
        return 0.0
    return optimize.brentq(lambda p: binomial(n - 1, p) @ v[:n] - np.exp(w), 0, 1, xtol=1e-15)


def next_counts(v, n, entry_cost, sd):
    """Equations (23) to (27), integrating over the shock with no change of variable."""
    enters = np.r_[1, shock_cdf(np.log(v / (1 + entry_cost)), sd), 0]
    chance = np.where(np.arange(len(v) + 1) > n, -np.diff(enters), 0)
    chance[n] = (shock_cdf(np.log(v[n - 1]), sd) if n else 1) - enters[n + 1]
    if n:
        chance[0] += 1 - shock_cdf(np.log(v[0]), sd)
    if n > 1:
        density = stats.norm(-(sd**2) / 2, sd).pdf
        chance[: n + 1] += integrate.quad_vec(
            lambda w: binomial(n, staying_probability(v, n, w)) * density(w),
            np.log(v[n - 1]),
            np.log(v[0]),
            epsabs=1e-11,
        )[0]
    return chance
