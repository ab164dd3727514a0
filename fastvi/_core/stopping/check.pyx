"""The max-norm of e(w, beta) on the user's own data (see model/residual.pyx), tested against a tolerance."""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs

from fastvi._core.base cimport Index, Span, span, worst
from fastvi._core.model.model cimport Lane, TileWork
from fastvi._core.model.residual cimport residual_e1, residual_e2, residual_e3
from fastvi._core.operators.operator cimport Affine
from fastvi._core.stopping.exact cimport exact_values
from fastvi._core.vectors cimport clear, fill, norm_inf, rescale, subtract

cdef double MARGIN = 1 - 1e-5  # on tol, so that a check with sums in another order agrees
cdef double LIKELY = 1e-16  # the usual rounding error of a sum, beside its terms
cdef double OTHER_TERMS = 4  # roundings in an equation besides those of its products: its constant, and joins
cdef double FAR_ABOVE = 1e3  # A residual this many times the tolerance is never put down to rounding.


cdef void measure_tile(Check self, Span tile, Lane* lane) noexcept nogil:
    cdef const double* x = self.point.x + tile.start
    cdef double* g = lane.scratch[0]
    cdef double* e = lane.scratch[1]
    if self.known != NULL:
        g = <double*>self.known + tile.start
    elif self.model.m == 0 and self.model.f.diagonal == NULL:
        g = self.point.fx + tile.start
    else:
        self.model.gradient(self.point, self.point.y, g, tile)
    residual_e1(self.model, x, g, self.beta, NULL, True, e, tile)
    lane.peaks[0] = worst(lane.peaks[0], norm_inf(e, tile.size))
    if self.scaling:
        residual_e1(self.model, x, g, 1.0, self.gauge.steps + tile.start, True, e, tile)
        lane.peaks[1] = worst(lane.peaks[1], norm_inf(e, tile.size) / self.gauge.x_unit)
    if self.known == NULL:
        self.model.add_rows(x, lane.rows, tile)


cdef void count_in_row(void* counts, Index row, Index col, double value) noexcept nogil:
    (<double*>counts)[row] += 1


cdef void count_in_column(void* counts, Index row, Index col, double value) noexcept nogil:
    (<double*>counts)[col] += 1


cdef double find_longest_sum(Model model, double* counts) noexcept nogil:
    """Bound the number of terms in any equation. `counts` is scratch for n + m."""
    cdef Index n = model.n, size = n + model.m
    if not (model.f.affine and model.f.splits and model.A.splits and model.C.splits):
        return size + 1
    if (<Affine>model.f).transposed.dense or model.A.dense or model.C.dense:
        return size + 1
    fill(counts, OTHER_TERMS, size)
    (<Affine>model.f).transposed.visit(count_in_column, counts)
    model.A.visit(count_in_column, counts)
    model.C.visit(count_in_column, counts)
    model.A.visit(count_in_row, counts + n)
    model.C.visit(count_in_row, counts + n + model.m_eq)
    return min(norm_inf(counts, size), size + 1)


