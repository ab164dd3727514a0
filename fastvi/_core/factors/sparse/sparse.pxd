cimport cython

from fastvi._core.base cimport Index
from fastvi._core.factors.sparse.pattern cimport Pattern
from fastvi._core.factors.sparse.supernodal cimport Factor, Front
from fastvi._core.factors.sparse.symbolic cimport FrontTree
from fastvi._core.factors.sparse.thin cimport ThinFactor
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.kkt cimport Kkt

# An entry of either side, as its row sees it.
cdef struct Link:
    Index slot
    int front
    int column


@cython.final
cdef class SparseKkt(Kkt):
    cdef Arena own_arena  # None if the arrays are in another's arena
    cdef Pattern pattern
    cdef FrontTree tree
    cdef Factor numbers
    cdef ThinFactor thin
    cdef Front* fronts
    cdef readonly Index sides
    cdef Index count  # unknowns of the fronts that are kept
    cdef bint loaded, laid_out, removes, valid, rows_change
    cdef int* ranks  # by position in the tree's order: the number among the kept, or -1
    cdef int* kept  # by that number: the unknown
    cdef int* latest  # by front: the last row that it was given
    cdef Index* row_starts  # of `links`, by position
    cdef Link* links
    cdef Index* starts  # of the slots, by position * sides + side
    cdef double* values  # by slot
    # By slot: the row within its front, or -1. In a thin column it counts from the first of `thin.pivots`.
    cdef int* places
    cdef Index* fill_slots  # by entry that the thin columns fill, and by side
    cdef Index* slots  # by entry of a changing J
    cdef Index* row_slots  # by entry of A and then of C, and by side, if their values change
    cdef Index* block_slots  # by entry of the blocks; -1 for one that only mirrors another
    cdef double* storage
    cdef double* stack
    cdef double* d
    cdef double* x

    cdef bint load(self, Arena arena) noexcept nogil
    cdef bint sort_entries(self, Arena arena) noexcept nogil
    cdef void distribute(self, Index* by_row, Index* by_column) noexcept nogil
    cdef inline Index add_slot(
        self, Index row, Index column, Index side, Index* by_row, Index* by_column
    ) noexcept nogil
    cdef void copy_rows(self) noexcept nogil
    cdef void copy_blocks(self) noexcept nogil
    cdef bint fits_layout(self, const double* d) noexcept nogil
    cdef bint lay_out(self, const double* d) noexcept nogil
    cdef inline void trace_row(self, Index position, Index home) noexcept nogil
    cdef inline void assemble(self, Index s) noexcept nogil
    cdef inline double* begin(self, Front* front, double* top, bint cleared) noexcept nogil
    cdef void eliminate_thin_columns(self) noexcept nogil
    cdef void eliminate(self) noexcept nogil
    cdef void solve_either_way(self, double* v, bint transpose) noexcept nogil


cdef double bytes_needed(Pattern pattern, FrontTree tree) noexcept nogil
