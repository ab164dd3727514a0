cimport cython

from fastvi._core.base cimport Control, Index
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.matrices.matrix cimport Matrix

cdef Index FEWEST_FOR_SCHUR, FEWEST_FOR_SPARSE
cdef double ORDER_SLACK, PIVOTED_SLOWNESS

cdef double dense_work(double n, double m) noexcept nogil
cdef double dense_time(double n, double m) noexcept nogil
cdef double dense_bytes(double n, double m) noexcept nogil
cdef double most_entries_to_analyse(double size, double rival) noexcept nogil


@cython.final
@cython.no_gc
cdef class Factory:
    cdef Matrix transposed, A, C
    cdef Control control
    cdef Index n, m
    cdef double most_work
    cdef object blocks
    cdef bint once
    cdef bint careful  # of the factor that is being chosen
    cdef object pattern, tree  # the sparse analysis, which every factor of these matrices shares

    cpdef Kkt make(self, bint careful=*, str only=*)
