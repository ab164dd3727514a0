from fastvi._core.base cimport Index
from fastvi.capi cimport fastvi_api


cdef int check_bounds(const double* lower, const double* upper, Index n) noexcept nogil
cdef int check_slope(double slope) noexcept nogil
cdef int check_slopes(const double* slopes, Index count) noexcept nogil
cdef void add_projections(fastvi_api* table) noexcept nogil
