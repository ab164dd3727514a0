"""Shortest paths from one origin, again and again under slowly changing costs.

The first tree is Dijkstra's. Later ones visit the nodes in their last order of distance and give each the
best of its incoming links, which needs no heap. Dijkstra's method then corrects whatever that order got
wrong, so the result is exact for any order.
"""

from libc.math cimport INFINITY
from libc.string cimport memcpy, memset

from fastvi._core.base cimport prefetch

cdef enum:
    LOOK_AHEAD = 12  # A quad is fetched from memory this many nodes before it is needed.

# The order is sorted again once more than one node in this many needs correcting, which then costs more.
cdef Index NODES_PER_CORRECTION = 8
# The insertion sort gives up after this many moves a node, since an imperfect order only costs time.
cdef Index MOVES_PER_NODE = 8
# If no distance is above this, the scale of the buckets could overflow, and the order is left as it is.
cdef double SMALLEST_DISTANCE = 1e-290


cdef struct Choice:
    double best
    int32_t link


cdef inline uint64_t splitmix64(uint64_t x) noexcept nogil:
    """Hash x as Steele, Lea and Flood do in "Fast splittable pseudorandom number generators", 2014."""
    x = (x + 1) * 0x9E3779B97F4A7C15ULL
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline void push(Entry* heap, Index size, double distance, Index node) noexcept nogil:
    """Put an entry into the hole at `size` of a binary heap whose root is at 1."""
    while distance < heap[size >> 1].distance:  # The loop ends because heap[0] holds minus infinity.
        heap[size] = heap[size >> 1]
        size >>= 1
    heap[size].distance, heap[size].node = distance, node


cdef inline void pop(Entry* heap, Index size) noexcept nogil:
    """Sink the root's hole to the bottom, which needs no branch, and fill it with the last entry."""
    cdef Index hole = 1, child = 2
    while child < size:
        child += heap[child + 1].distance < heap[child].distance
        heap[hole] = heap[child]
        hole, child = child, 2 * child
    if hole < size:
        push(heap, hole, heap[size].distance, heap[size].node)


cdef Index settle(Graph graph, Tree* tree, Index size, int32_t* order) noexcept nogil:
    """Run Dijkstra's method from the heap's entries. List the settled nodes in `order`, and count them."""
    cdef double* distance = tree.distance
    cdef Entry* heap = tree.heap
    cdef Entry nearest
    cdef Arc* arc
    cdef double candidate
    cdef Index k, settled = 0
    while size:
        nearest = heap[1]
        pop(heap, size)
        size -= 1
        if nearest.distance > distance[nearest.node]:
            continue
        order[settled] = <int32_t>nearest.node
        settled += 1
        for k in range(graph.first_arc[nearest.node], graph.first_arc[nearest.node + 1]):
            arc = graph.arcs + k
            candidate = nearest.distance + arc.cost
            if candidate < distance[arc.head]:
                distance[arc.head] = candidate
                tree.last_link[arc.head] = arc.link
                size += 1
                prefetch(graph.arcs + graph.first_arc[arc.head])
                push(heap, size, candidate, arc.head)
    return settled


cdef inline double lesser(double a, double b) noexcept nogil:
    return b if b < a else a


cdef inline Choice choose(const Quad* quad, const double* distance) noexcept nogil:
    """Find the best of a quad's links, without a branch."""
    cdef double d0 = distance[quad.tail[0]] + quad.cost[0], d1 = distance[quad.tail[1]] + quad.cost[1]
    cdef double d2 = distance[quad.tail[2]] + quad.cost[2], d3 = distance[quad.tail[3]] + quad.cost[3]
    cdef double best = lesser(lesser(d0, d1), lesser(d2, d3))
    # Compilers make branches of a choice between indices, and of a comparison that the minimum has made.
    cdef Index past_0 = d0 != best, past_1 = past_0 & (d1 != best), past_2 = past_1 & (d2 != best)
    return Choice(best, quad.link[past_0 + past_1 + past_2])


cdef inline void reset(Graph graph, Tree* tree, int32_t origin) noexcept nogil:
    cdef Index node
    for node in range(graph.node_count + 1):
        tree.distance[node] = INFINITY
    tree.distance[origin] = 0.0


