"""A trial of first-order steps, which lasts only for as long as they converge quickly."""

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome
from fastvi._core.loop.step cimport MEASURE, MOST_FIGURES, Step
from fastvi._core.vectors cimport copy

cdef double PACE = 0.85  # At this rate twelve digits take 170 iterations, and about as long as factorising.
cdef Index GRACE = 15  # iterations, in which a step finds its length and acceleration its history
cdef double NEARLY_DONE = 1e-10  # Beyond this share of the first measure, rounding may slow any method.


cdef class Impatient(Step):
    """It runs `step`, whose w it shares, and stalls once that step's measure has fallen behind the pace."""

    cdef Step step
    cdef Index count
    cdef double largest, least  # of the measures so far
    cdef double allowed  # their ratio

    def __init__(self, Step step):
        self.step, self.model, self.names, self.w = step, step.model, step.names, step.w

    cdef bint load(self) noexcept nogil:
        cdef bint loaded = self.step.load()
        self.w = self.step.w
        return loaded

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.step.forget()

    cdef Outcome start(self) noexcept nogil:
        self.step.set_preliminary(self.preliminary)
        cdef Outcome outcome = self.step.start()
        self.w, self.answer = self.step.w, self.step.answer
        self.cheap, self.patience = self.step.cheap, self.step.patience
        self.count, self.allowed = 0, 1
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = self.step.advance()
        self.w, self.answer, self.count = self.step.w, self.step.answer, self.count + 1
        copy(self.step.figures, self.figures, MOST_FIGURES)
        if self.count == 1:
            self.largest = self.least = self.figures[MEASURE]
        self.least = min(self.least, self.figures[MEASURE])
        if self.count <= GRACE:
            self.largest = max(self.largest, self.figures[MEASURE])
            return outcome
        self.allowed *= PACE
        cdef bint behind = self.least > max(self.allowed, NEARLY_DONE) * self.largest
        return STALLED if outcome == RUNNING and behind else outcome

    cdef dict vectors(self):
        return self.step.vectors()
