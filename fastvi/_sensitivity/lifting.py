"""The unknowns that the standard form adds, with the values that a solution implies."""

from typing import Any

import numpy as np

from fastvi._core.sets.polyhedron import Polyhedron
from fastvi._forms.standard import simplex_members
from fastvi._util.validate import Vector
from fastvi.problem import Problem

_ON_KINK = 1e-9  # a variable within this share of its simplex's total from a kink or from zero is on it


def lifted_point(problem: Problem, x: Vector, y: Vector, z: Vector) -> Vector:
    """Return (x, -y, z) of an affine problem's standard form."""
    polyhedron: Any = problem._structure().standard_polyhedron()
    if polyhedron.lower is None:
        return np.concatenate([x, -y, z])
    f: Any = problem.f
    levels, g = simplex_multipliers(polyhedron, x, f(x) - problem.A_eq.T @ y + problem.A_ub.T @ z)
    kink, left, right = np.zeros((3, x.size)) if polyhedron.kinks is None else polyhedron.kinks
    inside = (left < right) & (polyhedron.lower < kink) & (kink < polyhedron.upper)
    beyond, multipliers = np.maximum(x - kink, 0), np.clip(-g - left, 0, right - left)
    return np.concatenate([x, beyond[inside], -y, -levels, z, multipliers[inside]])


def simplex_multipliers(polyhedron: Polyhedron, x: Vector, g: Vector) -> tuple[Vector, Vector]:
    """Return the multiplier of each simplex's sum, and g without them. x and g may have a leading axis.

    Its free variables determine it. If there are none, it is the middle of the range that the others allow.
    """
    if not polyhedron.totals.size:
        return x[..., :0], g
    sizes, members = simplex_members(polyhedron)
    starts, x, own = sizes.cumsum() - sizes, x[..., members], g[..., members]
    kink, left, right = np.zeros(3) if polyhedron.kinks is None else polyhedron.kinks[:, members]
    near = _ON_KINK * np.repeat(np.add.reduceat(x, starts, -1), sizes, -1)
    falling = own + np.where(x > kink + near, right, left)
    rising = own + np.where(x < kink - near, left, right)
    room = np.where(left < right, np.minimum(x, np.abs(x - kink)), x)
    room[room <= near] = 0
    total = np.add.reduceat(room, starts, -1)
    most = np.minimum.reduceat(rising, starts, -1)
    least = np.maximum.reduceat(np.where(x > near, falling, -np.inf), starts, -1)
    least = np.where(least > -np.inf, least, most - np.abs(rising).max(-1, keepdims=True))
    levels: Vector = (least + most) / 2
    np.divide(np.add.reduceat(room * rising, starts, -1), total, out=levels, where=total > 0)
    g = g.copy()
    g[..., members] -= np.repeat(levels, sizes, -1)
    return levels, g
