"""Bertrand prices under logit demand, and the quality ladder's process for the filter.

A firm's log attraction is ``base + markdown``: its value at the price of a firm with no share,
and the effect of pricing for the share s that it has,

    markdown = taste * log((1 - s) (1 + taste) / (1 + taste (1 - s))).

The Jacobian of this system is diagonal plus rank one, so a Newton step is linear in the firms.
"""

import numpy as np

from libc.math cimport NAN, fabs
from libc.stdint cimport uint64_t

from dynest.latent._filter cimport Process, poll
from dynest.latent._vector cimport add_scaled, cloned_int, fill_exp, fill_log, fill_uniform, largest

cdef enum:
    BLOCK = 32  # markets priced together, one in each vector lane
    MAX_STEPS = 100


cdef cloned_int _newton(
    const double* base, double* level, double* log_total, Py_ssize_t firms, double taste,
    double* scratch
) noexcept nogil:
    """Solve for the log attractions ``level`` (firms, BLOCK), starting from those given.

    ``log_total`` takes log(1 + total attraction), or NaN on failure. ``scratch`` has room for
    three arrays like ``level``.
    """
    cdef Py_ssize_t size = firms * BLOCK, i, p, j, _
    cdef double* share = scratch
    cdef double* step = scratch + size
    cdef double* pull = scratch + 2 * size
    cdef double[BLOCK] total, inverse, moved, weight, worst
    cdef double rest, scale, change
    for _ in range(MAX_STEPS):
        fill_exp(level, share, size)
        for p in range(BLOCK):
            total[p], moved[p], weight[p], worst[p] = 1, 0, 1, 0
        for i in range(firms):
            for p in range(BLOCK):
                total[p] += share[i * BLOCK + p]
        for p in range(BLOCK):
            inverse[p] = 1 / total[p]
        for i in range(firms):
            for p in range(BLOCK):
                j = i * BLOCK + p
                rest = (total[p] - share[j]) * inverse[p] + 1e-300
                share[j] *= inverse[p]
                scale = 1 + taste * rest
                step[j] = rest * (1 + taste) / scale
                pull[j] = rest * scale / (rest * scale + taste * share[j])
        fill_log(step, step, size)
        for i in range(firms):
            for p in range(BLOCK):
                j = i * BLOCK + p
                step[j] = (base[j] + taste * step[j] - level[j]) * pull[j]
                moved[p] += share[j] * step[j]
                weight[p] -= share[j] * (1 - pull[j])
        for p in range(BLOCK):
            moved[p] /= weight[p]  # the change in log_total
        for i in range(firms):
            for p in range(BLOCK):
                j = i * BLOCK + p
                change = step[j] + (1 - pull[j]) * moved[p]
                level[j] += change
                worst[p] += fabs(change)
        if largest(worst, BLOCK) < 3e-5:  # what is left is of the order of its square
            break
    fill_log(total, log_total, BLOCK)
    for p in range(BLOCK):
        log_total[p] += moved[p] if worst[p] < 3e-5 else NAN
    return 0


def shares(const double[:, ::1] base, double taste):
    """Return the equilibrium shares (markets, firms), given each firm's ``base``."""
    cdef Py_ssize_t markets = base.shape[0], firms = base.shape[1], size = firms * BLOCK
    cdef double[:, ::1] out = np.empty((markets, firms))
    cdef double[::1] scratch = np.empty(5 * size)
    cdef double[BLOCK] log_total
    cdef Py_ssize_t first = 0, i, p, work = 0
    with nogil:
        while first < markets:
            for i in range(firms):
                for p in range(BLOCK):
                    scratch[i * BLOCK + p] = base[min(first + p, markets - 1), i]
                    scratch[size + i * BLOCK + p] = scratch[i * BLOCK + p]
            _newton(&scratch[0], &scratch[size], log_total, firms, taste, &scratch[2 * size])
            for p in range(min(markets - first, <Py_ssize_t>BLOCK)):
                for i in range(firms):
                    out[first + p, i] = scratch[size + i * BLOCK + p] - log_total[p]
            first += BLOCK
            poll(&work, size)
    return np.exp(out)


