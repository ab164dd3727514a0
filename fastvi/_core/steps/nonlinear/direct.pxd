from fastvi._core.base cimport Index, Outcome
from fastvi._core.model.model cimport Point
from fastvi._core.steps.nonlinear.linearising cimport Linearising


cdef class Direct(Linearising):
    cdef Index size  # of w
    cdef double* lower
    cdef double* upper
    cdef double* F  # at w
    cdef double* trial_F
    cdef double* units  # of w
    cdef double* scales  # of F
    cdef double* shift  # An input buffer for `solve_newton`.
    cdef double* move
    cdef double* scratch

    cdef Outcome linearise(self) noexcept nogil
    cdef void find_forces(self, const Point* point, double* out) noexcept nogil
    cdef void choose_scales(self) noexcept nogil
    cdef void multiply(self, bint transpose, const double* v, double* out) noexcept nogil
    cdef bint solve_newton(self, double* v) noexcept nogil
    cdef Outcome place_trial(self, double length, double kept) noexcept nogil
    cdef Outcome try_move(self, double length, double kept) noexcept nogil
    cdef void accept_trial(self) noexcept nogil

    # These are private.
    cdef void negate(self, double* v, Index first, Index end) noexcept nogil
