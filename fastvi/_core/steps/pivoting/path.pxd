from fastvi._core.base cimport Index, Workspace
from fastvi._core.steps.pivoting.tableau cimport Tableau

cdef enum PathStatus:
    UNDER_WAY
    COMPLETE  # t is zero.
    FAILED  # The path has ended on a ray, or is cycling.


cdef class Path:
    cdef Tableau T
    cdef double* side  # by pair: 1 if w_i is on its lower bound whenever it is nonbasic, -1 for the upper
    # By variable:
    cdef double* value
    cdef double* epsilon  # the infinitesimal part of the value
    cdef double* error  # how far rounding may have moved the value
    cdef double* lower
    cdef double* upper
    cdef double* ratios  # by row, how far the entering variable can move
    cdef Index entering, pivots
    cdef double tie  # the share of its moves by which rounding may have changed a value
    cdef double sense  # the sign of the entering variable's move
    cdef unsigned long long saved_hash  # of an earlier state, to detect a cycle
    cdef Index saved_entering

    cdef bint take_memory(self, Workspace space) noexcept nogil
    cdef void reset(self) noexcept nogil
    cdef void widen_ties(self) noexcept nogil
    cdef void choose_side(self, Index i, bint lower) noexcept nogil
    cdef void place_variables(self, const double* point) noexcept nogil
    cdef void split(self, Index i, double value) noexcept nogil
    cdef void rest(self, Index i, double side) noexcept nogil
    cdef PathStatus begin(self, const double* weights) noexcept nogil
    cdef PathStatus follow(self) noexcept nogil
    cdef double gap(self, Index variable, double rate) noexcept nogil
    cdef Index blocking(self) noexcept nogil
    cdef void move(self, Index leaving, double rate) noexcept nogil
    cdef bint has_cycled(self) noexcept nogil
