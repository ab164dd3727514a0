"""Traffic assignment to gap 1e-12 on one thread, against pytraf: python -m benchmarks.traffic_speed"""

import argparse
import multiprocessing
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.growth import peak_bytes
from benchmarks.roads import outside_gap, road_network
from benchmarks.timing import duration, processor, race, row, table
from fastvi import traffic

NETWORKS = ["Barcelona", "Winnipeg", "Chicago-Sketch"]
GAP = 1e-12


def peer(network: traffic.Network) -> Callable[[], np.ndarray]:
    """pytraf's solve alone: unlike ours, its time leaves out the building of its graph."""
    import pytraf

    nodes = int(max(network.tail.max(), network.head.max())) + 1
    graph = pytraf.Network(
        nodes,
        *map(np.array, (network.tail, network.head, network.free_flow_time, network.capacity, network.b)),
        np.where(network.b == 0, 1.0, network.power),  # it refuses power 0
        is_centroid=np.arange(nodes) < (network.first_thru_node or 0),
    )
    demand = pytraf.Demand(nodes, *map(np.array, (network.origins, network.destinations, network.demand)))
    charges = network.toll_factor * network.toll + network.distance_factor * network.length
    trips: Any = pytraf.TrafficClass(demand, extra_link_cost=charges) if charges.any() else demand
    return lambda: graph.assign(trips, gap=GAP, max_iter=100_000, threads=1).links.volume


def compare(name: str, rounds: int) -> float:
    network, flows = road_network(name), {}
    theirs = peer(network)
    ours_time, their_time = race(
        lambda: flows.update(ours=traffic.assign(network, gap=GAP).flow),
        lambda: flows.update(theirs=theirs()),
        rounds=rounds,
    )
    gaps = [f"{outside_gap(network, flow, network.cost(flow)):.1e}" for flow in flows.values()]
    row(name, duration(ours_time), duration(their_time), f"{their_time / ours_time:.0f}", *gaps)
    return their_time / ours_time


def alone(name: str) -> tuple[float, float, float, int]:
    """Seconds to read, and to solve on one thread and on two; and the peak memory of a fresh process."""
    network = road_network(name)
    solves = (partial(traffic.assign, network, gap=GAP, threads=threads) for threads in (1, 2))
    read, one, two = race(partial(road_network, name), *solves, rounds=3, warmed=True)
    return read, one, two, peak_bytes()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=NETWORKS)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    table("Without a peer", "Network", "Reading", "One thread", "Two threads", "Peak memory")
    for name in ("Chicago-Sketch", "Berlin-Center"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            *times, peak = pool.apply(alone, (name,))
        row(name, *map(duration, times), f"{peak / 1e6:.0f} MB")
    table(f"Gap {GAP:g} on {processor()}", "Network", "fastvi", "pytraf", "Ratio", "Our gap", "Its gap")
    ratios = [compare(name, options.rounds) for name in options.networks]
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.0f}")


if __name__ == "__main__":
    main()
