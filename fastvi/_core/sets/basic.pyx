"""Sets with a cheap projection, and the first block of the residual e(w, beta) on each."""

from libc.math cimport INFINITY, NAN, copysign, fabs, isfinite, isnan, signbit

import numpy as np

from fastvi._core.base cimport (
    RAISED, Control, clip, from_result, is_remote, prefetch, span, to_array, vectorised,
)
from fastvi._core.sets.curved cimport SURFACE
from fastvi._core.vectors cimport add_scaled, axpy, fill, norm_inf, subtract

# A vector of more than CACHED entries comes from main memory, so it is prefetched AHEAD, in each BURST.
cdef Index CACHED = 4_000_000, AHEAD = 512, BURST = 64
cdef double NUDGE = 1e-4  # a relative move whose projection stands well clear of rounding
cdef double LEAST_NUDGE = 1e-200  # A variable at zero moves by this much.
cdef Index MOST_SHARED_BOXES = 64
cdef object empty = np.empty


cdef void level_to_least(double* values, Index n) noexcept nogil:
    cdef Index i
    cdef double least = values[0]
    for i in range(1, n):
        least = min(least, values[i])
    fill(values, least, n)


cdef inline double subtraction_error(double a, double b) noexcept nogil:
    """The exact rounding error of a - b, by Knuth's two-sum."""
    cdef double difference = a - b
    cdef double taken = a - difference
    return fabs((a - (difference + taken)) + (taken - b))


cdef inline double nudged(double x, double g, double terms) noexcept nogil:
    """x, moved a little against g unless its equation holds already."""
    return x - copysign(max(NUDGE * fabs(x), LEAST_NUDGE), g) if fabs(g) > SURFACE * terms else x


cdef void imbalance_by_prox(
    Set domain, const double* x, double* g, double* terms, double* out
) noexcept nogil:
    """From x - prox(x - step * g), which is only as accurate as the largest entries of x and of the terms.

    The sign bit of `terms` marks a variable that is known to be free, and keeps its g.
    """
    cdef Index i, n = domain.size
    cdef double largest = norm_inf(terms, n), size = norm_inf(x, n), step = (size or 1.0) / (largest or 1.0)
    add_scaled(x, -step, NULL, g, out, n)
    domain.prox(out, step, NULL, span(0, n))
    for i in range(n):
        if signbit(terms[i]):
            terms[i] = -terms[i]
        else:
            g[i] = (x[i] - out[i]) / step
            if g[i] != 0:  # a variable that belongs on a zero bound must be on it, however near it is
                terms[i] = fabs(g[i]) if out[i] == 0 else largest or size / step


