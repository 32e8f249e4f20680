"""The particle filter of Gallant, Hong and Khwaja (2017, section 4.6).

Rows are market-periods. A spell is a run of consecutive rows of one market, and spells are
independent. A cloud of ``n`` particles is an array (dim, n). A ``Process`` draws and weighs
clouds; it sees every earlier row, so past actions may feed back into the latent state.

The estimate of the likelihood is the product, over the stretches between resamplings, of the
mean weight. It is unbiased for any number of particles.
"""

import numpy as np

from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, M_PI, M_SQRT1_2, erfc, floor, isfinite, log
from libc.stdint cimport uint64_t
from libc.string cimport memcpy, memset

from dynest.latent._vector cimport (
    add_scaled,
    cloned_int,
    fill_exp,
    fill_log,
    fill_normal,
    fill_uniform,
    largest,
    total,
    total_square,
)

SCHEMES = ("multinomial", "stratified", "systematic")
KINDS = ("predicted", "filtered", "smoothed")

cdef enum:
    MULTINOMIAL, STRATIFIED, SYSTEMATIC

cdef enum:
    PREDICTED, FILTERED, SMOOTHED, NOTHING

cdef double BLIND = 0.25  # the share of a guided filter's particles that ignore the guide


cdef class Process:
    """The law of the latent state and of the data given it. Rows are visited in rising order."""

    cdef int start(self, Py_ssize_t row, double* x, Py_ssize_t n, uint64_t* stream) except -1 nogil:
        """Draw the state in the first row of a spell."""
        raise NotImplementedError

    cdef int move(
        self, Py_ssize_t row, const double* before, double* x, Py_ssize_t n, uint64_t* stream
    ) except -1 nogil:
        """Draw the state in ``row`` given the state in the row before."""
        raise NotImplementedError

    cdef int weigh(
        self, Py_ssize_t row, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil:
        """Add the log density of the row's data."""
        raise NotImplementedError

    cdef int weigh_move(
        self, Py_ssize_t row, const double* before, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil:
        """Add the log density of the move; only a guided filter asks for it."""
        raise NotImplementedError


cdef class CallbackProcess(Process):
    """A process whose four methods are Python's, on arrays (n, dim) that they may keep."""

    cdef object methods

    def __init__(self, methods, Py_ssize_t dim):
        self.methods = methods
        self.dim = dim

    cdef object _read(self, const double* x, Py_ssize_t n):
        return np.array(<double[:self.dim, :n]><double*>x).T

    cdef int _write(self, states, double* x, Py_ssize_t n) except -1:
        np.asarray(<double[:self.dim, :n]>x)[:] = states.T
        return 0

    cdef int _add(self, densities, double* logw, Py_ssize_t n) except -1:
        np.asarray(<double[:n]>logw)[:] += densities
        return 0

    cdef int start(self, Py_ssize_t row, double* x, Py_ssize_t n, uint64_t* stream) except -1 nogil:
        with gil:
            return self._write(self.methods.start(row, n), x, n)

    cdef int move(
        self, Py_ssize_t row, const double* before, double* x, Py_ssize_t n, uint64_t* stream
    ) except -1 nogil:
        with gil:
            return self._write(self.methods.move(row, self._read(before, n)), x, n)

    cdef int weigh(
        self, Py_ssize_t row, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil:
        with gil:
            return self._add(self.methods.weigh(row, self._read(x, n)), logw, n)

    cdef int weigh_move(
        self, Py_ssize_t row, const double* before, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil:
        with gil:
            return self._add(
                self.methods.weigh_move(row, self._read(before, n), self._read(x, n)), logw, n
            )


cdef class Guide:
    """The proposal ``offsets[row] + slopes @ before + factor @ z`` for a standard normal z.

    ``factor`` is lower triangular. With ``levels`` above zero it is diagonal, and the draw is
    rounded to the nearest of 0, ..., levels - 1.

    Each particle follows the state's own law instead with probability BLIND. That bounds the
    ratio of the densities; without it, the ratio's variance is infinite at parameters far from
    those at which the guide was fitted, and a chain stays away from them.
    """

    cdef const double[:, ::1] slopes, offsets, factor
    cdef Py_ssize_t levels

    def __init__(
        self, const double[:, ::1] slopes, const double[:, ::1] offsets,
        const double[:, ::1] factor, Py_ssize_t levels=0
    ):
        self.slopes, self.offsets, self.factor, self.levels = slopes, offsets, factor, levels

    cdef void steer(
        self, Py_ssize_t row, const double* before, double* x, double* logq, double* scratch,
        Py_ssize_t n, uint64_t* stream
    ) noexcept nogil:
        """Redraw most of the blind cloud ``x``, and set the guide's log density of every particle.

        ``scratch`` has room for dim + 2 numbers a particle.
        """
        cdef Py_ssize_t dim = self.slopes.shape[0], i, j
        cdef double* lots = scratch
        cdef double* mean = scratch + n
        cdef double* z = scratch + 2 * n
        fill_uniform(stream, lots, n)
        fill_normal(stream, z, dim * n)
        _fill(0, logq, n)
        for i in range(dim):
            _fill(self.offsets[row, i], mean, n)
            for j in range(dim):
                add_scaled(self.slopes[i, j], before + j * n, mean, n)
            if self.levels:
                _rounded(
                    self.factor[i, i], self.levels - 1, lots, mean, z + i * n, x + i * n, logq, n
                )
                continue
            for j in range(i):
                add_scaled(self.factor[i, j], z + j * n, mean, n)
            _normal(self.factor[i, i], lots, mean, z + i * n, x + i * n, logq, n)


cdef cloned_int _fill(double value, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(n):
        out[p] = value
    return 0


cdef cloned_int _shift(double value, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t p
    for p in range(n):
        out[p] += value
    return 0


cdef cloned_int _normal(
    double sd, const double* lots, const double* mean, double* z, double* x, double* logq,
    Py_ssize_t n
) noexcept nogil:
    """Make ``x = mean + sd * z``: by setting x, or for a blind particle by setting z."""
    cdef Py_ssize_t p
    cdef double constant = log(sd) + 0.5 * log(2 * M_PI), inverse = 1 / sd, blind, guided
    for p in range(n):
        blind, guided = x[p], mean[p] + sd * z[p]
        x[p] = blind if lots[p] < BLIND else guided
    for p in range(n):
        z[p] = (x[p] - mean[p]) * inverse
        logq[p] -= constant + 0.5 * z[p] * z[p]
    return 0


cdef void _rounded(
    double sd, double top, const double* lots, const double* mean, const double* z, double* x,
    double* logq, Py_ssize_t n
) noexcept nogil:
    """As ``_normal``, for a draw that is rounded to one of 0, ..., top."""
    cdef Py_ssize_t p
    cdef double low, high
    for p in range(n):
        if lots[p] >= BLIND:
            x[p] = min(max(floor(mean[p] + sd * z[p] + 0.5), 0.0), top)
        low = (x[p] - 0.5 - mean[p]) / sd if x[p] > 0 else -INFINITY
        high = (x[p] + 0.5 - mean[p]) / sd if x[p] < top else INFINITY
        logq[p] += log(max(0.5 * (erfc(low * M_SQRT1_2) - erfc(high * M_SQRT1_2)), 0.0))


cdef cloned_int _weigh_mixture(
    const double* logp, double* logq, double* logw, Py_ssize_t n
) noexcept nogil:
    """Add the log of p / (BLIND p + (1 - BLIND) q); ``logq`` is overwritten."""
    cdef Py_ssize_t i
    cdef double gap
    for i in range(n):
        gap = logq[i] - logp[i]
        logq[i] = gap if gap < 700 else 700
    fill_exp(logq, logq, n)
    for i in range(n):
        logq[i] = BLIND + (1 - BLIND) * logq[i]
    fill_log(logq, logq, n)
    for i in range(n):
        logw[i] += -logq[i] if logp[i] > -INFINITY else logp[i]
    return 0


cdef int poll(Py_ssize_t* work, Py_ssize_t done) except -1 nogil:
    """Count work, and let Ctrl-C through after each million units."""
    work[0] += done
    if work[0] > 1000000:
        work[0] = 0
        with gil:
            PyErr_CheckSignals()
    return 0


cdef double exponentiate(double* logw, double* weights, Py_ssize_t n) noexcept nogil:
    """Take the largest log weight out of all of them, and return it."""
    cdef double peak = largest(logw, n)
    if isfinite(peak):
        _shift(-peak, logw, n)
    fill_exp(logw, weights, n)
    return peak


cdef void select(
    int scheme, const double* weights, Py_ssize_t n, Py_ssize_t* chosen, Py_ssize_t size,
    double* points, uint64_t* stream
) noexcept nogil:
    """Choose ``size`` indices in proportion to ``weights``; ``points`` holds size + 1 numbers."""
    cdef Py_ssize_t i, j = 0, last = n - 1
    cdef double mass = total(weights, n), reached = weights[0], u, step = mass / size
    while last > 0 and weights[last] == 0:  # rounding must not reach a particle of no weight
        last -= 1
    if scheme == SYSTEMATIC:
        # Mark the first point past each particle, and carry the marks on: no branch to predict.
        fill_uniform(stream, &u, 1)
        memset(chosen, 0, size * sizeof(Py_ssize_t))
        step = 1 / step
        for j in range(1, last + 1):
            i = <Py_ssize_t>(reached * step - u + 1)
            if i < size:
                chosen[i] = j
            reached += weights[j]
        j = 0
        for i in range(size):
            j = max(j, chosen[i])
            chosen[i] = j
        return
    if scheme == MULTINOMIAL:  # sorted uniforms are normalised sums of exponentials
        fill_uniform(stream, points, size + 1)
        fill_log(points, points, size + 1)
        for i in range(size):
            points[i + 1] += points[i]
        step = mass / points[size]
    else:
        fill_uniform(stream, points, size)
        for i in range(size):
            points[i] += i
    for i in range(size):
        while reached < points[i] * step and j < last:
            j += 1
            reached += weights[j]
        chosen[i] = j


cdef class Filter:
    """Work space for ``particles`` particles of one process.

    The cloud is resampled whenever its effective size is below ``threshold * particles``.
    """

    cdef Process process
    cdef Guide guide
    cdef Py_ssize_t n, dim, work
    cdef int scheme, kind
    cdef double threshold
    cdef uint64_t stream, picks
    cdef double[:, ::1] clouds, scratch
    cdef double[::1] logw, weights, points
    cdef Py_ssize_t[::1] chosen
    cdef double[:, :, ::1] samples
    cdef double[:, ::1] history
    cdef Py_ssize_t[:, ::1] parents

    def __init__(
        self, Process process not None, Py_ssize_t particles, str resampling, double threshold,
        Guide guide=None
    ):
        self.process, self.guide, self.n, self.dim = process, guide, particles, process.dim
        self.scheme, self.threshold = SCHEMES.index(resampling), threshold
        self.clouds = np.empty((2, self.dim * particles))
        self.scratch = np.empty((0 if guide is None else self.dim + 4, particles))
        self.logw, self.weights = np.empty(particles), np.empty(particles)
        self.points = np.empty(particles + 1)
        self.chosen = np.empty(particles, dtype=np.intp)

    def loglike(self, const Py_ssize_t[:, ::1] spells, uint64_t seed):
        """Estimate the log-likelihood of the rows ``spells[s, 0]:spells[s, 1]``.

        It is minus infinity if every particle dies, and NaN if a weight is NaN or infinite.
        """
        self.kind = NOTHING
        return self._run(spells, seed)

    def sample(
        self, const Py_ssize_t[:, ::1] spells, uint64_t seed, str kind, double[:, :, ::1] out
    ):
        """Run as ``loglike`` does, and fill ``out`` (rows, dim, size) with draws of the state.

        A smoothed draw is a whole line of ancestors. Predicted draws need a blind proposal.
        """
        cdef Py_ssize_t size = max(out.shape[2], self.n)
        self.kind, self.samples, self.picks = KINDS.index(kind), out, ~seed
        self.points, self.chosen = np.empty(size + 1), np.empty(size, dtype=np.intp)
        if self.kind == SMOOTHED:
            longest = np.diff(spells).max()
            self.history = np.empty((longest, self.dim * self.n))
            self.parents = np.empty((longest, self.n), dtype=np.intp)
        return self._run(spells, seed)

    cdef object _run(self, const Py_ssize_t[:, ::1] spells, uint64_t seed):
        cdef double result = 0
        cdef Py_ssize_t s
        self.stream = seed
        with nogil:
            for s in range(spells.shape[0]):
                self._spell(spells[s, 0], spells[s, 1], &result)
                if not isfinite(result):
                    break
        return result

    cdef int _spell(self, Py_ssize_t first, Py_ssize_t stop, double* result) except -1 nogil:
        cdef Py_ssize_t n = self.n, row, p
        cdef double* x = &self.clouds[0, 0]
        cdef double* before = &self.clouds[1, 0]
        cdef double* logw = &self.logw[0]
        cdef double* weights = &self.weights[0]
        cdef double mass = n
        cdef bint resampled
        memset(logw, 0, n * sizeof(double))
        for row in range(first, stop):
            resampled = row > first and mass * mass < self.threshold * n * total_square(weights, n)
            if resampled:
                result[0] += log(mass / n)
                self._resample(x, before)
            else:
                x, before = before, x
            self._advance(row, row == first, before, x)
            if self.kind == PREDICTED:
                fill_exp(logw, weights, n)
                self._record(row, x)
            self.process.weigh(row, x, logw, n)
            result[0] += exponentiate(logw, weights, n)
            mass = total(weights, n)
            if not 0 < mass < INFINITY:
                result[0] = -INFINITY if mass == 0 else mass - mass
                return 0
            if self.kind == FILTERED:
                self._record(row, x)
            elif self.kind == SMOOTHED:
                memcpy(&self.history[row - first, 0], x, self.dim * n * sizeof(double))
                for p in range(n):
                    self.parents[row - first, p] = self.chosen[p] if resampled else p
            poll(&self.work, self.dim * n)
        result[0] += log(mass / n)
        if self.kind == SMOOTHED:
            self._trace(first, stop)
        return 0

    cdef int _advance(
        self, Py_ssize_t row, bint first, const double* before, double* x
    ) except -1 nogil:
        if first:
            return self.process.start(row, x, self.n, &self.stream)
        self.process.move(row, before, x, self.n, &self.stream)
        if self.guide is None:
            return 0
        cdef double* logp = &self.scratch[0, 0]
        cdef double* logq = &self.scratch[1, 0]
        self.guide.steer(row, before, x, logq, &self.scratch[2, 0], self.n, &self.stream)
        _fill(0, logp, self.n)
        self.process.weigh_move(row, before, x, logp, self.n)
        return _weigh_mixture(logp, logq, &self.logw[0], self.n)

    cdef void _resample(self, const double* x, double* out) noexcept nogil:
        cdef Py_ssize_t n = self.n, i, p
        cdef Py_ssize_t* chosen = &self.chosen[0]
        select(self.scheme, &self.weights[0], n, chosen, n, &self.points[0], &self.stream)
        for i in range(self.dim):
            for p in range(n):
                out[i * n + p] = x[i * n + chosen[p]]
        memset(&self.logw[0], 0, n * sizeof(double))

    cdef void _pick(self) noexcept nogil:
        """Choose the particles to report, from a stream that leaves the filter's own alone."""
        select(
            STRATIFIED, &self.weights[0], self.n, &self.chosen[0], self.samples.shape[2],
            &self.points[0], &self.picks,
        )

    cdef void _copy(self, Py_ssize_t row, const double* x) noexcept nogil:
        cdef Py_ssize_t i, p
        for i in range(self.dim):
            for p in range(self.samples.shape[2]):
                self.samples[row, i, p] = x[i * self.n + self.chosen[p]]

    cdef void _record(self, Py_ssize_t row, const double* x) noexcept nogil:
        self._pick()
        self._copy(row, x)

    cdef void _trace(self, Py_ssize_t first, Py_ssize_t stop) noexcept nogil:
        cdef Py_ssize_t row, p
        self._pick()
        for row in range(stop - 1, first - 1, -1):
            self._copy(row, &self.history[row - first, 0])
            for p in range(self.samples.shape[2]):
                self.chosen[p] = self.parents[row - first, self.chosen[p]]


def resample(str resampling, const double[::1] weights, uint64_t seed):
    """Return the indices that one resampling of ``weights`` chooses."""
    cdef Py_ssize_t n = weights.shape[0]
    cdef Py_ssize_t[::1] chosen = np.empty(n, dtype=np.intp)
    cdef double[::1] points = np.empty(n + 1)
    select(SCHEMES.index(resampling), &weights[0], n, &chosen[0], n, &points[0], &seed)
    return np.asarray(chosen)
