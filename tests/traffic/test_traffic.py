"""User equilibrium under the network's own costs."""

import _thread
import os
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from fastvi import traffic
from tests.support.datasets import road_network
from tests.support.traffic_checks import (
    assert_equilibrium,
    assert_honest,
    assign_and_fail,
    awkward,
    grid,
    needs_data,
    parallel,
)

OBJECTIVES = {
    "SiouxFalls": 4231335.28710744,
    "Anaheim": 1286032.17109603,
    "Barcelona": 1265654.92203176,
    "Winnipeg": 827911.494629963,
    "Chicago-Sketch": 17313018.7387477,
}


def trip(tail, head, times, origin, destination, demand=1.0, **options):
    return traffic.Network(
        tail, head, times, 1.0, origins=origin, destinations=destination, demand=demand, **options
    )


@needs_data
@pytest.mark.parametrize("name", OBJECTIVES)
def test_published_objectives(name):
    result = traffic.assign(road_network(name), gap=1e-12)
    assert_equilibrium(result, 1e-12)
    assert result.network.objective(result.flow) == pytest.approx(OBJECTIVES[name], rel=1e-10)
    assert result.nit <= 15


@needs_data
def test_berlin_center():
    assert_equilibrium(traffic.assign(road_network("Berlin-Center"), gap=1e-12, threads=2), 1e-12)


@needs_data
def test_two_rounds_do_not_solve_anaheim():
    assert_honest(assign_and_fail(road_network("Anaheim"), "max_iter", max_iter=2))


@pytest.mark.parametrize("seed", range(60))
def test_awkward_networks(seed):
    assert_equilibrium(traffic.assign(awkward(seed), gap=1e-12), 1e-12)


@pytest.mark.parametrize("load", [1e-6, 1, 5, 100])
def test_any_congestion(load):
    assert_equilibrium(traffic.assign(grid(load=load), gap=1e-12), 1e-12)


def test_braess_paradox():
    times, b = [1e-8, 50, 50, 10, 1e-8], [1e9, 0.02, 0.02, 0.1, 1e9]
    result = traffic.assign(trip([1, 1, 3, 3, 4], [3, 4, 2, 4, 2], times, 1, 2, 6.0, b=b, power=1))
    assert_allclose(result.flow, [4, 2, 2, 2, 4], rtol=1e-7)
    assert_allclose(result.paths.incidence.T @ result.cost, [92, 92, 92], rtol=1e-8)
    assert sorted(list(path.nodes) for path in result.paths) == [[1, 3, 2], [1, 3, 4, 2], [1, 4, 2]]


def test_tolls_and_lengths_are_costs():
    network = parallel([1, 1, 1], 6.0, toll=[0, 4, 0], toll_factor=0.5, length=[0, 0, 9], distance_factor=1)
    assert_allclose(traffic.assign(network).flow, [4, 2, 0])


def test_routes_avoid_zones():
    network = trip([1, 3, 1, 4], [3, 2, 4, 2], [1, 1, 5, 5], 1, 2, first_thru_node=4)
    assert_array_equal(traffic.assign(network).flow, [0, 0, 1, 1])
    assert_array_equal(traffic.assign(network.replace(first_thru_node=None)).flow, [1, 1, 0, 0])


@pytest.mark.parametrize("far", [2_000_000_000, 2**63 - 1, -(2**63)])
def test_ids_are_kept_and_take_no_memory(far):
    (path,) = traffic.assign(trip([10, 500, 500], [500, 10, far], [0, 0, 1], 10, far)).paths
    assert (list(path.nodes), list(path.links), path.flow) == ([10, 500, far], [0, 2], 1.0)


def test_a_pair_without_a_route_is_named_unless_it_has_no_demand():
    with pytest.raises(ValueError, match="from node 2 to node 1, but no route"):
        traffic.assign(trip([1], [2], 1, [1, 2], [2, 1]))
    with pytest.raises(ValueError, match="from node 1 to node 7, but no link touches node 7"):
        traffic.assign(trip([1], [2], 1, 1, 7))
    with pytest.raises(ValueError, match="first_thru_node = 3"):
        traffic.assign(trip([1, 2], [2, 3], 1, 1, 3, first_thru_node=3))
    assert_equilibrium(traffic.assign(trip([1], [2], 1, [1, 2, 1], [2, 1, 7], [1, 0, 0])))


@pytest.mark.parametrize(
    "network",
    [
        trip([1], [2], 1, [], [], []),
        trip([1], [2], 1, 1, 2, 0.0),
        trip([1], [2], 1, [1, 9], [1, 9], first_thru_node=2),
        trip([], [], 1, 1, 1),
        trip([], [], 1, [], [], []),
    ],
)
@pytest.mark.parametrize("options", [{}, {"link_limits": 0.0}, {"cost": np.ones_like}])
def test_nothing_to_route(network, options):
    result = traffic.assign(network, **options)
    assert_equilibrium(result, 0.0)
    assert not result.flow.any()
    assert traffic.assign(network, start=result, **options).success


