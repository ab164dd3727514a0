"""One sweep of projected elimination over a band matrix, as elimination.pyx describes it."""

from libc.math cimport INFINITY, fabs
from libc.string cimport memchr, memset

from fastvi._core.base cimport clip, vectorised
from fastvi._core.factors.sparse.quads cimport flush_subnormals, restore_subnormals
from fastvi._core.steps.band.recurrence cimport count_outside, count_pulled, recur
from fastvi._core.vectors cimport copy

cdef enum:
    CHUNK = 128  # variables that are passed over together if all are free, or all rest

cdef double LEAST_PIVOT = 1e-14  # of the diagonal entry; a smaller one may be only rounding error


cdef inline bint factor_row(const Band* band, Factor* factor, Index width, Index i) noexcept nogil:
    """Eliminate the free variables behind i from its row. Return whether the pivot is positive."""
    cdef double[2 * MOST_WIDTH + 1] row
    cdef Index j, k, earlier
    for j in range(2 * width + 1):
        row[j] = 0
    for k in range(band.rows.starts[i], band.rows.starts[i + 1]):
        row[width + (band.rows.indices[k] - i) * factor.step] = band.rows.values[k]
    cdef double diagonal = row[width]
    for j in range(width):
        earlier = i - (width - j) * factor.step
        if row[j] != 0 and not factor.resting[earlier]:
            for k in range(width):
                row[j + 1 + k] -= row[j] * factor.ahead[earlier * width + k]
    cdef double inverse = 1 / row[width]
    for j in range(width):
        factor.behind[i * width + j] = row[width - 1 - j] * inverse
        factor.ahead[i * width + j] = row[width + 1 + j] * inverse
    factor.scales[i] = -inverse
    return row[width] > LEAST_PIVOT * fabs(diagonal) and inverse < INFINITY


cdef inline bint ensure_row(const Band* band, Factor* factor, Index width, Index k) noexcept nogil:
    """Bring the k-th row from the factor's end up to date, after all before it."""
    cdef Index i = factor.first + k * factor.step
    if k < factor.valid and not factor.resting[i]:
        return True
    if not factor_row(band, factor, width, i):
        return False
    factor.valid = max(factor.valid, k + 1)
    return True


cdef inline void record_guess(const Band* band, Factor* factor, Index k) noexcept nogil:
    """If the k-th variable has changed its place, the rows after it are out of date."""
    cdef Index i = factor.first + k * factor.step
    if factor.resting[i] != band.resting[i]:
        factor.resting[i], factor.valid = band.resting[i], k + 1


cdef inline double less_neighbours(
    double value, const double* entries, const double* x, Index width, Index step
) noexcept nogil:
    cdef Index j
    for j in range(width - 1, -1, -1):
        value -= entries[j] * x[(j + 1) * step]
    return value


cdef inline void note_change(Band* band, Index i, double move) noexcept nogil:
    band.resting[i] = not band.resting[i]
    band.changes, band.largest = band.changes + 1, max(band.largest, fabs(move))


cdef inline bint all_are(bint value, const char* resting, Index i, Index step) noexcept nogil:
    """Whether the chunk that starts at i has this value throughout."""
    return memchr(resting + (i if step > 0 else i - CHUNK + 1), not value, CHUNK) == NULL


cdef inline bint stays_at_rest(const Band* band, Factor* factor, Index k) noexcept nogil:
    """Pass over the chunk from the k-th variable on, if it rests behind others that do, and f keeps it so."""
    cdef Index j, step = factor.step, i = factor.first + k * step, low = i if step > 0 else i - CHUNK + 1
    cdef Index at = low * band.stride
    for j in range(min(band.width, k)):
        if not band.resting[i - (j + 1) * step]:
            return False
    if not all_are(True, band.resting, i, step):
        return False
    if count_pulled(band.x + low, band.f + low, band.lower + at, band.upper + at, band.stride, CHUNK):
        return False
    if k + CHUNK > factor.valid or not all_are(True, factor.resting, i, step):
        memset(factor.resting + low, True, CHUNK)
        factor.valid = k + CHUNK
    return True


cdef inline bint eliminate_chunk(Band* band, Factor* factor, Index k) noexcept nogil:
    """Pass over free variables from the k-th on, and return whether all their pivots are positive."""
    cdef Index j, step = factor.step, i = factor.first + k * step
    if k + CHUNK > factor.valid or not all_are(False, factor.resting, i, step):
        for j in range(k, k + CHUNK):
            if not ensure_row(band, factor, 1, j):
                return False
            record_guess(band, factor, j)
    recur(band.q + i, factor.scales + i, factor.behind + i, band.x[i - step], band.x + i, step, CHUNK)
    return True


