"""A factor without pivoting that is tested each time, and replaced by one with pivoting once it fails.

The quick factor is safe for a monotone J, and usually for many others, but that cannot be seen beforehand.
"""

cimport cython

from fastvi._core.factors.pivoting.probe cimport MOST_ERROR, error_of
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.vectors cimport copy


@cython.final
cdef class CheckedKkt(Kkt):
    cdef readonly Kkt quick, stable
    cdef readonly bint fell_back  # whether the stable factor is in use
    cdef bint outdated  # whether the quick factor was made for another pattern
    cdef double* scratch

    def __init__(self, Kkt quick, Kkt stable):
        Kkt.__init__(self, quick.transposed, quick.A, quick.C, quick.control, quick.blocks)
        self.quick, self.stable, self.work = quick, stable, quick.work
        self.scratch = self.workspace.take(3 * (self.n + self.m))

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
