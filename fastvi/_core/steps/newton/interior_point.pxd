from fastvi._core.base cimport Index, Outcome
from fastvi._core.cones.cone cimport Cone, Lengths
from fastvi._core.steps.newton.active_set cimport ActiveSet
from fastvi._core.steps.newton.newton_step cimport NewtonStep


cdef class InteriorPoint(NewtonStep):
    cdef Cone cone
    cdef ActiveSet polish  # None for no polish
    cdef bint careful
    cdef bint polishing, was_polishing  # whether the next iteration is one of the polish, and the last was
    cdef Index iteration, correctors, restarts
    cdef Index short_steps, poor_steps  # in a row; a very poor one counts twice
    cdef double mu, first_mu
    cdef double infeasibility, first_infeasibility  # the norm of F; the first is negative until it is known
    cdef double size  # of the first w, in the system's weights
    cdef double regularisation
    cdef double advice  # on the regularisation, from the last solve
    cdef double accuracy  # the error of the last solve that was measured, times mu
    cdef double polish_below  # the mu from which on the polish may be tried
    cdef double* previous_move  # before the last centrality correction

    cdef bint has_converged(self) noexcept nogil
    cdef bint is_creeping(self) noexcept nogil

    # These are private.
    cdef Outcome find_starting_point(self) noexcept nogil
    cdef Outcome shift_inside(self) noexcept nogil
    cdef Outcome factor(self) noexcept nogil
    cdef Lengths solve_direction(self, Index refinements) noexcept nogil
    cdef Lengths correct_centrality(self, double target, Lengths lengths) noexcept nogil
    cdef void revise_regularisation(self) noexcept nogil
    cdef void keep_pace(self, double target) noexcept nogil
    cdef Lengths limit_difference(self, Lengths lengths) noexcept nogil
    cdef Outcome step_forward(self, Lengths lengths) noexcept nogil
    cdef Outcome check_progress(self) noexcept nogil
    cdef void consider_polish(self) noexcept nogil
    cdef Outcome polish_once(self) noexcept nogil
