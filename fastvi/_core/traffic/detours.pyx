"""The choices that one origin has: pairs of alternative segments between its bush and its shortest paths.

Each link of the bush that is not on a shortest path gives a detour. One side follows the busiest links back
from it, the other follows the shortest path back from the same node, and both end where they first meet.
A link that the last shifts emptied gives a detour too, since flow often returns to it.

Flow may move between the sides of a detour for as long as no link's flow turns negative. A link into a node
that has no other carries all that leaves the node, so only the links into merges need watching. The flow on
such a link is a cell, and a detour lists the cells on each side.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from fastvi._core.traffic.bushes cimport link_of, prepare_scratch
from fastvi._core.traffic.links cimport trips_at
from fastvi._core.traffic.memory cimport release, reserve

# In one round, an elastic pair's trips may rise by this many times what they are or should be.
cdef double MOST_RISE = 2.0

# A way into a node is its last link and, before that, each node's link in a tree.
cdef struct Way:
    int32_t last
    const int32_t* tree


cdef int prepare_finder(Finder* finder, Graph graph, Memory memory) except -1:
    graph.prepare(&finder.tree)
    prepare_scratch(&finder.scratch, graph, memory)
    finder.cell = <int32_t*>memory.take(graph.link_count, sizeof(int32_t))
    memset(finder.cell, -1, graph.link_count * sizeof(int32_t))
    finder.candidates = <int32_t*>memory.take(graph.link_count, sizeof(int32_t))
    finder.mark = <int64_t*>memory.take(graph.node_count, sizeof(int64_t))
    finder.walked[0] = <int32_t*>memory.take(graph.node_count, sizeof(int32_t))
    finder.walked[1] = <int32_t*>memory.take(graph.node_count, sizeof(int32_t))
    return 0


cdef void release_findings(Findings* found) noexcept nogil:
    release(&found.detours)
    release(&found.links)
    release(&found.cells)
    release(&found.flows)
    release(&found.owners)
    release(&found.fresh)


cdef bint find_detours(
    Findings* found, Finder* finder, Graph graph, const Bush* bush, const Trips* trips,
    const Demands* demands, const Buffer* idle,
) noexcept nogil:
    """Fill `found`, given the origin's tree and the spread of its bush. Return false without memory."""
    cdef Index k, used, count, most_cells = graph.link_count + 2 * trips.count
    cdef const int32_t* main = finder.scratch.main
    cdef const int32_t* shortest = finder.tree.last_link
    cdef int32_t link
    cdef Way taken, offered
    cdef bint fits = True
    found.detours.size = found.links.size = found.cells.size = 0
    found.flows.size = found.owners.size = found.fresh.size = 0
    if not (
        reserve(&found.flows, most_cells, sizeof(double))
        and reserve(&found.owners, most_cells, sizeof(int32_t))
        and reserve(&found.fresh, graph.node_count, sizeof(int32_t))
    ):
        return False
    count = used = list_dear_links(found, finder, graph, bush)
    found.firm_cells = found.owners.size
    for k in range(idle.size):
        count = list_unused(found, finder, graph, (<int32_t*>idle.data)[k], count)
    for k in range(count):
        link = finder.candidates[k]
        taken = Way(link if k < used else main[graph.head[link]], main)
        offered = Way(shortest[graph.head[link]] if k < used else link, shortest)
        fits = fits and add_detours(found, finder, graph, trips.origin, taken, offered)
    cdef Index link_cells = found.owners.size
    if demands.sensitivities != NULL:
        for k in range(trips.count):
            fits = fits and add_demand(found, finder, graph, trips, demands, k)
    for k in range(link_cells):
        finder.cell[(<int32_t*>found.owners.data)[k]] = -1
    return fits


cdef inline int32_t add_cell(Findings* found, int32_t owner, double flow) noexcept nogil:
    cdef Index cell = found.flows.size
    (<double*>found.flows.data)[cell], (<int32_t*>found.owners.data)[cell] = flow, owner
    found.flows.size = found.owners.size = cell + 1
    return <int32_t>cell


cdef inline void ensure_cell(Findings* found, Finder* finder, int32_t link, double flow) noexcept nogil:
    if finder.cell[link] < 0:
        finder.cell[link] = add_cell(found, link, flow)


cdef Index list_dear_links(Findings* found, Finder* finder, Graph graph, const Bush* bush) noexcept nogil:
    """List the bush's links that are not in the tree, and give cells to the links into those nodes."""
    cdef const double* through = finder.scratch.through
    cdef const int32_t* shortest = finder.tree.last_link
    cdef const int32_t* head = graph.head
    cdef const double* share = bush.shares
    cdef Index k, count = 0, listed = 0
    cdef int32_t entry, link
    for k in range(bush.size):  # This loop has no branch. A merge's entry is negative, so it always counts.
        entry = finder.candidates[listed] = bush.links[k]
        listed += entry != shortest[head[link_of(entry)]]
    for k in range(listed):
        entry = finder.candidates[k]
        link = finder.candidates[count] = link_of(entry)
        count += link != shortest[head[link]]
        ensure_cell(found, finder, link, through[head[link]] * (share[0] if entry < 0 else 1.0))
        share += entry < 0
    for k in range(count):
        ensure_cell(found, finder, shortest[head[finder.candidates[k]]], 0.0)
    return count


cdef inline Index list_unused(
    Findings* found, Finder* finder, Graph graph, int32_t link, Index count
) noexcept nogil:
    """List a link if it enters the bush and has no cell yet, and return how many are listed."""
    cdef int32_t node = graph.head[link]
    cdef int32_t busiest = finder.scratch.main[node]
    if busiest < 0 or link == busiest or finder.cell[link] >= 0:
        return count
    ensure_cell(found, finder, busiest, finder.scratch.through[node])
    ensure_cell(found, finder, link, 0.0)
    finder.candidates[count] = link
    return count + 1


