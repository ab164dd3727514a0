"""Random studies with classes, turns and zones, and checks of them that use NumPy and SciPy alone.

The solver splits junctions into several vertices. These checks search among the links instead.
"""

import math
from itertools import pairwise

import numpy as np
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.csgraph import dijkstra

from fastvi import traffic
from tests.support.traffic_checks import awkward, grid


def link_times(network, volume):
    """The published formulas, a link at a time."""
    times = []
    delays = np.broadcast_to(network.delay, volume.size)
    columns = delays, network.free_flow_time, network.capacity, network.b, network.power, volume
    for delay, free, capacity, b, power, flow in zip(*columns, strict=True):
        x = flow / capacity
        if delay == "conical":
            beta = (2 * power - 1) / (2 * power - 2)
            times.append(free * (2 + np.sqrt(power**2 * (1 - x) ** 2 + beta**2) - power * (1 - x) - beta))
        elif delay == "akcelik":
            times.append(free + network.period / 4 * (x - 1 + np.sqrt((x - 1) ** 2 + 8 * b * x / capacity)))
        else:
            times.append(free * (1 + b * x**power))
    return np.array(times)


def link_slopes(network, volume):
    """The derivatives of those formulas, by a complex step."""
    return link_times(network, np.maximum(volume, 1e-200) * (1 + 1e-20j)).imag / (
        1e-20 * np.maximum(volume, 1e-200)
    )


def class_costs(network, user_class, times):
    per_toll = network.toll_factor if user_class.toll_factor is None else user_class.toll_factor
    if user_class.value_of_time is not None:
        per_toll = 1 / user_class.value_of_time
    per_length = network.distance_factor if user_class.distance_factor is None else user_class.distance_factor
    toll = network.toll if user_class.toll is None else user_class.toll
    return np.where(user_class.allowed, times + per_toll * toll + per_length * network.length, np.inf)


def penalties(network):
    return {} if network.turns is None else {(int(a), int(b)): penalty for a, b, penalty in network.turns}


def is_closed(network, node):
    below = network.first_thru_node is not None and node < network.first_thru_node
    return below or (network.centroids is not None and node in network.centroids)


def nodes_of(network, zone):
    return [zone] if network.zone_nodes is None else network.zone_nodes[network.zone_nodes[:, 0] == zone, 1]


def least_costs(network, costs, zones):
    """The least cost between all the zones, on a graph whose vertices are the links and the origins."""
    m, turns, arcs = costs.size, penalties(network), []
    for a, node in enumerate(network.head):
        if not is_closed(network, node):
            arcs += [(a, b, turns.get((a, b), 0) + costs[b]) for b in np.flatnonzero(network.tail == node)]
    for k, zone in enumerate(zones):
        arcs += [(m + k, b, costs[b]) for b in np.flatnonzero(np.isin(network.tail, nodes_of(network, zone)))]
    tail, head, cost = np.array([arc for arc in arcs if arc[2] < np.inf]).reshape(-1, 3).T
    graph = scipy.sparse.csr_array(
        (cost, (tail.astype(np.int32), head.astype(np.int32))), (m + len(zones),) * 2
    )
    to_links = dijkstra(graph, indices=m + np.arange(len(zones)))[:, :m]
    least = np.column_stack(
        [
            to_links[:, np.isin(network.head, nodes_of(network, zone))].min(axis=1, initial=np.inf)
            for zone in zones
        ]
    )
    touched = set(network.tail) | set(network.head)
    members = [touched & set(nodes_of(network, zone)) for zone in zones]
    least[np.array([[bool(one & other) for other in members] for one in members])] = 0
    np.fill_diagonal(least, 0)
    return least


def wanted_trips(user_class, cost):
    reached = cost < np.inf
    rise = user_class.sensitivity * np.where(reached, cost, 0)
    share = np.maximum(1 - rise, 0) if user_class.demand_curve == "linear" else np.exp(-rise)
    return user_class.demand * share * reached


def assert_valid_paths(result):
    """The paths keep the rules, and add up to each class's link flows and trips. Return what turns cost."""
    network, paths, turns, total = result.network, result.paths, penalties(result.network), 0.0
    for k, each in enumerate(result.classes):
        own = np.where(paths.user_class == k, paths.flow / each.pce, 0)
        assert_allclose(
            paths.incidence @ own, result.class_flow[each.name], rtol=1e-9, atol=1e-13 * own.sum()
        )
        made = np.bincount(paths.pair[own > 0], own[own > 0], each.demand.size)
        assert_allclose(made, result.class_demand[each.name], rtol=1e-13)
        assert not result.class_flow[each.name][~np.broadcast_to(each.allowed, network.tail.size)].any()
    for path in paths:
        assert (network.head[path.links[:-1]] == network.tail[path.links[1:]]).all()
        assert not any(is_closed(network, node) for node in path.nodes[1:-1])
        if path.links.size:
            assert path.nodes[0] in nodes_of(network, path.origin)
            assert path.nodes[-1] in nodes_of(network, path.destination)
        total += path.flow * sum(turns.get(turn, 0) for turn in pairwise(path.links.tolist()))
    assert_allclose(paths.incidence @ paths.flow, result.flow, rtol=1e-9, atol=1e-13 * paths.flow.sum())
    return total


