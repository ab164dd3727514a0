# The function a + b - sqrt(a^2 + b^2) vanishes exactly where a >= 0, b >= 0 and a b = 0: see Fischer, "A
# special Newton-type optimization method" (1992). A term 2 mu^2 under the root smooths its corner.

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt


cdef struct Smooth:  # A value and its derivatives.
    double value, by_a, by_b


cdef inline Smooth fischer(double a, double b, double mu) noexcept nogil:
    """Evaluate a + b - sqrt(a^2 + b^2 + 2 mu^2), without cancellation."""
    cdef Smooth out
    if a == INFINITY or DBL_EPSILON * a > fabs(b) + mu:  # Take the limit, as a square may overflow.
        out.value, out.by_a, out.by_b = b, 0, 1
        return out
    cdef double bend = 2 * mu * mu, root = sqrt(a * a + b * b + bend)
    if root == 0:
        out.value, out.by_a, out.by_b = 0, 0.5, 0.5
        return out
    out.value = (2 * a * b - bend) / (a + b + root) if a + b > 0 else a + b - root
    out.by_a = (b * b + bend) / (root * (root + a)) if a > 0 else 1 - a / root
    out.by_b = (a * a + bend) / (root * (root + b)) if b > 0 else 1 - b / root
    return out


cdef inline Smooth fischer_between(double below, double above, double force, double mu) noexcept nogil:
    """Apply it twice, for a variable at these distances from its bounds. `by_a` is by the variable."""
    cdef Smooth upper = fischer(above, -force, mu)
    cdef Smooth both = fischer(below, -upper.value, mu)
    both.by_a += both.by_b * upper.by_a
    both.by_b *= upper.by_b
    return both
