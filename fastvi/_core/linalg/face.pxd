cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.model.model cimport Model


@cython.final
cdef class Face:
    cdef LinearSystem system
    cdef Kkt kkt
    cdef Model model
    cdef readonly Index n, size
    cdef readonly Index factorisations  # that it has made
    cdef Index client  # of the system
    cdef Workspace workspace
    cdef unsigned char* free  # the unknowns that the factor is for
    cdef double regularisation  # of that factor
    cdef double* spare[3]

    cdef int require(self, Index length) except -1
    cdef void follow_data(self, const double* q) noexcept nogil
    cdef void multiply(self, bint transpose, const double* w, double* out) noexcept nogil
    cdef void find_terms(self, const double* w, double* out) noexcept nogil
    cdef void find_units(
        self, const double* w, const double* offset, const unsigned char* free, double* out
    ) noexcept nogil
    cdef bint factor(self, const unsigned char* free, double regularisation) noexcept nogil
    cdef void apply_factor(
        self, bint transpose, double* v, double tolerance, Index refinements
    ) noexcept nogil
    cdef double refine(self, bint transpose, const double* rhs, double* w, double tolerance) noexcept nogil
    cdef double find_residual(
        self, bint transpose, const double* rhs, const double* w, double* out
    ) noexcept nogil
