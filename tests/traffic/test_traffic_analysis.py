"""Skims, select-link analysis and the table of links."""

import pickle

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.csgraph import dijkstra

from fastvi import traffic
from tests import stored
from tests.support.datasets import road_network
from tests.support.traffic_checks import grid, needs_data, parallel
from tests.support.traffic_studies import class_costs, least_costs, link_times, random_study


@pytest.mark.parametrize("seed", range(40))
def test_skims_are_scipys_shortest_paths(seed):
    network, options = random_study(seed)
    result = traffic.assign(network, **options)
    times = link_times(network, result.flow + options.get("background", 0))
    for each in result.classes:
        expected = least_costs(result.network, class_costs(network, each, times), result.zones)
        assert_allclose(result.skim(each.name), expected, rtol=1e-10, atol=1e-14 * times.max())


@needs_data
def test_the_skim_of_chicago_covers_zones_without_trips():
    result = traffic.assign(road_network("Chicago-Sketch"))
    ends = (result.network.tail - 1).astype(np.int32), (result.network.head - 1).astype(np.int32)
    expected = dijkstra(scipy.sparse.csr_array((result.cost, ends)), indices=range(387))[:, :387]
    assert_array_equal(result.zones, np.arange(1, 388))
    assert_allclose(result.skim(), expected, rtol=1e-14)


def test_measures_are_added_along_each_classes_route():
    network = parallel([1, 5], 0.0, b=0, toll=[6, 0], length=[30, 70], toll_factor=0.5)
    classes = [
        traffic.UserClass(name, 1, 2, 1, toll_factor=factor) for name, factor in (("a", 0.1), ("b", 1))
    ]
    result = traffic.assign(network, classes=classes)
    for name, expected in {"a": [1.6, 1, 30, 6], "b": [5, 5, 70, 0], None: [4, 1, 30, 6]}.items():
        assert [result.skim(name, what)[0, 1] for what in ("cost", "time", "length", "toll")] == expected
    assert result.skim("a", "length")[1, 0] == np.inf
    with pytest.raises(ValueError, match="name must be one of the classes 'a', 'b', not 'c'"):
        result.skim("c")
    with pytest.raises(ValueError, match="measure"):
        result.skim(measure="distance")


def test_prices_count_in_the_cost_of_a_skim():
    result = traffic.assign(parallel([1, 2], 5.0), link_limits=[1, np.inf])
    assert result.skim()[0, 1] == pytest.approx(6)


def most_likely_routes(result):
    """List every shortest route, and fit their flows to the pairs' and the links' by iterative scaling."""
    network, routes = result.network, []
    graph = scipy.sparse.csr_array(
        (result.cost, (network.tail.astype(np.int32), network.head.astype(np.int32)))
    )
    for pair, (origin, destination) in enumerate(zip(network.origins, network.destinations, strict=True)):
        distance, stack = dijkstra(graph, indices=origin), [(destination, [])]
        tight = distance[network.tail] + result.cost < distance[network.head] + 1e-7
        while stack:
            node, links = stack.pop()
            if node == origin:
                routes.append((pair, links))
            stack += [(network.tail[a], [a, *links]) for a in np.flatnonzero(tight & (network.head == node))]
    pairs = np.array([pair for pair, _ in routes])
    uses = np.array([np.isin(range(network.tail.size), links) for _, links in routes])
    flow = np.ones(pairs.size)
    for _ in range(1500):
        for a in np.flatnonzero(result.flow > 1e-9):
            flow[uses[:, a]] *= result.flow[a] / flow[uses[:, a]].sum()
        flow *= (network.demand / np.bincount(pairs, flow))[pairs]
    return pairs, uses, flow


@pytest.mark.parametrize("seed", range(3))
def test_select_link_gives_the_route_flows_of_greatest_entropy(seed):
    network = grid(side=4, zones=7, load=1.5, seed=seed)
    result = traffic.assign(network, gap=1e-13)
    pairs, uses, flow = most_likely_routes(result)
    assert len(pairs) > len(result.paths)
    cells = np.searchsorted(result.zones, [network.origins, network.destinations])
    for links in [[a] for a in range(0, network.tail.size, 5)] + [[1, 2, 13, 30], []]:
        chosen = flow * uses[:, links].any(axis=1)
        assert_allclose(result.select_link(links)[*cells], np.bincount(pairs, chosen), atol=2e-3)
        assert_allclose(result.select_link_flows(links), chosen @ uses, atol=5e-3)


