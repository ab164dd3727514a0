"""The interior-point method on cones and balls, with Newton's method as its polish.

The iteration is that of interior_point.pyx. But on a cone it can leave x and its multiplier out of line by
the square root of mu, and rounding ends it while mu is still far above the square of the precision. So the
last digits always come from the polish, which also puts each cone exactly at its apex or on its surface.
"""

from libc.math cimport INFINITY

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome
from fastvi._core.cones.second_order cimport SecondOrderCones
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box
from fastvi._core.steps.newton.conic_newton cimport ConicNewton
from fastvi._core.steps.newton.interior_point cimport InteriorPoint
from fastvi._core.vectors cimport copy

cdef enum:  # The figures of the history that the polish fills, as interior_point.pyx has them.
    LENGTH = 1
    SIGMA = 2
    REGULARISATION_USED = 3

# These values of mu are relative to the first.
cdef double FIRST_POLISH = 1e-6  # An earlier one saves no iterations, and often fails.
cdef double LEAST_MU = 1e-15  # The slacks are now lost in the rounding of x, so the last polish is patient.
cdef double NEXT_POLISH = 1e-2  # After a polish has failed, mu must fall by this factor before the next.
cdef double MOST_LAG = 10  # If the infeasibility falls this far behind mu, rounding is holding it up.


cdef class ConicInteriorPoint(InteriorPoint):
    """The system's Kkt must be a `ConicKkt`, and `box` holds the bounds of the model's set."""

    cdef ConicNewton newton
    cdef double next_polish  # the mu, relative to the first, below which it is tried
    cdef double least_lag  # of the infeasibility over mu
    cdef bint exhausted  # whether the interior-point method can do no more
    cdef bint met_rounding  # whether a polish has had trouble with its linear system
    cdef bint patient  # whether the present polish follows the central path
    cdef bint handed_over  # whether one has done so before this method was exhausted

    def __init__(self, Model model, LinearSystem system, Box box, Index correctors, bint careful):
        super().__init__(model, system, None, correctors, careful, SecondOrderCones(model, system, box))
        self.newton = ConicNewton(model, system, box, True)

    cdef bint load(self) noexcept nogil:
        return self.newton.load() and InteriorPoint.load(self)

    cdef Outcome start(self) noexcept nogil:
        self.next_polish, self.least_lag = FIRST_POLISH, INFINITY
        self.exhausted = self.met_rounding = self.handed_over = False
        return InteriorPoint.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef double before = self.mu if self.iteration else 0.0
        cdef Outcome outcome = InteriorPoint.advance(self)
        if self.was_polishing or (outcome != RUNNING and outcome != STALLED) or self.iteration == 0:
            return outcome
        cdef double lag = self.infeasibility / before
        self.least_lag = lag if 0 < lag < self.least_lag else self.least_lag
        self.exhausted = outcome == STALLED or self.mu < LEAST_MU * self.first_mu
        if self.exhausted:
            return self.begin_polish(self.mu) if self.mu <= self.polish_below else outcome
        if self.met_rounding and lag > MOST_LAG * self.least_lag and not self.handed_over:
            self.handed_over = True
            return self.begin_polish(self.infeasibility / self.least_lag)
        return self.begin_polish(0.0) if self.mu <= self.next_polish * self.first_mu else outcome

    cdef Outcome begin_polish(self, double mu) noexcept nogil:
        """With a mu, it is patient and follows the central path from there. Its solves are more accurate."""
        self.polishing, self.patient = True, mu > 0
        cdef Outcome outcome = self.newton.begin(self.w.x, not self.patient)
        if self.patient:
            self.newton.follow_path(mu)
        return outcome

    cdef Outcome polish_once(self) noexcept nogil:
        """The polish has its own iterate, so one that stalls leaves this method as it was."""
        cdef Outcome outcome = self.newton.advance()
        self.answer = self.newton.answer
        copy(self.newton.figures, self.figures, LENGTH + 1)
        self.figures[REGULARISATION_USED] = self.newton.figures[SIGMA]
        if outcome == RUNNING and not self.patient and self.newton.is_struggling():
            outcome = STALLED
        if outcome != STALLED or self.exhausted or self.newton.has_converged():
            return outcome
        self.met_rounding |= self.newton.met_rounding
        self.polishing, self.next_polish = False, NEXT_POLISH * self.mu / self.first_mu
        return RUNNING

    cdef bint is_ill_conditioned(self) noexcept nogil:
        if not self.was_polishing:
            copy(self.answer.x, self.newton.w.x, self.system.size)
            if self.newton.start() != RUNNING:
                return False
        return self.newton.is_ill_conditioned()
