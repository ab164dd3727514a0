"""What an engine's solves hand on to each other: the data, the start and whatever the stages have learnt.

Whoever calls these methods holds the session, by `acquire`.

A solve that succeeds hands its point, its step lengths and its factor to the next. So does one that is cut
short, for as long as the data stay the same. After any other, the stages forget all they have learnt, so the
next solve is that of a new session from the same start.
"""

cimport cython
from libc.math cimport INFINITY, NAN

import numpy as np

from fastvi._core.base cimport (
    MAX_ITER, RAISED, RUNNING, SOLVED, STOPPED, TIME_LIMIT, doubles_at, exchange, first, span,
)
from fastvi._core.engine.changing_rows cimport changing_rows
from fastvi._core.vectors cimport clear, copy, norm_inf

# A point that was cut short may have run away, if it is this many times the size of the fallback. A few
# iterations leave its residual meaningless, so after those it takes far more growth to raise a doubt.
cdef double DOUBTFUL_GROWTH = 2, DOUBTFUL_EARLY_GROWTH = 1e3
cdef Index FEW_ITERATIONS = 30
cdef double CLEARLY_BETTER = 0.5  # the share of the fallback's residual below which it is kept all the same
cdef Index MOST_RETREATS = 3  # to a start that is no solution; after that, the limit is more likely at fault

cdef Index BUFFERS = 6
cdef tuple NO_BUFFERS = (np.empty(0),) * BUFFERS


