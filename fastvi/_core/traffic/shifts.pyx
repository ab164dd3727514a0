"""Equilibrium among the swaps, by Newton steps on one swap at a time.

A sweep takes one step for each swap, so its length does not grow with the number of origins that share one.
Compare H. Bar-Gera, "Traffic assignment by paired alternative segments", 2010.

The excess cost of a swap is the flow on its dearer side times the difference in cost. A cycle is one sweep
over all swaps, several over the active ones, which are those out of balance, and an extrapolation.
With limits, their prices move after each sweep, which leaves no direction to extrapolate in. That is fast but
need not converge, so there is a patient form too, in which they move once a cycle.
"""

cimport cython
from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t

from fastvi._core.base cimport RUNNING, Control, Index
from fastvi._core.traffic.links cimport Link, Links
from fastvi._core.traffic.prices cimport Prices
from fastvi._core.traffic.swaps cimport Swap, Swaps

import numpy as np

# A cycle has this many sweeps over the active swaps, which are few and so are cheap to repeat.
cdef int ACTIVE_SWEEPS = 6
# A swap with less than this share of the mean excess cost is not worth a step.
cdef double NEGLIGIBLE = 0.05
# The stiffness of the limits is adapted after this many cycles, in which short oscillations cancel.
cdef int CYCLES_PER_ADAPTATION = 5
# An extrapolation goes at most this many times as far as the last sweep.
cdef double MOST_EXTRAPOLATION = 1e6
# Relative differences of cost up to this are rounding error.
cdef double ROUNDING = 2e-16
# A shift has overshot if it reverses the difference in cost and leaves more than the first share of its size.
# A search then brings that below the second share, since the next sweep will do the rest.
cdef double OVERSHOOT = 0.7, CORRECTED = 0.5
# At least every other step of that search is a bisection, so this many narrow the shift a billionfold.
cdef int SEARCH_STEPS = 60

cdef struct Imbalance:
    double difference, slope


cdef inline bint follow_tangents(
    Link* state, const int32_t* links, Index start, Index stop, double amount
) noexcept nogil:
    """Add flow to some links, and return whether one of them left the range in which its tangent will do."""
    cdef Link* link
    cdef double flow, room = 0.0
    cdef Index j
    for j in range(start, stop):
        link = state + links[j]
        flow = link.flow + amount
        link.cost += amount * link.slope
        link.flow = flow
        room = min(room, link.high - flow if amount > 0 else flow - link.low)
    return room < 0


