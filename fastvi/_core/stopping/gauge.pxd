cimport cython

from fastvi._core.model.model cimport Point
from fastvi._core.stopping.equations cimport Equations


@cython.final
cdef class Gauge:
    cdef Equations equations
    cdef double x_unit  # zero until the first refresh of a solve
    cdef double* steps  # x's unit over each equation's; a close look at a point overwrites them
    cdef double* row_units
    cdef double* y_units  # of the multipliers of both kinds of row

    cdef bint load(self) noexcept nogil
    cdef void refresh(self, const Point* point) noexcept nogil
    cdef void find_x_unit(self, const Point* point, const double* sums) noexcept nogil
    cdef double growth(self, const Point* point) noexcept nogil

    cdef inline void forget_x_unit(self) noexcept nogil:
        """Let the next refresh choose it again, for a new solve."""
        self.x_unit = 0
