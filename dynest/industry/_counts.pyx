"""How the number of firms moves, given the values of surviving.

When the cost ``exp(w)`` lies between ``v[n]`` and ``v[1]``, each of ``n`` incumbents stays with
the probability ``p`` at which ``V(p) = exp(w)``, where ``V`` is the Bernstein polynomial with
coefficients ``v[1..n]``. The chance that ``m`` stay in that way is

    integral over (0, 1) of  binomial(m; n, p) * g(log V(p)) * -V'(p) / V(p)  dp.

Without the binomial factor the integral over any interval is known in closed form. The 32-node
Gauss-Legendre rule is checked against that, and the interval is halved where the rule falls short,
as it does when the cost shock is narrow. An integral that cannot be resolved is NaN.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, NAN, exp, fabs, fmax, fmin, log, log1p

from dynest.industry._normal cimport normal_between, normal_cdf, normal_pdf

import numpy as np
from scipy.special import comb

cdef enum:
    NODES = 32
    MAX_SPLITS = 1000
    SIGNAL_EVERY = 256

cdef double[NODES] NODE
cdef double[NODES] WEIGHT
_nodes, _weights = np.polynomial.legendre.leggauss(NODES)
NODE = (_nodes + 1) / 2
WEIGHT = _weights / 2


cdef int poll(Py_ssize_t i) except -1 nogil:
    if i % SIGNAL_EVERY == 0:
        with gil:
            PyErr_CheckSignals()
    return 0


@cython.final
cdef class Market:
    """One market in one demand state; ``v[j]`` is the value among ``j + 1`` firms."""

    cdef Py_ssize_t max_firms, splits
    cdef double entry_cost, markup, sd, d_entry_cost, d_sd
    cdef bint slopes
    cdef double[::1] log_v, v, d_log_v, chance
    cdef double[:, ::1] choose, stay, leave

    def __init__(self, max_firms, entry_cost, cost_sd, slopes):
        self.max_firms, self.slopes = max_firms, slopes
        self.entry_cost, self.markup, self.sd = entry_cost, log1p(entry_cost), cost_sd
        self.log_v, self.v, self.d_log_v, self.chance = np.zeros((4, max_firms + 1))
        counts = np.arange(max_firms + 1)
        self.choose = comb(counts[:, None], counts)
        self.stay, self.leave = np.ones((2, max_firms + 1, NODES))

    cdef void load(self, const double* log_v, Py_ssize_t count) noexcept nogil:
        cdef Py_ssize_t j
        for j in range(count):
            self.log_v[j] = log_v[j]
            self.v[j] = exp(log_v[j])

    cdef inline double cutoff(self, Py_ssize_t n, bint entry) noexcept nogil:
        """The standardised shock below which an n-th firm enters, or n firms surely stay."""
        if n == 0:
            return INFINITY
        if n > self.max_firms:
            return -INFINITY
        return (self.log_v[n - 1] - (self.markup if entry else 0)) / self.sd + self.sd / 2

    cdef void add_slopes(self, Py_ssize_t n, bint entry, double sign) noexcept nogil:
        """Add the derivatives of ``sign * normal_cdf(cutoff(n, entry))``."""
        if not self.slopes or n == 0 or n > self.max_firms:
            return
        cdef double z = self.cutoff(n, entry)
        cdef double density = sign * normal_pdf(z) / self.sd
        self.d_log_v[n - 1] += density
        self.d_sd += density * (self.sd - z)
        if entry:
            self.d_entry_cost -= density / (1 + self.entry_cost)

    cdef double pure(self, Py_ssize_t n, Py_ssize_t m) noexcept nogil:
        """The chance of going from ``n`` firms to ``m`` without mixing."""
        if m >= n:
            self.add_slopes(m, m > n, 1)
            self.add_slopes(m + 1, True, -1)
            return fmax(normal_between(self.cutoff(m + 1, True), self.cutoff(m, m > n)), 0)
        if m == 0:
            self.add_slopes(1, False, -1)
            return normal_cdf(-self.cutoff(1, False))
        return 0

    cdef double indifferent(self, Py_ssize_t n, double p, double* slope) noexcept nogil:
        """Evaluate ``V(p)`` and its derivative."""
        cdef Py_ssize_t j
        cdef double value = self.v[0], power = 1, q = 1 - p
        slope[0] = 0
        for j in range(1, n):
            slope[0] = slope[0] * q + (
                (n - 1) * self.choose[n - 2, j - 1] * power * (self.v[j] - self.v[j - 1])
            )
            power *= p
            value = value * q + self.choose[n - 1, j] * power * self.v[j]
        return value

    cdef double shock_at(self, Py_ssize_t n, double p) noexcept nogil:
        """The standardised shock at which each of ``n`` firms stays with probability ``p``."""
        cdef double slope
        return log(self.indifferent(n, p, &slope)) / self.sd + self.sd / 2

    cdef double mixing_root(self, Py_ssize_t n, double cost) noexcept nogil:
        """Solve ``V(p) = cost`` by Newton's method inside a shrinking bracket."""
        cdef double low = 0, high = 1, p = 0.5, gap, slope, following
        cdef Py_ssize_t _
        for _ in range(200):
            gap = self.indifferent(n, p, &slope) - cost
            if gap > 0:
                low = p
            else:
                high = p
            following = p - gap / slope
            if fabs(following - p) < 1e-14:
                return fmin(fmax(following, low), high)
            p = following if low < following < high else (low + high) / 2
            if high - low < 1e-15:
                break
        return p

    cdef void mix(self, Py_ssize_t n, Py_ssize_t first, Py_ssize_t last) noexcept nogil:
        """Add to ``chance[first..last]`` the chances of getting there from ``n`` by mixing."""
        if n > 1 and first <= n:
            self.splits = 0
            self.integrate(
                n, first, min(last, n), 0, 1, self.cutoff(1, False), self.cutoff(n, False)
            )

    cdef void integrate(
        self, Py_ssize_t n, Py_ssize_t first, Py_ssize_t last,
        double low, double high, double z_low, double z_high,
    ) noexcept nogil:
        """Integrate over ``low < p < high``, where the shock falls from z_low to z_high."""
        cdef double[NODES] value, fall, z, density, term
        cdef double width = high - low, mass = 0, total, factor, middle, z_middle
        cdef Py_ssize_t j, k, m
        if z_high > 38 or z_low < -38:  # the normal density has underflowed
            return
        for k in range(NODES):
            self.stay[1, k] = low + width * NODE[k]
            self.leave[1, k] = (1 - high) + width * NODE[NODES - 1 - k]  # exact near p = 1
            value[k] = fall[k] = 0
        for j in range(2, n + 1):
            for k in range(NODES):
                self.stay[j, k] = self.stay[j - 1, k] * self.stay[1, k]
                self.leave[j, k] = self.leave[j - 1, k] * self.leave[1, k]
        for j in range(n):
            factor = self.choose[n - 1, j] * self.v[j]
            for k in range(NODES):
                value[k] += factor * self.stay[j, k] * self.leave[n - 1 - j, k]
        for j in range(n - 1):
            factor = (n - 1) * self.choose[n - 2, j] * (self.v[j] - self.v[j + 1])
            for k in range(NODES):
                fall[k] += factor * self.stay[j, k] * self.leave[n - 2 - j, k]
        for k in range(NODES):
            z[k] = log(value[k]) / self.sd + self.sd / 2
            density[k] = width * WEIGHT[k] * normal_pdf(z[k]) / (self.sd * value[k])
            mass += density[k] * fall[k]

        # The second test keeps the binomial factor, of width 1 / sqrt(n), within the rule's reach.
        if self.misses(mass, z_high, z_low) or n * width * width > 24:
            self.splits += 1
            if self.splits > MAX_SPLITS or width < 1e-15:
                for m in range(first, last + 1):
                    self.chance[m] = NAN
                return
            middle = low + width / 2
            z_middle = self.shock_at(n, middle)
            self.integrate(n, first, last, low, middle, z_low, z_middle)
            self.integrate(n, first, last, middle, high, z_middle, z_high)
            return

        for m in range(first, last + 1):
            total = 0
            for k in range(NODES):
                term[k] = density[k] * (self.choose[n, m] * self.stay[m, k] * self.leave[n - m, k])
                total += term[k] * fall[k]
            self.chance[m] += fmax(total, 0)
        if self.slopes:
            self.add_mixing_slopes(n, term, value, fall, z)

    cdef bint misses(self, double mass, double low, double high) noexcept nogil:
        """Tell whether ``mass`` is further from the interval's probability than rounding allows."""
        cdef double nearest = fmin(fmax(0, low), high)
        cdef double noise = 1e-13 * normal_pdf(nearest) * (
            1 + fabs(nearest) + self.sd + self.max_firms / self.sd
        )
        return fabs(mass - normal_between(low, high)) > 1e-11 * mass + noise + 1e-290

    cdef void add_mixing_slopes(
        self, Py_ssize_t n, const double* term, const double* value, const double* fall,
        const double* z,
    ) noexcept nogil:
        """Add the derivatives of ``sum(term * fall)``, through V, V' and the shock's deviation."""
        cdef double[NODES] through_value
        cdef double total
        cdef Py_ssize_t j, k
        for k in range(NODES):
            through_value[k] = -term[k] * fall[k] * (z[k] / self.sd + 1) / value[k]
            self.d_sd += term[k] * fall[k] * ((z[k] * z[k] - 1) / self.sd - z[k])
        for j in range(n):
            total = 0
            for k in range(NODES):
                total += through_value[k] * self.stay[j, k] * self.leave[n - 1 - j, k]
            self.d_log_v[j] += total * self.choose[n - 1, j] * self.v[j]
        for j in range(n - 1):
            total = 0
            for k in range(NODES):
                total += term[k] * self.stay[j, k] * self.leave[n - 2 - j, k]
            total *= (n - 1) * self.choose[n - 2, j]
            self.d_log_v[j] += total * self.v[j]
            self.d_log_v[j + 1] -= total * self.v[j + 1]