@cython.final
cdef class Shifts:
    """This shifts flow between the sides of the swaps. Call `attach` whenever those have been collected."""

    cdef Swaps batch
    cdef Links links
    cdef Control control
    cdef object arrays, saved
    cdef Link* state
    cdef Swap* swaps
    cdef const int32_t* segments
    cdef const int32_t* members
    cdef const int32_t* words
    cdef double* cells
    cdef int32_t* active
    cdef int32_t* involved  # These are the links that some swap changes.
    cdef double* direction
    cdef Index count, active_count, involved_count
    cdef Index cycles  # This counts those of all rounds.
    cdef public bint patient  # If this is true, the prices move only once a cycle.
    cdef public Prices prices  # This is None without limits.

    def __init__(self, Swaps batch, Control control):
        self.batch, self.links, self.control = batch, batch.links, control

    def attach(self):
        cdef Index k, size = self.links.state_buffer.size
        self.state = self.links.state
        self.swaps, self.count = <Swap*>self.batch.swaps.data, self.batch.swaps.size
        self.segments, self.members = <int32_t*>self.batch.segments.data, <int32_t*>self.batch.members.data
        self.words, self.cells = <int32_t*>self.batch.words.data, <double*>self.batch.flows.data
        self.arrays = np.empty(self.count + 1, np.int32), np.zeros(size + 1, np.int32), np.zeros(size + 1)
        cdef int32_t[::1] active = self.arrays[0], involved = self.arrays[1]
        cdef double[::1] direction = self.arrays[2]
        self.active, self.involved, self.direction = &active[0], &involved[0], &direction[0]
        for k in range(self.batch.segments.size):
            involved[self.segments[k]] = 1
        self.involved_count = 0
        for k in range(size):
            if involved[k]:
                involved[self.involved_count] = <int32_t>k
                self.involved_count += 1

    def balance(self, double target, Index cycles):
        """Run cycles until the total excess cost is at most `target`, and return what is left of it."""
        cdef double excess = INFINITY, floor = target
        cdef bint limited = self.prices is not None, met = True
        cdef bint eager = limited and not self.patient
        cdef Index _cycle, _sweep, k
        with nogil:
            for _cycle in range(cycles):
                self.links.update_junctions()
                for k in range(self.involved_count):
                    self.links.evaluate(self.involved[k])
                # Prices swing unless every swap answers them, however little flow it has.
                excess = self.sweep_all(0.0 if limited else NEGLIGIBLE * floor / (self.count + 1))
                if limited:
                    met = self.prices.watch()
                    excess += self.prices.update()
                if (excess <= target and met) or self.control.poll() != RUNNING:
                    break
                floor, self.cycles = excess, self.cycles + 1
                for _sweep in range(ACTIVE_SWEEPS):
                    self.sweep_active()
                    if eager:
                        self.prices.update()
                if not eager:
                    self.extrapolate()
                if limited and self.cycles % CYCLES_PER_ADAPTATION == 0:
                    self.adapt_prices()
        self.control.reraise()
        return excess

    def save(self):
        """Remember the flows, for `backtrack`."""
        cdef Index k
        self.saved = np.empty(self.involved_count), np.empty(self.batch.flows.size)
        cdef double[::1] links = self.saved[0], cells = self.saved[1]
        for k in range(links.shape[0]):
            links[k] = self.state[self.involved[k]].flow
        for k in range(cells.shape[0]):
            cells[k] = self.cells[k]
        if self.prices is not None:
            self.prices.save()

    def backtrack(self, double share):
        """Keep only this share of the change since `save`."""
        cdef double[::1] links = self.saved[0], cells = self.saved[1]
        cdef Link* link
        cdef Index k
        for k in range(links.shape[0]):
            link = self.state + self.involved[k]
            link.flow = links[k] + share * (link.flow - links[k])
        for k in range(cells.shape[0]):
            self.cells[k] = cells[k] + share * (self.cells[k] - cells[k])
        if self.prices is not None:
            self.prices.backtrack(share)

    cdef void adapt_prices(self) noexcept nogil:
        """Let the limits adapt their stiffness to the flow that has been traded on their links."""
        cdef Swap* swap
        cdef Index k, j
        for k in range(self.count):
            swap = self.swaps + k
            if swap.drift != 0:
                for j in range(swap.start, swap.stop):
                    self.direction[self.segments[j]] += fabs(swap.drift)
                swap.drift = 0.0
        self.prices.adapt(self.direction)
        for k in range(self.involved_count):
            self.direction[self.involved[k]] = 0.0

    cdef double sweep_all(self, double negligible) noexcept nogil:
        """Shift where the excess cost is not negligible, and list those swaps. Return the total excess."""
        cdef double excess, total = 0.0
        cdef Imbalance imbalance
        cdef Swap* swap
        cdef Index k
        self.active_count = 0
        for k in range(self.count):
            swap = self.swaps + k
            if swap.twin >= 0:
                self.trade_with_twins(swap)
            imbalance = self.compare(swap)
            if imbalance.difference == 0:
                continue
            excess = fabs(imbalance.difference) * self.stock(swap, imbalance.difference < 0)
            total += excess
            if excess > negligible and self.shift(swap, imbalance):
                self.active[self.active_count] = <int32_t>k
                self.active_count += 1
        return total

    cdef void trade_with_twins(self, Swap* swap) noexcept nogil:
        """Let classes change sides with each other where their charges favour it.

        That leaves the links' flows as they are, so single shifts would do it only in very short steps.
        """
        cdef Swap* twin = swap
        cdef double amount
        cdef bint side
        while twin.twin >= 0:
            twin = self.swaps + twin.twin
            side = swap.offset < twin.offset
            amount = self.available(twin, not side, self.available(swap, side, INFINITY))
            if amount > 0:
                self.move_cells(swap, side, amount)
                self.move_cells(twin, not side, amount)

    cdef void sweep_active(self) noexcept nogil:
        """Shift each active swap, and drop from the list those whose dearer side has no flow left."""
        cdef Index k, kept = 0
        cdef Swap* swap
        for k in range(self.active_count):
            swap = self.swaps + self.active[k]
            self.active[kept] = self.active[k]
            swap.moved = 0.0
            kept += self.shift(swap, self.compare(swap))
        self.active_count = kept

    cdef void extrapolate(self) noexcept nogil:
        """Make a line search in the direction of the last sweep.

        Swaps that undo each other on a steep link would otherwise advance only in very short steps.
        """
        cdef double slack, gain = 0.0, curvature = 0.0, length = INFINITY
        cdef Swap* swap
        cdef Link* link
        cdef Index k, j
        for k in range(self.active_count):
            swap = self.swaps + self.active[k]
            slack = self.available(swap, swap.moved < 0, MOST_EXTRAPOLATION * fabs(swap.moved))
            if slack <= fabs(swap.moved) or swap.moved == 0:
                swap.moved = 0.0
                continue
            length = min(length, slack / fabs(swap.moved))
            gain += swap.moved * self.compare(swap).difference
            for j in range(swap.start, swap.stop):
                self.direction[self.segments[j]] += swap.moved if j >= swap.middle else -swap.moved
        for k in range(self.involved_count):
            j = self.involved[k]
            if self.direction[j] != 0:
                link = self.state + j
                curvature += link.slope * self.direction[j] * self.direction[j]
                slack = (link.high if self.direction[j] > 0 else link.low) - link.flow
                length = min(length, slack / self.direction[j])
                self.direction[j] = 0.0
        if not gain > 0:
            return
        length = min(length, gain / curvature)
        for k in range(self.active_count):
            swap = self.swaps + self.active[k]
            if swap.moved != 0:
                slack = self.available(swap, swap.moved < 0, length * fabs(swap.moved))
                self.move_links(swap, slack if swap.moved > 0 else -slack)
                self.move_cells(swap, swap.moved < 0, slack)

    cdef inline Imbalance compare(self, Swap* swap) noexcept nogil:
        """Return side 0's cost less side 1's, and the rate at which a shift lowers it."""
        cdef double one = 0.0, other = 0.0, slope = 0.0
        cdef Index j
        for j in range(swap.start, swap.middle):
            one += self.state[self.segments[j]].cost
            slope += self.state[self.segments[j]].slope
        for j in range(swap.middle, swap.stop):
            other += self.state[self.segments[j]].cost
            slope += self.state[self.segments[j]].slope
        cdef double difference = one - other + swap.offset
        return Imbalance(difference if fabs(difference) > ROUNDING * (one + other) else 0.0, slope)

    cdef inline double movable(self, const int32_t* member, bint side) noexcept nogil:
        """Return the least flow in a member's cells on this side."""
        cdef const int32_t* cells = member + 2 + (member[0] if side else 0)
        cdef double least = self.cells[cells[0]]
        cdef Index j
        for j in range(1, member[side]):
            least = min(least, self.cells[cells[j]])
        return least

    cdef inline int32_t next_member(self, const Swap* swap, int32_t k) noexcept nogil:
        """Return the member after the one at k, and the first after the last."""
        return swap.first if k + 1 == swap.last else k + 1

    cdef inline double available(self, Swap* swap, bint side, double wanted) noexcept nogil:
        """Return the flow on this side, or `wanted` if that is less."""
        cdef double total = 0.0
        cdef int32_t k = swap.cursor[side]
        while True:
            total += self.movable(self.words + self.members[k] + 1, side)
            if total >= wanted:
                return wanted
            k = self.next_member(swap, k)
            if k == swap.cursor[side]:
                swap.stock[side] = total
                return total

    cdef inline double stock(self, Swap* swap, bint side) noexcept nogil:
        """Estimate the flow on this side, without what other swaps have done to it since it was counted."""
        return swap.stock[side] if swap.stock[side] > 0 else self.available(swap, side, INFINITY)

    cdef bint shift(self, Swap* swap, Imbalance imbalance) noexcept nogil:
        """Take one Newton step, and return whether the dearer side had any flow."""
        if imbalance.difference == 0:
            return True
        cdef bint side = imbalance.difference < 0
        cdef double sign = -1.0 if side else 1.0, difference = fabs(imbalance.difference)
        cdef double amount = difference / imbalance.slope if imbalance.slope > 0 else INFINITY
        amount = self.available(swap, side, amount)
        if not amount > 0:
            return False
        if not self.move_links(swap, sign * amount):
            amount = self.correct_overshoot(swap, sign, amount, difference)
        self.move_cells(swap, side, amount)
        swap.moved = sign * amount
        return True

    cdef double correct_overshoot(self, Swap* swap, double sign, double amount, double before) noexcept nogil:
        """Step back from a shift that overshot by much, as on steep, concave or kinked costs."""
        cdef Imbalance now = self.compare(swap)
        cdef double trial, low = 0.0, high = amount, after = sign * now.difference
        cdef int step
        if after >= -OVERSHOOT * before:
            return amount
        for step in range(SEARCH_STEPS):
            trial = amount + after / now.slope
            if step % 2 or not low < trial < high:
                trial = 0.5 * (low + high)
            self.move_links(swap, sign * (trial - amount))
            now = self.compare(swap)
            amount, after = trial, sign * now.difference
            if fabs(after) <= CORRECTED * before:
                break
            low, high = (amount, high) if after > 0 else (low, amount)
        return amount

    cdef inline bint move_links(self, Swap* swap, double amount) noexcept nogil:
        """Move flow from side 0's links to side 1's, and return whether every cost kept to its tangent."""
        cdef Link* link
        cdef Index j
        cdef bint strayed = follow_tangents(self.state, self.segments, swap.start, swap.middle, -amount)
        strayed |= follow_tangents(self.state, self.segments, swap.middle, swap.stop, amount)
        if strayed:
            for j in range(swap.start, swap.stop):
                link = self.state + self.segments[j]
                if not link.low <= link.flow <= link.high:
                    self.links.evaluate(self.segments[j])
        return not strayed

    cdef inline void move_cells(self, Swap* swap, bint side, double amount) noexcept nogil:
        """Move flow off this side by emptying its members in turn, which keeps the merges few."""
        cdef int32_t j, k = swap.cursor[side]
        cdef const int32_t* member
        cdef double part
        swap.drift += -amount if side else amount
        swap.stock[side] -= amount
        swap.stock[not side] += amount if swap.stock[not side] > 0 else 0.0
        while True:
            member = self.words + self.members[k] + 1
            part = min(amount, self.movable(member, side))
            if part > 0:
                amount -= part
                part = -part if side else part
                for j in range(member[0]):
                    self.cells[member[2 + j]] -= part
                for j in range(member[0], member[0] + member[1]):
                    self.cells[member[2 + j]] += part
                if amount <= 0:
                    break
            k = self.next_member(swap, k)
            if k == swap.cursor[side]:
                break
        swap.cursor[side] = k
