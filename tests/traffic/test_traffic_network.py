"""Describing a road network."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import quad_vec

from tests.support.traffic_checks import parallel

NETWORK = parallel([1, 2, 4], 3.0)


def test_cost_and_objective():
    network = NETWORK.replace(
        b=[0.5, 0, 1], power=[2, 0, 0], capacity=[2, 0, np.inf], toll=[0, 6, 0], toll_factor=0.5
    )
    flow = np.array([4.0, 5, 6])
    assert_allclose(network.cost(flow), [3, 5, 8])
    assert network.objective(flow) == pytest.approx(
        quad_vec(lambda t: network.cost(t * flow), 0, 1)[0] @ flow
    )
    with pytest.raises(ValueError, match=r"flow\[1\] is -1"):
        network.cost([0, -1, 0])


def test_repeated_pairs_add_up_where_they_first_stand():
    network = NETWORK.replace(origins=[2, 1, 2, 1], destinations=[1, 2, 1, 1], demand=[1, 2, 4, 0])
    assert_array_equal(
        [network.origins, network.destinations, network.demand], [[2, 1, 1], [1, 2, 1], [5, 2, 0]]
    )
    assert repr(network) == "<Network: 2 nodes, 3 links, 7 trips between 2 pairs>"


def test_a_network_owns_its_data_and_is_read_only():
    times = np.ones(3)
    network = NETWORK.replace(free_flow_time=times)
    times[0] = 9
    for each in (network, pickle.loads(pickle.dumps(network))):
        assert_array_equal(each.free_flow_time, 1)
        with pytest.raises(ValueError, match="read-only"):
            each.capacity[0] = 0
        with pytest.raises(AttributeError, match="replace"):
            each.capacity = 0


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"head": [2, 2]}, r"head must be a number or have one entry a link \(3\), but has 2"),
        ({"head": [2, 2.5, 2]}, r"head\[1\] is 2.5"),
        ({"tail": [1, 1, 2**64]}, r"tail\[2\]"),
        ({"tail": ["a", "b", "c"]}, "tail"),
        ({"free_flow_time": [1, np.inf, 1]}, r"free_flow_time\[1\] is inf"),
        ({"capacity": [1, 1, 0]}, r"capacity\[2\] is 0"),
        ({"capacity": np.nan}, r"capacity\[0\] is nan"),
        ({"power": [1, -1, 1]}, r"power\[1\] is -1"),
        ({"b": np.ones((3, 3))}, "b must have one entry a link"),
        ({"demand": [-2]}, r"demand\[0\] is -2"),
        ({"destinations": None}, "destinations is missing"),
        ({"demand": [1, 2]}, "demand must be a number or have one entry a pair"),
        ({"toll": [0, -3, 0], "toll_factor": 1}, r"link 1 \(from node 1 to node 2\) cost -1"),
        ({"first_thru_node": 1.5}, "first_thru_node"),
        ({"distance_factor": -1}, "distance_factor"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises((TypeError, ValueError), match=message):
        NETWORK.replace(**changes)
