"""Repeated solves with stages that are built once. Nothing here allocates, or needs the GIL, after `install`.

Whoever calls these methods holds the session, by `acquire`.
"""

cimport cython
from libc.math cimport INFINITY

import numpy as np

from fastvi._core.base cimport MAX_ITER, RAISED, SOLVED, STALLED, TIME_LIMIT, exchange, first, to_array
from fastvi._core.driver cimport Driver
from fastvi._core.vectors cimport clear, copy

from fastvi._core.base import OUTCOMES


@cython.final
cdef class Session:
    def __init__(self, Index n, Index m_eq, Index m_ub, default_start, Index max_iter, double time_limit):
        self.n, self.m_eq, self.m_ub, self.default_start = n, m_eq, m_ub, default_start
        self.control, self.max_iter, self.time_limit = Control(), max_iter, time_limit
        self.start, self.w = np.zeros(n + m_eq + m_ub), np.zeros(n + m_eq + m_ub)
        self.fun = np.zeros(n)
        self.q = self.rhs = self.lower = self.upper = self.values = np.empty(0)
        self.forget()

    def install(self, Model model, Check check, stages, Refiner system, buffers):
        """`model` must share `control`, and read its data from the `buffers`."""
        drivers = [Driver(stage.step, check, 0, with_f=True) for stage in stages[:MOST_STAGES]]
        self.model, self.check, self.system, self.drivers = model, check, system, drivers
        self.q, self.rhs, self.lower, self.upper, self.values = buffers
        self.count = len(drivers)
        for k, (driver, stage) in enumerate(zip(drivers, stages)):
            rescales = system is not None and stage.name == "interior-point"
            self.turns[k] = Turn(<PyObject*>driver, stage.max_iter, stage.resume, stage.warm_only, rescales)

    cpdef bint acquire(self) noexcept nogil:
        return exchange(&self.busy, 1) == 0

    cpdef void release(self) noexcept nogil:
        exchange(&self.busy, 0)

    cpdef void touch(self, bint matrix) noexcept nogil:
        """The data have changed; with `matrix`, M's values too."""
        if self.check is not None:
            self.check.forget(matrix)
        if matrix and self.system is not None:
            self.system.kkt.refresh()
            self.system.version += 1

    cpdef void forget(self) noexcept nogil:
        """Make the next solve a cold one, as the first was."""
        self.set_start(first(self.default_start), NULL)
        self.warm = False
        if self.system is not None:
            self.system.forget()

    cdef void set_start(self, const double* x, const double* multipliers) noexcept nogil:
        """Either may be NULL, for zeros."""
        clear(&self.start[0], self.start.shape[0])
        if x != NULL:
            copy(x, &self.start[0], self.n)
        if multipliers != NULL:
            copy(multipliers, &self.start[0] + self.n, self.m_eq + self.m_ub)
        self.warm = True

    cdef Outcome solve(self) noexcept nogil:
        """Leave the best point in `w`. Unless the solve went wrong, the next one starts there."""
        cdef Index k
        cdef Outcome best = STALLED, outcome = STALLED
        self.control.restart(self.time_limit, self.alone)
        self.nit, self.stage, self.model.f.evaluations = 0, -1, 0
        for k in range(self.count):
            if self.turns[k].warm_only and not self.warm:
                continue
            outcome = self.take_turn(k)
            if outcome == RAISED:
                return RAISED
            best = outcome if self.stage == k else best
            if outcome == SOLVED or outcome == TIME_LIMIT or self.nit >= self.max_iter:
                break
        else:
            outcome = STALLED if best == MAX_ITER else best
        if outcome == SOLVED or outcome == TIME_LIMIT or outcome == MAX_ITER:
            self.set_start(&self.w[0], &self.w[0] + self.n)
        self.nfev = self.model.f.evaluations
        return outcome

    cdef Outcome take_turn(self, Index k) noexcept nogil:
        cdef Turn* turn = &self.turns[k]
        if turn.rescales and self.stage >= 0:  # the weights may be from very different data
            self.system.forget()
        (<Driver>turn.driver).max_iter = min(turn.max_iter, self.max_iter - self.nit)
        cdef const double* start = &self.w[0] if turn.resume and self.stage >= 0 else &self.start[0]
        cdef Outcome outcome = (<Driver>turn.driver).solve_from(start, start + self.n)
        self.nit += (<Driver>turn.driver).nit
        if self.stage < 0 or outcome == SOLVED or (<Driver>turn.driver).best_error < self.error:
            copy(&(<Driver>turn.driver).best[0], &self.w[0], self.w.shape[0])
            copy(&(<Driver>turn.driver).best_f[0], &self.fun[0], self.n)
            self.stage, self.error = k, (<Driver>turn.driver).best_error
            self.residual = (<Driver>turn.driver).residual if self.error < INFINITY else INFINITY
        return outcome

    def run(self):
        """Returns the status, and copies of w and f."""
        cdef Outcome outcome
        self.alone = False
        with nogil:
            outcome = self.solve()
        self.control.reraise()
        return OUTCOMES[outcome], to_array(&self.w[0], self.w.shape[0]), to_array(&self.fun[0], self.n)

    def restart_clock(self):
        """For a solve that Python leads."""
        self.control.restart(self.time_limit, False)
        if self.model is not None:
            self.model.f.evaluations = 0

    def start_at(self, const double[::1] x, const double[::1] multipliers):
        self.set_start(first(x), first(multipliers))

    def starting_point(self):
        return to_array(&self.start[0], self.n), to_array(&self.start[0] + self.n, self.m_eq + self.m_ub)
