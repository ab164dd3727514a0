"""Road networks for tests and benchmarks, and a gap that owes nothing to the solver."""

import math

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import dijkstra

from benchmarks.datasets import DATA
from fastvi import traffic


def road_network(name: str) -> traffic.Network:
    """One of Transportation Networks for Research, github.com/bstabler/TransportationNetworks."""
    net, trips = (next((DATA / "tntp" / name).glob(f"*_{kind}.tntp")) for kind in ("net", "trips"))
    factors = {"toll_factor": 0.02, "distance_factor": 0.04} if name == "Chicago-Sketch" else {}
    return traffic.read_tntp(net, trips, **factors)


def regional_network(mean_cost: float = 25.0) -> traffic.Network:
    """Chicago-Regional, with 1.36 million trips over all pairs in proportion to exp(-2 cost / mean_cost)."""
    path = DATA / "regional" / "ChicagoRegional_net.tntp"
    network = traffic.read_tntp(path, toll_factor=0.1, distance_factor=0.25)
    empty = traffic.assign(network)
    weights = np.exp(-2 * empty.skim() / mean_cost)
    np.fill_diagonal(weights, 0)
    origins, destinations = (empty.zones[each] for each in np.nonzero(weights))
    demand = weights[weights > 0] * (1.36e6 / weights.sum())
    return network.replace(origins=origins, destinations=destinations, demand=demand)


def many_limits(network: traffic.Network) -> np.ndarray:
    """Each link's limit is 1.05 times its flow in the system optimum, plus 10."""
    return 1.05 * traffic.assign(network, objective="system").flow + 10


def cars_and_trucks(network: traffic.Network) -> list[traffic.UserClass]:
    """Trucks make a tenth of the trips, count as two cars, and pay 0.1 for a unit of length."""
    pairs = network.origins, network.destinations
    return [
        traffic.UserClass("cars", *pairs, 0.8 * network.demand),
        traffic.UserClass("trucks", *pairs, 0.1 * network.demand, pce=2, distance_factor=0.1),
    ]


def least_cost(network: traffic.Network, cost: np.ndarray) -> float:
    """demand . shortest path costs, by SciPy's Dijkstra."""
    trips = (network.demand > 0) & (network.origins != network.destinations)
    if not trips.any():
        return 0.0
    nodes = np.union1d(network.tail, network.head)
    tail, head = np.searchsorted(nodes, [network.tail, network.head])
    origins, destinations = np.searchsorted(nodes, [network.origins[trips], network.destinations[trips]])
    if network.first_thru_node is not None:  # links enter a copy of each zone, which none leaves
        head = head + nodes.size * (nodes[head] < network.first_thru_node)
        destinations = destinations + nodes.size * (nodes[destinations] < network.first_thru_node)
    by_cost = np.argsort(cost)
    cheapest = by_cost[np.unique((tail * 2 * nodes.size + head)[by_cost], return_index=True)[1]]
    ends = tail[cheapest].astype(np.int32), head[cheapest].astype(np.int32)
    graph = scipy.sparse.csr_array((cost[cheapest], ends), shape=(2 * nodes.size, 2 * nodes.size))
    sources, source = np.unique(origins, return_inverse=True)
    return math.fsum(network.demand[trips] * dijkstra(graph, indices=sources)[source, destinations])


def outside_gap(network: traffic.Network, flow: np.ndarray, cost: np.ndarray) -> float:
    total = math.fsum(flow * cost)
    return 1 - least_cost(network, cost) / total if total else 0.0
