"""The normal map of a problem on boxes, cones and balls, with its derivative as a linear system.

Let G(w) = (f(x) - A'y + C'z, A x - b, d - C x), and let P project onto the set of all w = (x, y, z) in the
metric W. Then w = P(v) is a solution exactly if

    G(w) - W (w - v) = 0.

See Robinson, "Normal maps induced by linear transformations" (1992). On a box, Newton's method on these
equations is the active set method.

W has the system's weights, which are equal within each tail. In equilibrated units a
cone is then a cone again, with another slope. Every projection there is made of max(t, 0), which Chen and
Harker, "A non-interior-point continuation method for linear complementarity problems" (1993), smooth to

    (t + sqrt(t**2 + 4 mu**2)) / 2.

On a cone, t runs through the coordinates along the nearest ray of the surface and along the normal there.

If w = P(v), the force W (w - v) is one that the set can exert at w. Where P has the slope p, that force
resists a move of w with the stiffness W (1 / p - 1), and this is the shift of the Newton system. Normal
to a cone's surface p is zero, so the factor uses a least slope instead, and its rounding errors are the
precision over that. It serves only as a preconditioner: products use the true slopes.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

from fastvi._core.base cimport Workspace, clip
from fastvi._core.linalg.curvature cimport Curvature
from fastvi._core.sets.ball cimport Ball, distance_from_center
from fastvi._core.sets.curved cimport INWARD, length
from fastvi._core.sets.groups cimport arm, count_groups, group_of
from fastvi._core.vectors cimport axpy, copy, rescale

# The factor regularises the rows by a share of the least slope, and the variables by this number over it.
cdef double ROW_SHARE = 0.01, RESOLUTION = 1e-18
cdef double NOISE = 1e4 * DBL_EPSILON  # relative to v, a difference in w that may be only rounding


cdef struct Rounded:  # a smoothed value and its derivative
    double value, slope


cdef inline Rounded corner(double t, double mu) noexcept nogil:
    """What smoothing adds to max(t, 0). It vanishes for an infinite t."""
    cdef double root = sqrt(t * t + 4 * mu * mu)
    cdef double value = 2 * mu * mu / (root + fabs(t))
    return Rounded(value, value / root if t <= 0 else -value / root)


cdef inline Rounded between(double v, double lower, double upper, double mu) noexcept nogil:
    cdef Rounded below, above, out = Rounded(clip(v, lower, upper), lower < v < upper)
    if mu > 0 and lower < upper:
        out.slope += v == upper
        below, above = corner(v - lower, mu), corner(v - upper, mu)
        out.value += below.value - above.value
        out.slope += below.slope - above.slope
    return out


cdef inline double drawn_to(double v, double bound, double gap) noexcept nogil:
    return bound if fabs(v - bound) <= gap else v


cdef inline double stiffness(double slope, double least) noexcept nogil:
    return max(1 / max(slope, least) - 1, 0.0)


@cython.final
cdef class NormalMap(Kkt):
    """`system` is that of the moves of w, and has a `ConicKkt`. `box` holds the bounds of the model's set."""

    def __init__(self, Model model, LinearSystem system, Box box):
        self.model, self.system, self.kkt, self.box = model, system, system.kkt, box
        Kkt.__init__(self, self.kkt.transposed, model.A, model.C, model.control)
        if not self.resize(self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint resize(self, Workspace workspace) noexcept nogil:
        cdef Index count = count_groups(self.model.domain), size = self.model.n + self.model.m
        self.n, self.m, self.weights = self.model.n, self.model.m, self.kkt.weights
        self.slopes = workspace.claim(size)
        self.spare[0], self.spare[1] = workspace.claim(size), workspace.claim(size)
        self.group_slopes = <Slopes*>workspace.claim(count * sizeof(Slopes) // sizeof(double))
        return not workspace.exhausted

    # The projection

    cdef void set_gap(self, double gap) noexcept nogil:
        """From now on, let P put on its bound or apex whatever would be this near, in equilibrated units."""
        self.gap = gap

    cdef void project(self, const double* v, double mu, double* w) noexcept nogil:
        """Set w = P(v), and keep the slopes. `mu` is in equilibrated units, and may be zero."""
        cdef double lower, upper, root
        cdef Index i, k, done = 0, n = self.model.n, stride = not self.box.uniform
        cdef Index count = count_groups(self.model.domain), first_row = n + self.model.m_eq
        cdef const double* weights = self.kkt.weights
        cdef Rounded one
        cdef Group group
        for k in range(count + 1):
            if k < count:
                group = group_of(self.model.domain, k)
            for i in range(done, group.start if k < count else n):
                lower, upper, root = self.box.lower[i * stride], self.box.upper[i * stride], sqrt(weights[i])
                one.value = drawn_to(drawn_to(v[i], lower, self.gap / root), upper, self.gap / root)
                one = between(one.value, lower, upper, mu / root)
                w[i], self.slopes[i] = one.value, one.slope
            if k == count:
                break
            self.group_slopes[k] = (
                self.onto_cone(group, v, mu, w) if group.is_cone else self.onto_ball(group, v, mu, w)
            )
            for i in range(group.start, group.end):
                self.slopes[i] = self.group_slopes[k].normal == 1
            for i in range(group.held):
                w[group.first + i] = 0.0 if group.is_cone else group.center[i]
                self.slopes[group.first + i] = 0
            done = group.end
        for i in range(n, n + self.model.m):
            lower, root = -INFINITY if i < first_row else 0.0, sqrt(weights[i])
            one = between(drawn_to(v[i], lower, self.gap / root), lower, INFINITY, mu / root)
            w[i], self.slopes[i] = one.value, one.slope

    cdef Slopes onto_cone(self, Group group, const double* v, double mu, double* w) noexcept nogil:
        cdef Index i
        cdef double root = sqrt(self.kkt.weights[group.start])
        cdef double ratio = sqrt(self.kkt.weights[group.first]) / root if group.size else 1.0
        # In the head's units, these are the coordinates along the normal and the ray, each times a factor
        # that makes the two agree on the axis.
        cdef double slope = group.slope * ratio, tail = ratio * length(v + group.first, group.size)
        cdef double inward = v[group.start] - tail / slope, outward = v[group.start] + tail * slope
        if 0 < outward <= self.gap / root:
            inward, outward = min(inward, 0.0), 0
        cdef Rounded normal = between(inward, 0.0, INFINITY, mu / root)
        cdef Rounded ray = between(outward, 0.0, INFINITY, mu / root)
        cdef double across = normal.slope
        if normal.slope == 1:
            for i in range(group.start, group.first + group.size):
                w[i] = v[i]
            return Slopes(1, 1, 1)
        if ray.value > 0:  # This is the divided difference of the two values, without cancellation.
            across = (ray.value + normal.value) / ((2 * ray.value - outward) + (2 * normal.value - inward))
        w[group.start] = (slope * slope * normal.value + ray.value) / (1 + slope * slope)
        for i in range(group.first, group.first + group.size):
            w[i] = INWARD * INWARD * across * v[i]
        return Slopes(normal.slope, ray.slope, across)

    cdef Slopes onto_ball(self, Group group, const double* v, double mu, double* w) noexcept nogil:
        cdef Index i
        cdef Ball ball = Ball(group.size, group.radius, group.center)
        cdef double distance = distance_from_center(ball, v + group.first)
        cdef Rounded normal = between(
            distance, -group.radius, group.radius, mu / sqrt(self.kkt.weights[group.start])
        )
        if normal.slope == 1 or group.size == 0:
            for i in range(group.start, group.end):
                w[i] = v[i]
            return Slopes(1, 1, 1)
        cdef double across = normal.value / distance if distance > NOISE * group.radius else normal.slope
        across *= INWARD * INWARD  # so that a point between two such answers is inside too
        for i in range(group.size):
            w[group.first + i] = group.center[i] + across * arm(group, v, i)
        return Slopes(normal.slope, 1, across)

    cdef void derive(self, const double* dv, double* dw) noexcept nogil:
        """dw = P' dv, at the point of the last linearisation."""
        cdef Index i, k
        cdef double ratio, slope, head, along, normal, ray
        cdef const double* u = self.kkt.axes
        cdef Slopes slopes
        cdef Group group
        for i in range(self.n + self.m):
            dw[i] = self.slopes[i] * dv[i]
        for k in range(count_groups(self.model.domain)):
            slopes = self.group_slopes[k]
            if slopes.normal == 1 or not slopes.ray > self.least:
                continue
            group, along = group_of(self.model.domain, k), 0
            for i in range(group.first, group.first + group.size):
                along += u[i] * dv[i]
            ratio = sqrt(self.weights[group.first] / self.weights[group.start]) if group.size else 1.0
            slope, head = group.slope * ratio, dv[group.start] if group.is_cone else 0.0
            normal = slopes.normal * (slope * head - ratio * along) / (1 + slope * slope)
            ray = slopes.ray * (head + slope * ratio * along) / (1 + slope * slope)
            dw[group.start], head = slope * normal + ray, (slope * ray - normal) / ratio
            for i in range(group.first, group.first + group.size):
                dw[i] = slopes.across * (dv[i] - along * u[i]) + head * u[i]

    # Newton's equations

    cdef void linearise(self, const double* v, double sigma, double least) noexcept nogil:
        """Write the shift for the last projection, which was that of v. No slope counts as below `least`.

        An unknown with less is removed, and so is a group that has less in every direction.
        """
        cdef Index i, k
        self.sigma, self.least = sigma, least
        cdef double head, tail, normal, ray, slope, share
        cdef const double* weights = self.kkt.weights
        cdef Curvature* curvature
        cdef Slopes slopes
        cdef Group group
        for i in range(self.n + self.m):
            slope = self.slopes[i]
            self.system.d[i] = weights[i] * stiffness(slope, 0.0) if slope > least else INFINITY
        for k in range(count_groups(self.model.domain)):
            group, slopes = group_of(self.model.domain, k), self.group_slopes[k]
            curvature = self.kkt.curvatures + k
            if not slopes.ray > least:
                curvature[0] = Curvature([0, 0], [0, 0], 0)
                continue
            for i in range(group.size):
                self.kkt.axes[group.first + i] = arm(group, v, i)
            share = length(self.kkt.axes + group.first, group.size)
            for i in range(group.first, group.first + group.size):
                self.kkt.axes[i] = self.kkt.axes[i] / share if share > 0 else 0.0
            for i in range(group.start, group.first + group.size):
                self.system.d[i] = 0
            head = sqrt(weights[group.start])
            tail = sqrt(weights[group.first]) if group.size else head
            slope = group.slope * tail / head  # Zero makes the normal that of a ball.
            normal = sqrt(stiffness(slopes.normal, least) / (1 + slope * slope))
            ray = sqrt(stiffness(slopes.ray, least) / (1 + slope * slope))
            curvature.stiff[0], curvature.stiff[1] = normal * head * slope, -normal * tail
            curvature.soft[0], curvature.soft[1] = ray * head, ray * tail * slope
            curvature.across = tail * tail * stiffness(slopes.across, least)
        axpy(sigma, weights, self.system.d, self.n + self.m)

    cdef bint factor(self, const double* d) noexcept nogil:
        """`linearise` has set the shift, so d is not used."""
        axpy(RESOLUTION / self.least, self.weights, self.system.d, self.n)
        axpy(ROW_SHARE * self.least, self.weights + self.n, self.system.d + self.n, self.m)
        return self.system.factor(0.0)

    cdef void add_response(self, double* dw, double sign, double* out) noexcept nogil:
        """out += sign * (G' + sigma W) dw. The system's sign of dw's y is turned into the usual one."""
        cdef Index i, first_row = self.n + self.model.m_eq
        cdef double force
        cdef double* product = self.spare[1]
        self.kkt.multiply_unshifted(dw, product)
        rescale(dw + self.n, -1.0, dw + self.n, self.model.m_eq)
        for i in range(self.n + self.m):
            force = product[i] if i < first_row else -product[i]
            out[i] += sign * (force + self.sigma * self.weights[i] * dw[i])

    cdef void solve(self, double* v) noexcept nogil:
        """Find the move of w, and from it that of v. Where P is flat, that is the change of the force."""
        cdef Index i, first_row = self.n + self.model.m_eq
        cdef double* dw = self.spare[0]
        copy(v, dw, first_row)
        rescale(v + first_row, -1.0, dw + first_row, self.model.m_ub)
        self.kkt.solve(dw)
        self.add_response(dw, -1.0, v)
        for i in range(self.n + self.m):
            v[i] = dw[i] / self.slopes[i] if self.slopes[i] >= 0.5 else dw[i] + v[i] / self.weights[i]

    cdef void multiply(self, const double* v, double* out) noexcept nogil:
        cdef Index i
        cdef double* dw = self.spare[0]
        self.derive(v, dw)
        for i in range(self.n + self.m):
            out[i] = self.weights[i] * (v[i] - dw[i])
        rescale(dw + self.n, -1.0, dw + self.n, self.model.m_eq)
        self.add_response(dw, 1.0, out)

    cdef void restore_digits(self, const double* v, const double* predicted, double* w) noexcept nogil:
        """Where w = P(v) is on a cone's surface, take the `predicted` point if only rounding parts the two.

        Under a large force, v is much larger than w, and so has lost some of its digits.
        """
        cdef Index i, k
        cdef double reach, gap, tail, share
        cdef Group group
        for k in range(count_groups(self.model.domain)):
            group = group_of(self.model.domain, k)
            if not (group.is_cone and self.group_slopes[k].normal == 0 and self.group_slopes[k].ray == 1):
                continue
            reach, gap = NOISE * length(v + group.first, group.size), 0
            for i in range(group.first, group.first + group.size):
                gap = max(gap, fabs(predicted[i] - w[i]))
            tail = length(predicted + group.first, group.size)
            if gap <= reach and tail > 0 and predicted[group.start] > 0:
                w[group.start], share = predicted[group.start], INWARD * INWARD * group.slope / tail
                for i in range(group.first, group.first + group.size):
                    w[i] = share * predicted[group.start] * predicted[i]
