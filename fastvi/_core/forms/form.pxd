from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.loop.step cimport Step
from fastvi._core.model.model cimport Model, Point


cdef class Form:
    cdef readonly Model original, model
    cdef readonly bint reorders  # whether the model has the equations in another order, or with other signs

    cdef void follow_data(self) noexcept nogil
    cdef void follow_matrix(self, bint changed, LinearSystem first, LinearSystem second) noexcept nogil
    cdef void introduce(self, LinearSystem system) noexcept nogil
    cdef void extend(self, const Point* point, Point* out) noexcept nogil
    cdef void recover(self, const Point* point, Point* out) noexcept nogil
    cdef Step as_original(self, Step step)
