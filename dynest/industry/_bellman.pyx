"""The backward Bellman recursion, and its derivatives.

With ``G`` the distribution of the cost shock and ``E[n] = G(log v[n] - log(1 + entry_cost))`` the
probability that an n-th firm would enter, the value of surviving among ``n`` firms solves

    v[n] = discount * Pi @ H,
    H = flow[n] + F(v[n]) - v[n] * E[n + 1] + sum(v[m] * (E[m] - E[m + 1]) for m > n),

where ``F(v) = E max(v - exp(W), 0)`` and ``F'(v) = G(log v)``. ``H`` is convex and rises with
``v[n]`` wherever ``v[n] >= v[n + 1]``, so Newton's method is policy iteration and converges from
any start above that floor. Its matrix is banded like ``Pi`` and diagonally dominant by rows,
so it needs no pivoting; the last factors give the derivatives.

A banded matrix is stored by rows: ``band[i, below + j - i]`` is the entry ``(i, j)``.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport exp, fabs, fmax, log, log1p

from dynest.industry._normal cimport normal_cdf, normal_pdf

import numpy as np

cdef extern from "clones.h":
    ctypedef void cloned "DYNEST_CLONES void"
    ctypedef double* sole "double* DYNEST_RESTRICT"  # overlaps no other argument

cdef enum:
    PIVOTS_AT_ONCE = 64
    KNOWN = 4  # earlier markets from which a start is extrapolated
    MAX_STEPS = 200
    # Positions among the derivatives, counted from the last surplus level.
    ENTRY_COST = 0
    COST_SD = 1
    DRIFT = 2
    DEMAND_SD = 3


cdef int interrupted() except -1 nogil:
    with gil:
        return PyErr_CheckSignals()


cdef inline void add_multiple(
    sole target, const double* source, double multiple, Py_ssize_t length
) noexcept nogil:
    cdef Py_ssize_t j
    for j in range(length):
        target[j] += multiple * source[j]


cdef inline double dot(const double* x, const double* y, Py_ssize_t length) noexcept nogil:
    """Sum in four parts, which the processor can add side by side."""
    cdef double a = 0, b = 0, c = 0, d = 0
    cdef Py_ssize_t j, whole = length - length % 4
    for j in range(0, whole, 4):
        a += x[j] * y[j]
        b += x[j + 1] * y[j + 1]
        c += x[j + 2] * y[j + 2]
        d += x[j + 3] * y[j + 3]
    for j in range(whole, length):
        a += x[j] * y[j]
    return (a + b) + (c + d)


cdef inline void add_rows(
    sole target, const double* weights, const double* rows, double factor,
    Py_ssize_t count, Py_ssize_t width,
) noexcept nogil:
    """Add ``factor * weights @ rows``, whose width is a multiple of four."""
    cdef double a, b, c, d
    cdef const double* row
    cdef Py_ssize_t j, k
    for k in range(0, width, 4):
        a = b = c = d = 0
        for j in range(count):
            row = rows + j * width + k
            a += weights[j] * row[0]
            b += weights[j] * row[1]
            c += weights[j] * row[2]
            d += weights[j] * row[3]
        target[k] += factor * a
        target[k + 1] += factor * b
        target[k + 2] += factor * c
        target[k + 3] += factor * d


cdef cloned eliminate(
    double* band, Py_ssize_t size, Py_ssize_t below, Py_ssize_t above, Py_ssize_t first
) noexcept nogil:
    """Take the next pivots of an LU factorisation, leaving their reciprocals on the diagonal."""
    cdef Py_ssize_t i, k, width = below + above + 1
    cdef double* pivot
    cdef double* entry
    for k in range(first, min(size, first + PIVOTS_AT_ONCE)):
        pivot = band + k * width + below
        pivot[0] = 1 / pivot[0]
        for i in range(1, min(below, size - 1 - k) + 1):
            entry = pivot + i * (width - 1)
            entry[0] *= pivot[0]
            add_multiple(entry + 1, pivot + 1, -entry[0], min(above, size - 1 - k))


cdef Py_ssize_t extrapolate(const double[::1] index, Py_ssize_t m, double* weights) noexcept nogil:
    """Find Lagrange weights on the markets before ``m``, on as many as keep them moderate."""
    cdef Py_ssize_t j, k, known
    cdef double size
    for known in range(min(m, KNOWN), 0, -1):
        size = 0
        for j in range(known):
            weights[j] = 1
            for k in range(known):
                if k != j:
                    weights[j] *= (index[m] - index[m - 1 - k]) / (
                        index[m - 1 - j] - index[m - 1 - k]
                    )
            size += fabs(weights[j])
        if size < 100:
            return known
    return 0


@cython.final
cdef class Recursion:
    """The arrays that one pass from the most firms to the fewest works on."""

    cdef const double[:, :, ::1] band
    cdef const double[::1] demand, surplus
    cdef Py_ssize_t size, below, above, levels, n_slopes, padded
    cdef double entry_cost, cost_sd, discount
    cdef double[:, ::1] factors, d_entry, d_later, d_payoff, d_value
    cdef double[::1] value, floor, entry, later, payoff, slope, step

    def __init__(self, band, below, demand, surplus, entry_cost, cost_sd, discount, n_slopes):
        self.band, self.demand, self.surplus = band, demand, surplus
        self.size, self.levels, self.n_slopes = len(demand), len(surplus), n_slopes
        self.below, self.above = below, band.shape[2] - below - 1
        self.entry_cost, self.cost_sd, self.discount = entry_cost, cost_sd, discount
        self.factors = np.zeros((self.size, band.shape[2]))
        self.padded = 4 * ((max(n_slopes, 1) + 3) // 4)
        self.d_entry, self.d_later, self.d_payoff, self.d_value = np.zeros(
            (4, self.size, self.padded)
        )
        self.value, self.floor, self.entry, self.later, self.payoff, self.slope, self.step = (
            np.zeros((7, self.size))
        )

    cdef inline double expect(self, int which, Py_ssize_t i, const double* x) noexcept nogil:
        """Row ``i`` of the discounted demand matrix, or of a derivative of it, times ``x``."""
        cdef Py_ssize_t first = max(0, i - self.below), last = min(self.size - 1, i + self.above)
        return self.discount * dot(
            &self.band[which, i, self.below + first - i], x + first, last + 1 - first
        )

    cdef int factorize(self) except -1 nogil:
        """Factor ``I - discount * Pi @ diag(slope)``."""
        cdef Py_ssize_t i, j
        cdef double* row
        cdef const double* chance
        for i in range(self.size):
            row = &self.factors[i, 0] + self.below - i
            chance = &self.band[0, i, 0] + self.below - i
            for j in range(max(0, i - self.below), min(self.size, i + self.above + 1)):
                row[j] = -self.discount * chance[j] * self.slope[j]
            row[i] += 1
        for i in range((self.size - 1) // PIVOTS_AT_ONCE + 1):
            eliminate(&self.factors[0, 0], self.size, self.below, self.above, i * PIVOTS_AT_ONCE)
            if self.below * self.above > 10000:
                interrupted()
        return 0

    cdef void substitute(self, double* x) noexcept nogil:
        """Solve in place with the factors."""
        cdef Py_ssize_t i, count
        cdef const double* pivot
        for i in range(self.size):
            pivot, count = &self.factors[i, self.below], min(i, self.below)
            x[i] -= dot(pivot - count, x + i - count, count)
        for i in range(self.size - 1, -1, -1):
            pivot, count = &self.factors[i, self.below], min(self.size - 1 - i, self.above)
            x[i] = (x[i] - dot(pivot + 1, x + i + 1, count)) * pivot[0]

    cdef void substitute_rows(self, double* x) noexcept nogil:
        """Do the same for all derivatives at once, stored a row for each demand state."""
        cdef Py_ssize_t i, k, count, width = self.padded
        cdef const double* pivot
        for i in range(self.size):
            pivot, count = &self.factors[i, self.below], min(i, self.below)
            add_rows(x + i * width, pivot - count, x + (i - count) * width, -1, count, width)
        for i in range(self.size - 1, -1, -1):
            pivot, count = &self.factors[i, self.below], min(self.size - 1 - i, self.above)
            add_rows(x + i * width, pivot + 1, x + (i + 1) * width, -1, count, width)
            for k in range(width):
                x[i * width + k] *= pivot[0]

    cdef int newton(self, double profit) except -1 nogil:
        """Solve for one count, whose flow payoff is ``profit * demand``; return 1 on success."""
        cdef Py_ssize_t i, _
        cdef double v, z, stays, change, largest
        cdef double sd = self.cost_sd
        # The error left in the values is about the square of the last step.
        cdef double tol = fmax(1e-9, 1e-14 / (1 - self.discount))
        for _ in range(MAX_STEPS):
            for i in range(self.size):
                v = self.value[i] = fmax(self.value[i], self.floor[i])
                z = log(v) / sd + sd / 2
                stays = normal_cdf(z)
                self.slope[i] = stays - self.entry[i]
                self.payoff[i] = (
                    profit * self.demand[i] + v * self.slope[i] - normal_cdf(z - sd) + self.later[i]
                )
            for i in range(self.size):
                self.step[i] = self.expect(0, i, &self.payoff[0]) - self.value[i]
            self.factorize()
            self.substitute(&self.step[0])
            largest = 0
            for i in range(self.size):
                change = fabs(self.step[i]) / self.value[i]
                if change != change:
                    return 0
                largest = fmax(largest, change)
                self.value[i] += self.step[i]
                self.payoff[i] += self.slope[i] * self.step[i]
            if largest < tol:
                return 1
        return 0

    cdef void differentiate(self, Py_ssize_t level, double per_firm) noexcept nogil:
        """Fill ``d_value`` by the implicit function theorem."""
        cdef Py_ssize_t i, k, first, count, width = self.padded
        cdef double v
        cdef double* target
        for i in range(self.size):
            v = self.value[i]
            for k in range(width):
                self.d_payoff[i, k] = self.d_later[i, k] - v * self.d_entry[i, k]
            self.d_payoff[i, level] += per_firm * self.demand[i]
            self.d_payoff[i, self.levels + COST_SD] += v * normal_pdf(
                log(v) / self.cost_sd + self.cost_sd / 2
            )
        for i in range(self.size):
            target = &self.d_value[i, 0]
            for k in range(width):
                target[k] = 0
            first = max(0, i - self.below)
            count = min(self.size, i + self.above + 1) - first
            add_rows(
                target, &self.band[0, i, self.below + first - i], &self.d_payoff[first, 0],
                self.discount, count, width,
            )
            target[self.levels + DRIFT] += self.expect(1, i, &self.payoff[0])
            target[self.levels + DEMAND_SD] += self.expect(2, i, &self.payoff[0])
        self.substitute_rows(&self.d_value[0, 0])

    cdef void record(self, Py_ssize_t i, double* out) noexcept nogil:
        """Write one state's log value and slopes, and add its entrant to the next count's terms."""
        cdef Py_ssize_t k
        cdef double v = self.value[i], sd = self.cost_sd
        cdef double log_value = log(v)
        cdef double z = (log_value - log1p(self.entry_cost)) / sd + sd / 2
        cdef double entry = normal_cdf(z)
        cdef double last = entry - self.entry[i]
        cdef double density = normal_pdf(z) / sd if self.n_slopes else 0
        cdef double d_entry
        out[0] = log_value
        for k in range(self.n_slopes):
            out[1 + k] = self.d_value[i, k] / v
            d_entry = density * out[1 + k]
            if k == self.levels + ENTRY_COST:
                d_entry -= density / (1 + self.entry_cost)
            elif k == self.levels + COST_SD:
                d_entry += density * (sd - z)
            self.d_later[i, k] += self.d_value[i, k] * last + v * (d_entry - self.d_entry[i, k])
            self.d_entry[i, k] = d_entry
        self.later[i] += v * last
        self.entry[i] = entry
        self.floor[i] = v

    cdef int run(
        self, const double[::1] index, Py_ssize_t m, double[:, :, :, ::1] out
    ) except -1 nogil:
        """Solve market ``m``, starting from the markets before it; return 1 on success."""
        cdef Py_ssize_t i, k, n, level
        cdef double per_firm, guess
        cdef double[KNOWN] weights
        cdef Py_ssize_t known = extrapolate(index, m, weights)
        for i in range(self.size):
            self.value[i] = self.floor[i] = self.entry[i] = self.later[i] = 0
            for k in range(self.n_slopes):
                self.d_entry[i, k] = self.d_later[i, k] = 0
        for n in range(out.shape[2] - 1, -1, -1):
            level = min(n, self.levels - 1)
            per_firm = exp(index[m]) / (n + 1)
            for i in range(self.size):
                if n == out.shape[2] - 1:
                    self.floor[i] = (
                        per_firm * self.surplus[level] * self.expect(0, i, &self.demand[0])
                    )
                if m > 0:
                    guess = 0
                    for k in range(known):
                        guess += weights[k] * out[m - 1 - k, i, n, 0]
                    self.value[i] = exp(guess)
            if not self.newton(per_firm * self.surplus[level]):
                return 0
            if self.n_slopes:
                self.differentiate(level, per_firm)
            for i in range(self.size):
                self.record(i, &out[m, i, n, 0])
            interrupted()
        return 1


def log_values(
    const double[:, :, ::1] band,
    Py_ssize_t below,
    const double[::1] demand,
    const double[::1] surplus,
    double entry_cost,
    double cost_sd,
    double discount,
    Py_ssize_t max_firms,
    const double[::1] index,
    bint slopes,
):
    """Solve for the log values in markets whose surplus is multiplied by ``exp(index)``.

    ``band`` holds the demand matrix and its derivatives in the drift and the deviation. The result
    has shape (markets, demand states, max_firms, 1). With ``slopes`` the last axis goes on to the
    derivatives in each surplus level, entry_cost, cost_sd, demand_drift and demand_sd. A failure,
    which takes values beyond the range of a double, returns None. Sorted markets solve fastest.
    """
    cdef Py_ssize_t m, n_slopes = surplus.shape[0] + 4 if slopes else 0
    cdef Recursion recursion = Recursion(
        band, below, demand, surplus, entry_cost, cost_sd, discount, n_slopes
    )
    result = np.empty((index.shape[0], demand.shape[0], max_firms, 1 + n_slopes))
    cdef double[:, :, :, ::1] out = result
    cdef bint solved = True
    with nogil:
        for m in range(index.shape[0]):
            solved = recursion.run(index, m, out)
            if not solved:
                break
    return result if solved else None
