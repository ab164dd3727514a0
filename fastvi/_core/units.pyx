"""The units in which the default tolerance is measured. docs/results.md states the rule.

The unit of a component of f, or of a row, is the sum of the magnitudes of its own terms, so the test is
a componentwise backward error. The size of x enters only up to what the data can explain: otherwise an
iterate that runs off to infinity would inflate the units until it passed.
"""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from fastvi._core.base cimport RUNNING, clip, span
from fastvi._core.linalg.scaling cimport equilibrate
from fastvi._core.operators cimport Affine
from fastvi._core.penalised cimport Penalised
from fastvi._core.vectors cimport clear, fill, noise, norm_inf

cdef double LEEWAY = 10  # on the size that equilibration suggests for a variable
cdef double MOST_WORK = 1e3  # a multiplier's term times x's unit, over the largest such product in f
cdef double LEAST_UNIT = 1e-6  # of a callable's x
cdef double LEAST_SHARE = 1e-4  # of M's terms, which leaves the test well above their rounding
cdef double PROBE_STEP = 1e-3  # in units of x
cdef double ROUNDING = 1e-6  # a callable's x counts at least this much, so its last digits need not be right
cdef double MOST_ROUNDING = 1e4  # but for no more than this many times the largest unit


cdef double largest_ratio(const double* offsets, const double* slopes, Index n) noexcept nogil:
    cdef Index i
    cdef double largest = 0
    for i in range(n):
        if slopes[i] > 0:
            largest = max(largest, fabs(offsets[i]) / slopes[i])
    return largest


