cimport cython

from fastvi._core.base cimport Index
from fastvi._core.contact.coulomb cimport Coulomb
from fastvi._core.contact.law cimport Local
from fastvi._core.contact.square cimport SquareFactor
from fastvi._core.linalg.compressed cimport Compressed

# Coulomb's law at one contact, linearised. The reaction is a combination y of the first `free` directions.
# For each of those, tests[k] . u + stiffness[k] y[k] = 0.
cdef struct Frame:
    Index free
    Local directions[3]
    Local tests[3]
    double stiffness[3]


@cython.final
cdef class Linearisation:
    cdef Coulomb law
    cdef SquareFactor factor
    cdef Index version  # of the law, when the matrix was laid out
    cdef bint pending, analysed  # whether its analysis is still to come, and whether that has succeeded
    cdef bint ready  # whether the factor has its memory
    cdef Compressed matrix
    cdef Frame* frames  # An input buffer, by contact.
    cdef double* vector  # An input buffer: the right side, which the solution replaces.

    cdef bint analyse(self) noexcept nogil
    cdef bint prepare(self) noexcept nogil
    cdef double time(self) noexcept nogil
    cdef bint solve(self, const int* contacts, Index count) noexcept nogil

    # These are private.
    cdef bint lay_out_local(self) noexcept nogil
    cdef bint lay_out_global(self) noexcept nogil
    cdef bint take_pattern(self, Index lines, double entries) noexcept nogil
    cdef void fill_local(self, Index contact) noexcept nogil
    cdef void fill_global(self, const int* contacts, Index count) noexcept nogil


cdef Frame frame_at(Local z, double mu, double mobility, Index dimension, bint relaxed) noexcept nogil
