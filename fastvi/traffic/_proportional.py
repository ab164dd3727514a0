"""The most likely route flows of an equilibrium, from which select-link analyses are read.

Among all route flows that give the equilibrium's link flows x, those of greatest entropy are unique, and make
all travellers who face the same choice split in the same proportion. A route's flow is then proportional to
the product of a weight exp(mu) for each of its links. Newton's method finds the mu at which these routes'
link flows are x.

The equilibrium fixes a link's flow only if its cost depends on it. Elsewhere x depends on the start, so such
a link is held to it only while it is selected, and otherwise has mu = 0. See H. Bar-Gera, "Primal method for
determining the most likely route flows in large road networks", 2006.
"""

import math
import threading
import warnings
from typing import Any

import numpy as np
import scipy.sparse.linalg
from numpy.typing import NDArray

from fastvi._core.traffic.logit import Logit
from fastvi._util.validate import Vector
from fastvi.result import ConvergenceWarning
from fastvi.traffic._arrays import Indices, positions
from fastvi.traffic._delays import Delays
from fastvi.traffic._routing import Routing

# A link is held if its slope times its flow is above this share of the mean trip's cost.
_COST_RESOLUTION = 1e-9
# Routes count as shortest within the root of the gap, as a share of the mean trip's cost, but within this
# range. The link flows keep traffic off the dearer ones, so a wide margin costs only time.
_LEAST_MARGIN, _MOST_MARGIN = 1e-7, 1e-2
# Link flows are matched to the first share or, once conjugate gradients run out of steps, to the second. A
# miss by more than the third gives a warning.
_TOLERANCE, _GOOD_ENOUGH, _USABLE = 1e-6, 3e-4, 1e-3
# Flows below this share of the mean are matched as if they were that large.
_SMALL_FLOW = 1e-3
# Newton's method ends after so many steps that did not halve the least error. The others limit its inner
# loops.
_IDLE_STEPS, _GRADIENT_STEPS, _HALVINGS = 15, 300, 20
# Conjugate gradients stop at this share of their first residual.
_FORCING = 0.3
# A step changes no mu by more than this, since the flows are far from linear beyond it.
_LONGEST_STEP = 4.0
# A step is halved while the slope at its end has risen above this share of that at its start, negated.
_OVERSHOOT = 0.5


class Proportional:
    """This finds the route flows when they are first needed, and keeps them for further selections."""

    def __init__(self, routing: Routing, flow: Vector, cost: Vector, slope: Vector, gap: float) -> None:
        if not np.isfinite(cost).all() or not gap < math.inf:
            raise ValueError("the result has link costs that are not finite, so it has no route flows")
        self._routing, layout = routing, routing.layout
        self._forest = forest = routing.open()
        self._bounds = np.cumsum([0, *(pairs.zones.size for pairs in forest.pairs)])
        self._logit, self._lock = Logit(forest.core), threading.Lock()
        trips = sum(
            each.pce * made.sum() for each, made in zip(routing.classes, routing.demands, strict=True)
        )
        trip_cost = float(flow @ cost) / trips if flow @ cost > 0 else 1.0

        self._flow = layout.padded(flow)
        self._scale = self._flow + _SMALL_FLOW * (flow[flow > 0].mean() if flow.any() else 1.0)
        with np.errstate(invalid="ignore"):
            self._held = layout.padded(slope * flow) > _COST_RESOLUTION * trip_cost
        constant = Delays(routing.network).constant() & (slope == 0)
        # An empty link whose cost would rise is on no route. The others rank by their flow.
        ranks = np.r_[np.where((flow > 0) | constant, 1.0, 0.0), np.ones(layout.constants.size)]
        ranks *= self._scale / self._scale.max(initial=0.0)
        margin = trip_cost * min(max(math.sqrt(gap), _LEAST_MARGIN), _MOST_MARGIN)
        for k, each in enumerate(routing.classes):
            own = np.r_[np.maximum(cost + each._extra_cost(routing.network), 0.0), layout.constants]
            self._logit.widen(self._bounds[k], self._bounds[k + 1], own, ranks, margin)
        self._logs = self._match(np.zeros(self._flow.size), self._held)

    def select(self, links: Indices, kind: int | None) -> tuple[NDArray[np.float64], Vector]:
        """Return the trips between the zones that use any of these links, and their flow on each link."""
        routing, layout = self._routing, self._routing.layout
        selected = np.zeros(self._flow.size + 1, np.uint8)
        selected[links] = True
        matrix, flows = np.zeros((layout.zones.size,) * 2), np.zeros(layout.link_count)
        kinds = range(len(routing.classes)) if kind is None else [kind]
        with self._lock:  # The bushes' shares are those of one selection at a time.
            if self._held[links].all():
                self._logit.load(self._logs)
            else:
                self._match(self._logs, self._held | (selected[:-1] > 0))
            found = [self._logit.select(self._bounds[k], self._bounds[k + 1], selected) for k in kinds]
        for k, (trips, own) in zip(kinds, found, strict=True):
            each, pairs = routing.classes[k], self._forest.pairs[k]
            unit, users = 1.0 if kind is None else each.pce, np.flatnonzero(trips)
            at = pairs.indices(users)
            cells = (
                positions(layout.zones, each.origins[at]),
                positions(layout.zones, each.destinations[at]),
            )
            np.add.at(matrix, cells, trips[users] / unit)
            flows += own[: layout.link_count] / unit
        return matrix, flows

    def _match(self, logs: Vector, held: NDArray[np.bool_]) -> Vector:
        """Solve for mu from this start, and leave the bushes loaded by it."""

        def residual(logs: Vector) -> tuple[Vector, Vector]:
            flow, flexible = self._logit.load(logs)
            return np.where(held, flow - self._flow, 0.0), flexible

        excess, flexible = residual(logs)
        mark, idle, tolerance = math.inf, 0, _TOLERANCE
        while (error := np.abs(excess / self._scale).max(initial=0.0)) > tolerance and idle < _IDLE_STEPS:
            mark, idle = (error, 0) if error < mark / 2 else (mark, idle + 1)
            # This damping bounds the step of each link that the routes cannot move.
            diagonal = np.abs(excess) / _LONGEST_STEP + _TOLERANCE**2 * self._scale
            step, finished = self._newton_step(excess, held, diagonal, flexible + diagonal)
            tolerance = tolerance if finished else _GOOD_ENOUGH
            descent = -excess @ step
            for halvings in range(_HALVINGS):
                trial = logs + step / 2**halvings
                excess, flexible = residual(trial)
                if excess @ step <= _OVERSHOOT * descent:
                    break
            logs = trial
        if not error <= _USABLE:
            text = f"The proportional routes miss a link's flow by {error:.2%}. Assign to a smaller gap."
            warnings.warn(text, ConvergenceWarning, stacklevel=2)
        return logs

    def _newton_step(
        self, excess: Vector, held: NDArray[np.bool_], diagonal: Vector, scale: Vector
    ) -> tuple[Vector, bool]:
        """Return the step, and whether conjugate gradients finished. They work in units of `scale`."""
        root = np.sqrt(scale)

        def product(scaled: Vector) -> Vector:
            change = scaled / root
            return np.where(held, self._logit.respond(change) + diagonal * change, 0.0) / root

        matrix: Any = scipy.sparse.linalg.LinearOperator((root.size,) * 2, product, dtype=np.float64)
        step, left = scipy.sparse.linalg.cg(matrix, -excess / root, rtol=_FORCING, maxiter=_GRADIENT_STEPS)
        return step / root, not left
