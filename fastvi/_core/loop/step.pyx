"""The interface between a method and the driver.

The driver writes a start into `w` and calls `start`. Then it calls `advance` once for each iteration, and
applies the stopping test to `answer`. A step never decides that the problem is solved. It returns RUNNING,
STALLED if it can do no more, or the reason for a failure. `forget` comes between unrelated solves.

A step that takes all its vectors in `take_memory` can also follow its model to a problem of another size.
"""

from fastvi._core.base cimport EVALUATION_ERROR, STALLED, span
from fastvi._core.loop.inward cimport move_inward
from fastvi._core.vectors cimport clear

cdef Index HALVINGS = 60  # After so many, a move is below the last digit of the point that it started from.


cdef class Step:
    def __init__(self, Model model, tuple names, Index slacks=0):
        self.model, self.names = model, ("measure",) + names
        self.slacks, self.relaxation = slacks, 1.0
        if not self.take_memory():
            model.workspace.raise_if_exhausted()

    cdef bint take_memory(self) noexcept nogil:
        """Claim the step's own vectors for the model's present problem, and say whether there was room.

        The constructor calls this, so a subclass first sets the fields that its own version reads.
        """
        self.w, self.answer = self.model.claim_point(self.slacks), &self.w
        return not self.model.workspace.exhausted

    cdef bint load(self) noexcept nogil:
        """Become a new step for the model's new problem, if that is possible. A subclass loads its parts."""
        if not self.take_memory():
            return False
        self.forget()
        return True

    cdef void forget(self) noexcept nogil:
        """Become as new. A step must drop here whatever its `start` keeps from one solve to the next."""
        self.steady, self.retuned, self.relaxation = False, False, 1.0
        clear(self.figures, MOST_FIGURES)

    cdef Outcome start(self) noexcept nogil:
        """Get ready to iterate from w, or from further inside the set if f has no value there."""
        self.answer = &self.w
        self.model.release_idle_rows(&self.w)
        cdef Outcome outcome = self.model.evaluate(&self.w)
        self.displaced = outcome == EVALUATION_ERROR and not self.model.f.affine
        return move_inward(self.model, &self.w) if self.displaced else outcome

    cdef Outcome advance(self) noexcept nogil:
        """Make one iteration, and set `answer` and `figures`."""
        return STALLED

    cdef Outcome evaluate_near(self, Point* trial, const Point* safe) noexcept nogil:
        """Evaluate f at `trial`, moving it towards `safe` for as long as f has no value there."""
        cdef Index _, i
        cdef Outcome outcome = self.model.evaluate(trial)
        for _ in range(HALVINGS):
            if outcome != EVALUATION_ERROR:
                break
            for i in range(self.model.n + self.model.m):
                trial.x[i] = 0.5 * (trial.x[i] + safe.x[i])
            self.model.domain.project(trial.x, trial.x, span(0, self.model.n))
            outcome = self.model.evaluate(trial)
        return outcome

    def evaluations(self):
        """Return how often f has been evaluated so far."""
        return self.model.f.evaluations

    cdef dict vectors(self):
        """Return copies of the method's own vectors, for a callback."""
        return {}

    cdef bint is_ill_conditioned(self) noexcept nogil:
        """Whether a factor that is at hand shows the system for the answer to be all but singular."""
        return False

    cdef bint change_units(self) noexcept nogil:
        """Go on in the problem's own units if those are far from the present ones, and say whether so."""
        return False
