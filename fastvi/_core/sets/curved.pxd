# What balls and cones share, and the projections onto one of each, which the C interface offers too.

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from fastvi._core.base cimport Index
from fastvi._core.vectors cimport add_scaled, norm_2, norm_inf, rescale


cdef extern from *:
    # Keeps a point that is rounded onto a curved boundary inside it.
    const double INWARD "(1 - 4.5e-16)"
    # 2^510. A longer vector is scaled down first, lest its norm overflow.
    const double HUGE "3.3519519824856493e153"
    # 16 units of rounding. A point this near a curved boundary, relatively, is on it.
    const double SURFACE "3.552713678800501e-15"
    # Up to so many entries, a plain loop is quicker than a call of a vector kernel.
    const Index SHORT_VECTOR "16"


cdef inline double length(const double* v, Index n) noexcept nogil:
    """The Euclidean norm, quickly for the short vectors that most cones have."""
    cdef Index i
    cdef double total = 0
    if n <= SHORT_VECTOR:
        for i in range(n):
            total += v[i] * v[i]
        if 1e-280 < total < 1e280:
            return sqrt(total)
    return norm_2(v, n)


cdef inline Index group_at(const Index* starts, Index count, Index position) noexcept nogil:
    """The first k with starts[k] >= position, or `count` if there is none before it."""
    cdef Index middle, low = 0
    while low < count:
        middle = (low + count) // 2
        if starts[middle] < position:
            low = middle + 1
        else:
            count = middle
    return low


cdef inline void onto_sphere(
    double* arm, double distance, const double* center, double radius, double* out, Index n
) noexcept nogil:
    """`arm` is v - center, of length `distance`, and is overwritten. A NULL center is the origin."""
    if distance > HUGE:  # only its direction matters
        rescale(arm, 1 / HUGE, arm, n)
        distance = norm_2(arm, n)
    if center == NULL:
        rescale(arm, INWARD * radius / distance, out, n)
    else:
        add_scaled(center, INWARD * radius / distance, NULL, arm, out, n)


cdef inline void onto_cone(const double* v, double slope, double* out, Index n) noexcept nogil:
    cdef Index i
    cdef double shrink, radius = length(v + 1, n - 1)
    cdef bint huge = (radius > HUGE or fabs(v[0]) > HUGE) and isfinite(norm_inf(v, n))
    if huge:
        rescale(v, 1 / HUGE, out, n)
        onto_cone(out, slope, out, n)
        rescale(out, HUGE, out, n)
        return
    cdef double height = (v[0] + slope * radius) / (1 + slope * slope) if n > 1 else v[0]
    if v[0] >= 0 and radius <= slope * v[0]:
        for i in range(n):
            out[i] = v[i]
    elif height <= 0:
        for i in range(n):
            out[i] = 0
    else:
        out[0], shrink = height, INWARD * slope * height / radius
        for i in range(1, n):
            out[i] = shrink * v[i]


cdef inline void balance_along(
    const double* normal, double spread, double* g, double* terms, Index n
) noexcept nogil:
    """Add to g the multiple of an outward normal that leaves least, with each entry over its terms.

    The normal's entries are uncertain by the rounding error of `spread` times its length.
    """
    cdef Index i
    cdef double share, along = 0, total = 0, least = INFINITY
    cdef double size = length(normal, n), pressure = length(g, n)
    if pressure == 0:
        return
    for i in range(n):
        least = min(least, terms[i] + pressure)
    for i in range(n):
        share = least / (terms[i] + pressure)
        along -= share * share * g[i] * (normal[i] / size)
        total += (share * normal[i] / size) ** 2
    pressure = along / total if along > 0 and total > 0 else 0.0
    for i in range(n):
        g[i] += pressure * (normal[i] / size)
        terms[i] += pressure * spread
