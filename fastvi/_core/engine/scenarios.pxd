cimport cython
from libc.stdint cimport int64_t

from fastvi._core.base cimport Index
from fastvi._core.engine.engine cimport Engine
from fastvi._core.engine.session cimport Session


@cython.final
cdef class Scenarios:
    cdef const double[:, ::1] q, b_eq, b_ub, starts
    cdef const double[:, ::1] M, A_eq, A_ub, lower, upper
    cdef bint matrices_vary
    cdef double[:, ::1] _x, _y, _z, _fun
    cdef double[::1] _residual
    cdef int64_t[:, ::1] _counts
    cdef readonly object x, y, z, fun, residual, stage, nit, nfev, ill_conditioned

    cpdef void load(self, Session session, Index k) noexcept nogil

    # This is private.
    cdef void store(self, Engine engine, Index k) noexcept nogil