cdef class Units:
    def __init__(self, Model model):
        self.model, self.affine = model, model.f.affine
        self.x_unit, self.step = model.workspace.take(model.n), model.workspace.take(model.n)
        self.row_unit, self.z_weight = model.workspace.take(model.m), model.workspace.take(model.m)
        self.floor = model.workspace.take(model.n + model.m)
        self.spare[0] = model.workspace.take(model.n + model.m)
        self.spare[1] = model.workspace.take(0 if self.affine else model.n)
        if isinstance(model.domain, Penalised):
            slopes = model.domain.slopes()
            self.push = np.clip(0.0, slopes[0], slopes[1])
            self.steepest = np.abs(slopes).max()
            self.gentlest = np.abs(slopes[slopes != 0]).min(initial=self.steepest)

    cdef void refresh(self, const Point* point) noexcept nogil:
        cdef Index i, n = self.model.n
        cdef double* f_unit = self.step
        if self.largest == 0:
            self.find_limits(point)
        for i in range(n):
            self.x_unit[i] = clip(fabs(point.x[i]), self.floor[i], self.largest)
            if not self.affine:
                self.x_unit[i] += min(ROUNDING * fabs(point.x[i]), MOST_ROUNDING * self.largest)
        self.operator_terms(point, f_unit)
        self.multiplier_terms(point)
        cdef const double* offsets = self.operator_offset(point)
        cdef double share = self.driven_share(point, f_unit) if self.affine else 1.0
        for i in range(n):
            f_unit[i] = share * f_unit[i] + fabs(offsets[i])
        self.add_multiplier_terms(f_unit)

        for i in range(self.model.m):
            self.row_unit[i] = fabs(self.model.rhs[i])
        self.model.add_row_magnitudes(self.x_unit, self.row_unit)
        for i in range(n):
            self.spare[0][i] = 1 / f_unit[i]
            self.step[i] = self.x_unit[i] * self.spare[0][i]
        clear(self.z_weight, self.model.m)
        self.model.C.add_magnitude(False, self.spare[0], self.z_weight + self.model.m_eq)

        # Variables that are projected together take their longest step, which is the strictest test.
        for i in range(n):
            self.step[i] = -self.step[i]
        self.model.domain.level(self.step)
        for i in range(n):
            self.step[i] = -self.step[i]

    cdef double driven_share(self, const Point* point, const double* terms) noexcept nogil:
        """How much of M's terms to count. On a fine mesh they cancel, and would hide the forces on x."""
        cdef Index i, n = self.model.n
        cdef const double* q = self.operator_offset(point)
        cdef double total = 0
        for i in range(n):
            total += min((fabs(q[i]) + self.spare[0][i]) / terms[i], 1.0) if terms[i] > 0 else 1.0
        return clip(100 * total / n, LEAST_SHARE, 1.0) if total > 0 else 1.0

    cdef void multiplier_terms(self, const Point* point) noexcept nogil:
        """Into the first spare vector."""
        cdef Index i
        for i in range(self.model.m):
            self.z_weight[i] = fabs(point.y[i])
        clear(self.spare[0], self.model.n)
        self.model.add_column_magnitudes(self.z_weight, self.spare[0])

    cdef void find_limits(self, const Point* point) noexcept nogil:
        """The size of x that the set, the rows and f account for."""
        cdef Index n = self.model.n, m = self.model.m
        fill(self.x_unit, 1.0, n)
        self.operator_terms(point, self.step)
        cdef double size = largest_ratio(self.operator_offset(point), self.step, n)
        if self.steepest > 0:
            size = max(size, largest_ratio(&self.push[0], self.step, n))
        if m:
            self.model.add_row_magnitudes(self.x_unit, self.row_unit)
            size = max(size, largest_ratio(&self.model.rhs[0], self.row_unit, m))
        # A callable shows only how far this point is from a root, which says little after a warm start.
        self.smallest = clip(100 * max(size, norm_inf(point.x, n)), LEAST_UNIT, 1.0) if size > 0 else 1.0
        size = max(self.model.domain.extent(), size)
        if self.affine:
            self.smallest = size if 0 < size < 1 else 1.0
        self.largest = max(size, self.smallest if self.affine else 1.0)
        self.find_floors()

    cdef void find_floors(self) noexcept nogil:
        """A variable with large coefficients counts as less than one, or it would loosen the test."""
        cdef Index i, n = self.model.n
        cdef double size = 0
        if self.affine and self.model.f.splits and self.model.A.splits and self.model.C.splits:
            size = equilibrate(
                (<Affine>self.model.f).transposed, self.model, self.operator_offset(NULL), self.floor,
                self.spare[0],
            )
        for i in range(n):
            self.floor[i] = min(self.smallest, LEEWAY * size / sqrt(self.floor[i]) if size > 0 else INFINITY)

    cdef const double* operator_offset(self, const Point* point) noexcept nogil:
        return &(<Affine>self.model.f).q[0] if self.affine else point.fx

    cdef void operator_terms(self, const Point* point, double* out) noexcept nogil:
        """abs(M) @ x_unit, or for a callable its response to a small move within X, each way."""
        cdef Index i, side, n = self.model.n
        cdef double* probe = self.spare[0]
        cdef double* value = self.spare[1]
        clear(out, n)
        if self.affine:
            (<Affine>self.model.f).transposed.add_magnitude(True, self.x_unit, out)
            return
        for side in range(2):
            for i in range(n):
                probe[i] = point.x[i] + (1 - 2 * side) * PROBE_STEP * noise(i, 0) * self.x_unit[i]
            self.model.domain.project(probe, probe, span(0, n))
            if self.model.f.evaluate(probe, value) == RUNNING:
                for i in range(n):
                    # Across a pole or a jump the steeper side says nothing about this point.
                    value[i] = fabs(value[i] - point.fx[i]) / PROBE_STEP
                    out[i] = min(out[i], value[i]) if out[i] > 0 and value[i] > 0 else out[i] + value[i]

    cdef void add_multiplier_terms(self, double* f_unit) noexcept nogil:
        """Add abs(A')abs(y) + abs(C')z, up to the largest unit of f, and give f's zeros its smallest unit.

        A penalty's slopes are no terms: one that holds x at a kink would hide f. But multipliers may have to
        balance them, so they raise the cap, and the gentlest stands in for an f that is zero.
        """
        cdef Index i, n = self.model.n
        cdef double cap, work = 0, least = INFINITY, most = max(norm_inf(f_unit, n), self.steepest)
        for i in range(n):
            if f_unit[i] > 0:
                least = min(least, f_unit[i])
            work = max(work, max(f_unit[i], self.steepest) * self.x_unit[i])
        if least == INFINITY:
            least = self.gentlest
        for i in range(n):
            cap = min(most, MOST_WORK * work / self.x_unit[i])
            f_unit[i] = max(f_unit[i] + min(self.spare[0][i], cap), least) if most > 0 else 1.0