def observed_moves(
    const double[:, :, :, ::1] table,
    const double[:, ::1] weights,
    const Py_ssize_t[:, ::1] moves,
    double entry_cost,
    double cost_sd,
):
    """Find the log probability of each move, followed by its derivatives if ``table`` has them.

    ``table`` comes from ``log_values``. A row of ``moves`` holds a row number of ``weights``, the
    demand state, and the counts before and after. The weights combine the table's markets into
    the market that moved. An impossible move gets minus infinity, and derivatives of zero.
    """
    cdef Py_ssize_t max_firms = table.shape[2], width = table.shape[3]
    cdef Py_ssize_t i, j, k, node, n, m, needed
    cdef Market market = Market(max_firms, entry_cost, cost_sd, width > 1)
    result = np.zeros((moves.shape[0], width))
    cdef double[:, ::1] out = result
    cdef double[::1] blend = np.empty(max_firms * width), log_v = np.empty(max_firms)
    cdef const double* source
    cdef double weight, chance
    with nogil:
        for i in range(moves.shape[0]):
            poll(i)
            n, m = moves[i, 2], moves[i, 3]
            needed = min(max(n, m + 1), max_firms)
            for k in range(needed * width):
                blend[k] = 0
            for node in range(table.shape[0]):
                weight = weights[moves[i, 0], node]
                if weight != 0:
                    source = &table[node, moves[i, 1], 0, 0]
                    for k in range(needed * width):
                        blend[k] += weight * source[k]
            for j in range(needed):
                log_v[j] = blend[j * width]
                market.d_log_v[j] = 0
            market.load(&log_v[0], needed)
            market.d_entry_cost = market.d_sd = 0
            market.chance[m] = market.pure(n, m)
            market.mix(n, m, m)
            chance = market.chance[m]
            out[i, 0] = log(chance)
            if width > 1 and chance > 0:
                out[i, width - 4] = market.d_entry_cost / chance
                out[i, width - 3] = market.d_sd / chance
                for j in range(needed):
                    weight = market.d_log_v[j] / chance
                    for k in range(1, width):
                        out[i, k] += weight * blend[j * width + k]
    return result


