"""The seam for reformulating a problem and recovering its answer.

A method that cannot take a problem as it is runs on a `Form` of it: another model, with more variables or
rows. `Form.as_original` makes such a step look like one on the original, so the driver tests, reports and
returns only points of the user's own problem. A new reformulation is a subclass with three methods.
"""

from fastvi._core.base cimport RUNNING, STALLED, Outcome
from fastvi._core.loop.step cimport MOST_FIGURES
from fastvi._core.vectors cimport copy


cdef class Form:
    """The interface, and by itself the form of a problem that needs no change."""

    def __init__(self, Model original):
        self.original = self.model = original

    cdef void follow_data(self) noexcept nogil:
        """Bring the model's own copies up to date with the original's q and right sides."""

    cdef void follow_matrix(self, bint changed, LinearSystem first, LinearSystem second) noexcept nogil:
        """Do the same for a copy of M, whose values may have `changed`, and tell its systems, or None."""

    cdef void introduce(self, LinearSystem system) noexcept nogil:
        """Tell a new system of the model whatever the older ones have been told."""

    cdef void extend(self, const Point* point, Point* out) noexcept nogil:
        """Make a point of the model from one of the original. A solution should give a solution."""

    cdef void recover(self, const Point* point, Point* out) noexcept nogil:
        """Make a point of the original, with x in its domain, from one of the model."""

    cdef Step as_original(self, Step step):
        """Turn a step on the model into one on the original."""
        return step if self.model is self.original else Reformulated(self, step)


cdef class Reformulated(Step):
    cdef Form form
    cdef Step step

    def __init__(self, Form form, Step step):
        super().__init__(form.original, step.names[1:])
        self.form, self.step, self.cheap, self.patience = form, step, step.cheap, step.patience

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.step.forget()

    cdef Outcome start(self) noexcept nogil:
        cdef Outcome outcome = Step.start(self)
        if outcome:
            return outcome
        self.form.extend(&self.w, &self.step.w)
        outcome = self.step.start()
        self.cheap, self.patience = self.step.cheap, self.step.patience
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = self.step.advance()
        if outcome != RUNNING and outcome != STALLED:
            return outcome
        self.form.recover(self.step.answer, &self.w)
        self.cheap, self.patience = self.step.cheap, self.step.patience
        copy(self.step.figures, self.figures, MOST_FIGURES)
        self.model.evaluate(&self.w)
        return outcome

    cdef bint is_ill_conditioned(self) noexcept nogil:
        return self.step.is_ill_conditioned()
