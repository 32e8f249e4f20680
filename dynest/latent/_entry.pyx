"""The entry game's solver, and its process for the filter.

Firm i's log cost is ``u_i + k_i``: a latent autoregression, and a known part that follows its
past entries. With an affine value function, entry costs a firm a fixed ``penalty`` in future
profit, and the j-th cheapest firm intends to enter if ``cost + penalty <= revenue * shares[j]``.
"""

import numpy as np

from libc.math cimport INFINITY, M_PI, exp, fabs, isfinite, log, pow, sqrt
from libc.stdint cimport int64_t, uint64_t

from dynest.latent._filter cimport Process
from dynest.latent._vector cimport cloned_int, fill_normal

cdef enum:
    MAX_FIRMS = 6
    BLOCK = 256
    MAX_SWEEPS = 200


cdef void _shares(Py_ssize_t firms, double approval, double* out) noexcept nogil:
    """Set ``out[n]`` to E[1 / (1 + rivals that enter)] when n rivals intend to."""
    cdef double[MAX_FIRMS] law
    cdef double chance
    cdef Py_ssize_t n, rival, count
    for n in range(firms):
        law[0] = 1
        for rival in range(firms - 1):
            chance = approval if rival < n else 1 - approval
            law[rival + 1] = 0
            for count in range(rival + 1, 0, -1):
                law[count] = law[count] * (1 - chance) + law[count - 1] * chance
            law[0] *= 1 - chance
        out[n] = 0
        for count in range(firms):
            out[n] += law[count] / (count + 1)


def revenue_shares(Py_ssize_t firms, double approval):
    """Return an entrant's expected share of revenue, by the number of rivals that intend entry."""
    cdef double[::1] out = np.empty(min(firms, <Py_ssize_t>MAX_FIRMS))
    _shares(out.shape[0], approval, &out[0])
    return np.asarray(out)


cdef struct Point:  # one setting of all the costs, cheapest firm first
    double[MAX_FIRMS] cost
    double[MAX_FIRMS] sign  # of the firm's known cost: -1, 0 or 1


cdef struct State:  # a point with a revenue; its entrants hold while low < penalty <= high
    double low, high
    Py_ssize_t entrants


cdef inline void _accumulate(
    const Point* point, Py_ssize_t firms, Py_ssize_t entrants, double revenue,
    const double* shares, double approval, double weight, double* sums
) noexcept nogil:
    """Add one state to the regression of payoffs on known costs.

    The design is orthogonal, so a slope is a sum of sign times payoff. A payoff is linear in
    (1, own slope, cross slope): ``sums[:3]`` takes these terms for a firm's own sign, and
    ``sums[3:]`` for its rivals' signs.
    """
    cdef Py_ssize_t j
    cdef double expected = entrants * approval + (firms - entrants) * (1 - approval)
    cdef double signs = 0, chance, profit, own, rivals
    for j in range(firms):
        signs += point.sign[j]
    for j in range(firms):
        if j < entrants:
            chance, profit = approval, revenue * shares[entrants - 1]
        else:
            chance, profit = 1 - approval, revenue * shares[entrants]
        profit = chance * (profit - point.cost[j])
        own = weight * point.sign[j]
        rivals = weight * signs - own
        sums[0] += own * profit
        sums[1] += own * chance
        sums[2] += own * (expected - chance)
        sums[3] += rivals * profit
        sums[4] += rivals * chance
        sums[5] += rivals * (expected - chance)


cdef inline void _choose(
    State* state, const Point* point, Py_ssize_t firms, double revenue, double penalty,
    const double* shares, double approval, bint replace, double* sums
) noexcept nogil:
    """Find a state's entrants, and put them in the regression in place of any earlier ones."""
    cdef Py_ssize_t n = 0
    if replace:
        _accumulate(point, firms, state.entrants, revenue, shares, approval, -1, sums)
    while n < firms and penalty <= revenue * shares[n] - point.cost[n]:
        n += 1
    state.entrants = n
    state.low = revenue * shares[n] - point.cost[n] if n < firms else -INFINITY
    state.high = revenue * shares[n - 1] - point.cost[n - 1] if n else INFINITY
    _accumulate(point, firms, n, revenue, shares, approval, 1, sums)


cdef inline void _sort_point(
    const signed char* levels, const double* costs, Py_ssize_t firms, Point* point
) noexcept nogil:
    cdef Py_ssize_t i, j
    cdef double cost
    for i in range(firms):
        cost = costs[9 * i + 3 * levels[2 * i] + levels[2 * i + 1]]
        j = i
        while j > 0 and point.cost[j - 1] > cost:  # a tie stays in the order of the firms
            point.cost[j], point.sign[j] = point.cost[j - 1], point.sign[j - 1]
            j -= 1
        point.cost[j], point.sign[j] = cost, levels[2 * i + 1] - 1