def test_units_do_not_matter():
    network = grid()
    scaled = network.replace(
        demand=1e9 * network.demand,
        capacity=1e9 * network.capacity,
        free_flow_time=1e-12 * network.free_flow_time,
    )
    assert_allclose(traffic.assign(scaled).flow / 1e9, traffic.assign(network).flow, atol=1e-4)


def test_costs_that_overflow():
    assign_and_fail(parallel([1], 1e6, power=400), "evaluation_error")
    assert_equilibrium(traffic.assign(parallel([1, 2], 1e6, power=[100, 1])))


def test_threads_give_the_same_bits():
    network = grid(side=20, zones=70)
    one, three = (traffic.assign(network, gap=1e-6, threads=threads) for threads in (1, 3))
    assert_array_equal(one.flow, three.flow)
    assert_array_equal(one.history["gap"], three.history["gap"])


def test_a_solution_restarts_as_solved():
    first = traffic.assign(grid())
    again = traffic.assign(first.network, start=first)
    assert again.nit == 0
    assert_allclose(again.flow, first.flow, rtol=1e-14)


@pytest.mark.parametrize("seed", range(8))
def test_start_with_other_pairs_and_costs(seed):
    rng, old = np.random.default_rng(seed), awkward(seed)
    new = old.replace(
        origins=np.r_[old.origins[::-2], rng.choice(old.tail, 5)],
        destinations=np.r_[old.destinations[::-2], rng.choice(old.tail, 5)],
        demand=np.r_[old.demand[::2], rng.random(5)],
        capacity=old.capacity[::-1],
    )
    assert_equilibrium(traffic.assign(new, start=traffic.assign(old)))


@pytest.mark.parametrize(
    ("status", "options"),
    [("max_iter", {"max_iter": 0}), ("max_iter", {"max_iter": 2}), ("time_limit", {"time_limit": 0})],
)
def test_a_failure_is_honest_and_can_be_continued(status, options):
    result = assign_and_fail(grid(load=3), status, **options)
    assert_honest(result)
    assert result.nit == result.history["gap"].size == options.get("max_iter", 0)
    assert_equilibrium(traffic.assign(result.network, start=result))


def test_a_cost_with_a_jump_stalls():
    def cost(flow):
        return np.array([1.0 if flow[0] < 0.5 else 3.0, 2.0])

    assert_honest(assign_and_fail(parallel([1, 2], 1.0), "stalled", cost=cost), cost)


def test_callback_and_verbose(capsys):
    seen = []

    def callback(state):
        seen.append(state)
        if state.nit == 2:
            raise StopIteration

    result = assign_and_fail(grid(load=3), "stopped", callback=callback, verbose=True)
    assert [state.nit for state in seen] == [1, 2]
    assert_allclose([state.gap for state in seen], result.history["gap"], rtol=1e-9)
    assert_allclose(seen[-1].flow, result.flow, atol=1e-10)
    assert len(capsys.readouterr().out.splitlines()) == 3


def test_ctrl_c():
    network, timer = grid(side=60, zones=300, load=5), threading.Timer(0.05, _thread.interrupt_main)
    timer.start()
    with pytest.raises(KeyboardInterrupt):
        traffic.assign(network, gap=0, time_limit=30)
    timer.join()


@pytest.mark.skipif(
    sys.platform != "linux" or "LD_PRELOAD" in os.environ, reason="needs Linux's own allocator"
)
def test_running_out_of_memory():
    script = """if True:
        import resource, numpy as np
        from fastvi import traffic
        n = 100_000
        road = traffic.Network(range(n), range(1, n + 1), 1, 1, origins=0, destinations=range(n), demand=1)
        used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
        resource.setrlimit(resource.RLIMIT_AS, (used + 10**8, used + 10**8))
        print(traffic.assign(road).status)  # Its paths would take 20 GB.
        traffic.assign(road, classes=[traffic.UserClass("elastic", 0, range(n), 1, sensitivity=1e-9)])
    """
    ended = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, timeout=100)
    assert ended.stdout == "solved\n"
    assert "MemoryError: no memory is left for the routes" in ended.stderr


def test_results_pickle_and_print():
    result = traffic.assign(grid())
    copy = pickle.loads(pickle.dumps(result))
    assert_equilibrium(copy)
    assert repr(copy) == repr(result)
    assert "solved" in repr(copy)
    assert copy.paths[-1].flow == copy.paths.flow[-1]
    assert traffic.assign(copy.network, start=copy).nit == 0
    with pytest.raises(IndexError):
        copy.paths[len(copy.paths)]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("network", "net.tntp"),
        ("gap", -1),
        ("gap", np.nan),
        ("threads", 0),
        ("max_iter", -1),
        ("time_limit", "long"),
        ("start", np.zeros(2)),
        ("callback", 3),
        ("cost", [1, 2]),
        ("cost", traffic.PriorityJunctions),
        ("link_limits", [1, 2, 3]),
        ("link_limits", [1, -1]),
        ("link_limits", [1, np.nan]),
    ],
)
def test_bad_options_are_named(name, value):
    with pytest.raises((TypeError, ValueError), match=name):
        traffic.assign(**{"network": parallel([1, 2], 3.0), name: value})