cdef bint add_detours(
    Findings* found, Finder* finder, Graph graph, int32_t origin, Way taken, Way offered
) noexcept nogil:
    """Add the detour between a way that is taken, along the busiest links, and one along the shortest paths.

    A side that passes a merge has no flow to give once that merge's flow has moved to its other link. So such
    a side also comes along the other tree.
    """
    cdef Index index = found.detours.size
    if not add_detour(found, finder, graph, origin, taken, offered):
        return False
    if found.detours.size == index:
        return True
    cdef Detour first = (<Detour*>found.detours.data)[index]
    cdef bint fits = True
    if first.cells[0] > 1:
        fits = add_detour(found, finder, graph, origin, Way(taken.last, offered.tree), offered)
    if first.cells[1] > 1 and fits:
        fits = add_detour(found, finder, graph, origin, taken, Way(offered.last, taken.tree))
    return fits


cdef bint add_detour(
    Findings* found, Finder* finder, Graph graph, int32_t origin, Way way, Way other
) noexcept nogil:
    """Walk back along two ways into the same node until they meet, and record that detour."""
    cdef const int32_t* tail = graph.tail
    cdef int64_t* mark = finder.mark
    cdef int32_t* one = finder.walked[0]
    cdef int32_t* two = finder.walked[1]
    cdef int32_t end = graph.head[way.last], a = tail[way.last], b = end
    cdef int32_t size_a = 1, size_b = 0
    # A mark is the walk's stamp plus twice the steps, and is odd on the first side.
    cdef int64_t stamp = finder.stamp + 1
    one[0], mark[end] = way.last, stamp
    while True:
        if mark[a] >= stamp and not (mark[a] - stamp) & 1:
            size_b = <int32_t>((mark[a] - stamp) >> 1)
            break
        mark[a] = stamp + 2 * size_a + 1
        if b != origin:
            two[size_b] = other.tree[b] if size_b else other.last
            b, size_b = tail[two[size_b]], size_b + 1
            if mark[b] >= stamp:
                size_a = <int32_t>((mark[b] - stamp) >> 1)
                break
            mark[b] = stamp + 2 * size_b
        if a != origin:
            one[size_a] = way.tree[a]
            a, size_a = tail[way.tree[a]], size_a + 1
    finder.stamp += 2 * graph.node_count + 4
    if size_a == 0 or size_b == 0:  # One side is a loop, and the other has no link and so no cell.
        return True
    return record(found, finder, graph, size_a, size_b) != NULL


cdef bint add_demand(
    Findings* found, Finder* finder, Graph graph, const Trips* trips, const Demands* demands, Index pair
) noexcept nogil:
    """Add the choice of an elastic pair between its busiest route and staying at home."""
    cdef int32_t link, size = 0, node = trips.destinations[pair]
    cdef double made = trips.amounts[pair], most = demands.most[pair], cost = finder.tree.distance[node]
    if not demands.sensitivities[pair] > 0 or node == trips.origin or cost == INFINITY:
        return True
    cdef double room = MOST_RISE * max(made, trips_at(demands.kind, most, demands.sensitivities[pair], cost))
    if room == 0:
        return True
    while node != trips.origin:
        link = finder.scratch.main[node] if finder.scratch.main[node] >= 0 else finder.tree.last_link[node]
        finder.walked[0][size] = link
        node, size = graph.tail[link], size + 1
    cdef Detour* detour = record(found, finder, graph, size, 0)
    if detour == NULL:
        return False
    cdef int32_t* cells = <int32_t*>found.cells.data + found.cells.size
    cells[0] = add_cell(found, ~<int32_t>pair, made)
    cells[1] = add_cell(found, NOBODY, min(room, max(most - made, 0.0)))
    found.cells.size += 2
    detour.pair, detour.cells[0], detour.cells[1] = pair, detour.cells[0] + 1, 1
    return True


cdef Detour* record(Findings* found, Finder* finder, Graph graph, int32_t one, int32_t two) noexcept nogil:
    """Append the detour of the first `one` and `two` walked links, with room for two more cells."""
    if not (
        reserve(&found.detours, 1, sizeof(Detour))
        and reserve(&found.links, one + two, sizeof(int32_t))
        and reserve(&found.cells, one + two + 2, sizeof(int32_t))
    ):
        return NULL
    cdef Detour* detour = <Detour*>found.detours.data + found.detours.size
    cdef int32_t* main = finder.scratch.main
    cdef const int32_t* walked
    cdef int32_t* cells
    cdef uint64_t[2] keys
    cdef double[2] extras
    cdef uint64_t key
    cdef int32_t side, j, link, count
    detour.links[0], detour.links[1], detour.pair = one, two, -1
    for side in range(2):
        walked, cells, count, key = finder.walked[side], <int32_t*>found.cells.data + found.cells.size, 0, 0
        for j in range(detour.links[side]):
            link = walked[j]
            key += graph.key[link]
            cells[count] = finder.cell[link]
            count += finder.cell[link] >= 0
            if main[graph.head[link]] < 0:
                main[graph.head[link]] = (<int32_t*>found.fresh.data)[found.fresh.size] = link
                found.fresh.size += 1
        keys[side], extras[side], detour.cells[side] = key, 0.0, count
        if finder.extra != NULL:
            for j in range(detour.links[side]):
                extras[side] += finder.extra[walked[j]]
        memcpy(<int32_t*>found.links.data + found.links.size, walked, detour.links[side] * sizeof(int32_t))
        found.links.size += detour.links[side]
        found.cells.size += count
    detour.signature, detour.offset = keys[0] - keys[1], extras[0] - extras[1]
    found.detours.size += 1
    return detour
