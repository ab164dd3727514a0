cimport cython

from fastvi._core.base cimport Control, Index, Workspace
from fastvi._core.factors.pivoting.frontal cimport Block
from fastvi._core.factors.sparse.symbolic cimport FrontTree

cdef enum Ending:
    FACTORED
    SINGULAR
    OVER_BUDGET
    INTERRUPTED  # by `control`, or for want of memory

cdef struct Entry:
    int row
    int column
    int place  # among the matrix's values

# An array that grows as it must, and never shrinks.
cdef struct Buffer:
    char* bytes
    Index capacity

# A dense block in a pair of buffers: where its values and its names begin, and its shape.
cdef struct Record:
    Index values, names
    int rows, cols
    int pivots  # in the factor
    int delayed_rows, delayed_cols, parent  # on the stack


@cython.final
cdef class Multifrontal:
    cdef Control control
    cdef Workspace workspace
    cdef bint pooled  # whether that is another's, from which the buffers grow too
    cdef Index size
    cdef double most_bytes, room  # of the buffers, and by which they may still grow
    cdef readonly double time  # about the nanoseconds of the last factorisation
    cdef Buffer factor_values, factor_names, stack_values, stack_names, front
    cdef Record* done  # the fronts that have pivots, and then one that marks the end
    cdef Record* stack  # the Schur complements that wait for their parents, likewise
    cdef Index done_count, stack_count
    cdef Block block  # the present front
    cdef int* row_places  # of each equation in it, or -1
    cdef int* column_places
    cdef int* places  # of a child's rows in it
    cdef double* local

    cdef bint resize(self, Index size) noexcept nogil
    cdef bint reserve(self, FrontTree tree, double slack) noexcept nogil
    cdef Ending factor(
        self, FrontTree tree, const int* row_of, const Index* starts, const Entry* entries,
        const double* values, const double* d, double budget,
    ) noexcept nogil
    cdef void solve(self, double* right, double* out) noexcept nogil
    cdef void solve_transposed(self, double* right, double* out) noexcept nogil

    # These are private.
    cdef bint grow(self, Buffer* buffer, double size) noexcept nogil
    cdef inline void name_row(self, int row) noexcept nogil
    cdef inline void name_column(self, int column) noexcept nogil
    cdef void name_children(self, Index first, bint delayed) noexcept nogil
    cdef void add_child(self, const Record* child) noexcept nogil
    cdef void forget_names(self) noexcept nogil
    cdef bint store(self, Index pivots, int parent) noexcept nogil
