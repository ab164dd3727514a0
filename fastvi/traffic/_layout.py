"""The graph on which the core searches, whose vertices and arcs stand for nodes, links, turns and zones.

The first arcs are the network's links, in order. A plain node is one vertex. A node that routes may not pass
through is two: links enter one and leave the other. At a node with a turn penalty, each link ends at a vertex
of its own, and an arc of constant cost stands for each turn that is not banned. A zone of several nodes has a
source and a sink, with free arcs to and from its nodes.
"""

import numpy as np

from fastvi._core.traffic.trees import Graph
from fastvi._util.aligned import AlignedState
from fastvi._util.validate import Vector
from fastvi.traffic._arrays import Ids, Indices, distinct, positions
from fastvi.traffic._network import Network


class Layout(AlignedState):
    """Arc k leads from vertex `tail[k]` to `head[k]`. Those after the links cost `constants`.

    Trips of `zones[k]` start at the vertex `sources[k]` and end at `sinks[k]`. No arc joins those two
    directly, so a trip within a zone must be told to end where it starts.
    """

    def __init__(self, network: Network, ends: Ids) -> None:
        """Lay out a network whose trips start and end at these sorted ids."""
        nodes = distinct(network.tail, network.head)
        self.link_count, self.size = network.tail.size, nodes.size
        self.tail, self.head = positions(nodes, network.tail), positions(nodes, network.head)
        self.constants: Vector = np.zeros(0)
        closed = (
            np.zeros(nodes.size, bool) if network.centroids is None else np.isin(nodes, network.centroids)
        )
        if network.first_thru_node is not None:
            closed |= nodes < network.first_thru_node
        members = network.zone_nodes
        known = [ends, *(each for each in (network.zones, network.centroids) if each is not None)]
        if members is not None:
            self.zones = distinct(ends, members[:, 0])
            members = members[np.isin(members[:, 1], nodes)]
        else:
            self.zones = distinct(*known, nodes[closed])

        sources = np.arange(nodes.size)  # Trips end at a node's own vertex, but may start at another.
        sources[closed] = self._add_vertices(int(closed.sum()))
        self.tail = sources[self.tail]
        if network.turns is not None:
            terminal = np.isin(nodes, self.zones if members is None else members[:, 1])
            self._expand_junctions(network.turns, closed, terminal, sources)
        if members is None:
            at = positions(nodes, self.zones)
            self.sources, self.sinks = np.append(sources, -1)[at], at.copy()
            self.touched = at < nodes.size
            self.sources[~self.touched] = self.sinks[~self.touched] = self._add_vertices(
                int((~self.touched).sum())
            )
        else:
            zone, node = positions(self.zones, members[:, 0]), positions(nodes, members[:, 1])
            self.sources, self.sinks = (self._add_vertices(self.zones.size) for _ in range(2))
            self.touched = np.bincount(zone, minlength=self.zones.size) > 0
            self._add_arcs(self.sources[zone], sources[node])
            self._add_arcs(node, self.sinks[zone])
            split = np.unique(node[sources[node] != node])  # Two zones may share such a node.
            self._add_arcs(sources[split], split)

    def graph(self) -> Graph:
        return Graph(self.tail, self.head, self.size)

    def padded(self, values: Vector) -> Vector:
        """Return a value for each arc, given one for each link. The other arcs get 0."""
        return np.concatenate([values, np.zeros(self.constants.size)])

    def arcs_of(self, old: "Layout", new_link: Indices) -> Indices:
        """Return the arc here that stands for each arc of another layout, or -1, given that for its links."""
        if not old.constants.size or not self.constants.size:
            return np.r_[new_link, np.full(old.constants.size, -1)]
        same_arcs = np.array_equal(old.tail, self.tail) and np.array_equal(old.head, self.head)
        if same_arcs and np.array_equal(new_link, np.arange(self.link_count)):
            return np.arange(self.tail.size)
        as_tail, as_head = np.full(old.size, -1), np.full(old.size, -1)
        kept = np.flatnonzero(new_link >= 0)
        _, was, now = np.intersect1d(old.zones, self.zones, return_indices=True)
        # An arc leaves the head of a link, or a source, and enters the tail of a link, or a sink.
        as_tail[old.head[kept]], as_head[old.tail[kept]] = (
            self.head[new_link[kept]],
            self.tail[new_link[kept]],
        )
        as_tail[old.sources[was]], as_head[old.sinks[was]] = self.sources[now], self.sinks[now]
        tail, head = as_tail[old.tail[old.link_count :]], as_head[old.head[old.link_count :]]
        keys = self.tail[self.link_count :].astype(np.int64) * self.size + self.head[self.link_count :]
        order = np.argsort(keys)
        wanted = np.where((tail >= 0) & (head >= 0), tail.astype(np.int64) * self.size + head, -1)
        found = np.r_[self.link_count + order, -1][positions(keys[order], wanted)]
        once = np.zeros(found.size, bool)  # Two old arcs may have become one.
        once[np.unique(found, return_index=True)[1]] = True
        return np.r_[new_link, np.where(once, found, -1)]

    def _add_vertices(self, count: int) -> Indices:
        self.size += count
        return np.arange(self.size - count, self.size)

    def _add_arcs(self, tail: Indices, head: Indices, cost: Vector | float = 0.0) -> None:
        self.tail, self.head = np.r_[self.tail, tail], np.r_[self.head, head]
        self.constants = np.r_[self.constants, np.broadcast_to(cost, tail.size)]

    def _expand_junctions(
        self, turns: Vector, closed: np.ndarray, terminal: np.ndarray, sources: Indices
    ) -> None:
        """Give arcs to the turns at each node that has a penalty. Its own vertex remains as its sink."""
        turns = turns[turns[:, 2] > 0]
        before, after = turns[:, :2].astype(np.int64).T
        expanded = np.zeros(self.size, bool)
        expanded[self.head[before]] = True
        expanded[: closed.size] &= ~closed
        entering, leaving = np.flatnonzero(expanded[self.head]), np.flatnonzero(expanded[self.tail])
        leaving = leaving[np.argsort(self.tail[leaving], kind="stable")]
        entered, left = self.head[entering], self.tail[leaving]
        self.head[entering], self.tail[leaving] = map(self._add_vertices, (entering.size, leaving.size))

        first, stop = np.searchsorted(left, entered), np.searchsorted(left, entered, side="right")
        one = np.repeat(entering, stop - first)
        other = leaving[np.arange(one.size) + np.repeat(stop - np.cumsum(stop - first), stop - first)]
        listed = positions(before * self.link_count + after, one.astype(np.int64) * self.link_count + other)
        penalty = np.r_[turns[:, 2], 0.0][listed]
        permitted = penalty < np.inf
        self._add_arcs(self.head[one[permitted]], self.tail[other[permitted]], penalty[permitted])

        starts = expanded[: closed.size] & terminal
        sources[starts] = self._add_vertices(int(starts.sum()))
        self._add_arcs(sources[left[terminal[left]]], self.tail[leaving[terminal[left]]])
        self._add_arcs(self.head[entering[terminal[entered]]], entered[terminal[entered]])
