"""Rough units for the residual, in which to follow a method's progress and to choose its best point.

All variables share one unit, which stays fixed during a solve, so that an iterate gains nothing by running
away. These units only say when a point is worth a close look. They never pass one.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport Index
from fastvi._core.operators.operator cimport Affine
from fastvi._core.vectors cimport clear, fill, norm_inf

cdef double STEADY = 4  # a callable's unit stays unless it is out by this factor, so that errors compare


@cython.final
cdef class Gauge:
    def __init__(self, Equations equations):
        self.equations = equations
        if not self.load():
            equations.model.workspace.raise_if_exhausted()

    cdef bint load(self) noexcept nogil:
        """Follow the equations to another problem, and say whether there was enough memory."""
        self.steps = self.equations.spare[1]
        self.row_units = self.equations.model.workspace.claim(self.equations.model.m)
        self.y_units = self.equations.model.workspace.claim(self.equations.model.m)
        if not self.equations.model.f.affine:  # which could not be found again without evaluating f
            self.steps = self.equations.model.workspace.claim(self.equations.model.n)
        return not self.equations.model.workspace.exhausted

    cdef void refresh(self, const Point* point) noexcept nogil:
        """An equation's unit is the sum of its terms when every unknown is one unit in size."""
        cdef Index i, n = self.equations.model.n, m = self.equations.model.m
        cdef double* ones = self.equations.spare[0]
        cdef double* units = self.equations.spare[1]
        cdef bint revising = self.x_unit > 0 and self.equations.q == NULL
        cdef double own = self.equations.probe_step()  # of x's size: just enough for a probe to move it
        clear(units, n)
        clear(self.row_units, m)
        fill(ones, 1.0, n)
        self.equations.model.add_row_magnitudes(ones, self.row_units)
        if self.equations.q != NULL:
            (<Affine>self.equations.model.f).transposed.add_magnitude(True, ones, units)
        if self.x_unit == 0:
            self.find_x_unit(point, units)
        if self.equations.q != NULL:
            for i in range(n):
                units[i] = units[i] * self.x_unit + fabs(self.equations.q[i])
        else:
            for i in range(2):
                self.equations.probe(point, own, self.x_unit, i, self.equations.residuals, units)
            for i in range(n):
                units[i] += fabs(point.fx[i])

        # A multiplier's unit makes its terms as large as f's largest.
        cdef double step, largest = norm_inf(units, n) or 1.0
        for i in range(m):
            self.y_units[i] = largest / self.row_units[i] if self.row_units[i] > 0 else largest
            self.row_units[i] = self.row_units[i] * self.x_unit or 1.0
        self.equations.model.add_column_magnitudes(self.y_units, units)
        for i in range(n):
            step = self.x_unit / (units[i] if units[i] > 0 else largest)
            if not (revising and step / STEADY < self.steps[i] < step * STEADY):
                self.steps[i] = step
        self.equations.model.domain.level(self.steps)

    cdef void find_x_unit(self, const Point* point, const double* sums) noexcept nogil:
        """The size of the start, or of an x whose terms would match some equation's constant."""
        cdef Index i, n = self.equations.model.n, m_eq = self.equations.model.m_eq
        cdef double side, size = norm_inf(point.x, n)
        for i in range(n):
            if sums[i] > 0:
                size = max(size, self.equations.datum(i) / sums[i])
        for i in range(self.equations.model.m):
            side = self.equations.model.rhs[i]
            if self.row_units[i] > 0 and (i < m_eq or side < 0):  # other rows do not keep x from zero
                size = max(size, fabs(side) / self.row_units[i])
        self.x_unit = size if 0 < size < INFINITY else 1.0

    cdef double growth(self, const Point* point) noexcept nogil:
        """The factor, at least one, by which the point has outgrown its units."""
        cdef Index j
        cdef double factor = max(norm_inf(point.x, self.equations.model.n) / self.x_unit, 1.0)
        for j in range(self.equations.model.m):
            factor = max(factor, fabs(point.y[j]) / self.y_units[j])
        return factor
