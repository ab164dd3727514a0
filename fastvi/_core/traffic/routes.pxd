from libc.stdint cimport int32_t, uint64_t

from fastvi._core.base cimport Control, Index
from fastvi._core.traffic.links cimport Links, Sum
from fastvi._core.traffic.trees cimport Graph, Memory, Tree

# Its links, from the origin on, follow it in the same block of memory.
cdef struct Path:
    Path* next
    double flow, saved_flow
    uint64_t signature
    int32_t size, idle_rounds

cdef struct Pair:
    Path* paths  # the shortest at the last search comes first
    uint64_t signature  # of that path
    double demand
    int32_t destination
    bint has_choice  # of more than one path

cdef struct Origin:
    Index first_pair, last_pair, reached
    int32_t node
    int32_t* order
    Sum least_cost

cdef enum Task:
    LOAD  # give a path to each pair that has none
    EXTEND  # add each pair's shortest path
    MEASURE  # change nothing


cdef class Routes:
    cdef Graph graph
    cdef Links links
    cdef Control control
    cdef Memory memory
    cdef Index pair_count, origin_count, lane_count
    cdef Pair* pairs
    cdef Origin* origins
    cdef Tree* trees
    cdef Sum* sums
    cdef bint exhausted

    cdef bint visit(self, Task task, Index start, Index step, bint patient) noexcept nogil
    cdef void visit_origin(self, Task task, Origin* origin, Tree* tree) noexcept nogil
    cdef void read_costs(self) noexcept nogil
    cdef double least_cost(self) noexcept nogil
    cdef int check(self) except -1


cdef inline int32_t* links_of(const Path* path) noexcept nogil:
    return <int32_t*>(path + 1)