cdef class Check:
    """With `exact`, the residual must also pass in exact arithmetic wherever rounding could have decided."""

    def __init__(self, Model model, double tol, bint exact=False):
        self.model, self.tol, self.beta, self.residual, self.error = model, tol, 1.0, NAN, NAN
        self.backward_error, self.exact = INFINITY, exact
        if not Check.load(self):
            model.workspace.raise_if_exhausted()

    cdef bint load(self) noexcept nogil:
        """Become the test of the model's new problem. False means that there was no memory."""
        if self.exact:
            self.spare = self.model.workspace.claim_uncleared(3 * (self.model.n + self.model.m))
            self.gains[0], self.longest_sum = -1, 0
        return not self.model.workspace.exhausted

    cdef void forget(self, bint matrix) noexcept nogil:
        """The data have changed; with `matrix`, M too."""
        if matrix:
            self.gains[0] = -1

    cdef void set_beta(self, double beta) noexcept nogil:
        """Measure e(w, beta) from now on, instead of e(w, 1)."""
        self.beta = beta

    cdef void begin(self) noexcept nogil:
        """A method is about to start."""

    cdef void measure(self, const Point* point, bint scaling) noexcept nogil:
        """Set `residual`, and with `scaling` also `error`. f must have been evaluated at the point."""
        cdef Index j, m_eq = self.model.m_eq, m = self.model.m
        cdef double scaled, beta = self.beta
        self.point, self.scaling = point, scaling
        cdef Lane* total = self.model.sweep(<TileWork>measure_tile, <void*>self, self.model.m)
        cdef const double* known = self.known
        self.known = NULL
        cdef double* rows = total.rows  # first the slacks, and then their residuals
        if known != NULL:
            rescale(known + self.model.n, -1.0, rows, m)
        elif m:
            subtract(&self.model.rhs[0], rows, rows, m)
        for j in range(m if scaling else 0):
            scaled = rows[j] / self.gauge.row_units[j]
            if j >= m_eq:
                scaled = residual_e3(1.0, point.y[j] / self.gauge.y_units[j], scaled)
            total.peaks[1] = worst(total.peaks[1], fabs(scaled))
        for j in range(m_eq):
            rows[j] = residual_e2(beta, -rows[j])
        for j in range(m_eq, m):
            rows[j] = residual_e3(beta, point.y[j], rows[j])
        self.residual = worst(total.peaks[0], norm_inf(rows, m))
        if scaling:
            self.error = total.peaks[1] if self.residual == self.residual else NAN

    cdef void judge(self, const Point* point, bint stuck) noexcept nogil:
        """Set `residual`, `error` and `passed`. `stuck` says that the method may get no further."""
        self.measure(point, False)
        if self.spare != NULL and self.residual <= self.tol and self.could_be_rounding(point):
            self.consult(point)
        self.error = self.residual
        self.passed = self.error <= (1.0 if stuck else MARGIN) * self.tol and self.error < INFINITY

    cdef bint is_lost_in_rounding(self, const double* w, double residual) noexcept nogil:
        """Whether no method could be expected to bring this residual down to a given tolerance."""
        if self.spare == NULL:
            return False
        cdef Point point = Point(<double*>w, <double*>w + self.model.n, NULL, NULL)
        return residual <= min(LIKELY * self.largest_terms(&point), FAR_ABOVE * self.tol)

    cdef bint could_be_rounding(self, const Point* point) noexcept nogil:
        """Whether the worst rounding of the longest sum could have passed the point. Norms mostly say no."""
        cdef Index i, n = self.model.n, size = n + self.model.m
        cdef double* sizes = self.spare
        cdef double* terms = sizes + size
        if self.model.f.diagonal != NULL:
            self.model.operator_value(point, terms, span(0, n))
        cdef double largest_f = norm_inf(point.fx if self.model.f.diagonal == NULL else terms, n)
        cdef double room = (self.tol - self.residual) / DBL_EPSILON, largest = self.largest_terms(point)
        if (largest + largest_f) * (size + 1) <= room:
            return False
        if self.longest_sum == 0:
            self.longest_sum = find_longest_sum(self.model, terms)
        room = room / self.longest_sum - largest_f
        if largest <= room:
            return False
        for i in range(size):
            sizes[i], terms[i] = fabs(point.x[i]), 0
        self.add_terms(sizes, terms)
        return not norm_inf(terms, size) <= room

    cdef void add_terms(self, const double* sizes, double* out) noexcept nogil:
        """Add those of unknowns of these sizes. A user's function counts as exact, and so has none."""
        cdef Index n = self.model.n
        if self.model.f.affine and self.model.f.splits:
            (<Affine>self.model.f).transposed.add_magnitude(True, sizes, out)
        if self.model.A.splits and self.model.C.splits:
            self.model.add_column_magnitudes(sizes + n, out)
            self.model.add_row_magnitudes(sizes, out + n)

    cdef double largest_terms(self, const Point* point) noexcept nogil:
        """A bound on the sum of the magnitudes of the products in any equation."""
        if self.gains[0] < 0:
            self.find_gains()
        cdef double x = norm_inf(point.x, self.model.n), y = norm_inf(point.y, self.model.m)
        return self.gains[0] * x + self.gains[1] * y

    cdef void find_gains(self) noexcept nogil:
        cdef Index n = self.model.n, m = self.model.m
        cdef bint rows = m and self.model.A.splits and self.model.C.splits
        cdef double* ones = self.spare
        cdef double* sums = ones + n + m
        fill(ones, 1.0, n + m)
        clear(sums, n + m)
        if rows:
            self.model.add_column_magnitudes(ones, sums)
            self.model.add_row_magnitudes(ones, sums + n)
        self.gains[1] = norm_inf(sums, n if rows else 0)
        clear(sums, n if rows else 0)
        if self.model.f.affine and self.model.f.splits:
            (<Affine>self.model.f).transposed.add_magnitude(True, ones, sums)
        self.gains[0] = norm_inf(sums, n + m)

    cdef void consult(self, const Point* point) noexcept nogil:
        """Fail the point unless it passes for all values that another order of summation may give.

        They lie around the exact value, twice as far as ours does, and so coincide where ours is exact.
        """
        cdef Index i, side, n = self.model.n, size = n + self.model.m
        cdef double e, value, spread, largest = 0
        cdef double* high = self.spare
        cdef double* low = high + size
        cdef double* plain = low + size
        cdef const double* end
        exact_values(self.model, point, high, low)
        self.model.equations(point, plain)
        for i in range(size):
            value = high[i] + low[i]
            spread = 2 * fabs((plain[i] - high[i]) - low[i]) if plain[i] > -INFINITY else 0.0
            high[i], low[i] = value + spread, value - spread
        for side in range(2):
            end = low if side else high
            residual_e1(self.model, point.x, end, 1.0, NULL, True, plain, span(0, n))
            largest = worst(largest, norm_inf(plain, n))
            for i in range(n, size):
                e = end[i] if i < n + self.model.m_eq else residual_e3(1.0, point.x[i], -end[i])
                largest = worst(largest, fabs(e))
        if not largest <= self.tol:
            self.residual = largest
