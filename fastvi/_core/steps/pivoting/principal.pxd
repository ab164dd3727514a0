cimport cython

from fastvi._core.base cimport Control, Index, Workspace
from fastvi._core.factors.dense.panels cimport Panel


@cython.final
cdef class PrincipalTableau:
    cdef Control control
    cdef Index size, depth, pending
    cdef bint symmetric
    cdef Panel S, U, V  # The tableau is signs * (S - U V), with the pending columns of U and rows of V.
    cdef double* signs
    cdef double* row

    cdef bint take_memory(self, Workspace workspace, Index room) noexcept nogil
    cdef void begin(self, Panel S, Index size, bint symmetric) noexcept nogil
    cdef void find_column(self, Index k, double* column) noexcept nogil
    cdef void subtract_response(self, const double* x, double* out) noexcept nogil
    cdef void pivot(self, Index k, const double* column, double* diagonal) noexcept nogil

    # These are private.
    cdef void find_row(self, Index k) noexcept nogil
    cdef void flush(self) noexcept nogil
