"""The result of an assignment."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._util.aligned import AlignedState
from fastvi._util.labels import import_pandas
from fastvi._util.validate import Vector
from fastvi.certificates import Certificate
from fastvi.result import Status
from fastvi.traffic._arrays import Ids, Indices, link_indices
from fastvi.traffic._classes import PLAIN, UserClass
from fastvi.traffic._network import Network
from fastvi.traffic._paths import Path, Paths
from fastvi.traffic._skims import skim
from fastvi.traffic._tables import link_columns

if TYPE_CHECKING:
    from fastvi.traffic._proportional import Proportional

# Pickles of release 0.1.0 look for Path and Paths here.
__all__ = ["MESSAGES", "Assignment", "Details", "Path", "Paths"]


@dataclass(frozen=True)
class Details(AlignedState):
    """What a result keeps beyond its public fields. Vectors have an entry for each link."""

    class_flows: NDArray[np.float64]  # This has a row for each class, in vehicles.
    travel_time: Vector
    background: Vector
    route_cost: Vector  # This is what routes were chosen by, before each class's own charges.
    slope: Vector  # This is its derivative by the link's flow, and infinite where that is not known.
    dropped: list[Indices]  # These are the pairs of each class that no route serves.


def _unreachable_pairs(classes: tuple[UserClass, ...], dropped: list[Indices]) -> np.recarray:
    """Return a record for each of the classes' pairs whose indices are given."""
    width = max(len(each.name) for each in classes)
    kinds = [("user_class", f"U{width}"), ("origin", np.int64), ("destination", np.int64), ("demand", float)]
    records, start = np.recarray(sum(map(len, dropped)), kinds), 0
    for each, at in zip(classes, dropped, strict=True):
        part, start = records[start : start + at.size], start + at.size
        part["user_class"], part["demand"] = each.name, each.demand[at]
        part["origin"], part["destination"] = each.origins[at], each.destinations[at]
    return records


