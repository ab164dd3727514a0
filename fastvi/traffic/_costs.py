"""Link costs: the network's own, priority junctions, and the user's function of all flows."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvi._core.traffic.links import JUNCTION_SHARPNESS, JUNCTION_SOFTNESS, LARGEST_COST
from fastvi._util.validate import Vector, as_number, as_real_array
from fastvi.traffic._arrays import Indices, distinct, positions, require
from fastvi.traffic._delays import Delays
from fastvi.traffic._network import Network, require_network
from fastvi.traffic._state import State

# A round makes at most this many cycles of sweeps, or linearisations of a user's function. Beyond that, new
# paths help more.
_CYCLES, _LINEARISATIONS = 100, 40
# A linearisation is only approximate, so it gets few cycles, which aim at this share of its excess cost.
_CYCLES_PER_LINEARISATION, _LINEARISATION_FORCING = 3, 0.1
# Measuring the slopes takes two evaluations, so after the first two steps it is done only this often.
_SLOPE_INTERVAL = 4
# This step of the finite differences, relative to the mean flow, is near the root of the rounding unit.
_DIFFERENCE_STEP = 1e-7
# A step that needed more than the first number of halvings ends the round, since the slopes are of no use.
# After the second number, nothing of the step is left in double precision.
_HALVINGS_TO_END_ROUND, _MOST_HALVINGS = 12, 60
# A step is accepted if the costs rise at most this many times as fast as their linearisation. At 2 it would
# gain nothing.
_ACCEPTED_RISE = 1.5
# That test allows for rounding, by these shares of the total cost and of the cost of the flow that moved.
_TOTAL_ROUNDING, _STEP_ROUNDING = 1e-13, 1e-14
# The damping multiplies the slopes. It doubles after some steps without progress, up to a limit, and decays
# in each round so that one hard round does not slow all the rest.
_STEPS_WITHOUT_PROGRESS, _MOST_DAMPING, _DAMPING_DECAY = 3, 1e4, 0.8
# Damped steps are shorter, so a round takes more of them in proportion, up to this factor.
_MOST_EXTRA_STEPS = 10
# Damping adds this share of the mean slope to every link, so that it also acts on those without a slope.
_SHARED_DAMPING = 0.01


@dataclass(frozen=True)
class PriorityJunctions:
    """Non-symmetric link costs for `assign`, in which links of type 0 give way to those of type 1.

    This is E. Codina's model for the asymmetric networks of the TNTP collection. A link of any type but 0 has
    the network's cost with `hours` times its capacity. For a link of type 0, with a sum over the links of
    type 1 that enter the same node,

        load = flow / (hours * minor_capacity) + sum(flow / (hours * capacity))
        cost = free_flow_time + log(1 + exp(0.8 * (load - 1))) / 0.2

    and the cost of its toll and length is added.

    Parameters
    ----------
    hours : float
        The length of the period that the demand covers.
    minor_capacity : float
        The hourly capacity of a link that gives way.

    Examples
    --------
    The second link gives way to the first. Its load is 200 / 400 + 50 / 100 = 1, so it costs 1 + 5 log(2).

    >>> import fastvi as fv
    >>> network = fv.traffic.Network(
    ...     [1, 2], [3, 3], 1, 100, link_type=[1, 0], origins=[1, 2], destinations=3, demand=[50, 200]
    ... )
    >>> junctions = fv.traffic.PriorityJunctions(hours=1, minor_capacity=400)
    >>> fv.traffic.assign(network, cost=junctions).cost.round(3).tolist()
    [1.009, 4.466]
    """

    hours: float
    minor_capacity: float

    def __post_init__(self) -> None:
        for name in ("hours", "minor_capacity"):
            object.__setattr__(self, name, as_number(getattr(self, name), name))

    def cost(self, network: Network, flow: ArrayLike) -> Vector:
        """Compute the cost of each link at given flows.

        Parameters
        ----------
        network : Network
            The links, whose `link_type` says which of them give way.
        flow : float or array_like
            The flow on each link, or one number for all.

        Returns
        -------
        ndarray
            The cost of each link.

        Examples
        --------
        Traffic on the first link delays the second, which gives way to it.

        >>> import fastvi as fv
        >>> network = fv.traffic.Network(
        ...     [1, 2], [3, 3], 1, 100, link_type=[1, 0], origins=[1, 2], destinations=3, demand=[50, 200]
        ... )
        >>> junctions = fv.traffic.PriorityJunctions(hours=1, minor_capacity=400)
        >>> [junctions.cost(network, [major, 200]).round(3).tolist() for major in (0, 50)]
        [[1.0, 3.565], [1.009, 4.466]]
        """
        require_network(network)
        hourly = network._flow(flow) / self.hours
        junction, minor = self._junctions(network)
        major = np.flatnonzero((junction >= 0) & (network.link_type == 1))
        loads = np.bincount(junction[major], hourly[major] / network.capacity[major], junction.size)
        load = hourly[minor] / self.minor_capacity + loads[junction[minor]]
        hourly[minor] = 0.0
        cost = network.cost(hourly)
        empty = network.free_flow_time + network._charges()
        cost[minor] = empty[minor] + np.logaddexp(0, JUNCTION_SHARPNESS * (load - 1)) / JUNCTION_SOFTNESS
        return cost

    def _junctions(self, network: Network) -> tuple[Indices, Indices]:
        """Return each link's junction, or -1 if it takes part in none, and the links that give way."""
        minor = np.flatnonzero(network.link_type == 0)
        heads = distinct(network.head[minor])
        junction = positions(heads, network.head)
        meets = (junction < heads.size) & ((network.link_type == 0) | (network.link_type == 1))
        has_priority = meets & (network.link_type == 1)
        require(
            ~has_priority | (network.capacity > 0), network.capacity, "capacity", "positive at a junction"
        )
        return np.where(meets, junction, -1), minor


