"""The search for a Certificate, after a method has failed.

Both kinds are Farkas proofs. That of `infeasible` refutes the rows. That of `no_solution` refutes the rows
together with a condition that every solution meets: f(x) - A_eq'y + A_ub'z must not fall along any direction
in which X is unbounded.
"""

import copy
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse

from fastvi._core.base import Control
from fastvi._core.engine.engine import Engine
from fastvi._core.plans.plan import Lifetime
from fastvi._forms.standard import simplex_rows
from fastvi._linalg.matrices import is_matrix_free
from fastvi._util.validate import Vector
from fastvi.certificates import Certificate
from fastvi.certificates._farkas import (
    LARGEST_DATUM,
    SMALLEST_DATUM,
    Factor,
    OutOfRangeError,
    OutOfTimeError,
    Solve,
    System,
)
from fastvi.methods._tables import LeastSquares
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Status
from fastvi.sets import Box, Cones, Orthant, Reals, Simplices, _Balls

_MOST_ITERATIONS = 20_000  # a least-squares answer is only a guess at a proof, and so is worth no more


def find_certificate(
    problem: Problem, point: tuple[Vector, Vector, Vector], control: Control, solve: Solve | None = None
) -> tuple[Status, Certificate] | None:
    """Return a status with its proof, or None, after a method has failed at `point` = (x, y, z).

    `solve(problem, tol)` gives an x of a least-squares problem, by default from the engine. It is called at
    most twice, and need not succeed. The search ends at the time limit of `control`.
    """
    solve = solve or partial(_solve_least_squares, control)
    limited = problem.b_ub < np.inf
    if limited.all() or is_matrix_free(problem.A_ub):
        return _find(problem, point, solve, control)
    # A row without a limit can have no part in a proof.
    (x, y, z), reduced, rows = point, copy.copy(problem), np.flatnonzero(limited)
    reduced.A_ub, reduced.b_ub = problem.A_ub[rows], problem.b_ub[rows]
    if (found := _find(reduced, (x, y, z[rows]), solve, control)) is None:
        return None
    z = np.zeros(limited.size)
    z[rows] = found[1].z
    return found[0], replace(found[1], z=z)


def _solve_least_squares(control: Control, problem: Problem, tol: float) -> Vector:
    plan = LeastSquares()._plan(problem, problem._structure(), problem._compile(control), Lifetime.ONCE)
    engine = Engine(plan, tol, _MOST_ITERATIONS, False, exact=False)
    engine.run(None, None, False)  # if it fails, the certificate that it then awaits is of no interest
    x: Vector = engine.best_point()[: problem.size]
    return x


def _find(
    problem: Problem, point: tuple[Vector, Vector, Vector], solve: Solve, control: Control
) -> tuple[Status, Certificate] | None:
    factors = [factor for leaf in problem.domain._leaves() for factor in _as_factors(leaf)]
    known = [factor for factor in factors if factor is not None]
    if len(known) < len(factors) or is_matrix_free(problem.A_eq) or is_matrix_free(problem.A_ub):
        return None
    # The checks reject whatever overflows.
    with np.errstate(all="ignore"), suppress(OutOfRangeError, OutOfTimeError):
        search = _Search(problem, known, solve, control)
        feasible = search.feasibility(*point)
        if isinstance(feasible, Certificate):
            return Status.infeasible, feasible
        if feasible is not None and (ray := search.ray(*point, feasible)) is not None:
            return Status.no_solution, ray
    return None


def _as_factors(leaf: Any) -> Iterator[Factor | None]:
    """Yield the set as `System` takes it, or None if it cannot. The sums of simplices become rows."""
    if isinstance(leaf, Simplices):
        yield Box(0.0, np.repeat(leaf.totals, leaf.sizes))
    elif not isinstance(leaf, Cones):
        yield leaf if isinstance(leaf, Box | _Balls) else None
    else:
        rays = (leaf.slopes == 0) | (leaf.sizes == 1)
        cuts = np.flatnonzero(rays[1:] != rays[:-1]) + 1
        for sizes, slopes in zip(np.split(leaf.sizes, cuts), np.split(leaf.slopes, cuts), strict=True):
            if slopes[0] == 0 or sizes[0] == 1:
                upper = np.zeros(sizes.sum())
                upper[sizes.cumsum() - sizes] = np.inf
                yield Box(0.0, upper)
            else:
                in_range = slopes.min() > SMALLEST_DATUM and slopes.max() < LARGEST_DATUM
                yield Cones(sizes, slopes) if in_range else None


