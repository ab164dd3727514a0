cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.factors.sparse.pattern cimport Pattern
from fastvi._core.linalg.compressed cimport Compressed


@cython.final
cdef class Equilibrated:
    cdef Workspace workspace
    cdef Pattern pattern
    cdef Index size
    cdef Compressed rows  # of the whole matrix; the first entry of each row is its diagonal
    cdef double* unscaled  # the values without the shift, in the same places
    cdef double* row_scales
    cdef double* column_scales
    cdef int* cursors

    cdef bint take_memory(self, Workspace workspace) noexcept nogil
    cdef void lay_out(self) noexcept nogil
    cdef void gather(self) noexcept nogil
    cdef bint shift_and_scale(self, const double* d, const double* weights, const double* more) noexcept nogil


cdef Index most_entries(Pattern pattern) noexcept nogil
