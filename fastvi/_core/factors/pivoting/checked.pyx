"""A factor without pivoting that is tested each time, and replaced by one with pivoting once it fails.

The quick factor is safe for a monotone J, and usually for many others, but that cannot be seen beforehand.
"""

cimport cython

from fastvi._core.base cimport Workspace
from fastvi._core.factors.pivoting.probe cimport MOST_ERROR, error_of
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.vectors cimport copy


@cython.final
cdef class CheckedKkt(Kkt):
    cdef readonly Kkt quick, stable
    cdef readonly bint fell_back  # whether the stable factor is in use
    cdef bint outdated  # whether the quick factor was made for another pattern
    cdef bint unsized  # whether the stable one has yet to follow a `resize`
    cdef Workspace pool  # from which it then takes its memory
    cdef double* scratch

    def __init__(self, Kkt quick, Kkt stable, Workspace pool=None):
        Kkt.__init__(self, quick.transposed, quick.A, quick.C, quick.control, quick.blocks)
        self.quick, self.stable, self.work, self.pool = quick, stable, quick.work, pool
        self.scratch = self.workspace.take(3 * (self.n + self.m))

    cdef bint resize(self, Workspace workspace) noexcept nogil:
        """The quick factor must have been loaded. The stable one is resized only if it is ever needed."""
        self.fell_back, self.outdated, self.unsized, self.work = False, False, True, self.quick.work
        self.scratch = workspace.claim(3 * (self.quick.n + self.quick.m))
        return Kkt.resize(self, workspace) and not workspace.exhausted

    cdef int reserve(self) except -1:
        return self.stable.reserve()

    cdef void refresh(self) noexcept nogil:
        if not self.outdated:
            self.quick.refresh()
        self.stable.refresh()

    cdef void forget(self) noexcept nogil:
        self.fell_back = self.outdated
        self.quick.forget()
        self.stable.forget()

    cdef void prefer_pivots(self) noexcept nogil:
        self.fell_back = True

    cdef void take_pattern(self, bint original) noexcept nogil:
        self.fell_back = self.outdated = not original
        self.stable.take_pattern(original)

    cdef bint factor(self, const double* d) noexcept nogil:
        if not self.fell_back:
            copy(self.weights, self.quick.weights, self.n + self.m)
            if self.quick.factor(d) and error_of(self.quick, d, self.scratch) <= MOST_ERROR:
                return True
            if self.control.halt:
                return False
            self.fell_back = True
        if self.unsized and not self.stable.resize(self.pool):
            return False
        self.unsized = False
        copy(self.weights, self.stable.weights, self.n + self.m)
        return self.stable.factor(d)

    cdef void solve(self, double* v) noexcept nogil:
        if self.fell_back:
            self.stable.solve(v)
        else:
            self.quick.solve(v)

    cdef void solve_transposed(self, double* v) noexcept nogil:
        if self.fell_back:
            self.stable.solve_transposed(v)
        else:
            self.quick.solve_transposed(v)
