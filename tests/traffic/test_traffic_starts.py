"""Warm starts on changed networks, and networks whose detours need several batches."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastvi import traffic
from fastvi.traffic import _batches
from fastvi.traffic._start import matching_links
from tests.support.traffic_checks import assert_equilibrium, assert_within, grid, parallel
from tests.support.traffic_studies import assert_study_solved, random_study, random_turns

TOWN = grid(side=10, zones=20)
COLUMNS = ("tail", "head", "free_flow_time", "capacity", "b", "power", "toll", "length", "link_type")


def first_gap(network, **options):
    with pytest.warns(UserWarning, match="max_iter"):
        return traffic.assign(network, max_iter=0, **options).gap


def test_closing_and_adding_a_link_keep_the_start():
    whole = traffic.assign(TOWN)
    closed = TOWN.without(np.argsort(whole.flow)[TOWN.tail.size // 2])
    assert first_gap(closed, start=whole) < first_gap(closed) / 10
    after = traffic.assign(closed, start=whole)
    assert_equilibrium(after)
    assert first_gap(TOWN, start=after) < first_gap(TOWN) / 10
    assert_allclose(traffic.assign(TOWN, start=after).flow, whole.flow, atol=1e-4)


def test_links_in_another_order_start_as_solved():
    turns = random_turns(TOWN, np.random.default_rng(0), 0.1)
    first, order = traffic.assign(TOWN, turns=turns), np.random.default_rng(0).permutation(TOWN.tail.size)
    shuffled = TOWN.replace(**{name: getattr(TOWN, name)[order] for name in COLUMNS})
    turns[:, :2] = np.argsort(order)[turns[:, :2].astype(int)]
    again = traffic.assign(shuffled, turns=turns, start=first, gap=1e-9)
    assert again.nit == 0
    assert_allclose(again.flow, first.flow[order], rtol=1e-12)


@pytest.mark.parametrize("seed", range(40))
def test_any_study_starts_another(seed):
    network, options = random_study(seed)
    start = traffic.assign(network, **options)
    rng = np.random.default_rng(seed)
    changed = start.network.without([start.flow.argmax(), 0]).replace(first_thru_node=None)
    turns = random_turns(changed, rng) if seed % 3 == 0 else None
    assert_study_solved(traffic.assign(changed, start=start, turns=turns, unreachable="drop"))


def test_prices_follow_their_links():
    start = traffic.assign(parallel([9, 1, 2], 5.0), link_limits=[np.inf, 1, np.inf])
    again = traffic.assign(start.network.without(0), link_limits=[1, np.inf], start=start, gap=1e-8)
    assert (again.nit, again.prices[0]) == (0, pytest.approx(4))


@pytest.mark.parametrize(
    ("old_ids", "new_ids", "expected"),
    [
        (None, None, [0, 1, -1]),
        (None, [0, 2], [0, -1, 1]),
        (["a", "b", "c"], ["c", "a"], [1, -1, 0]),
        (["a", "b", "c"], ["new", "a"], [1, 0, -1]),
        (None, ["x", "y"], [0, 1, -1]),
    ],
)
def test_parallel_links_match_by_id_and_then_in_order(old_ids, new_ids, expected):
    old, new = parallel([1, 2, 3], 1.0, link_id=old_ids), parallel([1, 2], 1.0, link_id=new_ids)
    assert matching_links(old, new).tolist() == expected


def test_a_start_from_an_unrelated_network_is_refused():
    start = traffic.assign(parallel([1, 2], 3.0))
    with pytest.raises(ValueError, match="no link in common"):
        traffic.assign(start.network.replace(head=3, destinations=3), start=start)


def test_closing_links_keeps_ids_and_turns():
    network = traffic.Network(
        [1, 1, 2, 2], [2, 2, 3, 4], 1, 1, turns={(1, 2, 4): 5}, delay=["bpr", "conical"] * 2
    )
    closed = network.without([True, False, True, False])
    assert (closed.link_id.tolist(), closed.turns.tolist()) == ([1, 3], [[0, 1, 5]])
    assert closed.delay.tolist() == ["conical"] * 2
    with pytest.raises(ValueError, match="indices of links, from 0 to 3"):
        network.without(4)


@pytest.fixture
def batches(monkeypatch):
    """Make each batch as small as it can be, and count the shuffles, which follow the rounds of several."""
    shuffles, shuffle = [], _batches.Batches._shuffle
    monkeypatch.setattr(_batches, "_BYTES_PER_VERTEX", 0)
    monkeypatch.setattr(_batches, "_LEAST_BYTES", 20_000)
    monkeypatch.setattr(_batches.Batches, "_shuffle", lambda self: shuffles.append(shuffle(self)))
    return shuffles


def test_batches_give_the_same_bits_on_any_number_of_threads(batches):
    network = grid(side=18, zones=100)
    one, three = (traffic.assign(network, threads=threads) for threads in (1, 3))
    assert_equilibrium(one)
    assert_array_equal(one.flow, three.flow)
    assert len(batches) > 10


def test_batches_with_classes_and_elastic_demand(batches):
    network = grid(side=7, zones=40)
    pairs = network.origins, network.destinations, network.demand / 2
    classes = [
        traffic.UserClass("fixed", *pairs, pce=2),
        traffic.UserClass("elastic", *pairs, sensitivity=0.02),
    ]
    assert_study_solved(traffic.assign(network, classes=classes))
    assert batches


@pytest.mark.parametrize("function", [False, True])
def test_batches_with_limits(batches, function):
    network = grid(side=8, zones=50)
    limits = 1.05 * traffic.assign(network, objective="system").flow + 0.1
    batches.clear()
    result = traffic.assign(network, link_limits=limits, gap=1e-8, cost=network.cost if function else None)
    assert_within(result, limits)
    assert batches
