"""What is read from the bushes of a finished assignment: its paths, and the least costs between zones."""

from cpython.exc cimport PyErr_CheckSignals
from libc.stdint cimport int64_t

from fastvi._core.traffic.bushes cimport forget_weights, prepare_scratch, spread, weigh

import numpy as np


cdef class Forest:
    """This views exported bushes. Bush k carries the pairs from starts[k] to starts[k + 1] from nodes[k].

    Its methods share scratch space, and so they keep the GIL.
    """

    def __init__(
        self, Graph graph, const Index[::1] nodes, const Index[::1] starts, const int32_t[::1] destinations,
        const double[::1] trips, const int32_t[::1] entries, const int64_t[::1] entry_starts,
        const double[::1] shares, const int64_t[::1] share_starts,
    ):
        cdef Index k
        cdef Bush* bush
        self.graph, self.memory, self.count = graph, Memory(), nodes.shape[0]
        self.arrays = destinations, trips, entries, shares
        self.bushes = <Bush*>self.memory.take(self.count, sizeof(Bush))
        self.trips = <Trips*>self.memory.take(self.count, sizeof(Trips))
        self.order = <int32_t*>self.memory.take(graph.node_count, sizeof(int32_t))
        graph.prepare(&self.tree)
        prepare_scratch(&self.scratch, graph, self.memory)
        for k in range(self.count):
            self.trips[k] = Trips(
                <int32_t>nodes[k], starts[k + 1] - starts[k], &destinations[starts[k]],
                <double*>&trips[starts[k]]
            )
            bush = self.bushes + k
            bush.size = <int32_t>(entry_starts[k + 1] - entry_starts[k])
            bush.share_count = <int32_t>(share_starts[k + 1] - share_starts[k])
            bush.links = <int32_t*>&entries[entry_starts[k]] if bush.size else NULL
            bush.shares = <double*>&shares[share_starts[k]] if bush.share_count else NULL

    def paths(self, Index origin):
        """Split a bush into few paths. Return each one's pair within the bush, its flow and its length."""
        cdef Index most = self.trips[origin].count + self.bushes[origin].share_count + 1
        arrays = np.empty(most, np.intp), np.empty(most), np.empty(most, np.intp)
        cdef Index[::1] pair = arrays[0], sizes = arrays[2]
        cdef double[::1] flow = arrays[1]
        cdef Index count = self.walk_paths(origin, &pair[0], &flow[0], &sizes[0], NULL)
        return [array[:count] for array in arrays]

    def path_links(self, Index origin, Index size):
        """Return the links of those paths, whose lengths add up to `size`, one path after another."""
        result = np.empty(size + 1, np.int32)
        cdef int32_t[::1] links = result
        self.walk_paths(origin, NULL, NULL, NULL, &links[0])
        return result[:size]

    cdef Index walk_paths(
        self, Index origin, Index* pair, double* flow, Index* sizes, int32_t* links
    ) noexcept nogil:
        """Write either the first three arrays or the last, and return the number of paths.

        A path goes back by a minor link wherever one has flow left, and ends one of them or its pair's trips.
        The main links take the rest, so rounding falls on the largest flows.
        """
        cdef const Bush* bush = self.bushes + origin
        cdef const Trips* trips = self.trips + origin
        cdef Scratch* scratch = &self.scratch
        cdef const int32_t* head = self.graph.head
        cdef const double* share = bush.shares
        cdef int32_t* walked = self.order
        cdef Index k, j, size, count = 0
        cdef int32_t link, node
        cdef double left, amount
        spread(bush, trips, self.graph, scratch)
        forget_weights(self.graph, scratch)
        for k in range(bush.size):
            if bush.links[k] < 0:
                link = ~bush.links[k]
                if link != scratch.main[head[link]] and share[0] * scratch.through[head[link]] > 0:
                    weigh(scratch, link, head[link], share[0] * scratch.through[head[link]])
                share += 1
        for k in range(trips.count):
            left = trips.amounts[k]
            while left > 0:
                node, size, amount = trips.destinations[k], 0, left
                while node != trips.origin:
                    link = scratch.first_weighted[node]
                    if link < 0:
                        link = scratch.main[node]
                    else:
                        amount = min(amount, scratch.weight[link])
                    walked[size] = link
                    node, size = self.graph.tail[link], size + 1
                for j in range(size):
                    link = walked[size - 1 - j]
                    if links != NULL:
                        links[j] = link
                    if scratch.first_weighted[head[link]] == link:
                        scratch.weight[link] -= amount
                        if not scratch.weight[link] > 0:
                            scratch.first_weighted[head[link]] = scratch.next_weighted[link]
                if links != NULL:
                    links += size
                else:
                    pair[count], flow[count], sizes[count] = k, amount, size
                left, count = left - amount, count + 1
        return count


def skim(
    Graph graph, const double[::1] costs, const double[::1] measure, const Index[::1] sources,
    const Index[::1] sinks,
):
    """Return the least cost from each source to each sink or, with a `measure`, its sum along that path."""
    cdef Index k, j, reached
    cdef int32_t link
    cdef Tree tree
    result = np.empty((sources.shape[0], sinks.shape[0]))
    cdef double[:, ::1] table = result
    cdef int32_t[::1] order = np.empty(graph.node_count + 1, np.int32)
    cdef bint measured = measure is not None
    graph.prepare(&tree)
    for k in range(graph.link_count):
        graph.cost[k] = costs[k]
    graph.apply_costs()
    for k in range(sources.shape[0]):
        PyErr_CheckSignals()
        with nogil:
            reached = graph.build(&tree, <int32_t>sources[k], &order[0])
            for j in range(1, reached if measured else 0):
                link = tree.last_link[order[j]]
                tree.distance[order[j]] = tree.distance[graph.tail[link]] + measure[link]
            for j in range(sinks.shape[0]):
                table[k, j] = tree.distance[sinks[j]]
    return result
