"""The detours of many origins, grouped into swaps.

A swap is a pair of alternative segments, and its members are all the origins that have it as a detour at the
same offset. It is known by its signature, in which each link's random 64-bit key counts positively on one
side and negatively on the other. The gap never depends on a signature. Classes that are charged differently
for the same segments have twin swaps.
"""

from libc.stdint cimport int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from fastvi._core.traffic.links cimport Curve, Link
from fastvi._core.traffic.memory cimport release, reserve

# Positions in the buffers are 32-bit numbers.
cdef Index MOST_ENTRIES = 2**31 - 1


cdef inline bint append(Buffer* buffer, const Buffer* more, size_t size) noexcept nogil:
    if not reserve(buffer, more.size, size):
        return False
    memcpy(<char*>buffer.data + buffer.size * size, more.data, more.size * size)
    buffer.size += more.size
    return True


cdef class Swaps:
    """This collects findings by `add`, and is ready for shifts after `group`."""

    def __init__(self, Links links):
        self.links = links

    def __dealloc__(self):
        self.release()

    def release(self):
        """Give the memory back."""
        release(&self.swaps)
        release(&self.table)
        release(&self.segments)
        release(&self.members)
        release(&self.words)
        release(&self.flows)
        release(&self.owners)
        release(&self.fresh)

    def nbytes(self):
        return self.bytes_used()

    cdef void clear(self) noexcept nogil:
        self.swaps.size = self.segments.size = self.member_count = self.words.size = 0
        self.flows.size = self.owners.size = self.fresh.size = 0
        self.links.drop_demands()
        if self.table.size:
            memset(self.table.data, 0, self.table.size * sizeof(Slot))

    cdef Index bytes_used(self) noexcept nogil:
        """Estimate the memory that the swaps will take once they are grouped."""
        cdef Index words = self.segments.size + self.words.size + self.member_count + self.owners.size
        cdef Index demands = self.links.state_buffer.size - self.links.count
        return (
            (words + self.fresh.size) * sizeof(int32_t) + self.flows.size * sizeof(double)
            + self.swaps.size * (sizeof(Swap) + 3 * sizeof(Slot)) + demands * (sizeof(Link) + sizeof(Curve))
        )

    cdef bint add(self, const Findings* found, const Trips* trips, const Demands* demands) noexcept nogil:
        """Take in one origin's findings, and return whether there was memory for them."""
        cdef const int32_t* links = <int32_t*>found.links.data
        cdef const int32_t* cells = <int32_t*>found.cells.data
        cdef int32_t first_cell = <int32_t>self.flows.size
        cdef Index k, index, words = found.cells.size + 3 * found.detours.size
        cdef const Detour* detour
        cdef bint flipped
        cdef Swap* swap
        if not (
            max(self.words.size + words, self.segments.size + 2 * found.links.size) < MOST_ENTRIES
            and reserve(&self.words, words, sizeof(int32_t))
            and append(&self.flows, &found.flows, sizeof(double))
            and append(&self.owners, &found.owners, sizeof(int32_t))
            and append(&self.fresh, &found.fresh, sizeof(int32_t))
        ):
            return False
        for k in range(found.detours.size):
            detour = <Detour*>found.detours.data + k
            flipped = detour.pair < 0 and <int64_t>detour.signature < 0
            if detour.pair < 0:
                index = self.swap_for(detour, links, flipped)
            else:
                index = self.swap_for_demand(detour, links, trips, demands)
            if index < 0:
                return False
            swap = <Swap*>self.swaps.data + index
            if swap.latest != first_cell:  # An origin that joined twice would offer its flow twice.
                swap.latest = first_cell
                swap.last += 1
                self.member_count += 1
                add_member(&self.words, index, detour, cells, first_cell, flipped)
            links += detour.links[0] + detour.links[1]
            cells += detour.cells[0] + detour.cells[1]
        return True

    cdef bint group(self) noexcept nogil:
        """List the members by swap."""
        cdef Swap* swap
        cdef Index k, size
        cdef int32_t position = 0
        if not reserve(&self.members, self.member_count, sizeof(int32_t)):
            return False
        for k in range(self.swaps.size):
            swap = <Swap*>self.swaps.data + k
            size = swap.last
            swap.first = swap.last = swap.cursor[0] = swap.cursor[1] = position
            position += size
        cdef const int32_t* words = <int32_t*>self.words.data
        cdef int32_t* members = <int32_t*>self.members.data
        position = 0
        while position < self.words.size:
            swap = <Swap*>self.swaps.data + words[position]
            members[swap.last] = position
            swap.last += 1
            position += 3 + words[position + 1] + words[position + 2]
        return True

    cdef Index swap_for(self, const Detour* detour, const int32_t* links, bint flipped) noexcept nogil:
        """Find the swap of a detour, or add it. Return its index, or -1 without memory."""
        if 2 * self.swaps.size >= self.table.size and not self.grow_table():
            return -1
        cdef uint64_t signature = -detour.signature if flipped else detour.signature
        cdef double offset = -detour.offset if flipped else detour.offset
        cdef Slot* slot = self.slot_for(signature)
        cdef Index index = slot.swap - 1
        while index >= 0 and (<Swap*>self.swaps.data)[index].offset != offset:
            index = (<Swap*>self.swaps.data)[index].twin
        if index >= 0:
            return index
        if not self.add_swap(detour, links, flipped):
            return -1
        (<Swap*>self.swaps.data)[self.swaps.size - 1].twin = slot.swap - 1
        slot[0] = Slot(signature, <int32_t>self.swaps.size)
        return self.swaps.size - 1

    cdef Index swap_for_demand(
        self, const Detour* detour, const int32_t* links, const Trips* trips, const Demands* demands
    ) noexcept nogil:
        """Add the swap of an elastic pair, whose side 1 is a link that costs what its last trip is worth."""
        cdef Index link = self.links.add_demand(
            demands.kind, demands.most[detour.pair], demands.sensitivities[detour.pair],
            trips.amounts[detour.pair],
        )
        if link < 0 or not self.add_swap(detour, links, False):
            return -1
        (<int32_t*>self.segments.data)[self.segments.size] = <int32_t>link
        self.segments.size += 1
        (<Swap*>self.swaps.data)[self.swaps.size - 1].stop += 1
        return self.swaps.size - 1

    cdef Slot* slot_for(self, uint64_t signature) noexcept nogil:
        cdef Slot* table = <Slot*>self.table.data
        cdef Index place = signature & (self.table.size - 1)
        while table[place].swap and table[place].signature != signature:
            place = (place + 1) & (self.table.size - 1)
        return table + place

    cdef bint grow_table(self) noexcept nogil:
        cdef Index k, size = 256, old_size = self.table.size
        while size <= 2 * self.swaps.size:
            size *= 2
        cdef Slot* old = <Slot*>self.table.data
        cdef void* data = calloc(size, sizeof(Slot))
        if data == NULL:
            return False
        self.table = Buffer(data, size, size)
        for k in range(old_size):
            if old[k].swap:
                self.slot_for(old[k].signature)[0] = old[k]
        free(old)
        return True

    cdef bint add_swap(self, const Detour* detour, const int32_t* links, bint flipped) noexcept nogil:
        """Append a swap without members, and leave room for one more link."""
        cdef int32_t one = detour.links[flipped], two = detour.links[not flipped]
        if not (
            reserve(&self.swaps, 1, sizeof(Swap)) and reserve(&self.segments, one + two + 1, sizeof(int32_t))
        ):
            return False
        cdef Swap* swap = <Swap*>self.swaps.data + self.swaps.size
        cdef int32_t* segments = <int32_t*>self.segments.data
        swap.offset, swap.moved = -detour.offset if flipped else detour.offset, 0.0
        swap.drift = swap.stock[0] = swap.stock[1] = 0.0
        swap.start, swap.twin = <int32_t>self.segments.size, -1
        swap.middle, swap.stop, swap.last, swap.latest = swap.start + one, swap.start + one + two, 0, -1
        memcpy(segments + swap.start, links + (two if flipped else 0), one * sizeof(int32_t))
        memcpy(segments + swap.middle, links + (0 if flipped else one), two * sizeof(int32_t))
        self.swaps.size += 1
        self.segments.size = swap.stop
        return True


cdef inline void add_member(
    Buffer* buffer, Index swap, const Detour* detour, const int32_t* cells, int32_t first_cell, bint flipped
) noexcept nogil:
    """Append a member, with its cells counted from `first_cell`."""
    cdef int32_t j, one = detour.cells[flipped], two = detour.cells[not flipped]
    cdef int32_t* words = <int32_t*>buffer.data + buffer.size
    words[0], words[1], words[2] = <int32_t>swap, one, two
    for j in range(one):
        words[3 + j] = first_cell + cells[j + (two if flipped else 0)]
    for j in range(two):
        words[3 + one + j] = first_cell + cells[j + (0 if flipped else one)]
    buffer.size += 3 + one + two
