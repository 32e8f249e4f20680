"""Random numbers, exponentials, logarithms and sums, in loops that the compiler vectorises.

A filter spends its time here, and neither NumPy's generators nor a portable C library offer
vector versions to compiled code. The generator is SplitMix64 (Steele, Lea and Flood 2014): the
n-th output is a hash of ``seed + n * STRIDE``, so no draw waits for the one before it.
"""

import numpy as np

from libc.math cimport INFINITY, sqrtf
from libc.stdint cimport int32_t, uint32_t, uint64_t

cdef enum:
    LANES = 32  # partial sums, kept apart so that their order does not depend on the processor

cdef union Double:
    double value
    uint64_t bits

cdef union Single:
    float value
    uint32_t bits


cdef inline uint64_t _hash(uint64_t z) noexcept nogil:
    z = (z ^ (z >> 30)) * 0xBF58476D1CE4E5B9ULL
    z = (z ^ (z >> 27)) * 0x94D049BB133111EBULL
    return z ^ (z >> 31)


cdef cloned_int _uniform(uint64_t* stream, double* out, Py_ssize_t n) noexcept nogil:
    cdef uint64_t state = stream[0]
    cdef Py_ssize_t i
    cdef Double u
    for i in range(n):
        state += 0x9E3779B97F4A7C15ULL
        u.bits = (_hash(state) >> 12) | 0x3FF0000000000000ULL  # in [1, 2)
        out[i] = u.value - 0.99999999999999988898  # strictly between 0 and 1
    stream[0] = state
    return 0


cdef cloned_int _normal_pairs(
    uint64_t* stream, double* first, double* second, Py_ssize_t n
) noexcept nogil:
    """Box and Muller's transform in single precision, a pair from each 64 random bits."""
    cdef uint64_t state = stream[0], bits
    cdef uint32_t low
    cdef Py_ssize_t i
    cdef Single u, cosine
    cdef float power, s, s2, p, radius, angle, a2
    for i in range(n):
        state += 0x9E3779B97F4A7C15ULL
        bits = _hash(state)
        low = <uint32_t>bits
        # The logarithm of a uniform 2^power * m, with m near 1, is a series in (m-1) / (m+1).
        u.value = <float><int32_t>(bits >> 33) + <float>0.5
        u.bits += 0x004AFB0DU
        power = <float>(<int32_t>(u.bits >> 23) - 158)
        u.bits = (u.bits & 0x007FFFFFU) + 0x3F3504F3U
        s = (u.value - <float>1) / (u.value + <float>1)
        s2 = s * s
        p = <float>(4.0 / 7) + s2 * <float>(4.0 / 9)
        p = <float>4 + s2 * (<float>(4.0 / 3) + s2 * (<float>0.8 + s2 * p))
        radius = sqrtf(<float>(-1.3862943611198906) * power - s * p)
        # An angle in the right half of the circle; the last bit reflects it to the left.
        angle = <float><int32_t>(low | 1U) * <float>(1.5707963267948966 / 2147483648.0)
        a2 = angle * angle
        p = <float>(1.0 / 362880) - a2 * <float>(1.0 / 39916800)
        p = <float>(1.0 / 120) - a2 * (<float>(1.0 / 5040) - a2 * p)
        first[i] = radius * angle * (<float>1 - a2 * (<float>(1.0 / 6) - a2 * p))
        p = <float>(1.0 / 3628800) - a2 * <float>(1.0 / 479001600)
        p = <float>(1.0 / 720) - a2 * (<float>(1.0 / 40320) - a2 * p)
        cosine.value = <float>1 - a2 * (<float>0.5 - a2 * (<float>(1.0 / 24) - a2 * p))
        cosine.bits ^= low << 31
        second[i] = radius * cosine.value
    stream[0] = state
    return 0


