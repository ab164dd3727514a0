"""The classes of a scenario file, each with its own trips, charges and bans."""

import functools
from typing import Any

import numpy as np

from fastvi.cli._traffic.links import Mask, chosen_links, link_values
from fastvi.cli._traffic.settings import Settings, stated
from fastvi.cli._traffic.wording import reworded
from fastvi.traffic import Network, UserClass
from fastvi.traffic._files.demand import read_trips
from fastvi.traffic._files.trips import Trips

_AS_STATED = ("pce", "toll_factor", "distance_factor", "value_of_time", "sensitivity", "demand_curve")


class Classes:
    """The classes' trips are read first, since they can tell how the zones of a GMNS folder are meant."""

    def __init__(self, settings: Settings) -> None:
        self._settings, read = settings, functools.cache(read_trips)
        self._classes: list[tuple[Settings, tuple[Any, ...], Trips]] = []
        for each in settings["class"]:
            # The study's matrix and lookup go with the study's file.
            keys = each if "demand" in each else settings | each
            source = keys["demand"].path, keys.get("matrix"), keys.get("lookup")
            with reworded(settings, each["name"]):
                self._classes.append((each, source, read(*source)))

    def gmns_demand(self) -> dict[str, Any]:
        """Return the arguments with which `read_gmns` gives the network the zones that the trips have."""
        if len({trips.are_nodes for *_, trips in self._classes}) > 1:
            raise ValueError("the demand of some classes is between nodes, and that of others between zones")
        for _, source, trips in self._classes:
            if trips.are_nodes or not (trips.origins.all() and trips.destinations.all()):
                return dict(zip(("demand", "matrix", "lookup"), source, strict=True))
        return {"demand": False}

    def on(self, network: Network, is_open: Mask) -> list[UserClass]:
        """Return the classes for the open links. Their files may name closed links too."""
        made = []
        for each, _, trips in self._classes:
            with reworded(self._settings, each["name"]):
                made.append(self._make(each, trips, network, is_open))
        return made

    def _make(self, each: Settings, trips: Trips, network: Network, is_open: Mask) -> UserClass:
        if network.zone_nodes is None:
            trips.require_known(np.union1d(network.tail, network.head), "no link touches it")
        else:
            trips.require_known(np.unique(network.zone_nodes[:, 0]), "no link touches a node of that zone")
        # What the class or the study states overrules the tags of a trips file.
        options: dict[str, Any] = {key: x for key, x in trips.factors.items() if key not in self._settings}
        if "value_of_time" in each:
            options.pop("toll_factor", None)
        options |= stated(each, *_AS_STATED)
        if "toll" in each:
            options["toll"] = link_values(each["toll"], network, "toll")[is_open]
        if "banned" in each:
            options["allowed"] = ~chosen_links(each["banned"], network, "banned")[is_open]
        demand = trips.demand * (each.get("demand_factor", 1) * self._settings.get("demand_factor", 1))
        return UserClass(each["name"], trips.origins, trips.destinations, demand, **options)