def study_gap(result, background=0.0, system=False):
    """The relative gap of the result's flows, in car equivalents."""
    network, zones = result.network, result.zones
    times = link_times(network, result.flow + background)
    assert_allclose(result.travel_time, times, rtol=1e-11, atol=1e-14 * times.max())
    if system:
        times = times + result.flow * link_slopes(network, result.flow + background)
    paid, least = [assert_valid_paths(result)], []
    for each in result.classes:
        costs = class_costs(network, each, times + result.prices)
        table = least_costs(network, costs, zones)
        cost = table[np.searchsorted(zones, each.origins), np.searchsorted(zones, each.destinations)]
        made, flow = result.class_demand[each.name], result.class_flow[each.name]
        assert not made[cost == np.inf].any()
        off_curve = np.abs(made - wanted_trips(each, cost))
        assert not off_curve[np.broadcast_to(each.sensitivity, made.size) == 0].any()
        cost[cost == np.inf] = 0
        paid += [*(each.pce * flow[flow > 0] * costs[flow > 0]), *(each.pce * off_curve * cost)]
        least += [*(each.pce * made * cost)]
    return 1 - math.fsum(least) / math.fsum(paid) if math.fsum(paid) else 0.0


def assert_study_solved(result, background=0.0, system=False, gap=1e-10):
    assert result.success
    assert result.gap <= gap
    assert abs(study_gap(result, background, system) - result.gap) <= 1e-12


def random_turns(network, rng, share=0.3):
    turns = np.argwhere(network.head[:, None] == network.tail)
    turns = turns[rng.random(len(turns)) < share]
    return np.column_stack(
        [turns, rng.choice([0, 0.3, 2, np.inf], len(turns)) * network.free_flow_time.mean()]
    )


def random_study(seed):
    """A network, and options for `assign` in which each feature is present or not by chance."""
    rng = np.random.default_rng(seed)
    network = awkward(4 * seed + seed % 3) if seed % 2 else grid(int(rng.integers(3, 7)), 5, seed=seed)
    m, unit = network.tail.size, network.free_flow_time.mean()
    network = network.replace(
        toll=rng.uniform(0, unit, m) * (rng.random(m) < 0.3), length=rng.uniform(0, unit, m), toll_factor=0.5
    )

    def sometimes():
        return rng.random() < 0.4

    if sometimes():
        delay = rng.choice(["bpr", "conical", "akcelik"], m)
        power = np.where(delay == "conical", rng.uniform(1.5, 8, m), network.power)
        network = network.replace(
            delay=delay, power=power, b=np.where(delay == "akcelik", 0.1, network.b), period=unit
        )
    nodes = ends = np.union1d(network.tail, network.head)
    if sometimes():
        network = network.replace(centroids=rng.choice(nodes, 2))
    if sometimes():
        ends = np.arange(6)
        pairs = {
            "origins": rng.choice(ends, 20),
            "destinations": rng.choice(ends, 20),
            "demand": rng.random(20),
        }
        network = network.replace(zone_nodes={zone: rng.choice(nodes, zone % 4) for zone in ends}, **pairs)
    options = {"unreachable": "drop"}
    if sometimes():
        options["turns"] = random_turns(network, rng)
    if sometimes():
        options["background"] = rng.random(m) * network.capacity
    if sometimes():
        options["objective"] = "system"
    if not sometimes():
        options["classes"] = [
            traffic.UserClass(
                f"class {k}",
                rng.choice(ends[:8], 15),
                rng.choice(ends, 15),
                rng.exponential(2, 15) * (rng.random(15) > 0.1),
                pce=rng.choice([1, 2.5]),
                value_of_time=rng.uniform(0.3, 5) if sometimes() else None,
                distance_factor=rng.random() if sometimes() else None,
                allowed=rng.random(m) > 0.15 if sometimes() else True,
                toll=rng.uniform(0, unit, m) if sometimes() else None,
                sensitivity=rng.choice([0, 0.05, 0.5], 15) / unit if sometimes() else 0,
                demand_curve=str(rng.choice(["linear", "exponential"])),
            )
            for k in range(rng.integers(1, 4))
        ]
    return network, options