def assert_independent_of_the_start(network, count):
    rng = np.random.default_rng(0)
    other = network.replace(capacity=network.capacity * rng.uniform(0.6, 1.4, network.tail.size))
    cold, warm = traffic.assign(network), traffic.assign(network, start=traffic.assign(other, gap=1e-4))
    for link in rng.choice(np.flatnonzero(cold.flow > cold.flow.mean() / 100), count):
        matrix = cold.select_link(link)
        assert matrix.sum() == pytest.approx(cold.flow[link], rel=1e-4)
        # Only on a link of constant cost may the flow itself depend on the start.
        if network.b[link] > 0 or warm.flow[link] == pytest.approx(cold.flow[link], rel=1e-6):
            assert np.abs(matrix - warm.select_link(link)).sum() <= 1e-3 * cold.flow[link], link


def test_select_link_does_not_depend_on_the_start():
    assert_independent_of_the_start(grid(side=12, zones=30, load=1.5), 40)


@needs_data
@pytest.mark.parametrize("name", ["SiouxFalls", "Anaheim", "Barcelona", "Winnipeg", "Chicago-Sketch"])
def test_select_link_on_published_networks(name):
    assert_independent_of_the_start(road_network(name), 40)


def test_roads_of_equal_constant_cost_share_the_trips_of_another_link():
    network = traffic.Network(
        [1, 2, 2, 2], [2, 3, 3, 3], [1, 1, 1, 2], 1, b=0, origins=1, destinations=3, demand=6
    )
    result = traffic.assign(network)
    assert result.select_link_flows(0).tolist() == [6, 3, 3, 0]
    assert_allclose([result.select_link(link).sum() for link in range(4)], result.flow, atol=1e-5)


def test_classes_that_face_the_same_choice_split_alike():
    classes = [traffic.UserClass("cars", 1, 2, 3), traffic.UserClass("trucks", 1, 2, 1, pce=2)]
    result = traffic.assign(parallel([1, 2], 0.0), classes=classes)
    selected = [result.select_link([True, False], name)[0, 1] for name in ("cars", "trucks", None)]
    assert_allclose(selected, [1.8, 0.6, 3], rtol=1e-5)
    with pytest.raises(ValueError, match="links must be indices of links, from 0 to 1"):
        result.select_link(-1)


@pytest.mark.parametrize("seed", range(30))
def test_selecting_every_link_counts_every_trip_that_moves(seed):
    network, options = random_study(seed)
    result = traffic.assign(network, **options)
    everything = range(network.tail.size)
    assert_allclose(result.select_link_flows(everything), result.flow, atol=1e-5 * result.flow.max())
    for each in result.classes:
        matrix, trips = result.select_link(everything, each.name), np.zeros((result.zones.size,) * 2)
        cells = np.searchsorted(result.zones, [each.origins, each.destinations])
        np.add.at(trips, tuple(cells), result.class_demand[each.name])
        moving = result.skim(each.name) > 0
        assert_allclose(matrix[moving], trips[moving], rtol=1e-12)


def test_an_assignment_of_the_first_release_is_analysed():
    old = pickle.loads((stored.FOLDER / "0.1.0.pickle").read_bytes())["assignment"]
    new = stored.assignment()
    assert_allclose(old.skim(), new.skim(), rtol=1e-7)
    assert_allclose(old.select_link_flows(4), [50, 0, 0, 50, 50], atol=1e-3)
    assert_allclose(pickle.loads(pickle.dumps(old)).class_flow["all"], new.flow, rtol=1e-7)


def test_the_table_of_links():
    pytest.importorskip("pandas")
    network = parallel([1, 2], 0.0, toll=[4, 0], toll_factor=0.5, link_id=["=A", "007"])
    network = network.replace(capacity=[1, 0], b=[1, 0], free_flow_time=[1, 8])
    classes = [traffic.UserClass("trucks", 1, 2, 5, pce=2)]
    table = traffic.assign(network, classes=classes, background=[1, 0]).to_frame()
    assert table["link_id"].tolist() == ["=A", "007"]
    expected = {
        "flow": [4, 6],
        "volume_over_capacity": [5, np.nan],
        "time": [6, 8],
        "toll": [4, 0],
        "cost": [8, 8],
    }
    for name, values in (expected | {"flow_trucks": [2, 3]}).items():
        assert_allclose(table[name], values, err_msg=name)
