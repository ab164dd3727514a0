"""Equilibration of the Newton system, so that units do not matter.

Newton's steps do not depend on diagonal scaling, so no matrix is rescaled. Only what is compared across
variables needs the weights: regularisation, norms and first guesses.
"""

from cpython.object cimport PyObject, PyTypeObject
from libc.math cimport INFINITY, fabs, isfinite, sqrt
from libc.stdint cimport int64_t

from fastvi._core.base cimport Index, from_ordered_bits, magnitude_bits
from fastvi._core.sets cimport Box
from fastvi._core.vectors cimport clear, dot, fill, norm_2, rescale

cdef Index MOST_PASSES = 12
cdef double EVEN = 8  # the spread of scaled sums at which to stop
cdef double NOISE = 1e-10  # data this small beside the rest are taken for rounding error
cdef double HUGE = 1e15  # and a limit this large for no limit

# Of limits that keep x from zero, the squares; of those that leave it room, the logarithms.
cdef struct Limits:
    double squares, forcing, logarithms, roomy, floor


cdef inline void count_limit(Limits* limits, double room) noexcept nogil:
    if room < 0:
        limits.squares += room * room
        limits.forcing += 1
    elif limits.floor < room < HUGE:
        limits.logarithms += <double>magnitude_bits(room)  # a bit pattern is about a logarithm
        limits.roomy += 1


cdef double primal_size(Model model, const double* scales) noexcept nogil:
    """What the rows and bounds suggest for x, in equilibrated units; zero if they are all homogeneous."""
    cdef double zero = 0
    cdef Index i, n = model.n, stride = 0
    cdef const double* lower = &zero
    cdef const double* upper = &zero
    if (<PyObject*>model.domain).ob_type == <PyTypeObject*>Box:
        lower, upper = &(<Box>model.domain).lower[0], &(<Box>model.domain).upper[0]
        stride = not (<Box>model.domain).uniform
    cdef Limits limits = Limits(0, 0, 0, 0, 0)
    cdef double value, largest = 0
    for i in range(n if stride or 0 < fabs(lower[0]) < INFINITY or 0 < fabs(upper[0]) < INFINITY else 0):
        count_limit(&limits, -lower[i * stride] / scales[i])
        count_limit(&limits, upper[i * stride] / scales[i])
    if limits.roomy:
        largest = from_ordered_bits(<int64_t>(limits.logarithms / limits.roomy))
    for i in range(model.m):
        value = fabs(model.rhs[i]) * scales[n + i]
        largest = max(largest, value if value < HUGE else 0.0)
    limits.floor = NOISE * largest
    for i in range(model.m):
        value = model.rhs[i] * scales[n + i]
        if fabs(value) > limits.floor:
            count_limit(&limits, -fabs(value) if i < model.m_eq else value)
    cdef double forced = sqrt(limits.squares / limits.forcing) if limits.forcing else 0.0
    cdef double room = from_ordered_bits(<int64_t>(limits.logarithms / limits.roomy)) if limits.roomy else 0.0
    return max(forced, sqrt(forced) * sqrt(room)) if forced > NOISE * room else room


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


cdef void equilibrate(Kkt kkt, Model model, const double* f, double* sums) noexcept nogil:
    """Set kkt.weights, given a value of f. `sums` is scratch for n + m."""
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
    for i in range(n):
        sums[i] = f[i] * columns[i]
    cdef double size = primal_size(model, columns), force = norm_2(sums, n) / sqrt(n)
    cdef double ratio = max(slope, force / size) if size > 0 else slope if slope > 0 else force
    if not (ratio > 0 and isfinite(ratio)):
        ratio = 1
    for i in range(n + m):
        kkt.weights[i] = (ratio if i < n else 1 / ratio) / (kkt.weights[i] * kkt.weights[i])
        if not 1e-300 < kkt.weights[i] < 1e300:
            kkt.weights[i] = 1
