"""Hard limits on link flows, by the method of multipliers.

Each limited link costs a further max(0, multiplier + penalty * (flow - limit)), and that price becomes the
next multiplier. See Larsson and Patriksson, "An augmented Lagrangean dual algorithm for link capacity side
constrained traffic assignment problems".
"""

import math
from typing import Any

import numpy as np

from fastvi._validate import EMPTY, Vector
from fastvi.certificates import Certificate
from fastvi.traffic._network import Network, per_link, require
from fastvi.traffic._state import State

# Stiffness is the price, in mean trip costs, of a flow of twice the limit.
_FIRST_STIFFNESS, _MOST_STIFFNESS = 0.3, 1e4
_GROWTH = 2
_PROGRESS = 0.5  # an error that falls by less than this calls for a stiffer penalty
_MARGIN = 1e-11  # by which a certificate must hold, far above the rounding of its sums


def as_limits(link_limits: Any, network: Network) -> Vector:
    limits = per_link(math.inf if link_limits is None else link_limits, "link_limits", network.tail.size)
    require(limits >= 0, limits, "link_limits", "0 or more, and infinite where there is no limit")
    return limits


class Limits:
    def __init__(self, state: State, link_limits: Any, gap: float, prices: Vector | None) -> None:
        self._state, limits = state, as_limits(link_limits, state.network)
        self._links = np.flatnonzero(limits < state.trips)  # no path takes a link twice
        self.given = link_limits is not None
        self.tolerance = min(max(gap, 1e-10), 1e-7)
        self._limit = limits[self._links]
        mean_demand = state.trips / max(int(np.count_nonzero(state.network.demand)), 1)
        self._unit = np.where(self._limit > 0, self._limit, mean_demand)
        # A limit far below the flows around it would make the penalty a wall from the start.
        self._width = np.maximum(self._limit, 0.1 * mean_demand)
        self._multiplier = np.zeros(self._links.size) if prices is None else prices[self._links]
        self._stiffness = np.full(self._links.size, _FIRST_STIFFNESS)
        self._errors = np.full(self._links.size, math.inf)
        self._trip_cost, self._penalty = 1.0, np.zeros(self._links.size)

    def __bool__(self) -> bool:
        return bool(self._links.size)

    def begin(self, cost: Vector) -> None:
        """Take the unit of the prices from the first flows' costs."""
        flow = self._state.links.flows()
        typical = min(flow @ cost, 10 * flow.sum() * np.median(cost[flow > 0]) if flow.any() else 0.0)
        self._trip_cost = (typical or flow @ cost) / self._state.trips or 1.0
        self._install()

    def prices(self) -> Vector:
        return np.maximum(self._multiplier + self._penalty * self._overflow(), 0.0)

    def error(self) -> float:
        """The most, relatively, by which a flow is above its limit, or below it despite a price."""
        return float(self._link_errors().max()) if self else 0.0

    def imbalance(self) -> float:
        """The cost by which the next update will disturb the equilibrium."""
        return float(np.abs(self.prices() - self._multiplier) @ self._state.links.flows()[self._links])

    def update(self, balanced: bool) -> None:
        errors = self._link_errors()
        self._multiplier = self.prices()
        slow = errors > np.maximum(_PROGRESS * self._errors, max(self.tolerance, 0.1 * errors.max()))
        if balanced:
            self._stiffness[slow] = np.minimum(_GROWTH * self._stiffness[slow], _MOST_STIFFNESS)
        else:  # stiff penalties are what slows the shifts down
            self._stiffness = np.maximum(self._stiffness / _GROWTH, _FIRST_STIFFNESS)
        self._errors = errors
        self._install()

    def certificate(self) -> Certificate | None:
        """Proof that the limits are too tight: prices then grow without end along such a z."""
        overflow = self._overflow()
        for weights in (self._penalty * np.maximum(overflow, 0.0), self.prices()):
            if weights @ overflow <= 0:  # the present flows refute it
                continue
            z = np.zeros(self._state.network.tail.size)
            z[self._links] = weights / weights.max()
            if self._state.routes.cheapest(z) > (1 + _MARGIN) * math.fsum(z[self._links] * self._limit):
                return Certificate(y=EMPTY, z=z)
        return None

    def _overflow(self) -> Vector:
        flow: Vector = self._state.links.flows()
        return flow[self._links] - self._limit

    def _link_errors(self) -> Vector:
        excess = self._overflow() / self._unit
        return np.where(self.prices() > 0, np.abs(excess), np.maximum(excess, 0.0))

    def _install(self) -> None:
        self._penalty = self._stiffness * self._trip_cost / self._width
        self._state.links.set_limits(self._links, self._limit, self._multiplier, self._penalty)
