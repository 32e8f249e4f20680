"""An importance sampler that draws the firms' whole paths of quality.

If counts were independent Poisson with mean ``consumers * attraction / D`` for a known D, and
attraction depended on own quality alone, each firm would be a hidden Markov chain of its own,
whose paths can be drawn exactly by filtering forward and sampling backward. The proposal mixes
COMPONENTS such models, each with its own D in each period. Paths are weighted by the exact
multinomial density over the density of the whole mixture, so the estimate is unbiased.
"""

import numpy as np

from libc.math cimport INFINITY, isfinite, log
from libc.stdint cimport uint64_t

from dynest.latent._filter cimport exponentiate, poll, select
from dynest.latent._quality cimport QualityProcess
from dynest.latent._vector cimport (
    add_scaled,
    cloned_int,
    fill_exp,
    fill_log,
    fill_uniform,
    sole,
    total,
)

cdef enum:
    K = 16

COMPONENTS = K

cdef double DEAD = 1e-300  # the mass of a component that cannot explain the counts


cdef cloned_int _predict(
    const double* before, const double* up, const double* down, Py_ssize_t levels,
    Py_ssize_t width, Py_ssize_t entry, sole out
) noexcept nogil:
    """Move the laws (levels, K) one period on. ``before`` is readable one level past each end.

    ``width`` is K. Were it a constant, the compiler would unroll the inner loop and fail to
    vectorise it.
    """
    cdef Py_ssize_t x, k
    cdef double rise, stay, fall
    for x in range(levels):
        rise = up[x - 1] if x else 0
        stay = 1 - up[x] - down[x]
        fall = down[x + 1] if x + 1 < levels else 0
        for k in range(width):
            out[x * K + k] = (
                rise * before[x * K + k - K] + stay * before[x * K + k]
                + fall * before[x * K + k + K]
            )
    for k in range(K):
        out[entry * K + k] += down[0] * before[k]
    return 0


cdef cloned_int _update(
    sole law, const double* emission, const double* tilt, Py_ssize_t levels, Py_ssize_t width,
    sole mass
) noexcept nogil:
    """Weigh the laws by a count. ``mass`` holds their sums, before and after."""
    cdef double[K] inverse
    cdef Py_ssize_t x, k
    cdef double value
    for k in range(K):
        inverse[k], mass[k] = 1 / mass[k], DEAD
    for x in range(levels):
        for k in range(width):
            value = law[x * K + k] * inverse[k] * (emission[x] * tilt[x * K + k])
            value = (value + 1e-250) - 1e-250  # to zero, before it is subnormal and slow
            law[x * K + k] = value
            mass[k] += value
    return 0


