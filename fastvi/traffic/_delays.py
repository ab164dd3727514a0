"""Volume-delay functions: how the time on a link rises with its load, x = flow / capacity.

    bpr       free_flow_time * (1 + b * x**power)
    conical   free_flow_time * (2 + sqrt(power**2 * (1 - x)**2 + beta**2) - power * (1 - x) - beta)
    akcelik   free_flow_time + period / 4 * (x - 1 + sqrt((x - 1)**2 + 8 * b * x / capacity))

Here beta = (2 * power - 1) / (2 * power - 2). The last two are hyperbolas, and are computed as one:

    free_flow_time + scale * (h(x) - h(0)),  where h(x) = x - centre + sqrt((x - centre)**2 + width).

See H. Spiess, "Conical volume-delay functions", 1990, and R. Akcelik, "Travel time functions for transport
planning purposes: Davidson's function, its time dependent form and an alternative travel time function",
1991.
"""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from fastvi._util.validate import Vector
from fastvi.traffic._arrays import broadcast, require

if TYPE_CHECKING:
    from fastvi.traffic._network import Network

NAMES = ("bpr", "conical", "akcelik")
# A power below one is infinitely steep at zero, so slopes are taken at no less than this share of capacity.
_LEAST_LOAD = 1e-9


def as_delay_names(value: Any, size: int) -> str | NDArray[np.str_]:
    """Return one name for all links, or an array with one for each."""
    what = "'bpr', 'conical' or 'akcelik'"
    if isinstance(value, str):
        if value not in NAMES:
            raise ValueError(f"delay must be {what}, not {value!r}")
        return str(value)
    names = broadcast(np.array(np.asarray(value, object), str), "delay", size, "link")
    require(np.isin(names, NAMES), names, "delay", what)
    return names


class Delays:
    """This evaluates a network's functions. `hyperbolic` lists the conical and the Akcelik links."""

    def __init__(self, network: "Network") -> None:
        self._network = network
        self._conical, self._akcelik = (np.bool_(network.delay == name) for name in NAMES[1:])
        self._bpr = ~(self._conical | self._akcelik)  # Like those two, this may be one flag for all links.
        self.hyperbolic = np.zeros(0, np.intp)
        self.scale = self.centre = self.width = np.zeros(0)
        if self._bpr.all():
            return
        self.hyperbolic = at = np.flatnonzero(np.broadcast_to(~self._bpr, network.tail.size))
        conical, power = np.broadcast_to(self._conical, network.tail.size)[at], network.power[at]
        with np.errstate(all="ignore"):  # Each link has the parameters of only one of the two.
            shift = 4 * network.b[at] / network.capacity[at]
            self.scale = np.where(conical, network.free_flow_time[at] * power, network.period / 4)
            self.centre = np.where(conical, 1.0, 1 - shift)
            self.width = np.where(conical, ((power - 0.5) / (power - 1) / power) ** 2, shift * (2 - shift))

    def check(self) -> None:
        """Refuse parameters at which a function is undefined, or is not convex as it is meant to be."""
        capacity, b, power = self._network.capacity, self._network.b, self._network.power
        require((capacity > 0) | ((capacity == 0) & (b == 0) & self._bpr), capacity, "capacity", "positive")
        require(self._bpr | (capacity < np.inf), capacity, "capacity", "finite on conical and Akcelik links")
        require(~self._conical | (power > 1), power, "power", "above 1 on a conical link")
        usable = ~self._akcelik | ((b > 0) & (b < capacity / 2))
        require(usable, b, "b", "above 0 and below half the capacity on an Akcelik link")

    def constant(self) -> NDArray[np.bool_]:
        """Return which links take the same time at any flow."""
        network = self._network
        return ((network.free_flow_time == 0) & ~self._akcelik) | (
            self._bpr & ((network.b == 0) | (network.power == 0) | (network.capacity == np.inf))
        )

    def time(self, flow: Vector) -> Vector:
        time = self._network.free_flow_time * (1 + self._bpr_share(flow))
        if not self.hyperbolic.size:
            return time
        load = self._load(flow)
        (h, root), (h0, root0) = self._hyperbola(load), self._hyperbola(0.0)
        time[self.hyperbolic] += self.scale * load * (h + h0) / (root + root0)  # This form does not cancel.
        return time

    def slope(self, flow: Vector) -> Vector:
        """Return the derivative of each link's time by its own flow."""
        network = self._network
        h, root = self._hyperbola(self._load(flow))
        flow = np.maximum(flow, _LEAST_LOAD * network.capacity)
        with np.errstate(invalid="ignore"):  # An infinite capacity has no slope.
            rise = network.free_flow_time * network.power * self._bpr_share(flow)
        slope: Vector = np.divide(rise, flow, out=np.zeros(flow.size), where=(flow > 0) & (flow < np.inf))
        slope[self.hyperbolic] = self.scale * h / root / network.capacity[self.hyperbolic]
        return slope

    def integral(self, flow: Vector) -> Vector:
        """Return each link's time integrated from zero to its flow."""
        network = self._network
        total = flow * network.free_flow_time * (1 + self._bpr_share(flow) / (network.power + 1))
        load = self._load(flow)
        h, h0 = self._hyperbola(load)[0], self._hyperbola(0.0)[0]
        area = ((load - self.centre) * h + self.centre * h0 + self.width * np.log(h / h0)) / 2 - load * h0
        total[self.hyperbolic] += self.scale * network.capacity[self.hyperbolic] * area
        return total

    def _bpr_share(self, flow: Vector) -> Vector:
        """Return the share of its free-flow time by which congestion slows each BPR link."""
        network = self._network
        congestible = (network.b > 0) & (network.free_flow_time > 0) & self._bpr
        ratio = np.divide(flow, network.capacity, out=np.zeros(flow.size), where=congestible)
        return network.b * self._bpr * ratio**network.power

    def _load(self, flow: Vector) -> Vector:
        return flow[self.hyperbolic] / self._network.capacity[self.hyperbolic]

    def _hyperbola(self, load: Vector | float) -> tuple[Vector, Vector]:
        """Return h and the square root in it."""
        beyond = load - self.centre
        root = np.sqrt(beyond**2 + self.width)
        far = root + np.abs(beyond)
        return np.where(beyond > 0, far, self.width / far), root
