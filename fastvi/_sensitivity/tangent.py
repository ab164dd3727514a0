"""The affine problem on a polyhedron that agrees with a problem to first order at a point."""

from typing import Any

import numpy as np
import scipy.sparse

from fastvi._blocks import one_above_another
from fastvi._core.base import Control
from fastvi._core.jacobians.differences import Differencing
from fastvi._core.jacobians.jacobian import update_at, value_at
from fastvi._core.memory import require_memory
from fastvi._forms.jacobian import known_pattern, own_jacobian
from fastvi._forms.standard import simplex_members
from fastvi._linalg.matrices import AnyMatrix
from fastvi._structure import Structure
from fastvi._util.traits import POLYHEDRAL, Trait
from fastvi._util.validate import Vector
from fastvi.operators import Affine
from fastvi.penalties import GoalPenalty
from fastvi.problem import Problem
from fastvi.sets import Ball, Box, Product, Reals, SecondOrderCone

_APEX = 1e-9  # x counts as at a cone's apex if moving it there changes g by less than this share of its terms
_ON_KINK = 1e-9  # a variable within this share of its simplex's total from a kink or from zero is on it
_BYTES_PER_ENTRY = 40  # a cone's curvature is a dense block, with temporaries and a sparse copy

_ACCEPTED = POLYHEDRAL | {Trait.CURVED_SET}
_REASONS = {
    Trait.LINEAR_OPERATOR: ", since it factorises the matrices",
    Trait.CUSTOM_SET: ", whose projection it cannot differentiate",
    Trait.CUSTOM_PENALTY: ", whose prox it cannot differentiate",
}


def require_derivatives(problem: Problem, structure: Structure) -> None:
    traits = structure.traits
    if (trait := structure.first_beyond(_ACCEPTED)) is not None:
        raise ValueError(f"sensitivity cannot take {traits[trait]}{_REASONS.get(trait, '')}")
    if Trait.NONLINEAR in traits and Trait.CURVED_SET in traits and problem.jac is None:
        raise ValueError("on a Ball or a SecondOrderCone, sensitivity needs an affine f or the problem's jac")


