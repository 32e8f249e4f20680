"""The standard normal distribution, inlined into the kernels."""

from libc.math cimport M_SQRT1_2, erfc, exp


cdef inline double normal_cdf(double z) noexcept nogil:
    return 0.5 * erfc(-M_SQRT1_2 * z)


cdef inline double normal_pdf(double z) noexcept nogil:
    return 0.3989422804014327 * exp(-0.5 * z * z)


cdef inline double normal_between(double low, double high) noexcept nogil:
    """The probability of an interval, from the tail in which it keeps its digits."""
    if low > 0:
        return normal_cdf(-low) - normal_cdf(-high)
    return normal_cdf(high) - normal_cdf(low)
