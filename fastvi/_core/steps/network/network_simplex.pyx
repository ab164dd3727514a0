"""The primal network simplex method, for linear costs.

The flow uses a spanning tree, and every other arc is empty or full. An arc with a negative reduced cost
closes a cycle in the tree; flow goes round that until some arc blocks it, and the two change places. Of
several that block, the last leaves, which rules out cycling. See Cunningham, "A network simplex method"
(1976), and for the list of candidates Mulvey, "Pivot strategies for primal-simplex network codes" (1978).

The first tree joins each node to the ground by an artificial arc, which costs more than any path. That cost
takes digits from the potentials, so a second phase closes those arcs, and goes on with potentials that are
right to their last digit. It seldom has a pivot to make.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcpy

from fastvi._core.base cimport clip, vectorised
from fastvi._core.steps.network.tree cimport ARTIFICIAL, Branch
from fastvi._core.vectors cimport copy

cdef double ROUGH = 1e-12  # of the artificial cost, a reduced cost that the first phase takes for zero
cdef double TIE = 2 * DBL_EPSILON  # the same in the second phase, beside the potentials at the arc's ends
cdef double UNMET = 1e-9  # of all supplies, an artificial flow that shows the problem to be infeasible
cdef double NOISE = 2 * DBL_EPSILON  # of the supplies below a branch, a flow that is only their rounding
cdef double SEARCHED = 1.5  # times the root of the number of arcs, those that are priced for each pivot
cdef Index BLOCKS = 4  # into which those fall, each to give one candidate
cdef Index MOST_WAITING = 8  # A longer list takes more time to price than it saves in pivots.
# Visits for each arc and node. Dozens are usual, and hundreds on a grid. A long, thin network needs far more,
# and its factors are cheap.
cdef double MOST_WORK = 2000
cdef Index PIVOTS_PER_POLL = 256  # so that reading the clock costs nothing

cdef enum:
    INDEX_BITS = 0xFFFF  # enough for a block of the largest network


cdef vectorised find_cheapest(
    Index count, const double* costs, const int* tails, const int* heads, const double* potentials,
    Index* found,
) noexcept nogil:
    """Find the least reduced cost, if any is negative.

    Read as an unsigned integer, that has the largest bits. The last of them give way to the arc's index, so
    that one maximum finds both without a branch.
    """
    cdef Index j
    cdef uint64_t bits, largest = 0
    cdef double cost
    for j in range(count):
        cost = costs[j] + (potentials[tails[j]] - potentials[heads[j]])
        memcpy(&bits, &cost, sizeof(double))
        largest = max(largest, (bits & ~<uint64_t>INDEX_BITS) | j)
    found[0] = largest & INDEX_BITS


@cython.final
cdef class NetworkSimplex:
    def __init__(self, Network network):
        self.network, self.tree = network, SpanningTree()

    cdef bint take_memory(self) noexcept nogil:
        if not self.network.take_memory():
            return False
        cdef Index nodes = self.network.ground + 1
        self.block = <Index>(SEARCHED * sqrt(self.network.arcs) / BLOCKS) + 1
        self.candidates = <Candidate*>self.network.model.workspace.claim(2 * (MOST_WAITING + BLOCKS + 1))
        self.supplies = self.network.model.workspace.claim(4 * nodes)
        if not self.tree.take_memory(self.network.model.workspace, self.network.ground):
            return False
        self.sizes, self.sums[0] = self.supplies + nodes, self.supplies + 2 * nodes
        self.sums[1] = self.supplies + 3 * nodes
        return True

    cdef bint solve(self, const double* costs, double* x) noexcept nogil:
        """Write the cheapest x, and leave its potentials in the tree.

        False means that no flow meets the supplies, that it takes too long, or that the control halts.
        """
        cdef double penalty = (self.network.ground + 1) * (self.network.read_costs(costs) or 1.0)
        self.pivots, self.work, self.cursor, self.waiting = 0, 0, 0, 0
        self.exact, self.tolerance = False, ROUGH * penalty
        self.most_work = MOST_WORK * (self.network.arcs + self.network.ground)
        self.network.find_supplies(x, self.supplies, self.sizes)
        self.plant(penalty)
        if not (penalty < INFINITY and self.optimise() and self.close_artificial_arcs() and self.optimise()):
            return False
        self.tree.clear_cancelled()
        self.write_flows(x)
        return True

    cdef void plant(self, double penalty) noexcept nogil:
        """Make the first tree, in which more can flow from each node to the ground."""
        cdef int v
        self.tree.make_star()
        for v in range(self.tree.root):
            if self.supplies[v] >= 0:
                self.tree.branches[v] = Branch(INFINITY, self.supplies[v], -penalty, ARTIFICIAL)
            else:
                self.tree.branches[v] = Branch(-self.supplies[v], INFINITY, penalty, ARTIFICIAL)
        self.tree.sum_potentials(self.tree.root)

    cdef bint close_artificial_arcs(self) noexcept nogil:
        """Begin the second phase, unless they still carry a flow."""
        cdef int v
        cdef double unmet = 0, total = 0
        for v in range(self.tree.root):
            total += self.sizes[v]
            if self.tree.branches[v].arc == ARTIFICIAL:
                unmet += min(self.tree.branches[v].up, self.tree.branches[v].down)
                self.tree.branches[v] = Branch(0, 0, 0, ARTIFICIAL)
        self.exact, self.tolerance = True, 0
        self.tree.sum_potentials(self.tree.root)
        return unmet <= UNMET * total

    # Pivoting

    cdef bint optimise(self) noexcept nogil:
        cdef Index arc, before = -1
        while before != self.pivots:
            arc = self.choose_arc()
            while arc >= 0:
                if not self.pivot(arc):
                    return False
                arc = self.choose_arc()
            before = self.pivots
            if self.network.has_free_arcs and not self.admit_free_arcs():
                return False
        return True

    cdef Index choose_arc(self) noexcept nogil:
        """Return the best of the arcs that are waiting and of the next blocks, or -1 if no arc is wanted."""
        cdef Index k, end, scanned = 0, arcs = self.network.arcs, count = 0 if self.exact else self.waiting
        cdef Index arc
        self.waiting = 0
        for k in range(count):
            arc = self.candidates[k].arc
            if self.reduced_cost(arc) < -self.tolerance:
                self.enlist(arc, self.reduced_cost(arc))
        while scanned < arcs and (scanned < BLOCKS * self.block or self.waiting == 0):
            end = min(self.cursor + self.block, arcs)
            self.scan(self.cursor, end)
            scanned += end - self.cursor
            self.cursor = end if end < arcs else 0
        self.work += scanned
        self.waiting = min(self.waiting, MOST_WAITING)
        return self.candidates[0].arc if self.waiting else -1

    cdef inline void enlist(self, Index arc, double cost) noexcept nogil:
        """The candidates are in order of their costs."""
        cdef Index k = self.waiting
        while k and self.candidates[k - 1].cost > cost:
            self.candidates[k] = self.candidates[k - 1]
            k -= 1
        self.candidates[k], self.waiting = Candidate(cost, arc), self.waiting + 1

    cdef void scan(self, Index start, Index end) noexcept nogil:
        """Add the best of these arcs to the candidates, if it is wanted."""
        cdef const double* potentials = self.tree.potentials
        cdef const double* costs = self.network.costs
        cdef const int* tails = self.network.tails
        cdef const int* heads = self.network.heads
        cdef Index j, best = -1
        cdef double cost, least = -self.tolerance
        if not self.exact:
            find_cheapest(end - start, costs + start, tails + start, heads + start, potentials, &j)
            if self.reduced_cost(start + j) < least:
                self.enlist(start + j, self.reduced_cost(start + j))
            return
        for j in range(start, end):
            cost = costs[j] + (potentials[tails[j]] - potentials[heads[j]])
            if cost < least and cost < -TIE * (fabs(potentials[tails[j]]) + fabs(potentials[heads[j]])):
                best, least = j, cost
        if best >= 0:
            self.enlist(best, least)

    cdef bint admit_free_arcs(self) noexcept nogil:
        """An arc without bounds may be wanted against its direction, where the search does not look."""
        cdef Index j
        cdef const double* potentials = self.tree.potentials
        cdef double terms
        self.work += self.network.arcs
        for j in range(self.network.arcs):
            terms = fabs(potentials[self.network.tails[j]]) + fabs(potentials[self.network.heads[j]])
            if self.network.is_free(j) and self.tolerance + TIE * terms < self.reduced_cost(j) < INFINITY:
                self.network.reverse(j)
                if not self.pivot(j):
                    return False
        return True

    cdef bint pivot(self, Index arc) noexcept nogil:
        """Send flow along the arc, and back through the tree. False means that the method must stop."""
        cdef int k, v, tail = self.network.tails[arc], head = self.network.heads[arc], side = -1, place = 0
        cdef double capacity = self.network.capacity(arc), flow = INFINITY
        cdef Branch* branches = self.tree.branches
        cdef const int* descent = self.tree.cycle.paths[0]
        cdef const int* ascent = self.tree.cycle.paths[1]
        self.tree.find_cycle(tail, head)
        cdef int falling = self.tree.cycle.lengths[0], rising = self.tree.cycle.lengths[1]
        for k in range(falling):
            if branches[descent[k]].down < flow:
                flow, side, place = branches[descent[k]].down, 0, k
        if capacity <= flow:
            flow, side = capacity, -1
        for k in range(rising):
            if branches[ascent[k]].up <= flow:
                flow, side, place = branches[ascent[k]].up, 1, k
        if flow == INFINITY:  # The cycle pays without limit, if only by rounding or for want of its slopes.
            self.network.close(arc)
            return self.has_time(falling + rising)
        for k in range(falling if flow else 0):
            branches[descent[k]].down -= flow
            branches[descent[k]].up += flow
        for k in range(rising if flow else 0):
            branches[ascent[k]].up -= flow
            branches[ascent[k]].down += flow
        if side < 0:
            self.network.reverse(arc)
            return self.has_time(falling + rising)

        # The arc that leaves must point the way in which there is still room.
        v = self.tree.cycle.paths[side][place]
        if branches[v].arc != ARTIFICIAL and (self.network.tails[branches[v].arc] == v) == side:
            self.network.reverse(branches[v].arc)
        cdef double change = self.reduced_cost(arc), cost = self.network.costs[arc]
        cdef double forth = capacity - flow, back = INFINITY if self.network.is_free(arc) else flow
        if side:
            self.tree.exchange(side, place, tail, Branch(back, forth, cost, arc))
        else:
            self.tree.exchange(side, place, head, Branch(forth, back, -cost, arc))
        if self.exact:
            self.work += self.tree.sum_potentials(head if side else tail)
        else:
            self.work += self.tree.shift_potentials(head if side else tail, change if side else -change)
        return self.has_time(falling + rising)

    cdef bint has_time(self, Index length) noexcept nogil:
        """Count a pivot whose cycle had this length, and say whether there may be another."""
        self.pivots, self.work = self.pivots + 1, self.work + length
        if self.pivots % PIVOTS_PER_POLL == 0 and self.network.model.control.poll():
            return False
        return self.work <= self.most_work

    # The answer

    cdef void write_flows(self, double* x) noexcept nogil:
        """Find the tree's flows afresh, from the leaves up.

        Supplies that balance only to rounding leave a surplus in each piece of the tree that hangs from an
        idle branch. Its nodes share that in proportion to their flows, so that no small row is left with it.
        """
        cdef int v, parent, root = self.tree.root
        cdef Index arc
        cdef double flow
        cdef double* surpluses = self.sums[0]
        cdef double* totals = self.sums[1]
        self.rest_idle_branches(x)
        copy(self.supplies, surpluses, root + 1)
        copy(self.sizes, totals, root + 1)
        v = self.tree.preceding[root]
        while v != root:
            parent = self.tree.parents[v]
            if self.tree.branches[v].arc != ARTIFICIAL:
                self.sizes[v] += fabs(surpluses[v])
                surpluses[parent] += surpluses[v]
                totals[parent] += totals[v] + fabs(surpluses[v])
            v = self.tree.preceding[v]
        surpluses[root], v = 0, self.tree.following[root]
        while v != root:  # Each surplus becomes that of the node's piece, for a unit of size.
            if self.tree.branches[v].arc != ARTIFICIAL:
                surpluses[v] = surpluses[self.tree.parents[v]]
            elif totals[v]:
                surpluses[v] /= totals[v]
            self.supplies[v] -= surpluses[v] * self.sizes[v]
            v = self.tree.following[v]
        v = self.tree.preceding[root]
        while v != root:
            arc = self.tree.branches[v].arc
            if arc != ARTIFICIAL:
                self.supplies[self.tree.parents[v]] += self.supplies[v]
            if arc != ARTIFICIAL and arc < self.network.model.n:
                flow = self.supplies[v] if self.network.tails[arc] == v else -self.supplies[v]
                x[arc] += flow / self.network.scales[arc]
                x[arc] = clip(x[arc], self.network.low(arc), self.network.high(arc))
            v = self.tree.preceding[v]

    cdef void rest_idle_branches(self, double* x) noexcept nogil:
        """Put each arc of the tree that is empty or full but for rounding on that bound, as if artificial."""
        cdef int v, root = self.tree.root
        cdef Branch* branch
        cdef double* totals = self.sums[1]
        cdef bint full
        copy(self.sizes, totals, root + 1)
        v = self.tree.preceding[root]
        while v != root:
            branch = self.tree.branches + v
            totals[self.tree.parents[v]] += totals[v]
            if branch.arc != ARTIFICIAL and min(branch.up, branch.down) <= NOISE * totals[v]:
                full = (branch.up < branch.down) == (self.network.tails[branch.arc] == v)
                if full:
                    self.network.reverse(branch.arc)
                branch.arc = ARTIFICIAL
            v = self.tree.preceding[v]
        self.network.find_supplies(x, self.supplies, self.sizes)
