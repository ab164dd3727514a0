"""Hard limits on link flows, by the method of multipliers.

Each limited link costs a further max(0, multiplier + penalty * (flow - limit)), and that price becomes the
next multiplier. See T. Larsson and M. Patriksson, "An augmented Lagrangean dual algorithm for link capacity
side constrained traffic assignment problems", 1995.
"""

import math
from typing import Any

import numpy as np

from fastvi._util.validate import EMPTY, Vector, as_number
from fastvi.certificates import Certificate
from fastvi.traffic._arrays import per_link, require
from fastvi.traffic._network import Network
from fastvi.traffic._state import State

# A limit's stiffness is its penalty parameter without units: the price, in mean trip costs, of a flow of
# twice the limit. It starts low and is capped, because stiff penalties slow the shifts between paths.
_FIRST_STIFFNESS, _MOST_STIFFNESS = 0.1, 1e6
# It grows by the first factor while the link's error stands still, and otherwise decays by the second. The
# stiffest are divided by the third when the shifts fail to balance the paths.
_GROWTH, _DECAY, _REDUCTION = 4.0, 2.0, 4.0
# An error stands still if it keeps more than the first share of its last value. It is ignored below the
# second share of the largest error, since it may only be a result of that one.
_PROGRESS, _MINOR_ERROR = 0.7, 0.1
# Limits are met to the requested gap within this range, so that a loose gap still keeps them and a tight gap
# does not ask for more than the multipliers can reach.
_TIGHTEST_TOLERANCE, _LOOSEST_TOLERANCE = 1e-10, 1e-7
# A limit below this share of a pair's mean demand is penalised as if it were that large. Otherwise its
# penalty would be very steep from the start.
_LEAST_WIDTH = 0.1
# Link costs are capped here when they set the unit of prices, which keeps the penalties finite.
_LARGEST_UNIT_COST = 1e100
# That unit changes only when it is wrong by this factor, since each change disturbs the equilibrium.
_UNIT_DRIFT = 2.0
# A certificate is usually a cut, whose weights are equal or in simple ratios, so twelfths are tried first.
_DENOMINATOR = 12
# A certificate must hold by this relative margin, which is far above the rounding of its sums.
_MARGIN = 1e-11


def as_limits(link_limits: Any, network: Network, background: Vector) -> Vector:
    """Return the room that each link's limit leaves beside its background."""
    limits = per_link(math.inf if link_limits is None else link_limits, "link_limits", network.tail.size)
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
        self._unit = np.where(self._limit > 0, self._limit, mean_demand)
        self._width = np.maximum(self._limit, _LEAST_WIDTH * mean_demand)
        self._multiplier = np.zeros(self._links.size) if prices is None else prices[self._links]
        self._stiffness = np.full(self._links.size, _FIRST_STIFFNESS)
        self._errors = np.full(self._links.size, math.inf)
        self._unit_cost, self._penalty = 0.0, np.zeros(self._links.size)

    def __bool__(self) -> bool:
        return bool(self._links.size)

    def rescale(self, cost: Vector) -> None:
        """Measure prices against the mean trip's cost, or a typical link's where trips are all but free."""
        cost = np.minimum(cost, _LARGEST_UNIT_COST)
        trip_cost = float(self._state.flows() @ cost) / self._state.total_trips
        unit = max(trip_cost, float(np.median(cost[cost > 0]))) if cost.any() else 1.0
        if not unit / _UNIT_DRIFT < self._unit_cost < _UNIT_DRIFT * unit:
            self._unit_cost = unit
            self._set_penalties()

    def prices(self) -> Vector:
        return np.maximum(self._multiplier + self._penalty * self._flow_over_limit(), 0.0)

    def error(self) -> float:
        """Return the most, relatively, by which a flow is above its limit, or below it despite a price."""
        return float(self._link_errors().max()) if self else 0.0

    def imbalance(self) -> float:
        """Estimate the excess cost that the next update of the multipliers will cause."""
        return float(
            np.abs(self.prices() - self._multiplier)
            @ (self._limit + np.maximum(self._flow_over_limit(), 0.0))
        )

    def update(self, balanced: bool) -> None:
        """Take the prices as the new multipliers, and adapt each link's stiffness to its progress."""
        errors = self._link_errors()
        self._multiplier = self.prices()
        slow = errors > np.maximum(_PROGRESS * self._errors, max(self.tolerance, _MINOR_ERROR * errors.max()))
        if balanced:  # Stiff penalties slow the shifts down, so they grow only while the shifts succeed.
            self._stiffness[slow] = np.minimum(_GROWTH * self._stiffness[slow], _MOST_STIFFNESS)
        # A stiff penalty is needed only while its multiplier is far from the final price.
        self._stiffness[~slow] = np.maximum(self._stiffness[~slow] / _DECAY, _FIRST_STIFFNESS)
        self._errors = errors
        self._set_penalties()

    def reduce_penalties(self) -> None:
        """Lower the stiffest penalties, because the shifts could not balance the paths under them."""
        ceiling = max(self._stiffness.max() / _REDUCTION, _FIRST_STIFFNESS)
        self._stiffness = np.minimum(self._stiffness, ceiling)
        self._set_penalties()

    def certificate(self) -> Certificate | None:
        """Look for link weights z that prove the limits too tight. Prices grow without end along such a z."""
        overflow = self._flow_over_limit()
        growth = self._penalty * np.maximum(overflow, 0.0)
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

    def _link_errors(self) -> Vector:
        excess = self._flow_over_limit() / self._unit
        return np.where(self.prices() > 0, np.abs(excess), np.maximum(excess, 0.0))

    def _set_penalties(self) -> None:
        self._penalty = self._stiffness * self._unit_cost / self._width
        self._state.links.set_limits(self._links, self._limit, self._multiplier, self._penalty)
