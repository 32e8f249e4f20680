"""Newton's method for a logit or probit of two actions, where full steps suffice.

The likelihood is concave, so a point at which the step vanishes is the maximum however it was
reached. Whatever needs more care, such as a line search, is left to the caller.
"""

import numpy as np

from libc.math cimport erfc, exp, fabs, log, log1p
from scipy.linalg.cython_blas cimport dgemm, dgemv
from scipy.linalg.cython_lapack cimport dposv

cdef double ROOT_HALF = 0.7071067811865476
cdef double DENSITY_AT_ZERO = 0.3989422804014327
cdef double FARTHEST = 30  # beyond this the normal tail would underflow

cdef enum:
    MAX_STEPS = 12


cdef inline void differentiate(
    bint probit, double d, double stay, double act, double* slope, double* curvature
) noexcept nogil:
    """Find the first derivative of one cell's log-likelihood, and minus the second."""
    cdef double sign = 1 if d > 0 else -1, distance = fabs(d), tail, density, rare, common
    if d <= 0:  # by symmetry, call the likelier action `act`
        stay, act = act, stay
    if probit:
        tail = 0.5 * erfc(distance * ROOT_HALF)
        density = DENSITY_AT_ZERO * exp(-0.5 * d * d)
        rare, common = density / tail, density / (1 - tail)
        slope[0] = sign * (act * common - stay * rare)
        curvature[0] = act * common * (common + distance) + stay * rare * (rare - distance)
    else:
        tail = exp(-distance)
        tail /= 1 + tail
        slope[0] = sign * (act * tail - stay * (1 - tail))
        curvature[0] = (stay + act) * tail * (1 - tail)


cdef inline double loglike(bint probit, double d, double stay, double act) noexcept nogil:
    cdef double tail
    if d <= 0:
        stay, act = act, stay
    if probit:
        tail = 0.5 * erfc(fabs(d) * ROOT_HALF)
        return act * log1p(-tail) + stay * log(tail)
    return -(stay + act) * log1p(exp(-fabs(d))) - stay * fabs(d)


def climb(
    bint probit, const double[:, ::1] design, const double[::1] offset,
    const double[:, ::1] counts, start, double tol, double ridge,
):
    cdef int n = design.shape[0], k = design.shape[1], one = 1, failed = 0, i, j, _
    if offset.shape[0] != n or (counts.shape[0], counts.shape[1]) != (n, 2) or len(start) != k:
        raise ValueError("The design, offset, counts and start do not fit together.")
    if not n or not k:
        return None
    out = np.array(start, dtype=float), np.empty(k), np.empty((k, k)), np.empty(n)
    cdef double[::1] x = out[0], gradient = out[1], d = out[3]
    cdef double[:, ::1] information = out[2]
    cdef double[::1] room = np.empty(<Py_ssize_t>n * (k + 1) + k * (k + 1))
    cdef double* rows = <double*>&design[0, 0]
    cdef double* slopes = &room[0]
    cdef double* step = slopes + n
    cdef double* factor = step + k
    cdef double* weighted = factor + k * k
    cdef double unit = 1, zero = 0, curvature, size, promise, previous = 1e300, value = 0
    cdef bint converged = False
    with nogil:
        for _ in range(MAX_STEPS):
            d[:] = offset
            dgemv("T", &k, &n, &unit, rows, &k, &x[0], &one, &unit, &d[0], &one)
            for i in range(n):
                failed |= probit and fabs(d[i]) > FARTHEST
                differentiate(probit, d[i], counts[i, 0], counts[i, 1], slopes + i, &curvature)
                for j in range(k):
                    weighted[<Py_ssize_t>i * k + j] = curvature * design[i, j]
            if failed:
                break
            dgemv("N", &k, &n, &unit, rows, &k, slopes, &one, &zero, &gradient[0], &one)
            dgemm("N", "T", &k, &k, &n, &unit, weighted, &k, rows, &k, &zero, factor, &k)
            for i in range(k):
                factor[i * k + i] += ridge
                step[i] = gradient[i] = gradient[i] - ridge * x[i]
                for j in range(k):
                    information[i, j] = factor[i * k + j]
            dposv("U", &k, &one, factor, &k, step, &k, &failed)
            size = promise = 0
            for i in range(k):
                failed |= not factor[i * k + i] ** 2 > 1e-13 * information[i, i]
                size = max(size, fabs(step[i]) / max(1.0, fabs(x[i] + step[i]) / 100))
                promise += step[i] * gradient[i]
            if failed or not promise < previous:
                break
            converged, previous = size <= tol and promise <= max(tol, 1e-6) ** 2, promise
            if converged:
                for i in range(n):
                    value += loglike(probit, d[i], counts[i, 0], counts[i, 1])
                for i in range(k):
                    value -= ridge * x[i] * x[i] / 2
                break
            for i in range(k):
                x[i] += step[i]
    return (out[0], value, *out[1:]) if converged else None
