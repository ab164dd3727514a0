cimport cython

from fastvi._core.base cimport Index
from fastvi._core.forms.pairing cimport Pairing, Verdict
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.matrices.stored cimport Stored
from fastvi._core.model.model cimport Model


@cython.final
cdef class PairedMatrix:
    cdef Model model
    cdef Stored source
    cdef Pairing pairing
    cdef readonly Stored stored
    cdef double* values  # of `stored`
    cdef Index* diagonal  # the places of its diagonal among them
    cdef int* order  # the equations for which its pattern is laid out
    cdef int* first_order  # and those for which factors have been analysed
    cdef double* scratch

    cdef int reserve(self) except -1
    cdef bint note_roles(self) noexcept nogil
    cdef Verdict pair(self, bint as_written) noexcept nogil
    cdef bint is_out_of_order(self) noexcept nogil
    cdef void fix_first_order(self) noexcept nogil
    cdef void lay_out(self) noexcept nogil
    cdef void follow_pairing(self, Kkt kkt) noexcept nogil
    cdef void follow_values(self) noexcept nogil
    cdef void reorder(self, const double* f, double* out) noexcept nogil
