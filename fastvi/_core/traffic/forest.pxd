from libc.stdint cimport int32_t

from fastvi._core.base cimport Index
from fastvi._core.traffic.bushes cimport Bush, Scratch, Trips
from fastvi._core.traffic.memory cimport Memory
from fastvi._core.traffic.trees cimport Graph, Tree


cdef class Forest:
    cdef Graph graph
    cdef Memory memory
    cdef object arrays  # The bushes and the trips point into these.
    cdef readonly Index count
    cdef Bush* bushes
    cdef Trips* trips
    cdef Scratch scratch
    cdef Tree tree
    cdef int32_t* order

    cdef Index walk_paths(
        self, Index origin, Index* pair, double* flow, Index* sizes, int32_t* links
    ) noexcept nogil
