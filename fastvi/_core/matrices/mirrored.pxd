cimport cython

from fastvi._core.matrices.matrix cimport Matrix, Sparse


@cython.final
cdef class Mirrored(Sparse):
    cdef const int[::1] row_starts, row_indices
    cdef const double[::1] row_values
    cdef int[::1] cursors  # by column

    cdef void refresh(self) noexcept nogil


cdef bint is_changing(Matrix matrix) except -1
cdef Mirrored mirror_in(Matrix matrix)
