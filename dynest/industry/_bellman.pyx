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

cdef enum:
    MAX_STEPS = 200
    # Positions among the derivatives, counted from the last surplus level.
    ENTRY_COST = 0
    COST_SD = 1
    DRIFT = 2
    DEMAND_SD = 3


cdef int interrupted() except -1 nogil:
    with gil:
        return PyErr_CheckSignals()


@cython.final
cdef class Recursion:
    """The arrays that one pass from the most firms to the fewest works on."""

    cdef const double[:, :, ::1] band
    cdef const double[::1] demand, surplus
    cdef Py_ssize_t size, below, above, levels, n_slopes
    cdef double entry_cost, cost_sd, discount
    cdef double[:, ::1] factors, d_entry, d_later, d_payoff, d_value
    cdef double[::1] value, floor, entry, later, payoff, slope, step

    def __init__(self, band, below, demand, surplus, entry_cost, cost_sd, discount, n_slopes):
        self.band, self.demand, self.surplus = band, demand, surplus
        self.size, self.levels, self.n_slopes = len(demand), len(surplus), n_slopes
        self.below, self.above = below, band.shape[2] - below - 1
        self.entry_cost, self.cost_sd, self.discount = entry_cost, cost_sd, discount
        self.factors = np.zeros((self.size, band.shape[2]))
        self.d_entry, self.d_later, self.d_payoff, self.d_value = np.zeros(
            (4, self.size, max(n_slopes, 1))
        )
        self.value, self.floor, self.entry, self.later, self.payoff, self.slope, self.step = (
            np.zeros((7, self.size))
        )

    cdef inline double expect(self, int which, Py_ssize_t i, const double* x) noexcept nogil:
        """Row ``i`` of the discounted demand matrix, or of a derivative of it, times ``x``."""
        cdef const double* row = &self.band[which, i, 0] + self.below - i
        cdef double total = 0
        cdef Py_ssize_t j
        for j in range(max(0, i - self.below), min(self.size, i + self.above + 1)):
            total += row[j] * x[j]
        return self.discount * total

    cdef int factorize(self) except -1 nogil:
        """Factor ``I - discount * Pi @ diag(slope)``, keeping the reciprocals of the pivots."""
        cdef Py_ssize_t i, j, k, first
        cdef double* row
        cdef const double* other
        cdef double multiple
        cdef bint slow = self.below * self.above > 10000
        for i in range(self.size):
            row = &self.factors[i, 0] + self.below - i
            other = &self.band[0, i, 0] + self.below - i
            first = max(0, i - self.below)
            for j in range(first, min(self.size, i + self.above + 1)):
                row[j] = -self.discount * other[j] * self.slope[j]
            row[i] += 1
            for k in range(first, i):
                other = &self.factors[k, 0] + self.below - k
                multiple = row[k] * other[k]
                row[k] = multiple
                for j in range(k + 1, min(self.size, k + self.above + 1)):
                    row[j] -= multiple * other[j]
            row[i] = 1 / row[i]
            if slow and i % 64 == 0:
                interrupted()
        return 0

    cdef inline void substitute(self, double* x, Py_ssize_t width) noexcept nogil:
        """Solve in place for ``width`` right-hand sides, stored a row for each demand state."""
        cdef Py_ssize_t i, j, k
        cdef const double* row
        for i in range(self.size):
            row = &self.factors[i, 0] + self.below - i
            for j in range(max(0, i - self.below), i):
                for k in range(width):
                    x[i * width + k] -= row[j] * x[j * width + k]
        for i in range(self.size - 1, -1, -1):
            row = &self.factors[i, 0] + self.below - i
            for j in range(min(self.size - 1, i + self.above), i, -1):
                for k in range(width):
                    x[i * width + k] -= row[j] * x[j * width + k]
            for k in range(width):
                x[i * width + k] *= row[i]

    cdef int newton(self, double profit) except -1 nogil:
        """Solve for one count, whose flow payoff is ``profit * demand``; return 1 on success."""
        cdef Py_ssize_t i, _
        cdef double v, z, stays, change, largest
        cdef double sd = self.cost_sd
        cdef double tol = fmax(1e-11, 1e-14 / (1 - self.discount))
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
            self.substitute(&self.step[0], 1)
            largest = 0
            for i in range(self.size):
                change = fabs(self.step[i]) / self.value[i]
                if change != change:
                    return 0
                largest = fmax(largest, change)
                self.value[i] += self.step[i]
            if largest < tol:
                return 1
        return 0

    cdef void differentiate(self, Py_ssize_t level, double per_firm) noexcept nogil:
        """Fill ``d_value`` by the implicit function theorem."""
        cdef Py_ssize_t i, j, k, width = self.n_slopes
        cdef double v, weight
        cdef double* target
        cdef const double* source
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
            for j in range(max(0, i - self.below), min(self.size, i + self.above + 1)):
                weight = self.discount * self.band[0, i, self.below + j - i]
                source = &self.d_payoff[j, 0]
                for k in range(width):
                    target[k] += weight * source[k]
            target[self.levels + DRIFT] += self.expect(1, i, &self.payoff[0])
            target[self.levels + DEMAND_SD] += self.expect(2, i, &self.payoff[0])
        self.substitute(&self.d_value[0, 0], width)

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
        cdef double per_firm, guess, reach = 0
        if m > 1 and index[m - 1] != index[m - 2]:
            reach = (index[m] - index[m - 1]) / (index[m - 1] - index[m - 2])
            reach = reach if fabs(reach) < 4 else 0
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
                    guess = out[m - 1, i, n, 0]
                    if reach != 0:
                        guess += reach * (guess - out[m - 2, i, n, 0])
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
