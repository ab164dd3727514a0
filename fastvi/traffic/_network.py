"""A road network with its demand."""

from collections.abc import Mapping, Set
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._util.labels import Axis
from fastvi._util.validate import Vector, as_count, as_number
from fastvi.traffic._arrays import (
    LARGEST_ID,
    Ids,
    ReadOnly,
    amounts,
    broadcast,
    common_size,
    finite,
    integers,
    link_indices,
    per_link,
)
from fastvi.traffic._delays import Delays, as_delay_names
from fastvi.traffic._turns import as_turns

_PER_LINK = (
    *("tail", "head", "free_flow_time", "capacity", "b", "power"),
    *("toll", "length", "link_type", "link_id", "delay"),
)


class _Unstated(float):
    """The default `toll_factor`. It tells forgotten tolls from those that are meant to count for nothing."""


UNSTATED = _Unstated(0.0)


def _link_ids(value: Any, size: int) -> NDArray[Any]:
    given = np.asarray(value)
    if given.dtype.kind in "UST" or (given.dtype.kind == "O" and any(isinstance(v, str) for v in given.flat)):
        return broadcast(np.array(given.astype(object), str), "link_id", size, "link")
    return integers(value, "link_id", size, "link")


def _id_set(value: Any, name: str) -> Ids:
    return np.unique(integers(list(value) if isinstance(value, Set) else value, name, None, "node"))


def _zone_rows(value: Any) -> Ids:
    """Return sorted rows of a zone and one of its nodes."""
    if isinstance(value, Mapping):
        value = [(zone, node) for zone, nodes in value.items() for node in _id_set(nodes, "zone_nodes")]
    rows = np.asarray(value)
    if rows.size and (rows.ndim != 2 or rows.shape[1] != 2):
        raise ValueError("zone_nodes must map each zone to its nodes, or have rows of a zone and a node")
    return np.unique(integers(rows.ravel(), "zone_nodes", None, "zone").reshape(-1, 2), axis=0)


def _merge_repeats(origins: Ids, destinations: Ids, demand: Vector) -> tuple[Ids, Ids, Vector]:
    """Keep each pair once, where it first stood, with the sum of its demands."""
    same_origin = origins[1:] == origins[:-1]
    if np.where(same_origin, destinations[1:] > destinations[:-1], origins[1:] > origins[:-1]).all():
        return origins, destinations, demand
    order = np.lexsort((destinations, origins))
    o, d = origins[order], destinations[order]
    starts = np.flatnonzero(np.r_[True, (o[1:] != o[:-1]) | (d[1:] != d[:-1])])
    as_given = np.argsort(order[starts])
    return o[starts][as_given], d[starts][as_given], np.add.reduceat(demand[order], starts)[as_given]


