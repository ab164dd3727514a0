"""Projection onto simplices in expected linear time.

The projection is max(v - level, 0). Any subset of the entries gives a lower bound on the level,
(sum - total) / count, and entries under a lower bound are out for good. Michelot's algorithm repeats
that on the survivors. As in Condat, "Fast projection onto the simplex and the l1 ball" (2016), the
bound also rises during the first pass, so most entries are read once and never stored.
"""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport INT64_MIN, int64_t

import numpy as np

from fastvi._core.base cimport Span, clip, from_ordered_bits, locate, ordered_bits, vectorised
from fastvi._core.sets.basic cimport level_to_least, nearer
from fastvi._core.vectors cimport copy, norm_inf

cdef Index BATCH = 256  # The first pass reads so many entries against one bound, so that it vectorises.
cdef Index SHORT = 32  # so few entries are quicker to scan again than to filter
cdef Index ROUNDS = 30  # of a search that converges superlinearly
cdef double SNAP = 1e-10  # of the total, the longest move onto a bound or a kink


# In C for the pragma, which reorders this sum alone. A compiler that may reassociate everything here adds
# the level to `top`, and a huge top swallows it.
cdef extern from *:
    """
    FASTVI_INLINE Py_ssize_t sum_above(
        const double *v, Py_ssize_t n, double top, double level, double *sum
    ) {
        Py_ssize_t count = 0;
        double total = 0;
        #pragma omp simd reduction(+ : count, total)
        for (Py_ssize_t i = 0; i < n; i++) {
            double height = (v[i] - top) - level;
            count += height > 0;
            total += height > 0 ? height : 0.0;
        }
        *sum = total;
        return count;
    }
    """
    Index sum_above(const double* v, Index n, double top, double level, double* sum) noexcept nogil


cdef inline double largest(const double* v, Index n) noexcept nogil:
    cdef Index i
    cdef int64_t bits = INT64_MIN
    for i in range(n):
        bits = max(bits, ordered_bits(v[i]))
    return from_ordered_bits(bits)


cdef inline Index keep_above(const double* v, Index n, double top, double level, double* out) noexcept nogil:
    """Store the entries over the level. There is no branch to mispredict."""
    cdef Index i, count = 0
    cdef double value
    for i in range(n):
        value = v[i]
        out[count] = value
        count += value - top > level
    return count


cdef vectorised improve(
    const double* v, Index n, double top, double total, double* level, Index* count
) noexcept nogil:
    """Count the entries over the level, and replace it by the bound that they give.

    Their heights above the level are summed, so that many entries at about the level add no rounding error.
    """
    cdef double excess
    count[0] = sum_above(v, n, top, level[0], &excess)
    if count[0]:
        level[0] = max(level[0] + (excess - total) / count[0], -total)


cdef inline double settle(
    const double* v, Index n, double top, double total, double level, double* kept
) noexcept nogil:
    """The exact level, from any guess at it. Without scratch in `kept`, every pass reads all of v."""
    cdef Index count, before
    cdef double last
    improve(v, n, top, total, &level, &count)
    while True:
        if 4 * count < n and n > SHORT and kept != NULL:
            n, v = keep_above(v, n, top, level, kept), kept
        last, before = level, count
        improve(v, n, top, total, &level, &count)
        if count == before or not level > last:
            return level


cdef inline double find_level(
    const double* v, Index n, double total, double* kept, double* top
) noexcept nogil:
    """The level, relative to the largest entry `top` so that a huge v cannot swallow the total."""
    cdef Index size, start = 0, count = 0, prune_at = BATCH // 4
    cdef double peak, level = -total
    top[0] = largest(v, min(n, BATCH))
    if n <= BATCH:
        return settle(v, n, top[0], total, level, kept)
    while start < n:
        size = min(BATCH, n - start)
        peak = largest(v + start, size)
        if peak > top[0]:
            level, top[0] = max(level - (peak - top[0]), -total), peak
        if peak - top[0] > level:
            count += keep_above(v + start, size, top[0], level, kept + count)
        start += size
        if count >= prune_at:
            improve(kept, count, top[0], total, &level, &size)
            count = keep_above(kept, count, top[0], level, kept)
            prune_at = 2 * count + BATCH // 4
            if 4 * count > start and 32 * start > n > start:
                # Filtering does not pay here. What has been seen is a sample, and gives a good guess.
                level = settle(kept, count, top[0], total * start / n, level, kept)
                peak = max(top[0], largest(v + start, n - start))
                level, top[0] = max(level - (peak - top[0]), -total), peak
                return settle(v, n, peak, total, level, kept)
    return settle(kept, count, top[0], total, level, kept)


