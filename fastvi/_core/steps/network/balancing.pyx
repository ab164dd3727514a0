"""Newton's method for the potentials at which flows with quadratic costs meet their supplies.

At given potentials each arc's best flow is a clipped linear function of their difference, so the nodes'
excesses are the gradient of a concave, piecewise quadratic function. Its Hessian is the Laplacian of the arcs
that lie between their bounds. See Klincewicz, "A Newton method for convex separable network flow problems"
(1983).

A step changes each flow by its own increment, and never finds it afresh from the potentials. So the supplies
are met to rounding, however small the slopes are beside the costs.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport Control, clip
from fastvi._core.vectors cimport axpy, copy, dot, norm_2, rescale

# Each node leaks to the ground, which keeps the step finite where no arc joins a group of nodes to the rest.
cdef double LEAK = 1e-3, LEAST_LEAK = 1e-12  # of a typical conductance; the first is multiplied by the error
cdef double SMALL_NODE = 1e-6  # of the mean size, the least that a node counts for
cdef double LOOSE = 1e-2, TIGHT = 1e-7  # for a step's equations, while arcs meet their bounds and after that
cdef double LEVEL = 1e-3  # of its first slope, the most that the search leaves
cdef Index MOST_TRIALS = 30  # of a search, which as a rule needs two or three
cdef double BALANCED = 2 * DBL_EPSILON  # of its terms, an excess that is only rounding
cdef double NEARLY_BALANCED = 1e-11  # and one that may be, if a step does not halve it


@cython.final
cdef class Balancing:
    def __init__(self, Control control):
        self.laplacian = Laplacian(control)

    cdef bint take_memory(self, Workspace workspace, int ground, Index arcs) noexcept nogil:
        cdef Index nodes = ground + 1
        self.ground, self.potentials = ground, workspace.claim(6 * nodes)
        self.links = <Link*>workspace.claim_uncleared(arcs * sizeof(Link) // sizeof(double))
        if not self.laplacian.take_memory(workspace, ground, arcs):
            return False
        self.supplies, self.given_sizes = self.potentials + nodes, self.potentials + 2 * nodes
        self.excesses, self.sizes = self.potentials + 3 * nodes, self.potentials + 4 * nodes
        self.moves = self.potentials + 5 * nodes
        return True

    cdef bint solve(self, Index count, double conductance, Index most_steps) noexcept nogil:
        """Balance the first `count` links, whose typical conductance is given. False means that it failed."""
        cdef Index _, changes = 1, n = self.ground
        cdef double length, error, leak, before = INFINITY
        self.count, self.steps = count, 0
        for _ in range(most_steps):
            error = self.measure()
            if error <= BALANCED or 0.5 * before < error <= NEARLY_BALANCED:
                return True
            if not error < INFINITY or self.laplacian.control.poll():
                break
            leak = LEAK * norm_2(self.excesses, n) / norm_2(self.sizes, n)
            self.factorise(conductance * max(leak, LEAST_LEAK))
            copy(self.excesses, self.sizes, n)
            self.laplacian.solve(self.sizes, self.moves, LOOSE if changes else TIGHT)
            length = self.search(dot(self.excesses, self.moves, n))
            changes, before = self.move(length), error
            self.steps += 1
        return False

    cdef double measure(self) noexcept nogil:
        """Find the excesses, and return the largest beside its node's terms."""
        cdef Index k, n = self.ground
        cdef Link* link
        cdef double flow, least = 0, error = 0
        rescale(self.supplies, -1.0, self.excesses, n + 1)
        copy(self.given_sizes, self.sizes, n + 1)
        for k in range(self.count):
            link = self.links + k
            flow = link.scale * clip(link.value, link.low, link.high)
            self.excesses[link.tail] += flow
            self.excesses[link.head] -= flow
            self.sizes[link.tail] += fabs(flow)
            self.sizes[link.head] += fabs(flow)
        for k in range(n):
            least += self.sizes[k]
        least *= SMALL_NODE / n
        for k in range(n if least else 0):
            self.sizes[k] += least
            error = max(fabs(self.excesses[k]) / self.sizes[k], error)
        return error if least < INFINITY else INFINITY

    cdef void factorise(self, double leak) noexcept nogil:
        """The leaks go by the nodes' sizes, and so do their shares of a surplus that rounding has left."""
        cdef Index k
        cdef Link* link
        cdef double total = 0
        for k in range(self.ground):
            total += self.sizes[k]
        self.laplacian.clear_edges()
        rescale(self.sizes, leak * self.ground / total, self.laplacian.leaks, self.ground)
        for k in range(self.count):
            link = self.links + k
            if link.low <= link.value <= link.high and link.gain and link.tail != link.head:
                self.laplacian.add_edge(link.tail, link.head, link.scale * link.gain)
        self.laplacian.factorise()

    cdef double search(self, double slope) noexcept nogil:
        """Return the length, up to one, at which the function stops rising. It begins with this slope."""
        cdef Index _, k
        cdef Link* link
        cdef double value, held, left, bend, length = 1, shortest = 0, longest = 1
        for k in range(self.count):
            self.links[k].rise = self.moves[self.links[k].head] - self.moves[self.links[k].tail]
        for _ in range(MOST_TRIALS):
            left, bend = slope, 0
            for k in range(self.count):
                link = self.links + k
                value = link.value + length * link.gain * link.rise
                held = clip(value, link.low, link.high)
                left -= link.rise * link.scale * (held - clip(link.value, link.low, link.high))
                bend += (held == value) * link.rise * link.scale * link.gain * link.rise
            if fabs(left) <= LEVEL * slope or (left > 0 and length == 1):
                break
            shortest, longest = (length, longest) if left > 0 else (shortest, length)
            length += left / bend
            if not shortest < length < longest:
                length = 0.5 * (shortest + longest)
        return length

    cdef Index move(self, double length) noexcept nogil:
        """Take the step, and count the links that have met or left a bound."""
        cdef Index k, changes = 0
        cdef Link* link
        cdef bint was_inside
        for k in range(self.count):
            link = self.links + k
            was_inside = (link.low <= link.value) & (link.value <= link.high)
            link.value += length * link.gain * link.rise
            changes += was_inside != ((link.low <= link.value) & (link.value <= link.high))
        axpy(length, self.moves, self.potentials, self.ground)
        return changes
