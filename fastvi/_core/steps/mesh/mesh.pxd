cimport cython
from libc.stdint cimport uint64_t

from fastvi._core.base cimport Workspace
from fastvi._core.matrices.loaded cimport Entries
from fastvi._core.matrices.matrix cimport Matrix


@cython.final
cdef class Mesh:
    cdef Matrix matrix
    cdef Entries lines  # its rows, or else its columns
    cdef bint by_rows
    cdef Workspace workspace
    cdef int* order  # the variables, by their distance from a corner
    cdef int* ranks  # each variable's position in that order
    cdef readonly double width  # the variables at one distance, as a mean over all variables

    cdef uint64_t checksum(self) noexcept nogil
