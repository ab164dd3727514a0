"""User equilibrium on a fixed set of paths, as an ordinary problem that every method takes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from fastvi._util.validate import Vector
from fastvi.models._answer import Answer, require_result
from fastvi.problem import Problem
from fastvi.result import Result
from fastvi.sets import Simplices
from fastvi.traffic._arrays import amounts
from fastvi.traffic._costs import PriorityJunctions, call_cost, check_cost
from fastvi.traffic._delays import Delays
from fastvi.traffic._limits import as_limits
from fastvi.traffic._paths import Paths

# A Jacobian has an entry for any two paths that share a link. Above this many, it takes too much memory.
_MOST_JACOBIAN_ENTRIES = 2e7


@dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class PathFlows(Answer):
    """The equilibrium on a fixed set of paths.

    Attributes
    ----------
    flow : ndarray
        The flow on each link.
    cost : ndarray
        The cost of each link at those flows, without the prices.
    prices : ndarray
        The multiplier of each link's limit, or zero where it has none.
    path_flow : ndarray
        The flow on each path.
    status : fastvi.Status
        How the solve ended. `success` says whether that is `solved`.

    Examples
    --------
    >>> import fastvi as fv
    >>> network = fv.traffic.Network([1, 2], [2, 3], 5, 100, origins=[1, 2], destinations=3, demand=[30, 70])
    >>> problem = fv.traffic.restrict(fv.traffic.assign(network).paths)
    >>> answer = problem.interpret(fv.solve(problem))
    >>> answer.path_flow.round(3).tolist(), answer.flow.round(3).tolist()
    ([30.0, 70.0], [30.0, 100.0])
    """

    flow: Vector
    cost: Vector
    prices: Vector
    path_flow: Vector


class _PathCosts:
    """This is the operator f, which maps the flows on the paths to their costs."""

    # A pickle of release 0.1.0 has neither of these.
    _background: Vector | float = 0.0
    _surcharges: Vector | float = 0.0

    def __init__(self, paths: Paths, cost: Callable[[Vector], Any] | None, background: Vector) -> None:
        self._network, self._background = paths._routing().network, background
        self.incidence, self._transposed = paths.incidence.tocsr(), paths.incidence.T
        self._cost = self._network.cost if cost is None else cost
        self._surcharges = _surcharges(paths)

    def of_links(self, flow: Vector) -> Vector:
        return call_cost(self._cost, flow + self._background)

    def __call__(self, x: Vector) -> Vector:
        costs: Vector = self._transposed @ self.of_links(self.incidence @ x) + self._surcharges
        return costs

    def jacobian(self, x: Vector) -> Any:
        """Return the Jacobian of f under the network's own costs."""
        slopes = scipy.sparse.diags_array(Delays(self._network).slope(self.incidence @ x + self._background))
        return self._transposed @ slopes @ self.incidence


def _surcharges(paths: Paths) -> Vector:
    """Return what each path costs beyond its links: its class's own charges, and its turn penalties."""
    routing, network = paths._routing(), paths._routing().network
    total = np.zeros(len(paths))
    for k, each in enumerate(routing.classes):
        extra = each._charges(network) - network._charges()
        total += np.where(paths.user_class == k, paths.incidence.T @ extra, 0.0)
    if network.turns is not None:
        penalties = {(int(before), int(after)): penalty for before, after, penalty in network.turns}
        total += [sum(penalties.get(turn, 0.0) for turn in pairwise(path.links.tolist())) for path in paths]
    return total


class PathProblem(Problem):
    """The `Problem` that `restrict` returns, in which x holds the path flows."""

    def __init__(
        self, paths: Paths, cost: Callable[[Vector], Any] | None, limits: Vector, background: Vector
    ) -> None:
        self._costs = _PathCosts(paths, cost, background)
        firsts, routing = paths._firsts(), paths._routing()
        trips = [each.pce * made for each, made in zip(routing.classes, routing.demands, strict=True)]
        offsets = np.cumsum([0, *map(len, trips)])
        totals = np.concatenate(trips)[offsets[paths.user_class[firsts]] + paths.pair[firsts]]
        incidence = self._costs.incidence
        users = np.diff(incidence.indptr).astype(float)
        self._limited = np.flatnonzero((limits < math.inf) & (users > 0))
        jac = self._costs.jacobian if cost is None and users @ users <= _MOST_JACOBIAN_ENTRIES else None
        domain = Simplices(np.diff(firsts, append=len(paths)), totals)
        rows, bounds = incidence[self._limited], limits[self._limited]
        super().__init__(self._costs, domain, jac=jac, A_ub=rows, b_ub=bounds)

    def interpret(self, result: Result) -> PathFlows:
        """Restate a result in the terms of the network.

        Parameters
        ----------
        result : fastvi.Result
            What `fastvi.solve` returned for this problem.

        Returns
        -------
        PathFlows
            The flow, cost and price of each link, and the flow on each path.
        """
        require_result(self, result)
        flow = self._costs.incidence @ result.x
        prices = np.zeros(flow.size)
        prices[self._limited] = result.z
        cost = self._costs.of_links(flow)
        return PathFlows(status=result.status, flow=flow, cost=cost, prices=prices, path_flow=result.x)


def restrict(
    paths: Paths,
    *,
    cost: PriorityJunctions | Callable[[Vector], ArrayLike] | None = None,
    link_limits: ArrayLike | None = None,
    background: ArrayLike = 0,
) -> PathProblem:
    """Build the equilibrium in which travellers choose among given paths, as a problem for `fastvi.solve`.

    x holds the path flows, on one simplex a pair, so a solve starts from an equal split. Each limited link
    that a path uses gives an inequality row, in the links' order, whose multiplier is its price. The
    classes' charges and the turn penalties count, and each pair keeps the trips that it has.

    Parameters
    ----------
    paths : Paths
        The `paths` of a result of `assign`.
    cost : PriorityJunctions or callable, optional
        Costs to use in place of the network's, as for `assign`.
    link_limits : float or array_like, optional
        The most flow that each link may carry; infinite where there is no limit.
    background : float or array_like, optional
        Flow that slows each link but is not assigned, as for `assign`.

    Returns
    -------
    PathProblem
        A `Problem` whose `interpret(result)` gives `flow`, `cost`, `prices` and `path_flow`.

    Examples
    --------
    Two parallel roads cost 10 + 0.1 flow and 20 + 0.2 flow. Holding the first to 250 takes a toll of 50 - 35.

    >>> import fastvi as fv
    >>> network = fv.traffic.Network(
    ...     [1, 1], [2, 2], [10, 20], 100, b=1, power=1, origins=1, destinations=2, demand=400
    ... )
    >>> problem = fv.traffic.restrict(fv.traffic.assign(network).paths, link_limits=[250, float("inf")])
    >>> answer = problem.interpret(fv.solve(problem))
    >>> answer.flow.round(3).tolist(), answer.prices.round(3).tolist()
    ([250.0, 150.0], [15.0, 0.0])
    """
    if not isinstance(paths, Paths):
        raise TypeError(f"paths must be the `paths` of a result of assign, not {type(paths).__name__}")
    if not len(paths):
        raise ValueError("paths is empty, since the network has no demand")
    network = paths._routing().network
    check_cost(cost)
    if isinstance(cost, PriorityJunctions):
        cost = partial(cost.cost, network)
    background = amounts(background, "background", network.tail.size)
    return PathProblem(paths, cost, as_limits(link_limits, network, background), background)
