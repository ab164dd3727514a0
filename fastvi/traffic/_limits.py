"""Hard limits on link flows, by the method of multipliers.

This checks the limits, measures their error and proves them too tight. The core moves their prices. See
T. Larsson and M. Patriksson, "An augmented Lagrangean dual algorithm for link capacity side constrained
traffic assignment problems", 1995.
"""

import math
from typing import Any

import numpy as np

from fastvi._core.traffic.prices import Prices
from fastvi._util.validate import EMPTY, Vector, as_number
from fastvi.certificates import Certificate
from fastvi.traffic._arrays import per_link, require
from fastvi.traffic._network import Network
from fastvi.traffic._state import State

# Limits are met to the requested gap within this range, so that a loose gap still keeps them and a tight gap
# does not ask for more than the multipliers can reach.
_TIGHTEST_TOLERANCE, _LOOSEST_TOLERANCE = 1e-10, 1e-7
# A limit below this share of a pair's mean demand is penalised as if it were that large. Otherwise its
# penalty would be very steep from the start.
_LEAST_WIDTH = 0.1
# A round goes on until the error is at most this share of what it was, or of the tolerance.
_AIM = 0.5
# A limit below this share of a pair's mean demand is lost in the rounding of the flows, and is met as 0 is.
_ROUNDED_AWAY = 1e-9
# Link costs are capped here when they set the unit of prices, which keeps the penalties finite.
_LARGEST_UNIT_COST = 1e100
# A certificate is usually a cut, whose weights are equal or in simple ratios, so twelfths are tried first.
_DENOMINATOR = 12
# A certificate must hold by this relative margin, which is far above the rounding of its sums.
_MARGIN = 1e-11


def as_limits(link_limits: Any, network: Network, background: Vector) -> Vector:
    """Return the room that each link's limit leaves beside its background."""
    if link_limits is None:
        return np.full(network.tail.size, math.inf)
    limits = per_link(link_limits, "link_limits", network.tail.size)
    require(limits >= 0, limits, "link_limits", "0 or more, and infinite where there is no limit")
    require(limits >= background, limits, "link_limits", "no less than the background, which they include")
    return limits - background


class Limits:
    """This holds the multipliers and penalties of the limits that can bind. It is false if there are none."""

    def __init__(
        self, state: State, link_limits: Any, gap: float, tolerance: Any, prices: Vector | None
    ) -> None:
        self._state, limits = state, as_limits(link_limits, state.network, state.background)
        self._links = np.flatnonzero(limits < state.total_trips)  # No flow can exceed the total demand.
        self.given = link_limits is not None
        self.tolerance = min(max(gap, _TIGHTEST_TOLERANCE), _LOOSEST_TOLERANCE)
        if tolerance is not None:
            self.tolerance = as_number(tolerance, "limit_tol")
        self._limit = limits[self._links]
        mean_demand = state.total_trips / max(state.pair_count, 1)
        self._unit = np.where(self._limit > _ROUNDED_AWAY * mean_demand, self._limit, mean_demand)
        # The same swaps cross small and large limits, so their penalties are brought halfway together.
        width = np.maximum(self._limit, _LEAST_WIDTH * mean_demand)
        self._width = np.sqrt(width) * math.sqrt(np.median(width) if self else 1.0)
        multiplier = np.zeros(self._links.size) if prices is None else prices[self._links]
        self._prices = Prices(state.links, self._links, self._limit, self._unit, multiplier, self.tolerance)
        state.shifts.prices = self._prices if self else None

    def __bool__(self) -> bool:
        return bool(self._links.size)

    def begin_round(self, cost: Vector, error: float) -> None:
        """Measure prices against the mean trip's cost, or a typical link's where trips are all but free."""
        cost = np.minimum(cost, _LARGEST_UNIT_COST)
        trip_cost = float(self._state.flows() @ cost) / self._state.total_trips
        unit = max(trip_cost, float(np.median(cost[cost > 0]))) if cost.any() else 1.0
        self._prices.begin_round(unit, unit / self._width, _AIM * max(error, self.tolerance))

    def rebalance(self, too_stiff: bool) -> None:
        """Soften the penalties if they keep the shifts from balancing, and otherwise let them stiffen."""
        if too_stiff:
            self._prices.soften()
        else:
            self._prices.allow_stiffer()

    def prices(self) -> Vector:
        return self._state.readings().prices[self._links]

    def error(self) -> float:
        """Return the most, relatively, by which a flow is above its limit, or below it despite a price."""
        if not self:
            return 0.0
        excess = self._flow_over_limit() / self._unit
        return float(np.where(self.prices() > 0, np.abs(excess), excess).max(initial=0.0))

    def imbalance(self) -> float:
        """Estimate the excess cost that the next update of the multipliers will cause."""
        return float(np.abs(self._pressure()) @ (self._limit + np.maximum(self._flow_over_limit(), 0.0)))

    def soaring(self) -> bool:
        """Return whether some price rose as fast as it may in the last round."""
        return bool(self._prices.at_ceiling())

    def certificate(self) -> Certificate | None:
        """Look for link weights z that prove the limits too tight. Prices grow without end along such a z."""
        overflow = self._flow_over_limit()
        growth = np.maximum(self._pressure(), 0.0)
        if not growth.any():
            return None
        for weights in (np.round(_DENOMINATOR * growth / growth.max()), growth, self.prices()):
            if weights @ overflow <= 0:  # The present flows refute these weights.
                continue
            z = np.zeros(self._state.network.tail.size)
            z[self._links] = weights / weights.max()
            if self._state.origins.least_cost_at(z) > (1 + _MARGIN) * math.fsum(z[self._links] * self._limit):
                return Certificate(y=EMPTY, z=z)
        return None

    def _flow_over_limit(self) -> Vector:
        flow: Vector = self._state.flows()
        return flow[self._links] - self._limit

    def _pressure(self) -> Vector:
        """Return by how much each price is above its multiplier."""
        multipliers = np.empty(self._links.size)
        self._prices.multipliers(multipliers)
        return self.prices() - multipliers
