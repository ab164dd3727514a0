"""The projections of fastvi.h. Each checks all of its input before it writes, and needs no workspace."""

from libc.math cimport INFINITY, hypot, isfinite, isnan
from libc.stdint cimport int64_t

from fastvi cimport capi as c
from fastvi._core.base cimport clip, offset
from fastvi._core.sets.curved cimport onto_cone, onto_sphere
from fastvi._core.sets.simplex cimport onto_simplex
from fastvi._core.vectors cimport copy, norm_2, norm_inf, subtract

cdef enum:
    PIECE = 512  # doubles on the stack

cdef double STEEPEST = 1e150  # the slope of a cone, which gets squared
cdef int64_t LONGEST = <int64_t>(<size_t>-1 // 16)


cdef int check_vectors(int64_t n, const double* v, const double* out) noexcept nogil:
    if v == NULL or out == NULL:
        return c.FASTVI_NULL_ARGUMENT
    if not 1 <= n <= LONGEST:
        return c.FASTVI_INVALID
    return c.FASTVI_OK if isfinite(norm_inf(v, n)) else c.FASTVI_NOT_FINITE


cdef int check_extent(double value) noexcept nogil:
    if not isfinite(value):
        return c.FASTVI_NOT_FINITE
    return c.FASTVI_EMPTY_SET if value < 0 else c.FASTVI_OK


cdef int check_slope(double slope) noexcept nogil:
    return check_extent(slope) or (c.FASTVI_OK if slope < STEEPEST else c.FASTVI_INVALID)


cdef int check_slopes(const double* slopes, Index count) noexcept nogil:
    cdef Index k
    for k in range(count):
        if check_slope(slopes[k]):
            return check_slope(slopes[k])
    return c.FASTVI_OK


cdef int check_bounds(const double* lower, const double* upper, Index n) noexcept nogil:
    """Either may be NULL, for none."""
    cdef Index i
    cdef double low, high
    for i in range(n):
        low, high = -INFINITY if lower == NULL else lower[i], INFINITY if upper == NULL else upper[i]
        if not (low <= high and low < INFINITY and high > -INFINITY):
            return c.FASTVI_NOT_FINITE if isnan(low) or isnan(high) else c.FASTVI_EMPTY_SET
    return c.FASTVI_OK


cdef int box(
    int64_t n, const double* v, const double* lower, const double* upper, double* out
) noexcept nogil:
    cdef Index i
    cdef int code = check_vectors(n, v, out) or check_bounds(lower, upper, n)
    if code:
        return code
    for i in range(n):
        out[i] = clip(v[i], -INFINITY if lower == NULL else lower[i], INFINITY if upper == NULL else upper[i])
    return c.FASTVI_OK


cdef int orthant(int64_t n, const double* v, double* out) noexcept nogil:
    cdef Index i
    cdef int code = check_vectors(n, v, out)
    if code:
        return code
    for i in range(n):
        out[i] = v[i] if v[i] > 0 else 0.0
    return c.FASTVI_OK


cdef int simplex(int64_t n, const double* v, double total, double* out) noexcept nogil:
    return simplices(1, v, &n, &total, out)


cdef int simplices(
    int64_t count, const double* v, const int64_t* sizes, const double* totals, double* out
) noexcept nogil:
    cdef int64_t k, n = 0
    cdef int code = c.FASTVI_OK
    if sizes == NULL or totals == NULL:
        return c.FASTVI_NULL_ARGUMENT
    for k in range(count):
        if not 1 <= sizes[k] <= LONGEST - n:
            return c.FASTVI_INVALID
        n, code = n + sizes[k], code or check_extent(totals[k])
    code = code or check_vectors(n, v, out)
    if code:
        return code
    for k in range(count):
        onto_simplex(v, totals[k], out, sizes[k])
        v, out = v + sizes[k], out + sizes[k]
    return c.FASTVI_OK


cdef void arm_of(const double* v, const double* center, double* out, Index n) noexcept nogil:
    if center == NULL:
        copy(v, out, n)
    else:
        subtract(v, center, out, n)


cdef int ball(int64_t n, const double* v, const double* center, double radius, double* out) noexcept nogil:
    cdef double piece[PIECE]
    cdef double distance = 0
    cdef Index size, start = 0
    cdef int code = check_vectors(n, v, out) or check_extent(radius)
    if code:
        return code
    while start < n:  # `out` is no scratch: it may be v, which has to stay exact if it lies inside
        size = min(<Index>PIECE, <Index>n - start)
        arm_of(v + start, offset(center, start), piece, size)
        if not isfinite(norm_inf(piece, size)):
            return c.FASTVI_NOT_FINITE
        distance, start = hypot(distance, norm_2(piece, size)), start + size
    if distance <= radius:
        copy(v, out, n)
    else:
        arm_of(v, center, out, n)
        onto_sphere(out, distance, center, radius, out, n)
    return c.FASTVI_OK


cdef int cone(int64_t n, const double* v, double slope, double* out) noexcept nogil:
    cdef int code = check_vectors(n, v, out) or check_slope(slope)
    if code:
        return code
    onto_cone(v, slope, out, n)
    return c.FASTVI_OK


cdef void add_projections(fastvi_api* table) noexcept nogil:
    table.project_box, table.project_orthant = box, orthant
    table.project_simplex, table.project_simplices = simplex, simplices
    table.project_ball, table.project_cone = ball, cone