cdef class Set:
    """The interface. A `part` starts and ends where `cut` allows; a `metric` is one that `level` allows."""

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil:
        """out = P[v]; the two may be the same vector."""

    cdef void descend(
        self, const double* x, double step, const double* d, double* out, Span part
    ) noexcept nogil:
        """out = P[x - step * d]"""
        add_scaled(x, -step, NULL, d, out, part.size)
        self.project(out, out, part)

    cdef void prox(self, double* v, double step, const double* metric, Span part) noexcept nogil:
        """In place, the prox of step * D * phi over the set: without a penalty, the projection."""
        self.project(v, v, part)

    cdef void residual(
        self, const double* x, const double* g, double step, const double* metric, bint guard,
        double* out, Span part,
    ) noexcept nogil:
        """out = x - prox(x - step * D g). `guard` adds what rounding lost, so a huge x hides nothing."""
        cdef Index i
        cdef double move
        add_scaled(x, -step, metric, g, out, part.size)
        self.prox(out, step, metric, part)
        subtract(x, out, out, part.size)
        if guard:
            for i in range(part.size):
                move = step * g[i] * (metric[i] if metric != NULL else 1.0)
                out[i] += copysign(subtraction_error(x[i], move), out[i] if out[i] != 0 else move)

    cdef Index cut(self, Index position) noexcept nogil:
        """The first place from `position` on where the set splits into independent parts."""
        return self.size

    cdef void level(self, double* values) noexcept nogil:
        """Give variables that are projected together their least value."""
        level_to_least(values, self.size)

    cdef double extent(self) noexcept nogil:
        """The largest number in the set's description, short of remote limits, as a hint at the size of x."""
        return 0

    cdef void magnitudes(self, const double* x, double* out) noexcept nogil:
        """The size whose rounding error each entry of x carries: its own, unless the set mixes them."""
        cdef Index i
        for i in range(self.size):
            out[i] = fabs(x[i])

    cdef void imbalance(self, const double* x, double* g, double* terms, double* spare) noexcept nogil:
        """Reduce g to the part that neither the set nor the penalty balances at x, and add their terms.

        This is for a set that is known only by its projection. A short move against g shows which variables
        are free to make it, and those must meet their own equations.
        """
        cdef Index i
        for i in range(self.size):
            spare[i] = nudged(x[i], g[i], terms[i])
        self.project(spare, spare, span(0, self.size))
        for i in range(self.size):
            if spare[i] == nudged(x[i], g[i], terms[i]) or fabs(g[i]) <= SURFACE * terms[i]:
                terms[i] = -terms[i]
        imbalance_by_prox(self, x, g, terms, spare)

    cdef void snap(self, double* x, const double* g, const double* terms, const double* reach) noexcept nogil:
        """Move each entry of x by at most its `reach`, to zero or to where the set or penalty stops it."""
        cdef Index i
        cdef double least = INFINITY, largest = norm_inf(terms, self.size)
        for i in range(self.size):
            least = min(least, reach[i])
        cdef double step = min(least / norm_inf(g, self.size), norm_inf(x, self.size) / largest)
        if 0 < step < INFINITY:
            axpy(-step, g, x, self.size)
            self.prox(x, step, NULL, span(0, self.size))
        for i in range(self.size):
            x[i] = 0 if fabs(x[i]) <= reach[i] else x[i]
        self.project(x, x, span(0, self.size))

    cdef bint project_checked(self, const double* v, double* out) noexcept nogil:
        """Project a whole vector into another; false if the result has a NaN."""
        self.project(v, out, span(0, self.size))
        return not isnan(norm_inf(out, self.size))

    def projected(self, const double[::1] v):
        """P[v] as a new array, or None if it is not a number."""
        if v.shape[0] != self.size:
            raise ValueError(f"x must have length {self.size}, but has length {v.shape[0]}")
        result = empty(self.size)
        cdef double[::1] out = result
        cdef bint valid
        with nogil:
            valid = self.project_checked(&v[0], &out[0])
        return result if valid else None


cdef vectorised clip_loop(
    const double* v, const double* lower, const double* upper, bint uniform, double* out, Index n, Index* nan
) noexcept nogil:
    cdef Index i, found = 0
    cdef double value, low = lower[0], high = upper[0]
    if uniform:
        for i in range(n):
            value = v[i]
            found += value != value
            out[i] = clip(value, low, high)
    else:
        for i in range(n):
            value = v[i]
            found += value != value
            out[i] = clip(value, lower[i], upper[i])
    nan[0] = found


cdef vectorised descend_loop(
    const double* x, double step, const double* d, double lower, double upper, double* out, Index n
) noexcept nogil:
    cdef Index i
    for i in range(n):
        out[i] = clip(x[i] - step * d[i], lower, upper)


cdef vectorised median_loop(
    const double* x, const double* g, double step, const double* metric,
    const double* lower, const double* upper, bint uniform, double* out, Index n,
) noexcept nogil:
    cdef Index i
    cdef double move, low = lower[0], high = upper[0]
    if uniform:
        for i in range(n):
            move = step * (g[i] * metric[i] if metric != NULL else g[i])
            out[i] = clip(move, x[i] - high, x[i] - low)
    else:
        for i in range(n):
            move = step * (g[i] * metric[i] if metric != NULL else g[i])
            out[i] = clip(move, x[i] - upper[i], x[i] - lower[i])


