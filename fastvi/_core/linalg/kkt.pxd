cimport cython

from fastvi._core.base cimport Control, Index, Workspace
from fastvi._core.linalg.compressed cimport Compressed
from fastvi._core.matrices.matrix cimport Matrix


@cython.final
cdef class BlockShift:
    cdef readonly object starts, sizes  # of the blocks, as read-only arrays
    cdef readonly bint symmetric
    cdef readonly object values  # An input buffer: callers write the blocks here before each factor.
    cdef double* entries  # the same buffer, for compiled callers
    cdef tuple arrays  # keeps `rows` alive
    cdef Compressed rows  # B as an n by n matrix, whose values are that buffer

    cdef double diagonal(self, Index i) noexcept nogil
    cdef void add_product(self, bint transpose, const double* x, double* out) noexcept nogil


cdef class Kkt:
    cdef readonly Index n, m
    cdef readonly double work  # about the floating-point operations of one factorisation with nothing removed
    cdef readonly bint pivots  # whether it is stable for any nonsingular matrix, not just for monotone J + B
    cdef readonly BlockShift blocks  # B, or None
    cdef Matrix transposed, A, C  # J', and the two parts of K
    cdef Control control
    cdef Workspace workspace
    # An input buffer, of ones at first: dividing row and column i by sqrt(weights[i]) equilibrates.
    cdef double* weights

    cdef bint resize(self, Workspace workspace) noexcept nogil
    cdef int reserve(self) except -1
    cdef void prefer_pivots(self) noexcept nogil
    cdef void take_pattern(self, bint original) noexcept nogil
    cdef void refresh(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef bint factor(self, const double* d) noexcept nogil
    cdef void solve(self, double* v) noexcept nogil
    cdef void solve_transposed(self, double* v) noexcept nogil
    cdef void multiply(self, const double* v, double* out) noexcept nogil
    cdef void multiply_transposed(self, const double* v, double* out) noexcept nogil