cdef class Graph:
    """A graph has links between the nodes 0 to node_count - 1.

    Costs must not be negative. An infinite one is a ban, and must stay so between the trees of one origin.
    """

    def __init__(self, const Index[::1] tail, const Index[::1] head, Index node_count):
        cdef Index a, node, slot, m = tail.shape[0]
        cdef Memory memory = Memory()
        cdef Quad* quad
        self.memory, self.node_count, self.link_count = memory, node_count, m
        self.tail = <int32_t*>memory.take(m, sizeof(int32_t))
        self.head = <int32_t*>memory.take(m, sizeof(int32_t))
        self.key = <uint64_t*>memory.take(m, sizeof(uint64_t))
        self.cost = <double*>memory.take(m, sizeof(double))
        self.arcs = <Arc*>memory.take(m, sizeof(Arc))
        self.first_arc = <int32_t*>memory.take(node_count + 1, sizeof(int32_t))
        self.first_quad = <int32_t*>memory.take(node_count + 1, sizeof(int32_t))
        cdef int32_t* leaving = <int32_t*>memory.take(node_count, sizeof(int32_t))
        cdef int32_t* entering = <int32_t*>memory.take(node_count, sizeof(int32_t))
        for a in range(m):
            self.tail[a], self.head[a], self.key[a] = <int32_t>tail[a], <int32_t>head[a], splitmix64(a)
            leaving[tail[a]] += 1
            entering[head[a]] += 1
        self.first_quad[0] = <int32_t>node_count
        for node in range(node_count):
            self.first_arc[node + 1] = self.first_arc[node] + leaving[node]
            self.first_quad[node + 1] = self.first_quad[node] + max(entering[node] - 1, 0) // 4
            leaving[node], entering[node] = self.first_arc[node], 0
        self.quad_count = self.first_quad[node_count]
        cdef char* block = <char*>memory.take(self.quad_count + 1, sizeof(Quad))
        self.quads = <Quad*>(block + -<size_t>block % sizeof(Quad))  # A quad then fills one cache line.
        for slot in range(4 * self.quad_count):
            self.quads[slot // 4].tail[slot % 4] = <int32_t>node_count  # Nothing reaches this extra node.
        for a in range(m):
            slot = leaving[tail[a]]
            self.arcs[slot].head, self.arcs[slot].link = self.head[a], <int32_t>a
            slot = entering[head[a]]
            quad = self.quads + (head[a] if slot < 4 else self.first_quad[head[a]] + slot // 4 - 1)
            quad.tail[slot % 4], quad.link[slot % 4] = self.tail[a], <int32_t>a
            leaving[tail[a]] += 1
            entering[head[a]] += 1

    cdef int prepare(self, Tree* tree) except -1:
        cdef Index n = self.node_count + 1
        tree.distance = <double*>self.memory.take(n, sizeof(double))
        tree.last_link = <int32_t*>self.memory.take(n, sizeof(int32_t))
        tree.scratch = <int32_t*>self.memory.take(n, sizeof(int32_t))
        tree.counts = <int32_t*>self.memory.take(2 * n, sizeof(int32_t))
        # A link adds at most one entry when the tree is checked, and one when it is corrected.
        tree.heap = <Entry*>self.memory.take(2 * self.link_count + 2, sizeof(Entry))
        tree.heap[0].distance = -INFINITY
        return 0

    cdef void apply_costs(self) noexcept nogil:
        """Copy `cost` to where the searches read it."""
        cdef Index k, j
        for k in range(self.link_count):
            self.arcs[k].cost = self.cost[self.arcs[k].link]
        for k in range(self.quad_count):
            for j in range(4):
                self.quads[k].cost[j] = self.cost[self.quads[k].link[j]]

    cdef Index build(self, Tree* tree, int32_t origin, int32_t* order) noexcept nogil:
        """Build the first tree. List the nodes that it reaches by distance in `order`, and count them."""
        reset(self, tree, origin)
        push(tree.heap, 1, 0.0, origin)
        return settle(self, tree, 1, order)

    cdef bint rebuild(self, Tree* tree, const int32_t* order, Index reached) noexcept nogil:
        """Build the tree from an earlier order, and return whether that order is worth sorting again."""
        cdef double* distance = tree.distance
        cdef int32_t* last_link = tree.last_link
        cdef const int32_t* first_quad = self.first_quad
        cdef const Quad* quads = self.quads
        cdef Choice choice, other
        cdef double best
        cdef Index k, q, node, size = 0
        reset(self, tree, order[0])
        for k in range(1, reached):
            node = order[k]
            prefetch(quads + order[min(k + LOOK_AHEAD, reached - 1)])
            choice = choose(quads + node, distance)
            for q in range(first_quad[node], first_quad[node + 1]):
                other = choose(quads + q, distance)
                if other.best < choice.best:
                    choice = other
            distance[node], last_link[node] = choice.best, choice.link
        cdef const int32_t* tail = self.tail
        cdef const int32_t* head = self.head
        cdef const double* cost = self.cost
        for k in range(self.link_count):
            best = distance[tail[k]] + cost[k]
            if best < distance[head[k]]:
                distance[head[k]] = best
                tree.last_link[head[k]] = <int32_t>k
                size += 1
                push(tree.heap, size, best, head[k])
        return settle(self, tree, size, tree.scratch) * NODES_PER_CORRECTION > reached

    cdef void sort(self, Tree* tree, int32_t* order, Index reached) noexcept nogil:
        """Bring `order` close to that of distance, by buckets and then insertion. Ties keep their order."""
        cdef double* distance = tree.distance
        cdef int32_t* counts = tree.counts
        cdef int32_t* nodes = tree.scratch
        cdef int32_t node
        cdef Index k, j, buckets = 2 * reached, moves_left = MOVES_PER_NODE * reached
        cdef double farthest = 0.0
        for k in range(reached):
            farthest = max(farthest, distance[order[k]])
        if not SMALLEST_DISTANCE < farthest < INFINITY:
            return
        cdef double scale = (buckets - 1) / farthest
        memcpy(nodes, order, reached * sizeof(int32_t))
        memset(counts, 0, (buckets + 1) * sizeof(int32_t))
        for k in range(reached):
            counts[<Index>(scale * distance[nodes[k]]) + 1] += 1
        for k in range(buckets):
            counts[k + 1] += counts[k]
        for k in range(reached):
            j = <Index>(scale * distance[nodes[k]])
            order[counts[j]] = nodes[k]
            counts[j] += 1
        for k in range(2, reached):
            node, j = order[k], k
            while distance[node] < distance[order[j - 1]]:  # The origin, at distance 0, ends the loop.
                order[j] = order[j - 1]
                j -= 1
            order[j] = node
            moves_left -= k - j
            if moves_left < 0:
                break