@dataclass(kw_only=True, repr=False, eq=False)
class Assignment(AlignedState):
    """The outcome of `assign`. Even after a failure its flows carry the demand.

    Attributes
    ----------
    flow : ndarray
        The flow on each link, in car equivalents and without the background.
    cost : ndarray
        The cost of each link at those flows, with the network's own factors and without the prices.
    prices : ndarray
        The multipliers of `link_limits`: the toll or queueing delay that holds each link to its limit.
    gap : float
        1 - (demand . shortest path costs) / (flow . link costs), with the prices added to the costs.
    status : fastvi.Status
        How the assignment ended. `success` says whether that is `solved`.
    message : str
        The outcome in words, with what to try after a failure.
    nit : int
        The number of rounds, each of which shifts flow between routes and searches for new ones.
    time : float
        The seconds taken, set-up included.
    history : dict of ndarray
        One entry a round under `"gap"` and, with limits, `"limit_error"`.
    certificate : fastvi.Certificate or None
        For `infeasible`, link weights z with demand . (shortest paths under z) > z . link_limits.
    paths : Paths
        The routes in use, with their flows.
    network : Network
        The network that was assigned, with the `turns` that applied.

    Examples
    --------
    Two parallel roads cost 10 + 0.1 flow and 20 + 0.2 flow. With the first held to 250, its price makes up
    the difference in cost.

    >>> import fastvi as fv
    >>> network = fv.traffic.Network(
    ...     [1, 1], [2, 2], [10, 20], 100, b=1, power=1, origins=1, destinations=2, demand=400
    ... )
    >>> result = fv.traffic.assign(network, link_limits=[250, float("inf")])
    >>> result.success, result.flow.round(3).tolist()
    (True, [250.0, 150.0])
    >>> result.cost.round(3).tolist(), result.prices.round(3).tolist()
    ([35.0, 50.0], [15.0, 0.0])
    """

    flow: Vector
    cost: Vector
    prices: Vector
    gap: float
    status: Status
    message: str
    nit: int
    time: float
    history: dict[str, Vector]
    certificate: Certificate | None
    paths: Paths
    network: Network
    _details: Details | None = field(default=None)  # A pickle of release 0.1.0 has none.

    @property
    def success(self) -> bool:
        """Whether the gap, and the limits if there are any, passed the stopping test."""
        return self.status is Status.solved

    @property
    def classes(self) -> tuple[UserClass, ...]:
        """The classes that were assigned. The network's own demand is one class, named "all"."""
        return self.paths._routing().classes

    @property
    def class_flow(self) -> dict[str, Vector]:
        """The vehicles of each class on each link, by the class's name. They need not be unique."""
        return {each.name: flow for each, flow in zip(self.classes, self._more.class_flows, strict=True)}

    @property
    def class_cost(self) -> dict[str, Vector]:
        """Each link's cost to each class, by name, without the prices. It is infinite where it is banned."""
        return {each.name: self.cost + each._extra_cost(self.network) for each in self.classes}

    @property
    def class_demand(self) -> dict[str, Vector]:
        """The vehicles that travel between each pair of each class, by name.

        They are fewer than the class's `demand` where it is elastic, and none where a pair is unreachable.
        """
        return {
            each.name: made for each, made in zip(self.classes, self.paths._routing().demands, strict=True)
        }

    @property
    def travel_time(self) -> Vector:
        """The time on each link: its cost without what its toll and its length add."""
        return self._more.travel_time

    @property
    def background(self) -> Vector:
        """The background flow that was given for each link."""
        return self._more.background

    @property
    def unreachable(self) -> np.recarray:
        """The pairs that were dropped, as records with `user_class`, `origin`, `destination` and `demand`."""
        return _unreachable_pairs(self.classes, self._more.dropped)

    @property
    def zones(self) -> Ids:
        """The sorted ids that label the rows and the columns of `skim` and `select_link`.

        They are the network's zones and centroids, and every origin and destination of the classes.
        """
        return self.paths._routing().layout.zones.copy()

    def skim(self, name: str | None = None, measure: str = "cost") -> NDArray[np.float64]:
        """Compute the least cost between all pairs of zones, at the final costs and prices.

        Parameters
        ----------
        name : str, optional
            The class whose charges and bans apply. By default it is the only class or, if there are several,
            a traveller with the network's own factors and no bans.
        measure : {"cost", "time", "length", "toll"}, optional
            What to add up along a route of least cost. Turn penalties count as time, and prices only as cost.

        Returns
        -------
        ndarray
            A row for each origin and a column for each destination, both in the order of `zones`. It is 0
            within a zone, and infinite where no route leads.

        Examples
        --------
        >>> import fastvi as fv
        >>> network = fv.traffic.Network([1, 2], [2, 3], [5, 7], 100, zones=[1, 2, 3])
        >>> result = fv.traffic.assign(network)
        >>> result.zones.tolist(), result.skim().tolist()
        ([1, 2, 3], [[0.0, 5.0, 12.0], [inf, 0.0, 7.0], [inf, inf, 0.0]])
        """
        only = self.classes[0] if len(self.classes) == 1 else PLAIN
        return skim(self, only if name is None else self.classes[self._class_index(name)], measure)

    def select_link(self, links: ArrayLike, name: str | None = None) -> NDArray[np.float64]:
        """Find out where the traffic on some links comes from and where it goes.

        Many route flows give the same link flows. This takes the most likely ones, in which all travellers
        who face the same choice split in the same proportion, so it does not depend on the start of the
        solve. Only a selected link whose own flow is not unique, as between routes of constant cost, is an
        exception.

        Parameters
        ----------
        links : int or array_like
            The indices of the links, or a mask. A trip counts once if it uses any of them.
        name : str, optional
            The class whose vehicles to count. By default all classes count, in car equivalents.

        Returns
        -------
        ndarray
            The trips that use the links, with a row for each origin and a column for each destination, both
            in the order of `zones`. For one link and all classes they add up to its `flow`.

        References
        ----------
        - H. Bar-Gera, D. Boyce and Y. Nie, "User-equilibrium route flows and the condition of
          proportionality", Transportation Research B 46, 2012.

        Examples
        --------
        Trips from 1 and 2 share two roads from 3 to 4, of which the first takes three quarters of each.

        >>> import fastvi as fv
        >>> network = fv.traffic.Network(
        ...     [1, 2, 3, 3], [3, 3, 4, 4], [1, 1, 10, 20], 100, b=1, power=1,
        ...     origins=[1, 2], destinations=4, demand=[160, 240],
        ... )
        >>> fv.traffic.assign(network).select_link(2)[:, -1].round(3).tolist()
        [120.0, 180.0, 0.0]
        """
        return self._select(links, name)[0]

    def select_link_flows(self, links: ArrayLike, name: str | None = None) -> Vector:
        """Compute the flow on every link of the trips that `select_link` counts.

        Parameters
        ----------
        links : int or array_like
            The indices of the links, or a mask.
        name : str, optional
            The class whose vehicles to count. By default all classes count, in car equivalents.

        Returns
        -------
        ndarray
            The flow of those trips on each link.

        Examples
        --------
        >>> import fastvi as fv
        >>> network = fv.traffic.Network([1, 2], [2, 3], 5, 100, origins=[1, 2], destinations=3, demand=30)
        >>> fv.traffic.assign(network).select_link_flows(0).tolist()
        [30.0, 30.0]
        """
        return self._select(links, name)[1]

    def to_frame(self) -> Any:
        """Make a pandas table with a row for each link.

        Returns
        -------
        pandas.DataFrame
            Its columns are `link_id`, `tail`, `head`, `flow`, `background`, `capacity`,
            `volume_over_capacity` (with the background), `free_flow_time`, `time`, `length`, `toll`, `cost`
            and `price`. With `classes`, the vehicles of each follow as `flow_NAME`.

        Examples
        --------
        >>> import fastvi as fv
        >>> network = fv.traffic.Network(1, 2, 10, 100, origins=1, destinations=2, demand=200, link_id=["A1"])
        >>> fv.traffic.assign(network).to_frame()[["link_id", "flow", "volume_over_capacity", "time"]]
          link_id   flow  volume_over_capacity  time
        0      A1  200.0                   2.0  34.0
        """
        return import_pandas().DataFrame(link_columns(self))

    @property
    def _more(self) -> Details:
        if self._details is not None:
            return self._details
        unknown, time = np.full(self.flow.size, np.inf), self.cost - self.network._charges()
        none = [np.zeros(0, np.intp)]
        return Details(self.flow[None], time, np.zeros(time.size), self.cost + self.prices, unknown, none)

    @cached_property
    def _proportional(self) -> "Proportional":
        from fastvi.traffic._proportional import (
            Proportional,  # It takes in SciPy's solvers, which are slow to import.
        )

        return Proportional(
            self.paths._routing(), self.flow, self._more.route_cost, self._more.slope, self.gap
        )

    def _class_index(self, name: str) -> int:
        names = [each.name for each in self.classes]
        if name not in names:
            raise ValueError(f"name must be one of the classes {', '.join(map(repr, names))}, not {name!r}")
        return names.index(name)

    def _select(self, links: ArrayLike, name: str | None) -> tuple[NDArray[np.float64], Vector]:
        chosen = link_indices(links, "links", self.flow.size)
        kind = None if name is None else self._class_index(name)
        return self._proportional.select(chosen, kind)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_proportional"}

    def __repr__(self) -> str:
        lines = {"status": str(self.status), "message": self.message, "gap": f"{self.gap:.2e}"}
        for name in ("flow", "cost", "prices") if self.prices.any() else ("flow", "cost"):
            lines[name] = np.array2string(getattr(self, name), 100, 6, threshold=8, prefix=" " * 10)
        if len(self.classes) > 1:
            lines["classes"] = ", ".join(each.name for each in self.classes)
        lines |= {"nit": str(self.nit), "time": f"{self.time:.3g} s"}
        return "\n".join(f"{name:>8}: {text}" for name, text in lines.items())


MESSAGES = {
    Status.solved: "The stopping test was met.",
    Status.max_iter: "The round limit was reached. Raise max_iter, or pass this result as start to go on.",
    Status.time_limit: "The time limit was reached. Raise time_limit, or pass this result as start to go on.",
    Status.stalled: "The gap stopped falling. Ask for a larger gap, and check that costs are continuous and "
    "rise with the flow, and that any limits leave some room.",
    Status.infeasible: "The link limits cannot carry the demand. The certificate's z is positive at the "
    "links that conflict; raise some of their limits.",
    Status.evaluation_error: "Some link costs are not finite, and shorter steps did not help. Check the "
    "units of demand and capacity, and that the cost is defined at every flow up to the total demand.",
    Status.stopped: "The callback stopped the assignment. Pass this result as start to go on.",
}
