cimport cython

from fastvi._core.matrices.mirrored cimport Mirrored
from fastvi._core.model.model cimport Model


@cython.final
cdef class ChangingRows:
    # Input buffers, which hold the values of A and of C row by row. Each is empty unless its matrix changes.
    cdef double[::1] eq, ub
    cdef bint takes_eq, takes_ub  # whether it does, or has no rows
    cdef Model model
    cdef Mirrored A, C  # None where products read the buffer itself
    cdef double* ones
    cdef double* sizes  # of the rows
    cdef double* old_sizes  # as they were when the stages last chose their scales

    cdef bint refresh(self, double* multipliers) noexcept nogil
    cdef void measure(self, double* out) noexcept nogil


cdef ChangingRows changing_rows(Model model, bint follows_inequalities)
