"""Diagonal steps for the first-order methods, so that units do not matter.

Stepping by D in x and by E in the multipliers is the same as solving a rescaled problem, but copies no
matrix and keeps every iterate in the user's units. The ratio of the two steps follows the ratio of the
distances that x and the multipliers travel, as the primal weight does in Applegate et al., "Practical
large-scale linear programming using primal-dual hybrid gradient" (2021).
"""

from libc.math cimport INFINITY, fabs, isfinite, sqrt

from fastvi._core.base cimport Span, Workspace, clip, is_remote, offset, span, to_array
from fastvi._core.matrices.mirrored cimport is_changing
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.penalised cimport Penalised
from fastvi._core.vectors cimport clear, copy, dot, fill, inner, noise, norm_inf, secant, square, subtract

cdef Index EQUILIBRATIONS = 8  # Ruiz's iteration converges quickly, and the scales need only be rough.
cdef Index POWER_STEPS = 10  # The norm of the rows may be rough too, since the methods adapt their steps.
cdef double NEARLY_UNIFORM = 3  # A smaller spread in D does not pay for reading it.
cdef double WIDE = 30  # Scales or entries that spread by more than this factor suggest different units.
cdef double EXTREME = 1e75  # Within this factor of 1, the squared ratio of two scales cannot underflow.
cdef double PLAUSIBLE = 1e3  # A remote limit within this factor of where f would take x is probably meant.

# The weight is revised at the end of each epoch. Epochs grow by a share of their length, so that it settles.
cdef Index FIRST_EPOCH = 8, EPOCH_GROWTH = 8
cdef double DUAL_SHARE = 0.45  # A long dual step makes the multipliers swing, which inflates their distance.
cdef double LARGEST_SHIFT = 10  # One epoch may mislead, so it changes the weight by at most this factor.
cdef double LEAST_SHIFT = 1.5  # A smaller change is not worth losing what was learnt at the old weight.
cdef double RANGE = 1e8  # The weight stays within this factor of the guesses, even if the iterates run away.


cdef void divide_by_root(double* scales, const double* sums, Index n) noexcept nogil:
    cdef Index i
    for i in range(n):
        if sums[i] > 0:
            scales[i] = sqrt(scales[i] / sums[i])


cdef double spread(const double* values, Index n) noexcept nogil:
    cdef Index i
    cdef double least = values[0]
    for i in range(n):
        least = min(least, values[i])
    return norm_inf(values, n) / least


cdef void note_largest(void* state, Index row, Index col, double value) noexcept nogil:
    cdef double* largest = <double*>state
    largest[row], largest[col] = max(largest[row], fabs(value)), max(largest[col], fabs(value))


cdef bint has_even_entries(Affine f, double* largest) noexcept nogil:
    """Whether each variable's largest entry in M is of about the same size, so that no units need removing.

    If many variables are tied to few, as shipments are to prices, no scales make the sums of those ties
    equal. Ruiz's iteration then drives the two groups' steps ever further apart, and one sweep is better.
    """
    clear(largest, f.size)
    f.transposed.visit(note_largest, largest)
    return spread(largest, f.size) <= WIDE


cdef double penalty_weight(Model model) except -1:
    """Return a penalty's mean slope over the size of x, or else 0."""
    cdef double weight = 0
    if isinstance(model.domain, Penalised):
        weight = abs(model.domain.slopes()).mean()
        weight /= model.domain.extent() or 1.0
    return weight if isfinite(weight) and weight > 0 else 0.0


