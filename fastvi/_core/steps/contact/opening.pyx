"""The sweeps with which a contact solve opens. They end once Newton's method is likely to finish sooner.

The choice rests on the rate at which the error has been falling, and on the predicted cost of a factor. It
does not depend on the clock.
"""

from libc.math cimport INFINITY, log, sqrt

from fastvi._core.base cimport STALLED, Index, Outcome
from fastvi._core.model.model cimport Model
from fastvi._core.steps.contact.gauss_seidel cimport SWEEPS, GaussSeidel
from fastvi._core.steps.contact.linearisation cimport Linearisation
from fastvi._core.stopping.check cimport Check

cdef Index FEWEST_ITERATIONS = 3  # before a rate is believed
cdef double CHEAPEST_NEWTON = 200  # sweeps; the analysis and a few steps never take less time
cdef double SMALL_ISLAND = 200  # contacts; in a larger one, that bound grows as a flat mesh's factor does
cdef double NEWTON_STEPS = 10  # that a solve is expected to take
cdef double PREPARATION = 0.2  # of Newton's time; so many sweeps spare it some steps, and may yet speed up


cdef class Opening(GaussSeidel):
    cdef Check check
    cdef Linearisation system
    cdef Index iterations
    cdef double least  # error so far
    # The rate is measured from the last power of two but one.
    cdef Index older_at, newer_at
    cdef double older, newer

    def __init__(self, Model model, Check check, Linearisation system):
        GaussSeidel.__init__(self, model, True)
        self.check, self.system = check, system

    cdef Outcome start(self) noexcept nogil:
        self.iterations = self.older_at = self.newer_at = 0
        self.least = self.older = self.newer = INFINITY
        return GaussSeidel.start(self)

    cdef Outcome advance(self) noexcept nogil:
        self.least = min(self.least, self.check.error)
        if self.iterations >= 2 * self.newer_at:
            self.older, self.older_at = self.newer, self.newer_at
            self.newer, self.newer_at = self.least, self.iterations
        if self.iterations >= FEWEST_ITERATIONS and self.is_outpaced():
            return STALLED
        self.iterations += 1
        return self.model.control.halt or GaussSeidel.advance(self)

    cdef bint is_outpaced(self) noexcept nogil:
        cdef double rate = log(self.older / self.least) / (SWEEPS * (self.iterations - self.older_at))
        cdef double sweeps = log(self.least / self.check.tol) / rate if rate > 0 else INFINITY
        cdef double least = CHEAPEST_NEWTON * sqrt(max(self.law.largest_island / SMALL_ISLAND, 1.0))
        if sweeps * self.count <= least * self.law.data.count or not self.has_prepared_for(least / 2):
            return False
        if not self.system.analyse():
            return False
        cdef double newton = NEWTON_STEPS * self.system.time() / self.sweep_time()
        return sweeps > newton and self.has_prepared_for(newton)

    cdef bint has_prepared_for(self, double sweeps) noexcept nogil:
        return SWEEPS * self.iterations >= PREPARATION * sweeps
