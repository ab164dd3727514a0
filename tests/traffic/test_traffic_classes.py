"""Classes of traveller, elastic demand and unreachable pairs."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import lambertw

import fastvi as fv
from fastvi import traffic
from fastvi.traffic import UserClass
from tests.support.datasets import DATA, road_network
from tests.support.traffic_checks import grid, needs_data, parallel
from tests.support.traffic_studies import assert_study_solved, link_times, random_study, study_gap

ROADS = parallel([1, 2], 0.0)


def split(network, *shares, **options):
    """The network's demand as classes "0", "1" and so on. Each option has a value for each class."""
    pairs = network.origins, network.destinations
    return [
        UserClass(str(k), *pairs, share * network.demand, **{name: each[k] for name, each in options.items()})
        for k, share in enumerate(shares)
    ]


@needs_data
def test_two_classes_on_sioux_falls():
    _, _, toll, banned, flow = np.loadtxt(
        DATA / "tntp/SiouxFalls/two_classes.csv", delimiter=",", skiprows=1
    ).T
    network = road_network("SiouxFalls").replace(toll=toll)
    classes = split(
        network, 0.8, 0.1, pce=[1, 2.5], toll_factor=[1 / 20, 1 / 50], allowed=[True, banned == 0]
    )
    result = traffic.assign(network, classes=classes)
    assert_allclose(result.flow, flow, rtol=0, atol=1e-4)
    assert_study_solved(result)


@pytest.mark.parametrize("seed", range(120))
def test_random_studies(seed):
    network, options = random_study(seed)
    result = traffic.assign(network, **options)
    assert_study_solved(result, options.get("background", 0), options.get("objective") == "system")
    assert traffic.assign(network, **options, start=pickle.loads(pickle.dumps(result)), gap=1e-9).nit == 0


def test_classes_that_differ_only_in_size_act_as_one():
    network = grid()
    result = traffic.assign(network, classes=split(network, 0.4, 0.2, pce=[1, 3]), gap=1e-13)
    assert_allclose(result.flow, traffic.assign(network, gap=1e-13).flow, atol=1e-6)
    assert_allclose(result.class_flow["0"] + 3 * result.class_flow["1"], result.flow, rtol=1e-14)


def test_those_who_value_time_pay_the_toll():
    """The first road costs 1 + flow and a toll of 4. The poor are indifferent at flows of 3.5 and 6.5."""
    rich, poor = UserClass("rich", 1, 2, 2, value_of_time=8), UserClass("poor", 1, 2, 8, toll_factor=1)
    result = traffic.assign(ROADS.replace(toll=[4, 0]), classes=[rich, poor])
    assert_allclose([result.class_flow["rich"], result.class_flow["poor"]], [[2, 0], [1.5, 6.5]], atol=1e-9)
    assert_allclose([result.class_cost["rich"], result.class_cost["poor"]], [[5, 8.5], [8.5, 8.5]])
    assert_allclose(result.cost, [4.5, 8.5])
    assert "rich, poor" in repr(result)


def test_classes_with_nearly_the_same_charges_converge_as_fast():
    network = grid(side=10, zones=20)
    network = network.replace(length=np.random.default_rng(0).random(network.tail.size))
    result = traffic.assign(network, classes=split(network, 0.5, 0.5, distance_factor=[0.1, 0.1001]))
    assert_study_solved(result)
    assert result.nit <= 12


def test_classes_share_a_limit():
    cars, trucks = UserClass("cars", 1, 2, 4), UserClass("trucks", 1, 2, 1, pce=2, allowed=[1, 0])
    result = traffic.assign(ROADS, classes=[cars, trucks], link_limits=[3, np.inf])
    assert_allclose(result.class_flow["cars"], [1, 3], atol=1e-8)
    assert_allclose(result.prices, [1, 0], atol=1e-8)
    with pytest.warns(fv.ConvergenceWarning, match="infeasible"):
        tight = traffic.assign(ROADS, classes=[cars, trucks], link_limits=[1.9, np.inf])
    assert_array_equal(tight.certificate.z, [1, 0])


@pytest.mark.parametrize("cost", ["junctions", "function"])
def test_classes_under_other_costs(cost):
    network, junctions = grid(), traffic.PriorityJunctions(1, 10)
    network = network.replace(length=np.random.default_rng(1).random(network.tail.size))
    options = {
        "classes": split(network, 0.5, 0.3, distance_factor=[0, 2], sensitivity=[0, 0.05]),
        "background": 1,
    }
    if cost == "function":
        result = traffic.assign(network, cost=lambda flow: link_times(network, flow), **options)
        assert_study_solved(result, background=1)
    else:
        result = traffic.assign(network, cost=junctions, **options)
        called = traffic.assign(network, cost=lambda flow: junctions.cost(network, flow), **options)
        assert_allclose(result.cost, junctions.cost(network, result.flow + 1), rtol=1e-13)
        assert_allclose(result.flow, called.flow, atol=1e-5)


@pytest.mark.parametrize("sensitivity", [1e-12, 0.01, 0.3, 2.0, 20.0])
def test_elastic_demand_on_one_road(sensitivity):
    """The road costs 1 + trips, and 10 would travel at no cost."""
    s = sensitivity
    exact = {
        "linear": max(10 * (1 - s) / (1 + 10 * s), 0),
        "exponential": lambertw(10 * s * math.exp(-s)).real / s,
    }
    for curve, trips in exact.items():
        result = traffic.assign(
            parallel([1], 0), classes=[UserClass("a", 1, 2, 10, sensitivity=s, demand_curve=curve)]
        )
        assert_allclose([result.flow[0], result.class_demand["a"][0]], trips, rtol=1e-9)
        assert_study_solved(result)