cdef vectorised project_each(
    const double* v, const Index* starts, const double* totals, Index size, double* kept, double* out,
    Index* nan,
) noexcept nogil:
    """`kept` is scratch, and may be `out` unless that is v."""
    cdef Index i, n, found = 0
    cdef double top, level, value
    while size > 0:
        n = starts[1] - starts[0]
        level = find_level(v, n, totals[0], kept, &top)
        for i in range(n):
            value = v[i] - top
            found += value != value
            out[i] = 0 if value <= level else value - level
        v, kept, out, size, starts, totals = v + n, kept + n, out + n, size - n, starts + 1, totals + 1
    nan[0] = found


cdef void onto_simplex(const double* v, double total, double* out, Index n) noexcept nogil:
    """For a finite v, without workspace. `out` may be v."""
    cdef Index i, nan
    cdef Index[2] starts = [0, n]
    cdef double top, level
    if out != v:
        project_each(v, starts, &total, n, out, out, &nan)
        return
    top = largest(v, n)
    level = settle(v, n, top, total, -total, NULL)
    for i in range(n):
        out[i] = max(v[i] - top - level, 0.0)


cdef double common_cost(const double* low, const double* high, const double* terms, Index n) noexcept nogil:
    """The number whose largest distance from the ranges, each over its terms, is least.

    Each round widens all ranges until the two that are furthest apart meet (Dinkelbach's iteration).
    """
    cdef Index _, i, a, b
    cdef double wider, cost = 0, error = 0
    for _ in range(ROUNDS):
        a = b = 0
        for i in range(1, n):
            a = i if low[i] - error * terms[i] > low[a] - error * terms[a] else a
            b = i if high[i] + error * terms[i] < high[b] + error * terms[b] else b
        wider = (low[a] - high[b]) / (terms[a] + terms[b])
        if not wider > error:
            return cost if error else high[b]
        error = wider
        cost = low[a] - error * terms[a] if terms[a] < terms[b] else high[b] + error * terms[b]
    return cost


cdef class Simplices(Set):
    """Simplex k has the variables from starts[k] to starts[k + 1]."""

    def __init__(self, const Index[::1] starts, const double[::1] totals):
        self.starts, self.totals, self.size = starts, totals, starts[totals.shape[0]]
        self.candidates = np.empty(self.size)

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil:
        cdef Index nan, k = locate(self.starts, part.start)
        project_each(v, &self.starts[k], &self.totals[k], part.size, &self.candidates[part.start], out, &nan)

    cdef bint project_checked(self, const double* v, double* out) noexcept nogil:
        cdef Index nan
        project_each(v, &self.starts[0], &self.totals[0], self.size, out, out, &nan)
        return nan == 0

    cdef Index cut(self, Index position) noexcept nogil:
        cdef Index k = locate(self.starts, position)
        return position if position == self.starts[k] else self.starts[k + 1]

    cdef void level(self, double* values) noexcept nogil:
        cdef Index k
        for k in range(self.totals.shape[0]):
            level_to_least(values + self.starts[k], self.starts[k + 1] - self.starts[k])

    cdef double extent(self) noexcept nogil:
        return norm_inf(&self.totals[0], self.totals.shape[0])

    cdef void magnitudes(self, const double* x, double* out) noexcept nogil:
        cdef Index k, i
        cdef double top
        for k in range(self.totals.shape[0]):
            top = norm_inf(x + self.starts[k], self.starts[k + 1] - self.starts[k])
            for i in range(self.starts[k], self.starts[k + 1]):
                out[i] = top if x[i] > 0 else 0.0

    cdef void imbalance(self, const double* x, double* g, double* terms, double* spare) noexcept nogil:
        copy(g, spare, self.size)
        self.balance(x, spare, g, terms)

    cdef void balance(self, const double* x, double* low, double* high, const double* terms) noexcept nogil:
        """Each variable's cost lies in a range. `high` becomes its distance from the common cost."""
        cdef Index k, i, start, end
        cdef double cost
        for k in range(self.totals.shape[0]):
            start, end = self.starts[k], self.starts[k + 1]
            for i in range(start, end):
                low[i] = low[i] if x[i] > 0 else -INFINITY
            cost = common_cost(low + start, high + start, terms + start, end - start)
            for i in range(start, end):
                high[i] = clip(0.0, low[i] - cost, high[i] - cost) if high[i] == high[i] else high[i]

    cdef void snap(self, double* x, const double* g, const double* terms, const double* reach) noexcept nogil:
        self.snap_to(x, NULL, reach)

    cdef void snap_to(self, double* x, const double* kinks, const double* reach) noexcept nogil:
        """The largest entry that is not on a kink takes up what the others give or take."""
        cdef Index k, i, top
        cdef double target, given
        for k in range(self.totals.shape[0]):
            top, given = -1, 0
            for i in range(self.starts[k], self.starts[k + 1]):
                target = nearer(x[i], 0.0, max(kinks[i], 0.0)) if kinks != NULL else 0.0
                if fabs(x[i] - target) <= min(reach[i], SNAP * self.totals[k]):
                    given, x[i] = given + (x[i] - target), target
                elif top < 0 or x[i] > x[top]:
                    top = i
            if top >= 0:
                x[top] = max(x[top] + given, 0.0)
