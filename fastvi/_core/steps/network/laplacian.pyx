"""Equations in the Laplacian of a weighted graph, by conjugate gradients with a factor that has no fill.

Eliminating a node joins all its neighbours to each other. Here a tree takes the place of that clique, drawn
so that it equals the clique on average. See Gao, Kyng and Spielman, "Robust and practical solution of
Laplacian equations by approximate elimination" (2023). The factor is exact on a graph without cycles, needs
no analysis, and has no subtraction to lose digits in. The draws are fixed numbers, so a solve repeats itself.
"""

cimport cython
from libc.math cimport fabs
from libc.string cimport memset

from fastvi._core.vectors cimport add_scaled, axpy, clear, copy, dot, noise

# A graph that needs a larger factor is so well connected that the diagonal serves for what is left of it.
cdef Index ENTRIES_PER_NODE = 12
cdef Index MOST_ITERATIONS = 200  # A few dozen are usual.
cdef int[4] GAPS = [121, 13, 4, 1]  # of Shell's sort

cdef enum:
    ELIMINATED = -1  # in place of a degree


cdef void sort_by_weight(Neighbour* items, int count) noexcept nogil:
    cdef int i, k, gap
    cdef Neighbour item
    for gap in GAPS:
        for i in range(gap, count):
            item, k = items[i], i
            while k >= gap and items[k - gap].weight > item.weight:
                items[k] = items[k - gap]
                k -= gap
            items[k] = item


