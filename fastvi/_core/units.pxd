from fastvi._core.base cimport Index
from fastvi._core.model cimport Model, Point


cdef class Units:
    cdef Model model
    cdef double* x_unit
    cdef double* floor  # of x_unit, variable by variable
    cdef double* step  # x_unit over the unit of f
    cdef double* row_unit
    cdef double* z_weight  # one over the unit of z, indexed as the rows are
    cdef double* spare[2]
    cdef double smallest, largest  # limits on x_unit
    cdef bint affine
    cdef double gentlest, steepest  # of a penalty's slopes that are not zero
    cdef const double[::1] push  # the slope that a penalty has on both sides of its kink

    cdef void refresh(self, const Point* point) noexcept nogil
    cdef double driven_share(self, const Point* point, const double* terms) noexcept nogil
    cdef void multiplier_terms(self, const Point* point) noexcept nogil
    cdef void find_limits(self, const Point* point) noexcept nogil
    cdef void find_floors(self) noexcept nogil
    cdef void operator_terms(self, const Point* point, double* out) noexcept nogil
    cdef const double* operator_offset(self, const Point* point) noexcept nogil
    cdef void add_multiplier_terms(self, double* f_unit) noexcept nogil
