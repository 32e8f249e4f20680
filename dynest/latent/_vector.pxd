from libc.stdint cimport uint64_t


cdef extern from "clones.h":
    """
    #if defined(__GNUC__) && !defined(__clang__)
    #pragma GCC diagnostic ignored "-Wattributes" /* Cython repeats the type on a local */
    #endif
    """
    # Return types that carry the multiversioning attribute into the generated C.
    ctypedef int cloned_int "DYNEST_CLONES int"
    ctypedef double cloned_double "DYNEST_CLONES double"
    # A pointer to an array that overlaps no other.
    ctypedef double* sole "double* DYNEST_RESTRICT"


cdef void fill_uniform(uint64_t* stream, double* out, Py_ssize_t n) noexcept nogil
cdef void fill_normal(uint64_t* stream, double* out, Py_ssize_t n) noexcept nogil
cdef void fill_exp(const double* x, double* out, Py_ssize_t n) noexcept nogil
cdef void fill_log(const double* x, double* out, Py_ssize_t n) noexcept nogil
cdef void add_scaled(double scale, const double* x, double* out, Py_ssize_t n) noexcept nogil
cdef double largest(const double* x, Py_ssize_t n) noexcept nogil
cdef double total(const double* x, Py_ssize_t n) noexcept nogil
cdef double total_square(const double* x, Py_ssize_t n) noexcept nogil
