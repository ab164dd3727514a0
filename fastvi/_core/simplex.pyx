"""Projection onto simplices in expected linear time.

The projection is max(v - level, 0). Any subset of the entries gives a lower bound on the level,
(sum - total) / count, and entries under a lower bound are out for good. Michelot's algorithm repeats
that on the survivors. As in Condat, "Fast projection onto the simplex and the l1 ball", the bound
also rises during the first pass, so most entries are read once and never stored.
"""

from libc.math cimport NAN, isfinite
from libc.stdint cimport INT64_MIN, int64_t

import numpy as np

from fastvi._core.base cimport Span, from_ordered_bits, locate, ordered_bits, vectorised
from fastvi._core.sets cimport level_to_least
from fastvi._core.vectors cimport fill, norm_inf

cdef Index BATCH = 256


cdef inline double largest(const double* v, Index n) noexcept nogil:
    cdef Index i
    cdef int64_t bits = INT64_MIN
    for i in range(n):
        bits = max(bits, ordered_bits(v[i]))
    return from_ordered_bits(bits)


cdef inline Index keep_above(const double* v, Index n, double shift, double level, double* out) noexcept nogil:
    """Store the v - shift that exceed `level`. There is no branch to mispredict."""
    cdef Index i, count = 0
    cdef double value
    for i in range(n):
        value = v[i] - shift
        out[count] = value
        count += value > level
    return count


cdef inline double raised(double level, const double* kept, Index count, double total) noexcept nogil:
    cdef Index i
    cdef double excess = -total
    for i in range(count):
        excess += kept[i]
    return max(level, excess / count) if count else level


cdef inline double find_level(const double* v, Index n, double top, double total, double* kept) noexcept nogil:
    """The level relative to the largest entry `top`, so that a huge v cannot swallow the total."""
    cdef Index size, start = 0, count = 0, prune_at = BATCH // 4
    cdef double level = -total
    while start < n:
        size = min(BATCH, n - start)
        if size < BATCH or largest(v + start, size) - top > level:
            count += keep_above(v + start, size, top, level, kept + count)
        start += size
        if count >= prune_at and start < n:
            level = raised(level, kept, count, total)
            count = keep_above(kept, count, 0, level, kept)
            prune_at = 2 * count + BATCH // 4
    size = -1
    while size != count:
        level = raised(level, kept, count, total)
        size, count = count, keep_above(kept, count, 0, level, kept)
    return level


cdef vectorised project_each(
    const double* v, const Index* starts, const double* totals, Index size, double* kept, double* out
) noexcept nogil:
    cdef Index i, n
    cdef double top, level, value
    while size > 0:
        n = starts[1] - starts[0]
        top = largest(v, n)
        if isfinite(top):
            level = find_level(v, n, top, totals[0], kept)
            for i in range(n):
                value = v[i] - top
                out[i] = 0 if value <= level else value - level
        else:
            fill(out, NAN, n)
        v, out, size, starts, totals = v + n, out + n, size - n, starts + 1, totals + 1


cdef class Simplices(Set):
    """Simplex k has the variables from starts[k] to starts[k + 1]."""

    def __init__(self, const Index[::1] starts, const double[::1] totals):
        self.starts, self.totals, self.size = starts, totals, starts[totals.shape[0]]
        self.candidates = np.empty(self.size)

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil:
        cdef Index k = locate(self.starts, part.start)
        project_each(v, &self.starts[k], &self.totals[k], part.size, &self.candidates[part.start], out)

    cdef Index cut(self, Index position) noexcept nogil:
        cdef Index k = locate(self.starts, position)
        return position if position == self.starts[k] else self.starts[k + 1]

    cdef void level(self, double* values) noexcept nogil:
        cdef Index k
        for k in range(self.totals.shape[0]):
            level_to_least(values + self.starts[k], self.starts[k + 1] - self.starts[k])

    cdef double extent(self) noexcept nogil:
        return norm_inf(&self.totals[0], self.totals.shape[0])
