from libc.stdint cimport int32_t, uint64_t

from fastvi._core.base cimport Index
from fastvi._core.traffic.bushes cimport Trips
from fastvi._core.traffic.detours cimport Demands, Detour, Findings
from fastvi._core.traffic.links cimport Links
from fastvi._core.traffic.memory cimport Buffer

# A positive amount moves flow from side 0 to side 1.
cdef struct Swap:
    double offset  # This is added to the cost of side 0.
    double moved  # This is the amount that the last sweep shifted.
    double drift  # This is the amount shifted since the limits' stiffness was last adapted.
    double stock[2]  # This estimates the flow on each side. It is 0 or less where it must be counted.
    int32_t start, middle, stop  # These delimit side 0's links and then side 1's in `segments`.
    int32_t first, last  # These delimit its members.
    int32_t cursor[2]  # This is the member that last had flow to give on each side.
    int32_t twin  # This is an earlier swap with the same links at another offset, or -1.
    int32_t latest  # This is the first cell of the last origin that joined.

cdef struct Slot:
    uint64_t signature
    int32_t swap  # This is the last of the twins, counted from 1. It is 0 in an empty slot.


cdef class Swaps:
    cdef Links links
    cdef Buffer swaps, table
    cdef Buffer segments  # of int32 links
    # A member is its swap, the number of its cells on side 0 and on side 1, and then those cells, all as
    # int32.
    cdef Buffer words  # This holds one member after another, as they came.
    cdef Buffer members  # This says where each starts among the words, as int32 in the order of the swaps.
    cdef Index member_count
    cdef Buffer flows, owners, fresh  # These join the buffers of that name in all the findings.

    cdef void clear(self) noexcept nogil
    cdef Index bytes_used(self) noexcept nogil
    cdef bint add(self, const Findings* found, const Trips* trips, const Demands* demands) noexcept nogil
    cdef bint group(self) noexcept nogil

    # These are private.
    cdef Index swap_for(self, const Detour* detour, const int32_t* links, bint flipped) noexcept nogil
    cdef Index swap_for_demand(
        self, const Detour* detour, const int32_t* links, const Trips* trips, const Demands* demands
    ) noexcept nogil
    cdef Slot* slot_for(self, uint64_t signature) noexcept nogil
    cdef bint grow_table(self) noexcept nogil
    cdef bint add_swap(self, const Detour* detour, const int32_t* links, bint flipped) noexcept nogil
