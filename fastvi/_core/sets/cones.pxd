from fastvi._core.base cimport Index
from fastvi._core.sets.ball cimport Ball
from fastvi._core.sets.basic cimport Box, Set


cdef class Cones(Set):
    cdef Index count
    cdef const Index* starts  # count + 1 of them, from zero
    cdef const double* slopes
    cdef object owners  # of those arrays, if they came from Python

    cdef void hold(self, Index count, const Index* starts, const double* slopes) noexcept nogil


cdef class BoxWithCones(Set):
    cdef Box box
    cdef Index count
    cdef const Index* starts  # of each cone, in increasing order
    cdef const Index* sizes
    cdef const double* slopes
    cdef const double* radii  # NULL if there are no balls; negative for a cone
    cdef const double* centers  # by variable
    cdef object owners

    cdef void hold(
        self, Index count, const Index* starts, const Index* sizes, const double* slopes
    ) noexcept nogil

    cdef inline bint is_ball(self, Index k) noexcept nogil:
        return self.radii != NULL and self.radii[k] >= 0

    cdef inline Ball ball(self, Index k) noexcept nogil:
        return Ball(self.sizes[k], self.radii[k], self.centers + self.starts[k])