def next_counts(
    const double[:, ::1] log_v, const Py_ssize_t[::1] firms, double entry_cost, double cost_sd
):
    """Find the distribution of the next count for each row of log values and its count."""
    cdef Py_ssize_t i, m, max_firms = log_v.shape[1]
    cdef Market market = Market(max_firms, entry_cost, cost_sd, False)
    result = np.empty((firms.shape[0], max_firms + 1))
    cdef double[:, ::1] out = result
    with nogil:
        for i in range(firms.shape[0]):
            poll(i)
            market.load(&log_v[i, 0], max_firms)
            for m in range(max_firms + 1):
                market.chance[m] = market.pure(firms[i], m)
            market.mix(firms[i], 0, max_firms)
            for m in range(max_firms + 1):
                out[i, m] = market.chance[m]
    return result


def staying_probability(
    const double[:, ::1] log_v, const Py_ssize_t[::1] firms, const double[::1] shock
):
    """Find the probability that each of ``firms`` incumbents stays, given the log cost shock."""
    cdef Py_ssize_t i, n
    cdef Market market = Market(log_v.shape[1], 0, 1, False)
    result = np.empty(firms.shape[0])
    cdef double[::1] out = result
    with nogil:
        for i in range(firms.shape[0]):
            poll(i)
            n = firms[i]
            if n == 0 or shock[i] < log_v[i, n - 1]:
                out[i] = 1
            elif shock[i] >= log_v[i, 0]:
                out[i] = 0
            else:
                market.load(&log_v[i, 0], n)
                out[i] = market.mixing_root(n, exp(shock[i]))
    return result
