"""Polishing an answer to an exact solution of its tangent problem, and finding what binds there."""

import math
from typing import Any, TypeAlias

import numpy as np

from fastvi._core.forms.form import Form
from fastvi._core.linalg.response import Response
from fastvi._core.linalg.system import LinearSystem
from fastvi._sensitivity.faces import Complementarity, Faces, NotFoundError
from fastvi._sensitivity.lifting import lifted_point
from fastvi._sensitivity.tangent import Tangent
from fastvi._util.validate import Vector
from fastvi.operators import Affine
from fastvi.problem import Problem

Point: TypeAlias = tuple[Vector, Vector, Vector]  # the x, y and z of a plain problem
Kept: TypeAlias = tuple[LinearSystem, Form] | None  # a Solver's system for the standard form

_MOST_NEWTON_STEPS = 20  # from a solved problem, Newton's method needs more only if it converges slowly
# Newton's method has converged once its relative step is below the first of these. The second will do if the
# steps have stopped shrinking by the factor `_LEAST_PROGRESS`, as they do when f or its Jacobian is noisy.
_CONVERGED, _NEARLY_CONVERGED = 1e-9, 1e-6
_LEAST_PROGRESS = 1.2
_LAST_DIGITS = 100  # With data in single precision, both become this many times that precision.
# Polishing is taken to leave an error of this share of its last step, for an affine f and for any other.
_AFFINE_ERROR, _NEWTON_ERROR = 1e-12, 1e-4
_FAR = 0.1  # if polishing moves x by more than this share of its scale, the user is warned
_TINY = 1e-300  # the least scale of a variable, which avoids dividing by zero


class ActiveSet:
    """A point in standard form, with the bounds that are active there and its critical cone."""

    def __init__(
        self, faces: Faces, own: Any, noise: float, task: Complementarity, w: Vector, uncertainty: Vector
    ) -> None:
        _, lower, upper = self.task = task
        self.response = Response(faces.face, own, noise)
        doubt = faces.face.terms(uncertainty) + faces.weights * uncertainty
        F, zero, self.sides, forceless = self.response.locate(w, task, doubt)
        low, high = self.sides < 0, self.sides > 0
        self.bound, self.uncertainty = low | high, zero / faces.weights
        held = self.bound & ~forceless
        self.w, self.F = np.where(low, lower, np.where(high, upper, w)), F * held
        self.errors = np.where(self.bound, faces.weights * np.abs(self.w - w), np.abs(F))  # as forces
        self.degenerate = bool(forceless.any())
        self.cone = np.where(low | held, 0.0, -np.inf), np.where(high | held, 0.0, np.inf)
        self.low, self.high = low | (lower == upper), high | (lower == upper)


