"""The non-negative cone: the finite bounds of a box, and the inequality rows.

Each inequality has a pair of numbers, its slack s > 0 and its multiplier z > 0. Newton's method on
s z = target gives z ds + s dz = target - s z - ds dz, or after division by s

    dz + (z / s) ds = c,    with c = (target - ds dz) / s - z.

The predictor takes the target and the product ds dz as zero. The corrector takes that product from the
predictor.

A bound has s = x - lower or s = upper - x exactly, so ds is dx or -dx. Eliminating dz adds z / s to the
variable's shift, and c or -c to its right side. A row's multiplier is an unknown of the system, and its slack
meets C x + s = d only in the limit. Eliminating ds gives the row the shift s / z, and adds -c s / z to its
right side.

A fixed variable and a row without a limit have no pair. They are removed from the system.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from fastvi._core.base cimport clip, from_ordered_bits, is_remote, ordered_bits, vectorised
from fastvi._core.cones.cone cimport AT_LOWER, AT_UPPER, SOLVED_FOR, Lengths, gap_after
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.vectors cimport axpy, clear, copy, norm_inf, rescale

# Many programs write 1e20 for no limit, so from here on there is no pair. The stopping test still checks it.
cdef double NO_LIMIT = 1e19
cdef double CENTRAL = 10  # Products within this factor of the target need no centrality correction.

# Where the solutions or the multipliers are unbounded, the iterates grow by about this factor. With less,
# they are slow to reach a solution that is far larger than the start.
cdef double MOST_LEAD = 10

# A first margin is the worst violation, up to this many times the mean move. The worst of a large problem
# may be an outlier, which would give it a vast start.
cdef double OUTLYING = 8
# If a start proves too small, the next margins are this multiple of the worst violation, but within these
# multiples of the last. A start that is far too large leaves multipliers whose rounding hides the rest.
cdef double WIDENING = 30, LEAST_WIDENING = 10, MOST_WIDENING = 1e4
cdef double LEAST_MARGIN = 1e-3  # Neither margin is less than this share of the other, lest mu start at zero.
cdef double MOST_EXCESS = 100  # To be central, a first product exceeds the least by at most this factor.

# The predictor would take a slack that binds to zero, and leave the others alone. So the share by which it
# shrinks a slack tends to 1 or to 0, and is unclear in between.
cdef double CLEARLY_SLACK = 0.2, BINDING = 0.5, CLEARLY_BINDING = 0.8
# The polish can mend a few wrong guesses: this many, and this share of the binding or of the slack pairs.
cdef double FEW_UNCLEAR = 2, UNCLEAR_SHARE = 0.05


cdef inline double widened(double margin, double worst) noexcept nogil:
    return clip(WIDENING * worst, LEAST_WIDENING * margin, MOST_WIDENING * margin)


cdef vectorised right_side_loop(
    const double* z, const double* ds, const double* dz, const double* inverse, double target,
    double share, double* c, Index n,
) noexcept nogil:
    cdef Index k
    for k in range(n):
        c[k] = (target - share * (ds[k] * dz[k])) * inverse[k] - z[k]


cdef vectorised inverse_loop(const double* s, double* inverse, Index n) noexcept nogil:
    cdef Index k
    for k in range(n):
        inverse[k] = 1 / s[k]


cdef vectorised recovery_loop(
    const double* z, const double* inverse, const double* c, const double* ds, double* dz, Index n
) noexcept nogil:
    cdef Index k
    for k in range(n):
        dz[k] = c[k] - z[k] * inverse[k] * ds[k]


cdef vectorised steepest_loop(
    const double* z, const double* inverse, const double* ds, const double* dz, Index n, Lengths* out
) noexcept nogil:
    cdef Index k
    cdef int64_t primal = 0, dual = 0
    for k in range(n):
        primal, dual = max(primal, ordered_bits(-ds[k] * inverse[k])), max(dual, ordered_bits(-dz[k] / z[k]))
    out[0] = Lengths(1 / from_ordered_bits(primal), 1 / from_ordered_bits(dual))


@cython.final
cdef class NonnegativeCone(Cone):
    """The bounds are `box`, or else the model's set. cone.pyx says what each public method is for."""

    def __init__(self, Model model, LinearSystem system, Box box=None):
        self.model, self.workspace, self.most_lead = model, Workspace(), MOST_LEAD
        self.box = <Box?>model.domain if box is None else box
        if not self.load(system, self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint load(self, LinearSystem system, Workspace workspace) noexcept nogil:
        cdef Index most = 2 * self.model.n + self.model.m_ub
        self.lower, self.upper, self.stride = &self.box.lower[0], &self.box.upper[0], not self.box.uniform
        self.unknown, self.weights = <int*>workspace.claim_uncleared(most // 2 + 1), system.kkt.weights
        self.s, self.z = workspace.claim_uncleared(most), workspace.claim_uncleared(most)
        self.ds, self.dz = workspace.claim_uncleared(most), workspace.claim_uncleared(most)
        self.inverse, self.c = workspace.claim_uncleared(most), workspace.claim_uncleared(most)
        self.bound, self.previous_c = workspace.claim_uncleared(most), workspace.claim_uncleared(most)
        return not workspace.exhausted

    # The starting point

    cdef void read_limits(self) noexcept nogil:
        cdef Index i, side, k = 0, n = self.model.n, stride = self.stride
        cdef const double* bounds
        for side in range(2):
            bounds, self.lowers = self.upper if side else self.lower, k
            for i in range(n):
                if (2 * side - 1) * bounds[i * stride] < NO_LIMIT:
                    if self.lower[i * stride] != self.upper[i * stride]:
                        self.unknown[k], self.bound[k] = i, bounds[i * stride]
                        k += 1
        self.bounds = k
        for i in range(self.model.m_eq, self.model.m):
            if self.model.rhs[i] < NO_LIMIT:
                self.unknown[k] = n + i
                k += 1
        self.count = k
        clear(self.ds, self.count)
        clear(self.dz, self.count)
        # A removed unknown has no pair, so there is room for it after the pairs.
        self.removed, k = self.unknown + self.count, 0
        for i in range(n):
            if self.lower[i * stride] == self.upper[i * stride]:
                self.removed[k] = i
                k += 1
        for i in range(self.model.m_eq, self.model.m):
            if not self.model.rhs[i] < NO_LIMIT:
                self.removed[k] = n + i
                k += 1
        self.removals = k

    cdef void starting_system(self, const double* F, LinearSystem system, double* rhs) noexcept nogil:
        """Each inequality gets an equilibrated shift of one. Only violated rows enter the right side."""
        cdef Index i, k, first_row = self.model.n + self.model.m_eq
        for i in range(system.size):
            system.d[i] = 0
            rhs[i] = -F[i] if i < first_row else min(-F[i], 0.0)
        for k in range(self.removals):
            system.d[self.removed[k]] = INFINITY
        for k in range(self.count):
            system.d[self.unknown[k]] = self.weights[self.unknown[k]]

    cdef double shift_inside(self, double* w, const double* F, const double* move, bint again) noexcept nogil:
        """Give every slack and multiplier a margin, and make the products alike."""
        cdef Margins margins = self.measure_start(w, F, move, again)
        cdef double primal = min(margins.worst_primal, OUTLYING * margins.primal)
        cdef double dual = min(margins.worst_dual, OUTLYING * margins.dual)
        if again:
            primal = widened(self.primal_margin, margins.worst_primal)
            dual = widened(self.dual_margin, margins.worst_dual)
        cdef double size = max(primal, dual)
        if not size > 0:
            size = 1
        self.primal_margin = max(primal, LEAST_MARGIN * size)
        self.dual_margin = max(dual, LEAST_MARGIN * size)
        self.centre_start(w, self.primal_margin, self.dual_margin)
        return size

    cdef Margins measure_start(
        self, const double* w, const double* F, const double* move, bint again
    ) noexcept nogil:
        """Set s and z to what w implies, in equilibrated units and of either sign, and find their margins."""
        cdef Index i, k, count = self.count
        cdef double root, sign, primal = 0, dual = 0, mean_move = 0, mean_force = 0
        cdef double* s = self.s
        cdef double* z = self.z
        for k in range(count):
            i, sign = self.unknown[k], 1.0 if k < self.lowers else -1.0
            root = sqrt(self.weights[i])
            if k < self.bounds:
                s[k], z[k] = sign * (w[i] - self.bound[k]) * root, sign * F[i] / root
                mean_move += fabs(move[i]) * root / count
            else:
                s[k], z[k] = -F[i] / root, w[i] * root
                mean_move += (fabs(self.ds[k]) / root if again else fabs(z[k])) / count
            primal, dual, mean_force = max(primal, -s[k]), max(dual, -z[k]), mean_force + fabs(z[k]) / count
            mean_force += fabs(self.dz[k]) * (1 / root if k < self.bounds else root) / count
        return Margins(mean_move, mean_force, max(primal, mean_move), max(dual, mean_force))

    cdef void centre_start(self, double* w, double primal, double dual) noexcept nogil:
        """Make each slack at least `primal`, where the box allows, and each product about primal * dual."""
        cdef Index i, k
        cdef double root, margin, least
        cdef double* s = self.s
        cdef double* z = self.z
        for k in range(self.bounds):
            i = self.unknown[k]
            margin = 0.5 * (self.upper[i * self.stride] - self.lower[i * self.stride])
            margin = min(primal / sqrt(self.weights[i]), margin)
            if k < self.lowers:
                w[i] = max(w[i], self.bound[k] + margin)
            else:
                w[i] = min(w[i], self.bound[k] - margin)
            s[k] = margin
        for k in range(self.count):
            i = self.unknown[k]
            root = sqrt(self.weights[i])
            if k < self.bounds:
                s[k] = max(fabs(w[i] - self.bound[k]), s[k])  # Rounding may have swallowed the margin.
                least = primal * dual / (s[k] * root)
                z[k] = root * (least + clip(z[k], 0.0, MOST_EXCESS * least))
            else:
                s[k] = max(s[k], primal)
                least = primal * dual / s[k]
                s[k], z[k] = s[k] * root, (least + clip(z[k], 0.0, MOST_EXCESS * least)) / root
                w[i] = z[k]
            self.ds[k] = 0

    # Newton's equations

    cdef void update_scaling(self, LinearSystem system) noexcept nogil:
        cdef Index k
        cdef double* d = system.d
        clear(d, system.size)
        inverse_loop(self.s, self.inverse, self.count)
        for k in range(self.bounds):
            d[self.unknown[k]] += self.z[k] * self.inverse[k]
        for k in range(self.bounds, self.count):
            d[self.unknown[k]] += self.s[k] / self.z[k]
        for k in range(self.removals):
            d[self.removed[k]] = INFINITY

    cdef void complete_residual(self, double* F) noexcept nogil:
        cdef Index k
        for k in range(self.lowers):
            F[self.unknown[k]] -= self.z[k]
        for k in range(self.lowers, self.bounds):
            F[self.unknown[k]] += self.z[k]
        for k in range(self.bounds, self.count):
            F[self.unknown[k]] += self.s[k]
        for k in range(self.removals):
            F[self.removed[k]] = 0

    cdef void affine_right_side(self, const double* F, double* rhs) noexcept nogil:
        self.combined_right_side(F, 0.0, 0.0, rhs)

    cdef void combined_right_side(
        self, const double* F, double target, double share, double* rhs
    ) noexcept nogil:
        right_side_loop(self.z, self.ds, self.dz, self.inverse, target, share, self.c, self.count)
        self.write_right_side(F, rhs)

    cdef void centrality_right_side(
        self, const double* F, double target, double length, double* rhs
    ) noexcept nogil:
        """The change for a large product is limited, since it would otherwise dominate the direction."""
        cdef Index k
        cdef double product, change
        copy(self.c, self.previous_c, self.count)
        for k in range(self.count):
            product = (self.s[k] + length * self.ds[k]) * (self.z[k] + length * self.dz[k])
            change = max(clip(product, target / CENTRAL, target * CENTRAL) - product, -CENTRAL * target)
            self.c[k] += change * self.inverse[k]
        self.write_right_side(F, rhs)

    cdef void undo_centrality_correction(self) noexcept nogil:
        copy(self.previous_c, self.c, self.count)

    cdef void write_right_side(self, const double* F, double* rhs) noexcept nogil:
        cdef Index k
        rescale(F, -1.0, rhs, self.model.n + self.model.m)
        for k in range(self.lowers):
            rhs[self.unknown[k]] += self.c[k]
        for k in range(self.lowers, self.bounds):
            rhs[self.unknown[k]] -= self.c[k]
        for k in range(self.bounds, self.count):
            rhs[self.unknown[k]] -= self.c[k] * self.s[k] / self.z[k]

    # The step

    cdef void recover_direction(self, const double* move) noexcept nogil:
        cdef Index k
        for k in range(self.lowers):
            self.ds[k] = move[self.unknown[k]]
        for k in range(self.lowers, self.bounds):
            self.ds[k] = -move[self.unknown[k]]
        recovery_loop(self.z, self.inverse, self.c, self.ds, self.dz, self.bounds)
        for k in range(self.bounds, self.count):
            self.dz[k] = move[self.unknown[k]]
            self.ds[k] = (self.c[k] - self.dz[k]) * self.s[k] / self.z[k]

    cdef Lengths step_lengths(self) noexcept nogil:
        cdef Lengths lengths
        steepest_loop(self.z, self.inverse, self.ds, self.dz, self.count, &lengths)
        return lengths

    cdef double complementarity(self, Lengths lengths) noexcept nogil:
        return gap_after(self.s, self.z, self.ds, self.dz, lengths, self.count) / max(self.count, 1)

    cdef void take_step(self, Lengths lengths, double* w) noexcept nogil:
        """Of a variable and its slack, the smaller has more right digits, so it sets the other."""
        cdef Index k
        cdef double sign
        axpy(lengths.primal, self.ds, self.s, self.count)
        axpy(lengths.dual, self.dz, self.z, self.count)
        for k in range(self.bounds):
            sign = 1.0 if k < self.lowers else -1.0
            if self.bound[k] == 0 or self.s[k] < fabs(w[self.unknown[k]]):
                w[self.unknown[k]] = self.bound[k] + sign * self.s[k]
            else:  # The variable may have been rounded onto its bound, but the slack must stay positive.
                self.s[k] = max(sign * (w[self.unknown[k]] - self.bound[k]), 0.5 * self.s[k])
        cdef double negligible = DBL_EPSILON * norm_inf(self.z, self.count if self.count > self.bounds else 0)
        for k in range(self.bounds, self.count):  # A row that is far from a remote limit shows no multiplier.
            w[self.unknown[k]] = 0 if is_remote(2 * self.s[k]) and self.z[k] < negligible else self.z[k]

    # The polish

    cdef bint guess_active_set(self, LinearSystem system, signed char* places) noexcept nogil:
        """Of each pair, the number that the predictor shrinks more is on its way to zero.

        This is Tapia's indicator: see El-Bakry, Tapia and Zhang, "A study of indicators for identifying zero
        variables in interior-point methods" (1994).
        """
        cdef Index i, k, place, unclear = 0, binding = 0, n = self.model.n
        cdef double shrinkage
        for i in range(system.size):
            places[i] = AT_LOWER if system.d[i] == INFINITY else SOLVED_FOR
        for k in range(self.count):  # The places are as good as random, so this avoids branches.
            shrinkage, i = -self.ds[k] * self.inverse[k], self.unknown[k]
            unclear += (CLEARLY_SLACK < shrinkage) & (shrinkage < CLEARLY_BINDING)
            binding += shrinkage > BINDING
            place = AT_UPPER if self.lowers <= k < self.bounds else AT_LOWER
            # A bound that binds holds x, and a slack row holds z.
            places[i] += ((shrinkage > BINDING) == (i < n)) * (place - places[i])
        return unclear <= FEW_UNCLEAR + UNCLEAR_SHARE * min(binding, self.count - binding)
