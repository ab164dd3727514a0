"""Classes of traveller, which share the links but have their own trips, charges and bans."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._util.labels import Axis
from fastvi._util.validate import Vector, as_number, as_real_array
from fastvi.traffic._arrays import Ids, ReadOnly, amounts, broadcast, common_size, finite, integers, require
from fastvi.traffic._network import Network

_CURVES = ("exponential", "linear")


class UserClass(ReadOnly):
    """A class of travellers or vehicles for `assign`, such as trucks or commuters with a high income.

    All classes meet the same times, which rise with the flow in car equivalents. Each adds its own cost of
    tolls and length. Every argument is also a read-only attribute.

    Parameters
    ----------
    name : str
        The key of the class in `Assignment.class_flow`.
    origins, destinations : int or array_like of int
        Where the trips of each pair start and end, as for `Network`. A pair may be repeated.
    demand : float or array_like
        The vehicles of each pair. With a `sensitivity`, they are those that would travel at no cost.
    pce : float, optional
        The passenger car equivalents of one vehicle.
    toll_factor, distance_factor : float, optional
        The cost of a unit of toll and of length. By default they are the network's.
    allowed : bool or array_like of bool, optional
        Whether the class may use each link.
    value_of_time : float, optional
        The toll that is worth one unit of time. It is another way to give `toll_factor`, its reciprocal.
    toll : float or array_like, optional
        The toll of each link for this class. By default it is the network's.
    sensitivity : float or array_like, optional
        How fast each pair's trips fall as its least cost rises. At 0 the demand is fixed.
    demand_curve : {"exponential", "linear"}, optional
        Whether the trips are `demand * exp(-sensitivity * cost)` or
        `demand * max(0, 1 - sensitivity * cost)`.

    Examples
    --------
    Trucks count double and may not use the first of two roads.

    >>> import fastvi as fv
    >>> network = fv.traffic.Network([1, 1], [2, 2], [10, 20], 100, b=1, power=1)
    >>> cars = fv.traffic.UserClass("cars", 1, 2, 300)
    >>> trucks = fv.traffic.UserClass("trucks", 1, 2, 20, pce=2, allowed=[False, True])
    >>> trucks
    <UserClass 'trucks': 20 trips between 1 pairs>
    """

    name: str
    origins: Ids
    destinations: Ids
    demand: Vector
    pce: float
    toll_factor: float | None
    distance_factor: float | None
    allowed: bool | NDArray[np.bool_]
    value_of_time: float | None
    toll: float | Vector | None
    sensitivity: float | Vector
    demand_curve: str
    _own: bool = False  # This is true for a network's own demand.

    def __init__(
        self,
        name: str,
        origins: ArrayLike,
        destinations: ArrayLike,
        demand: ArrayLike,
        *,
        pce: float = 1,
        toll_factor: float | None = None,
        distance_factor: float | None = None,
        allowed: ArrayLike = True,
        value_of_time: float | None = None,
        toll: ArrayLike | None = None,
        sensitivity: ArrayLike = 0.0,
        demand_curve: str = "exponential",
    ) -> None:
        if not isinstance(name, str):
            raise TypeError(f"name must be a string, not {type(name).__name__}")
        if not name:
            raise ValueError("name must not be empty")
        if value_of_time is not None and toll_factor is not None:
            raise ValueError("give value_of_time or toll_factor, its reciprocal, but not both")
        if not isinstance(demand_curve, str) or demand_curve not in _CURVES:
            raise ValueError(f"demand_curve must be 'exponential' or 'linear', not {demand_curve!r}")
        fit = Axis().fit  # This pairs pandas columns by their labels.
        origins, destinations = fit(origins, "origins"), fit(destinations, "destinations")
        demand, sensitivity = fit(demand, "demand"), fit(sensitivity, "sensitivity")
        fit = Axis().fit
        allowed, toll = fit(allowed, "allowed"), fit(toll, "toll")
        pairs = common_size(origins, destinations, demand)
        sensitivity, toll = as_real_array(sensitivity, "sensitivity"), _optional_array(toll, "toll")
        self.__setstate__(
            {
                "name": str(name),
                "origins": integers(origins, "origins", pairs, "pair"),
                "destinations": integers(destinations, "destinations", pairs, "pair"),
                "demand": amounts(demand, "demand", pairs, "pair"),
                "pce": as_number(pce, "pce"),
                "toll_factor": _optional_number(toll_factor, "toll_factor", "[)"),
                "distance_factor": _optional_number(distance_factor, "distance_factor", "[)"),
                "allowed": _as_allowed(allowed),
                "value_of_time": _optional_number(value_of_time, "value_of_time", "()"),
                "toll": None if toll is None else _like(toll, finite(toll, "toll", toll.size)),
                "sensitivity": _like(
                    sensitivity, amounts(sensitivity, "sensitivity", pairs if sensitivity.ndim else 1, "pair")
                ),
                "demand_curve": demand_curve,
            }
        )

    def replace(self, **changes: Any) -> "UserClass":
        """Make a copy of the class in which some arguments have new values.

        Parameters
        ----------
        **changes
            Any arguments of `UserClass`, by name. A new `toll_factor` replaces a `value_of_time`, and the
            other way round.

        Returns
        -------
        UserClass
            The changed copy.

        Examples
        --------
        >>> import fastvi as fv
        >>> cars = fv.traffic.UserClass("cars", 1, 2, 300)
        >>> cars.replace(demand=1.1 * cars.demand)
        <UserClass 'cars': 330 trips between 1 pairs>
        """
        either: dict[str, Any] = dict.fromkeys(("toll_factor", "value_of_time"))
        arguments = {name: value for name, value in self.__dict__.items() if name != "_own"}
        return UserClass(**(arguments | (either if either.keys() & changes else {}) | changes))

    def _is_own(self) -> bool:
        return self._own

    def _toll_factor(self) -> float | None:
        return self.toll_factor if self.value_of_time is None else 1 / self.value_of_time

    def _tolls(self, network: Network) -> Vector:
        if self.toll is None:
            return network.toll
        return finite(self.toll, f"toll of the class {self.name!r}", network.tail.size)

    def _charges(self, network: Network) -> Vector:
        """Return the part of each link's cost that is due to its toll and length."""
        per_toll, per_length = self._toll_factor(), self.distance_factor
        with np.errstate(over="ignore", invalid="ignore"):
            charges = (network.toll_factor if per_toll is None else per_toll) * self._tolls(network)
            return charges + (network.distance_factor if per_length is None else per_length) * network.length

    def _extra_cost(self, network: Network) -> Vector:
        """Return what the class pays on each link beyond the network's own cost. A ban makes it infinite."""
        if self._own:
            return np.zeros(network.tail.size)
        return np.where(self._allowed(network), self._charges(network) - network._charges(), np.inf)

    def _allowed(self, network: Network) -> NDArray[np.bool_]:
        name = f"allowed of the class {self.name!r}"
        return broadcast(np.asarray(self.allowed), name, network.tail.size, "link")

    def __repr__(self) -> str:
        pairs = np.count_nonzero(self.demand)
        return f"<UserClass {self.name!r}: {self.demand.sum():,.10g} trips between {pairs:,} pairs>"


