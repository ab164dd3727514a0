"""Route flows in proportion to the product of their links' weights, on all nearly shortest routes.

Each origin gets a wide bush of those routes. Given the logarithm of each link's weight, one pass forward
gives the shares at its merges and one pass back gives its flows, as in R. B. Dial, "A probabilistic multipath
traffic assignment model which obviates path enumeration", 1971.
"""

cimport cython
from cpython.exc cimport PyErr_CheckSignals
from libc.math cimport INFINITY, exp, log
from libc.stdint cimport int32_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from fastvi._core.base cimport Index
from fastvi._core.traffic.bushes cimport (
    NO_MEMORY, Bush, Scratch, Trips, forget_weights, link_of, regrow, spread, weigh,
)
from fastvi._core.traffic.forest cimport Forest
from fastvi._core.traffic.trees cimport Graph

import numpy as np

# A link into a merge is handicapped by its cost above the shortest way's: its weight falls by the exponential
# of the first number for each margin, and of the second at most. Little flow then takes it unless it must.
cdef double HANDICAP_PER_MARGIN = 10.0, MOST_HANDICAP = 20.0

# Only the links that lead to a merge take part in a choice. They come first in their bush.
cdef struct Choices:
    Index size
    double* handicaps  # These two have an entry for each of the bush's shares.
    double* flows


