cimport cython

from fastvi._core.contact.coulomb cimport Coulomb
from fastvi._core.model.model cimport Point
from fastvi._core.stopping.check cimport Check


@cython.final
cdef class ContactCheck(Check):
    cdef Coulomb law
    cdef bint relative  # whether it is the default test
    cdef bint at_rounding  # whether rounding accounts for the last point's error, so that nothing will help

    cdef double rounding(self, const Point* point, double unit) noexcept nogil


cdef double error_at(Coulomb law, const double* r) noexcept nogil
