"""One-sided derivatives of a solution.

They solve the linearised problem on the critical cone. A bound or row that is active with a positive
multiplier stays active, one that is active with a zero multiplier may become inactive, and the others are
dropped. Without any of the second kind, that is one linear system, with the last active-set step's matrix.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fastvi._core.linalg.response import Doubt, Response
from fastvi._sensitivity.faces import Complementarity, Faces, FaceSolution, NotFoundError
from fastvi._sensitivity.polish import ActiveSet, Location
from fastvi._util.validate import Vector
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Status
from fastvi.sets import Reals

_JUMP = 1e-7  # a multiplier has jumped if it changes by more than this share of its scale


class Change(NamedTuple):
    """The derivative of w, with NaN for the multipliers that jump, and the `Doubt`s about it."""

    w: Vector
    doubts: int


class Directional:
    """The derivatives at one exact solution. With `careful`, any further factor pivots."""

    def __init__(self, location: Location, careful: bool) -> None:
        self._location, self._careful = location, careful
        self._faces, self._active = location.faces, location.active
        self._uniqueness: tuple[bytes, int] = b"", 0

    def along(self, rates: Vector) -> Change:
        """`rates` are those of the offset and of the two bounds, as a `Response` takes them."""
        faces, active, n = self._faces, self._active, self._faces.face.n
        length = np.abs(rates).max() or 1.0
        offset, lower, upper = np.split(rates / length, [active.w.size, active.w.size + n])
        # The rest is found relative to the move of the variables that are carried along by their bounds.
        carried = np.zeros(offset.size)
        carried[:n] = lower * (active.sides[:n] < 0) + upper * (active.sides[:n] > 0)
        if carried.any():
            offset = offset + faces.face.product(carried)
        found, jumps = self._on_cone(active, offset), np.zeros(offset.size, bool)
        if found is None and offset[n:].any() and (active := self._after_jump(offset)) is not self._active:
            found = self._on_cone(active, offset)
            units = faces.units(active.w, active.task.offset, ~active.bound)
            jumps[n:] = (np.abs(active.w - self._active.w) * faces.weights > _JUMP * units)[n:]
        if found is None:
            raise NotFoundError(
                "the solution has no derivative in this direction: it is not unique, or nearly so, "
                "and the least change makes it jump or vanish"
            )
        doubts = Doubt.DEGENERATE * (active.degenerate or active is not self._active) | self._doubts(
            found.free
        )
        return Change(np.where(jumps, np.nan, length * (found.w + carried)), doubts)

    def _on_cone(self, active: ActiveSet, offset: Vector) -> FaceSolution | None:
        task = Complementarity(offset, *active.cone)
        return self._faces.solve(task, np.zeros(offset.size), insist=active.degenerate)

    def _after_jump(self, offset: Vector) -> ActiveSet:
        """Return the active set with the multipliers that hold just along the direction `offset`.

        Where multipliers are not unique, those are the ones that are optimal for the linear programme
        min f . dx over the feasible directions.
        """
        faces, active, n = self._faces, self._active, self._faces.face.n
        lower, upper = np.where(active.low, 0.0, -np.inf), np.where(active.high, 0.0, np.inf)
        lower[n:], upper[n:] = active.task.lower[n:], np.where(active.F[n:] > 0, 0.0, active.task.upper[n:])
        multipliers = np.concatenate([np.zeros(n), active.w[n:]])
        costs = (active.F - faces.face.product(multipliers))[:n]  # f, without what rounding has left in g
        costs[np.abs(costs) <= (active.uncertainty * faces.weights)[:n]] = 0
        task = Complementarity(np.concatenate([costs, offset[n:]]), lower, upper)
        rows, f = faces.problem, Affine(scipy.sparse.csr_array((n, n)), costs)
        sides: Any = {"b_eq": offset[n : n + rows.b_eq.size], "b_ub": offset[n + rows.b_eq.size :]}
        linear = Faces.of(Problem(f, Reals(n), A_eq=rows.A_eq, A_ub=rows.A_ub, **sides), self._careful)
        status, w = linear.solve_with_engine(task, np.zeros(offset.size))
        if status is Status.infeasible:
            raise ValueError(
                "the changes of the right sides and bounds make the rows inconsistent: no step in this "
                "direction, however short, leaves a point that satisfies them"
            )
        if (optimum := linear.solve(task, w, insist=False)) is None:
            return active
        w = np.concatenate([active.w[:n], optimum.w[n:]])
        if (found := faces.solve(active.task, w, insist=False)) is None:
            return active
        return self._location.active_set(active.task, found.w, active.uncertainty)

    def _doubts(self, free: Any) -> int:
        """Return whether the solution or its multipliers are not unique on this face."""
        if (key := free.tobytes()) != self._uniqueness[0]:
            doubts = Response(self._faces.face, self._location.own, 0.0).solve_for(free)
            self._uniqueness = key, Doubt.MANY_SOLUTIONS if doubts == Doubt.UNSOLVED else doubts
        return self._uniqueness[1]
