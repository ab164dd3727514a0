cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.cones.cone cimport Cone
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box

# What a start suggests for the least slack and multiplier, in equilibrated units.
cdef struct Margins:
    double primal, dual  # the mean sizes of the last move and of the forces
    double worst_primal, worst_dual  # the same, or the worst violation of a sign if that is larger


@cython.final
cdef class NonnegativeCone(Cone):
    cdef Model model
    cdef Box box
    cdef Workspace workspace
    cdef const double* lower
    cdef const double* upper
    cdef Index stride  # of the bounds; it is 0 if one pair of them serves all variables
    cdef const double* weights  # of the linear system

    # The pairs of lower bounds come first, then those of upper bounds, and then those of rows.
    cdef Index lowers, bounds, count  # where each of the three kinds ends
    cdef int* unknown  # the entry of w that each pair belongs to
    cdef double* bound
    cdef double* s
    cdef double* z
    cdef double* ds
    cdef double* dz
    cdef double* inverse  # 1 / s
    cdef double* c  # the right side of dz + (z / s) ds = c
    cdef double* previous_c  # before the last centrality correction
    cdef int* removed  # the entries of w that cannot move
    cdef Index removals
    cdef double primal_margin, dual_margin  # of the last start

    cdef Margins measure_start(
        self, const double* w, const double* F, const double* move, bint again
    ) noexcept nogil
    cdef void centre_start(self, double* w, double primal, double dual) noexcept nogil
    cdef void write_right_side(self, const double* F, double* rhs) noexcept nogil
