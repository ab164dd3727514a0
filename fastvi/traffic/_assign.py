"""The front door of traffic assignment: it checks the options, runs the rounds and makes the result."""

import copy
import math
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvi._core.base import Control
from fastvi._util.validate import Vector, as_count, as_number
from fastvi.result import ConvergenceWarning, Status
from fastvi.traffic._arrays import amounts
from fastvi.traffic._classes import UserClass, as_classes
from fastvi.traffic._costs import Costs, PriorityJunctions, make_costs
from fastvi.traffic._limits import Limits
from fastvi.traffic._network import Network, require_network
from fastvi.traffic._paths import paths_of
from fastvi.traffic._result import MESSAGES, Assignment, Details
from fastvi.traffic._rounds import Run
from fastvi.traffic._start import as_start
from fastvi.traffic._state import Readings, State
from fastvi.traffic._turns import as_turns

_MAX_ITER = 2000


def assign(
    network: Network,
    *,
    gap: float = 1e-10,
    cost: PriorityJunctions | Callable[[Vector], ArrayLike] | None = None,
    link_limits: ArrayLike | None = None,
    start: Assignment | None = None,
    threads: int = 1,
    max_iter: int | None = None,
    time_limit: float | None = None,
    callback: Callable[[Any], object] | None = None,
    verbose: bool = False,
    classes: Sequence[UserClass] | None = None,
    background: ArrayLike = 0,
    objective: str = "user",
    turns: Mapping[tuple[int, ...], float] | ArrayLike | None = None,
    unreachable: str = "error",
    limit_tol: float | None = None,
) -> Assignment:
    """Find the user equilibrium: link flows at which no traveller has a cheaper route.

    Parameters
    ----------
    network : Network
        The links and the demand, such as `read_tntp` returns.
    gap : float, optional
        The largest relative gap, 1 - (demand . shortest path costs) / (flow . link costs), to accept.
    cost : PriorityJunctions or callable, optional
        Costs to use in place of the network's. A function takes all link flows and returns all link costs.
        It must be continuous and not negative, and should be strongly monotone. Its flows include the
        background.
    link_limits : float or array_like, optional
        The most flow that each link may carry, in car equivalents and with the background; infinite where
        there is no limit.
    start : Assignment, optional
        An earlier result to start from. Demand, classes, costs and limits may have changed, and links may
        have been closed or added.
    threads : int, optional
        The most threads to use for shortest paths. The result does not depend on it.
    max_iter : int, optional
        The most rounds; 2000 by default.
    time_limit : float, optional
        The most seconds. The first loading, and the search that measures the final gap, always finish.
    callback : callable, optional
        It is called after each round with an object that has `nit`, `gap`, `limit_error` and `flow`, and may
        raise `StopIteration`.
    verbose : bool, optional
        Whether to print a line a round.
    classes : sequence of UserClass, optional
        Classes of traveller, whose trips replace the network's own demand.
    background : float or array_like, optional
        Flow that slows each link but is not assigned, such as buses, in car equivalents.
    objective : {"user", "system"}, optional
        Whether each traveller takes a cheapest route, or the total cost of the assigned flow is made least.
    turns : mapping or array_like, optional
        Turn penalties and bans, in a form that `Network` takes. They replace the network's own.
    unreachable : {"error", "drop"}, optional
        Whether pairs that no route serves are refused, or left out and listed in the result.
    limit_tol : float, optional
        The share of a limit by which it may be missed. By default it is `gap`, but at most 1e-7 and at least
        1e-10.

    Returns
    -------
    Assignment
        The flows, costs and paths. A failure gives a `ConvergenceWarning` and flows that still carry the
        demand.

    Raises
    ------
    ValueError
        If no route serves a pair that has demand, unless such pairs are to be dropped.

    Notes
    -----
    The equilibrium is Wardrop's. Each origin's flows are kept as a bush. A round compares the bushes with the
    shortest paths, and shifts flow by Newton steps on the paired alternative segments in which they differ,
    much as Bar-Gera does. Limits are enforced by the augmented Lagrangian method of Larsson and Patriksson.

    References
    ----------
    - J. G. Wardrop, "Some theoretical aspects of road traffic research", Proceedings of the Institution of
      Civil Engineers 1, 1952.
    - H. Bar-Gera, "Traffic assignment by paired alternative segments", Transportation Research B 44, 2010.
    - T. Larsson and M. Patriksson, "An augmented Lagrangean dual algorithm for link capacity side constrained
      traffic assignment problems", Transportation Research B 29, 1995.
    - D. Braess, "Über ein Paradoxon aus der Verkehrsplanung", Unternehmensforschung 12, 1968.

    Examples
    --------
    Two parallel roads cost 10 + 0.1 flow and 20 + 0.2 flow. At equilibrium their costs are equal.

    >>> import fastvi as fv
    >>> network = fv.traffic.Network(
    ...     [1, 1], [2, 2], [10, 20], 100, b=1, power=1, origins=1, destinations=2, demand=400
    ... )
    >>> result = fv.traffic.assign(network)
    >>> result.flow.round(3).tolist(), result.cost.round(3).tolist()
    ([300.0, 100.0], [40.0, 40.0])

    Braess's network, here with its costs as a function, has three routes that each cost 92.

    >>> tail, head = [1, 1, 3, 3, 4], [3, 4, 2, 4, 2]
    >>> braess = fv.traffic.Network(tail, head, 1, 1, origins=1, destinations=2, demand=6)
    >>> result = fv.traffic.assign(braess, cost=lambda flow: [0, 50, 50, 10, 0] + [10, 1, 1, 1, 10] * flow)
    >>> result.flow.round(3).tolist()
    [4.0, 2.0, 2.0, 2.0, 4.0]
    """
    started = time.perf_counter()
    require_network(network)
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    gap = as_number(gap, "gap", ends="[)")
    max_iter = _MAX_ITER if max_iter is None else as_count(max_iter, "max_iter", 0, 2**63 - 1)
    control = Control(math.inf if time_limit is None else as_number(time_limit, "time_limit", ends="[]"))
    system = _choice(objective, "objective", ("user", "system"))
    drop = _choice(unreachable, "unreachable", ("error", "drop"))
    if turns is not None:
        network = _with_turns(network, turns)
    classes = as_classes(classes, network)
    warm = None if start is None else as_start(start, network)
    background = amounts(background, "background", network.tail.size)
    state = State(network, classes, background, control, as_count(threads, "threads"))
    limits = Limits(state, link_limits, gap, limit_tol, None if warm is None else warm.prices)
    costs = make_costs(state, cost, system)
    if not callable(cost):
        _warn_of_idle_tolls(network, classes)
    run = Run(state, costs, limits, gap)

    def observe() -> None:
        if verbose:
            errors = f"  limit error {run.limit_error:.2e}" if limits.given else ""
            seconds = time.perf_counter() - started
            print(f"round {run.nit:4d}  gap {run.gap:9.2e}{errors}  {seconds:.3f} s", flush=True)
        if callback is not None:
            flow = state.flows()
            callback(SimpleNamespace(nit=run.nit, gap=run.gap, limit_error=run.limit_error, flow=flow))

    status = run.finish(run.iterate(max_iter, observe) if run.begin(warm, drop) else Status.evaluation_error)
    history = {"gap": np.array(run.gaps)}
    if limits.given:
        history["limit_error"] = np.array(run.limit_errors)
    final_cost, readings = costs.values(), state.readings()
    details = _details(state, costs, final_cost, readings)
    result = Assignment(
        flow=state.flows(),
        cost=final_cost,
        prices=readings.prices,
        gap=run.gap,
        status=status,
        message=MESSAGES[status] + _dropped(state),
        nit=run.nit,
        history=history,
        certificate=run.certificate,
        paths=paths_of(state.routing()),
        _details=details,
        network=network,
        time=time.perf_counter() - started,
    )
    if verbose:
        print(f"{status} after {result.nit} rounds and {result.time:.3g} s, with gap {result.gap:.2e}")
    if not result.success:
        text = f"The assignment ended as '{status}' with gap {result.gap:.2e}. {result.message}"
        warnings.warn(text, ConvergenceWarning, stacklevel=2)
    return result


