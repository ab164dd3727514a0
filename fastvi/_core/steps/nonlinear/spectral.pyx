"""Spectral steps: f is modelled by a diagonal matrix, and the set and the rows are kept exactly.

This is Cohen's "Auxiliary problem principle extended to variational inequalities" (1988) with a diagonal
quadratic kernel. An iteration evaluates f once. The kernel's size follows f's secants, as in Barzilai and
Borwein, "Two-point step size gradient methods" (1988). That is fast, but the merit need not fall in each
iteration and nothing assures convergence, so the step gives up when it stops falling.
"""

from fastvi._core.base cimport EVALUATION_ERROR, RUNNING, STALLED, Index, Outcome
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.loop.step cimport MEASURE
from fastvi._core.model.model cimport Model
from fastvi._core.steps.nonlinear.linearising cimport MOST_TRIALS, Linearising, retreat

cdef enum:  # The figures of the history. The measure is the merit before the step.
    LENGTH = 1

cdef Index PATIENCE = 40  # The merit of spectral steps may rise for a while before it falls.
cdef double SETBACK = 100  # A point whose merit is this many times the record is refused.
# Probing f for the kernel's shape costs evaluations, so it is repeated after so many iterations, and then
# whenever their number has grown by this factor.
cdef Index FIRST_PROBE = 50, PROBE_SPACING = 4


cdef class Spectral(Linearising):
    """The Jacobian is a `slopes.Spectral`. The run ends early if that finds f separable."""

    cdef Index age, probe_at  # iterations so far, and at the next probe

    def __init__(self, Model model, Jacobian jacobian, build):
        super().__init__(model, jacobian, build, ("step",))
        self.patience, self.as_written = PATIENCE, True

    cdef Outcome start(self) noexcept nogil:
        self.age = self.probe_at = 0
        return Linearising.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome
        if self.age == self.probe_at:
            self.probe_at = PROBE_SPACING * self.age if self.age else FIRST_PROBE
            outcome = self.differentiate()
            if outcome:
                return outcome
        self.linear.follow_values()
        self.linear.weigh(&self.w)
        self.age += 1
        self.figures[MEASURE], self.figures[LENGTH] = self.linear.merit(self.model, &self.w), 0
        if not self.linear.solve(&self.w, 0.0, &self.target):
            return self.model.control.halt if self.model.control.halt else STALLED
        outcome = self.move()
        return STALLED if outcome == RUNNING and self.jacobian.separable else outcome

    cdef Outcome move(self) noexcept nogil:
        """Go to the model's solution, or as near to it as f has a value. Even a refused point teaches."""
        cdef Index k
        cdef double length = 1
        cdef Outcome outcome = RUNNING
        for k in range(MOST_TRIALS):
            outcome = self.try_length(length)
            if outcome != EVALUATION_ERROR:
                break
            length = retreat(length, k > 0)
        if outcome:
            return outcome
        cdef double merit = self.linear.merit(self.model, &self.trial)
        cdef double record = self.linear.merit(self.model, &self.best)
        self.jacobian.learn(&self.w, &self.trial, self.linear.steps)
        if merit < record:
            self.model.copy_point(&self.trial, &self.best)
        if merit <= SETBACK * record:
            self.model.copy_point(&self.trial, &self.w)
            self.figures[LENGTH] = length
        return RUNNING
