"""Second-order cones, norm(x[1:]) <= slope * x[0] and x[0] >= 0, by themselves or among bounds and balls.

Neither set has workspace or copies its description. So slopes may change in place between solves, and `hold`
gives a set other cones without the GIL.
"""

from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport Span, clip, first, offset, span, worst
from fastvi._core.sets.ball cimport ball_extent, ball_imbalance, ball_snap, is_on_sphere, onto_ball
from fastvi._core.sets.basic cimport level_to_least
from fastvi._core.sets.curved cimport INWARD, SURFACE, balance_along, group_at, length, onto_cone
from fastvi._core.vectors cimport clear, copy, fill, norm_inf, rescale


cdef inline bint is_on_surface(const double* x, double slope, Index n) noexcept nogil:
    return length(x + 1, n - 1) >= (1 - SURFACE) * slope * x[0]


cdef void cone_magnitudes(const double* x, double slope, double* out, Index n) noexcept nogil:
    cdef Index i
    cdef bint mixed = is_on_surface(x, slope, n)
    out[0] = fabs(x[0])
    for i in range(1, n):
        out[i] = slope * x[0] if mixed else fabs(x[i])


cdef void cone_imbalance(
    const double* x, double slope, double* g, double* terms, double* spare, Index n
) noexcept nogil:
    if slope == 0 or n == 1:  # a ray
        clear(g + 1, n - 1)
        g[0] = g[0] if x[0] > 0 else clip(g[0], -INFINITY, 0.0)
    elif x[0] == 0:  # the apex balances all but the part of -g that lies in the cone
        rescale(g, -1.0, spare, n)
        onto_cone(spare, slope, spare, n)
        rescale(spare, -1.0, g, n)
        fill(terms, norm_inf(terms, n), n)
    elif is_on_surface(x, slope, n):
        copy(x, spare, n)
        spare[0] = -slope * length(x + 1, n - 1)
        balance_along(spare, 1.0, g, terms, n)


cdef void cone_snap(double* x, double slope, const double* reach, Index n) noexcept nogil:
    """Go to the apex if that is within reach. Else drop the small entries, and try for the surface."""
    cdef Index i
    cdef bint moved = False, widens = True
    for i in range(1, n):
        if x[i] != 0 and fabs(x[i]) <= reach[i]:
            x[i], moved = 0, True
    cdef double radius = length(x + 1, n - 1)
    if radius == 0:
        x[0] = 0 if fabs(x[0]) <= reach[0] else x[0]
        return
    if not moved and is_on_surface(x, slope, n):
        return
    cdef double growth = INWARD * slope * x[0] / radius
    for i in range(1, n):
        widens &= (growth - 1) * fabs(x[i]) <= reach[i]
    if widens:
        rescale(x + 1, growth, x + 1, n - 1)
    elif x[0] - radius / slope <= reach[0]:
        x[0] = radius / (INWARD * slope)


cdef class Cones(Set):
    """Cone k has the variables from starts[k] to starts[k + 1], of which there is at least one."""

    def __init__(self, const Index[::1] starts=None, const double[::1] slopes=None):
        if starts is not None:
            self.owners = starts, slopes
            self.hold(slopes.shape[0], &starts[0], first(slopes))

    cdef void hold(self, Index count, const Index* starts, const double* slopes) noexcept nogil:
        """Become these cones. The arrays are read in place, and must outlive their use."""
        self.count, self.starts, self.slopes = count, starts, slopes
        self.size = starts[count] if count else 0

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil:
        cdef Index n, done = 0, k = group_at(self.starts, self.count, part.start)
        while done < part.size:
            n = self.starts[k + 1] - self.starts[k]
            onto_cone(v + done, self.slopes[k], out + done, n)
            done, k = done + n, k + 1

    cdef Index cut(self, Index position) noexcept nogil:
        cdef Index k = group_at(self.starts, self.count, position)
        return self.starts[k] if k < self.count else self.size

    cdef void level(self, double* values) noexcept nogil:
        cdef Index k
        for k in range(self.count):
            level_to_least(values + self.starts[k], self.starts[k + 1] - self.starts[k])

    cdef void magnitudes(self, const double* x, double* out) noexcept nogil:
        cdef Index k, i
        for k in range(self.count):
            i = self.starts[k]
            cone_magnitudes(x + i, self.slopes[k], out + i, self.starts[k + 1] - i)

    cdef void imbalance(self, const double* x, double* g, double* terms, double* spare) noexcept nogil:
        cdef Index k, i
        for k in range(self.count):
            i = self.starts[k]
            cone_imbalance(x + i, self.slopes[k], g + i, terms + i, spare + i, self.starts[k + 1] - i)

    cdef void snap(self, double* x, const double* g, const double* terms, const double* reach) noexcept nogil:
        cdef Index k, i
        for k in range(self.count):
            i = self.starts[k]
            cone_snap(x + i, self.slopes[k], reach + i, self.starts[k + 1] - i)


