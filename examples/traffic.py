"""Braess's paradox, and the toll that undoes it.

4,000 drivers cross a town by a northern or a southern route. A shortcut between the two makes every trip
longer. Limiting its flow wins the time back, and the limit's price is the toll that would enforce it.
"""

import sys

import numpy as np

from fastvi import traffic

WEST, NORTH, SOUTH, EAST = 1, 2, 3, 4
NAMES = {WEST: "west", NORTH: "north", SOUTH: "south", EAST: "east"}
# Tail, head, minutes when empty, and the flow at which that time doubles. The last link is the shortcut.
LINKS = [
    (WEST, NORTH, 1.0, 100.0),
    (NORTH, EAST, 45.0, np.inf),
    (WEST, SOUTH, 45.0, np.inf),
    (SOUTH, EAST, 1.0, 100.0),
    (NORTH, SOUTH, 1.0, np.inf),
]
DRIVERS = 4000


def town(links: list[tuple[int, int, float, float]]) -> traffic.Network:
    tail, head, minutes, capacity = zip(*links, strict=True)
    return traffic.Network(
        tail, head, minutes, capacity, b=1, power=1, origins=WEST, destinations=EAST, demand=DRIVERS
    )


def show(title: str, result: traffic.Assignment) -> None:
    if not result.success:
        sys.exit(result.message)
    print(f"{title}: {result.flow @ result.cost / DRIVERS:.2f} minutes a trip")
    for path in result.paths:
        route = " - ".join(NAMES[node] for node in path.nodes)
        minutes, toll = result.cost[path.links].sum(), result.prices[path.links].sum()
        print(f"  {route:<28}{path.flow:6.0f} drivers, {minutes:.2f} minutes, toll {toll:.2f}")


def main() -> None:
    show("Without the shortcut", traffic.assign(town(LINKS[:-1])))
    show("With the shortcut", traffic.assign(town(LINKS)))
    show("With at most 500 on it", traffic.assign(town(LINKS), link_limits=[np.inf] * 4 + [500]))
    print("Tolls are in minutes.")


if __name__ == "__main__":
    main()
