"""The interior-point method on cones and balls, with Newton's method as its polish.

The iteration is that of interior_point.pyx. But on a cone it can leave x and its multiplier out of line by
the square root of mu, and rounding ends it while mu is still far above the square of the precision. So the
last digits always come from the polish, which also puts each cone exactly at its apex or on its surface.
"""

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


cdef class ConicInteriorPoint(InteriorPoint):
    """The system's Kkt must be a `ConicKkt`, and `box` holds the bounds of the model's set."""

    cdef ConicNewton newton
    cdef double next_polish  # the mu, relative to the first, below which it is tried
    cdef bint exhausted  # whether the interior-point method can do no more

    def __init__(self, Model model, LinearSystem system, Box box, Index correctors, bint careful):
        super().__init__(model, system, None, correctors, careful, SecondOrderCones(model, system, box))
        self.newton = ConicNewton(model, system, box, True)

    cdef bint load(self) noexcept nogil:
        return self.newton.load() and InteriorPoint.load(self)

    cdef Outcome start(self) noexcept nogil:
        self.next_polish, self.exhausted = FIRST_POLISH, False
        return InteriorPoint.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = InteriorPoint.advance(self)
        if self.was_polishing or (outcome != RUNNING and outcome != STALLED) or self.iteration == 0:
            return outcome
        self.exhausted = outcome == STALLED or self.mu < LEAST_MU * self.first_mu
        cdef double due = self.polish_below if self.exhausted else self.next_polish * self.first_mu
        self.polishing = self.mu <= due
        return self.newton.begin(self.w.x, not self.exhausted) if self.polishing else outcome

    cdef Outcome polish_once(self) noexcept nogil:
        """The polish has its own iterate, so one that stalls leaves this method as it was."""
        cdef Outcome outcome = self.newton.advance()
        self.answer = self.newton.answer
        copy(self.newton.figures, self.figures, LENGTH + 1)
        self.figures[REGULARISATION_USED] = self.newton.figures[SIGMA]
        if outcome == RUNNING and self.newton.is_struggling():
            outcome = STALLED
        if outcome != STALLED or self.exhausted or self.newton.has_converged():
            return outcome
        self.polishing, self.next_polish = False, NEXT_POLISH * self.mu / self.first_mu
        return RUNNING

    cdef bint is_ill_conditioned(self) noexcept nogil:
        if not self.was_polishing:
            copy(self.answer.x, self.newton.w.x, self.system.size)
            if self.newton.start() != RUNNING:
                return False
        return self.newton.is_ill_conditioned()
