cimport cython

from fastvi._core.base cimport Control, Index, Workspace
from fastvi._core.factors.sparse.pattern cimport Pattern
from fastvi._core.factors.sparse.sparse cimport SparseKkt
from fastvi._core.factors.sparse.symbolic cimport FrontTree
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed
from fastvi._core.matrices.matrix cimport Matrix


@cython.final
cdef class Shape(Matrix):
    cdef void resize(self, Index size) noexcept nogil


@cython.final
cdef class SquareFactor:
    cdef Control control
    cdef Workspace workspace
    cdef Shape shape
    cdef Pattern pattern
    cdef FrontTree tree
    cdef SparseKkt sparse
    cdef double* weights  # An input buffer: the usual size of each pivot.
    cdef double* shift  # An input buffer: what is added to the diagonal. Infinity removes an unknown.

    cdef bint analyse(self, Compressed matrix, bint changing, double most_work, Arena arena) noexcept nogil
    cdef bint take_memory(self, Arena arena) noexcept nogil
    cdef bint factorise(self) noexcept nogil
    cdef bint has_positive_pivots(self) noexcept nogil
    cdef void solve(self, double* v) noexcept nogil