class _Search:
    """The two searches, on the problem's rows written as K u = h in u = (x, slack).

    The rows are -A_eq x = -b_eq, then A_ub x + slack = b_ub, and then the sums of any simplices.
    """

    def __init__(self, problem: Problem, factors: list[Factor], solve: Solve, control: Control) -> None:
        self.problem, self.solve, self.x_factors, self.control = problem, solve, factors, control
        self.m_eq, self.m_ub = problem.b_eq.size, problem.b_ub.size
        self.rows = scipy.sparse.vstack(
            [-scipy.sparse.csr_array(problem.A_eq), scipy.sparse.csr_array(problem.A_ub)], format="csr"
        )
        polyhedron = problem._structure().polyhedron()
        sums, totals = simplex_rows(polyhedron, problem.size), polyhedron.totals
        self.h, self.padding = np.concatenate([-problem.b_eq, problem.b_ub, totals]), np.zeros(totals.size)
        slacks = scipy.sparse.eye_array(self.m_ub, self.h.size, k=self.m_eq).T
        self.K = scipy.sparse.hstack([scipy.sparse.vstack([self.rows, sums]), slacks], format="csr")
        self.factors = [*factors, Orthant(self.m_ub)] if self.m_ub else factors

    def feasibility(self, x: Vector, y: Vector, z: Vector) -> Certificate | Vector | None:
        """Return a proof that the rows cannot hold, a point at which they do, or else None."""
        problem = self.problem
        if not self.m_eq + self.m_ub:
            return problem.domain.project(np.zeros(problem.size))
        system = System(self.K, self.h, self.factors, self.control)
        u = np.concatenate([x, np.maximum(problem.b_ub - problem.A_ub @ x, 0.0)])
        if (found := system.point_near(u)) is not None:
            return problem.domain.project(found[: problem.size])
        residual = system.row_scale**2 * (self.K @ u - self.h)
        empty = abs(self.K[:, : problem.size]).sum(axis=1) == 0
        for guess in (residual * empty, residual, np.concatenate([y, z, self.padding])):
            if (v := system.proof_near(guess)) is not None:
                return self._certificate(v)
        u, guess = system.least_squares(self.solve)
        if (found := system.point_near(u)) is not None:
            return problem.domain.project(found[: problem.size])
        v = system.proof_near(guess)
        return None if v is None else self._certificate(v)

    def ray(self, x: Vector, y: Vector, z: Vector, feasible: Vector) -> Certificate | None:
        """Return a proof that no feasible point is a solution, or None.

        The system gains the rows g = f(x) - A_eq'y + A_ub'z, with g in the set that a solution requires. The
        multiplier of those rows is the certificate's direction.
        """
        f, n = self.problem.f, self.problem.size
        slopes = np.zeros((3, n)) if self.problem.penalty is None else self.problem.penalty._pieces(n)
        if not isinstance(f, Affine) or is_matrix_free(f.M) or slopes is None:
            return None
        unbounded, allowed = _allowed_gradients(self.x_factors, slopes[1], slopes[2])
        if not allowed:
            return None
        M = scipy.sparse.csr_array(f.M)[unbounded]
        M.resize(unbounded.size, self.K.shape[1])
        g = scipy.sparse.eye_array(unbounded.size)
        blocks: Any = [[self.K, None, None], [-M, -self.rows[:, unbounded].T, g]]
        K = scipy.sparse.block_array(blocks)
        multipliers = [kind(size) for kind, size in ((Reals, self.m_eq), (Orthant, self.m_ub)) if size]
        h = np.concatenate([self.h, f.q[unbounded]])
        system = System(K, h, [*self.factors, *multipliers, *allowed], self.control)
        v = system.proof_near(np.concatenate([y, z, self.padding, (x - feasible)[unbounded]]))
        if v is None:
            v = system.proof_near(system.least_squares(self.solve)[1])
        if v is None or not v[self.h.size :].any():
            return None
        direction = np.zeros(n)
        direction[unbounded] = v[self.h.size :]
        return self._certificate(v, direction, feasible)

    def _certificate(
        self, v: Vector, direction: Vector | None = None, point: Vector | None = None
    ) -> Certificate:
        v = v[: self.m_eq + self.m_ub]
        scale = 2.0 ** -np.ceil(np.log2(np.abs(v if direction is None else direction).max()))  # exact
        y, z = np.split(scale * v + 0.0, [self.m_eq])
        return Certificate(y=y, z=z, direction=None if direction is None else scale * direction, point=point)


def _allowed_gradients(factors: list[Factor], left: Vector, right: Vector) -> tuple[Any, list[Factor]]:
    """Return the unbounded variables, and the sets in which their g must lie at a solution.

    There, g plus the penalty's slope is not negative along any ray of X. `left` and `right` are the penalty's
    slopes on either side of its kink.
    """
    unbounded, start = [np.empty(0, np.intp)], 0
    allowed: list[Factor] = []
    for factor in factors:
        own, start = np.arange(start, start + factor.size), start + factor.size
        if isinstance(factor, Cones):
            unbounded.append(own)
            allowed.append(Cones(factor.sizes, 1 / factor.slopes))
        elif isinstance(factor, Box):
            rises, falls = factor.upper == np.inf, factor.lower == -np.inf
            if (either := rises | falls).any():
                lower, upper = np.where(rises, -right[own], -np.inf), np.where(falls, -left[own], np.inf)
                unbounded.append(own[either])
                allowed.append(Box(lower[either], upper[either]))
    return np.concatenate(unbounded), allowed