cdef class Metric:
    def __init__(self, Model model, bint scaled=True):
        """Unless `scaled`, all variables share one step, and so do all rows."""
        cdef Workspace temporary = Workspace()
        self.model, self.scaled, self.penalty = model, scaled, penalty_weight(model)
        self.dual = model.workspace.take(model.m)
        self.anchor = model.workspace.take(model.n + model.m) if model.m else NULL
        if is_changing(model.A) or is_changing(model.C):
            self.spare = model.workspace.take(2 * model.n + model.m)
        cdef double* columns = self.spare if self.spare != NULL else temporary.take(2 * model.n + model.m)
        with nogil:
            self.find_steps(columns, columns + model.n)
        if self.primal != NULL and self.spare == NULL:
            self.primal = model.workspace.take(model.n)
            copy(columns, self.primal, model.n)

    cdef bint load(self) noexcept nogil:
        """Follow the model to another problem without a penalty, and say whether there was enough memory."""
        cdef Index n = self.model.n, m = self.model.m
        cdef double* columns = self.model.workspace.claim(2 * n + m)
        self.dual, self.anchor = self.model.workspace.claim(m), self.model.workspace.claim(n + m)
        if self.model.workspace.exhausted:
            return False
        self.emphasis, self.spare = NULL, NULL
        self.find_steps(columns, columns + n)
        return True

    cdef void find_steps(self, double* columns, double* sums) noexcept nogil:
        """Set D and E for the present matrices. D stays in `columns`, and `sums` has room for a whole w."""
        cdef Index i, n = self.model.n, m = self.model.m
        fill(columns, 1.0, n)
        fill(self.dual, 1.0, m)
        clear(sums, n + m)
        self.slope, self.primal, self.outdated = 1, NULL, False
        if self.model.m_ub and self.model.f.affine:
            (<Affine>self.model.f).transposed.add_magnitude(False, columns, sums)
            self.slope = norm_inf(sums, n)
        if self.scaled:
            self.equilibrate(columns, sums, EQUILIBRATIONS)
            if spread(columns, n) > WIDE and has_even_entries(<Affine>self.model.f, sums):
                fill(columns, 1.0, n)
                clear(sums, n + m)
                self.equilibrate(columns, sums, 1)
        cdef double most = norm_inf(columns, n)
        if spread(columns, n) ** 2 > NEARLY_UNIFORM:
            self.primal = columns
            for i in range(n):
                columns[i] = (columns[i] / most) ** 2
        if m:
            self.normalise_rows(sums)

    def steps(self):
        """Return a copy of D, or None for the identity."""
        return to_array(self.primal, self.model.n) if self.primal != NULL else None

    cdef void equilibrate(self, double* columns, double* sums, Index sweeps) noexcept nogil:
        """Run Ruiz's iteration (see linalg/scaling.pyx) in the 1-norm on [[M, K'], [K, 0]], K = (A, C).

        M and each row are normalised first, so that the units of f and of the rows do not matter.
        """
        cdef Index _, i, n = self.model.n, m = self.model.m
        cdef double* rows = self.dual
        cdef double* row_sums = sums + n
        cdef double f_weight = 0
        self.model.add_row_magnitudes(columns, row_sums)
        for i in range(m):
            rows[i] = 1 / row_sums[i] if row_sums[i] > 0 else 0
        if not self.model.f.affine:
            return
        for _ in range(sweeps):
            clear(sums, n + m)
            (<Affine>self.model.f).transposed.add_magnitude(False, columns, sums)
            (<Affine>self.model.f).transposed.add_magnitude(True, columns, sums)
            if f_weight == 0 and norm_inf(sums, n) > 0:
                f_weight = n / dot(sums, columns, n)
            for i in range(n):
                sums[i] *= f_weight
            self.model.add_column_magnitudes(rows, sums)
            self.model.add_row_magnitudes(columns, row_sums)
            divide_by_root(columns, sums, n)
            divide_by_root(rows, row_sums, m)
            for i in range(n):
                columns[i] = clip(columns[i], 1 / EXTREME, EXTREME)
            self.model.domain.level(columns)

    cdef void normalise_rows(self, double* v) noexcept nogil:
        """Turn the row scales into E, by power iteration on E K D K'. An underestimate does no harm."""
        cdef Index _, j, n = self.model.n, m = self.model.m, m_eq = self.model.m_eq
        cdef Span whole = span(0, n)
        cdef double* u = v + n
        cdef double size = 0
        for j in range(m):
            u[j] = (1 + noise(j, 0)) * self.dual[j]
            self.dual[j] *= self.dual[j]
        for _ in range(POWER_STEPS):
            clear(v, n)
            self.model.A.add_transposed(1.0, u, v, whole)
            self.model.C.add_transposed(1.0, u + m_eq, v, whole)
            if self.primal != NULL:
                for j in range(n):
                    v[j] *= self.primal[j]
            size = sqrt(square(v, self.primal, n))
            if not size > 0:
                break
            clear(u, m)
            self.model.add_rows(v, u, whole)
            for j in range(m):
                u[j] *= self.dual[j] / size
        for j in range(m):
            # After a step u has the norm of K and v its square. An empty row gets any positive step.
            self.dual[j] = self.dual[j] / size if self.dual[j] > 0 and size > 0 else 1.0

    cdef void use_steps(self, const double[::1] steps) noexcept:
        """Take D from the caller, who has scaled a larger problem of which this one is a part."""
        self.given, self.primal = steps, <double*>&steps[0]

    cdef void forget(self) noexcept nogil:
        """Go back to the units of the set-up, and let the next start guess the weight.

        If the rows change, that start also finds the units anew.
        """
        self.restore()
        self.next_weight, self.outdated = 0, self.spare != NULL

    cdef void keep_weight(self) noexcept nogil:
        """Let the next start keep the present weight."""
        self.next_weight = self.weight

    cdef void adopt(self, double* steps, const double* emphasis, double* spare) noexcept nogil:
        """Go over to the units of a Survey. In them f and the rows have unit slopes, so the weight is 1."""
        if self.emphasis == NULL:
            self.first_primal, self.first_dual, self.first_weight = self.primal, self.dual, self.weight
        self.primal, self.dual, self.emphasis, self.next_weight = steps, steps + self.model.n, emphasis, 1
        if self.model.m:
            self.normalise_rows(spare)

    cdef void restore(self) noexcept nogil:
        """Go back to the units of the set-up, and to the weight that was found in them."""
        if self.emphasis != NULL:
            self.primal, self.dual, self.next_weight = self.first_primal, self.first_dual, self.first_weight
            self.emphasis = NULL

    cdef void start(self, const Point* point) noexcept nogil:
        """Guess the weight as the size of f over the size of x. f must have been evaluated at the point."""
        cdef Index i, k, j
        cdef Span tile
        if self.outdated:
            self.find_steps(self.spare, self.spare + self.model.n)
        cdef double limit, force = 0, length = square(point.x, self.primal, self.model.n)
        cdef double forced = 0, room = 0  # the squared sizes of x that the rows demand, and that they allow
        cdef double* value = self.model.lanes.scratch[0]
        for k in range(self.model.lanes[self.model.lane_count - 1].end_tile):
            tile = span(self.model.cuts[k], self.model.cuts[k + 1] - self.model.cuts[k])
            self.model.operator_value(point, value, tile)
            for i in range(tile.size):
                force += value[i] * value[i] * (self.primal[tile.start + i] if self.primal != NULL else 1.0)
        cdef double nearest = INFINITY  # the distance to a remote limit
        self.force, self.remote = sqrt(force), False
        for j in range(self.model.m):
            limit = self.model.rhs[j]
            if j < self.model.m_eq or limit < 0:
                forced += limit * limit * self.dual[j]
            elif is_remote(limit):
                self.remote, nearest = True, min(nearest, limit * sqrt(self.dual[j]))
            else:
                room += limit * limit * self.dual[j]
        if forced + room == 0 and self.is_within_reach(nearest):
            room = nearest * nearest
        # A start near zero says no more about the size of x than zero does.
        self.weight = sqrt(force / (length + forced + room if forced + room > 0 else max(length, 1.0)))
        if not (isfinite(self.weight) and self.weight > 0):
            self.weight = self.penalty or 1.0
        self.wanted = self.lightest = self.weight
        # That guess saw no penalty, and x may use little of its room.
        self.heaviest = max(self.weight, self.penalty, sqrt(force / max(length + forced, 1.0)))
        if self.next_weight:
            self.weight = self.wanted = self.next_weight
        if self.emphasis != NULL:  # Measured units suit 1. A range round the last weight would drift.
            self.lightest, self.heaviest = min(self.lightest, 1.0), max(self.heaviest, 1.0)
        self.age, self.epoch, self.next_weight = 0, FIRST_EPOCH, 0
        if self.model.m:
            copy(point.x, self.anchor, self.model.n + self.model.m)

    cdef bint is_within_reach(self, double distance) noexcept nogil:
        """Whether neither the set nor f's own slope is likely to stop x long before it has gone so far."""
        if not isfinite(distance * distance) or PLAUSIBLE * self.force < self.slope * distance:
            return False
        return not 0 < PLAUSIBLE * self.model.domain.extent() < distance

    cdef double product(self, const double* a, const double* b, Index slacks) noexcept nogil:
        """Return the inner product of two moves in w and its slacks."""
        cdef Index j, n = self.model.n, m = self.model.m
        cdef double primal = self.part_product(a, b, span(0, n))
        for j in range(slacks):
            primal += a[n + m + j] * b[n + m + j] * self.dual[self.model.m_eq + j]
        return self.weight * primal + (self.part_product(a, b, span(n, m)) / self.weight if m else 0.0)

    cdef double part_product(self, const double* a, const double* b, Span part) noexcept nogil:
        """Return that of two whole vectors, over a part of x or of the multipliers and without the weight."""
        cdef Index i
        cdef double total = 0
        if self.emphasis == NULL:
            return inner(a + part.start, b + part.start, self.steps_from(part.start), part.size)
        for i in range(part.start, part.start + part.size):
            total += a[i] * b[i] / self.primal[i] * self.emphasis[i]  # E follows D in memory.
        return total

    cdef Secant part_secant(
        self, const double* w0, const double* w1, const double* F0, const double* F1, Span part
    ) noexcept nogil:
        """Return such products of the changes in w and in F between two points."""
        cdef Index i = part.start
        cdef double dw, dF
        cdef Secant s = Secant(0, 0, 0)
        if self.emphasis == NULL:
            return secant(w0 + i, w1 + i, F0 + i, F1 + i, self.steps_from(i), part.size)
        for i in range(part.start, part.start + part.size):
            dw, dF = w1[i] - w0[i], F1[i] - F0[i]
            s.dx_dx += dw * dw / self.primal[i] * self.emphasis[i]
            s.dx_df += dw * dF * self.emphasis[i]
            s.df_df += dF * dF * self.primal[i] * self.emphasis[i]
        return s

    cdef const double* steps_from(self, Index start) noexcept nogil:
        return offset(self.primal, start) if start < self.model.n else self.dual + (start - self.model.n)

    cdef bint rebalance(self, const Point* point, double least) noexcept nogil:
        """Count an iteration, and return whether the weight has moved. It moves to no less than `least`."""
        cdef Index n = self.model.n, m = self.model.m
        self.age += 1
        if m == 0 or self.age < self.epoch:
            return False
        self.epoch += max(FIRST_EPOCH, self.epoch // EPOCH_GROWTH)
        subtract(point.x, self.anchor, self.anchor, n + m)
        cdef double ratio = self.part_product(self.anchor, self.anchor, span(n, m))
        ratio = sqrt(ratio / self.part_product(self.anchor, self.anchor, span(0, n)))
        if ratio > 0:
            self.wanted *= clip(sqrt(DUAL_SHARE * ratio / self.wanted), 1 / LARGEST_SHIFT, LARGEST_SHIFT)
        self.wanted = max(clip(self.wanted, self.lightest / RANGE, RANGE * self.heaviest), least)
        if self.remote:
            self.follow_growth(point)
        copy(point.x, self.anchor, n + m)
        if self.wanted < LEAST_SHIFT * self.weight and self.weight < LEAST_SHIFT * self.wanted:
            return False
        self.weight = self.wanted
        return True

    cdef void follow_growth(self, const Point* point) noexcept nogil:
        """A remote limit may be meant after all, so guess again once x has outgrown the last guess."""
        cdef double guess = self.force / sqrt(square(point.x, self.primal, self.model.n))
        if 0 < guess < self.lightest / LEAST_SHIFT:
            self.lightest, self.wanted = guess, min(self.wanted, guess)