cdef cloned_int _exp(const double* x, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef Double power
    cdef double r, k, p
    for i in range(n):  # at these ends, the power of two below is exactly 0 or infinity
        r = -709.1 if x[i] < -709.1 else x[i]
        out[i] = 709.8 if r > 709.8 else r
    for i in range(n):
        # Adding 1.5 * 2^52 rounds to a whole number, which is then held in the low bits.
        power.value = out[i] * 1.4426950408889634 + 6755399441055744.0
        k = power.value - 6755399441055744.0
        r = out[i] - k * 0.693147180369123816490 - k * 1.90821492927058770002e-10
        p = 1.0 / 3628800 + r * (1.0 / 39916800 + r * (1.0 / 479001600))
        p = 1.0 / 5040 + r * (1.0 / 40320 + r * (1.0 / 362880 + r * p))
        p = 1.0 / 24 + r * (1.0 / 120 + r * (1.0 / 720 + r * p))
        p = 1 + r * (1 + r * (0.5 + r * (1.0 / 6 + r * p)))
        power.bits = (power.bits + 1023U) << 52
        out[i] = p * power.value
    return 0


cdef cloned_int _log(const double* x, double* out, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    cdef Double m, power
    cdef double s, s2, p
    for i in range(n):
        # x = 2^power * m, with m between the square roots of 1/2 and 2.
        m.value = x[i]
        m.bits += 0x00095F619980C433ULL
        power.bits = (m.bits >> 52) | 0x4330000000000000ULL
        m.bits = (m.bits & 0x000FFFFFFFFFFFFFULL) + 0x3FE6A09E667F3BCDULL
        s = (m.value - 1) / (m.value + 1)
        s2 = s * s
        p = 2.0 / 13 + s2 * (2.0 / 15 + s2 * (2.0 / 17))
        p = 2.0 / 7 + s2 * (2.0 / 9 + s2 * (2.0 / 11 + s2 * p))
        p = 2 + s2 * (2.0 / 3 + s2 * (0.4 + s2 * p))
        out[i] = (power.value - 4503599627371519.0) * 0.6931471805599453 + s * p
    return 0


cdef cloned_int _add_scaled(
    double scale, const double* x, double* out, Py_ssize_t n
) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] += scale * x[i]
    return 0


cdef cloned_double _largest(const double* x, Py_ssize_t n) noexcept nogil:
    cdef double[LANES] lanes
    cdef double best = -INFINITY
    cdef Py_ssize_t i
    for i in range(LANES):
        lanes[i] = -INFINITY
    while n > 0:
        for i in range(n if n < LANES else LANES):
            lanes[i] = x[i] if x[i] > lanes[i] else lanes[i]
        x += LANES
        n -= LANES
    for i in range(LANES):
        best = lanes[i] if lanes[i] > best else best
    return best


cdef cloned_double _total(const double* x, Py_ssize_t n, bint squared) noexcept nogil:
    cdef double[LANES] lanes
    cdef double result = 0
    cdef Py_ssize_t i
    for i in range(LANES):
        lanes[i] = 0
    while n > 0:
        if squared:
            for i in range(n if n < LANES else LANES):
                lanes[i] += x[i] * x[i]
        else:
            for i in range(n if n < LANES else LANES):
                lanes[i] += x[i]
        x += LANES
        n -= LANES
    for i in range(LANES):
        result += lanes[i]
    return result


cdef void fill_uniform(uint64_t* stream, double* out, Py_ssize_t n) noexcept nogil:
    _uniform(stream, out, n)


cdef void fill_normal(uint64_t* stream, double* out, Py_ssize_t n) noexcept nogil:
    cdef double spare
    _normal_pairs(stream, out, out + n // 2, n // 2)
    if n % 2:
        _normal_pairs(stream, out + n - 1, &spare, 1)


cdef void fill_exp(const double* x, double* out, Py_ssize_t n) noexcept nogil:
    """Results below 1e-308 are zero. ``out`` may be ``x``."""
    _exp(x, out, n)


cdef void fill_log(const double* x, double* out, Py_ssize_t n) noexcept nogil:
    """For positive finite numbers only. ``out`` may be ``x``."""
    _log(x, out, n)


cdef void add_scaled(double scale, const double* x, double* out, Py_ssize_t n) noexcept nogil:
    _add_scaled(scale, x, out, n)


cdef double largest(const double* x, Py_ssize_t n) noexcept nogil:
    """NaN is passed over."""
    return _largest(x, n)


cdef double total(const double* x, Py_ssize_t n) noexcept nogil:
    return _total(x, n, False)


cdef double total_square(const double* x, Py_ssize_t n) noexcept nogil:
    return _total(x, n, True)


def draw(uint64_t stream, Py_ssize_t size, bint normal):
    """Return ``size`` normal or uniform draws, and the stream's state after them."""
    cdef double[::1] out = np.empty(size + 1)
    if normal:
        fill_normal(&stream, &out[0], size)
    else:
        fill_uniform(&stream, &out[0], size)
    return np.asarray(out[:size]), stream


def elementary(const double[::1] x, bint logarithm):
    """Return the logarithm or the exponential of a non-empty vector."""
    cdef double[::1] out = np.empty(x.shape[0])
    if logarithm:
        fill_log(&x[0], &out[0], x.shape[0])
    else:
        fill_exp(&x[0], &out[0], x.shape[0])
    return np.asarray(out)