class Location:
    """A plain problem's tangent in standard form, and a point of that.

    One of `polish` and `stay` sets it up. The data are taken to have the relative error `noise`. With
    `careful` the factor pivots.

    Attributes
    ----------
    faces, active
        The standard form with its linear system, and what binds at the point.
    own
        Which of its unknowns are those of the plain problem.
    moved
        Whether polishing has taken x far from the start.
    """

    faces: Faces
    active: ActiveSet
    own: Any
    moved = False

    def __init__(self, problem: Problem, start: Point, noise: float, kept: Kept, careful: bool) -> None:
        self._problem, self._start, self._noise, self._careful = problem, start, noise, careful
        self.tangent, self._curved = Tangent(problem), problem.domain._curved() is not None
        self._is_affine = isinstance(problem.f, Affine) and not self._curved
        self._kept = kept if self._is_affine and not careful else None

    @property
    def noise(self) -> float:
        return max(self._noise, self.tangent.noise)

    def stay(self) -> bool:
        """Take the start as it is, and return whether it is nearly exact."""
        task, w = self._set_up(*self._start)
        self.active = self.active_set(task, w, np.zeros(w.size))
        return bool((self.active.errors <= self._nearly() * self.units()).all())

    def polish(self, insist: bool) -> None:
        """Move to an exact solution, or raise NotFoundError. With `insist`, the general methods may help."""
        if self._is_affine:
            self._solve_tangent(self._start, insist, _AFFINE_ERROR)
        else:
            self._follow_newton(insist)
        n, roots = self._problem.size, self.faces.roots
        moved = np.abs(self.active.w[:n] - self._start[0]) * roots[:n]
        self.moved = bool(
            moved.max() > _FAR * (self.units() / roots)[:n].max() and self.active.task.offset.any()
        )

    def active_set(self, task: Complementarity, w: Vector, uncertainty: Vector) -> ActiveSet:
        return ActiveSet(self.faces, self.own, self.noise, task, w, uncertainty)

    def units(self) -> Vector:
        return self.faces.units(self.active.w, self.active.task.offset, ~self.active.bound)

    def split(self, w: Vector) -> Point:
        """Return the plain problem's x, y and z, from unknowns of the standard form on the last axis."""
        n, m_eq, w = self._problem.size, self._problem.b_eq.size, w[..., self.own]
        return w[..., :n], 0.0 - w[..., n : n + m_eq], w[..., n + m_eq :]

    def _nearly(self) -> float:
        return max(_NEARLY_CONVERGED, _LAST_DIGITS * max(self._noise, self.tangent.precision))

    def _set_up(self, x: Vector, y: Vector, z: Vector) -> tuple[Complementarity, Vector]:
        """Make the standard form of the tangent at a point, and return its task and that point's w."""
        affine, all_x, all_z = (self._problem, x, z) if self._is_affine else self.tangent.at(x, y, z)
        self.faces = Faces.of(affine, self._careful) if self._kept is None else Faces(affine, *self._kept)
        problem: Any = self.faces.problem
        (n, m_eq, m_ub), (lower, upper) = problem._structure().sizes, problem.domain._own_bounds()
        limited = problem.b_ub < np.inf  # the multiplier of any other row is fixed at zero
        task = Complementarity(
            np.concatenate([problem.f.q, problem.b_eq, np.where(limited, problem.b_ub, 0.0)]),
            np.concatenate([lower, np.full(m_eq, -np.inf), np.zeros(m_ub)]),
            np.concatenate([upper, np.full(m_eq, np.inf), np.where(limited, np.inf, 0.0)]),
        )
        self.own = own = np.zeros(n + m_eq + m_ub, bool)
        own[: x.size] = own[n : n + y.size] = own[n + m_eq : n + m_eq + z.size] = True
        return task, lifted_point(affine, all_x, y, all_z)

    def _solve_tangent(self, point: Point, insist: bool, share: float) -> Vector:
        """Solve the tangent problem exactly from a point, and return the move of w."""
        task, start = self._set_up(*point)
        if (found := self.faces.solve(task, start, insist=insist)) is None:
            raise NotFoundError(
                "there is no exact solution near the answer at which to take a derivative: either the "
                "tolerance was too loose, or the problem is singular there"
            )
        move = np.abs(found.w - start)
        self.active = self.active_set(task, found.w, share * move)
        return move

    def _follow_newton(self, insist: bool) -> None:
        """Linearise and polish until x converges, so that the Jacobian is the solution's own."""
        problem, (x, y, z) = self._problem, self._start
        n, last, units = problem.size, math.inf, np.full(x.size, _TINY)
        for k in range(_MOST_NEWTON_STEPS):
            move, before = self._solve_tangent((x, y, z), insist, _NEWTON_ERROR), x
            bound, sizes = self.active.bound[:n], self.units() / self.faces.weights
            x, y, z = self.split(self.active.w)
            units = np.maximum(units, np.maximum(sizes[:n], np.abs(before)))
            step = (np.abs(x - before) / units).max()
            enough = max(_CONVERGED, _LAST_DIGITS * self.tangent.precision)
            # Curvature needs polished multipliers, and differences are poor just beside a bound.
            fit = not (self._curved and (move > enough * sizes).any())
            fit &= not (self.tangent.differenced and (x != before)[bound].any())
            if (fit or k) and (step <= enough or last / _LEAST_PROGRESS <= step <= self._nearly()):
                return
            x, last = np.where(bound, x, problem.domain.project(x)), step
        raise NotFoundError(
            "Newton's method does not converge quickly from the answer, so the derivative cannot be found: "
            "f may be singular or not smooth there, jac wrong, or the tolerance too loose"
        )