def _with_turns(network: Network, turns: Any) -> Network:
    """Return a network with these turns that shares its other arrays, which may be large."""
    changed = copy.copy(network)
    changed.__setstate__({"turns": as_turns(turns, network.tail, network.head)})
    return changed


def _choice(value: Any, name: str, choices: tuple[str, str]) -> bool:
    """Return whether the second of two choices was made."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(f"{name} must be {choices[0]!r} or {choices[1]!r}, not {value!r}")
    return value == choices[1]


def _warn_of_idle_tolls(network: Network, classes: tuple[UserClass, ...]) -> None:
    if network._has_toll_factor():
        return
    for each in classes:
        if each._toll_factor() is None and (count := np.count_nonzero(each._tolls(network))):
            whom = "" if each._is_own() else f" to the class {each.name!r}"
            links = (
                "1 link has a toll, which counts"
                if count == 1
                else f"{count:,} links have tolls, which count"
            )
            advice = "Give toll_factor, the cost of a unit of toll, or set it to 0 if that is meant."
            warnings.warn(f"{links} for nothing{whom}. {advice}", stacklevel=3)
            return


def _details(state: State, costs: Costs, cost: Vector, readings: Readings) -> Details:
    pce = np.array([[each.pce] for each in state.classes])
    return Details(
        class_flows=state.class_flows[:, : state.layout.link_count] / pce,
        travel_time=costs.times(cost),
        background=state.background,
        route_cost=readings.route_cost,
        slope=np.where(costs.separable, readings.slope, math.inf),
        dropped=state.dropped,
    )


def _dropped(state: State) -> str:
    """Return a sentence about the pairs that no route serves, if there are any."""
    if not (count := sum(map(len, state.dropped))):
        return ""
    trips = sum(each.demand[at].sum() for each, at in zip(state.classes, state.dropped, strict=True))
    return (
        f" No route serves {trips:,.10g} trips between {count:,} pair{'s' * (count > 1)}, which were dropped."
    )
