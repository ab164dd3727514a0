from fastvi._core.base cimport Control, Index
from fastvi._core.factors.sparse.ordering cimport Graph
from fastvi._core.factors.sparse.counts cimport Elimination
from fastvi._core.factors.sparse.thin_plan cimport ThinPlan
from fastvi._core.linalg.arena cimport Arena


# Fronts are numbered in postorder, and each eliminates a range of positions.
cdef class FrontTree:
    cdef Arena own_arena  # None if the arrays are in another's arena
    cdef readonly Index size, count
    cdef readonly bint complete, halted  # if it is not complete, only `work` is set, to a lower bound
    cdef public bint once  # whether it is planned for a single factorisation
    cdef public bint peels  # whether thin columns may come before the fronts
    cdef ThinPlan thin
    # These four are for a symmetric factor. Anything else takes twice as much.
    cdef readonly double work  # operations
    cdef readonly double entries  # of the factor, as stored
    cdef readonly double time  # about the nanoseconds of one factorisation and a few solves
    cdef readonly double stack  # entries of the updates that are held at once
    cdef readonly Index total_rows, tallest
    cdef Index even_stack  # the part of `stack` for fronts of even depth
    cdef int* order  # the unknown at each position
    cdef int* ranks  # its inverse
    cdef int* starts  # each front's first position
    cdef int* parents  # -1 for a root
    cdef int* rows  # a bound on the rows below each front's pivots
    cdef unsigned char* odd  # whether its depth is

    cdef void reset(self, Index size) noexcept nogil
    cdef void plan(self, Graph graph, double most_work, Arena arena, Control control) noexcept nogil
    cdef void group(self, Elimination tree, Arena arena) noexcept nogil
    cdef void measure(self, char* opened) noexcept nogil