class Network(ReadOnly):
    """A road network: directed links, and the demand between pairs of their nodes.

    With the default `delay`, a link costs

        free_flow_time * (1 + b * (flow / capacity)**power) + toll_factor * toll + distance_factor * length.

    Each argument about links or pairs has one entry for each, or is one number for all. Every argument is
    also a read-only attribute.

    Parameters
    ----------
    tail, head : array_like of int
        The node that each link leaves and the one that it enters. Ids are any 64-bit integers.
    free_flow_time : float or array_like
        The time to travel each link when it is empty.
    capacity : float or array_like
        The flow at which a link's time has risen by the share `b`. It is no limit on the flow.
    origins, destinations : int or array_like of int, optional
        The nodes at which the trips of each pair start and end, or their zones if there are `zone_nodes`.
    demand : float or array_like, optional
        The trips of each pair. The demands of a repeated pair are added up where it first stands. A network
        whose trips will come as `classes` needs none.
    b, power : float or array_like, optional
        The shape of the cost. The defaults are those of the Bureau of Public Roads (BPR) function.
    toll, length : float or array_like, optional
        Each link's toll and length.
    link_type : int or array_like of int, optional
        Each link's class, which only `PriorityJunctions` reads.
    first_thru_node : int, optional
        Routes may start and end at a node with a lower id, but not pass through it.
    toll_factor, distance_factor : float, optional
        The cost of a unit of toll and of length. `assign` warns of tolls for which no factor is stated.
    delay : {"bpr", "conical", "akcelik"} or array_like of those, optional
        How each link's time rises with its flow. A conical link takes its steepness from `power`, which must
        be above 1. An Akcelik link takes its delay parameter from `b`.
    period : float, optional
        The length of the period that the demand and the capacities cover, in the unit of `free_flow_time`.
        Only Akcelik links read it.
    link_id : array_like of int or str, optional
        A name for each link, for tables and for matching the links of two scenarios.
    turns : mapping or array_like, optional
        Turn penalties, infinite for a ban. A key is two links' indices, or the three nodes of the turn. The
        attribute, which is accepted too, has rows of two indices and a penalty. Other turns are free.
    centroids : array_like of int, optional
        Nodes that no route may pass through, besides those below `first_thru_node`.
    zones : array_like of int, optional
        Zones that skims should cover, even if no trip starts or ends there.
    zone_nodes : mapping or array_like, optional
        The nodes of each zone, if zones are not nodes themselves. A trip may start at any node of its origin
        and end at any node of its destination. The attribute, which is accepted too, has rows of a zone and a
        node.

    See Also
    --------
    - `read_tntp`: Read a network from files.

    Examples
    --------
    Two parallel roads from node 1 to node 2 cost 10 + 0.1 flow and 20 + 0.2 flow.

    >>> import fastvi as fv
    >>> network = fv.traffic.Network(
    ...     [1, 1], [2, 2], [10, 20], 100, b=1, power=1, origins=1, destinations=2, demand=400
    ... )
    >>> network
    <Network: 2 nodes, 2 links, 400 trips between 1 pairs>
    >>> network.cost([300, 100]).round(3).tolist()
    [40.0, 40.0]
    """

    tail: Ids
    head: Ids
    free_flow_time: Vector
    capacity: Vector
    origins: Ids
    destinations: Ids
    demand: Vector
    b: Vector
    power: Vector
    toll: Vector
    length: Vector
    link_type: Ids
    first_thru_node: int | None
    toll_factor: float
    distance_factor: float
    # A pickle of release 0.1.0 lacks the rest, and takes these values.
    delay: str | NDArray[np.str_] = "bpr"
    period: float = 60.0
    link_id: NDArray[Any] | None = None
    turns: NDArray[np.float64] | None = None
    centroids: Ids | None = None
    zones: Ids | None = None
    zone_nodes: Ids | None = None
    _toll_factor_stated: bool = True

    def __init__(
        self,
        tail: ArrayLike,
        head: ArrayLike,
        free_flow_time: ArrayLike,
        capacity: ArrayLike,
        *,
        origins: ArrayLike | None = None,
        destinations: ArrayLike | None = None,
        demand: ArrayLike | None = None,
        b: ArrayLike = 0.15,
        power: ArrayLike = 4.0,
        toll: ArrayLike = 0.0,
        length: ArrayLike = 0.0,
        link_type: ArrayLike = 1,
        first_thru_node: int | None = None,
        toll_factor: float = UNSTATED,
        distance_factor: float = 0.0,
        delay: str | ArrayLike = "bpr",
        period: float = 60.0,
        link_id: ArrayLike | None = None,
        turns: Mapping[tuple[int, ...], float] | ArrayLike | None = None,
        centroids: ArrayLike | None = None,
        zones: ArrayLike | None = None,
        zone_nodes: Mapping[int, ArrayLike] | ArrayLike | None = None,
    ) -> None:
        given = {"origins": origins, "destinations": destinations, "demand": demand}
        if len(missing := [name for name, value in given.items() if value is None]) == len(given):
            origins = destinations = demand = ()
        elif missing:
            raise TypeError(
                f"{missing[0]} is missing; give origins, destinations and demand, or none of them"
            )
        fit = Axis().fit  # This pairs pandas columns by their labels.
        tail, head, capacity = fit(tail, "tail"), fit(head, "head"), fit(capacity, "capacity")
        free_flow_time, b, power = fit(free_flow_time, "free_flow_time"), fit(b, "b"), fit(power, "power")
        toll, length, link_type = fit(toll, "toll"), fit(length, "length"), fit(link_type, "link_type")
        delay, link_id = fit(delay, "delay"), fit(link_id, "link_id")
        fit = Axis().fit
        origins, destinations = fit(origins, "origins"), fit(destinations, "destinations")
        demand = fit(demand, "demand")
        links, pairs = common_size(tail, head), common_size(origins, destinations, demand)
        if first_thru_node is not None:
            first_thru_node = as_count(first_thru_node, "first_thru_node", -LARGEST_ID - 1, LARGEST_ID)
        merged = _merge_repeats(
            integers(origins, "origins", pairs, "pair"),
            integers(destinations, "destinations", pairs, "pair"),
            amounts(demand, "demand", pairs, "pair"),
        )
        tail, head = integers(tail, "tail", links, "link"), integers(head, "head", links, "link")
        fields = {
            "tail": tail,
            "head": head,
            "free_flow_time": amounts(free_flow_time, "free_flow_time", links),
            "capacity": per_link(capacity, "capacity", links),
            "b": amounts(b, "b", links),
            "power": amounts(power, "power", links),
            "toll": finite(toll, "toll", links),
            "length": finite(length, "length", links),
            "link_type": integers(link_type, "link_type", links, "link"),
            "first_thru_node": first_thru_node,
            "toll_factor": as_number(toll_factor, "toll_factor", ends="[)"),
            "distance_factor": as_number(distance_factor, "distance_factor", ends="[)"),
            "delay": as_delay_names(delay, links),
            "period": as_number(period, "period"),
            "link_id": None if link_id is None else _link_ids(link_id, links),
            "turns": None if turns is None else as_turns(turns, tail, head),
            "centroids": None if centroids is None else _id_set(centroids, "centroids"),
            "zones": None if zones is None else _id_set(zones, "zones"),
            "zone_nodes": None if zone_nodes is None else _zone_rows(zone_nodes),
            "_toll_factor_stated": toll_factor is not UNSTATED,
        }
        self.__setstate__(fields | dict(zip(("origins", "destinations", "demand"), merged, strict=True)))
        Delays(self).check()
        self._check_charges(self._charges(), "")

    def cost(self, flow: ArrayLike) -> Vector:
        """Compute the cost of each link at given flows.

        Parameters
        ----------
        flow : float or array_like
            The flow on each link, or one number for all.

        Returns
        -------
        ndarray
            The cost of each link, with its toll and length.

        Examples
        --------
        >>> import fastvi as fv
        >>> network = fv.traffic.Network(1, 2, 10, 100, origins=1, destinations=2, demand=200)
        >>> network.cost(200).round(3).tolist()  # 10 * (1 + 0.15 * 2**4)
        [34.0]
        """
        return Delays(self).time(self._flow(flow)) + self._charges()

    def objective(self, flow: ArrayLike) -> float:
        """Compute Beckmann's objective, which the user equilibrium minimises under the network's own costs.

        Parameters
        ----------
        flow : float or array_like
            The flow on each link, or one number for all.

        Returns
        -------
        float
            The sum over the links of the cost integrated from zero to the flow.

        References
        ----------
        - M. Beckmann, C. B. McGuire and C. B. Winsten, "Studies in the Economics of Transportation", Yale
          University Press, 1956.

        Examples
        --------
        >>> import fastvi as fv
        >>> network = fv.traffic.Network(1, 2, 10, 100, origins=1, destinations=2, demand=100)
        >>> round(network.objective(100), 3)  # 10 * 100 * (1 + 0.15 / 5)
        1030.0
        """
        flow = self._flow(flow)
        return float(np.sum(Delays(self).integral(flow) + flow * self._charges()))

    def _flow(self, flow: ArrayLike) -> Vector:
        return amounts(flow, "flow", self.tail.size)

    def _charges(self) -> Vector:
        """Return the part of each link's cost that is due to its toll and length."""
        with np.errstate(over="ignore", invalid="ignore"):
            return self.toll_factor * self.toll + self.distance_factor * self.length

    def _check_charges(self, charges: Vector, whom: str) -> None:
        """Refuse charges under which an empty link has a negative or an infinite cost."""
        with np.errstate(over="ignore", invalid="ignore"):
            empty = self.free_flow_time + charges
        if not (valid := (empty >= 0) & (empty < np.inf)).all():
            k = int(valid.argmin())
            raise ValueError(f"toll and length make {self._name(k)} cost {whom}{empty[k]:g} when it is empty")

    def _name(self, link: int) -> str:
        return f"link {link} (from node {self.tail[link]} to node {self.head[link]})"

    def replace(self, **changes: Any) -> "Network":
        """Make a copy of the network in which some arguments have new values.

        Parameters
        ----------
        **changes
            Any arguments of `Network`, by name.

        Returns
        -------
        Network
            The changed copy.

        Examples
        --------
        >>> import fastvi as fv
        >>> network = fv.traffic.Network(1, 2, 10, 100, origins=1, destinations=2, demand=200)
        >>> network.replace(demand=300).demand.tolist(), network.demand.tolist()
        ([300.0], [200.0])
        """
        arguments = dict(self.__dict__)
        if not arguments.pop("_toll_factor_stated", True):
            del arguments["toll_factor"]
        return Network(**(arguments | changes))

    def without(self, links: ArrayLike) -> "Network":
        """Make a copy of the network in which some links are closed.

        Parameters
        ----------
        links : int or array_like
            The indices of the links to take out, or a mask that is true at them.

        Returns
        -------
        Network
            It has the other links in their order, and the turns between them. Where there was no `link_id`,
            the links' former indices become their ids.

        Examples
        --------
        >>> import fastvi as fv
        >>> network = fv.traffic.Network([1, 1, 2], [2, 3, 3], 5, 100, origins=1, destinations=3, demand=30)
        >>> network.without(1).link_id.tolist()
        [0, 2]
        """
        kept = np.ones(self.tail.size, bool)
        kept[link_indices(links, "links", kept.size)] = False
        columns = {name: getattr(self, name) for name in _PER_LINK} | {"link_id": self._link_ids()}
        changes = {name: value[kept] for name, value in columns.items() if isinstance(value, np.ndarray)}
        if self.turns is not None:
            ends = self.turns[:, :2].astype(np.intp)
            renumbered = np.column_stack([(np.cumsum(kept) - 1)[ends], self.turns[:, 2]])
            changes["turns"] = renumbered[kept[ends].all(axis=1)]
        return self.replace(**changes)

    def _has_toll_factor(self) -> bool:
        return self._toll_factor_stated

    def _link_ids(self) -> NDArray[Any]:
        return np.arange(self.tail.size) if self.link_id is None else self.link_id

    def __repr__(self) -> str:
        nodes, pairs = np.union1d(self.tail, self.head).size, np.count_nonzero(self.demand)
        return (
            f"<Network: {nodes:,} nodes, {self.tail.size:,} links, "
            f"{self.demand.sum():,.10g} trips between {pairs:,} pairs>"
        )


def require_network(network: Any) -> None:
    if not isinstance(network, Network):
        raise TypeError(f"network must be a Network, such as read_tntp returns, not {type(network).__name__}")
