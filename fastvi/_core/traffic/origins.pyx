"""The bushes of all origins, and the passes over them: loading, searching for detours, and taking in shifts.

An origin here is one class's trips from one node. Origins share nothing, and what they find is joined in
their order, so any number of threads gives the same bits. The detours of all origins may take more memory
than their bushes. They are then handled in batches: each is found, balanced and committed before the next.
"""

cimport cython
from cython.parallel cimport prange, threadid
from libc.math cimport INFINITY
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport calloc, free
from libc.string cimport memcpy, memset

from fastvi._core.base cimport RAISED, RUNNING, Control, Index
from fastvi._core.forks cimport threads_are_safe
from fastvi._core.traffic.bushes cimport (
    GROWN_WITH_LOSS, NO_MEMORY, Bush, Growth, Scratch, Trips, regrow, spread,
)
from fastvi._core.traffic.detours cimport Finder, Findings, find_detours, prepare_finder, release_findings
from fastvi._core.traffic.links cimport EXPONENTIAL_DEMAND, LINEAR_DEMAND, Link, Links, Sum, accumulate
from fastvi._core.traffic.memory cimport Memory, release
from fastvi._core.traffic.origin cimport (
    Class, Origin, add_flows, cost_of, list_idle, measure, read_cells, read_start,
)
from fastvi._core.traffic.swaps cimport Swaps
from fastvi._core.traffic.trees cimport Graph, Tree

import numpy as np

from fastvi._core.base import OUTCOMES

cdef enum:
    CHUNK = 32  # Threads share this many origins at a time, and a batch ends only after a whole chunk.

CHUNK_SIZE = CHUNK

# The demand is first loaded in this many stages, so that later origins avoid what earlier ones congested.
cdef Index LOADING_STAGES = 8
# With fewer links than this for each thread in a search, waking a thread costs more than it gains.
cdef Index LINKS_PER_THREAD = 1 << 15

cdef enum Task:
    LOAD  # Grow the first bush.
    SEARCH  # Measure the costs, and find the detours.
    MEASURE  # Only measure the costs.
    BOUND  # Only add up the least costs of the trips that must be made.
    COMMIT  # Grow the bush that the shifted cells describe.


cdef void visit_in_threads(Origins self, Task task, Origin** first, Index count, Index step) noexcept nogil:
    """Clang starts OpenMP on entering any function that has a parallel loop, so this has one of its own."""
    cdef Index k
    for k in prange(count, num_threads=self.thread_count, schedule="dynamic"):
        self.visit_origin(task, first[k * step], self.finders + threadid(), self.findings + k)


