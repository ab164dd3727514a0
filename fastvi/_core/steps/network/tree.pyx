"""The basis of the network simplex method: a rooted spanning tree, with a potential at each node.

The nodes are threaded in preorder, and each knows the size and the last node of its subtree. So a subtree
moves in a time that depends on the cycle alone, and its nodes can be listed without a search. See Barr,
Glover and Klingman, "Enhancements of spanning tree labelling procedures for network optimization" (1979).
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport fabs

cdef double CANCELLED = 2 * DBL_EPSILON  # of the sum of its terms' magnitudes, what is left of a sum of zero


@cython.final
cdef class SpanningTree:
    cdef bint take_memory(self, Workspace workspace, int root) noexcept nogil:
        """The root is the last node."""
        cdef Index nodes = root + 1
        self.root, self.parents = root, <int*>workspace.claim(4 * nodes)
        self.branches = <Branch*>workspace.claim(nodes * sizeof(Branch) // sizeof(double))
        self.potentials, self.remainders = workspace.claim(nodes), workspace.claim(nodes)
        if workspace.exhausted:
            return False
        self.following, self.preceding = self.parents + nodes, self.parents + 2 * nodes
        self.sizes, self.lasts = self.parents + 3 * nodes, self.parents + 4 * nodes
        self.cycle.paths[0], self.cycle.paths[1] = self.parents + 5 * nodes, self.parents + 6 * nodes
        return True

    cdef void make_star(self) noexcept nogil:
        """Hang every node from the root. The caller fills in the branches."""
        cdef int v
        for v in range(self.root):
            self.parents[v], self.sizes[v], self.lasts[v] = self.root, 1, v
            self.link(v, v + 1)
        self.parents[self.root], self.sizes[self.root] = -1, self.root + 1
        self.lasts[self.root] = self.root - 1
        self.link(self.root, 0)

    cdef void find_cycle(self, int u, int v) noexcept nogil:
        """The node with the smaller subtree is no ancestor of the other, so it is the one to climb."""
        cdef int first = 0, second = 0
        cdef const int* sizes = self.sizes
        cdef const int* parents = self.parents
        cdef int* from_u = self.cycle.paths[0]
        cdef int* from_v = self.cycle.paths[1]
        cdef int climbs
        while u != v:
            from_u[first], from_v[second] = u, v
            climbs = sizes[u] < sizes[v]
            first, second = first + climbs, second + 1 - climbs
            u, v = u ^ ((u ^ parents[u]) & -climbs), v ^ ((v ^ parents[v]) & (climbs - 1))
        self.cycle.lengths[0], self.cycle.lengths[1] = first, second

    cdef void exchange(self, int side, int place, int parent, Branch branch) noexcept nogil:
        """Cut the branch at this place of a path of the cycle, and hang the path's start from `parent`."""
        cdef const int* stem = self.cycle.paths[side]
        cdef int k, top = stem[place], moved = self.sizes[top], end = self.lasts[top]
        cdef int before = self.preceding[top], v = self.parents[top]
        self.link(before, self.following[end])
        while v >= 0 and self.lasts[v] == end:
            self.lasts[v], v = before, self.parents[v]
        for k in range(place + 1, self.cycle.lengths[side]):
            self.sizes[stem[k]] -= moved
        for k in range(self.cycle.lengths[1 - side]):
            self.sizes[self.cycle.paths[1 - side][k]] += moved

        end = self.turn_over(stem, place, branch)
        self.parents[stem[0]], v = parent, parent
        self.link(end, self.following[parent])
        self.link(parent, stem[0])
        while v >= 0 and self.lasts[v] == parent:
            self.lasts[v], v = end, self.parents[v]

    cdef int turn_over(self, const int* stem, int place, Branch branch) noexcept nogil:
        """Make stem[0] the top of stem[place]'s subtree, and return the last node of the new order.

        Each node of the stem comes after its former child's subtree, with what was before and after that.
        """
        cdef int k, child, node, moved = self.sizes[stem[place]], end = self.lasts[stem[0]]
        cdef int before = self.preceding[stem[0]], after = self.following[end], next_before, next_after
        for k in range(place):
            child, node = stem[k], stem[k + 1]
            next_before, next_after = self.preceding[node], self.following[self.lasts[node]]
            self.link(end, node)
            end, before = before, next_before
            if self.lasts[node] != self.lasts[child]:
                self.link(end, after)
                end, after = self.lasts[node], next_after
        for k in range(place, 0, -1):
            child, node = stem[k - 1], stem[k]
            self.parents[node], self.sizes[node], self.lasts[node] = child, moved - self.sizes[child], end
            self.branches[node] = Branch(
                self.branches[child].down, self.branches[child].up, -self.branches[child].rise,
                self.branches[child].arc,
            )
        self.sizes[stem[0]], self.lasts[stem[0]], self.branches[stem[0]] = moved, end, branch
        return end

    cdef Index shift_potentials(self, int top, double change) noexcept nogil:
        """Raise those of a subtree, or lower all others if they are fewer. Returns how many have changed.

        The thread is followed from both ends at once, since each step must wait for the one before it.
        """
        cdef int _, count = self.sizes[top], u = top, v = self.lasts[top]
        cdef double* potentials = self.potentials
        if count > self.root // 2:
            count, change, u, v = self.root + 1 - count, -change, self.following[v], self.preceding[u]
        for _ in range(count // 2):
            potentials[u] += change
            potentials[v] += change
            u, v = self.following[u], self.preceding[v]
        if count % 2:
            potentials[u] += change
        return count

    cdef void clear_cancelled(self) noexcept nogil:
        """Make zero each potential that is only the rounding of the costs on its path from the root."""
        cdef int v = self.following[self.root]
        cdef double* terms = self.remainders
        while v != self.root:
            terms[v] = terms[self.parents[v]] + fabs(self.branches[v].rise)
            if fabs(self.potentials[v]) <= CANCELLED * terms[v]:
                self.potentials[v] = 0
            v = self.following[v]

    cdef Index sum_potentials(self, int top) noexcept nogil:
        """Find those of a subtree afresh, with compensated sums. Returns how many they are."""
        cdef int _, v = top, count = self.sizes[top]
        cdef double above, rise, total, lost
        if top == self.root:
            self.potentials[top], v, count = 0, self.following[top], count - 1
        for _ in range(count):
            above, rise = self.potentials[self.parents[v]], self.branches[v].rise
            total = above + rise
            lost = (above - (total - (total - above))) + (rise - (total - above))
            lost += self.remainders[self.parents[v]]
            self.potentials[v] = total + lost
            self.remainders[v] = lost - (self.potentials[v] - total)
            v = self.following[v]
        return count