cdef class QualityProcess(Process):
    """The firms' qualities, seen through multinomial counts of customers.

    Parameters
    ----------
    counts, shifts, types : (rows, firms)
        Customers, the shift in mean utility, and the firm's row in the tables.
    constants : (rows,)
        Log multinomial coefficients.
    base : (levels,)
        Log attraction at each quality, before the shift and the markdown.
    markdown, up, down, law : (types, levels)
        From the oblivious equilibrium. The markdown only starts Newton's method.
    """

    def __init__(
        self, const double[:, ::1] counts, const double[:, ::1] shifts,
        const Py_ssize_t[:, ::1] types, const double[::1] constants, const double[::1] base,
        const double[:, ::1] markdown, const double[:, ::1] up, const double[:, ::1] down,
        const double[:, ::1] law, double taste, double consumers, Py_ssize_t entry
    ):
        self.dim = counts.shape[1]
        self.counts, self.shifts, self.types, self.constants = counts, shifts, types, constants
        self.base, self.markdown, self.up, self.down, self.law = base, markdown, up, down, law
        self.taste, self.consumers, self.entry = taste, consumers, entry
        self.cumulative = np.cumsum(law, axis=1)
        self.scratch = np.empty(5 * self.dim * BLOCK)

    cdef int start(self, Py_ssize_t row, double* x, Py_ssize_t n, uint64_t* stream) except -1 nogil:
        cdef Py_ssize_t i, p, level, kind, top = self.base.shape[0] - 1
        fill_uniform(stream, x, self.dim * n)
        for i in range(self.dim):
            kind = self.types[row, i]
            for p in range(i * n, (i + 1) * n):
                level = 0
                while level < top and self.cumulative[kind, level] < x[p]:
                    level += 1
                x[p] = level
        return 0

    cdef int move(
        self, Py_ssize_t row, const double* before, double* x, Py_ssize_t n, uint64_t* stream
    ) except -1 nogil:
        cdef Py_ssize_t i, p, level
        cdef const double* up
        cdef const double* down
        fill_uniform(stream, x, self.dim * n)
        for i in range(self.dim):
            up, down = &self.up[self.types[row, i], 0], &self.down[self.types[row, i], 0]
            for p in range(i * n, (i + 1) * n):
                level = <Py_ssize_t>before[p]
                level += <int>(x[p] < up[level]) - <int>(1 - x[p] < down[level])
                x[p] = self.entry if level < 0 else level
        return 0

    cdef int weigh(
        self, Py_ssize_t row, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil:
        cdef Py_ssize_t size = self.dim * BLOCK, first = 0, width, i, p, quality, work = 0
        cdef double* base = &self.scratch[0]
        cdef double* level = base + size
        cdef const double* markdown
        cdef double[BLOCK] log_total
        cdef double shift
        while first < n:
            width = min(n - first, <Py_ssize_t>BLOCK)
            for i in range(self.dim):
                markdown, shift = &self.markdown[self.types[row, i], 0], self.shifts[row, i]
                for p in range(BLOCK):
                    quality = <Py_ssize_t>x[i * n + first + (p if p < width else 0)]
                    base[i * BLOCK + p] = self.base[quality] + shift
                    level[i * BLOCK + p] = self.base[quality] + shift + markdown[quality]
            _newton(base, level, log_total, self.dim, self.taste, level + size)
            for p in range(width):
                logw[first + p] += self.constants[row] - self.consumers * log_total[p]
            for i in range(self.dim):
                add_scaled(self.counts[row, i], level + i * BLOCK, logw + first, width)
            first += BLOCK
            poll(&work, size)
        return 0
