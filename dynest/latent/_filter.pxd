from libc.stdint cimport uint64_t


cdef class Process:
    cdef readonly Py_ssize_t dim
    cdef int start(self, Py_ssize_t row, double* x, Py_ssize_t n, uint64_t* stream) except -1 nogil
    cdef int move(
        self, Py_ssize_t row, const double* before, double* x, Py_ssize_t n, uint64_t* stream
    ) except -1 nogil
    cdef int weigh(
        self, Py_ssize_t row, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil
    cdef int weigh_move(
        self, Py_ssize_t row, const double* before, const double* x, double* logw, Py_ssize_t n
    ) except -1 nogil


cdef int poll(Py_ssize_t* work, Py_ssize_t done) except -1 nogil
cdef double exponentiate(double* logw, double* weights, Py_ssize_t n) noexcept nogil
cdef void select(
    int scheme, const double* weights, Py_ssize_t n, Py_ssize_t* chosen, Py_ssize_t size,
    double* points, uint64_t* stream
) noexcept nogil
