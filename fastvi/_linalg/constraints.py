"""SciPy's LinearConstraint, as the two kinds of row that the core knows.

A row lb <= a.x <= ub becomes an equality if lb == ub, and otherwise an inequality for each finite side. These
follow the problem's own rows. Their multipliers add up to SciPy's v, with which g gains A'v.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from fastvi._linalg.matrices import AnyMatrix, as_matrix, stacked
from fastvi._util.aligned import AlignedState
from fastvi._util.validate import Vector, as_vector


def is_scipy(value: Any, kind: str) -> bool:
    # scipy.optimize is slow to import. If it has not been imported, the value cannot be one of its objects.
    return isinstance(value, getattr(sys.modules.get("scipy.optimize"), kind, ()))


def as_constraints(value: Any, argument: str = "constraints") -> tuple[Any, ...]:
    """Check the argument `constraints`, and return it as a tuple of SciPy's objects."""
    if value is None:
        return ()
    alone = isinstance(value, Mapping | str) or not isinstance(value, Iterable)
    constraints = (value,) if alone else tuple(value)
    for k, constraint in enumerate(constraints):
        if not (is_scipy(constraint, "LinearConstraint") or is_scipy(constraint, "NonlinearConstraint")):
            hint = "; give a Bounds as the domain" if is_scipy(constraint, "Bounds") else ""
            raise TypeError(
                f"{argument if alone else f'{argument}[{k}]'} must be a scipy.optimize.LinearConstraint or "
                f"NonlinearConstraint, not {type(constraint).__name__}{hint}"
            )
    return constraints


class Sides(AlignedState):
    """The equalities and inequalities among the rows of several constraints, which have these `sizes`."""

    def __init__(self, sizes: tuple[int, ...], low: Vector, high: Vector) -> None:
        self.sizes, self.equal = sizes, np.flatnonzero(low == high)
        upper, lower = (np.flatnonzero((low < high) & np.isfinite(side)) for side in (high, low))
        # Each inequality is one of the rows, times a sign.
        self.unequal = np.concatenate([upper, lower])
        self.signs = np.repeat([1.0, -1.0], [upper.size, lower.size])
        self.two_sided = (np.isfinite(low) & np.isfinite(high))[self.unequal]

    def by_side(self, v: Vector) -> Vector:
        """Return the multipliers of the inequalities, given the constraints' v end to end."""
        sides = self.signs * v[..., self.unequal]
        return np.where(self.two_sided, np.maximum(sides, 0.0), sides)

    def residuals(self, equalities: Vector, inequalities: Vector, v: Vector) -> Vector:
        """Return a residual for each row. A two-sided row gets the larger of its two."""
        residuals = v.copy()  # a row without limits must have no multiplier
        residuals[self.equal] = equalities
        residuals[self.unequal] = 0.0
        for side in (self.signs > 0, self.signs < 0):
            rows, values = self.unequal[side], inequalities[side]
            residuals[rows] = np.where(np.abs(values) < np.abs(residuals[rows]), residuals[rows], values)
        return residuals

    def locate(self, row: int) -> tuple[int, int]:
        """Return the index of the constraint that a row comes from, and its row there."""
        k = int(np.searchsorted(np.cumsum(self.sizes), row, "right"))
        return k, row - sum(self.sizes[:k])


class ConstraintRows(Sides):
    """Copies of the constraints, one below another in `A`, and the rows that they add to a problem.

    None stands for a constraint that adds no rows.
    """

    def __init__(self, constraints: Sequence[Any], names: Sequence[str], n: int) -> None:
        checked = (_checked(one, name, n) for one, name in zip(constraints, names, strict=True))
        matrices, lows, highs = zip(*checked, strict=True)
        self.A, low, high = stacked(matrices, "constraints"), np.concatenate(lows), np.concatenate(highs)
        super().__init__(tuple(matrix.shape[0] for matrix in matrices), low, high)
        upper, lower = self.unequal[self.signs > 0], self.unequal[self.signs < 0]
        self.A_eq, self.b_eq = self.A[self.equal], high[self.equal]
        self.A_ub = stacked([self.A[upper], -self.A[lower]], "constraints")
        self.b_ub = np.concatenate([high[upper], -low[lower]])

    def split(self, y: Vector, z: Vector) -> tuple[Vector, Vector, list[Vector]]:
        """Split the multipliers of all the rows into the problem's own y and z, and v.

        The arrays of a batch have a leading axis.
        """
        m_eq, m_ub = y.shape[-1] - self.equal.size, z.shape[-1] - self.unequal.size
        v = np.zeros((*y.shape[:-1], self.A.shape[0]))
        v[..., self.equal] -= y[..., m_eq:]
        np.add.at(v.T, self.unequal, (self.signs * z[..., m_ub:]).T)
        return y[..., :m_eq], z[..., :m_ub], np.split(v, np.cumsum(self.sizes[:-1], dtype=np.intp), axis=-1)

    def join(self, y: Vector, z: Vector, v: Vector) -> tuple[Vector, Vector]:
        """Undo `split`, given the constraints' v end to end."""
        return np.concatenate([y, -v[..., self.equal]], axis=-1), np.concatenate(
            [z, self.by_side(v)], axis=-1
        )


def checked_multipliers(sizes: tuple[int, ...], v: Any, name: str) -> list[Vector]:
    """Check the multipliers of constraints of these sizes. If none are given, they are zero."""
    if v is not None and not isinstance(v, Sequence | np.ndarray):
        raise TypeError(f"{name} must be a list with an array for each of constraints, not {v!r}")
    if v is None or not len(v):
        return [np.zeros(size) for size in sizes]
    if len(v) != len(sizes):
        raise ValueError(f"{name} must have an array for each of the {len(sizes)} constraints, not {len(v)}")
    return [as_vector(v[k], f"{name}[{k}]", size) for k, size in enumerate(sizes)]


def _checked(constraint: Any, name: str, n: int) -> tuple[AnyMatrix, Vector, Vector]:
    A = np.empty((0, n)) if constraint is None else as_matrix(constraint.A, f"{name}.A", n)
    if not (m := A.shape[0]):
        return A, np.empty(0), np.empty(0)
    return A, *checked_sides(constraint, name, m)


def checked_sides(constraint: Any, name: str, m: int | None) -> tuple[Vector, Vector]:
    """Return lb and ub, for m rows or else for as many as the longer of them has."""
    sides = [as_vector(getattr(constraint, side), f"{name}.{side}", finite=False) for side in ("lb", "ub")]
    reason = "one length" if m is None else f"length {m}, as its A has rows"
    m = next((side.size for side in sides if side.size != 1), 1) if m is None else m
    if any(side.size not in (1, m) for side in sides):
        raise ValueError(f"the lb and ub of {name} must be numbers or have {reason}")
    low, high = (np.broadcast_to(side, m) for side in sides)
    if (empty := (low > high) | (low == np.inf) | (high == -np.inf)).any():
        i = empty.argmax()
        raise ValueError(f"no number lies between lb and ub in row {i} of {name}: {low[i]:g} and {high[i]:g}")
    if np.any(constraint.keep_feasible & (low < high)):
        raise ValueError(
            f"{name} has keep_feasible set, but the iterates are kept only within the domain, not the rows"
        )
    return low, high
