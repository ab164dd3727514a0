cimport cython

from fastvi._core.base cimport Index
from fastvi._core.linalg.curvature cimport ConicKkt
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box
from fastvi._core.sets.groups cimport Group

# The eigenvalues of the projection's derivative on one group.
cdef struct Slopes:
    double normal, ray, across


@cython.final
cdef class NormalMap(Kkt):
    cdef Model model
    cdef Box box
    cdef LinearSystem system  # in w
    cdef ConicKkt kkt  # its matrix
    cdef double sigma, least  # of the last linearisation
    cdef double* spare[2]
    cdef double* slopes  # by unknown; on a group they are 1 if it is inside its set, and else 0
    cdef Slopes* group_slopes
    cdef double gap

    cdef void set_gap(self, double gap) noexcept nogil
    cdef void project(self, const double* v, double mu, double* w) noexcept nogil
    cdef void linearise(self, const double* v, double sigma, double least) noexcept nogil
    cdef void derive(self, const double* dv, double* dw) noexcept nogil
    cdef void restore_digits(self, const double* v, const double* predicted, double* w) noexcept nogil

    # These are private.
    cdef void add_response(self, double* dw, double sign, double* out) noexcept nogil
    cdef Slopes onto_cone(self, Group group, const double* v, double mu, double* w) noexcept nogil
    cdef Slopes onto_ball(self, Group group, const double* v, double mu, double* w) noexcept nogil
