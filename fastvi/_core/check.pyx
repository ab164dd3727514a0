"""The residual e(w, beta) on the user's own data, and the one test that decides "solved"."""

from libc.math cimport NAN, fabs

import numpy as np

from fastvi._core.base cimport RUNNING, Span, worst
from fastvi._core.model cimport Lane, TileWork
from fastvi._core.vectors cimport copy, fill, norm_inf

DEFAULT_TOL = 1e-8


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
    def __init__(self, Model model, tol):
        self.model, self.beta, self.residual, self.error = model, 1.0, NAN, NAN
        self.tol = DEFAULT_TOL if tol is None else tol
        self.units = Units(model) if tol is None else None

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
