"""A trial of first-order steps, which lasts only for as long as they converge quickly."""

from libc.math cimport INFINITY

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome
from fastvi._core.loop.step cimport MEASURE, MOST_FIGURES, Step
from fastvi._core.vectors cimport copy

cdef Index WINDOW = 10  # iterations; the first is free, since the step must find its length
cdef double GAIN = 0.25  # in each window. At this pace twelve digits take about as long as factorising.
cdef double NEARLY_DONE = 1e-10  # Beyond this share of the first measure, rounding may slow any method.


cdef class Impatient(Step):
    """It runs `step`, whose w it shares, and stalls once that step's measure has fallen behind the pace."""

    cdef Step step
    cdef Index count
    cdef double first, least, mark  # measures: the first, the least, and the least before this window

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
        self.count, self.least, self.mark = 0, INFINITY, INFINITY
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = self.step.advance()
        self.w, self.answer, self.count = self.step.w, self.step.answer, self.count + 1
        copy(self.step.figures, self.figures, MOST_FIGURES)
        self.least = min(self.least, self.figures[MEASURE])
        self.first = self.least if self.count == 1 else self.first
        if self.count % WINDOW:
            return outcome
        cdef bint behind = self.least > max(GAIN * self.mark, NEARLY_DONE * self.first)
        self.mark = self.least
        return STALLED if outcome == RUNNING and behind else outcome

    cdef dict vectors(self):
        return self.step.vectors()