@cython.final
cdef class Session:
    def __init__(self, Index n, Index m_eq, Index m_ub, default_start, double time_limit):
        """`default_start` is an x, or None for zeros."""
        self.n, self.m_eq, self.m_ub, self.control, self.time_limit = n, m_eq, m_ub, Control(), time_limit
        self.start, self.fallback = np.zeros(n + m_eq + m_ub), np.zeros(n + m_eq + m_ub)
        self.default_start = np.empty(0) if default_start is None else default_start
        self.forget()

    def install(self, Engine engine, buffers, bint follows_inequalities=True):
        """The engine's model must share `control`, and read its data from the `buffers`.

        They are q, the right sides, the two bounds, M's values and the cones' slopes, or the first few.
        `follows_inequalities` is false if its steps would have to be made anew for another A_ub.
        """
        self.q, self.rhs, self.lower, self.upper, self.values, self.slopes = (*buffers, *NO_BUFFERS)[:BUFFERS]
        self.engine, self.probe = engine, engine.model.new_point()
        self.rows = changing_rows(engine.model, follows_inequalities)

    cpdef bint acquire(self) noexcept nogil:
        return exchange(&self.busy, 1) == 0

    cpdef void release(self) noexcept nogil:
        exchange(&self.busy, 0)

    cdef bint load(self, Workspace workspace) noexcept nogil:
        """Begin with the problem that the model's parts now hold. False means that there was no memory.

        The start goes into the workspace. The caller points the input buffers at the new data.
        """
        if not self.load_engine():
            return False
        cdef Index size = self.engine.size
        cdef double* vectors = workspace.claim(3 * size)
        if vectors == NULL:
            return False
        self.n, self.m_eq, self.m_ub = self.engine.model.n, self.engine.model.m_eq, self.engine.model.m_ub
        self.start = doubles_at(vectors, size)
        self.fallback = doubles_at(vectors + size, size)
        self.answer = vectors + 2 * size
        self.forget()
        return True

    cdef bint load_engine(self) noexcept nogil:
        """Do that for new data of the same sizes, and keep the start. It must lie in another workspace."""
        if self.ending == CUT_SHORT:
            self.ending = OUTDATED
        if not self.engine.load():
            return False
        self.probe = self.engine.model.claim_point()
        return not self.engine.model.workspace.exhausted

    cpdef void take_new_data(self, bint matrix) noexcept nogil:
        """The data have been overwritten; with `matrix`, the values of M or of the rows too."""
        if self.ending == CUT_SHORT:
            self.ending = OUTDATED
        if matrix and self.rows is not None and self.rows.refresh(&self.start[0] + self.n):
            self.engine.forget()
        self.engine.take_new_data(matrix)

    cpdef void forget(self) noexcept nogil:
        """Make the next solve a cold one, as the first was."""
        self.set_start(first(self.default_start), NULL)
        self.warm, self.ending = False, CLEAN
        self.keep_start(False)
        if self.engine is not None:
            self.engine.forget()

    cdef void keep_start(self, bint solved) noexcept nogil:
        """Make the start the one to come back to after a failure."""
        copy(&self.start[0], &self.fallback[0], self.start.shape[0])
        self.fallback_warm, self.fallback_solved, self.retreats = self.warm, solved, 0

    cdef void set_start(self, const double* x, const double* multipliers) noexcept nogil:
        """Either may be NULL, for zeros."""
        clear(&self.start[0], self.start.shape[0])
        if x != NULL:
            copy(x, &self.start[0], self.n)
        if multipliers != NULL:
            copy(multipliers, &self.start[0] + self.n, self.m_eq + self.m_ub)
        self.warm = self.given = True

    def start_at(self, const double[::1] x, const double[::1] multipliers, bint lasting=False):
        """Start the next solve here; if `lasting`, also those that follow a failure, until one succeeds."""
        if multipliers is None:
            self.set_start(first(x), NULL)
        else:
            self.set_start(first(x), first(multipliers))
        if lasting:
            self.keep_start(False)

    def run(self, double spent):
        """Solve for Python, which has `spent` some seconds of the time limit on setting up.

        If the engine then awaits a certificate, the caller resumes it and calls `end`.
        """
        cdef double whole = self.time_limit
        self.time_limit = whole - spent
        with nogil:
            self.solve(False)
        self.time_limit = whole
        self.control.reraise()

    cdef Outcome solve(self, bint alone) noexcept nogil:
        """Leave the answer in the engine. If `alone`, it never takes the GIL, so it misses Ctrl-C."""
        self.begin(alone)
        cdef Outcome outcome = self.engine.solve(&self.start[0], &self.start[0] + self.n, self.warm)
        if outcome != RUNNING and outcome != RAISED:
            self.end()
        return outcome

    cdef void begin(self, bint alone) noexcept nogil:
        """Undo what the last solve should not hand on. This one counts as failed until `end` is called."""
        cdef Ending last = self.ending
        cdef bint given = self.given
        self.ending, self.given = FAILED, False
        self.control.restart(self.time_limit, alone)
        self.engine.model.f.restart_count(0)
        if last == CLEAN or (last == CUT_SHORT and not given):
            return
        if not given and (last == FAILED or self.has_run_away()):
            copy(&self.fallback[0], &self.start[0], self.start.shape[0])
            self.warm, self.retreats = self.fallback_warm, self.retreats + (last == OUTDATED)
        self.engine.forget()

    cdef bint has_run_away(self) noexcept nogil:
        """Whether the start, which was cut short on other data, is a worse one than the fallback.

        Data without a solution drive the iterates towards infinity. But a caller who allows each step of a
        simulation only a few iterations relies on their adding up.
        """
        cdef double growth = max(self.growth(0, self.n), self.growth(self.n, self.m_eq + self.m_ub))
        if growth <= (DOUBTFUL_EARLY_GROWTH if self.spent <= FEW_ITERATIONS else DOUBTFUL_GROWTH):
            return False
        if not self.fallback_solved and self.retreats >= MOST_RETREATS:
            return False
        return not self.residual_at(&self.start[0]) < CLEARLY_BETTER * self.residual_at(&self.fallback[0])

    cdef double growth(self, Index offset, Index size) noexcept nogil:
        """Of a part of w, from the fallback to the start. Zero says nothing of size, and counts as one."""
        cdef double before = norm_inf(&self.fallback[0] + offset, size)
        return norm_inf(&self.start[0] + offset, size) / (before if before > 0 else 1.0)

    cdef double residual_at(self, const double* w) noexcept nogil:
        """On the present data. Where f has no value it is NaN, which is neither better nor worse."""
        copy(w, self.probe.x, self.start.shape[0])
        self.engine.model.domain.project(self.probe.x, self.probe.x, span(0, self.n))
        if self.engine.model.evaluate(&self.probe) != RUNNING:
            return NAN
        self.engine.check.measure(&self.probe, False)
        return self.engine.check.residual

    cpdef void end(self) noexcept nogil:
        """Take note of how the solve has ended. Unless it went wrong, the next one starts at its answer."""
        cdef Outcome outcome = self.engine.outcome
        self.ending, self.spent = FAILED, self.engine.nit
        if outcome == SOLVED or outcome == MAX_ITER or outcome == TIME_LIMIT or outcome == STOPPED:
            copy(self.engine.w, &self.start[0], self.start.shape[0])
            self.warm, self.ending = True, CLEAN if outcome == SOLVED else CUT_SHORT
        if outcome == SOLVED:
            self.keep_start(True)

    def stop_clock(self):
        """Get ready for work between solves, which has no time limit."""
        self.control.restart(INFINITY, False)