@cython.final
cdef class Origins:
    """This holds the bushes. Add the classes and `load` them; then `search`, balance and `commit` in turn."""

    cdef Graph graph
    cdef Links links
    cdef Swaps swaps
    cdef Control control
    cdef Memory memory
    cdef list arrays  # The origins point into these.
    cdef Origin* origins
    cdef Origin** sequence  # The passes visit the origins in this order.
    cdef Class* classes
    cdef Finder* finders
    cdef Findings[CHUNK] findings
    cdef Index count, class_count, thread_count
    cdef public Index batch_bytes  # A batch ends once its swaps take this much memory.
    cdef Index batch_start, batch_stop  # The detours of this part of the sequence are in the swaps.
    cdef double* costs  # These are the links' costs at the start of a pass.
    cdef Sum* sums
    cdef const Index* start_links
    cdef bint out_of_memory, cancelled, remember

    def __init__(
        self, Graph graph, Links links, Swaps swaps, Control control, Index class_count, Index count,
        Index threads,
    ):
        """Make room for so many classes, and for `count` origins in all of them."""
        cdef Index k
        self.graph, self.links, self.swaps, self.control = graph, links, swaps, control
        self.memory, self.arrays = Memory(), []
        # The origins are not in `memory`, which may be gone by the time that their bushes are freed.
        self.origins = <Origin*>calloc(count + 1, sizeof(Origin))
        self.out_of_memory = self.origins == NULL
        self.check()
        self.sequence = <Origin**>self.memory.take(count, sizeof(Origin*))
        self.classes = <Class*>self.memory.take(class_count, sizeof(Class))
        self.thread_count = max(min(threads, count, CHUNK, count * graph.link_count // LINKS_PER_THREAD), 1)
        self.finders = <Finder*>self.memory.take(self.thread_count, sizeof(Finder))
        for k in range(self.thread_count):
            prepare_finder(self.finders + k, graph, self.memory)
        self.costs = <double*>self.memory.take(graph.link_count, sizeof(double))
        self.sums = <Sum*>self.memory.take(graph.link_count, sizeof(Sum))

    def __dealloc__(self):
        cdef Index k
        for k in range(self.count):
            free(self.origins[k].bush.shares)
            release(&self.origins[k].idle)
        free(self.origins)
        for k in range(CHUNK):
            release_findings(self.findings + k)

    def add_class(
        self, const Index[::1] nodes, const Index[::1] starts, const int32_t[::1] destinations,
        double[::1] trips, const double[::1] extra, const double[::1] most, const double[::1] sensitivities,
        bint linear,
    ):
        """Add a class. The pairs from starts[k] to starts[k + 1], at least one, start at nodes[k].

        `trips` is updated in place. `extra` may be None, and so may the elastic pairs' `most` trips together
        with their `sensitivities`.
        """
        cdef Index k, first, n = self.graph.node_count
        cdef Origin* origin
        cdef Class* added = self.classes + self.class_count
        cdef int32_t* orders = <int32_t*>self.memory.take(nodes.shape[0] * n, sizeof(int32_t))
        self.arrays += [destinations, trips, extra, most, sensitivities]
        added.first, added.last = self.count, self.count + nodes.shape[0]
        if extra is not None:
            added.extra, added.has_charges = &extra[0], np.any(np.isfinite(extra) & np.not_equal(extra, 0))
        for k in range(nodes.shape[0]):
            origin, first = self.origins + self.count + k, starts[k]
            origin.trips = Trips(
                <int32_t>nodes[k], starts[k + 1] - first, &destinations[first], &trips[first]
            )
            origin.kind, origin.order, self.sequence[self.count + k] = added, orders + k * n, origin
            if sensitivities is not None:
                origin.demands.kind = LINEAR_DEMAND if linear else EXPONENTIAL_DEMAND
                origin.demands.most, origin.demands.sensitivities = &most[first], &sensitivities[first]
        self.count, self.class_count = added.last, self.class_count + 1

    def load(self):
        """Send each origin's trips by its shortest paths. Pairs without a route get -1 as their trips."""
        cdef Index stage, k
        cdef Link* state = self.links.state
        with nogil:
            for stage in range(LOADING_STAGES):
                self.read_costs()
                self.visit(LOAD, stage, self.count, LOADING_STAGES, True)
                if self.out_of_memory or self.control.halt == RAISED:
                    break
                memset(self.sums, 0, self.links.count * sizeof(Sum))
                k = stage
                while k < self.count:
                    add_flows(self.origins + k, self.graph, &self.finders.scratch, self.sums)
                    k += LOADING_STAGES
                for k in range(self.links.count):
                    state[k].flow += self.sums[k].value
        self.check()

    def load_from(
        self, const Index[::1] earlier, const int32_t[::1] entries, const int64_t[::1] starts,
        const double[::1] shares, const int64_t[::1] share_starts, const Index[::1] new_link,
    ):
        """Load as `load` does, but let origin k follow the bush earlier[k], unless that is -1.

        The bushes are as `export` gives them, and their link j is now new_link[j], or -1. Where they no
        longer lead, trips take the shortest paths at the links' present flows.
        """
        cdef Index k, j
        for k in range(self.count):
            j = earlier[k]
            if j >= 0 and starts[j + 1] > starts[j]:
                self.origins[k].start.links = <int32_t*>&entries[starts[j]]
                self.origins[k].start.size = <int32_t>(starts[j + 1] - starts[j])
                if share_starts[j + 1] > share_starts[j]:
                    self.origins[k].start.shares = <double*>&shares[share_starts[j]]
                self.start_links = &new_link[0]
        with nogil:
            self.read_costs()
            self.visit(LOAD, 0, self.count, 1, True)
        self.check()

    def search(self, bint ignore_deadline=False):
        """Find the first batch of detours, and return three costs.

        They are the total, the least that the trips could pay, and that of the trips by which elastic pairs
        are off their curves. Without `ignore_deadline`, it returns None when the time runs out.
        """
        cdef Sum total = Sum(0.0, 0.0)
        cdef double mismatch = 0.0
        cdef Index k
        cdef bint finished
        with nogil:
            finished = self.find_batch(0, ignore_deadline)
            finished = finished and self.visit(MEASURE, self.batch_stop, self.count, 1, ignore_deadline)
            for k in range(self.links.count):
                accumulate(&total, max(self.links.state[k].flow, 0.0) * self.costs[k])
            for k in range(self.count):
                accumulate(&total, self.origins[k].extra_cost)
                mismatch += self.origins[k].mismatch
        self.check()
        return (total.value + total.error, self.least_cost(), mismatch) if finished else None

    def search_next(self):
        """Find the batch after the one that was committed, and return whether there is one."""
        cdef bint found = self.batch_stop < self.count
        if found:
            with nogil:
                found = self.find_batch(self.batch_stop, False)
        self.check()
        return found

    def batch_share(self):
        """Return the share of the origins that the batch has."""
        return (self.batch_stop - self.batch_start) / <double>max(self.count, 1)

    def reorder(self, const Index[::1] sequence):
        """Visit the origins in this order from the next search on. Runs of one class should be long."""
        cdef Index k
        for k in range(self.count):
            self.sequence[k] = self.origins + sequence[k]

    def commit(self, bint remember):
        """Bring the batch's bushes up to date with its shifts, and return whether the links' flows fit them.

        With `remember`, the links that were left empty give detours once more, since flow often returns.
        """
        self.cancelled, self.remember = False, remember
        with nogil:
            self.visit(COMMIT, self.batch_start, self.batch_stop, 1, True)
        self.check()
        return not self.cancelled

    def least_cost_at(self, const double[::1] costs):
        """Return the least that the fixed demand could pay at these costs, or 0 if time runs out."""
        cdef Index a
        cdef bint finished
        with nogil:
            for a in range(self.links.count):
                self.costs[a] = costs[a] if a < costs.shape[0] else 0.0
            finished = self.visit(BOUND, 0, self.count, 1, False)
        self.check()
        return self.least_cost() if finished else 0.0

    def sum_link_flows(self):
        """Sum the link flows afresh from the bushes, to the last bit, and return them with a row a class."""
        cdef Index kind, k, m = self.links.count
        result = np.empty((self.class_count, m))
        cdef double[:, ::1] flows = result
        with nogil:
            for kind in range(self.class_count):
                memset(self.sums, 0, m * sizeof(Sum))
                for k in range(self.classes[kind].first, self.classes[kind].last):
                    add_flows(self.origins + k, self.graph, &self.finders.scratch, self.sums)
                for k in range(m):
                    flows[kind, k] = self.sums[k].value + self.sums[k].error
                    self.links.state[k].flow = flows[kind, k] + (self.links.state[k].flow if kind else 0.0)
        return result

    def halted(self):
        """Return the status with which the clock ends the solve, or None. Raise after Ctrl-C."""
        self.control.poll()
        self.check()
        return OUTCOMES[<int>self.control.halt]

    def export(self):
        """Return the entries of all bushes and where each one's start, and the same for their shares."""
        cdef Index k
        cdef Bush* bush
        bounds = np.zeros((2, self.count + 1), np.int64)
        cdef int64_t[:, ::1] starts = bounds
        for k in range(self.count):
            starts[0, k + 1] = starts[0, k] + self.origins[k].bush.size
            starts[1, k + 1] = starts[1, k] + self.origins[k].bush.share_count
        arrays = np.empty(starts[0, self.count] + 1, np.int32), np.empty(starts[1, self.count] + 1)
        cdef int32_t[::1] entries = arrays[0]
        cdef double[::1] shares = arrays[1]
        for k in range(self.count):
            bush = &self.origins[k].bush
            memcpy(&entries[starts[0, k]], bush.links, bush.size * sizeof(int32_t))
            memcpy(&shares[starts[1, k]], bush.shares, bush.share_count * sizeof(double))
        return arrays[0][:starts[0, self.count]], bounds[0], arrays[1][:starts[1, self.count]], bounds[1]

    cdef int check(self) except -1:
        self.control.reraise()
        if self.out_of_memory:
            raise MemoryError("no memory is left for the routes")
        return 0

    cdef void read_costs(self) noexcept nogil:
        cdef Index a
        self.links.evaluate_all()
        for a in range(self.links.count):
            self.costs[a] = max(self.links.state[a].cost, 0.0)

    cdef void apply_costs(self, const Class* kind, bint charged) noexcept nogil:
        """Give the graph the costs that a class meets: its bans and, if it is `charged`, its own charges."""
        cdef Index a
        cdef double* cost = self.graph.cost
        memcpy(cost, self.costs, self.links.count * sizeof(double))
        if kind.extra != NULL:
            for a in range(self.links.count):
                if charged or kind.extra[a] == INFINITY:
                    cost[a] = max(cost[a] + kind.extra[a], 0.0)
        self.graph.apply_costs()

    cdef double least_cost(self) noexcept nogil:
        cdef Sum total = Sum(0.0, 0.0)
        cdef Index k
        for k in range(self.count):
            accumulate(&total, self.origins[k].least_cost.value)
            total.error += self.origins[k].least_cost.error
        return total.value + total.error

    cdef bint find_batch(self, Index start, bint ignore_deadline) noexcept nogil:
        self.read_costs()
        self.swaps.clear()
        self.batch_start = self.batch_stop = start
        cdef bint finished = self.visit(SEARCH, start, self.count, 1, ignore_deadline)
        if not self.out_of_memory and not self.swaps.group():
            self.out_of_memory = True
        return finished and not self.out_of_memory

    cdef bint visit(
        self, Task task, Index start, Index stop, Index step, bint ignore_deadline
    ) noexcept nogil:
        """Do the task at start, start + step and so on in the sequence. Return false if cut short.

        A search ends early, and rightly, when the batch is full.
        """
        cdef Index count, end
        cdef const Class* kind
        cdef const Class* applied = NULL
        while start < stop:
            kind, count = self.sequence[start].kind, 1
            end = min(stop, start + CHUNK * step)
            while start + count * step < end and self.sequence[start + count * step].kind == kind:
                count += 1
            if task != COMMIT and kind != applied:
                self.apply_costs(kind, task != BOUND)
                applied = kind
            if self.control.poll() != RUNNING:
                if not ignore_deadline or self.control.halt == RAISED:
                    return False
                with gil:  # Past the deadline, polling no longer looks for Ctrl-C.
                    self.control.check_signals()
            self.visit_chunk(task, self.sequence + start, count, step)
            start += count * step
            if self.out_of_memory:
                return False
            if task == SEARCH and self.swaps.bytes_used() > self.batch_bytes:
                break
        return True

    cdef void visit_chunk(self, Task task, Origin** first, Index count, Index step) noexcept nogil:
        cdef Index k
        if self.thread_count == 1 or not threads_are_safe():
            for k in range(count):
                self.visit_origin(task, first[k * step], self.finders, self.findings)
                if task == SEARCH:
                    self.join(first[k], self.findings)
            return
        visit_in_threads(self, task, first, count, step)
        if task == SEARCH:
            for k in range(count):
                self.join(first[k], self.findings + k)

    cdef void join(self, Origin* origin, const Findings* found) noexcept nogil:
        origin.first_cell, origin.first_fresh = self.swaps.flows.size, self.swaps.fresh.size
        if self.out_of_memory or not self.swaps.add(found, &origin.trips, &origin.demands):
            self.out_of_memory = True
        origin.last_cell, origin.last_fresh = self.swaps.flows.size, self.swaps.fresh.size
        origin.firm_cells = found.firm_cells
        self.batch_stop += 1

    cdef void visit_origin(self, Task task, Origin* origin, Finder* finder, Findings* found) noexcept nogil:
        cdef const Class* kind = origin.kind
        if task == COMMIT:
            origin.idle.size = 0
            if self.remember:
                list_idle(origin, self.swaps)
            if origin.last_cell > origin.first_cell:
                read_cells(origin, self.graph, self.swaps, &finder.scratch)
                self.grow(origin, &finder.scratch)
            return
        cdef Tree* tree = &finder.tree
        if not origin.reached:
            origin.reached = self.graph.build(tree, origin.trips.origin, origin.order)
        elif self.graph.rebuild(tree, origin.order, origin.reached) and task != BOUND:
            self.graph.sort(tree, origin.order, origin.reached)
        if task == LOAD:
            read_start(origin, self.graph, tree, &finder.scratch, self.start_links)
            self.grow(origin, &finder.scratch)
            return
        measure(origin, tree, task == BOUND)
        if task == SEARCH or (task == MEASURE and kind.has_charges):
            spread(&origin.bush, &origin.trips, self.graph, &finder.scratch)
            finder.extra = kind.extra if kind.has_charges else NULL
            if kind.has_charges:
                origin.extra_cost = cost_of(&origin.bush, self.graph, &finder.scratch, kind.extra)
        if task == SEARCH and not find_detours(
            found, finder, self.graph, &origin.bush, &origin.trips, &origin.demands, &origin.idle
        ):
            self.out_of_memory = True

    cdef void grow(self, Origin* origin, Scratch* scratch) noexcept nogil:
        cdef Growth growth = regrow(&origin.bush, &origin.trips, self.graph, scratch)
        if growth == NO_MEMORY:
            self.out_of_memory = True
        elif growth == GROWN_WITH_LOSS:
            self.cancelled = True
