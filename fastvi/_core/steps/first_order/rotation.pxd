from fastvi._core.base cimport Index
from fastvi._core.model.model cimport Model, Point
from fastvi._core.steps.first_order.metric cimport Metric


cdef class Rotation:
    cdef Model model
    cdef Metric metric
    cdef double* dx  # the move of a sampled iteration's predictor
    cdef double* df  # the change in f over that move
    cdef double slope  # about the Lipschitz constant of f in the metric
    cdef Index votes

    cdef bint take_memory(self) noexcept nogil
    cdef bint is_sampled(self, Index iteration) noexcept nogil
    cdef void start(self) noexcept nogil
    cdef void note_predictor(self, Index iteration, const Point* w, const Point* predictor) noexcept nogil
    cdef bint is_limiting(
        self, Index iteration, const Point* predictor, const Point* w, double mu
    ) noexcept nogil
