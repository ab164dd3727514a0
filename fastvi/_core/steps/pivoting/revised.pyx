"""A tableau that holds only the inverse of its basis, as the revised simplex method does.

The columns of the nonbasic s are that inverse, and the column of a w is computed from them when it is about
to enter. With k of the w in the basis a pivot costs 2nk operations, not n^2, and going back to the first
basis costs next to nothing. That suits many short paths. N is sparse, and there are no twins.
"""

from libc.math cimport fabs

from fastvi._core.vectors cimport axpy, clear, rescale

cdef double MOST_BYTES = 2.0 ** 29  # for the columns; with more, a pivot would take a tenth of a second


cdef class RevisedTableau(Tableau):
    """It has room for n pairs, and for this many `entries` of N."""

    def __init__(self, Index n, Index entries):
        self.workspace = Workspace()
        if not self.make_room(n, entries, self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint make_room(self, Index n, Index entries, Workspace space) noexcept nogil:
        """Claim room for n pairs and this many entries of N, and say whether there was enough."""
        self.most_held = min(n + 2, <Index>(MOST_BYTES / (8.0 * n)))
        self.starts, self.values = <Index*>space.claim(n + 2), space.claim_uncleared(entries)
        self.rows = <int*>space.claim_uncleared(entries // 2 + 1)
        return self.allocate(n, n, self.most_held, space)

    cdef void resize(self, Index n) noexcept nogil:
        self.n = self.size = self.room = n
        self.t = 2 * n

    cdef bint is_full(self) noexcept nogil:
        """Whether there may be no room for the next column."""
        return self.held >= self.most_held

    cdef void load(self) noexcept nogil:
        cdef Index i
        self.nonbasic[0], self.place[self.t], self.held = self.t, ~0, 1
        clear(self.d, self.n)
        clear(self.entries, self.n)
        for i in range(self.n):
            self.basic[i], self.place[self.n + i], self.place[i] = self.n + i, i, ~self.most_held

    cdef void fetch(self, Index variable) noexcept nogil:
        cdef Index k, place
        if variable >= self.n:
            return
        self.nonbasic[self.held], self.place[variable] = variable, ~self.held
        self.held += 1
        cdef double* column = self.column(variable)
        clear(column, self.n)
        for k in range(self.starts[variable], self.starts[variable + 1]):
            place = self.place[self.n + self.rows[k]]
            if place >= 0:
                column[place] += self.values[k]
            else:
                axpy(-self.values[k], self.entries + ~place * self.n, column, self.n)

    cdef void pivot(self, Index row, Index variable) noexcept nogil:
        cdef Index leaving = self.basic[row]
        self.exchange(row, variable, self.held)
        if leaving < self.n:
            self.release(leaving)

    cdef void release(self, Index variable) noexcept nogil:
        """Drop the column of a nonbasic w, and close the gap with the last one."""
        self.held -= 1
        cdef Index last = self.nonbasic[self.held], gap = ~self.place[variable]
        if last != variable:
            rescale(self.column(last), 1.0, self.column(variable), self.n)
        self.nonbasic[gap], self.place[last] = last, ~gap
        self.place[variable] = ~self.most_held

    cdef void residual(self, const double* value, double weight, double* out, double* terms) noexcept nogil:
        cdef Index i, j, k
        rescale(self.r, weight, out, self.n)
        axpy(value[self.t], self.d, out, self.n)
        for i in range(self.n if terms != NULL else 0):
            terms[i] = fabs(value[self.t] * self.d[i])
        for j in range(self.n):
            if value[j] == 0:
                continue
            for k in range(self.starts[j], self.starts[j + 1]):
                out[self.rows[k]] += value[j] * self.values[k]
                if terms != NULL:
                    terms[self.rows[k]] += fabs(value[j] * self.values[k])
        axpy(-1.0, value + self.n, out, self.n)
