"""Directional derivatives of a solution.

They solve the linearised problem on the critical cone. A bound or row that is active with a positive
multiplier stays active, one that is active with a zero multiplier may become inactive, and the others are
dropped. Without any of the second kind, that is one linear system, with the last active-set step's matrix.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse

from fastvi._core.forms.form import Form
from fastvi._core.linalg.system import LinearSystem
from fastvi._forms.points import plain_point
from fastvi._sensitivity import Sensitivity
from fastvi._sensitivity.faces import Complementarity, Faces, FaceSolution
from fastvi._sensitivity.tangent import Tangent, lifted_point, require_derivatives
from fastvi._util.labels import aligned_to
from fastvi._util.traits import Trait
from fastvi._util.validate import Vector, as_vector
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Result, Status
from fastvi.sets import Reals

_MOST_NEWTON_STEPS = 20  # from a solved problem, Newton's method needs more only if it converges slowly
# Newton's method has converged once its relative step is below the first of these. The second will do if the
# steps have stopped shrinking by the factor `_LEAST_PROGRESS`, as they do when f or its Jacobian is noisy.
_CONVERGED, _NEARLY_CONVERGED = 1e-9, 1e-6
_LEAST_PROGRESS = 1.2
# Polishing is taken to leave an error of this share of its last step, for an affine f and for any other.
_AFFINE_ERROR, _NEWTON_ERROR = 1e-12, 1e-4
_FAR = 0.1  # if polishing moves x by more than this share of its scale, the user is warned
_JUMP = 1e-7  # a multiplier has jumped if it changes by more than this share of its scale
_TINY = 1e-300  # the least scale of a variable, which avoids dividing by zero

_DEGENERATE = (
    "The solution is degenerate: a bound, row or kink binds without a force. The derivative is one-sided, "
    "so the opposite direction need not give its negative."
)
_MANY_SOLUTIONS = "The solution is not unique, and this is the derivative along one of many paths."
_MANY_MULTIPLIERS = (
    "The multipliers are not unique, as the binding rows are dependent: y and z follow one of many paths."
)
_JUMPS = "The multipliers are not unique and some jump in this direction; their derivatives are NaN."
_MOVED = "The last answer was far from the exact solution where this derivative is taken; use a smaller tol."


class _RetryableError(ValueError):
    """A failure that a more careful factorisation might avoid."""


class _ActiveSet:
    """An exact solution in standard form, with the bounds that are active there and its critical cone."""

    def __init__(self, faces: Faces, task: Complementarity, found: FaceSolution, uncertainty: Vector) -> None:
        (offset, lower, upper), (w, F, free) = task, found
        zero = faces.zero(w, offset, free) + faces.face.terms(uncertainty) + faces.weights * uncertainty
        low, high = w <= lower + zero / faces.weights, w >= upper - zero / faces.weights
        low &= ~high | (w - lower <= upper - w)
        high &= ~low
        held = (low & (zero < F)) | (high & (-zero > F)) | (lower == upper)
        self.task, self.bound, self.uncertainty = task, low | high, zero / faces.weights
        self.w, self.F = np.where(low, lower, np.where(high, upper, w)), F * held
        self.degenerate = bool((self.bound & ~held).any())
        self.cone = np.where(low | held, 0.0, -np.inf), np.where(high | held, 0.0, np.inf)
        self.low, self.high = low | (lower == upper), high | (lower == upper)


class Derivatives:
    """The work that all directions share at one solution.

    `kept` is a factorisation of the problem's standard form, if the solver has one.
    """

    _faces: Faces  # these two are set once the solution has been located
    _active: _ActiveSet

    def __init__(self, problem: Problem, result: Result, kept: tuple[LinearSystem, Form] | None) -> None:
        self._given = given = problem._structure()
        require_derivatives(problem, given)
        self._problem, self.result = problem._plain(), result
        self._curved, self._start = Trait.CURVED_SET in given.traits, plain_point(given, result, "result")
        self._kept = None if self._curved else kept  # the tangent of a curved set has other rows
        self._careful = self._pivots = self._ready = False

    def along(self, dq: Any, db_eq: Any, db_ub: Any) -> Sensitivity:
        """Return the derivative in one direction. After a failure, try once more with a careful factor."""
        given, rates = self._given, {"dq": dq, "db_eq": db_eq, "db_ub": db_ub}
        parts = [np.zeros(size) for size in given.plain_sizes]
        for (name, rate), part, size, known in zip(
            rates.items(), parts, given.sizes, given.labels, strict=True
        ):
            if rate is not None:
                part[:size] = as_vector(aligned_to(known, rate, name), name, size)
        while True:
            try:
                if not self._ready:
                    self._locate()
                return self._along(np.concatenate(parts))
            except _RetryableError as error:
                if self._careful or self._pivots:
                    raise ValueError(*error.args) from None
                self._careful, self._ready, self._kept = True, False, None

    def _locate(self) -> None:
        """Polish the last answer to an exact solution, and find its active set."""
        problem = self._problem
        if isinstance(problem.f, Affine) and not self._curved:
            self._polish(problem, *self._start, _AFFINE_ERROR)
        else:
            self._follow_newton()
        faces, active, n = self._faces, self._active, problem.size
        units = faces.units(active.w, active.task.offset, ~active.bound)[:n] / faces.roots[:n]
        moved = np.abs(active.w[:n] - self._start[0]) * faces.roots[:n]
        self._far = bool(moved.max() > _FAR * units.max() and active.task.offset.any())
        self._uniqueness_notes: tuple[bytes, list[str]] = b"", []
        self._ready = True

    def _polish(self, affine: Problem, x: Vector, y: Vector, z: Vector, uncertainty: float) -> None:
        """Solve an affine problem exactly from (x, y, z), and keep its system and active set."""
        faces = Faces.of(affine, self._careful) if self._kept is None else Faces(affine, *self._kept)
        self._faces, self._pivots, problem = faces, faces.face.pivots, faces.problem
        f: Any = problem.f
        (n, m_eq, m_ub), (lower, upper) = problem._structure().sizes, problem.domain._own_bounds()
        limited = problem.b_ub < np.inf  # the multiplier of any other row is fixed at zero
        task = Complementarity(
            np.concatenate([f.q, problem.b_eq, np.where(limited, problem.b_ub, 0.0)]),
            np.concatenate([lower, np.full(m_eq, -np.inf), np.zeros(m_ub)]),
            np.concatenate([upper, np.full(m_eq, np.inf), np.where(limited, np.inf, 0.0)]),
        )
        self._own = own = np.zeros(n + m_eq + m_ub, bool)  # the unknowns that the user knows of
        own[: x.size] = own[n : n + y.size] = own[n + m_eq : n + m_eq + self._problem.b_ub.size] = True
        start = lifted_point(affine, x, y, z)
        if (found := faces.solve(task, start)) is None:
            raise _RetryableError(
                "sensitivity found no exact solution near the last answer: either the tolerance was too "
                "loose, or the problem is singular there"
            )
        self._active = _ActiveSet(faces, task, found, uncertainty * np.abs(found.w - start))

    def _follow_newton(self) -> None:
        """Linearise and polish until x converges, so that the Jacobian is the solution's own."""
        problem, (x, y, z) = self._problem, self._start
        tangent, n, last, units = Tangent(problem), problem.size, math.inf, np.full(x.size, _TINY)
        for k in range(_MOST_NEWTON_STEPS):
            affine, all_z = tangent.at(x, y, z)
            self._polish(affine, x, y, all_z, _NEWTON_ERROR)
            faces, active, before = self._faces, self._active, x
            x, y, z = self._split(active.w[self._own])
            sizes = faces.units(active.w, active.task.offset, ~active.bound) / faces.weights
            units = np.maximum(units, np.maximum(sizes[:n], np.abs(before)))
            step = (np.abs(x - before) / units).max()
            # Curvature needs polished multipliers, and differences are poor just beside a bound.
            fit = k > 0 or not (self._curved or (x != before)[active.bound[:n]].any())
            if fit and (step <= _CONVERGED or last / _LEAST_PROGRESS <= step <= _NEARLY_CONVERGED):
                return
            x, last = np.where(active.bound[:n], x, problem.domain.project(x)), step
        raise _RetryableError(
            "Newton's method does not converge quickly from the last answer, so sensitivity cannot find the "
            "derivative: f may be singular or not smooth there, jac wrong, or the tolerance too loose"
        )

    def _split(self, w: Vector) -> tuple[Vector, Vector, Vector]:
        n, m_eq = self._problem.size, self._problem.b_eq.size
        return w[:n], 0.0 - w[n : n + m_eq], w[n + m_eq :]

    def _along(self, direction: Vector) -> Sensitivity:
        faces, active, n = self._faces, self._active, self._faces.face.n
        offset, length = np.zeros(active.w.size), np.abs(direction).max() or 1.0
        offset[self._own] = direction / length
        found, jumps = self._on_cone(active, offset), np.zeros(offset.size, bool)
        if found is None and offset[n:].any() and (active := self._after_jump(offset)) is not self._active:
            found = self._on_cone(active, offset)
            units = faces.units(active.w, active.task.offset, ~active.bound)
            jumps[n:] = (np.abs(active.w - self._active.w) * faces.weights > _JUMP * units)[n:]
        if found is None:
            raise _RetryableError(
                "the solution has no derivative in this direction: it is not unique, or nearly so, "
                "and the least change makes it jump or vanish"
            )
        degenerate = active.degenerate or active is not self._active
        notes = [_DEGENERATE] * degenerate + [_MOVED] * self._far + self._uniqueness(found.free)
        if jumps[self._own].any():
            notes = [note for note in notes if note is not _MANY_MULTIPLIERS] + [_JUMPS]
        x, y, z = self._split(np.where(jumps, np.nan, length * found.w)[self._own])
        x, y, z, v = self._given.split(x, y, z)
        return Sensitivity(x=x, y=y, z=z, v=v or (), degenerate=degenerate, message=" ".join(notes))

    def _on_cone(self, active: _ActiveSet, offset: Vector) -> FaceSolution | None:
        task = Complementarity(offset, *active.cone)
        return self._faces.solve(task, np.zeros(offset.size), insist=active.degenerate)

    def _after_jump(self, offset: Vector) -> _ActiveSet:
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
                "db_eq and db_ub make the rows inconsistent: no step in this direction, however short, "
                "leaves a point that satisfies them"
            )
        if (optimum := linear.solve(task, w, insist=False)) is None:
            return active
        w = np.concatenate([active.w[:n], optimum.w[n:]])
        if (found := faces.solve(active.task, w, insist=False)) is None:
            return active
        return _ActiveSet(faces, active.task, found, active.uncertainty)

    def _uniqueness(self, free: Any) -> list[str]:
        """Return the warnings that the solution or its multipliers are not unique.

        If the face's matrix has a null vector, some right sides have no solution. The equations in which that
        happens show whether it is x or the multipliers that can vary.
        """
        if (key := free.tobytes()) != self._uniqueness_notes[0]:
            faces, own, notes = self._faces, self._own, []
            if not faces.is_solvable(free, own):
                variables = np.arange(own.size) < faces.face.n
                if not faces.is_solvable(free, own & variables):
                    notes.append(_MANY_SOLUTIONS)
                if not notes or not faces.is_solvable(free, own & ~variables):
                    notes.append(_MANY_MULTIPLIERS)
            self._uniqueness_notes = key, notes
        return self._uniqueness_notes[1]
