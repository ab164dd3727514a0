"""Traffic assignment on street grids, which need no data."""

from typing import Any

import numpy as np

from .common import Quick, require_success


def _study_options(network: Any, kind: str) -> dict[str, Any]:
    try:
        from fastvi.traffic import UserClass
    except ImportError as error:
        raise NotImplementedError("this commit has no classes or turns") from error
    pairs = network.origins, network.destinations
    if kind == "turns":
        turns = np.argwhere(network.head[:, None] == network.tail)[::3]
        return {"turns": np.column_stack([turns, np.full(len(turns), 0.5)])}
    if kind == "elastic":
        return {"classes": [UserClass("cars", *pairs, 2 * network.demand, sensitivity=0.02)]}
    trucks = UserClass("trucks", *pairs, 0.1 * network.demand, pce=2, toll=network.link_type, toll_factor=1)
    return {"classes": [UserClass("cars", *pairs, 0.8 * network.demand), trucks]}


class Assign(Quick):
    param_names = ("costs", "side")
    params = (["separable", "junctions", "function", "limits", "classes", "elastic", "turns"], [10, 20])

    def setup(self, costs: str, side: int) -> None:
        try:
            from fastvi.traffic import Network, PriorityJunctions, assign
        except ImportError as error:
            raise NotImplementedError("this commit has no traffic assignment") from error
        rng = np.random.default_rng(0)
        node = np.arange(side * side).reshape(side, side)
        one, other = np.r_[node[:-1].flat, node[:, :-1].flat], np.r_[node[1:].flat, node[:, 1:].flat]
        links, zones = 2 * one.size, rng.choice(node.size, 3 * side, replace=False)
        network = Network(
            np.r_[one, other],
            np.r_[other, one],
            rng.uniform(1, 3, links),
            rng.uniform(5, 15, links),
            origins=np.repeat(zones, zones.size),
            destinations=np.tile(zones, zones.size),
            demand=rng.uniform(0, 4 / side, zones.size**2),
            link_type=rng.integers(0, 2, links),
        )
        options = {
            "separable": {},
            "junctions": {"cost": PriorityJunctions(1, 10)},
            "function": {"cost": network.cost},
            "limits": {"link_limits": 1.5 * network.capacity},
        }
        options = options[costs] if costs in options else _study_options(network, costs)
        self.assign = lambda: assign(network, gap=1e-8, **options)

    def time_assign(self, costs: str, side: int) -> None:
        require_success(self.assign())

    def peakmem_assign(self, costs: str, side: int) -> None:
        self.assign()

    def track_rounds(self, costs: str, side: int) -> int:
        return self.assign().nit

    track_rounds.unit = "rounds"
