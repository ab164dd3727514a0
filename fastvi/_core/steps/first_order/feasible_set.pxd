from fastvi._core.base cimport Index
from fastvi._core.forms.form cimport Form
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box, Set


cdef struct Dual:  # A point of the dual problem, with what follows from it.
    double* p  # the multipliers times the step, with the sign of z in every row
    double* unclipped  # v - D K'p
    double* x  # its projection onto the box
    double* excess  # K x - rhs, less what a finite penalty allows
    double error  # the norm of the part of the excess that should be zero


cdef class FeasibleSet(Set):
    cdef readonly double work  # of one factorisation
    cdef Model model, lifted  # the problem, and its standard form
    cdef Form form
    cdef Box box
    cdef LinearSystem system
    cdef const double* usual  # D where a caller gives none, or NULL for the identity
    cdef double* D  # as the factor has it
    cdef double* multipliers  # of the last prox, with the sign of z
    cdef double* center  # the multipliers from which a finite penalty starts
    cdef double* softness  # one over each row's penalty, or zero
    cdef double* compliance  # the same over the step
    cdef double* move
    cdef Dual now, trial
    cdef double damping
    cdef bint scaled  # whether D and the system's weights have been set
    cdef readonly Index misses  # proxes in a row that have not converged

    cdef void start(self, const double* y) noexcept nogil
    cdef void set_usual_steps(self, const double* steps) noexcept nogil
    cdef void set_penalty(self, double beta, const double* scales, const double* y) noexcept nogil
    cdef void write_multipliers(self, double* y) noexcept nogil
    cdef double largest_force(self) noexcept nogil

    # These are private.
    cdef Dual new_dual(self) except *
    cdef bint is_stuck(self, double before) noexcept nogil
    cdef void take_steps(self, const double* metric) noexcept nogil
    cdef void evaluate(self, const double* v, double step, Dual* dual) noexcept nogil
    cdef double rounding(self, const double* v) noexcept nogil
    cdef bint find_direction(self, bint is_first) noexcept nogil
    cdef double search(self, const double* v, double step) noexcept nogil
    cdef double gain(self, double step) noexcept nogil
