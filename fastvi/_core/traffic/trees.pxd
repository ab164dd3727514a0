from libc.stdint cimport int32_t, uint64_t

from fastvi._core.base cimport Index
from fastvi._core.traffic.memory cimport Memory

# A quad holds four links that enter one node. A fixed number keeps unpredictable branches out of the search.
cdef struct Quad:
    double cost[4]
    int32_t tail[4]
    int32_t link[4]

cdef struct Arc:
    double cost
    int32_t head
    int32_t link

cdef struct Entry:
    double distance
    Index node

# A tree holds one thread's shortest paths from one origin, and its scratch space.
cdef struct Tree:
    double* distance
    int32_t* last_link
    Entry* heap
    int32_t* scratch
    int32_t* counts


cdef class Graph:
    cdef Index node_count, link_count
    cdef Memory memory
    cdef int32_t* tail
    cdef int32_t* head
    cdef uint64_t* key  # The sum of some links' random keys identifies that set of links.
    cdef double* cost  # This is an input buffer: fill it, and then call `apply_costs`.
    cdef Index quad_count
    cdef int32_t* first_quad  # Node k has quad k, and then those from first_quad[k] to first_quad[k + 1].
    cdef int32_t* first_arc
    cdef Quad* quads
    cdef Arc* arcs

    cdef int prepare(self, Tree* tree) except -1
    cdef void apply_costs(self) noexcept nogil
    cdef Index build(self, Tree* tree, int32_t origin, int32_t* order) noexcept nogil
    cdef bint rebuild(self, Tree* tree, const int32_t* order, Index reached) noexcept nogil
    cdef void sort(self, Tree* tree, int32_t* order, Index reached) noexcept nogil
