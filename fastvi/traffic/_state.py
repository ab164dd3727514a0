"""An assignment in the compiled core's terms: the graph, the link flows, and the bushes of the origins."""

import math
from typing import NamedTuple

import numpy as np

from fastvi._core.base import Control
from fastvi._core.traffic.links import Links
from fastvi._core.traffic.origins import Origins
from fastvi._core.traffic.shifts import Shifts
from fastvi._core.traffic.swaps import Swaps
from fastvi._util.validate import Vector
from fastvi.traffic._arrays import Indices
from fastvi.traffic._classes import UserClass
from fastvi.traffic._layout import Layout
from fastvi.traffic._network import Network
from fastvi.traffic._pairs import Pairs, trip_ends
from fastvi.traffic._routing import Bushes, Routing
from fastvi.traffic._start import Start


class Readings(NamedTuple):
    """These have an entry for each link. `slope` is that of `route_cost`, by which routes are chosen."""

    cost: Vector
    prices: Vector
    route_cost: Vector
    slope: Vector


class State:
    """This holds the compiled parts of one assignment, and the trips of each class's pairs."""

    def __init__(
        self,
        network: Network,
        classes: tuple[UserClass, ...],
        background: Vector,
        control: Control,
        threads: int,
    ) -> None:
        self.network, self.classes, self.background = network, classes, background
        self.layout = layout = Layout(network, trip_ends(classes))
        self.pairs = [Pairs(each, layout) for each in classes]
        self.links = Links(layout.tail.size)
        self.links.set_constants(layout.link_count, layout.constants)
        self.swaps = Swaps(self.links)
        self.shifts = Shifts(self.swaps, control)
        count = sum(pairs.zones.size for pairs in self.pairs)
        self.origins = Origins(layout.graph(), self.links, self.swaps, control, len(classes), count, threads)
        self._trips = [self._add_class(pairs) for pairs in self.pairs]
        self.total_trips = math.fsum(trips.sum() for trips in self._trips)
        self.pair_count = sum(trips.size for trips in self._trips)
        # For each class, these are the indices of the pairs that no route serves.
        self.dropped: list[Indices] = []
        self.class_flows: Vector = np.zeros((len(classes), layout.tail.size))

    def flows(self) -> Vector:
        flows: Vector = self.links.flows()
        return flows[: self.layout.link_count]

    def readings(self) -> Readings:
        return Readings(*self.links.readings(self.layout.link_count))

    def sum_link_flows(self) -> None:
        self.class_flows = self.origins.sum_link_flows()

    def load(self, drop: bool, start: Start | None) -> None:
        """Give each origin a bush, which follows that of the start where it can."""
        if start is None:
            self.origins.load()
        else:
            old, zones = start.routing, self.layout.zones
            keys = [
                (pairs.user_class.name, zone) for pairs in self.pairs for zone in zones[pairs.zones].tolist()
            ]
            self.origins.load_from(
                old.find(keys), *old.bushes, self.layout.arcs_of(old.layout, start.new_link)
            )
        for pairs, trips in zip(self.pairs, self._trips, strict=True):
            lost = np.flatnonzero(trips < 0)
            trips[lost] = 0.0
            self.dropped.append(np.sort(pairs.indices(lost)))
            if lost.size and not drop:
                raise self._no_route(pairs.user_class, self.dropped[-1])
        if start is not None:
            self.sum_link_flows()

    def routing(self) -> Routing:
        """Copy out the bushes, with the vehicles that travel between each pair."""
        self.swaps.release()
        demands = []
        for pairs, trips, dropped in zip(self.pairs, self._trips, self.dropped, strict=True):
            each, demand = pairs.user_class, pairs.user_class.demand
            if dropped.size or np.count_nonzero(each.sensitivity):
                made = np.zeros(demand.size)
                made[pairs.index] = trips / each.pce
                demand = np.where((made > 0) & (np.asarray(each.sensitivity) == 0), demand, made)
            demands.append(demand)
        zones = [self.layout.zones[pairs.zones] for pairs in self.pairs]
        return Routing(
            self.network, self.classes, demands, self.layout, zones, Bushes(*self.origins.export())
        )

    def _add_class(self, pairs: Pairs) -> Vector:
        each = pairs.user_class
        extra = each._extra_cost(self.network)
        with np.errstate(over="ignore"):
            trips = each.pce * pairs.take(each.demand)
        if not trips.max(initial=0.0) < math.inf:
            raise ValueError(f"the demand of the class {each.name!r} is too large in car equivalents")
        elastic = np.count_nonzero(each.sensitivity)
        self.origins.add_class(
            pairs.origins,
            pairs.starts,
            pairs.destinations,
            trips,
            self.layout.padded(extra) if extra.any() else None,
            trips.copy() if elastic else None,
            pairs.take(np.full(each.demand.size, each.sensitivity)) if elastic else None,
            each.demand_curve == "linear",
        )
        return trips

    def _no_route(self, each: UserClass, lost: Indices) -> ValueError:
        network, layout, pair = self.network, self.layout, lost[0]
        ends = each.origins[pair], each.destinations[pair]
        kind = "node" if network.zone_nodes is None else "zone"
        rules = []
        if network.first_thru_node is not None and (network.tail < network.first_thru_node).any():
            rules.append(f"passing through a node below first_thru_node = {network.first_thru_node}")
        if network.centroids is not None and network.centroids.size:
            rules.append("passing through a centroid")
        if network.turns is not None and np.isinf(network.turns[:, 2]).any():
            rules.append("a banned turn")
        if not np.all(each.allowed):
            rules.append("a link that is closed to the class")
        cause = "no route leads there" + (f" without {' or '.join(rules)}" if rules else "")
        for end in ends[::-1]:
            if not layout.touched[np.searchsorted(layout.zones, end)]:
                cause = f"no link touches {kind} {end}"
        owner = "there is" if each._is_own() else f"the class {each.name!r} has"
        others = f" The same holds for {lost.size - 1:,} more of its pairs." if lost.size > 1 else ""
        return ValueError(
            f"{owner} a demand of {each.demand[pair]:g} from {kind} {ends[0]} to {kind} {ends[1]}, "
            f'but {cause}.{others} With unreachable="drop", such pairs are left out and reported.'
        )
