"""A problem in standard form as one complementarity problem, solved to rounding error from a good start.

With w = (x, -y, z) and the matrix G of `Face`, it asks for lower <= w <= upper such that F = G w + offset is
at least zero where w < upper, and at most zero where w > lower. The offset is (q, b_eq, b_ub).
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fastvi._core.base import Control
from fastvi._core.factors.choose import Factory
from fastvi._core.forms.form import Form
from fastvi._core.forms.standard import standard_form
from fastvi._core.linalg.face import Face
from fastvi._core.linalg.response import ROUNDING_SHARE
from fastvi._core.linalg.system import LinearSystem
from fastvi._engine.once import solve_once
from fastvi._engine.options import Options
from fastvi._forms.points import Start
from fastvi._forms.standard import standard_problem
from fastvi._util.validate import Vector
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Status
from fastvi.sets import Box

_ROUNDING = 1e-15  # the relative error of evaluating an equation
_NEEDS_SOLVE = 4 * _ROUNDING  # a smaller relative residual is only rounding, which no solve would reduce
_CONSISTENT = 1e-7  # a system counts as solvable if a solve leaves at most this share of its right side
_SOLVE_ROUNDING = 100  # a solve may also leave this many times the rounding error of that right side
_MOST_GUESSES = 12  # from a good start, an active set method that needs more is probably cycling
_MOST_INTERIOR_STEPS = 100  # these run with a tolerance of zero, and so need a limit


class NotFoundError(ValueError):
    """A failure that more effort, or a more careful factorisation, might avoid."""


class Complementarity(NamedTuple):
    offset: Vector
    lower: Vector
    upper: Vector


class FaceSolution(NamedTuple):
    """A solution, and the unknowns that were solved for."""

    w: Vector
    F: Vector
    free: Any


class Faces:
    """The standard form of an affine problem, with a linear system for the equations of any of its faces.

    A face is a choice of the unknowns that rest on their bounds. The others are free, and are solved for.
    """

    def __init__(self, affine: Problem, system: LinearSystem, form: Form) -> None:
        self.problem = standard_problem(affine, form)
        f: Any = self.problem.f
        self.face = Face(system, form.model, f.q)
        self.weights: Vector = self.face.weights
        self.roots = np.sqrt(self.weights)

    @classmethod
    def of(cls, affine: Problem, careful: bool) -> "Faces":
        """Make the standard form of a problem, with a new linear system."""
        form = standard_form(affine._compile(Control()), affine._structure().standard_polyhedron())
        model = form.model
        kkt = Factory(model.f.transposed, model.A, model.C, model.control, once=True).make(careful)
        return cls(affine, LinearSystem(kkt), form)

    def norm(self, residual: Vector) -> float:
        return float(np.linalg.norm(residual / self.roots))

    def units(self, w: Vector, offset: Vector, free: Any) -> Vector:
        """Return the scale against which each entry of F, and of weights * w, is judged to be small."""
        units: Vector = self.face.units(w, offset, free)
        return units

    def solve(self, task: Complementarity, start: Vector, *, insist: bool = True) -> FaceSolution | None:
        """Return an exact solution near the start, or None.

        If the active set method fails and `insist` is set, the general methods look for a better start.
        """
        found = self._guess(task, start)
        for exactly in (False, True) if insist and found is None else ():
            status, w = self.solve_with_engine(task, start, exactly=exactly)
            if status in (Status.infeasible, Status.no_solution):
                break
            if (found := self._guess(task, w)) is not None or status is not Status.solved:
                break
        return found

    def _guess(self, task: Complementarity, w: Vector) -> FaceSolution | None:
        """Run the primal-dual active set method from w. In a tie, an unknown stays bound or free."""
        (offset, lower, upper), face, weights = task, self.face, self.weights
        trial = w - (face.product(w) + offset) / weights
        low, high = trial <= lower, trial >= upper
        for _ in range(_MOST_GUESSES):
            w, free = np.where(low, lower, np.where(high, upper, w)), ~(low | high)
            F, units = face.product(w) + offset, self.units(w, offset, free)
            if (np.abs(F * free) > _NEEDS_SOLVE * units).any():
                rounding = _ROUNDING * self.norm(units * free)
                move, error = face.solve(free, -F, rounding)
                if not error <= _CONSISTENT * self.norm(F * free) + _SOLVE_ROUNDING * rounding:
                    return None
                w = w + move
                F, units = face.product(w) + offset, self.units(w, offset, free)
            zero, movable = ROUNDING_SHARE * units, lower < upper
            below, above = w < lower - zero / weights, w > upper + zero / weights
            leaves = movable & ((low & (-zero > F)) | (high & (zero < F)))
            if not (below | above | leaves).any():
                return FaceSolution(np.clip(w, lower, upper), F, free)
            low, high = (low & ~leaves) | below, (high & ~leaves) | above
        return None

    def solve_with_engine(
        self, task: Complementarity, start: Vector, *, exactly: bool = False
    ) -> tuple[Status, Vector]:
        """Solve by the default method to its tolerance, and return the status and w.

        With `exactly`, take interior-point steps instead, for as long as they make progress.
        """
        problem, (offset, lower, upper) = self.problem, task
        f: Any = problem.f
        n, parts = problem.size, (problem.A_eq, problem.A_ub)
        dense = all(isinstance(part, np.ndarray) for part in parts)
        K = np.vstack(parts) if dense else scipy.sparse.vstack([*map(scipy.sparse.csr_array, parts)], "csr")
        equal = np.flatnonzero(lower[n:] < 0)
        unequal = np.flatnonzero((lower[n:] == 0) & (upper[n:] > 0))
        restated = Problem(
            Affine(f.M, offset[:n]),
            Box(lower[:n], upper[:n]),
            A_eq=K[equal],
            b_eq=offset[n + equal],
            A_ub=K[unequal],
            b_ub=offset[n + unequal],
        )
        options = Options("interior-point", 0.0, _MOST_INTERIOR_STEPS) if exactly else Options()
        x0 = Start(start[:n], np.concatenate([-start[n + equal], start[n + unequal]]))
        result = solve_once(restated, x0 if start.any() else None, options)
        w = np.zeros(start.size)
        w[:n], w[n + equal], w[n + unequal] = result.x, -result.y, result.z
        return result.status, w