cdef class BoxWithCones(Set):
    """A box in which some groups of variables lie in cones or balls instead. Their bounds must be infinite.

    A group is a ball if its entry of `radii` is not negative. `centers` has an entry for every variable.
    """

    def __init__(
        self, Box box, const Index[::1] starts=None, const Index[::1] sizes=None,
        const double[::1] slopes=None, const double[::1] radii=None, const double[::1] centers=None,
    ):
        self.box, self.size, self.owners = box, box.size, (starts, sizes, slopes, radii, centers)
        if starts is not None and starts.shape[0]:
            self.hold(starts.shape[0], &starts[0], &sizes[0], &slopes[0])
        if radii is not None:
            self.radii, self.centers = first(radii), first(centers)

    cdef void hold(
        self, Index count, const Index* starts, const Index* sizes, const double* slopes
    ) noexcept nogil:
        """Take these cones, which must not overlap, and the box's present size."""
        self.count, self.starts, self.sizes, self.slopes = count, starts, sizes, slopes
        self.size, self.radii = self.box.size, NULL

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil:
        cdef Index i, k = group_at(self.starts, self.count, part.start)
        self.box.project(v, out, part)
        while k < self.count and self.starts[k] < part.start + part.size:
            i = self.starts[k] - part.start
            if self.is_ball(k):
                onto_ball(self.ball(k), out + i)
            else:
                onto_cone(out + i, self.slopes[k], out + i, self.sizes[k])
            k += 1

    cdef void residual(
        self, const double* x, const double* g, double step, const double* metric, bint guard,
        double* out, Span part,
    ) noexcept nogil:
        """The box has a form of its own that is exact, so the two kinds take turns."""
        cdef Index end, done = 0, k = group_at(self.starts, self.count, part.start)
        while done < part.size:
            end = min(self.starts[k] - part.start, part.size) if k < self.count else part.size
            if end > done:
                self.box.residual(
                    x + done, g + done, step, offset(metric, done), guard, out + done,
                    span(part.start + done, end - done),
                )
            else:
                while end < part.size and k < self.count and self.starts[k] == part.start + end:
                    end, k = end + self.sizes[k], k + 1
                Set.residual(
                    self, x + done, g + done, step, offset(metric, done), guard, out + done,
                    span(part.start + done, end - done),
                )
            done = end

    cdef Index cut(self, Index position) noexcept nogil:
        cdef Index k = group_at(self.starts, self.count, position) - 1
        return max(position, self.starts[k] + self.sizes[k]) if k >= 0 else position

    cdef void level(self, double* values) noexcept nogil:
        cdef Index k
        for k in range(self.count):
            level_to_least(values + self.starts[k], self.sizes[k])

    cdef double extent(self) noexcept nogil:
        cdef Index k
        cdef double largest = self.box.extent()
        for k in range(self.count):
            if self.is_ball(k):
                largest = worst(largest, ball_extent(self.ball(k)))
        return largest

    cdef void magnitudes(self, const double* x, double* out) noexcept nogil:
        cdef Index k, i
        self.box.magnitudes(x, out)
        for k in range(self.count):
            i = self.starts[k]
            if not self.is_ball(k):
                cone_magnitudes(x + i, self.slopes[k], out + i, self.sizes[k])
            elif is_on_sphere(self.ball(k), x + i):
                fill(out + i, ball_extent(self.ball(k)), self.sizes[k])

    cdef void imbalance(self, const double* x, double* g, double* terms, double* spare) noexcept nogil:
        cdef Index k, i
        self.box.imbalance(x, g, terms, spare)
        for k in range(self.count):
            i = self.starts[k]
            if self.is_ball(k):
                ball_imbalance(self.ball(k), x + i, g + i, terms + i, spare + i)
            else:
                cone_imbalance(x + i, self.slopes[k], g + i, terms + i, spare + i, self.sizes[k])

    cdef void snap(self, double* x, const double* g, const double* terms, const double* reach) noexcept nogil:
        """The box drops the small entries of the groups too, so they may have to be brought back inside."""
        cdef Index k, i
        self.box.snap(x, g, terms, reach)
        for k in range(self.count):
            i = self.starts[k]
            if self.is_ball(k):
                ball_snap(self.ball(k), x + i, reach + i)
            else:
                onto_cone(x + i, self.slopes[k], x + i, self.sizes[k])
                cone_snap(x + i, self.slopes[k], reach + i, self.sizes[k])
