"""The bush of an origin: the links that its trips use, which form no cycle.

Most nodes of a bush have one incoming link. At the few merges, a share for each incoming link says how much
of the node's flow it brings. Flows are not stored: one pass back from the destinations gives them, so they
always carry the demand. A bush thus takes four bytes a node. See H. Bar-Gera, "Origin-based algorithm for the
traffic assignment problem", 2002.
"""

from libc.math cimport INFINITY
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

cdef enum Progress:
    UNSEEN
    ON_STACK
    LISTED


cdef int prepare_scratch(Scratch* scratch, Graph graph, Memory memory) except -1:
    cdef Index n = graph.node_count, m = graph.link_count
    scratch.through = <double*>memory.take(n, sizeof(double))
    scratch.main = <int32_t*>memory.take(n, sizeof(int32_t))
    scratch.first_weighted = <int32_t*>memory.take(n, sizeof(int32_t))
    scratch.progress = <unsigned char*>memory.take(n, 1)
    scratch.stack = <Frame*>memory.take(n, sizeof(Frame))
    scratch.weight = <double*>memory.take(m, sizeof(double))
    scratch.next_weighted = <int32_t*>memory.take(m, sizeof(int32_t))
    scratch.links = <int32_t*>memory.take(m, sizeof(int32_t))
    scratch.shares = <double*>memory.take(m, sizeof(double))
    return 0


cdef void spread(const Bush* bush, const Trips* trips, Graph graph, Scratch* scratch) noexcept nogil:
    """Compute `through` and `main` for each node."""
    cdef double* through = scratch.through
    cdef int32_t* main = scratch.main
    cdef const int32_t* tail = graph.tail
    cdef const int32_t* head = graph.head
    cdef const double* share = bush.shares + bush.share_count
    cdef Index k
    cdef int32_t link
    memset(through, 0, graph.node_count * sizeof(double))
    memset(main, -1, graph.node_count * sizeof(int32_t))
    for k in range(trips.count):
        through[trips.destinations[k]] += trips.amounts[k]
    for k in range(bush.size - 1, -1, -1):
        link = bush.links[k]
        if link >= 0:
            through[tail[link]] += through[head[link]]
        else:
            link, share = ~link, share - 1
            through[tail[link]] += share[0] * through[head[link]]
        main[head[link]] = link


cdef void forget_weights(Graph graph, Scratch* scratch) noexcept nogil:
    memset(scratch.first_weighted, -1, graph.node_count * sizeof(int32_t))
    scratch.weighted_count = 0


cdef inline int32_t first_link(const Scratch* scratch, int32_t node) noexcept nogil:
    cdef int32_t link = scratch.first_weighted[node]
    return scratch.main[node] if link < 0 else link


cdef Index cancel_cycle(Scratch* scratch, Index depth, int32_t node) noexcept nogil:
    """Empty the cycle on the stack from `node` to the top, and return the depth of `node`.

    A link without a weight carries at least the flow of the next link of the cycle, so it sets no bound.
    """
    cdef Index k, bottom = depth
    cdef double least = INFINITY
    cdef Frame* frame
    cdef int32_t* place
    while scratch.stack[bottom].node != node:
        bottom -= 1
    for k in range(bottom, depth + 1):
        if scratch.first_weighted[scratch.stack[k].node] >= 0:
            least = min(least, scratch.weight[scratch.stack[k].link])
    for k in range(bottom, depth + 1):
        frame = scratch.stack + k
        scratch.progress[frame.node] = UNSEEN
        place = scratch.first_weighted + frame.node
        if place[0] < 0:
            continue
        scratch.weight[frame.link] -= least
        if not scratch.weight[frame.link] > 0:
            while place[0] != frame.link:
                place = scratch.next_weighted + place[0]
            place[0] = scratch.next_weighted[frame.link]
    return bottom


cdef inline void list_merge(Bush* listed, const Scratch* scratch, int32_t first) noexcept nogil:
    """Append the weighted links that enter one node, with the busiest first."""
    cdef int32_t link = first, busiest = first
    cdef double total = 0.0
    while link >= 0:
        total += scratch.weight[link]
        if scratch.weight[link] > scratch.weight[busiest]:
            busiest = link
        link = scratch.next_weighted[link]
    list_share(listed, busiest, scratch.weight[busiest] / total)
    link = first
    while link >= 0:
        if link != busiest:
            list_share(listed, link, scratch.weight[link] / total)
        link = scratch.next_weighted[link]


cdef inline void list_share(Bush* listed, int32_t link, double share) noexcept nogil:
    listed.links[listed.size], listed.shares[listed.share_count] = ~link, share
    listed.size += 1
    listed.share_count += 1


cdef Growth regrow(Bush* bush, const Trips* trips, Graph graph, Scratch* scratch) noexcept nogil:
    """Make the bush anew, by a depth-first search back from each destination that has trips.

    A node is entered by its weighted links, in proportion. Without any it is entered by its `main` link, and
    those must form a tree from the origin.
    """
    cdef Bush listed = Bush(scratch.links, scratch.shares, 0, 0)
    cdef unsigned char* progress = scratch.progress
    cdef Frame* stack = scratch.stack
    cdef const int32_t* tail = graph.tail
    cdef Index k, depth, unmerged = 0
    cdef int32_t node, link, first
    memset(progress, UNSEEN, graph.node_count)
    progress[trips.origin] = LISTED
    for k in range(trips.count):
        node, depth = trips.destinations[k], -1
        if not trips.amounts[k] > 0:
            continue
        while True:
            while progress[node] == UNSEEN:
                link, depth = first_link(scratch, node), depth + 1
                stack[depth], progress[node] = Frame(node, link), ON_STACK
                node = tail[link]
            if progress[node] == ON_STACK:
                depth = cancel_cycle(scratch, depth, node) - 1
                continue
            while depth >= 0:
                node, link = stack[depth].node, stack[depth].link
                first = scratch.first_weighted[node]
                if first >= 0 and scratch.next_weighted[link] >= 0:
                    stack[depth].link = link = scratch.next_weighted[link]
                    node = tail[link]
                    break
                if first < 0 or first == link:
                    listed.links[listed.size] = link
                    listed.size += 1
                    unmerged += first >= 0
                else:
                    list_merge(&listed, scratch, first)
                progress[node], depth = LISTED, depth - 1
            if depth < 0:
                break
    if not store(bush, &listed):
        return NO_MEMORY
    # A weighted link is missing if its cycle was emptied, or if no flow leaves that cycle.
    return GROWN if unmerged + listed.share_count == scratch.weighted_count else GROWN_WITH_LOSS


cdef bint store(Bush* bush, const Bush* listed) noexcept nogil:
    """Copy into one block, which starts with the shares."""
    cdef size_t share_bytes = listed.share_count * sizeof(double), link_bytes = listed.size * sizeof(int32_t)
    cdef double* block = <double*>malloc(share_bytes + link_bytes + 1)
    if block == NULL:
        return False
    free(bush.shares)
    bush[0] = Bush(<int32_t*>(block + listed.share_count), block, listed.size, listed.share_count)
    memcpy(bush.shares, listed.shares, share_bytes)
    memcpy(bush.links, listed.links, link_bytes)
    return True