@cython.final
cdef class Laplacian:
    """The caller clears the edges, gives every node a positive leak, adds the edges, and factorises."""

    def __init__(self, Control control):
        self.control = control

    cdef bint take_memory(self, Workspace workspace, int nodes, Index most_edges) noexcept nogil:
        cdef Index k, size = nodes + 1
        self.nodes, self.room = nodes, ENTRIES_PER_NODE * <Index>nodes
        self.edges = <Edge*>workspace.claim_uncleared(2 * most_edges)
        self.ends = <End*>workspace.claim_uncleared(2 * most_edges)
        self.weights = workspace.claim_uncleared(most_edges)
        self.entries = <Neighbour*>workspace.claim_uncleared(2 * (self.room + size))
        self.leaks, self.firsts = workspace.claim(4 * size), <int*>workspace.claim(3 * size)
        if workspace.exhausted:
            return False
        self.inverses = self.leaks + size
        for k in range(2):
            self.vectors[k] = self.leaks + (2 + k) * size
        self.degrees, self.places = self.firsts + size, self.firsts + 2 * size
        self.stack, self.order = self.firsts + 3 * size, self.firsts + 4 * size
        self.starts = self.firsts + 5 * size
        return True

    # The factor

    cdef void factorise(self) noexcept nogil:
        """Take the nodes of least degree first, and at once any neighbour whose degree falls as low."""
        cdef int k, v, node, count, height, limit = 1
        self.list_ends()
        self.eliminated = 0
        while self.eliminated < self.nodes and self.starts[self.eliminated] < self.room:
            for v in range(self.nodes):
                self.stack[0], height = v, 1
                while height and self.starts[self.eliminated] < self.room:
                    height -= 1
                    if not ELIMINATED < self.degrees[self.stack[height]] <= limit:
                        continue
                    count = self.eliminate(self.stack[height])
                    for k in range(count if limit <= 2 else 0):
                        node = self.neighbours[k].node
                        self.stack[height] = node
                        height += self.degrees[node] <= limit
            limit += 1 + limit // 4
        for v in range(self.nodes if self.eliminated < self.nodes else 0):
            if self.degrees[v] != ELIMINATED:
                k = self.firsts[v]
                while k >= 0:
                    self.inverses[v] += self.weights[k // 2]
                    k = self.ends[k].next
                self.inverses[v] = 1 / self.inverses[v]
        self.work += self.count + self.starts[self.eliminated]

    cdef void list_ends(self) noexcept nogil:
        """Until a node is eliminated, its place in `inverses` holds its leak."""
        cdef int k
        cdef Edge edge
        memset(self.firsts, -1, self.nodes * sizeof(int))
        memset(self.places, -1, self.nodes * sizeof(int))
        memset(self.degrees, 0, self.nodes * sizeof(int))
        copy(self.leaks, self.inverses, self.nodes)
        for k in range(self.count):
            edge = self.edges[k]
            self.ends[2 * k] = End(edge.v, self.firsts[edge.u])
            self.ends[2 * k + 1] = End(edge.u, self.firsts[edge.v])
            self.firsts[edge.u], self.firsts[edge.v], self.weights[k] = 2 * k, 2 * k + 1, edge.weight
            self.degrees[edge.u] += 1
            self.degrees[edge.v] += 1

    cdef int gather(self, int v) noexcept nogil:
        """List a node's neighbours, each once, and take its edges out of the graph. Returns their number."""
        cdef int k, node, count = 0, end = self.firsts[v]
        while end >= 0:
            node = self.ends[end].other
            if self.weights[end // 2]:
                if self.places[node] < 0:
                    self.neighbours[count], self.places[node] = Neighbour(node, end, 0), count
                    count += 1
                self.neighbours[self.places[node]].weight += self.weights[end // 2]
                self.weights[end // 2] = 0
                self.degrees[node] -= 1
            end = self.ends[end].next
        for k in range(count):
            self.places[self.neighbours[k].node] = -1
        return count

    cdef int eliminate(self, int v) noexcept nogil:
        """Each neighbour's edge is turned towards a heavier neighbour, drawn in proportion to its weight."""
        cdef Neighbour* neighbours = self.entries + self.starts[self.eliminated]
        self.neighbours = neighbours
        cdef int i, k, end, node, count = self.gather(v)
        cdef double draw, leak = self.inverses[v]
        cdef double* heavier = self.vectors[0]  # the total weight from each neighbour on
        sort_by_weight(neighbours, count)
        heavier[count] = 0
        for i in range(count - 1, -1, -1):
            heavier[i] = heavier[i + 1] + neighbours[i].weight
        self.inverses[v] = 1 / (leak + heavier[0])
        for i in range(count):
            neighbours[i].weight *= self.inverses[v]
            self.inverses[neighbours[i].node] += neighbours[i].weight * leak
        for i in range(count - 1):
            draw, k = (2 * fabs(noise(v, i)) - 1) * heavier[i + 1], count - 1
            while k > i + 1 and heavier[k] < draw:
                k -= 1
            end, node = neighbours[i].end, neighbours[k].node
            self.ends[end], self.ends[end ^ 1].other = End(neighbours[i].node, self.firsts[node]), node
            self.firsts[node], self.weights[end // 2] = end, neighbours[i].weight * heavier[i + 1]
            self.degrees[node] += 1
            self.degrees[neighbours[i].node] += 1
        self.order[self.eliminated], self.degrees[v] = v, ELIMINATED
        self.starts[self.eliminated + 1] = self.starts[self.eliminated] + count
        self.eliminated += 1
        return count

    # Solving

    cdef void precondition(self, const double* residual, double* out) noexcept nogil:
        cdef int i, k
        cdef double value
        cdef const Neighbour* entries = self.entries
        cdef const int* starts = self.starts
        copy(residual, out, self.nodes)
        for k in range(self.eliminated):
            value = out[self.order[k]]
            for i in range(starts[k], starts[k + 1]):
                out[entries[i].node] += entries[i].weight * value
        for i in range(self.nodes):
            out[i] *= self.inverses[i]
        for k in range(self.eliminated - 1, -1, -1):
            value = out[self.order[k]]
            for i in range(starts[k], starts[k + 1]):
                value += entries[i].weight * out[entries[i].node]
            out[self.order[k]] = value

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        cdef Index k
        cdef double flow
        cdef Edge edge
        for k in range(self.nodes):
            out[k] = self.leaks[k] * x[k]
        for k in range(self.count):
            edge = self.edges[k]
            flow = edge.weight * (x[edge.u] - x[edge.v])
            out[edge.u] += flow
            out[edge.v] -= flow

    cdef void solve(self, double* residual, double* out, double tolerance) noexcept nogil:
        """Go on until the residual, which begins as the right side, has fallen by this factor."""
        cdef Index _, n = self.nodes
        cdef double* direction = self.vectors[0]
        cdef double* image = self.vectors[1]
        cdef double length, before, energy = 1, goal = tolerance * tolerance * dot(residual, residual, n)
        clear(out, n)
        clear(direction, n)
        for _ in range(MOST_ITERATIONS):
            if not dot(residual, residual, n) > goal or self.control.poll():
                break
            self.precondition(residual, image)
            before, energy = energy, dot(residual, image, n)
            add_scaled(image, energy / before, NULL, direction, direction, n)
            self.multiply(direction, image)
            length = energy / dot(direction, image, n)
            axpy(length, direction, out, n)
            axpy(-length, image, residual, n)
            self.work += self.count + 2 * self.starts[self.eliminated] + n
