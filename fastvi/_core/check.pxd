from fastvi._core.base cimport Index
from fastvi._core.model cimport Model, Point
from fastvi._core.units cimport Units


cdef class Check:
    cdef Model model
    cdef Units units  # None if the user gave a tolerance
    cdef readonly double tol
    cdef readonly double residual  # on the user's data
    cdef readonly double error  # what is compared with tol: the residual, or its scaled form
    cdef const Point* point
    cdef double beta
    cdef double* vector  # where to store e(w, beta), if anywhere
    cdef Index count, next_refresh
    cdef bint scaling
    cdef object second_opinion
    cdef double* spare
    cdef double gains[3]  # the max-norms of M, K' and K; negative until they are needed

    cdef void forget(self, bint matrix) noexcept nogil
    cdef void measure(self, const Point* point, bint scaling) noexcept nogil
    cdef void judge(self, const Point* point) noexcept nogil
    cdef void allow_for_rounding(self, const Point* point) noexcept nogil
    cdef double rounding(self, const Point* point) noexcept nogil
    cdef void find_gains(self) noexcept nogil
    cdef void consult(self, const Point* point) noexcept
