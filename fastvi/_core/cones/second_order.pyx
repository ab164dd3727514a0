"""Second-order cones and balls, together with the bounds and rows, which a `NonnegativeCone` looks after.

A cone has the slack s = (slope * head, tail), and a ball has s = (radius, x - center). Either lies in the
standard cone s[0] >= norm(s[1:]), and so does its multiplier z. Their product is that of the Jordan algebra,

    s o z = (s'z, s[0] z[1:] + z[0] s[1:]),

whose identity is e = (1, 0), and in which a vector v has the two eigenvalues v[0] +- norm(v[1:]).

Nesterov and Todd, "Self-scaled barriers and interior-point methods for convex programming" (1997), show that
one symmetric W maps the cone onto itself and has W z = inv(W) s. Call that vector l. Newton's method on
l o l = target e gives

    inv(W) ds + W dz = c,    with l o c = target e - l o l - (inv(W) ds) o (W dz),

where the last term comes from the predictor. Eliminating dz adds the curvature inv(W)**2 to the variables'
shift, and inv(W) c to their right side. Directions are kept in their scaled form, since l stays near the
cone's axis while s and z approach its surface.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MIN
from libc.math cimport INFINITY, M_SQRT1_2, fabs, sqrt

from fastvi._core.base cimport clip
from fastvi._core.cones.cone cimport Lengths, gap_after
from fastvi._core.cones.nonnegative cimport Margins
from fastvi._core.linalg.curvature cimport Curvature
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.sets.basic cimport Box
from fastvi._core.sets.curved cimport length, onto_cone
from fastvi._core.sets.groups cimport arm, count_groups, group_of
from fastvi._core.vectors cimport clear, copy, rescale, subtract

cdef double INSIDE = 1 + 4 * DBL_EPSILON  # A head exceeds its tail's norm by this factor, despite rounding.

cdef double FIRST_MARGIN = 0.5  # of the worst violation; the whole of it costs a tenth more iterations
# These have the same purposes as in nonnegative.pyx.
cdef double CENTRAL = 10, WIDENING = 100, LEAST_MARGIN = 1e-3, MOST_EXCESS = 100


cdef inline double tail_product(const double* a, const double* b, Index size) noexcept nogil:
    cdef Index i
    cdef double total = 0
    for i in range(1, size + 1):
        total += a[i] * b[i]
    return total


cdef inline void unscale(const Pair* pair, const double* axis, const double* v, double* out) noexcept nogil:
    """out = inv(W) v; the two may be the same vector."""
    cdef Index i
    cdef double along = tail_product(axis, v, pair.group.size), inverse = 1 / pair.eta
    cdef double up = 0.5 * (v[0] + along) / pair.stretch, down = 0.5 * (v[0] - along) * pair.stretch
    out[0] = (up + down) * inverse
    for i in range(1, pair.group.size + 1):
        out[i] = ((v[i] - along * axis[i]) + (up - down) * axis[i]) * inverse


cdef inline void divide(const Pair* pair, const double* scaled, double* v) noexcept nogil:
    """Replace v by the vector whose product with l is v."""
    cdef Index i
    cdef double inverse = 1 / scaled[0]
    v[0] = (scaled[0] * v[0] - tail_product(scaled, v, pair.group.size)) / (pair.root * pair.root)
    for i in range(1, pair.group.size + 1):
        v[i] = (v[i] - v[0] * scaled[i]) * inverse


cdef inline double steepness(const Pair* pair, const double* scaled, const double* d) noexcept nogil:
    """The inverse of the length along d at which l leaves the cone, or less than zero if it never does."""
    cdef Index i
    cdef double entry, total = 0
    cdef double head = (scaled[0] * d[0] - tail_product(scaled, d, pair.group.size)) / pair.root
    cdef double share = (head + d[0]) / (scaled[0] + pair.root)
    for i in range(1, pair.group.size + 1):
        entry = d[i] - share * scaled[i]
        total += entry * entry
    return (sqrt(total) - head) / pair.root


cdef inline void find_scaling(
    Pair* pair, const double* s, const double* z, double s_tail, double z_tail, double* axis, double* scaled
) noexcept nogil:
    """Set W and l from s, z and the norms of their tails."""
    cdef Index i, size = pair.group.size
    cdef double s_root = sqrt(s[0] - s_tail) * sqrt(s[0] + s_tail)
    cdef double z_root = sqrt(z[0] - z_tail) * sqrt(z[0] + z_tail)
    cdef double by_s = 1 / s_root, by_z = 1 / z_root, s_head = s[0] * by_s, z_head = z[0] * by_z
    cdef double gamma = sqrt(0.5 + 0.5 * max(s_head * z_head + tail_product(s, z, size) * by_s * by_z, 1.0))
    pair.eta, pair.root = sqrt(s_root * by_z), sqrt(s_root * z_root)
    cdef double share = pair.root / (s_head + z_head + 2 * gamma)
    for i in range(1, size + 1):
        axis[i] = s[i] * by_s - z[i] * by_z
        scaled[i] = share * ((gamma + z_head) * by_s * s[i] + (gamma + s_head) * by_z * z[i])
    scaled[0] = sqrt(pair.root * pair.root + tail_product(scaled, scaled, size))
    cdef double norm = sqrt(tail_product(axis, axis, size)), tilt = 0.5 * norm / gamma
    pair.stretch, share = tilt + sqrt(1 + tilt * tilt), 1 / norm if tilt > DBL_EPSILON else 0.0
    for i in range(1, size + 1):
        axis[i] *= share


@cython.final
cdef class SecondOrderCones(Cone):
    """The system's Kkt must be a `ConicKkt`. cone.pyx says what each public method is for."""

    def __init__(self, Model model, LinearSystem system, Box box):
        self.model, self.kkt, self.workspace = model, system.kkt, Workspace()
        self.most_lead = 0  # Rows often hold some cones at their apex, and any lead would squeeze those.
        self.linear = NonnegativeCone(model, system, box)
        if not self.take_memory(self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint load(self, LinearSystem system, Workspace workspace) noexcept nogil:
        return self.linear.load(system, workspace) and self.take_memory(workspace)

    cdef bint take_memory(self, Workspace workspace) noexcept nogil:
        cdef Index k, most = 0, longest = 0
        cdef Group group
        self.count = count_groups(self.model.domain)
        for k in range(self.count):
            group = group_of(self.model.domain, k)
            most, longest = most + 1 + group.end - group.first, max(longest, 1 + group.end - group.first)
        self.pairs = <Pair*>workspace.claim(self.count * sizeof(Pair) // sizeof(double) + 1)
        self.s, self.z, self.spare = workspace.claim(most), workspace.claim(most), workspace.claim(longest)
        self.axis, self.scaled = workspace.claim(most), workspace.claim(most)
        self.ds, self.dz = workspace.claim(most), workspace.claim(most)
        self.c, self.previous_c = workspace.claim(most), workspace.claim(most)
        return not workspace.exhausted

    # The starting point

    cdef void read_limits(self) noexcept nogil:
        cdef Index k
        self.linear.read_limits()
        self.total = 0
        for k in range(self.count):
            self.pairs[k].group, self.pairs[k].at = group_of(self.model.domain, k), self.total
            self.total += 1 + self.pairs[k].group.size

    cdef double root_weight(self, Group group) noexcept nogil:
        """The factor that equilibrates a group's slack, and by which its multiplier is divided."""
        if group.is_cone:
            return sqrt(self.kkt.weights[group.start]) / group.slope
        return sqrt(self.kkt.weights[group.start]) if group.size else 1.0

    cdef void remove_held(self, double* d, double value) noexcept nogil:
        cdef Index i, k
        for k in range(self.count):
            for i in range(self.pairs[k].group.held):
                d[self.pairs[k].group.first + i] = value

    cdef void starting_system(self, const double* F, LinearSystem system, double* rhs) noexcept nogil:
        cdef Index k
        cdef double root
        cdef Curvature* curvature
        self.linear.starting_system(F, system, rhs)
        self.remove_held(system.d, INFINITY)
        clear(self.kkt.axes, self.model.n)
        for k in range(self.count):
            root, curvature = self.root_weight(self.pairs[k].group), self.kkt.curvatures + k
            curvature.stiff[0], curvature.stiff[1] = root * self.pairs[k].group.slope, 0
            curvature.soft[0], curvature.soft[1], curvature.across = 0, root, root * root

    cdef double shift_inside(self, double* w, const double* F, const double* move, bint again) noexcept nogil:
        """All inequalities share their margins, so that all products are alike."""
        cdef Margins linear = self.linear.measure_start(w, F, move, again)
        cdef double[2] margins = [linear.worst_primal, linear.worst_dual]
        self.measure_start(w, F, move, margins)
        cdef double widening = WIDENING if again else FIRST_MARGIN
        cdef double size = widening * max(margins[0], margins[1])
        if not size > 0:
            size = 1
        cdef double primal = max(widening * margins[0], LEAST_MARGIN * size)
        cdef double dual = max(widening * margins[1], LEAST_MARGIN * size)
        self.linear.centre_start(w, primal, dual)
        self.centre_start(w, primal, dual)
        self.follow(w)
        return size

    cdef void measure_start(
        self, const double* w, const double* F, const double* move, double* margins
    ) noexcept nogil:
        """Set s and z to what w implies, in equilibrated units, and widen the margins to suit them."""
        cdef Index i, k
        cdef double root, z_tail, mean_move = 0, mean_force = 0
        cdef Group group
        cdef double* s
        cdef double* z
        for k in range(self.count):
            group, s, z = self.pairs[k].group, self.s + self.pairs[k].at, self.z + self.pairs[k].at
            root = self.root_weight(group)
            for i in range(group.size):
                s[i + 1], z[i + 1] = arm(group, w, i) * root, F[group.first + i] / root
            z_tail = length(z + 1, group.size)
            s[0] = (group.slope * w[group.start] + group.radius) * root
            z[0] = F[group.start] / (group.slope * root) if group.is_cone else z_tail
            margins[0] = max(margins[0], length(s + 1, group.size) - s[0])
            margins[1] = max(margins[1], z_tail - z[0])
            mean_move += root * group.slope * fabs(move[group.start])
            mean_move += root * length(move + group.first, group.size)
            mean_force += fabs(z[0]) + z_tail
        margins[0] = max(margins[0], mean_move / max(self.count + self.linear.count, 1))
        margins[1] = max(margins[1], mean_force / max(self.count + self.linear.count, 1))

    cdef void centre_start(self, double* w, double primal, double dual) noexcept nogil:
        """Make each slack's least eigenvalue `primal`, where a ball allows, and z about its inverse."""
        cdef Index i, k
        cdef double root, tail, product, excess, share
        cdef Group group
        cdef double* s
        cdef double* z
        for k in range(self.count):
            group, s, z = self.pairs[k].group, self.s + self.pairs[k].at, self.z + self.pairs[k].at
            root, tail = self.root_weight(group), length(s + 1, group.size)
            if group.is_cone:
                s[0] = max(s[0], INSIDE * tail + primal)
                w[group.start] = s[0] / (root * group.slope)
            elif tail > 0 and INSIDE * tail + primal > s[0]:
                share = max(s[0] - primal, 0.0) / (INSIDE * tail)
                rescale(s + 1, share, s + 1, group.size)
                tail *= share
                for i in range(group.size):
                    w[group.first + i] = group.center[i] + s[i + 1] / root
            onto_cone(z, 1.0, z, group.size + 1)
            product = s[0] * z[0] + tail_product(s, z, group.size)
            excess = min(MOST_EXCESS * primal * dual / product, 1.0) if product > 0 else 0.0
            share = primal * dual / (s[0] - tail) / (s[0] + tail)
            z[0] = root * (excess * z[0] + share * s[0])
            for i in range(1, group.size + 1):
                z[i] = root * (excess * z[i] - share * s[i])

    cdef void follow(self, double* w) noexcept nogil:
        """Take s from w, keep it and z strictly inside the cone, and find their scaling."""
        cdef Index i, k, at
        cdef double s_tail, z_tail
        cdef Group group
        cdef double* s
        cdef double* z
        for k in range(self.count):
            group, at = self.pairs[k].group, self.pairs[k].at
            s, z = self.s + at, self.z + at
            for i in range(group.size):
                s[i + 1] = arm(group, w, i)
            s_tail, z_tail = length(s + 1, group.size), length(z + 1, group.size)
            s[0] = group.slope * w[group.start] if group.is_cone else group.radius
            s[0], z[0] = max(s[0], INSIDE * s_tail, DBL_MIN), max(z[0], INSIDE * z_tail, DBL_MIN)
            find_scaling(self.pairs + k, s, z, s_tail, z_tail, self.axis + at, self.scaled + at)
        clear(self.ds, self.total)
        clear(self.dz, self.total)

    # Newton's equations

    cdef void update_scaling(self, LinearSystem system) noexcept nogil:
        cdef Index i, k
        cdef double stiff, soft
        cdef const Pair* pair
        cdef Curvature* curvature
        self.linear.update_scaling(system)
        self.remove_held(system.d, INFINITY)
        for k in range(self.count):
            pair, curvature = self.pairs + k, self.kkt.curvatures + k
            stiff, soft = M_SQRT1_2 * pair.stretch / pair.eta, M_SQRT1_2 / (pair.stretch * pair.eta)
            curvature.stiff[0], curvature.stiff[1] = stiff * pair.group.slope, -stiff
            curvature.soft[0], curvature.soft[1] = soft * pair.group.slope, soft
            curvature.across = 1 / (pair.eta * pair.eta)
            for i in range(pair.group.size):
                self.kkt.axes[pair.group.first + i] = self.axis[pair.at + 1 + i]

    cdef void complete_residual(self, double* F) noexcept nogil:
        cdef Index i, k
        cdef const Pair* pair
        self.linear.complete_residual(F)
        self.remove_held(F, 0.0)
        for k in range(self.count):
            pair = self.pairs + k
            F[pair.group.start] -= pair.group.slope * self.z[pair.at]
            for i in range(pair.group.size):
                F[pair.group.first + i] -= self.z[pair.at + 1 + i]

    cdef void affine_right_side(self, const double* F, double* rhs) noexcept nogil:
        self.linear.affine_right_side(F, rhs)
        rescale(self.scaled, -1.0, self.c, self.total)
        self.add_right_side(rhs)

    cdef void combined_right_side(
        self, const double* F, double target, double share, double* rhs
    ) noexcept nogil:
        cdef Index i, k, size
        cdef const double* ds
        cdef const double* dz
        cdef double* c
        self.linear.combined_right_side(F, target, share, rhs)
        for k in range(self.count):
            i, size = self.pairs[k].at, self.pairs[k].group.size
            ds, dz, c = self.ds + i, self.dz + i, self.c + i
            c[0] = target - share * (ds[0] * dz[0] + tail_product(ds, dz, size))
            for i in range(1, size + 1):
                c[i] = -share * (ds[0] * dz[i] + dz[0] * ds[i])
            divide(self.pairs + k, self.scaled + self.pairs[k].at, c)
        subtract(self.c, self.scaled, self.c, self.total)
        self.add_right_side(rhs)

    cdef void centrality_right_side(
        self, const double* F, double target, double step, double* rhs
    ) noexcept nogil:
        """Each of a product's two eigenvalues is drawn towards the target, as a pair of numbers would be."""
        cdef Index i, k, at, size
        cdef double s, z, s_head, z_head, tail, up, down
        cdef double* product = self.spare
        self.linear.centrality_right_side(F, target, step, rhs)
        copy(self.c, self.previous_c, self.total)
        for k in range(self.count):
            at, size = self.pairs[k].at, self.pairs[k].group.size
            s_head, z_head = self.scaled[at] + step * self.ds[at], self.scaled[at] + step * self.dz[at]
            product[0] = s_head * z_head
            for i in range(1, size + 1):
                s = self.scaled[at + i] + step * self.ds[at + i]
                z = self.scaled[at + i] + step * self.dz[at + i]
                product[0], product[i] = product[0] + s * z, s_head * z + z_head * s
            tail = length(product + 1, size)
            up, down = correction(product[0] + tail, target), correction(product[0] - tail, target)
            if up == 0 and down == 0:
                continue
            product[0] = 0.5 * (up + down)
            rescale(product + 1, 0.5 * (up - down) / tail if tail > 0 else 0.0, product + 1, size)
            divide(self.pairs + k, self.scaled + at, product)
            for i in range(size + 1):
                self.c[at + i] += product[i]
        self.add_right_side(rhs)

    cdef void undo_centrality_correction(self) noexcept nogil:
        self.linear.undo_centrality_correction()
        copy(self.previous_c, self.c, self.total)

    cdef void add_right_side(self, double* rhs) noexcept nogil:
        cdef Index i, k
        cdef const Pair* pair
        for k in range(self.count):
            pair = self.pairs + k
            unscale(pair, self.axis + pair.at, self.c + pair.at, self.spare)
            rhs[pair.group.start] += pair.group.slope * self.spare[0]
            for i in range(pair.group.size):
                rhs[pair.group.first + i] += self.spare[1 + i]

    # The step

    cdef void recover_direction(self, const double* move) noexcept nogil:
        cdef Index i, k
        cdef const Pair* pair
        cdef double* ds
        self.linear.recover_direction(move)
        for k in range(self.count):
            pair = self.pairs + k
            ds = self.ds + pair.at
            ds[0] = pair.group.slope * move[pair.group.start]
            for i in range(pair.group.size):
                ds[1 + i] = move[pair.group.first + i]
            unscale(pair, self.axis + pair.at, ds, ds)
        subtract(self.c, self.ds, self.dz, self.total)

    cdef Lengths step_lengths(self) noexcept nogil:
        cdef Index k, at
        cdef double steepest = 0
        for k in range(self.count):
            at = self.pairs[k].at
            steepest = max(steepest, steepness(self.pairs + k, self.scaled + at, self.ds + at))
            steepest = max(steepest, steepness(self.pairs + k, self.scaled + at, self.dz + at))
        cdef Lengths linear = self.linear.step_lengths()
        cdef double shortest = min(1 / steepest, linear.primal, linear.dual)
        return Lengths(shortest, shortest)

    cdef double complementarity(self, Lengths lengths) noexcept nogil:
        cdef double gap = gap_after(self.scaled, self.scaled, self.ds, self.dz, lengths, self.total)
        gap += self.linear.count * self.linear.complementarity(lengths)
        return gap / max(self.count + self.linear.count, 1)

    cdef void take_step(self, Lengths lengths, double* w) noexcept nogil:
        cdef Index i, k
        cdef const Pair* pair
        self.linear.take_step(lengths, w)
        for k in range(self.count):
            pair = self.pairs + k
            unscale(pair, self.axis + pair.at, self.dz + pair.at, self.spare)
            for i in range(pair.group.size + 1):
                self.z[pair.at + i] += lengths.dual * self.spare[i]
        self.follow(w)


cdef inline double correction(double product, double target) noexcept nogil:
    return max(clip(product, target / CENTRAL, target * CENTRAL) - product, -CENTRAL * target)
