from fastvi._core.base cimport Index, Outcome
from fastvi._core.model.model cimport Model, Point


cdef class Jacobian:
    cdef Model model
    cdef readonly object matrix  # a C-ordered array, or a CSR matrix that stores its whole diagonal
    cdef readonly Index cost  # evaluations of f for an update
    cdef double[::1] values
    cdef bint singular  # set once f has had no value somewhere, which is usually on a bound
    cdef readonly bint separable  # whether probes have found that it is diagonal

    cdef void forget(self) noexcept nogil
    cdef Outcome update(self, const Point* point) noexcept nogil
    cdef void learn(self, const Point* before, const Point* after, const double* steps) noexcept nogil
    cdef void drop_non_finite(self) noexcept nogil

    cdef inline void note_singularity(self) noexcept nogil:
        """The caller has met a point at which f has no value."""
        self.singular = True
