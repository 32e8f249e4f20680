"""Plain NumPy versions of the kernels, written from the mathematics and with no shortcuts."""

from itertools import product

import numpy as np
from scipy import optimize, special, stats

ENTRY = [9.7, 0.9, 0.1, 10.0, 2.0, 0.5, 0.2, 0.8333, 0.95]
LADDER = [1.0, 0.5, 1.0, 3.0, 0.7]


def splitmix(seed, size):
    z = np.uint64(seed) + np.arange(1, size + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return z ^ (z >> np.uint64(31))


def uniforms(seed, size):
    return ((splitmix(seed, size) >> np.uint64(12)) + 0.5) / 2**52


def normals(seed, size):
    """Box and Muller's transform: all the sines, then all the cosines."""
    bits = splitmix(seed, size // 2)
    radius = np.sqrt(-2 * np.log(((bits >> np.uint64(33)) + 0.5) / 2**31))
    low = bits.astype(np.uint32)
    angle = (low | np.uint32(1)).view(np.int32) * (np.pi / 2**32)
    return np.concatenate([radius * np.sin(angle), radius * np.cos(angle) * (1 - 2.0 * (low % 2))])


def resample(scheme, weights, seed):
    size = len(weights)
    if scheme == "multinomial":
        sums = np.cumsum(-np.log(uniforms(seed, size + 1)))
        points = sums[:-1] / sums[-1]
    else:
        points = (np.arange(size) + uniforms(seed, size if scheme == "stratified" else 1)) / size
    return np.searchsorted(np.cumsum(weights) / np.sum(weights), points)


def profiles(firms, approval):
    """Return every profile of entries, and the chance of each given each intended one."""
    every = np.array(list(product([0, 1], repeat=firms)))
    chances = np.where(every[:, None] == every, approval, 1 - approval).prod(axis=2)
    return every, chances


def search(costs, revenue, penalty, approval):
    """Return the cheapest Nash profile at each state (states, firms), and how many there are."""
    firms = costs.shape[1]
    every, chances = profiles(firms, approval)
    split = every / np.maximum(every.sum(axis=1, keepdims=True), 1)
    payoffs = revenue[:, None, None] * (chances @ split)
    payoffs = payoffs - (chances @ every) * (costs[:, None] + penalty)
    switched = np.arange(len(every))[:, None] ^ (1 << np.arange(firms)[::-1])
    nash = (payoffs >= payoffs[:, switched, np.arange(firms)]).all(axis=2)
    return every[np.where(nash, costs @ every.T, np.inf).argmin(axis=1)], nash.sum(axis=1)


def entry_penalty(params, levels):
    """Iterate the value function by least squares, at rows of levels of (u_1, k_1, u_2, ...)."""
    mean, persistence, sd, revenue_mean, revenue_sd, decay, spillover, discount, approval = params
    firms = levels.shape[1] // 2
    steps = np.sqrt(3) * (np.array([[*row, r] for row in levels for r in range(3)]) - 1.0)
    latent = mean + steps[:, :-1:2] * sd / np.sqrt(1 - persistence**2)
    known = spillover / (2 - 2 * decay) + steps[:, 1::2] * abs(spillover) / 2 / np.sqrt(
        1 - decay**2
    )
    logs = revenue_mean + steps[:, -1] * revenue_sd
    costs, revenue = np.exp(latent + known), np.exp(logs)
    regression = np.linalg.pinv(np.column_stack([known, latent, logs, np.ones(len(logs))]))[:firms]
    every, chances = profiles(firms, approval)
    split = every / np.maximum(every.sum(axis=1, keepdims=True), 1)
    # The share of an entrant beside n intending rivals, from the profile of the last n + 1.
    shares = np.array([(chances @ split)[2 ** (n + 1) - 1, -1] / approval for n in range(firms)])
    ranks = costs.argsort(axis=1, kind="stable").argsort(axis=1)
    own = cross = 0.0
    for sweep in range(1, 201):  # noqa: B007
        intended = costs - discount * spillover * own <= revenue[:, None] * shares[ranks]
        law = chances[intended @ (1 << np.arange(firms)[::-1])]
        enters = law @ every
        future = own * enters + cross * (enters.sum(axis=1, keepdims=True) - enters)
        payoffs = revenue[:, None] * (law @ split) - enters * costs + discount * spillover * future
        slopes = regression @ payoffs
        before = own, cross
        own = np.trace(slopes) / firms + discount * decay * own
        cross = slopes[~np.eye(firms, dtype=bool)].mean() + discount * decay * cross
        if abs(own - before[0]) + abs(cross - before[1]) <= 1e-9 * (abs(own) + abs(cross)):
            break
    return -discount * spillover * own, sweep


def entry_loglike(params, penalty, entered, revenue, presample, seed, size, means=0.0):
    """Filter one market on the kernel's random numbers, choosing profiles by search."""
    mean, persistence, sd, revenue_mean, revenue_sd, decay, spillover, _, approval = params
    firms = entered.shape[1]
    means = mean + np.broadcast_to(means, entered.shape)
    total = stats.norm.logpdf(np.log(revenue), revenue_mean, revenue_sd).sum()
    known, state, weights = np.zeros(firms), None, np.full(size, 1 / size)
    for t in range(len(revenue)):
        if t >= presample:
            if 1 / (weights @ weights) < size / 2:
                state, seed = state[resample("systematic", weights, seed)], _skip(seed, 1)
                weights = np.full(size, 1 / size)
            shocks = normals(seed, firms * size).reshape(firms, size).T
            seed = _skip(seed, firms * size // 2)
            if state is None:
                state = shocks * sd / np.sqrt(1 - persistence**2)
            else:
                state = persistence * state + sd * shocks
            costs = np.exp(means[t] + state + known)
            intended = search(costs, np.full(size, revenue[t]), penalty, approval)[0]
            weights = weights * np.where(intended == entered[t], approval, 1 - approval).prod(
                axis=1
            )
            total += np.log(weights.sum())
            weights /= weights.sum()
        known = decay * known + spillover * entered[t]
    return total


def _skip(seed, draws):
    return (seed + draws * 0x9E3779B97F4A7C15) % 2**64


def bertrand_shares(utility, taste, income=1.0, cost=0.5):
    """Iterate the first-order conditions, for utilities before price of shape (..., firms)."""
    shares = np.zeros(np.shape(utility))
    for _ in range(5000):
        price = cost + (income - cost) / (1 + taste * (1 - shares))
        attraction = np.exp(utility) * (income - price) ** taste
        change = attraction / (1 + attraction.sum(axis=-1, keepdims=True)) - shares
        shares += change / (2 + taste)
        if np.abs(change).max() < 1e-14:
            return shares
    raise AssertionError("the twin's prices did not converge")


def ladder_moves(investment, efficiency, depreciation, entry):
    """Return the transition matrices of a firm, and of its label, which a new firm takes over."""
    success = efficiency * investment / (1 + efficiency * investment)
    up, down = np.append((1 - depreciation) * success[:-1], 0), depreciation * (1 - success)
    firm = np.diag(1 - up - down) + np.diag(up[:-1], 1) + np.diag(down[1:], -1)
    label = firm.copy()
    label[0, entry] += down[0]
    return firm, label


def ladder_response(params, rivals, top=100, entry=10, consumers=50, shift=0.0):
    """Return (mean attraction, investment, value, long-run law) against rivals' attraction."""
    quality_taste, taste, scale, efficiency, depreciation = params
    appeal = (np.arange(top + 1) / scale + 1) ** quality_taste * np.exp(shift)

    def gap(price, level):
        attraction = level * (1 - price) ** taste
        return price - 0.5 - 0.5 / (1 + taste * (1 + rivals) / (1 + rivals + attraction))

    price = np.array([optimize.brentq(gap, 0.5, 1, (level,), 1e-15) for level in appeal])
    attraction = appeal * (1 - price) ** taste
    profit = consumers * attraction / (1 + rivals + attraction) * (price - 0.5)
    investment = np.zeros(top + 1)
    for _ in range(200):
        firm, label = ladder_moves(investment, efficiency, depreciation, entry)
        value = np.linalg.solve(np.eye(top + 1) - 0.95 * firm, profit - 0.5 * investment)
        rises = np.diff(value, prepend=0, append=value[-1])
        gain = (1 - depreciation) * rises[1:] + depreciation * rises[:-1]
        best = (np.sqrt(np.maximum(0.95 * efficiency * gain / 0.5, 1)) - 1) / efficiency
        if np.abs(best - investment).max() < 1e-11:
            break
        investment = best
    law = np.linalg.solve((np.eye(top + 1) - label + 1).T, np.ones(top + 1))
    return law @ attraction, investment, value, law


def ladder_exact(params, investment, laws, counts, consumers, entry, shifts=0.0):
    """Run the forward and backward algorithms on the joint chain of all the firms' qualities.

    `investment` and `laws` have a column for each firm. Returns the log-likelihood, and the
    filtered and smoothed mean qualities and the predicted customers, each (periods, firms).
    """
    states = np.array(list(product(range(len(laws)), repeat=counts.shape[1])))
    moves, first = np.ones((1, 1)), np.ones(1)
    for policy, law in zip(investment.T, laws.T, strict=True):
        moves = np.kron(moves, ladder_moves(policy, *params[3:5], entry)[1])
        first = np.kron(first, law)
    utility = params[0] * np.log(states / params[2] + 1)
    shares = bertrand_shares(utility + np.broadcast_to(shifts, counts.shape)[:, None], params[1])
    choices = np.column_stack([counts, consumers - counts.sum(axis=1)])
    chances = np.concatenate([shares, 1 - shares.sum(axis=2, keepdims=True)], axis=2)
    orderings = special.gammaln(consumers + 1) - special.gammaln(choices + 1).sum(axis=1)
    densities = np.exp(orderings[:, None] + (choices[:, None] * np.log(chances)).sum(axis=2))
    loglike, predicted, filtered, smoothed = forward_backward(
        first, [moves] * len(counts), densities
    )
    customers = consumers * np.einsum("ts,tsi->ti", predicted, shares)
    return loglike, filtered @ states, smoothed @ states, customers


def forward_backward(first, moves, densities):
    """Return the log-likelihood and the predicted, filtered and smoothed laws of a hidden chain.

    ``moves[t]`` leads from period t to the next.
    """
    predicted, filtered, loglike = [first], [], 0.0
    for move, density in zip(moves, densities, strict=True):
        loglike += np.log(predicted[-1] @ density)
        filtered.append(predicted[-1] * density / (predicted[-1] @ density))
        predicted.append(filtered[-1] @ move)
    smoothed = [filtered[-1]]
    for t in range(len(densities) - 2, -1, -1):
        ratio = smoothed[0] / np.maximum(predicted[t + 1], 1e-300)
        smoothed.insert(0, filtered[t] * (moves[t] @ ratio))
    return loglike, *map(np.array, (predicted[:-1], filtered, smoothed))
