"""The Newton system as one dense matrix, factorised with pivoting."""

from libc.math cimport INFINITY, sqrt

import numpy as np

from fastvi._core.base cimport Index
from fastvi._core.linalg.blas cimport getrf, getrs
from fastvi._core.linalg.kkt cimport Kkt


cdef class DenseKkt(Kkt):
    cdef const double[:, :] J, K
    cdef double[::1] factors, scales, packed
    cdef int[::1] swaps
    cdef Index[::1] kept
    cdef Index count

    def __init__(self, transposed, A, C, control, J, K):
        super().__init__(transposed, A, C, control)
        cdef Index size = self.n + self.m
        self.J, self.K, self.work, self.pivots = J, K, 2.0 * size * size * size / 3, True
        self.factors, self.scales, self.packed = np.empty(size * size), np.empty(size), np.empty(size)
        self.swaps, self.kept = np.empty(size, np.intc), np.empty(size, np.intp)

    cdef bint factor(self, const double* d) noexcept nogil:
        cdef Index a, b, i, j, n = self.n, count = 0
        cdef double value
        for i in range(n + self.m):
            if d[i] < INFINITY:
                self.kept[count], self.scales[count] = i, 1 / sqrt(self.weights[i] + d[i])
                count += 1
        for a in range(count):
            i = self.kept[a]
            for b in range(count):
                j = self.kept[b]
                if i < n:
                    value = self.J[i, j] if j < n else self.K[j - n, i]
                else:
                    value = self.K[i - n, j] if j < n else 0.0
                if a == b:
                    value += d[i] if i < n else -d[i]
                self.factors[a * count + b] = value * self.scales[a] * self.scales[b]
        self.count = count
        return count == 0 or getrf(count, &self.factors[0], &self.swaps[0])

    cdef void solve(self, double* v) noexcept nogil:
        cdef Index a
        for a in range(self.count):
            self.packed[a] = v[self.kept[a]] * self.scales[a]
        if self.count:
            getrs(True, self.count, &self.factors[0], &self.swaps[0], &self.packed[0])
        for a in range(self.n + self.m):
            v[a] = 0
        for a in range(self.count):
            v[self.kept[a]] = self.packed[a] * self.scales[a]
