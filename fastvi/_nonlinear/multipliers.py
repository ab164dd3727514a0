"""The variables that stand for multipliers, after the problem's own.

A row lb <= c_i(x) <= ub gets one free variable if lb == ub. Otherwise it gets one that is not negative for a
finite ub, and one that is not positive for a finite lb. Each has the equation limit - c_i(x), and those of a
row add up to SciPy's v. With these signs the whole is monotone if f is and the constraints are convex.
"""

from collections.abc import Sequence
from typing import TypeVar

import numpy as np

from fastvi._linalg.constraints import Sides
from fastvi._nonlinear.constraint import Constraint
from fastvi._util.traits import Trait, Traits
from fastvi._util.validate import Vector

Item = TypeVar("Item")


class Multipliers(Sides):
    """The variables for constraints whose sizes are known. The arrays of a batch have a leading axis.

    Attributes
    ----------
    rows, limits, lower, upper
        For each variable: its row among all those of these constraints, that row's limit, and its own bounds.
    """

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints
        sizes = tuple(one.size or 0 for one in constraints)
        low = np.concatenate([np.broadcast_to(one.lb, m) for one, m in zip(constraints, sizes, strict=True)])
        high = np.concatenate([np.broadcast_to(one.ub, m) for one, m in zip(constraints, sizes, strict=True)])
        super().__init__(sizes, low, high)
        self.rows = np.concatenate([self.equal, self.unequal])
        self.count = self.rows.size
        signs = np.concatenate([np.zeros(self.equal.size), self.signs])
        self.limits = np.where(signs < 0, low[self.rows], high[self.rows])
        self.lower, self.upper = np.where(signs > 0, 0.0, -np.inf), np.where(signs < 0, 0.0, np.inf)
        ends = np.cumsum(sizes).tolist()
        self._parts = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]

    def traits(self) -> Traits:
        if all(one.A is not None for one in self.constraints):
            return {Trait.COUPLED_CONSTRAINTS: "a player's constraint that involves the others"}
        return {Trait.NONLINEAR_CONSTRAINTS: "a NonlinearConstraint"}

    def uses_differences(self) -> bool:
        """Say whether the equations depend on differences, because a constraint has no jac."""
        return any(one.is_differenced for one in self.constraints)

    def taken(self, of_all: Sequence[Item]) -> list[Item]:
        """Return the items of these constraints, from those of all the problem's."""
        return [of_all[one.index] for one in self.constraints]

    def placed(self, own: Sequence[Item], of_all: Sequence[Item]) -> list[Item]:
        """Return the items of all the problem's constraints, with `own` for these."""
        items = list(of_all)
        for one, item in zip(self.constraints, own, strict=True):
            items[one.index] = item
        return items

    def as_v(self, variables: Vector) -> list[Vector]:
        """Return an array for each constraint."""
        v = np.zeros((*variables.shape[:-1], sum(self.sizes)))
        np.add.at(v.T, self.rows, variables.T)
        return [v[..., part] for part in self._parts]

    def from_v(self, v: Sequence[Vector]) -> Vector:
        """Undo `as_v`."""
        joined = np.concatenate(v, axis=-1)
        return np.concatenate([joined[..., self.equal], self.signs * self.by_side(joined)], axis=-1)

    def by_row(self, residuals: Vector, v: Sequence[Vector]) -> list[Vector]:
        """Turn the variables' residuals into each constraint's, with the signs that linear rows have."""
        equalities, inequalities = np.split(residuals, [self.equal.size])
        joined = self.residuals(0.0 - equalities, self.signs * inequalities, np.concatenate(v))
        return [joined[part] for part in self._parts]
