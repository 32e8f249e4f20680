from libc.stdint cimport uint64_t

from dynest.latent._filter cimport Process


cdef class QualityProcess(Process):
    cdef const double[:, ::1] counts, shifts, markdown, up, down, law
    cdef const double[::1] base, constants
    cdef const Py_ssize_t[:, ::1] types
    cdef double[:, ::1] cumulative
    cdef double[::1] scratch
    cdef double taste, consumers
    cdef Py_ssize_t entry
