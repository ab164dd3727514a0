from libc.stdint cimport int32_t

from fastvi._core.base cimport Index
from fastvi._core.traffic.memory cimport Memory
from fastvi._core.traffic.trees cimport Graph

# A bush lists each node's incoming links after those of the nodes before it. Where a node has several, each
# link k is written as ~k and has the next of the `shares`, and the one with the largest share comes first.
cdef struct Bush:
    int32_t* links
    double* shares
    int32_t size, share_count

# This is where the trips of one origin end.
cdef struct Trips:
    int32_t origin
    Index count
    const int32_t* destinations
    double* amounts

cdef struct Frame:
    int32_t node
    int32_t link  # The search has gone back along this link.

# This is one thread's space for working on one bush.
cdef struct Scratch:
    # These have an entry for each node.
    double* through  # This is the flow that reaches the node.
    int32_t* main  # This is its busiest incoming link, or -1.
    int32_t* first_weighted  # This starts the list of its incoming links that have a weight, or is -1.
    unsigned char* progress
    Frame* stack
    # These have an entry for each link.
    double* weight
    int32_t* next_weighted
    int32_t* links
    double* shares
    Index weighted_count

cdef enum Growth:
    NO_MEMORY
    GROWN
    GROWN_WITH_LOSS  # Some flow was left out, because it went round in a circle.


cdef int prepare_scratch(Scratch* scratch, Graph graph, Memory memory) except -1
cdef void spread(const Bush* bush, const Trips* trips, Graph graph, Scratch* scratch) noexcept nogil
cdef void forget_weights(Graph graph, Scratch* scratch) noexcept nogil
cdef Growth regrow(Bush* bush, const Trips* trips, Graph graph, Scratch* scratch) noexcept nogil


cdef inline int32_t link_of(int32_t entry) noexcept nogil:
    return entry if entry >= 0 else ~entry


cdef inline void weigh(Scratch* scratch, int32_t link, int32_t head, double weight) noexcept nogil:
    """Tell `regrow` that this much flow enters the node `head` by this link. Each link may come once."""
    scratch.weight[link], scratch.next_weighted[link] = weight, scratch.first_weighted[head]
    scratch.first_weighted[head] = link
    scratch.weighted_count += 1
