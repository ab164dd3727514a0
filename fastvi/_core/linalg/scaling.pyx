"""Equilibration of the Newton system, so that units do not matter.

Newton's steps do not depend on diagonal scaling, so no matrix is rescaled. Only what is compared across
variables needs the weights: regularisation, norms and first guesses.
"""

from libc.math cimport INFINITY, isfinite, sqrt
from libc.stdint cimport int64_t

from fastvi._core.base cimport Index, from_ordered_bits, magnitude_bits
from fastvi._core.vectors cimport clear, dot, fill, rescale

cdef Index MOST_PASSES = 12
cdef double EVEN = 8  # the spread of scaled sums at which to stop


cdef double typical(const double* values, const double* scales, Index n) noexcept nogil:
    """About the geometric mean of the nonzero products, whose bit patterns serve as logarithms."""
    cdef Index i, count = 0
    cdef double total = 0, value
    for i in range(n):
        value = values[i] * scales[i]
        if value != 0:
            total += <double>magnitude_bits(value)
            count += 1
    return from_ordered_bits(<int64_t>(total / count)) if count else 0.0


cdef double improve(double* scales, const double* sums, Index n) noexcept nogil:
    """One step of Ruiz's iteration. Returns the spread that it found."""
    cdef Index i
    cdef double scaled, least = INFINITY, most = 0
    for i in range(n):
        if sums[i] > 0:
            scaled = scales[i] * sums[i]
            least, most = min(least, scaled), max(most, scaled)
            scales[i] /= sqrt(scaled)
    return most / least


cdef void equilibrate(
    Kkt kkt, const double* f, const double* rhs, double extent, double* sums
) noexcept nogil:
    """Set kkt.weights, given a value of f and the size of the set's bounds. `sums` is scratch for n + m."""
    cdef Index _, i, n = kkt.n, m = kkt.m, m_eq = kkt.A.rows
    cdef double* columns = kkt.weights
    cdef double* rows = columns + n
    cdef double slope = 0, spread
    fill(columns, 1.0, n)
    clear(sums + n, m)
    kkt.A.add_magnitude(False, columns, sums + n)
    kkt.C.add_magnitude(False, columns, sums + n + m_eq)
    for i in range(m):
        rows[i] = 1 / sums[n + i] if sums[n + i] > 0 else 1.0
    for _ in range(MOST_PASSES):
        clear(sums, n + m)
        kkt.transposed.add_magnitude(False, columns, sums)
        kkt.transposed.add_magnitude(True, columns, sums)
        if slope == 0:
            slope = dot(sums, columns, n) / (2 * n)
        if slope > 0:
            rescale(sums, 0.5 / slope, sums, n)
        kkt.A.add_magnitude(True, rows, sums)
        kkt.C.add_magnitude(True, rows + m_eq, sums)
        kkt.A.add_magnitude(False, columns, sums + n)
        kkt.C.add_magnitude(False, columns, sums + n + m_eq)
        spread = improve(columns, sums, n)
        if max(spread, improve(rows, sums + n, m)) <= EVEN:
            break

    # The ratio of the multipliers' size to x's: J's slope, or f's size over what the constraints allow x.
    cdef double size = typical(rhs, rows, m), force = typical(f, columns, n)
    if size == 0 and slope == 0:
        size = extent if extent > 0 else 1.0
    cdef double ratio = max(slope, force / size if size > 0 else 0.0)
    if not (ratio > 0 and isfinite(ratio)):
        ratio = 1
    for i in range(n + m):
        kkt.weights[i] = (ratio if i < n else 1 / ratio) / (kkt.weights[i] * kkt.weights[i])
        if not 1e-300 < kkt.weights[i] < 1e300:
            kkt.weights[i] = 1