cdef inline void eliminate_one(Band* band, const Factor* factor, Index width, Index i) noexcept nogil:
    cdef double* x = band.x + i
    cdef double side = band.q[i] * factor.scales[i]
    side = less_neighbours(side, factor.behind + i * width, x, width, -factor.step)
    if not band.resting[i]:
        x[0] = side
        return
    cdef double value = less_neighbours(side, factor.ahead + i * width, x, width, factor.step)
    cdef double lower = band.lower[i * band.stride], upper = band.upper[i * band.stride]
    if lower < value < upper:
        note_change(band, i, value - x[0])
        x[0] = side
    elif clip(value, lower, upper) != x[0]:  # It goes over to its other bound.
        band.changes, x[0] = band.changes + 1, clip(value, lower, upper)


cdef inline bint eliminate(Band* band, Factor* factor, Index width) noexcept nogil:
    cdef Index chunk, j, k, n = band.rows.lines, first = factor.first, step = factor.step
    for chunk in range((n + CHUNK - 1) // CHUNK):
        k = chunk * CHUNK
        if k + CHUNK <= n and stays_at_rest(band, factor, k):
            continue
        if width == 1 and k + CHUNK <= n and all_are(False, band.resting, first + k * step, step):
            if not eliminate_chunk(band, factor, k):
                return False
            continue
        for j in range(k, min(k + CHUNK, n)):
            if not ensure_row(band, factor, width, j):
                return False
            eliminate_one(band, factor, width, first + j * step)
            record_guess(band, factor, j)
    return True


cdef inline bint substitute_chunk(Band* band, const Factor* factor, Index i) noexcept nogil:
    """Solve for the chunk from i on as if it had no bounds, and return whether it lies inside them."""
    cdef double[CHUNK] values
    cdef Index step = -factor.step, skip = 0 if step > 0 else CHUNK - 1, bound = (i - skip) * band.stride
    recur(band.x + i, NULL, factor.ahead + i, band.x[i - step], values + skip, step, CHUNK)
    if count_outside(values, band.lower + bound, band.upper + bound, band.stride, CHUNK):
        return False
    copy(values, band.x + i - skip, CHUNK)
    return True


cdef inline void substitute(Band* band, const Factor* factor, Index width) noexcept nogil:
    cdef Index i, end, k = band.rows.lines - 1, step = factor.step
    cdef double* x = band.x
    cdef double value
    while k >= 0:
        i, end = factor.first + k * step, max(k - CHUNK, -1)
        if k >= CHUNK and all_are(True, band.resting, i, -step):
            k = end
        elif width == 1 and k >= CHUNK and all_are(False, band.resting, i, -step):
            k = end if substitute_chunk(band, factor, i) else k
        while k > end:
            if not band.resting[i]:
                value = x[i] = less_neighbours(x[i], factor.ahead + i * width, x + i, width, step)
                if not band.lower[i * band.stride] < value < band.upper[i * band.stride]:
                    x[i] = clip(value, band.lower[i * band.stride], band.upper[i * band.stride])
                    note_change(band, i, value - x[i])
            i, k = i - step, k - 1


cdef vectorised sweep_loop(Band* band, Factor* factor) noexcept nogil:
    """The tridiagonal case is compiled apart."""
    band.changes, band.largest = 0, 0
    if not (eliminate(band, factor, 1) if band.width == 1 else eliminate(band, factor, band.width)):
        band.changes = -1
    elif band.width == 1:
        substitute(band, factor, 1)
    else:
        substitute(band, factor, band.width)


cdef void sweep(Band* band, Factor* factor) noexcept nogil:
    """A solution that dies away would end in subnormal numbers, which are very slow."""
    cdef unsigned mode = flush_subnormals()
    sweep_loop(band, factor)
    restore_subnormals(mode)


cdef bint solve_free(const Band* band, Factor* factor, double* v) noexcept nogil:
    """Replace a padded vector of forces by the moves of the free variables. False if there is no factor."""
    cdef Index i, k, width = band.width, step = factor.step
    for k in range(band.rows.lines):
        i = factor.first + k * step
        if not ensure_row(band, factor, width, k):
            return False
        record_guess(band, factor, k)
        v[i] = less_neighbours(-v[i] * factor.scales[i], factor.behind + i * width, v + i, width, -step)
        v[i] = 0 if band.resting[i] else v[i]
    for k in range(band.rows.lines - 1, -1, -1):
        i = factor.first + k * step
        v[i] = 0 if band.resting[i] else less_neighbours(v[i], factor.ahead + i * width, v + i, width, step)
    return True
