cimport cython

from fastvi._core.base cimport Index
from fastvi._core.contact.square cimport SquareFactor
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed

cdef enum Loading:  # how the loading of a contact problem has ended
    LOADED = 0
    NO_ROOM  # or the time ran out
    NOT_DEFINITE


@cython.final
cdef class Mass:
    cdef Compressed matrix  # whole, even if only a triangle was given
    cdef bint by_bodies  # whether all its diagonal blocks are small, so that it has their inverses
    cdef Index count  # of those blocks
    cdef int* starts  # of each in `members`
    cdef int* members  # the degrees of freedom, block after block
    cdef double* inverses  # block after block, each by rows
    cdef SquareFactor factor  # used instead, if a block is large

    cdef Loading load(self, Compressed given, Arena arena) noexcept nogil
    cdef bint find_blocks(self, Arena arena) noexcept nogil
    cdef Loading invert_blocks(self, Arena arena) noexcept nogil
    cdef Loading factorise(self, Arena arena) noexcept nogil
    cdef void solve(self, double* v) noexcept nogil