class CompiledCosts:
    """These are the network's own costs or those of priority junctions, which the core evaluates itself."""

    def __init__(self, state: State, junctions: PriorityJunctions | None) -> None:
        self._state, self._junctions, network = state, junctions, state.network
        # This is true at the links whose cost depends on their own flow alone.
        self.separable = np.ones(network.tail.size, bool)
        capacity = network.capacity * (junctions.hours if junctions else 1.0)
        with np.errstate(over="ignore"):
            rate = np.divide(1.0, capacity, out=np.zeros(capacity.size), where=capacity > 0)
            scale = network.free_flow_time * network.b
        power = network.power
        if junctions:
            junction, minor = junctions._junctions(network)
            scale[minor], self.separable = 0.0, junction < 0
        base = network.free_flow_time + network._charges()
        state.links.set_powers(base, np.minimum(scale, LARGEST_COST), np.minimum(rate, LARGEST_COST), power)
        self._delays = delays = Delays(network)
        at = delays.hyperbolic
        state.links.set_hyperbolas(at, base[at], delays.scale, rate[at], delays.centre, delays.width)
        state.links.set_background(state.background)
        if junctions:
            state.links.set_junctions(junction, minor, 1 / junctions.hours / junctions.minor_capacity)

    def refresh(self) -> bool:
        """Bring the core's costs up to date with its flows, and return whether that was possible."""
        return True

    def balance(self, target: float) -> float:
        """Shift flow between the known paths, and return the excess cost that is left."""
        return float(self._state.shifts.balance(target, _CYCLES))

    def values(self) -> Vector:
        cost = self._state.readings().cost
        cost[cost >= LARGEST_COST] = math.inf
        return cost

    def times(self, cost: Vector) -> Vector:
        """Return the links' times, given their costs. A large toll would round a difference of the two."""
        charges = self._state.network._charges()
        if self._junctions or not charges.any():
            return cost - charges
        with np.errstate(over="ignore"):
            return self._delays.time(self._state.flows() + self._state.background)