def solve(
    const signed char[:, ::1] design, const double[::1] cost_means, const double[::1] cost_sds,
    double revenue_mean, double revenue_sd, double persistence, double spillover,
    double discount, double approval
):
    """Iterate the affine value function; return (penalty, own, cross, sweeps, last change).

    ``design`` has a row of levels 0, 1, 2 for (u_1, k_1, u_2, k_2, ...); each row is crossed with
    three levels of revenue. ``own`` and ``cross`` are the slopes of a firm's value in its own
    known cost and in a rival's. The penalty is not finite if the payoffs overflow.
    """
    cdef Py_ssize_t firms = cost_means.shape[0], size = design.shape[0]
    if not 2 <= firms <= MAX_FIRMS or design.shape[1] != 2 * firms:
        raise ValueError("the design does not fit the number of firms")
    if spillover == 0:
        return 0.0, 0.0, 0.0, 0, 0.0
    cdef double[::1] storage = np.empty(size * sizeof(Point) // sizeof(double))
    cdef Point* points = <Point*>&storage[0]
    cdef double[::1] more = np.empty(3 * size * sizeof(State) // sizeof(double) + 1)
    cdef State* states = <State*>&more[0]
    cdef double[9 * MAX_FIRMS] costs
    cdef double[MAX_FIRMS] shares
    cdef double[3] revenues
    cdef double[6] sums = [0, 0, 0, 0, 0, 0]
    cdef double root3 = sqrt(3.0), reach = discount * spillover
    cdef double step = root3 * fabs(spillover) / (2 * sqrt(1 - persistence * persistence))
    cdef double norm = 2 * size * step * firms  # sum of sign times known cost, over firms
    cdef double own = 0, cross = 0, penalty = 0, change = 0, new_own, new_cross
    cdef Py_ssize_t i, a, b, s, sweep = 0
    cdef State* state
    with nogil:
        _shares(firms, approval, shares)
        for a in range(3):
            revenues[a] = exp(revenue_mean + (a - 1) * root3 * revenue_sd)
            for i in range(firms):
                for b in range(3):
                    costs[9 * i + 3 * a + b] = exp(
                        cost_means[i] + (a - 1) * root3 * cost_sds[i]
                        + spillover / (2 * (1 - persistence)) + (b - 1) * step
                    )
        for s in range(size):
            _sort_point(&design[s, 0], costs, firms, points + s)
        while sweep < MAX_SWEEPS:
            for a in range(3):
                for s in range(size):
                    state = &states[a * size + s]
                    if not (sweep and state.low < penalty <= state.high):
                        _choose(
                            state, points + s, firms, revenues[a], penalty, shares, approval,
                            sweep > 0, sums,
                        )
            new_own = (sums[0] + reach * (own * sums[1] + cross * sums[2])) / norm
            new_cross = (sums[3] + reach * (own * sums[4] + cross * sums[5])) / (norm * (firms - 1))
            new_own += discount * persistence * own
            new_cross += discount * persistence * cross
            change = fabs(new_own - own) + fabs(new_cross - cross)
            own, cross = new_own, new_cross
            if change > 0:
                change /= fabs(own) + fabs(cross)
            penalty = -reach * own
            sweep += 1
            if change <= 1e-9 or not isfinite(penalty):
                break
    return penalty, own, cross, sweep, change


cdef cloned_int _revert(
    double persistence, double shock, const double* before, double* x, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(n):
        x[p] = persistence * before[p] + shock * x[p]
    return 0


cdef cloned_int _add_move(
    double persistence, double variance, const double* before, const double* x, double* logw,
    Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t p
    cdef double constant = -0.5 * log(2 * M_PI * variance), precision = 0.5 / variance, gap
    for p in range(n):
        gap = x[p] - persistence * before[p]
        logw[p] += constant - precision * gap * gap
    return 0


cdef cloned_int _score(
    const double* x, Py_ssize_t stride, Py_ssize_t firms, const double* known,
    const double* limits, const double* if_in, const double* if_out, double* logw, Py_ssize_t n
) noexcept nogil:
    """Add ``if_in[i]`` where firm i intends entry and ``if_out[i]`` elsewhere; n <= BLOCK.

    The limits fall with rank, so a firm intends entry if it is within more limits than it has
    cheaper rivals.
    """
    cdef int64_t[BLOCK] room
    cdef Py_ssize_t i, j, p
    cdef const double* own
    cdef const double* rival
    cdef double limit, gap, yes, no
    for i in range(firms):
        own, limit = x + i * stride, limits[i] - known[i]
        for p in range(n):
            room[p] = <int64_t>(own[p] <= limit)
        for j in range(firms):
            if j != i:
                rival, limit, gap = x + j * stride, limits[j] - known[i], known[j] - known[i]
                for p in range(n):
                    room[p] += <int64_t>(own[p] <= limit) - <int64_t>(rival[p] + gap < own[p])
        yes, no = if_in[i], if_out[i]
        for p in range(n):
            logw[p] += yes if room[p] > 0 else no
    return 0


cdef class EntryProcess(Process):
    """Latent log costs, less their means and in units of their long-run deviation ``scale``.

    Parameters
    ----------
    entered : (rows, firms)
    revenue : (rows,)
    exog : (rows, firms, columns)
        With ``coefficients``, the mean of the latent log cost.
    elapsed : (rows,)
        Periods since the row before: 0 in a market's first row, above 1 after a gap.
    games : (rows,)
        The row's place in ``penalties``.
    rate
        Stands in for the entries of the periods in a gap.
    """

    cdef const double[:, ::1] entered
    cdef const double[:, :, ::1] exog
    cdef const double[::1] revenue, coefficients, penalties
    cdef const Py_ssize_t[::1] elapsed, games
    cdef double rate, persistence, scale, decay, spillover, hit, miss
    cdef double[MAX_FIRMS] known, shares
    cdef Py_ssize_t row

    def __init__(
        self, const double[:, ::1] entered, const double[::1] revenue,
        const double[:, :, ::1] exog, const Py_ssize_t[::1] elapsed, const Py_ssize_t[::1] games,
        double rate, const double[::1] coefficients, const double[::1] penalties,
        double persistence, double scale, double decay, double spillover, double approval
    ):
        if entered.shape[1] > MAX_FIRMS:
            raise ValueError("too many firms")
        self.dim, self.row = entered.shape[1], -1
        self.entered, self.revenue, self.exog = entered, revenue, exog
        self.elapsed, self.games, self.rate = elapsed, games, rate
        self.coefficients, self.penalties = coefficients, penalties
        self.persistence, self.scale = persistence, scale
        self.decay, self.spillover = decay, spillover
        self.hit, self.miss = log(approval), log(1 - approval)
        _shares(self.dim, approval, self.shares)

    def known_costs(self):
        """Return the known part of log cost, (rows, firms)."""
        cdef double[:, ::1] out = np.empty((self.entered.shape[0], self.dim))
        cdef Py_ssize_t row, i
        for row in range(out.shape[0]):
            self._reach(row)
            for i in range(self.dim):
                out[row, i] = self.known[i]
        return np.asarray(out)

    cdef void _reach(self, Py_ssize_t row) noexcept nogil:
        """Bring the known costs up to ``row``."""
        cdef Py_ssize_t i, elapsed
        cdef double level = self.spillover * self.rate / (1 - self.decay), k
        if row < self.row:
            self.row = -1
        while self.row < row:
            self.row += 1
            elapsed = self.elapsed[self.row]
            for i in range(self.dim):
                k = 0
                if elapsed:
                    k = self.decay * self.known[i] + self.spillover * self.entered[self.row - 1, i]
                if elapsed > 1:
                    k = level + pow(self.decay, <double>(elapsed - 1)) * (k - level)
                self.known[i] = k

    cdef int start(self, Py_ssize_t row, double* x, Py_ssize_t n, uint64_t* stream) except -1 nogil:
        fill_normal(stream, x, self.dim * n)
        return 0

    cdef int move(
        self, Py_ssize_t row, const double* before, double* x, Py_ssize_t n, uint64_t* stream
    ) except -1 nogil:
        fill_normal(stream, x, self.dim * n)
        return _revert(self.persistence, sqrt(1 - self.persistence ** 2), before, x, self.dim * n)

    cdef int weigh_move(
        self, Py_ssize_t row, const double* before, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil:
        cdef Py_ssize_t i
        cdef double variance = 1 - self.persistence ** 2
        for i in range(self.dim):
            _add_move(self.persistence, variance, before + i * n, x + i * n, logw, n)
        return 0

    cdef int weigh(
        self, Py_ssize_t row, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil:
        cdef double[MAX_FIRMS] known, limits, if_in, if_out
        cdef double mean, room
        cdef Py_ssize_t i, column, first = 0
        self._reach(row)
        for i in range(self.dim):
            mean = self.known[i]
            for column in range(self.coefficients.shape[0]):
                mean += self.exog[row, i, column] * self.coefficients[column]
            known[i] = mean / self.scale
            room = self.revenue[row] * self.shares[i] - self.penalties[self.games[row]]
            limits[i] = log(room) / self.scale if room > 0 else -INFINITY
            if_in[i] = self.hit if self.entered[row, i] else self.miss
            if_out[i] = self.miss if self.entered[row, i] else self.hit
        while first < n:
            _score(
                x + first, n, self.dim, known, limits, if_in, if_out, logw + first,
                min(n - first, <Py_ssize_t>BLOCK),
            )
            first += BLOCK
        return 0