cdef class PathSampler:
    """Work space for ``paths`` paths, a multiple of COMPONENTS, of spells up to ``longest`` rows.

    ``rates[row, k]`` is consumers / D in component k. Their logs may differ from the row's mean
    by at most 150 over its largest count.
    """

    cdef QualityProcess process
    cdef const double[:, ::1] rates
    cdef Py_ssize_t n, levels, work
    cdef uint64_t stream
    cdef double[:, :, ::1] qualities, laws, tilts
    cdef double[:, ::1] attractions, totals, mixture
    cdef double[::1] logw, weights, draws, emission, logs, centres
    cdef double[K] normalisers

    def __init__(
        self, QualityProcess process not None, const double[:, ::1] rates, Py_ssize_t paths,
        Py_ssize_t longest
    ):
        if paths < K or paths % K or rates.shape[1] != K:
            raise ValueError("paths and rates must fit the number of components")
        self.process, self.rates, self.n, self.levels = process, rates, paths, process.base.shape[0]
        self.qualities = np.empty((longest, process.dim, paths))
        self.laws = np.zeros((longest, self.levels + 2, K))
        self.tilts = np.empty((longest, self.levels, K))
        self.attractions, self.totals = np.empty((longest, self.levels)), np.empty((longest, paths))
        self.mixture, self.centres = np.empty((K, paths)), np.empty(longest)
        self.logw, self.weights, self.draws = np.empty(paths), np.empty(paths), np.empty(paths)
        self.emission, self.logs = np.empty(self.levels), np.empty(self.levels)

    def loglike(self, const Py_ssize_t[:, ::1] spells, uint64_t seed, double[:, :, ::1] out=None):
        """Estimate the log-likelihood; fill ``out`` (rows, firms, size) with smoothed paths."""
        cdef Py_ssize_t size = 0 if out is None else out.shape[2], s, row, i, p
        cdef Py_ssize_t[::1] chosen = np.empty(size + 1, dtype=np.intp)
        cdef double[::1] points = np.empty(size + 1)
        cdef uint64_t picks = ~seed
        cdef double result = 0
        self.stream = seed
        with nogil:
            for s in range(spells.shape[0]):
                self._spell(spells[s, 0], spells[s, 1] - spells[s, 0], &result)
                if not isfinite(result):
                    break
                if not size:
                    continue
                select(0, &self.weights[0], self.n, &chosen[0], size, &points[0], &picks)
                for row in range(spells[s, 0], spells[s, 1]):
                    for i in range(self.process.dim):
                        for p in range(size):
                            out[row, i, p] = self.qualities[row - spells[s, 0], i, chosen[p]]
        return result

    cdef int _spell(self, Py_ssize_t first, Py_ssize_t periods, double* result) except -1 nogil:
        cdef Py_ssize_t n = self.n, i, t, k, p
        cdef double[K] terms
        cdef double peak
        self.logw[:] = 0
        self.totals[:periods] = 0
        for k in range(K):
            self.normalisers[k] = 0
        for t in range(periods):
            self.centres[t] = total(&self.rates[first + t, 0], K) / K
        for i in range(self.process.dim):
            self._forward(first, periods, i)
            self._backward(first, periods, i)
            poll(&self.work, periods * (n + K * self.levels))
        for k in range(K):
            self.mixture[k, :] = -self.normalisers[k]
        for t in range(periods):
            self.process.weigh(first + t, &self.qualities[t, 0, 0], &self.logw[0], n)
            for k in range(K):
                add_scaled(-self.rates[first + t, k], &self.totals[t, 0], &self.mixture[k, 0], n)
            poll(&self.work, n * self.process.dim)
        for p in range(n):
            if self.normalisers[p % K] == INFINITY:
                self.logw[p] = -INFINITY
                continue
            for k in range(K):
                terms[k] = self.mixture[k, p]
            peak = exponentiate(terms, terms, K)
            self.logw[p] -= peak + log(total(terms, K) / K)
        result[0] += exponentiate(&self.logw[0], &self.weights[0], n)
        result[0] += log(total(&self.weights[0], n) / n)
        return 0

    cdef void _tilt(self, Py_ssize_t row, Py_ssize_t t) noexcept nogil:
        """Set what each component's D does to a count's density, relative to the central D."""
        cdef Py_ssize_t x, k
        fill_exp(&self.logs[0], &self.attractions[t, 0], self.levels)
        for x in range(self.levels):
            for k in range(K):
                # The cap binds only where the central density has already underflowed.
                self.tilts[t, x, k] = min(
                    (self.centres[t] - self.rates[row, k]) * self.attractions[t, x], 500.0
                )
        fill_exp(&self.tilts[t, 0, 0], &self.tilts[t, 0, 0], self.levels * K)

    cdef void _forward(self, Py_ssize_t first, Py_ssize_t periods, Py_ssize_t i) noexcept nogil:
        cdef Py_ssize_t kind = self.process.types[first, i], levels = self.levels, t, row, x, k
        cdef Py_ssize_t width = self.rates.shape[1]
        cdef double[K] mass, logs
        cdef double* emission = &self.emission[0]
        cdef double shift, count, peak
        for k in range(K):
            mass[k] = 1
        for t in range(periods):
            row = first + t
            shift, count = self.process.shifts[row, i], self.process.counts[row, i]
            for x in range(levels):
                self.logs[x] = self.process.base[x] + self.process.markdown[kind, x] + shift
            if not (
                i and kind == self.process.types[first, i - 1]
                and shift == self.process.shifts[row, i - 1]
            ):
                self._tilt(row, t)
            for x in range(levels):
                emission[x] = count * self.logs[x] - self.centres[t] * self.attractions[t, x]
            peak = exponentiate(emission, emission, levels)
            if t:
                _predict(
                    &self.laws[t - 1, 1, 0], &self.process.up[kind, 0], &self.process.down[kind, 0],
                    levels, width, self.process.entry, &self.laws[t, 1, 0],
                )
            else:
                for x in range(levels):
                    self.laws[0, x + 1, :] = self.process.law[kind, x]
            _update(&self.laws[t, 1, 0], emission, &self.tilts[t, 0, 0], levels, width, mass)
            fill_log(mass, logs, K)
            for k in range(K):
                self.normalisers[k] += peak + logs[k] if mass[k] != DEAD else INFINITY

    cdef void _backward(self, Py_ssize_t first, Py_ssize_t periods, Py_ssize_t i) noexcept nogil:
        """Draw firm i's paths, path p from component p % K, and take their proposal's weight."""
        cdef Py_ssize_t kind = self.process.types[first, i], top = self.levels - 1, t, p, x
        cdef Py_ssize_t entry = self.process.entry
        cdef const double* up = &self.process.up[kind, 0]
        cdef const double* down = &self.process.down[kind, 0]
        cdef const double* markdown = &self.process.markdown[kind, 0]
        cdef const double* law
        cdef double[K] mass
        cdef double rise, stay, fall, renew, u, shift, count
        for p in range(K):
            mass[p] = 0
            for x in range(top + 1):
                mass[p] += self.laws[periods - 1, x + 1, p]
        for t in range(periods - 1, -1, -1):
            fill_uniform(&self.stream, &self.draws[0], self.n)
            shift, count = self.process.shifts[first + t, i], self.process.counts[first + t, i]
            for p in range(self.n):
                law = &self.laws[t, 1, p % K]
                if t == periods - 1:
                    x, u = 0, self.draws[p] * mass[p % K] - law[0]
                    while u > 0 and x < top:
                        x += 1
                        u -= law[x * K]
                else:  # four ways lead to the next quality; the sums run over them
                    x = <Py_ssize_t>self.qualities[t + 1, i, p]
                    rise = law[(x - 1) * K] * up[x - <int>(x > 0)]
                    stay = rise + law[x * K] * (1 - up[x] - down[x])
                    fall = stay + law[(x + 1) * K] * down[x + <int>(x < top)]
                    renew = fall + law[0] * down[0] * <int>(x == entry)
                    u = self.draws[p] * renew
                    x = 0 if u > fall else x - <int>(u < rise) + <int>(u > stay)
                self.qualities[t, i, p] = x
                self.totals[t, p] += self.attractions[t, x]
                self.logw[p] -= count * (self.process.base[x] + markdown[x] + shift)
