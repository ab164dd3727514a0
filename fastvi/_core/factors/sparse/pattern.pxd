from fastvi._core.base cimport Control, Index
from fastvi._core.factors.sparse.symbolic cimport FrontTree
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed
from fastvi._core.linalg.kkt cimport BlockShift

# The matrices that make up the system, in the order of `Pattern.parts`.
cdef enum:
    JACOBIAN = 0
    EQUALITIES
    INEQUALITIES
    BLOCK_SHIFT  # It has no lines if there are no blocks.
    PARTS

# Entry k of line i lies at (first_row + i, indices[k]).
cdef struct Part:
    Index lines
    Index first_row
    bint square  # whether it lies among the variables; the rows stand on both sides of the diagonal
    const int* starts
    const int* indices
    const double* values


cdef class Pattern:
    cdef tuple arrays
    cdef readonly BlockShift blocks  # or None
    cdef Part parts[PARTS]
    cdef readonly Index size, entries
    cdef readonly bint symmetric, changing

    cdef bint is_safe_without_pivots(self) noexcept nogil
    cdef void load(
        self, Compressed J, Compressed A, Compressed C, bint changing, Arena arena
    ) noexcept nogil
    cdef void plan(self, FrontTree tree, double most_work, Arena arena, Control control) noexcept nogil