class Tangent:
    """The linearisation of a problem at any point.

    A ball or a cone becomes an inequality row after the problem's own, and its curvature is added to M.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._structure = problem, problem._structure()
        if isinstance(problem.f, Affine):
            return
        self._model = model = problem._compile(Control())
        if problem.jac is not None:
            self._jacobian = own_jacobian(problem, model)
            return
        try:
            self._jacobian = Differencing(
                model, self._structure.polyhedron(), known_pattern(problem)
            ).jacobian()
        except MemoryError as error:
            raise MemoryError(f"sensitivity needs the problem's jac or jac_sparsity: {error}") from None

    def at(self, x: Vector, y: Vector, z: Vector) -> tuple[Problem, Vector]:
        """Return the affine problem at a point, and z extended by the multipliers of the new rows."""
        problem = self._problem
        J, value = self._linearised(x)
        q, A_ub, b_ub = value - J @ x, problem.A_ub, problem.b_ub
        leaves = [one for leaf in problem.domain._leaves() for one in leaf._singles()]
        if Trait.CURVED_SET in self._structure.traits:
            g, slopes = value - problem.A_eq.T @ y + A_ub.T @ z, abs(J) @ np.ones(x.size)
            terms = np.abs(q) + abs(J) @ np.abs(x) + np.abs(g - value)
            rows, hessians, limits, multipliers, start = [], [], [], [], 0
            for k, leaf in enumerate(leaves):
                part = slice(start, start := start + leaf.size)
                normal, hessian = np.empty((0, leaf.size)), scipy.sparse.csr_array((leaf.size, leaf.size))
                if isinstance(leaf, Ball | SecondOrderCone):
                    box = _as_box(leaf, x[part], g[part], slopes[part].max(), terms[part].max())
                    leaves[k] = Reals(leaf.size) if box is None else box
                    if box is None:
                        normal, limit, multiplier, hessian = _support(leaf, x[part], g[part])
                        limits.append(limit)
                        multipliers.append(multiplier)
                rows.append(scipy.sparse.csr_array(np.atleast_2d(normal)))
                hessians.append(hessian)
            curvature = scipy.sparse.csr_array(scipy.sparse.block_diag(hessians))
            J, q = J + curvature, q - curvature @ x
            A_ub = one_above_another(A_ub, scipy.sparse.csr_array(scipy.sparse.block_diag(rows)))
            b_ub, z = np.concatenate([b_ub, limits]), np.concatenate([z, multipliers])
        pieces: Any = None if problem.penalty is None else problem.penalty._pieces(x.size)
        penalty = None if pieces is None else GoalPenalty(pieces[0], -pieces[1], pieces[2])
        kept: Any = {"A_eq": problem.A_eq, "b_eq": problem.b_eq, "penalty": penalty}
        return Problem(Affine(J, q), Product(*leaves), A_ub=A_ub, b_ub=b_ub, **kept), z

    def _linearised(self, x: Vector) -> tuple[AnyMatrix, Vector]:
        if isinstance(f := self._problem.f, Affine):
            return f.M, f(x)
        value = value_at(self._model, x)
        self._model.control.reraise()
        if value is None or not np.isfinite(value).all():
            raise ValueError("f has no value at the polished solution, so there is no derivative")
        return update_at(self._jacobian, x), value


def _as_box(leaf: Ball | SecondOrderCone, x: Vector, g: Vector, slope: float, terms: float) -> Box | None:
    """Return the box that the set amounts to near x, or None if x may be on its smooth boundary."""
    if isinstance(leaf, Ball):
        if leaf.radius == 0:
            return Box(leaf.center, leaf.center)
        return Reals(x.size) if np.array_equal(x, leaf.center) else None
    if leaf.slope == 0 or x.size == 1:
        return Box(0.0, np.concatenate([[np.inf], np.zeros(x.size - 1)]))
    margin = (g[0] - leaf.slope * np.linalg.norm(g[1:])) / np.hypot(1, leaf.slope)  # within the dual cone
    reach = slope * np.linalg.norm(x)
    if margin > max(reach, _APEX * terms):
        return Box(0.0, 0.0, x.size)
    if reach <= _APEX * terms and (slope > 0 or not x.any()):
        raise ValueError(
            "the solution is degenerate at the apex of a SecondOrderCone, where sensitivity cannot find "
            "the derivative; if the tolerance was loose, solve more accurately"
        )
    return None if x[1:].any() else Reals(x.size)


def _support(leaf: Ball | SecondOrderCone, x: Vector, g: Vector) -> tuple[Vector, float, float, AnyMatrix]:
    """Return the supporting half-space of the set that is nearest to x, as a row.

    The four values are the row, its right side, its multiplier, and the multiplier times the curvature.
    """
    normal: Any
    if isinstance(leaf, Ball):
        normal = (x - leaf.center) / np.linalg.norm(x - leaf.center)
        multiplier = max(float(-normal @ g), 0.0)
        # Curvature along the normal would change only this row's multiplier, so the block stays diagonal.
        hessian = scipy.sparse.eye_array(x.size) * (multiplier / leaf.radius)
        return normal, leaf.radius + normal @ leaf.center, multiplier, hessian
    length = float(np.linalg.norm(x[1:]))
    normal = np.concatenate([[-leaf.slope], x[1:] / length])
    multiplier = max(float(-normal @ g), 0.0) / float(normal @ normal)
    require_memory(_BYTES_PER_ENTRY * x.size**2)
    block = np.zeros((x.size, x.size))
    block[1:, 1:] = (np.eye(x.size - 1) - np.outer(normal[1:], normal[1:])) / max(length, leaf.slope * x[0])
    return normal, 0.0, multiplier, scipy.sparse.csr_array(multiplier * block)


def lifted_point(problem: Problem, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return (x, -y, z) of the problem's standard form, with the extra unknowns that a solution implies."""
    polyhedron: Any = problem._structure().standard_polyhedron()
    if polyhedron.lower is None:
        return np.concatenate([x, -y, z])
    f: Any = problem.f
    g, lower, upper = f(x) - problem.A_eq.T @ y + problem.A_ub.T @ z, polyhedron.lower, polyhedron.upper
    pieces = np.zeros((3, x.size)) if polyhedron.kinks is None else polyhedron.kinks
    kink, left, right = pieces
    levels = np.empty(0)
    if polyhedron.totals.size:
        sizes, members = simplex_members(polyhedron)
        levels = _simplex_multipliers(sizes, x[members], g[members], *pieces[:, members])
        g[members] -= np.repeat(levels, sizes)
    inside = (left < right) & (lower < kink) & (kink < upper)
    beyond, multipliers = np.maximum(x - kink, 0), np.clip(-g - left, 0, right - left)
    return np.concatenate([x, beyond[inside], -y, -levels, z, multipliers[inside]])


def _simplex_multipliers(
    sizes: Any, x: Vector, g: Vector, kink: Vector, left: Vector, right: Vector
) -> Vector:
    """Return the multiplier of each simplex's sum.

    Its free variables determine it. If there are none, it is the middle of the range that the others allow.
    """
    starts = sizes.cumsum() - sizes
    near = _ON_KINK * np.repeat(np.add.reduceat(x, starts), sizes)
    falling, rising = g + np.where(x > kink + near, right, left), g + np.where(x < kink - near, left, right)
    room = np.where(left < right, np.minimum(x, np.abs(x - kink)), x)
    room[room <= near] = 0
    total = np.add.reduceat(room, starts)
    most = np.minimum.reduceat(rising, starts)
    least = np.maximum.reduceat(np.where(x > near, falling, -np.inf), starts)
    least = np.where(least > -np.inf, least, most - np.abs(rising).max())
    levels: Vector = (least + most) / 2
    np.divide(np.add.reduceat(room * rising, starts), total, out=levels, where=total > 0)
    return levels
