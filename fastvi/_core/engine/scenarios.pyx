"""A batch's loop: one cold solve for each row of data, without the GIL."""

cimport cython
from libc.float cimport DBL_EPSILON

import numpy as np

from fastvi._core.base cimport SOLVED, clock, first, table_at
from fastvi._core.engine.changing_rows cimport ChangingRows
from fastvi._core.vectors cimport copy

cdef double SLICE = 0.05  # seconds, after which Python has its turn to notice Ctrl-C


cdef inline const double* row_of(const double[:, ::1] rows, Index k) noexcept nogil:
    """A single row serves every scenario."""
    return &rows[k if rows.shape[0] > 1 else 0, 0]


cdef inline void take_row(const double[:, ::1] rows, Index k, double* out) noexcept nogil:
    """Without any rows, the data stay as they are."""
    if rows.shape[0] and rows.shape[1]:
        copy(row_of(rows, k), out, rows.shape[1])


@cython.final
cdef class Scenarios:
    """The data and the answers. Threads may work on different ranges, each with a session of its own."""

    def __init__(self, Index count, Index n, Index m_eq, Index m_ub, q, b_eq, b_ub, starts):
        """`starts` has rows of w."""
        self.q, self.b_eq, self.b_ub, self.starts = q, b_eq, b_ub, starts
        self._x = self.x = np.empty((count, n))
        self._y = self.y = np.empty((count, m_eq))
        self._z = self.z = np.empty((count, m_ub))
        self._fun = self.fun = np.empty((count, n))
        self._residual = self.residual = np.empty(count)
        self._counts = counts = np.zeros((4, count), np.int64)
        self.stage, self.nit, self.nfev, self.ill_conditioned = counts
        self.M = self.A_eq = self.A_ub = self.lower = self.upper = table_at(NULL, 0, 0)

    def vary(self, Session session, M, A_eq, A_ub, lower, upper):
        """Let these differ too. A row holds the first values of a buffer, in sessions like this one."""
        cdef ChangingRows rows = session.rows
        cdef Index eq = 0 if rows is None else rows.eq.shape[0], ub = 0 if rows is None else rows.ub.shape[0]
        lengths = [session.values.shape[0], eq, ub, session.lower.shape[0], session.upper.shape[0]]
        for given, length in zip((M, A_eq, A_ub, lower, upper), lengths):
            if given.size and given.shape[1] > length:
                raise ValueError("the engine cannot follow these data")
        self.M, self.A_eq, self.A_ub, self.lower, self.upper = M, A_eq, A_ub, lower, upper
        self.matrices_vary = M.size or A_eq.size or A_ub.size

    def solve(self, Session session, Index start, Index stop):
        """Solve from scenario `start` on, for a slice of time or until one needs more than its arrays.

        Returns the first scenario that has not been stored, and whether the session holds its solve, which
        has failed or has something else to report.
        """
        cdef double until = clock() + SLICE
        cdef bint held = False
        with nogil:
            while start < stop:
                self.load(session, start)
                held = session.solve(False) != SOLVED or session.engine.precision > DBL_EPSILON
                if held:
                    break
                self.store(session.engine, start)
                start += 1
                if session.control.next_signal_check > until + SLICE:  # which saves asking the clock again
                    break
        session.control.reraise()
        return start, held

    cpdef void load(self, Session session, Index k) noexcept nogil:
        """Give the session scenario k's data and start, and make it forget all else."""
        if session.q.shape[0]:
            take_row(self.q, k, &session.q[0])
        if session.m_eq + session.m_ub:
            take_row(self.b_eq, k, &session.rhs[0])
            take_row(self.b_ub, k, &session.rhs[0] + session.m_eq)
        take_row(self.M, k, <double*>first(session.values))
        take_row(self.lower, k, <double*>first(session.lower))
        take_row(self.upper, k, <double*>first(session.upper))
        if session.rows is not None:
            take_row(self.A_eq, k, <double*>first(session.rows.eq))
            take_row(self.A_ub, k, <double*>first(session.rows.ub))
        session.take_new_data(self.matrices_vary)
        session.forget()
        if self.starts.shape[0]:
            session.set_start(row_of(self.starts, k), row_of(self.starts, k) + session.n)

    cdef void store(self, Engine engine, Index k) noexcept nogil:
        cdef Index n = self._x.shape[1], m_eq = self._y.shape[1], m_ub = self._z.shape[1]
        cdef const double* w = engine.w
        copy(w, &self._x[k, 0], n)
        copy(engine.fun, &self._fun[k, 0], n)
        if m_eq:
            copy(w + n, &self._y[k, 0], m_eq)
        if m_ub:
            copy(w + n + m_eq, &self._z[k, 0], m_ub)
        self._residual[k], self._counts[0, k], self._counts[1, k] = engine.residual, engine.best, engine.nit
        self._counts[2, k], self._counts[3, k] = engine.nfev(), engine.ill_conditioned