cdef class Box(Set):
    """Bounds of length `size`, or of length one for all variables."""

    def __init__(self, const double[::1] lower, const double[::1] upper, Index size):
        self.lower, self.upper, self.size = lower, upper, size
        self.uniform = lower.shape[0] == 1

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil:
        cdef Index nan, at = 0 if self.uniform else part.start
        clip_loop(v, &self.lower[at], &self.upper[at], self.uniform, out, part.size, &nan)

    cdef bint project_checked(self, const double* v, double* out) noexcept nogil:
        cdef Index i, k, nan = 0, ahead = self.size - AHEAD if self.size > CACHED else 0
        # The processor's own prefetching stops at the end of each page.
        for i in range(ahead // BURST):
            for k in range(BURST // 8):
                prefetch(v + i * BURST + AHEAD + 8 * k)
            nan += self.clip_range(v, out, i * BURST, BURST)
        return nan + self.clip_range(v, out, ahead - ahead % BURST, self.size - ahead + ahead % BURST) == 0

    cdef inline Index clip_range(self, const double* v, double* out, Index start, Index size) noexcept nogil:
        cdef Index nan, at = 0 if self.uniform or size == 0 else start
        clip_loop(v + start, &self.lower[at], &self.upper[at], self.uniform, out + start, size, &nan)
        return nan

    cdef void descend(
        self, const double* x, double step, const double* d, double* out, Span part
    ) noexcept nogil:
        if self.uniform:
            descend_loop(x, step, d, self.lower[0], self.upper[0], out, part.size)
        else:
            Set.descend(self, x, step, d, out, part)

    cdef void residual(
        self, const double* x, const double* g, double step, const double* metric, bint guard,
        double* out, Span part,
    ) noexcept nogil:
        """median(x - upper, step * D g, x - lower), which never subtracts g from x."""
        cdef Index at = 0 if self.uniform else part.start
        median_loop(x, g, step, metric, &self.lower[at], &self.upper[at], self.uniform, out, part.size)

    cdef Index cut(self, Index position) noexcept nogil:
        return position

    cdef void level(self, double* values) noexcept nogil:
        pass

    cdef double extent(self) noexcept nogil:
        cdef Index i
        cdef double largest = 0
        for i in range(self.lower.shape[0]):
            if not is_remote(-self.lower[i]):
                largest = max(largest, fabs(self.lower[i]))
            if not is_remote(self.upper[i]):
                largest = max(largest, fabs(self.upper[i]))
        return largest

    cdef void imbalance(self, const double* x, double* g, double* terms, double* spare) noexcept nogil:
        cdef Index i, stride = not self.uniform
        cdef const double* lower = &self.lower[0]
        cdef const double* upper = &self.upper[0]
        for i in range(self.size):
            g[i] = clip(
                g[i], 0.0 if x[i] == upper[i * stride] else -INFINITY,
                0.0 if x[i] == lower[i * stride] else INFINITY,
            )

    cdef void snap(self, double* x, const double* g, const double* terms, const double* reach) noexcept nogil:
        cdef Index i, stride = not self.uniform
        cdef double target, low, high
        for i in range(self.size):
            low, high = self.lower[i * stride], self.upper[i * stride]
            target = nearer(x[i], nearer(x[i], clip(0.0, low, high), low), high)
            x[i] = target if fabs(x[i] - target) <= reach[i] else x[i]


cdef dict UNIFORM_BOXES = {}


cdef class Uniform:
    """`parts` are two vectors of one entry, and their Box. Nothing changes those, so recent ones are shared.

    This is a class because torch.compile warns at a call of a compiled or a cached function.
    """

    cdef readonly tuple parts

    def __init__(self, double lower, double upper, Index size):
        key = lower + 0.0, upper + 0.0, size  # A key cannot tell -0.0 from 0.0.
        self.parts = UNIFORM_BOXES.get(key)
        if self.parts is None:
            if len(UNIFORM_BOXES) >= MOST_SHARED_BOXES:
                UNIFORM_BOXES.clear()
            low, high = np.array(key[:1]), np.array(key[1:2])
            self.parts = UNIFORM_BOXES[key] = low, high, Box(low, high, size)


cdef class Custom(Set):
    """A projection written in Python."""

    cdef object function
    cdef Control control

    def __init__(self, Index size, function, Control control):
        self.size, self.function, self.control = size, function, control

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil:
        if self.control.halt == RAISED or not isfinite(norm_inf(v, self.size)):
            fill(out, NAN, self.size)
            return
        with gil:
            try:
                from_result(self.function(to_array(v, self.size)), "project", out, self.size)
                if not isfinite(norm_inf(out, self.size)):
                    raise ValueError("project returned NaN or infinity for a finite point")
            except BaseException as error:
                self.control.store(error)
                fill(out, NAN, self.size)  # so that f is not evaluated at a point outside the set
