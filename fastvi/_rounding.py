"""A second opinion on a residual, where the data are so large that rounding could have passed it."""

from typing import Any

import numpy as np

from fastvi._matrices import AnyMatrix, is_matrix_free
from fastvi._validate import Vector
from fastvi.operators import Affine
from fastvi.problem import Problem

_CHUNK = 2**20  # entries of a dense matrix that are widened at a time


def plausible_range(problem: Problem, fx: Vector, x: Vector, y: Vector, z: Vector) -> tuple[Vector, Vector]:
    """Limits for (g, A_eq x - b_eq, A_ub x - b_ub) as another order of summation may compute it.

    They lie around the value in extended precision, twice as far as the value in double precision does.
    So they coincide where the arithmetic is exact.
    """
    with np.errstate(all="ignore"):
        plain, wide = (_terms(problem, fx, x, y, z, kind) for kind in (np.float64, np.longdouble))
        spread = 2 * np.abs(plain - wide)
        return (wide - spread).astype(float), (wide + spread).astype(float)


def _terms(problem: Problem, fx: Vector, x: Vector, y: Vector, z: Vector, kind: Any) -> Any:
    f, A, C = problem.f, problem.A_eq, problem.A_ub
    value = _times(f.M, x, kind) + f.q if isinstance(f, Affine) else fx.astype(kind)
    g = value - _times(A.T, y, kind) + _times(C.T, z, kind)
    return np.concatenate([g, _times(A, x, kind) - problem.b_eq, _times(C, x, kind) - problem.b_ub])


def _times(matrix: AnyMatrix, v: Vector, kind: Any) -> Any:
    if 0 in matrix.shape:
        return np.zeros(matrix.shape[0], kind)
    if kind is np.float64 or is_matrix_free(matrix):
        return np.ravel(matrix @ v.copy()).astype(kind)
    if not isinstance(matrix, np.ndarray):
        return np.ravel(matrix @ v.astype(kind))
    rows = 1 + _CHUNK // v.size
    return np.concatenate([matrix[k : k + rows] @ v.astype(kind) for k in range(0, matrix.shape[0], rows)])
