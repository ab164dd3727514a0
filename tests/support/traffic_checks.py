"""Random road networks, and checks of an assignment that use NumPy and SciPy alone."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import fastvi as fv
from benchmarks.datasets import DATA
from benchmarks.roads import least_cost, outside_gap
from fastvi import traffic

needs_data = pytest.mark.skipif(
    not (DATA / "tntp").is_dir(), reason="the TNTP networks are not in FASTVI_DATA"
)


def parallel(times, demand, **options):
    """Links side by side that cost time + flow."""
    times = np.asarray(times, float)
    options = {"b": 1 / times, "power": 1.0} | options
    return traffic.Network(
        [1] * times.size, 2, times, 1.0, origins=1, destinations=2, demand=demand, **options
    )


def grid(side=6, zones=8, load=1.0, seed=0):
    """Two-way streets with the usual costs."""
    rng = np.random.default_rng(seed)
    node = np.arange(side * side).reshape(side, side)
    one, other = np.r_[node[:-1].flat, node[:, :-1].flat], np.r_[node[1:].flat, node[:, 1:].flat]
    ends = rng.choice(node.size, zones, replace=False)
    return traffic.Network(
        np.r_[one, other],
        np.r_[other, one],
        rng.uniform(1, 3, 2 * one.size),
        rng.uniform(5, 15, 2 * one.size),
        origins=np.repeat(ends, zones),
        destinations=np.tile(ends, zones),
        demand=rng.uniform(0, 30 * side * load / zones**2, zones**2),
        link_type=rng.integers(0, 2, 2 * one.size),
    )


def awkward(seed):
    """Loops, parallel links, free and constant links, odd powers, zones, wild ids and any congestion."""
    rng = np.random.default_rng(seed)
    n, zones = rng.integers(2, 40), rng.integers(0, 4)
    ring, zone = zones + np.arange(n), np.arange(zones)
    extra = rng.integers(0, n + zones, (2, rng.integers(0, 5 * n)))
    tail = np.r_[ring, zone, rng.choice(ring, zones), extra[0]]
    head = np.r_[np.roll(ring, 1), rng.choice(ring, zones), zone, extra[1]]
    ids = np.sort(rng.choice(10 ** rng.choice([2, 18]), n + zones, replace=False)) - 50
    m, pairs = tail.size, rng.integers(1, 60)
    powers = [[4.0], [0.0, 1.0, 4.0], [0.3, 0.5, 1.5, 2.7], [0.0, 0.5, 1.0, 4.0, 8.0, 16.83]][seed % 4]
    return traffic.Network(
        ids[tail],
        ids[head],
        rng.integers(1, 6, m) * (rng.random(m) > rng.choice([0.0, 0.3])) * 10.0 ** rng.integers(-4, 5),
        rng.uniform(1, 10, m),
        origins=rng.choice(ids, pairs),
        destinations=rng.choice(ids, pairs),
        demand=rng.exponential(rng.choice([0.3, 1.0, 5.0]), pairs) * (rng.random(pairs) > 0.1),
        b=rng.uniform(0.1, 1, m) * (rng.random(m) > rng.choice([0.0, 0.3])),
        power=rng.choice(powers, m),
        first_thru_node=int(ids[zones]),
    )


def assert_carries_demand(result):
    """Paths join their pair's ends, avoid the zones, and add up to the demands and the link flows."""
    network, paths = result.network, result.paths
    assert (paths.flow > 0).all()
    assert (np.diff(paths.pair) >= 0).all()
    assert_allclose(np.bincount(paths.pair, paths.flow, network.demand.size), network.demand, rtol=1e-14)
    assert_allclose(paths.incidence @ paths.flow, result.flow, rtol=1e-12)
    for path in paths[:: len(paths) // 100 + 1]:
        assert (path.nodes[0], path.nodes[-1]) == (path.origin, path.destination)
        assert (network.tail[path.links] == path.nodes[:-1]).all()
        assert len(set(path.nodes)) == path.nodes.size
        assert network.first_thru_node is None or (path.nodes[1:-1] >= network.first_thru_node).all()
    ends = np.r_[network.tail, network.head, network.origins, network.destinations]
    net_outflow = np.r_[result.flow, -result.flow, -network.demand, network.demand]
    imbalance = np.bincount(np.unique(ends, return_inverse=True)[1], net_outflow)
    assert_allclose(imbalance, 0, atol=1e-13 * network.demand.sum())


def assert_honest(result, cost=None):
    """The costs and the gap are those of the returned flows."""
    assert_carries_demand(result)
    true_cost = (cost or result.network.cost)(result.flow)
    assert_allclose(result.cost, true_cost, rtol=1e-13)
    gap = outside_gap(result.network, result.flow, true_cost + result.prices)
    assert result.gap == pytest.approx(gap, rel=1e-12, abs=1e-14)


def assert_equilibrium(result, gap=1e-10, cost=None):
    assert result.status is fv.Status.solved
    assert result.success
    assert result.gap <= gap
    assert_honest(result, cost)


def assign_and_fail(network, status, **options):
    with pytest.warns(fv.ConvergenceWarning, match=status) as caught:
        result = traffic.assign(network, **options)
    assert [warning.filename for warning in caught] == [__file__]
    assert result.status == status
    assert not result.success
    assert_carries_demand(result)
    return result


def assert_within(result, limits, cost=None):
    assert_equilibrium(result, 1e-8, cost)
    demand = result.network.demand
    tiny = 1e-9 * demand.sum() / max((demand > 0).sum(), 1)  # The manual meets such a limit as it does 0.
    slack = 1e-12 + 1e-7 * np.where(limits > tiny, limits, demand.max())
    assert (result.flow <= limits + slack).all()
    assert (result.prices >= 0).all()
    priced = result.prices > 0
    assert (result.flow[priced] >= limits[priced] - slack[priced]).all()


def assert_proven_infeasible(result, limits):
    assert_honest(result)
    z = result.certificate.z
    assert (z >= 0).all()
    assert least_cost(result.network, z) > z[z > 0] @ limits[z > 0]
