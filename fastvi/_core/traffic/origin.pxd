from libc.stdint cimport int32_t

from fastvi._core.base cimport Index
from fastvi._core.traffic.bushes cimport Bush, Scratch, Trips
from fastvi._core.traffic.detours cimport Demands
from fastvi._core.traffic.links cimport Sum
from fastvi._core.traffic.memory cimport Buffer
from fastvi._core.traffic.swaps cimport Swaps
from fastvi._core.traffic.trees cimport Graph, Tree

cdef struct Class:
    Index first, last  # These delimit its origins.
    const double* extra  # This is its cost beyond each link's, infinite for a ban, or NULL.
    bint has_charges  # This is true if some of those are neither 0 nor infinite.

cdef struct Origin:
    const Class* kind
    Bush bush
    Trips trips
    Demands demands
    int32_t* order  # This lists the nodes that it reaches, roughly by distance.
    Index reached
    Buffer idle  # These int32 links were left without flow by the last shifts.
    Index firm_cells
    Index first_cell, last_cell, first_fresh, last_fresh  # These delimit its part of the swaps' buffers.
    Sum least_cost
    double extra_cost  # This is what its trips pay beyond the links' costs.
    double mismatch  # This is the cost of the trips by which its elastic pairs are off their curves.
    Bush start  # This is a bush to start from, in another graph's links. It may be empty.


cdef void add_flows(const Origin* origin, Graph graph, Scratch* scratch, Sum* sums) noexcept nogil
cdef void read_start(
    Origin* origin, Graph graph, const Tree* tree, Scratch* scratch, const Index* new_link
) noexcept nogil
cdef void list_idle(Origin* origin, Swaps swaps) noexcept nogil
cdef void read_cells(Origin* origin, Graph graph, Swaps swaps, Scratch* scratch) noexcept nogil
cdef void measure(Origin* origin, const Tree* tree, bint fixed_only) noexcept nogil
cdef double cost_of(const Bush* bush, Graph graph, const Scratch* scratch, const double* cost) noexcept nogil
