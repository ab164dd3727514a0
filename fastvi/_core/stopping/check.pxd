from fastvi._core.model.model cimport Model, Point
from fastvi._core.stopping.gauge cimport Gauge


cdef class Check:
    cdef readonly Model model
    cdef readonly double tol  # the error at which a point may pass
    cdef readonly double residual  # on the user's data
    cdef readonly double error  # by which progress is measured: the residual, or a scaled form of it
    cdef bint passed
    cdef const Point* point  # the one that these figures belong to; a test may improve on what it is given
    cdef double beta
    cdef bint scaling
    cdef const double* known  # the equations at the next point to be measured, or NULL

    # Only the default test sets these. The backward error is infinite unless it has looked closely.
    cdef Gauge gauge
    cdef double backward_error
    cdef double enough  # the backward error that passes from a start or a slow method
    cdef double near, acceptable  # those that pass once a method is stuck, without and with a caveat
    cdef bint ill_conditioned  # so that the point may have few right digits

    cdef bint exact
    cdef double* spare  # for the second opinion; NULL if there is to be none
    cdef double gains[2]  # the largest terms of an x and of multipliers of size one; negative until needed
    cdef double longest_sum  # the most terms in one equation; zero until needed

    cdef bint load(self) noexcept nogil
    cdef void forget(self, bint matrix) noexcept nogil
    cdef void set_beta(self, double beta) noexcept nogil
    cdef void begin(self) noexcept nogil
    cdef void measure(self, const Point* point, bint scaling) noexcept nogil
    cdef void judge(self, const Point* point, bint stuck) noexcept nogil
    cdef bint is_lost_in_rounding(self, const double* w, double residual) noexcept nogil
    cdef bint could_be_rounding(self, const Point* point) noexcept nogil
    cdef void add_terms(self, const double* sizes, double* out) noexcept nogil
    cdef double largest_terms(self, const Point* point) noexcept nogil
    cdef void find_gains(self) noexcept nogil
    cdef void consult(self, const Point* point) noexcept nogil

    cdef inline void set_tolerance(self, double tol) noexcept nogil:
        """Change the tolerance, also for the point that has just been judged."""
        self.tol, self.passed = tol, self.error <= tol

    cdef inline void take_equations(self, const double* equations) noexcept nogil:
        """Spare the next measurement its products. `equations` may be NULL."""
        self.known = equations
