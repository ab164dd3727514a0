"""Skims: the least cost, or what is met on the way, between all pairs of zones."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

import fastvi._core.traffic.forest as forest
from fastvi.traffic._classes import UserClass

if TYPE_CHECKING:
    from fastvi.traffic._result import Assignment

MEASURES = ("cost", "time", "length", "toll")


def skim(result: "Assignment", user_class: UserClass, measure: str) -> NDArray[np.float64]:
    if not isinstance(measure, str) or measure not in MEASURES:
        raise ValueError(f"measure must be 'cost', 'time', 'length' or 'toll', not {measure!r}")
    routing = result.paths._routing()
    network, layout = routing.network, routing.layout
    cost = result.cost + result.prices + user_class._extra_cost(network)
    if np.isnan(cost).any():
        raise ValueError("the result has link costs that are not numbers, so it has no skim")
    along = {
        "cost": None,
        "time": np.r_[result.travel_time, layout.constants],
        "length": layout.padded(network.length),
        "toll": layout.padded(user_class._tolls(network)),
    }[measure]
    costs = np.r_[np.maximum(cost, 0.0), layout.constants]
    table: NDArray[np.float64] = forest.skim(layout.graph(), costs, along, layout.sources, layout.sinks)
    np.fill_diagonal(table, 0.0)
    return table
