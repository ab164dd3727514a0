"""What the command prints about a result."""

from collections.abc import Iterator

import numpy as np

from fastvi import Status
from fastvi.cli._console import printable
from fastvi.cli._traffic.links import listed
from fastvi.cli._traffic.settings import Settings, name_of
from fastvi.cli._traffic.study import Study
from fastvi.cli._traffic.wording import reword
from fastvi.traffic import Assignment


def line(name: str, text: str) -> str:
    return f"{name + ':':<12}{printable(text)}\n"


def summary(study: Study, result: Assignment) -> str:
    return "".join(line(*each) for each in (*_inputs(study, result), *_outcome(study, result)))


def _inputs(study: Study, result: Assignment) -> Iterator[tuple[str, str]]:
    network, classes = result.network, result.classes
    yield "network", f"{np.union1d(network.tail, network.head).size} nodes, {network.tail.size} links"
    if not study.is_open.all():
        yield "closed", listed(study.whole, ~study.is_open)
    trips = sum(each.demand.sum() for each in classes)
    if len(classes) > 1:
        yield "demand", f"{trips:.10g} trips in {len(classes)} classes"
    else:
        yield "demand", f"{trips:.10g} trips between {np.count_nonzero(classes[0].demand)} pairs"
    if study.settings.get("unreachable") == "drop":
        lost = result.unreachable
        first = f", such as {lost.origin[0]} to {lost.destination[0]}" if lost.size else ""
        yield "dropped", f"{lost.demand.sum():.10g} trips between {lost.size} pairs that have no route{first}"


def _outcome(study: Study, result: Assignment) -> Iterator[tuple[str, str]]:
    network, settings = result.network, study.settings
    is_system = settings.get("objective") == "system"
    aim = ", for the system optimum" * is_system
    yield "status", f"{result.status} after {result.nit} iterations and {result.time:.3g} s{aim}"
    yield "gap", f"{result.gap:.2e}"
    penalties = np.zeros(0) if network.turns is None else network.turns[:, 2]
    has_penalties = bool(((penalties > 0) & (penalties < np.inf)).any())
    # A class's cost is infinite where it is banned, and there it has no flow.
    costs = {
        name: flow @ np.where(flow > 0, result.class_cost[name], 0.0)
        for name, flow in result.class_flow.items()
    }
    yield "total cost", f"{sum(costs.values()):.12g}{' without the turn penalties' * has_penalties}"
    # Beckmann's objective is what the flows minimise only in the plain model.
    if not (is_system or has_penalties or "junctions" in settings or "class" in settings):
        with_traffic, without = map(network.objective, (result.flow + result.background, result.background))
        yield "objective", f"{with_traffic - without:.12g}"
    for each in result.classes if "class" in settings else ():
        made, wanted = result.class_demand[each.name].sum(), each.demand.sum()
        share = "" if f"{made:.10g}" == f"{wanted:.10g}" else f" of {wanted:.10g}"
        yield "class", f"{each.name} makes {made:.10g}{share} trips, at a cost of {costs[each.name]:.12g}"
    if study.arguments["link_limits"] is not None and result.success:
        yield "limits", f"{np.count_nonzero(result.prices)} with a price, at most {result.prices.max():.6g}"


def failure(result: Assignment, settings: Settings) -> str:
    """Return the result's status and message, but in terms of flags."""
    if result.status is Status.infeasible and result.certificate is not None:
        links = listed(result.network, result.certificate.z > 0)
        cause = f"the limits cannot carry the demand. Raise some of those on links {links}."
    elif result.status in (Status.max_iter, Status.time_limit):
        flag, gap = name_of(str(result.status), settings), "--gap"
        if "limit_error" in result.history and result.gap <= settings["gap"]:
            gap = "--limit-tol"  # The gap was reached, so it is the limits that are not yet met.
        cause = f"stopped at gap {result.gap:.2e} after {result.nit} iterations. Raise {flag} or {gap}."
    else:
        cause = reword(result.message, settings)
    return f"{result.status}: {cause}"
