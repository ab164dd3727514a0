"""The work on one origin: measuring its costs, adding up its flows, and preparing to grow its bush anew."""

from libc.math cimport INFINITY, fabs
from libc.stdint cimport int32_t
from libc.string cimport memcpy

from fastvi._core.traffic.bushes cimport forget_weights, link_of, spread, weigh
from fastvi._core.traffic.detours cimport NOBODY
from fastvi._core.traffic.links cimport accumulate, trips_at
from fastvi._core.traffic.memory cimport reserve


cdef void add_flows(const Origin* origin, Graph graph, Scratch* scratch, Sum* sums) noexcept nogil:
    """Add the flow of each link of the bush to its sum."""
    cdef const double* share = origin.bush.shares
    cdef Index k
    cdef int32_t entry
    spread(&origin.bush, &origin.trips, graph, scratch)
    for k in range(origin.bush.size):
        entry = origin.bush.links[k]
        if entry >= 0:
            accumulate(sums + entry, scratch.through[graph.head[entry]])
        else:
            accumulate(sums + ~entry, share[0] * scratch.through[graph.head[~entry]])
            share += 1


cdef void read_start(
    Origin* origin, Graph graph, const Tree* tree, Scratch* scratch, const Index* new_link
) noexcept nogil:
    """Prepare to grow the first bush from the tree, and from what is left of the bush to start from."""
    cdef const Demands* demands = &origin.demands
    cdef const double* share = origin.start.shares
    cdef Index k, link
    cdef double cost, weight
    for k in range(origin.trips.count):
        cost = tree.distance[origin.trips.destinations[k]]
        if cost == INFINITY:
            origin.trips.amounts[k] = -1.0
        elif demands.sensitivities != NULL:
            origin.trips.amounts[k] = trips_at(demands.kind, demands.most[k], demands.sensitivities[k], cost)
    memcpy(scratch.main, tree.last_link, graph.node_count * sizeof(int32_t))
    forget_weights(graph, scratch)
    for k in range(origin.start.size):
        link, weight = new_link[link_of(origin.start.links[k])], 1.0
        if origin.start.links[k] < 0:
            weight, share = share[0], share + 1
        if link >= 0 and weight > 0 and tree.distance[graph.tail[link]] + graph.cost[link] < INFINITY:
            weigh(scratch, <int32_t>link, graph.head[link], weight)


cdef void list_idle(Origin* origin, Swaps swaps) noexcept nogil:
    """List the links that were left empty, as far as there is memory."""
    cdef const int32_t* owners = <int32_t*>swaps.owners.data + origin.first_cell
    cdef const double* flows = <double*>swaps.flows.data + origin.first_cell
    cdef Index k
    for k in range(origin.firm_cells):
        if not flows[k] > 0 and reserve(&origin.idle, 1, sizeof(int32_t)):
            (<int32_t*>origin.idle.data)[origin.idle.size] = owners[k]
            origin.idle.size += 1


cdef void read_cells(Origin* origin, Graph graph, Swaps swaps, Scratch* scratch) noexcept nogil:
    """Prepare to grow the bush from its present links and the flows in its cells."""
    cdef const int32_t* head = graph.head
    cdef const int32_t* owners = <int32_t*>swaps.owners.data
    cdef const double* flows = <double*>swaps.flows.data
    cdef Index k
    cdef int32_t link
    for k in range(origin.bush.size - 1, -1, -1):
        link = link_of(origin.bush.links[k])
        scratch.main[head[link]] = link
    for k in range(origin.first_fresh, origin.last_fresh):
        link = (<int32_t*>swaps.fresh.data)[k]
        scratch.main[head[link]] = link
    forget_weights(graph, scratch)
    for k in range(origin.first_cell, origin.last_cell):
        if owners[k] >= 0:
            if flows[k] > 0:
                weigh(scratch, owners[k], head[owners[k]], flows[k])
        elif owners[k] != NOBODY:
            origin.trips.amounts[~owners[k]] = max(flows[k], 0.0)


cdef void measure(Origin* origin, const Tree* tree, bint fixed_only) noexcept nogil:
    """Add up the least costs of an origin's trips, and those of the trips that are off their curves."""
    cdef const Demands* demands = &origin.demands
    cdef Sum least = Sum(0.0, 0.0)
    cdef double cost, trips, wanted, mismatch = 0.0
    cdef Index k
    for k in range(origin.trips.count):
        cost, trips = tree.distance[origin.trips.destinations[k]], origin.trips.amounts[k]
        if cost == INFINITY:
            continue
        if demands.sensitivities != NULL and demands.sensitivities[k] > 0:
            if fixed_only:
                continue
            wanted = trips_at(demands.kind, demands.most[k], demands.sensitivities[k], cost)
            mismatch += cost * fabs(trips - wanted)
        accumulate(&least, trips * cost)
    origin.least_cost, origin.mismatch = least, mismatch


cdef double cost_of(const Bush* bush, Graph graph, const Scratch* scratch, const double* cost) noexcept nogil:
    """Return what the flows of a bush that has been spread pay at these link costs."""
    cdef Sum total = Sum(0.0, 0.0)
    cdef const double* share = bush.shares
    cdef double flow
    cdef int32_t link
    cdef Index k
    for k in range(bush.size):
        link = link_of(bush.links[k])
        flow = scratch.through[graph.head[link]]
        if bush.links[k] < 0:
            flow, share = share[0] * flow, share + 1
        accumulate(&total, flow * cost[link])
    return total.value + total.error
