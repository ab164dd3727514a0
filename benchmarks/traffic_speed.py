"""Traffic assignment to gap 1e-12 on one thread, against pytraf: python -m benchmarks.traffic_speed"""

import argparse
import multiprocessing
import statistics
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.growth import peak_bytes
from benchmarks.roads import (
    cars_and_trucks,
    least_cost,
    many_limits,
    outside_gap,
    regional_network,
    road_network,
)
from benchmarks.timing import duration, processor, race, row, table
from fastvi import traffic

NETWORKS = ["Barcelona", "Winnipeg", "Chicago-Sketch"]
GAP = 1e-12
CLASSES_GAP = 1e-8  # With two classes, pytraf takes many minutes to go much further.


def peer(
    network: traffic.Network, classes: list[traffic.UserClass] | None = None, gap: float = GAP
) -> Callable[[], np.ndarray]:
    """pytraf's solve alone: unlike ours, its time leaves out the building of its graph."""
    import pytraf

    nodes = int(max(network.tail.max(), network.head.max())) + 1
    graph = pytraf.Network(
        nodes,
        *map(np.array, (network.tail, network.head, network.free_flow_time, network.capacity, network.b)),
        np.where(network.b == 0, 1.0, network.power),  # it refuses power 0
        is_centroid=np.arange(nodes) < (network.first_thru_node or 0),
    )
    trips: list[Any] = []
    for each in classes or [traffic.UserClass("all", network.origins, network.destinations, network.demand)]:
        demand = pytraf.Demand(nodes, *map(np.array, (each.origins, each.destinations, each.demand)))
        per_length = network.distance_factor if each.distance_factor is None else each.distance_factor
        charges = network.toll_factor * network.toll + per_length * network.length
        trips.append(pytraf.TrafficClass(demand, each.pce, charges if charges.any() else None))
    return lambda: graph.assign(trips, gap=gap, max_iter=100_000, threads=1).links.volume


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


def two_classes(rounds: int) -> None:
    network, results, flows = road_network("Chicago-Sketch"), [], []
    classes = cars_and_trucks(network)
    theirs = peer(network, classes, CLASSES_GAP)
    one, two, their_time = race(
        lambda: traffic.assign(network, gap=CLASSES_GAP),
        lambda: results.append(traffic.assign(network, classes=classes, gap=CLASSES_GAP)),
        lambda: flows.append(theirs()),
        rounds=rounds,
        warmed=True,
    )
    result, paid, least = results[-1], 0.0, 0.0
    for each in classes:
        cost = result.class_cost[each.name]
        paid += each.pce * result.class_flow[each.name] @ cost
        least += least_cost(network.replace(demand=each.pce * each.demand), cost)
    headings = (
        "One class",
        "Two classes",
        "Ratio",
        "pytraf, two classes",
        "Ratio",
        "Our gap",
        "Flows differ by",
    )
    table(f"Two classes on Chicago-Sketch, gap {CLASSES_GAP:g}", *headings)
    times = duration(one), duration(two), f"{two / one:.2f}", duration(their_time), f"{their_time / two:.0f}"
    row(*times, f"{1 - least / paid:.1e}", f"{np.abs(result.flow - flows[-1]).max():.1e}")


def limited(name: str, rounds: int) -> None:
    network, results = road_network(name), []
    limits = many_limits(network)
    free, held = race(
        partial(traffic.assign, network),
        lambda: results.append(traffic.assign(network, link_limits=limits)),
        rounds=rounds,
    )
    result = results[-1]
    gap = outside_gap(network, result.flow, network.cost(result.flow) + result.prices)
    errors = f"{gap:.1e}", f"{np.max(result.flow / limits - 1):.1e}"
    row(
        name,
        str(np.count_nonzero(result.prices)),
        duration(free),
        duration(held),
        f"{held / free:.1f}",
        *errors,
    )


def regional(gap: float, mean_cost: float) -> tuple[str, ...]:
    """The peak is taken before the gap is checked, and includes making the trips."""
    result = traffic.assign(regional_network(mean_cost), gap=gap)
    peak = f"{peak_bytes() / 1e6:.0f} MB"
    checked = outside_gap(result.network, result.flow, result.network.cost(result.flow))
    return f"{mean_cost:g}", f"{gap:g}", str(result.nit), duration(result.time), peak, f"{checked:.1e}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("networks", nargs="*", default=NETWORKS)
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument(
        "--regional", type=float, nargs="*", metavar="MEAN_COST", help="run Chicago-Regional alone"
    )
    options = parser.parse_args()
    if options.regional is not None:
        table("Chicago-Regional", "Mean cost", "Gap", "Rounds", "Time", "Peak memory", "Checked gap")
        for arguments in [(gap, mean) for mean in options.regional or [25.0] for gap in (1e-6, 1e-10)]:
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                row(*pool.apply(regional, arguments))
        return
    table("Without a peer", "Network", "Reading", "One thread", "Two threads", "Peak memory")
    for name in ("Chicago-Sketch", "Berlin-Center"):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            *times, peak = pool.apply(alone, (name,))
        row(name, *map(duration, times), f"{peak / 1e6:.0f} MB")
    table(f"Gap {GAP:g} on {processor()}", "Network", "fastvi", "pytraf", "Ratio", "Our gap", "Its gap")
    ratios = [compare(name, options.rounds) for name in options.networks]
    print(f"\nGeometric mean: {statistics.geometric_mean(ratios):.0f}")
    table(
        "Many limits", "Network", "Priced links", "Free", "Limited", "Ratio", "Our gap", "Most over a limit"
    )
    for name in ("Winnipeg", "Chicago-Sketch"):
        limited(name, options.rounds)
    two_classes(options.rounds)


if __name__ == "__main__":
    main()