def own_class(network: Network) -> UserClass:
    """Return the network's own demand as a class, which shares its arrays."""
    pairs = {"origins": network.origins, "destinations": network.destinations, "demand": network.demand}
    single = UserClass.__new__(UserClass)
    single.__dict__.update(PLAIN.__dict__ | pairs, _own=True)
    return single


def as_classes(classes: Any, network: Network) -> tuple[UserClass, ...]:
    """Return the classes of an assignment, once it is known that they fit the network."""
    if classes is None:
        return (own_class(network),)
    given = (classes,) if isinstance(classes, UserClass) or not np.iterable(classes) else tuple(classes)
    if not given:
        raise ValueError("classes is empty; leave it out to assign the network's own demand")
    names = set()
    for each in given:
        if not isinstance(each, UserClass):
            raise TypeError(f"classes must hold UserClass objects, not {type(each).__name__}")
        if each.name in names:
            raise ValueError(f"classes has two classes named {each.name!r}")
        names.add(each.name)
        each._allowed(network)
        network._check_charges(each._charges(network), f"the class {each.name!r} ")
    return given


def _optional_number(value: Any, name: str, ends: str) -> float | None:
    return None if value is None else as_number(value, name, ends=ends)


def _optional_array(value: Any, name: str) -> Vector | None:
    return None if value is None else as_real_array(value, name)


def _like(given: NDArray[Any], checked: NDArray[Any]) -> Any:
    """Return the checked array, or its one entry if a single number was given."""
    return checked if given.ndim else checked[0].item()


def _as_allowed(value: Any) -> Any:
    given = as_real_array(value, "allowed")
    flags = broadcast(given, "allowed", None, "link")
    require((flags == 0) | (flags == 1), flags, "allowed", "true or false for each link")
    return _like(given, flags == 1)


# This traveller has the network's own factors, no bans and no trips.
PLAIN = UserClass("all", (), (), ())
