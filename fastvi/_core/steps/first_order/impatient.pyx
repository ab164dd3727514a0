"""A trial of first-order steps, which lasts only for as long as they converge quickly.

Without rows, each equation may have a unit of its own, which changes no solution but can leave f far from
monotone. Only first-order steps measure such units, so a trial that has fallen behind first tries them.
"""

from libc.math cimport INFINITY

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome
from fastvi._core.loop.step cimport MEASURE, MOST_FIGURES, Step
from fastvi._core.vectors cimport copy

cdef Index WINDOW = 10  # iterations; the first is free, since the step must find its length
cdef Index MEASURED_WINDOW = 80  # In measured units there is time to measure them again, at a better point.
cdef double GAIN = 0.25  # in each window. At this pace twelve digits take about as long as factorising.
cdef double NEARLY_DONE = 1e-10  # Beyond this share of the first measure, rounding may slow any method.


cdef class Impatient(Step):
    """It runs `step`, whose w it shares, and stalls once that step's measure has fallen behind the pace."""

    cdef Step step
    cdef Index count, window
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
        self.count, self.window, self.least, self.mark = 0, WINDOW, INFINITY, INFINITY
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = self.step.advance()
        self.count += 1
        copy(self.step.figures, self.figures, MOST_FIGURES)
        self.least = min(self.least, self.figures[MEASURE])
        self.first = self.least if self.count == 1 else self.first
        if outcome == RUNNING and self.count % self.window == 0:
            if self.least > max(GAIN * self.mark, NEARLY_DONE * self.first):
                outcome = STALLED
            self.mark = self.least
        if outcome == STALLED and self.turns_to_own_units():
            outcome = RUNNING
        self.w, self.answer = self.step.w, self.step.answer
        return outcome

    cdef bint turns_to_own_units(self) noexcept nogil:
        if self.model.m or self.window == MEASURED_WINDOW or not self.step.change_units():
            return False
        self.step.set_preliminary(False)  # so that it reviews those units
        self.count, self.window, self.least, self.mark = 0, MEASURED_WINDOW, INFINITY, INFINITY
        return True

    cdef dict vectors(self):
        return self.step.vectors()
