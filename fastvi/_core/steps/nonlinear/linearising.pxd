from fastvi._core.base cimport Index, Outcome
from fastvi._core.forms.pairing cimport Verdict
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.loop.step cimport Step
from fastvi._core.model.model cimport Point
from fastvi._core.steps.nonlinear.linearised cimport Linearised

cdef enum:
    MOST_TRIALS = 50  # So many halvings bring a move down to the last digits of x.


cdef inline double retreat(double length, bint again) noexcept nogil:
    """Shorten a move to where f has no value. Most often that is only the boundary, so try near it first."""
    return length * (0.5 if again else 0.9)


cdef class Linearising(Step):
    cdef readonly Jacobian jacobian
    cdef bint ran_short  # whether the last run ended because a factor would be too large
    cdef object shortage  # the TooLargeError that said so
    cdef bint has_no_value  # whether f had none at the start of the last run, or anywhere near it
    cdef Index scatter  # if not zero, the seed with which to move each start far away
    cdef bint careful  # whether to pivot in every factorisation
    cdef bint as_written  # whether to leave the order and the signs of free equations alone
    cdef bint paired  # whether they have been chosen in this run
    cdef Verdict verdict  # and with what result
    cdef Linearised linear
    cdef object build
    cdef Point target, trial, best  # the model's solution; a point on the way; that of least merit so far

    cdef void scatter_start(self) noexcept nogil
    cdef Outcome differentiate(self) noexcept nogil
    cdef Outcome rebuild(self) noexcept
    cdef Outcome try_length(self, double length) noexcept nogil
    cdef Outcome evaluate_trial(self) noexcept nogil

    cdef inline void set_scatter(self, Index scatter) noexcept nogil:
        self.scatter = scatter