class FunctionCosts:
    """These costs come from the user's function, of which the core sees a linearisation in each link's flow.

    Each step balances the paths under the linearised costs, and is shortened if the true costs rise much
    faster. It is a projection method in the metric of the slopes, which converges for strongly monotone costs
    once the slopes are steep enough; they are made steeper whenever the excess cost stops falling.
    """

    def __init__(self, state: State, function: Callable[[Vector], Any]) -> None:
        self._state, self._function = state, function
        size = state.network.tail.size
        self._flow, self._cost, self._slope = np.full(size, np.nan), np.zeros(size), np.zeros(size)
        self._damping, self.separable = 1.0, np.zeros(size, bool)
        self._rng = np.random.default_rng(0)

    def refresh(self) -> bool:
        flow = self._state.flows()
        if not np.array_equal(flow, self._flow):
            self._flow, self._cost = flow, self._evaluate(flow)
        if usable := _usable(self._cost):
            self._state.links.set_tangents(self._cost, self._slope)
        return usable

    def balance(self, target: float) -> float:
        shifts, best, idle_steps, excess = self._state.shifts, math.inf, 0, math.inf
        self._damping = max(1.0, _DAMPING_DECAY * self._damping)
        for step in range(int(_LINEARISATIONS * min(self._damping, _MOST_EXTRA_STEPS))):
            if step < 2 or step % _SLOPE_INTERVAL == 0:
                self._measure_slopes()
            slope = self._damped_slopes()
            self._state.links.set_tangents(self._cost, slope)
            shifts.save()
            excess = shifts.balance(0.0, 1)
            shifts.balance(_LINEARISATION_FORCING * excess, _CYCLES_PER_LINEARISATION)
            halvings = self._line_search(slope)
            if halvings > _HALVINGS_TO_END_ROUND or excess <= target or self._state.origins.halted():
                break
            best, idle_steps = (excess, 0) if excess < best else (best, idle_steps + 1)
            if idle_steps > _STEPS_WITHOUT_PROGRESS + 2 * self._damping:
                self._damping, best, idle_steps = min(2 * self._damping, _MOST_DAMPING), excess, 0
        return excess

    def values(self) -> Vector:
        return self._cost

    def times(self, cost: Vector) -> Vector:
        return cost - self._state.network._charges()

    def _line_search(self, slope: Vector) -> int:
        """Halve the last step until the costs rise little more than predicted, and return how often."""
        for halvings in range(_MOST_HALVINGS):
            flow = self._state.flows()
            step, cost = flow - self._flow, self._evaluate(flow)
            if _usable(cost):
                rise = step @ (cost - self._cost)
                # A step that path flows cut short may gain more than the slopes alone account for.
                gain = max(step @ (slope * step), -(step @ self._cost) - _TOTAL_ROUNDING * (flow @ cost))
                if rise <= _ACCEPTED_RISE * gain + _STEP_ROUNDING * (np.abs(step) @ cost):
                    self._flow, self._cost = flow, cost
                    return halvings
            self._state.shifts.backtrack(0.5)
            slope = 2 * slope
        self._state.shifts.backtrack(0.0)
        return _MOST_HALVINGS

    def _measure_slopes(self) -> None:
        """Estimate the slopes by raising the flows of a random half of the links, and then of the rest.

        Raising all of them at once would let cross effects cancel.
        """
        if not self._flow.any():
            return
        rise = _DIFFERENCE_STEP * self._flow.mean()
        half = self._rng.random(self._flow.size) < 0.5
        probes = [self._evaluate(self._flow + rise * raised) for raised in (half, ~half)]
        if all(map(_usable, probes)):
            self._slope = (np.abs(probes[0] - self._cost) + np.abs(probes[1] - self._cost)) / rise

    def _damped_slopes(self) -> Vector:
        if self._damping == 1:
            return self._slope
        typical = self._slope @ self._flow / max(self._flow.sum(), 1e-300)
        return self._damping * self._slope + _SHARED_DAMPING * (self._damping - 1) * typical

    def _evaluate(self, flow: Vector) -> Vector:
        cost = call_cost(self._function, flow + self._state.background).copy()
        if (negative := cost < 0).any():
            k = int(negative.argmax())
            raise ValueError(
                f"cost must not be negative, but gave {cost[k]:g} for {self._state.network._name(k)} "
                f"at a flow of {flow[k]:g}"
            )
        return cost


def call_cost(function: Callable[[Vector], Any], flow: Vector) -> Vector:
    """Return the user's link costs at these flows, perhaps in the user's own buffer."""
    cost = as_real_array(function(flow), "the result of cost")
    if cost.shape != flow.shape:
        raise ValueError(f"cost must return one number a link ({flow.size}), but gave shape {cost.shape}")
    return cost


def _usable(cost: Vector) -> bool:
    return bool((cost < LARGEST_COST).all())


Costs = CompiledCosts | FunctionCosts


def make_costs(state: State, cost: Any, system: bool) -> Costs:
    check_cost(cost)
    if system:
        if cost is not None:
            raise ValueError("objective='system' needs the network's own costs, so cost must be None")
        state.links.charge_marginal_costs()
    return FunctionCosts(state, cost) if callable(cost) else CompiledCosts(state, cost)


def check_cost(cost: Any) -> None:
    if cost is PriorityJunctions or not (callable(cost) or isinstance(cost, PriorityJunctions | None)):
        raise TypeError(
            f"cost must be PriorityJunctions(hours, minor_capacity) or a function of link flows, not {cost!r}"
        )
