"""The equations s = N w + r + t d, solved for a basis: half of the variables in terms of the others.

Only the nonbasic columns are stored, so a pivot costs one rank-one update of a square matrix. The columns of
the nonbasic s hold the inverse of the basis, which lets any result be refined against N itself.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, ldexp, rint

from fastvi._core.base cimport clip, is_remote, magnitude_bits, span, vectorised
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport axpy, clear, copy, norm_inf, rescale

cdef double FAR = 1e5  # A start on a bound this far out would cost too many digits.
cdef double NOISE = 16 * DBL_EPSILON  # An entry this small beside its terms may be nothing but rounding.
cdef double SMALL_PIVOT = 1e-6  # A pivot this small beside its column may be a zero that rounding disturbed.
cdef Index REFINEMENTS = 5  # Refinement that converges at all needs no more steps than this.
cdef Index SCALING_PASSES = 20
cdef double BALANCED = 0.2  # Scaling ends when no exponent changes by this much, as they are rounded anyway.
cdef double MOST_EXPONENT = 500  # With this limit, the product of a row's and a column's scale is finite.


cdef vectorised eliminate(
    double* entries, Index stride, Index rows, Index cols, Index row, const double* multipliers
) noexcept nogil:
    """Add outer(multipliers, entries[row]) to the entries, where the row itself starts from zero."""
    cdef Index i, j
    cdef double factor
    cdef double* column
    for j in range(cols):
        column = entries + j * stride
        factor = column[row]
        if factor != 0:
            for i in range(rows):
                column[i] += factor * multipliers[i]
            column[row] = factor * multipliers[row]


cdef vectorised add_magnitudes(double scale, const double* v, double* out, Index n) noexcept nogil:
    cdef Index i
    for i in range(n):
        out[i] += fabs(scale * v[i])


cdef inline double exponent(double value) noexcept nogil:
    """Return log2(abs(value)) to within 0.1, read from the bits."""
    return <int>(magnitude_bits(value) >> 32) * (1.0 / (1 << 20)) - 1023


cdef vectorised balance_column(
    const double* column, const double* shifts, double* sums, double* counts, double* shift, Index n
) noexcept nogil:
    """Centre the column's exponents on zero, and add what is left of them to the rows' sums."""
    cdef Index i
    cdef double present, total = 0, count = 0
    for i in range(n):
        present = 1.0 if column[i] != 0 else 0.0
        total += present * (exponent(column[i]) + shifts[i])
        count += present
    total = -total / max(count, 1.0)
    for i in range(n):
        present = 1.0 if column[i] != 0 else 0.0
        sums[i] += present * (exponent(column[i]) + shifts[i] + total)
        counts[i] += present
    shift[0] = total


cdef void balance(
    const double* N, const double* r, Index n, double* rows, double* cols, double* sums, double* counts
) noexcept nogil:
    """Find powers of two for the rows and columns of (N, r) that bring the geometric mean of each to one.

    Unlike a scaling by norms this has one answer, whatever units the data came in. Powers of two keep exact
    ties exact.
    """
    cdef Index _, i, j
    for _ in range(SCALING_PASSES):
        clear(sums, n)
        clear(counts, n)
        for j in range(n + 1):
            balance_column(N + j * n if j < n else r, rows, sums, counts, cols + j, n)
        for i in range(n):
            sums[i] /= max(counts[i], 1.0)
            rows[i] -= sums[i]
        if norm_inf(sums, n) < BALANCED:
            break
    for i in range(n):
        rows[i] = ldexp(1.0, <int>rint(clip(rows[i] + cols[n], -MOST_EXPONENT, MOST_EXPONENT)))
        cols[i] = ldexp(1.0, <int>rint(clip(cols[i] - cols[n], -MOST_EXPONENT, MOST_EXPONENT)))


cdef bint is_doubtful_pivot(const double* column, Index row, Index size) noexcept nogil:
    """Whether a pivot is so small that its column should be cleaned first."""
    return fabs(column[row]) < SMALL_PIVOT * max(norm_inf(column, size), 1.0)


cdef class Tableau:
    def __init__(self, Index n):
        self.workspace = Workspace()
        if not self.take_memory(n, self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint take_memory(self, Index n, Workspace space) noexcept nogil:
        """Make room for a problem with n pairs, and say whether there was enough."""
        self.N = space.claim_uncleared(n * n)
        return self.allocate(n, 2 * n, 2 * n + 1, space)

    cdef bint allocate(self, Index n, Index room, Index columns, Workspace space) noexcept nogil:
        cdef Index i
        self.n, self.r, self.d = n, space.claim(n), space.claim(room)
        self.lower, self.upper = space.claim(n), space.claim(n)
        self.unit, self.row_scale, self.row_norm = space.claim(n + 1), space.claim(n), space.claim(n)
        for i in range(4):
            self.spare[i] = space.claim(room)
        self.entries, self.direction = space.claim_uncleared(room * columns), space.claim(2 * room + 1)
        self.basic, self.nonbasic = <Index*>space.claim(room), <Index*>space.claim(columns)
        self.place, self.original = <Index*>space.claim(2 * room + 1), <Index*>space.claim(room)
        return not space.exhausted

    cdef void read(self, Model model, bint remote) noexcept nogil:
        """Set N w + r = (Mx + q - A'y + C'z, Ax - b, d - Cx) on w = (x, y, z), for an affine f on a box.

        Unless `remote`, rows with remote limits are left out, since they would distort the scaling.
        """
        cdef Index i, j, n = model.n, first_z = n + model.m_eq, stride = not (<Box>model.domain).uniform
        cdef double one = 1
        cdef double* row = self.spare[0]
        clear(self.N, self.n * self.n)
        for i in range(n):
            clear(row, self.n)
            (<Affine>model.f).transposed.add_product(1.0, &one, row, span(i, 1))
            model.A.add_product(-1.0, &one, row + n, span(i, 1))
            model.C.add_product(1.0, &one, row + first_z, span(i, 1))
            for j in range(self.n):
                self.N[i + j * self.n] = row[j]
            for j in range(n, self.n):
                self.N[j + i * self.n] = -row[j]
            self.r[i] = (<Affine>model.f).q[i]
            self.lower[i] = (<Box>model.domain).lower[i * stride]
            self.upper[i] = (<Box>model.domain).upper[i * stride]
        for i in range(n, self.n):
            self.r[i] = -model.rhs[i - n] if i < first_z else model.rhs[i - n]
            self.lower[i], self.upper[i] = -INFINITY if i < first_z else 0.0, INFINITY
        self.deferred = 0
        for i in range(first_z, self.n):
            if is_remote(self.r[i]) and not (remote and is_reachable(self.r[i])):
                self.deferred += is_reachable(self.r[i])
                leave_out(self, i)
        equilibrate(self)
        self.room = self.n
        for i in range(self.n):
            self.room += self.is_free(i)
        self.t = 2 * self.room

    cdef bint is_free(self, Index i) noexcept nogil:
        """Whether w_i has no bound to start from."""
        return self.lower[i] < -FAR and self.upper[i] > FAR

    cdef void load(self) noexcept nogil:
        """Go back to the basis of all s, with no twins and d = 0."""
        cdef Index i
        self.size, self.nonbasic[0], self.place[self.t] = self.n, self.t, ~0
        clear(self.d, self.room)
        clear(self.entries, self.room)
        for i in range(self.n):
            self.basic[i], self.place[self.room + i] = self.room + i, i
            self.nonbasic[i + 1], self.place[i] = i, ~(i + 1)
            copy(self.N + i * self.n, self.column(i), self.n)

    cdef void add_twin(self, Index i) noexcept nogil:
        """Add a pair whose column and row are the negatives of those of pair i, whose s must be basic."""
        cdef Index j, twin = self.size, row = self.place[self.room + i]
        self.original[twin], self.size = i, twin + 1
        self.basic[twin], self.place[self.room + twin] = self.room + twin, twin
        self.nonbasic[twin + 1], self.place[twin] = twin, ~(twin + 1)
        rescale(self.column(i), -1.0, self.column(twin), twin)
        for j in range(twin + 2):
            self.entries[j * self.room + twin] = -self.entries[j * self.room + row]

    cdef double* cover_column(self) noexcept nogil:
        """Return the column of t as an input buffer. `adopt_cover` must follow once it is filled."""
        return self.column(self.t)

    cdef void adopt_cover(self) noexcept nogil:
        """Set d to the covering vector that has this column in the present basis."""
        cdef Index i
        cdef const double* cover = self.column(self.t)
        clear(self.direction, self.t + 1)
        for i in range(self.size):
            self.direction[self.basic[i]] = -cover[i]
        self.residual(self.direction, 0.0, self.spare[1], NULL)
        copy(self.spare[1], self.d, self.size)

    cdef void fetch(self, Index variable) noexcept nogil:
        """Make the column of a variable available, before it enters. Here they all are."""

    cdef void pivot(self, Index row, Index variable) noexcept nogil:
        """Exchange the basic variable of this row for a nonbasic one."""
        self.exchange(row, variable, self.size + 1)

    cdef void exchange(self, Index row, Index variable, Index columns) noexcept nogil:
        """Pivot, in a tableau that holds this many columns."""
        cdef Index leaving = self.basic[row], col = ~self.place[variable]
        cdef double* column = self.column(variable)
        cdef double* multipliers = self.spare[0]
        cdef double inverse = 1 / column[row]
        rescale(column, -inverse, multipliers, self.size)
        multipliers[row], column[row] = -inverse, 0
        eliminate(self.entries, self.room, self.size, columns, row, multipliers)
        rescale(multipliers, -1.0, column, self.size)
        self.basic[row], self.place[variable] = variable, row
        self.nonbasic[col], self.place[leaving] = leaving, ~col

    cdef void residual(self, const double* value, double weight, double* out, double* terms) noexcept nogil:
        """Write N w + weight r + t d - s. `terms`, unless NULL, gets the sums of its terms' magnitudes."""
        cdef Index i, n = self.n
        cdef double* w = self.spare[0]
        copy(value, w, n)
        for i in range(n, self.size):
            w[self.original[i]] -= value[i]
        rescale(self.r, weight, out, n)
        if terms != NULL:
            clear(terms, n)
        for i in range(n):
            if w[i] != 0:
                axpy(w[i], self.N + i * self.n, out, n)
                if terms != NULL:
                    add_magnitudes(w[i], self.N + i * self.n, terms, n)
        for i in range(n, self.size):
            out[i] = -out[self.original[i]]
            if terms != NULL:
                terms[i] = terms[self.original[i]]
        axpy(value[self.t], self.d, out, self.size)
        axpy(-1.0, value + self.room, out, self.size)
        if terms != NULL:
            add_magnitudes(value[self.t], self.d, terms, self.size)

    cdef void leading_product(self, const double* x, double* out, Index n) noexcept nogil:
        """Write N[:n, :n] x + r[:n] in the user's units, which powers of two give back exactly."""
        cdef Index i
        copy(self.r, out, n)
        for i in range(n):
            if x[i] != 0:
                axpy(x[i] / self.unit[i], self.N + i * self.n, out, n)
        for i in range(n):
            out[i] /= self.row_scale[i]

    cdef void correction(self, const double* residual, bint bound, double* out) noexcept nogil:
        """Write the change in the basic variables that removes a residual, or a `bound` for any signs."""
        cdef Index i, s
        clear(out, self.size)
        for i in range(self.size):
            s = self.room + i
            if self.place[s] >= 0:
                out[self.place[s]] += residual[i]
            elif bound:
                add_magnitudes(residual[i], self.column(s), out, self.size)
            elif residual[i] != 0:
                axpy(-residual[i], self.column(s), out, self.size)

    cdef void refine(self, double* value) noexcept nogil:
        """Solve for the basic variables from the original data, for as long as that gains digits."""
        cdef Index _, i
        cdef double size, last = INFINITY
        for _ in range(REFINEMENTS):
            self.residual(value, 1.0, self.spare[1], NULL)
            self.correction(self.spare[1], False, self.spare[2])
            size = norm_inf(self.spare[2], self.size)
            if not 0 < size < 0.5 * last:
                break
            last = size
            for i in range(self.size):
                value[self.basic[i]] += self.spare[2][i]

    cdef void clean(self, Index variable) noexcept nogil:
        """Refine a column, and zero the entries that rounding alone can explain.

        A fixed threshold cannot tell a small pivot from a zero that rounding has disturbed.
        """
        cdef Index i
        cdef double* column = self.column(variable)
        cdef double* change = self.spare[0]
        cdef double* bound = self.spare[3]
        clear(self.direction, self.t + 1)
        self.direction[variable] = 1
        for i in range(self.size):
            self.direction[self.basic[i]] = column[i]
        self.residual(self.direction, 0.0, self.spare[1], self.spare[2])
        self.correction(self.spare[1], False, change)
        self.correction(self.spare[2], True, bound)
        for i in range(self.size):
            column[i] += change[i]
            if fabs(column[i]) <= max(NOISE * bound[i], fabs(change[i])):
                column[i] = 0


cdef void leave_out(Tableau self, Index i) noexcept nogil:
    """Empty a row, and fix its multiplier at zero."""
    cdef Index j
    self.r[i] = self.upper[i] = 0
    for j in range(self.n):
        self.N[i + j * self.n] = self.N[j + i * self.n] = 0


cdef void equilibrate(Tableau self) noexcept nogil:
    """Scale the rows and the columns apart; complementarity allows any positive factors."""
    cdef Index i, j, n = self.n
    cdef double* rows = self.row_scale
    cdef double* column
    clear(rows, n)
    clear(self.row_norm, n)
    balance(self.N, self.r, n, rows, self.unit, self.spare[1], self.spare[2])
    for j in range(n):
        column = self.N + j * n
        for i in range(n):
            column[i] = column[i] * rows[i] * self.unit[j]
        add_magnitudes(1.0, column, self.row_norm, n)
        self.r[j] *= rows[j]
        self.lower[j] /= self.unit[j]
        self.upper[j] /= self.unit[j]
