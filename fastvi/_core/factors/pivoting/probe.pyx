"""Test a factor on one system whose right side comes from a known vector, so that it has a solution."""

from libc.math cimport INFINITY, sqrt

from fastvi._core.base cimport Index
from fastvi._core.vectors cimport copy, noise

# The error of a factor that is still of use. A pivot that consists only of the regularisation costs ten
# digits, which refinement brings back. Two such pivots in a row cost all of them.
MOST_ERROR = 1e-4


cdef void multiply_shifted(Kkt kkt, const double* d, const double* v, double* out) noexcept nogil:
    cdef Index i
    kkt.multiply(v, out)
    for i in range(kkt.n + kkt.m):
        out[i] = out[i] + (d[i] if i < kkt.n else -d[i]) * v[i] if d[i] < INFINITY else 0.0


cdef double error_of(Kkt kkt, const double* d, double* scratch) noexcept nogil:
    """Return the residual over the right side, for a factor with the shift d. `scratch` is three vectors."""
    cdef Index i, size = kkt.n + kkt.m
    cdef double error = 0, total = 0
    cdef double* solution = scratch
    cdef double* right = scratch + size
    cdef double* product = right + size
    for i in range(size):
        solution[i] = noise(i, 0) / sqrt(kkt.weights[i] + d[i])
    multiply_shifted(kkt, d, solution, right)
    copy(right, solution, size)
    kkt.solve(solution)
    multiply_shifted(kkt, d, solution, product)
    for i in range(size):
        error += (product[i] - right[i]) * (product[i] - right[i]) / (kkt.weights[i] + d[i])
        total += right[i] * right[i] / (kkt.weights[i] + d[i])
    return 0.0 if error == 0 else sqrt(error / total)
