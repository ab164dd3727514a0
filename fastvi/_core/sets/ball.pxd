# What a set does for one Euclidean ball. None of it needs workspace.

from libc.math cimport fabs, sqrt

from fastvi._core.base cimport Index, is_remote, worst
from fastvi._core.sets.curved cimport INWARD, SURFACE, balance_along, length, onto_sphere
from fastvi._core.vectors cimport clear, norm_inf, subtract


cdef struct Ball:
    Index size
    double radius
    const double* center


cdef inline double distance_from_center(Ball ball, const double* x) noexcept nogil:
    """Also where its square would overflow or underflow."""
    cdef Index i
    cdef double total = 0, largest = 0
    for i in range(ball.size):
        total += (x[i] - ball.center[i]) * (x[i] - ball.center[i])
    if 1e-280 < total < 1e280:
        return sqrt(total)
    for i in range(ball.size):
        largest = worst(largest, fabs(x[i] - ball.center[i]))
    if not 0 < largest < 2 * largest:
        return largest
    total = 0
    for i in range(ball.size):
        total += ((x[i] - ball.center[i]) / largest) ** 2
    return largest * sqrt(total)


cdef inline void onto_ball(Ball ball, double* x) noexcept nogil:
    cdef double distance = distance_from_center(ball, x)
    if not distance <= ball.radius:
        subtract(x, ball.center, x, ball.size)
        onto_sphere(x, distance, ball.center, ball.radius, x, ball.size)


cdef inline double ball_extent(Ball ball) noexcept nogil:
    return worst(0.0 if is_remote(ball.radius) else ball.radius, norm_inf(ball.center, ball.size))


cdef inline bint is_on_sphere(Ball ball, const double* x) noexcept nogil:
    cdef double rounding = SURFACE * (ball.radius + length(ball.center, ball.size))
    return distance_from_center(ball, x) >= ball.radius - rounding


cdef inline void ball_imbalance(
    Ball ball, const double* x, double* g, double* terms, double* spare
) noexcept nogil:
    if not is_on_sphere(ball, x):
        return
    if ball.radius <= SURFACE * ball_extent(ball):  # the ball is a single point, to rounding
        clear(g, ball.size)
    else:
        subtract(x, ball.center, spare, ball.size)
        balance_along(spare, ball_extent(ball) / ball.radius, g, terms, ball.size)


cdef inline void ball_snap(Ball ball, double* x, const double* reach) noexcept nogil:
    """Go out to the surface if that is within reach."""
    cdef Index i
    onto_ball(ball, x)
    if is_on_sphere(ball, x):
        return
    cdef double growth = INWARD * ball.radius / distance_from_center(ball, x)
    for i in range(ball.size):
        if not (growth - 1) * fabs(x[i] - ball.center[i]) <= min(reach[i], ball.radius):
            return
    for i in range(ball.size):
        x[i] = ball.center[i] + growth * (x[i] - ball.center[i])
