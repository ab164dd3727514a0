"""Hard limits on link flows, their prices, and proofs that they are too tight."""

import warnings
from functools import partial

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastvi as fv
from fastvi import traffic
from tests.support.datasets import many_limits, road_network
from tests.support.traffic_checks import (
    assert_proven_infeasible,
    assert_within,
    assign_and_fail,
    awkward,
    grid,
    needs_data,
    parallel,
)


@needs_data
@pytest.mark.parametrize(("name", "factor"), [("SiouxFalls", 2.0), ("SiouxFalls", 1.911), ("Anaheim", 1.9)])
def test_published_networks_within_limits(name, factor):
    network = road_network(name)
    result = traffic.assign(network, link_limits=factor * network.capacity, gap=1e-8)
    assert_within(result, factor * network.capacity)
    assert result.prices.any()


@needs_data
@pytest.mark.parametrize("factor", [1.0, 1.9, 1.9109])
def test_sioux_falls_needs_a_factor_of_1_91095(factor):
    network = road_network("SiouxFalls")
    limits = factor * network.capacity
    assert_proven_infeasible(assign_and_fail(network, "infeasible", link_limits=limits), limits)


@pytest.mark.parametrize(("limit", "price"), [(9.0, 0.0), (3.0, 0.0), (1.0, 4.0), (0.0, 6.0)])
def test_the_price_is_the_toll_that_enforces_the_limit(limit, price):
    network = parallel([1, 2], 5.0)
    result = traffic.assign(network, link_limits=[limit, np.inf])
    assert_allclose(result.flow[0], min(limit, 3), atol=1e-8)
    assert result.prices[0] >= price - 1e-7 if limit == 0 else result.prices[0] == pytest.approx(price)
    tolled = traffic.assign(network.replace(toll=result.prices, toll_factor=1))
    assert_allclose(tolled.flow, result.flow, atol=1e-8)


def test_limits_that_leave_no_room():
    limits = np.array([2.0, 3.0])
    assert_within(traffic.assign(parallel([1, 2], 5.0), link_limits=limits), limits)
    limits = limits * (1 - 1e-5)
    assert_proven_infeasible(assign_and_fail(parallel([1, 2], 5.0), "infeasible", link_limits=limits), limits)


@pytest.mark.parametrize("seed", range(60))
def test_random_limits_are_met_or_refuted(seed):
    rng, network = np.random.default_rng(seed), awkward(seed)
    free = traffic.assign(network).flow
    limits = free * rng.uniform(0.6, 1.5, free.size) + seed % 2 * 0.3 * free.mean()
    limits[rng.random(free.size) > [0.1, 0.3, 1.0][seed % 3]] = np.inf
    with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
        result = traffic.assign(network, link_limits=limits, gap=1e-8)
    (assert_proven_infeasible if result.status == "infeasible" else assert_within)(result, limits)


@pytest.mark.parametrize("compiled", [True, False])
def test_limits_with_non_symmetric_costs(compiled):
    network, junctions = grid(), traffic.PriorityJunctions(1, 10)
    cost = partial(junctions.cost, network)
    limits = np.full(network.tail.size, 0.8 * traffic.assign(network, cost=junctions).flow.max())
    result = traffic.assign(network, cost=junctions if compiled else cost, link_limits=limits, gap=1e-8)
    assert_within(result, limits, cost)
    assert result.prices.any()


def test_start_brings_its_prices_and_drops_those_of_lifted_limits():
    network = grid()
    free = traffic.assign(network)
    limits = np.full(network.tail.size, 0.8 * free.flow.max())
    limited = traffic.assign(network, link_limits=limits, start=free)
    assert_within(limited, limits)
    assert limited.history["limit_error"][-1] <= 1e-10 < limited.history["limit_error"][0]
    assert traffic.assign(network, link_limits=limits, start=limited, gap=1e-8).nit == 0
    assert_within(traffic.assign(network, link_limits=1.1 * limits, start=limited), 1.1 * limits)
    lifted = traffic.assign(network, start=limited)
    assert not lifted.prices.any()
    assert_allclose(lifted.flow, free.flow, atol=1e-4)


@needs_data
@pytest.mark.parametrize("name", ["Winnipeg", "Chicago-Sketch"])
def test_hundreds_of_binding_limits(name):
    network = road_network(name)
    limits = many_limits(network)
    result = traffic.assign(network, link_limits=limits)
    assert_within(result, limits)
    assert result.gap <= 1e-10
    assert (result.flow <= (1 + 1e-10) * limits).all()
    assert np.count_nonzero(result.prices) > 400
    assert result.nit <= 25


@pytest.mark.parametrize("seed", range(10))
def test_limits_that_leave_no_room_on_any_link(seed):
    network = grid(side=8, load=2, seed=seed)
    limits = traffic.assign(network, objective="system").flow
    assert_within(traffic.assign(network, link_limits=limits, gap=1e-8), limits)


def test_limits_have_their_own_tolerance():
    network = grid(side=10, zones=20)
    limits = 1.05 * traffic.assign(network, objective="system").flow + 0.1
    loose, usual, tight = (
        traffic.assign(network, link_limits=limits, gap=1e-4, limit_tol=tol) for tol in (1e-2, None, 1e-12)
    )
    errors = [np.max(result.flow / limits - 1) for result in (loose, usual, tight)]
    assert 1e-2 >= errors[0] > 1e-7 >= errors[1] > 1e-12 >= errors[2]
    assert loose.nit < usual.nit < tight.nit