def test_elastic_demand_gives_way_to_any_limit():
    walkers = UserClass("a", 1, 2, 10, sensitivity=0.1, demand_curve="linear")
    result = traffic.assign(parallel([1], 0), classes=[walkers], link_limits=2)
    assert_allclose([result.flow[0], result.prices[0]], [2, 5], rtol=1e-8)


def test_an_unfinished_elastic_result_reports_its_true_gap():
    network = grid(load=3)
    with pytest.warns(fv.ConvergenceWarning):
        result = traffic.assign(network, classes=split(network, 2, sensitivity=[0.05]), max_iter=1)
    assert result.gap == pytest.approx(study_gap(result), rel=1e-10)


def test_unreachable_pairs_are_named_or_dropped_and_reported():
    network = traffic.Network([1, 2], [2, 3], 1, 10)
    classes = [
        UserClass("cars", [3, 1, 9], [1, 3, 1], [2, 5, 1]),
        UserClass("trucks", 1, 3, 4, allowed=[1, 0]),
    ]
    with pytest.raises(ValueError, match=r"class 'cars' has a demand of 2 from node 3 to node 1.* 1 more"):
        traffic.assign(network, classes=classes)
    with pytest.raises(ValueError, match="without a link that is closed to the class"):
        traffic.assign(network, classes=classes[1:])
    result = traffic.assign(network, classes=classes, unreachable="drop")
    assert result.unreachable.tolist() == [("cars", 3, 1, 2), ("cars", 9, 1, 1), ("trucks", 1, 3, 4)]
    assert (result.flow.tolist(), result.class_demand["cars"].tolist()) == ([5, 5], [0, 5, 0])
    assert "7 trips between 3 pairs" in result.message
    assert not len(traffic.assign(network).unreachable)


def test_tolls_that_count_for_nothing_give_a_warning():
    network = parallel([1, 2], 3.0, toll=[5, 0])
    for each in (network, network.replace(demand=4), pickle.loads(pickle.dumps(network)).without(1)):
        with pytest.warns(UserWarning, match="1 link has a toll, which counts for nothing") as caught:
            traffic.assign(each)
        assert caught[0].filename == __file__
    with pytest.warns(UserWarning, match="for nothing to the class '1'"):
        traffic.assign(network, classes=split(network, 1, 1, toll_factor=[1, None]))
    assert_allclose(traffic.assign(network.replace(toll_factor=0).replace(demand=3)).flow, [2, 1])
    assert_allclose(traffic.assign(network, classes=split(network, 1, value_of_time=[5])).flow, [1.5, 1.5])


def test_restricted_paths_keep_their_classes_turns_and_background():
    network = grid(side=4, zones=4)
    network = network.replace(length=np.random.default_rng(0).random(network.tail.size))
    turns = {(a, b): 0.3 for a, b in np.argwhere(network.head[:, None] == network.tail)[::3].tolist()}
    classes = split(network, 0.5, 0.3, pce=[1, 2], distance_factor=[0, 2])
    result = traffic.assign(network, classes=classes, turns=turns, background=2)
    problem = traffic.restrict(result.paths, background=2)
    assert_allclose(problem.interpret(fv.solve(problem)).flow, result.flow, atol=1e-4)


def test_a_class_is_read_only_and_makes_changed_copies():
    trucks = UserClass("trucks", [1, 1], [2, 2], [3, 4], value_of_time=50, allowed=[0, 1])
    with pytest.raises(AttributeError, match="replace"):
        trucks.pce = 2
    with pytest.raises(ValueError, match="read-only"):
        trucks.demand[0] = 0
    changed = trucks.replace(toll_factor=0.1)
    assert (changed.value_of_time, changed.toll_factor, changed.allowed.tolist()) == (
        None,
        0.1,
        [False, True],
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": 3}, "name must be a string"),
        ({"name": ""}, "name must not be empty"),
        ({"demand": [1, -1]}, r"demand\[1\] is -1"),
        ({"destinations": [2, 2, 2]}, "destinations must be a number or have one entry a pair"),
        ({"pce": 0}, "pce"),
        ({"value_of_time": 0}, "value_of_time"),
        ({"value_of_time": 1, "toll_factor": 1}, "not both"),
        ({"allowed": [0, 2]}, r"allowed\[1\] is 2"),
        ({"allowed": [1, 1, 0]}, r"allowed of the class 'a' must .* one entry a link \(2\)"),
        ({"toll": [1, np.nan]}, r"toll\[1\] is nan"),
        ({"toll": [-9, 0], "toll_factor": 1}, "link 0 .* cost the class 'a' -8"),
        ({"sensitivity": [1, 2, 3]}, "sensitivity must be a number or have one entry a pair"),
        ({"demand_curve": "logit"}, "demand_curve"),
        ({"demand": 1e308, "pce": 10}, "too large"),
    ],
)
def test_bad_classes_are_explained(options, message):
    usual = {"name": "a", "origins": [1, 1], "destinations": 2, "demand": 1}
    with pytest.raises((TypeError, ValueError), match=message):
        traffic.assign(ROADS, classes=[UserClass(**(usual | options))])


@pytest.mark.parametrize(
    ("classes", "message"), [([], "empty"), ([3], "not int"), (split(ROADS, 1) * 2, "two classes named '0'")]
)
def test_bad_lists_of_classes(classes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        traffic.assign(ROADS, classes=classes)
