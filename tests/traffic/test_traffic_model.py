"""Delay functions, background flow, the system optimum, turns and zones, on cases with known answers."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad_vec
from scipy.optimize import minimize_scalar

import fastvi as fv
from fastvi import traffic
from tests.support.traffic_checks import grid, parallel
from tests.support.traffic_studies import assert_study_solved, link_times

MIXED = traffic.Network(
    [1, 1, 1], 2, [5, 6, 7], 100, origins=1, destinations=2, demand=330, delay=["conical", "akcelik", "bpr"]
)
# The direct way from 1 to 3 turns at node 2. The way round the block, by 4 and 5, passes node 2 twice.
BLOCK = traffic.Network([1, 2, 2, 4, 5], [2, 3, 4, 5, 2], 1, 1, b=0, origins=1, destinations=3, demand=1)


@pytest.mark.parametrize("load", [0, 0.3, 1, 1.7, 1e4])
def test_costs_and_objective_of_each_delay(load):
    flow = load * MIXED.capacity
    assert_allclose(MIXED.cost(flow), link_times(MIXED, flow), rtol=1e-13)
    area = quad_vec(lambda t: link_times(MIXED, t * flow), 0, 1, points=[1 / max(load, 1)])[0] @ flow
    assert MIXED.objective(flow) == pytest.approx(area, rel=1e-8)


def test_a_conical_link_doubles_its_time_at_capacity():
    assert_allclose(MIXED.replace(delay="conical", power=[1.1, 4, 30]).cost(100), [10, 12, 14])


def test_every_road_of_mixed_delays_costs_the_same():
    result = traffic.assign(MIXED)
    assert_allclose(link_times(MIXED, result.flow), result.cost[0], rtol=1e-9)
    assert result.flow.sum() == pytest.approx(330)
    problem = traffic.restrict(result.paths)
    assert_allclose(problem.interpret(fv.solve(problem, method="newton")).flow, result.flow, rtol=1e-6)


def test_background_slows_links_but_is_not_assigned():
    result = traffic.assign(parallel([1, 2], 5.0), background=[2, 0])
    assert_allclose([result.flow, result.cost, result.background], [[2, 3], [5, 5], [2, 0]])


def test_a_limit_includes_the_background():
    result = traffic.assign(parallel([1, 2], 5.0), background=[2, 0], link_limits=[3, np.inf])
    assert_allclose([result.flow, result.prices], [[1, 4], [2, 0]], atol=1e-8)
    with pytest.raises(ValueError, match=r"no less than the background.*link_limits\[0\] is 1"):
        traffic.assign(parallel([1, 2], 5.0), background=[2, 0], link_limits=[1, np.inf])


def test_pigous_system_optimum():
    """One road costs 1 and the other its flow. Selfish travellers all take the second, but half should."""
    network = parallel([1, 1e-12], 1.0, b=[0, 1e12])
    result = traffic.assign(network, objective="system")
    assert_allclose([result.flow, result.cost], [[0.5, 0.5], [1, 0.5]])


@pytest.mark.parametrize("links", [[0, 1], [0, 2], [1, 2]])
def test_the_system_optimum_has_the_least_total_cost(links):
    network, background = MIXED.without(np.setdiff1d(range(3), links)).replace(demand=150), np.array([30, 10])

    def total(first):
        flow = np.array([first, 150 - first])
        return flow @ link_times(network, flow + background)

    best = minimize_scalar(total, bounds=(0, 150), options={"xatol": 1e-9}).x
    assert traffic.assign(network, objective="system", background=background).flow[0] == pytest.approx(best)


def test_the_system_optimum_is_the_equilibrium_at_marginal_costs():
    network = grid(load=2)
    marginal = traffic.assign(network.replace(b=5 * network.b), gap=1e-13)
    assert_allclose(traffic.assign(network, objective="system", gap=1e-13).flow, marginal.flow, atol=1e-6)


@pytest.mark.parametrize("turns", [{(1, 2, 3): np.inf}, {(0, 1): 3.5}, [[0, 1, np.inf]]])
def test_a_banned_or_dear_turn_sends_traffic_round_the_block(turns):
    for result in (traffic.assign(BLOCK, turns=turns), traffic.assign(BLOCK.replace(turns=turns))):
        assert result.paths[0].nodes.tolist() == [1, 2, 4, 5, 2, 3]
        assert result.skim()[0, 1] == 5
        assert_study_solved(result)
    assert BLOCK.turns is None


def test_a_turn_penalty_counts_as_time():
    result = traffic.assign(BLOCK, turns={(1, 2, 3): 2.5})
    assert (result.flow.tolist(), result.skim(measure="time")[0, 1]) == ([1, 1, 0, 0, 0], 4.5)
    assert traffic.assign(result.network, turns={}).skim()[0, 1] == 2


def test_trips_start_and_end_at_a_junction_without_turning():
    network = BLOCK.replace(origins=[1, 2], destinations=[2, 3], demand=[1, 2])
    bans = {(1, 2, 3): np.inf, (5, 2, 3): np.inf}
    assert_array_equal(traffic.assign(network, turns=bans).flow, [1, 2, 0, 0, 0])
    with pytest.raises(
        ValueError, match="from node 1 to node 3, but no route leads there without a banned turn"
    ):
        traffic.assign(BLOCK, turns=bans)


def test_a_zone_of_several_nodes_is_left_by_the_cheapest_and_is_no_short_cut():
    zones = {7: [1, 2], 8: 3, 9: 4}
    network = traffic.Network(
        [1, 2, 4, 4], [3, 3, 1, 3], [1, 2, 1, 50], 1, b=[1, 0.5, 0, 0], power=1, zone_nodes=zones
    )
    result = traffic.assign(network.replace(origins=[7, 7], destinations=[8, 7], demand=[3, 9]))
    assert_allclose(result.flow, [2, 1, 0, 0])
    assert [(path.origin, path.nodes.tolist()) for path in result.paths][-1] == (7, [])
    closed = traffic.assign(network.without(0).replace(origins=9, destinations=8, demand=1))
    assert_array_equal(closed.flow, [0, 0, 1])
    with pytest.raises(ValueError, match="no link touches zone 3"):
        traffic.assign(network.replace(origins=7, destinations=3, demand=1))


def test_routes_avoid_centroids():
    network = traffic.Network(
        [1, 3, 1, 2], [3, 4, 2, 4], [1, 1, 5, 5], 1, origins=1, destinations=4, demand=1
    )
    assert_array_equal(traffic.assign(network.replace(centroids={3})).flow, [0, 0, 1, 1])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"delay": "davidson"}, "delay must be 'bpr', 'conical' or 'akcelik'"),
        ({"delay": ["bpr"] * 4 + [None]}, r"delay\[4\] is None"),
        ({"delay": "conical", "power": 1}, "above 1 on a conical link"),
        ({"delay": "akcelik"}, "b must be above 0"),
        ({"delay": "conical", "capacity": np.inf}, "capacity must be finite"),
        ({"period": 0}, "period"),
        ({"link_id": ["a", "b"]}, "link_id must be a number or have one entry a link"),
        ({"turns": {(0, 3): 1}}, "the second does not start where the first ends"),
        ({"turns": {(0, 9): 1}}, "names link 9"),
        ({"turns": {(1, 2, 5): 1}}, "no link leads from 2 to 5"),
        ({"turns": {(0, 1): -1}}, "penalty must be 0 or more"),
        ({"turns": {(0, 1): 1, (1, 2, 3): 2}}, "twice, with different penalties"),
        ({"turns": {0: 1}}, "has the key 0"),
        ({"turns": [0, 1, 2]}, r"has shape \(3,\)"),
        ({"zone_nodes": [1, 2, 3]}, "zone_nodes must map each zone"),
        ({"centroids": [1.5]}, r"centroids\[0\] is 1.5"),
    ],
)
def test_bad_descriptions_are_explained(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        BLOCK.replace(**changes)


@pytest.mark.parametrize(
    "options",
    [
        {"background": -1},
        {"background": [1, 2]},
        {"objective": "social"},
        {"objective": "system", "cost": np.ones_like},
        {"unreachable": True},
        {"limit_tol": 0},
        {"turns": "none"},
    ],
)
def test_bad_options_are_named(options):
    with pytest.raises((TypeError, ValueError), match=next(iter(options))):
        traffic.assign(BLOCK, **options)