@cython.final
cdef class Logit:
    """This holds the wide bushes. `widen` each class's, and `load` them before anything else."""

    cdef Forest forest
    cdef Graph graph
    cdef Index count
    cdef Bush* bushes
    cdef Choices* choices
    cdef double* ahead  # These two have an entry for each node, for the passes forward and back.
    cdef double* behind

    def __init__(self, Forest forest):
        self.forest, self.graph = forest, forest.graph
        self.ahead = <double*>forest.memory.take(self.graph.node_count, sizeof(double))
        self.behind = <double*>forest.memory.take(self.graph.node_count, sizeof(double))
        self.choices = <Choices*>forest.memory.take(forest.count, sizeof(Choices))
        self.bushes = <Bush*>calloc(forest.count + 1, sizeof(Bush))
        if self.bushes == NULL:
            raise MemoryError("no memory is left for the routes")
        self.count = forest.count

    def __dealloc__(self):
        cdef Index k
        for k in range(self.count):
            free(self.bushes[k].shares)
        free(self.bushes)

    def widen(self, Index first, Index last, const double[::1] costs, const double[::1] ranks, double margin):
        """Give these origins the links that they use, and those within `margin` of a shortest path.

        The latter need a rank above 0, and ranks are at most 1. A cycle loses its link of the lowest rank,
        but a used link outranks the others.
        """
        cdef Graph graph = self.graph
        cdef Scratch* scratch = &self.forest.scratch
        cdef const Bush* used
        cdef unsigned char[::1] taken = np.empty(graph.link_count + 1, np.uint8)
        cdef Index origin, k
        cdef int32_t link
        for k in range(graph.link_count):
            graph.cost[k] = costs[k]
        graph.apply_costs()
        for origin in range(first, last):
            PyErr_CheckSignals()
            graph.build(&self.forest.tree, self.forest.trips[origin].origin, self.forest.order)
            memcpy(scratch.main, self.forest.tree.last_link, graph.node_count * sizeof(int32_t))
            forget_weights(graph, scratch)
            memset(&taken[0], 0, graph.link_count)
            used = self.forest.bushes + origin
            for k in range(used.size):
                taken[link_of(used.links[k])] = True
            for link in range(graph.link_count):
                if taken[link] or (ranks[link] > 0 and self.excess_cost(link) < margin):
                    weigh(scratch, link, graph.head[link], ranks[link] + 2.0 * graph.link_count * taken[link])
            if regrow(self.bushes + origin, self.forest.trips + origin, graph, scratch) == NO_MEMORY:
                raise MemoryError("no memory is left for the routes")
            self.choices[origin].size = choices_first(self.bushes + origin, graph, scratch)
            self.set_handicaps(origin, margin)

    cdef inline double excess_cost(self, int32_t link) noexcept nogil:
        """Return by how much a link is dearer than the shortest way to its head, if any."""
        cdef const double* distance = self.forest.tree.distance
        return distance[self.graph.tail[link]] + self.graph.cost[link] - distance[self.graph.head[link]]

    cdef int set_handicaps(self, Index origin, double margin) except -1:
        cdef const Bush* bush = self.bushes + origin
        cdef double* handicap = <double*>self.forest.memory.take(2 * bush.share_count, sizeof(double))
        cdef Index k
        cdef double margins
        self.choices[origin].handicaps, self.choices[origin].flows = handicap, handicap + bush.share_count
        for k in range(bush.size):
            if bush.links[k] < 0:
                margins = self.excess_cost(~bush.links[k]) / margin
                handicap[0] = min(HANDICAP_PER_MARGIN * margins, MOST_HANDICAP)
                handicap += 1
        return 0

    def load(self, const double[::1] logs):
        """Set the shares by these logarithms of weights. Return the link flows and their flexible parts.

        The flexible part is the flow that could leave the link at a merge further on. It bounds the
        derivative of the link's flow by its own logarithm.
        """
        cdef Index origin
        result = np.zeros((2, self.graph.link_count + 1))
        cdef double[:, ::1] flows = result
        for origin in range(self.count):
            self.set_shares(origin, &logs[0])
            self.add_flows(origin, &flows[0, 0], &flows[1, 0])
        return result[0, :self.graph.link_count], result[1, :self.graph.link_count]

    def respond(self, const double[::1] change):
        """Return the derivative of the link flows when the logarithms change in this direction."""
        cdef Index origin
        result = np.zeros(self.graph.link_count + 1)
        cdef double[::1] response = result
        for origin in range(self.count):
            if self.bushes[origin].share_count:
                self.add_response(origin, &change[0], &response[0])
        return result[:self.graph.link_count]

    def select(self, Index first, Index last, const unsigned char[::1] selected):
        """Return the trips of these origins' pairs that use a selected link, and their link flows."""
        cdef Index origin, k, count = 0
        cdef const Trips* trips
        for origin in range(first, last):
            count += self.forest.trips[origin].count
        arrays = np.empty(count), np.zeros(self.graph.link_count + 1)
        cdef double[::1] amounts = arrays[0], flows = arrays[1]
        count = 0
        for origin in range(first, last):
            self.add_selected(origin, &selected[0], &flows[0])
            trips = self.forest.trips + origin
            for k in range(trips.count):
                amounts[count + k] = trips.amounts[k] * self.ahead[trips.destinations[k]]
            count += trips.count
        return arrays[0], arrays[1][:self.graph.link_count]

    cdef void set_shares(self, Index origin, const double* logs) noexcept nogil:
        """Make `ahead` the logarithm of the summed weights of the routes to each node."""
        cdef const Bush* bush = self.bushes + origin
        cdef const int32_t* tail = self.graph.tail
        cdef const int32_t* head = self.graph.head
        cdef double* ahead = self.ahead
        cdef double* share = bush.shares
        cdef const double* handicap = self.choices[origin].handicaps
        cdef double largest, total
        cdef Index j, size, k = 0
        cdef int32_t link
        ahead[self.forest.trips[origin].origin] = 0.0
        while k < self.choices[origin].size:
            link = bush.links[k]
            if link >= 0:
                ahead[head[link]] = ahead[tail[link]] + logs[link]
                k += 1
                continue
            size, largest, total = merge_size(bush, k, head), -INFINITY, 0.0
            for j in range(size):
                share[j] = ahead[tail[~bush.links[k + j]]] + logs[~bush.links[k + j]] - handicap[j]
                largest = max(largest, share[j])
            for j in range(size):
                share[j] = exp(share[j] - largest)
                total += share[j]
            for j in range(size):
                share[j] /= total
            ahead[head[~link]] = largest + log(total)
            share, handicap, k = share + size, handicap + size, k + size

    cdef void add_flows(self, Index origin, double* flows, double* flexible) noexcept nogil:
        cdef const Bush* bush = self.bushes + origin
        cdef const double* through = self.forest.scratch.through
        cdef const double* share = bush.shares + bush.share_count
        cdef const int32_t* head = self.graph.head
        cdef double* behind = self.behind
        cdef double flow, part
        cdef Index k
        cdef int32_t link
        spread(bush, self.forest.trips + origin, self.graph, &self.forest.scratch)
        memset(behind, 0, self.graph.node_count * sizeof(double))
        for k in range(bush.size - 1, -1, -1):
            link = link_of(bush.links[k])
            flow, part = through[head[link]], behind[head[link]]
            if bush.links[k] < 0:
                share -= 1
                part = share[0] * ((1 - share[0]) * flow + share[0] * part)
                flow = self.choices[origin].flows[share - bush.shares] = share[0] * flow
            flows[link] += flow
            flexible[link] += part
            behind[self.graph.tail[link]] += part

    cdef void add_response(self, Index origin, const double* change, double* response) noexcept nogil:
        """`ahead` becomes the mean change along the routes to each node, and `behind` that of its flow."""
        cdef const Bush* bush = self.bushes + origin
        cdef const int32_t* tail = self.graph.tail
        cdef const int32_t* head = self.graph.head
        cdef const double* flows = self.choices[origin].flows
        cdef double* ahead = self.ahead
        cdef double* behind = self.behind
        cdef double rise
        cdef Index k, j = 0, size = self.choices[origin].size
        cdef int32_t link
        memset(ahead, 0, self.graph.node_count * sizeof(double))
        memset(behind, 0, self.graph.node_count * sizeof(double))
        for k in range(size):
            link = bush.links[k]
            if link >= 0:
                ahead[head[link]] = ahead[tail[link]] + change[link]
            else:
                ahead[head[~link]] += bush.shares[j] * (ahead[tail[~link]] + change[~link])
                j += 1
        for k in range(size - 1, -1, -1):
            link = link_of(bush.links[k])
            rise = behind[head[link]]
            if bush.links[k] < 0:
                j -= 1
                rise *= bush.shares[j]
                rise += flows[j] * (ahead[tail[link]] + change[link] - ahead[head[link]])
            behind[tail[link]] += rise
            response[link] += rise

    cdef void add_selected(self, Index origin, const unsigned char* selected, double* flows) noexcept nogil:
        """`ahead` becomes the share of a node's flow that was selected, and `behind` the flow to be."""
        cdef const Bush* bush = self.bushes + origin
        cdef const int32_t* tail = self.graph.tail
        cdef const int32_t* head = self.graph.head
        cdef const double* through = self.forest.scratch.through
        cdef const double* share = bush.shares
        cdef double* ahead = self.ahead
        cdef double* behind = self.behind
        cdef double part, later
        cdef Index k
        cdef int32_t link
        spread(bush, self.forest.trips + origin, self.graph, &self.forest.scratch)
        memset(ahead, 0, self.graph.node_count * sizeof(double))
        memset(behind, 0, self.graph.node_count * sizeof(double))
        for k in range(bush.size):
            link, part = link_of(bush.links[k]), 1.0
            if bush.links[k] < 0:
                part, share = share[0], share + 1
            ahead[head[link]] += part * (1.0 if selected[link] else ahead[tail[link]])
        for k in range(bush.size - 1, -1, -1):
            link, part = link_of(bush.links[k]), 1.0
            if bush.links[k] < 0:
                share -= 1
                part = share[0]
            later = part * (through[head[link]] if selected[link] else behind[head[link]])
            flows[link] += later + max(part * through[head[link]] - later, 0.0) * ahead[tail[link]]
            behind[tail[link]] += later


cdef Index choices_first(Bush* bush, Graph graph, Scratch* scratch) noexcept nogil:
    """Move the links that lead to a merge to the front, in their order, and return how many they are."""
    cdef unsigned char* leads = scratch.progress
    cdef Index k, size = 0, others = 0
    cdef int32_t entry
    memset(leads, 0, graph.node_count)
    for k in range(bush.size - 1, -1, -1):
        entry = bush.links[k]
        if entry < 0 or leads[graph.head[entry]]:
            leads[graph.tail[link_of(entry)]] = True
    for k in range(bush.size):
        entry = bush.links[k]
        if entry < 0 or leads[graph.head[entry]]:
            bush.links[size], size = entry, size + 1
        else:
            scratch.links[others], others = entry, others + 1
    memcpy(bush.links + size, scratch.links, others * sizeof(int32_t))
    return size


cdef inline Index merge_size(const Bush* bush, Index first, const int32_t* head) noexcept nogil:
    """Count the links of the merge that starts at this entry."""
    cdef Index k = first + 1
    while k < bush.size and bush.links[k] < 0 and head[~bush.links[k]] == head[~bush.links[first]]:
        k += 1
    return k - first
