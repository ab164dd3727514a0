"""A factor without pivoting that is tested each time, and replaced by one with pivoting once it fails.

The quick factor is safe for a monotone J, and usually for many others, but that cannot be seen beforehand.
The test solves one system whose right side comes from a known vector, and measures the residual.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from fastvi._core.base cimport Index
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.vectors cimport copy, noise

# The share of the right side that the residual may be. A pivot that consists only of the regularisation costs
# ten digits, which refinement brings back. Two such pivots in a row cost all of them.
cdef double MOST_ERROR = 1e-4


@cython.final
cdef class CheckedKkt(Kkt):
    cdef readonly Kkt quick, stable
    cdef readonly bint fell_back  # whether the stable factor is in use
    cdef bint outdated  # whether the quick factor was made for another pattern
    cdef double* probe
    cdef double* right
    cdef double* product

    def __init__(self, Kkt quick, Kkt stable):
        Kkt.__init__(self, quick.transposed, quick.A, quick.C, quick.control, quick.blocks)
        self.quick, self.stable, self.work = quick, stable, quick.work
        self.probe, self.right = self.workspace.take(self.n + self.m), self.workspace.take(self.n + self.m)
        self.product = self.workspace.take(self.n + self.m)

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

    cdef void take_pattern(self, bint original) noexcept nogil:
        self.fell_back = self.outdated = not original
        self.stable.take_pattern(original)

    cdef bint factor(self, const double* d) noexcept nogil:
        if not self.fell_back:
            copy(self.weights, self.quick.weights, self.n + self.m)
            if self.quick.factor(d) and self.passes(d):
                return True
            if self.control.halt:
                return False
            self.fell_back = True
        copy(self.weights, self.stable.weights, self.n + self.m)
        return self.stable.factor(d)

    cdef bint passes(self, const double* d) noexcept nogil:
        cdef Index i, size = self.n + self.m
        cdef double miss, error = 0, total = 0
        for i in range(size):
            self.probe[i] = noise(i, 0) / sqrt(self.weights[i] + d[i])
        self.multiply_shifted(d, self.right)
        copy(self.right, self.probe, size)
        self.quick.solve(self.probe)
        self.multiply_shifted(d, self.product)
        for i in range(size):
            miss = self.product[i] - self.right[i]
            error += miss * miss / (self.weights[i] + d[i])
            total += self.right[i] * self.right[i] / (self.weights[i] + d[i])
        return error <= MOST_ERROR * MOST_ERROR * total

    cdef void multiply_shifted(self, const double* d, double* out) noexcept nogil:
        cdef Index i
        self.multiply(self.probe, out)
        for i in range(self.n + self.m):
            out[i] = out[i] + (d[i] if i < self.n else -d[i]) * self.probe[i] if d[i] < INFINITY else 0.0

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
