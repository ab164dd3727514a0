from libc.stdint cimport int32_t, int64_t, uint64_t

from fastvi._core.base cimport Index
from fastvi._core.traffic.bushes cimport Bush, Scratch, Trips
from fastvi._core.traffic.links cimport Kind
from fastvi._core.traffic.memory cimport Buffer, Memory
from fastvi._core.traffic.trees cimport Graph, Tree

# A detour's links are those of side 0 and then of side 1, and so are its cells.
cdef struct Detour:
    uint64_t signature
    double offset  # This is what its class pays on side 0 beyond the links' costs, less that on side 1.
    int32_t links[2]  # These count the links of each side.
    int32_t cells[2]
    Index pair  # If side 1 is to stay at home, this is the pair, and otherwise it is -1.

# This is all that was found for one origin.
cdef struct Findings:
    Buffer detours  # of Detour
    Buffer links, cells  # These hold the int32 links and cells of one detour after another.
    Buffer flows, owners  # Each cell has a flow, and an int32 owner: its link, or ~pair, or NOBODY.
    Index firm_cells  # The first so many cells are those of the bush and of the tree.
    Buffer fresh  # These int32 links enter nodes that the bush does not reach yet.

cdef enum:
    NOBODY = -2147483647 - 1

# These are the curves of one origin's pairs. Without a sensitivity above 0, a pair's trips are fixed.
cdef struct Demands:
    Kind kind
    const double* most
    const double* sensitivities  # This is NULL if all are fixed.

# This is one thread's space for finding detours.
cdef struct Finder:
    Tree tree
    Scratch scratch
    int32_t* cell  # This is each link's cell, or -1.
    int64_t* mark  # This says by which walk, and at which step, each node was last reached.
    int64_t stamp
    int32_t* walked[2]
    int32_t* candidates
    const double* extra  # These are the class's costs beyond those of the links, or NULL.


cdef int prepare_finder(Finder* finder, Graph graph, Memory memory) except -1
cdef bint find_detours(
    Findings* found, Finder* finder, Graph graph, const Bush* bush, const Trips* trips,
    const Demands* demands, const Buffer* idle,
) noexcept nogil
cdef void release_findings(Findings* found) noexcept nogil
