"""The residual e(w, beta) on the user's own data, and the one test that decides "solved"."""

from libc.math cimport NAN, fabs

import numpy as np

from fastvi._core.base cimport RUNNING, Span, span, to_array, worst
from fastvi._core.model cimport Lane, TileWork
from fastvi._core.operators cimport Affine
from fastvi._core.vectors cimport clear, copy, fill, norm_inf

DEFAULT_TOL = 1e-8
cdef double ROUNDING = 2e-15  # of a sum, beside its terms
cdef double LIKELY = 0.05  # the share of that to allow for where there is no second opinion


cdef inline double smaller(double a, double b) noexcept nogil:
    """min(a, b), and NaN if either is."""
    return a if a < b or a != a else b


cdef void measure_tile(Check self, Span tile, Lane* lane) noexcept nogil:
    cdef Index i
    cdef const double* x = self.point.x + tile.start
    cdef double* g = lane.scratch[0]
    cdef double* e = self.vector + tile.start if self.vector != NULL else lane.scratch[1]
    self.model.gradient(self.point, self.point.y, g, tile)
    self.model.domain.residual(x, g, self.beta, NULL, True, e, tile)
    lane.peaks[0] = worst(lane.peaks[0], norm_inf(e, tile.size))
    if self.scaling:
        self.model.domain.residual(x, g, 1.0, self.units.step + tile.start, True, e, tile)
        for i in range(tile.size):
            e[i] /= self.units.x_unit[tile.start + i]
        lane.peaks[1] = worst(lane.peaks[1], norm_inf(e, tile.size))
    self.model.add_rows(x, lane.rows, tile)


cdef class Check:
    """`second_opinion(fx, x, y, z)` gives the least and the most that g and the rows' residuals may be."""

    def __init__(self, Model model, tol, second_opinion=None):
        self.model, self.beta, self.residual, self.error = model, 1.0, NAN, NAN
        self.tol = DEFAULT_TOL if tol is None else tol
        self.units = Units(model) if tol is None else None
        if tol is not None and second_opinion is not None:
            self.second_opinion, self.gains[0] = second_opinion, -1
            self.spare = model.workspace.take(2 * max(model.n, model.m))

    cdef void forget(self, bint matrix) noexcept nogil:
        """The data have changed; with `matrix`, M too."""
        self.count = self.next_refresh = 0
        if self.units is not None:
            self.units.largest = 0
        if matrix:
            self.gains[0] = -1

    cdef void measure(self, const Point* point, bint scaling) noexcept nogil:
        """Set `residual`, and with `scaling` also `error`. f must have been evaluated at the point."""
        cdef Index j
        cdef double slack, e, scaled
        self.point, self.scaling = point, scaling
        cdef Lane* total = self.model.sweep(<TileWork>measure_tile, <void*>self, self.model.m)
        for j in range(self.model.m):
            slack = self.model.rhs[j] - total.rows[j]
            e = -self.beta * slack if j < self.model.m_eq else smaller(point.y[j], self.beta * slack)
            total.peaks[0] = worst(total.peaks[0], fabs(e))
            if self.vector != NULL:
                self.vector[self.model.n + j] = e
            if scaling and slack != 0:
                scaled = slack / self.units.row_unit[j]
                if j >= self.model.m_eq:
                    scaled = smaller(point.y[j] * self.units.z_weight[j], scaled)
                total.peaks[1] = worst(total.peaks[1], fabs(scaled))
        self.residual = total.peaks[0]
        if scaling:
            self.error = total.peaks[1] if self.residual == self.residual else NAN

    cdef void judge(self, const Point* point) noexcept nogil:
        """Set `residual` and `error`. Units from an earlier point may fail this one, but never pass it."""
        if self.units is None:
            self.measure(point, False)
            if self.second_opinion is not None and self.residual <= self.tol:
                self.allow_for_rounding(point)
            self.error = self.residual
            return
        self.count += 1
        if self.count < self.next_refresh:
            self.measure(point, True)
            if not self.error <= self.tol:
                return
        self.next_refresh = self.count + self.count // 2 + 2
        self.units.refresh(point)
        self.measure(point, True)

    cdef void allow_for_rounding(self, const Point* point) noexcept nogil:
        cdef double rounding = self.rounding(point)
        if self.residual + rounding <= self.tol:
            return
        if not self.model.control.alone:
            with gil:
                self.consult(point)
        elif not self.residual + LIKELY * rounding <= self.tol:
            self.residual += LIKELY * rounding

    def is_lost_in_rounding(self, const double[::1] w, double residual):
        """Whether no method could be expected to bring this residual down to a given tolerance."""
        if self.second_opinion is None:
            return False
        cdef Point point
        point.x = <double*>&w[0]
        point.y = point.x + self.model.n
        return residual <= min(LIKELY * self.rounding(&point), 1e3 * self.tol)

    cdef double rounding(self, const Point* point) noexcept nogil:
        """A generous estimate of the rounding error in the residual."""
        if self.gains[0] < 0:
            self.find_gains()
        cdef double x = norm_inf(point.x, self.model.n), y = norm_inf(point.y, self.model.m)
        return ROUNDING * max(self.gains[0] * x + self.gains[1] * y, self.gains[2] * x)

    cdef void find_gains(self) noexcept nogil:
        """A user's function counts as exact."""
        cdef Index k, size = max(self.model.n, self.model.m)
        cdef double* sums = self.spare + size
        cdef bint stored = self.model.A.splits and self.model.C.splits
        fill(self.spare, 1.0, size)
        for k in range(3):
            clear(sums, size)
            if k == 0 and self.model.f.affine and self.model.f.splits:
                (<Affine>self.model.f).transposed.add_magnitude(True, self.spare, sums)
            elif k == 1 and stored:
                self.model.add_column_magnitudes(self.spare, sums)
            elif k == 2 and stored:
                self.model.add_row_magnitudes(self.spare, sums)
            self.gains[k] = norm_inf(sums, size)

    cdef void consult(self, const Point* point) noexcept:
        """Fail the point if either end of the second opinion does."""
        cdef Index j, n = self.model.n
        cdef double e, largest = 0
        cdef const double[::1] end
        try:
            self.model.operator_value(point, self.spare, span(0, n))
            for end in self.second_opinion(to_array(self.spare, n), *self.model.unpack(point)):
                self.model.domain.residual(point.x, &end[0], 1.0, NULL, True, self.spare, span(0, n))
                largest = worst(largest, norm_inf(self.spare, n))
                for j in range(self.model.m):
                    e = end[n + j] if j < self.model.m_eq else smaller(point.y[j], -end[n + j])
                    largest = worst(largest, fabs(e))
        except BaseException as error:
            self.model.control.store(error)
        if not largest <= self.tol:
            self.residual = largest


def residual_vector(Model model, const double[::1] w, double beta):
    """e(w, beta); NaN where f has no value."""
    cdef Check check = Check(model, 0.0)
    cdef Point point = model.new_point()
    result = np.empty(model.n + model.m)
    cdef double[::1] out = result
    check.beta, check.vector = beta, &out[0]
    with nogil:
        copy(&w[0], point.x, model.n + model.m)
        if model.evaluate(&point) != RUNNING:
            fill(point.fx, NAN, model.n)
        check.measure(&point, False)
    model.control.reraise()
    return result
