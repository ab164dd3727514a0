"""A problem's constraints, and the problem without them that has their multipliers as further variables."""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import LowLevelCallable

from fastvi._blocks import stored_matrix_of, widened
from fastvi._core.base import Control
from fastvi._core.jacobians.jacobian import given_jacobian, update_at
from fastvi._core.jacobians.patterns import pattern_of
from fastvi._core.model.model import Model
from fastvi._core.operators.extended import Extended
from fastvi._core.operators.operator import Compiled, Operator
from fastvi._linalg.constraints import ConstraintRows, is_scipy
from fastvi._linalg.matrices import AnyMatrix, is_matrix_free
from fastvi._linalg.rows import no_compiled_rows
from fastvi._nonlinear.conditions import Conditions
from fastvi._nonlinear.constraint import DOUBLE, Constraint, returned_matrix
from fastvi._nonlinear.estimates import RoughSlopes, guessed_pattern
from fastvi._nonlinear.multipliers import Multipliers
from fastvi._util.labels import Known, aligned_to
from fastvi._util.traits import Trait, Traits
from fastvi._util.validate import Vector, as_real_array, as_vector, is_pandas
from fastvi.operators import Affine, _compile_operator, _Composite
from fastvi.penalties import _join_penalties
from fastvi.sets import Box, Product, _Set

if TYPE_CHECKING:
    from fastvi.problem import Problem


class Extension:
    """The constraints of a problem that cannot become rows."""

    _multipliers: Multipliers | None = None

    def __init__(self, constraints: Sequence[Constraint]) -> None:
        self.constraints = constraints

    def __getstate__(self) -> dict[str, Any]:
        return {"constraints": self.constraints}

    def multipliers(self, domain: _Set, labels: Known, x0: Any) -> Multipliers:
        """Lay out the variables. That may take one value of each constraint, at x0 unless that is None."""
        if self._multipliers is None:
            for one in self.constraints:
                if one.size is None:
                    _count_rows(one, domain, _first_point(x0, labels, domain.size))
            self._multipliers = Multipliers(self.constraints)
        return self._multipliers

    def applied_to(self, base: "Problem", labels: Known, x0: Any) -> "Problem":
        """Return the plain problem in x and the multipliers, given the one that lacks these constraints."""
        return _extended(base, self.multipliers(base.domain, labels, x0), labels)


def sort_constraints(
    constraints: Sequence[Any], n: int, names: Sequence[str] | None, parts: Sequence[slice | None] | None
) -> tuple[ConstraintRows, Extension | None]:
    """Check the constraints, and part those that become rows from the others.

    `parts` has for each the variables whose equations its multipliers enter, or None for all.
    """
    names = names or [f"constraints[{k}]" for k in range(len(constraints))]
    linear, others = list(constraints), []
    for k, (given, name) in enumerate(zip(constraints, names, strict=True)):
        part = parts[k] if parts else None
        if part is not None or not is_scipy(given, "LinearConstraint"):
            linear[k] = None
            others.append(Constraint(given, k, name, n, part))
    return ConstraintRows(linear, names, n), Extension(others) if others else None


def _first_point(x0: Any, labels: Known, n: int) -> Vector | None:
    """Return the x of a start, or of a batch's first. Whatever is wrong with a start is reported later."""
    try:
        x = aligned_to(labels, x0, "x0") if is_pandas(x0) else getattr(x0, "x", x0)
        return as_vector(as_real_array(x, "x0").reshape(-1, n)[:1], "x0", n)
    except (TypeError, ValueError):
        return None


def _count_rows(constraint: Constraint, domain: _Set, x: Vector | None) -> None:
    """Without a start, a function that raises at zero gets another chance, as a start may yet come."""
    try:
        constraint.count_rows(domain.project(np.zeros(domain.size) if x is None else x))
    except (ArithmeticError, ValueError):
        if x is not None:
            raise
        try:
            constraint.count_rows(domain.project(np.ones(domain.size)))
        except (ArithmeticError, ValueError):
            pass
        else:
            return
        raise


def _extended(base: "Problem", multipliers: Multipliers, labels: Known) -> "Problem":
    """If f and the constraints are all affine, so is the result."""
    plain, n, extra = copy.copy(base), base.size, multipliers.count
    if not extra:
        return plain
    plain.size, plain.names, plain.jac_sparsity = n + extra, None, None
    plain.domain = Product(base.domain, Box(multipliers.lower, multipliers.upper))
    plain.penalty = _join_penalties([base.penalty, None], [n, extra])
    plain.A_eq, plain.A_ub = widened(base.A_eq, extra), widened(base.A_ub, extra)
    M = stored_matrix_of(base.f)
    if (
        isinstance(base.f, Affine)
        and M is not None
        and all(one.A is not None for one in multipliers.constraints)
    ):
        conditions = Conditions(multipliers, base.domain, labels, Control())
        matrix = conditions.assembled([M], [one.A for one in multipliers.constraints])
        plain.f, plain.jac = Affine(matrix, np.concatenate([base.f.q, multipliers.limits])), None
    else:
        plain.f = f = ExtendedOperator(base, multipliers, labels)
        plain.jac = f.jacobian
    return plain


class ExtendedOperator(_Composite):
    """The f of the extended problem. It serves one solve at a time: that for which it was last compiled."""

    def __init__(self, base: "Problem", multipliers: Multipliers, labels: Known) -> None:
        self._base, self._multipliers, self._labels = base, multipliers, labels
        self._compile(Control())

    def _compile(self, control: Control) -> Operator:
        base, self._own = self._base, _OwnFunction(self._base, control)
        self.conditions = conditions = Conditions(self._multipliers, base.domain, self._labels, control)
        own = self._own

        def add(w: Vector, out: Vector) -> tuple[float, int]:
            return conditions.add_terms(w, out), own.take_evaluations()

        inner = _compile_operator(base.f, base.size, control)
        self._operator = Extended(inner, base.size + self._multipliers.count, add, control)
        return self._operator

    def _traits(self) -> Traits:
        traits = {Trait.PYTHON_F: "a Python function as f"}
        if isinstance(self._base.f, Affine) and is_matrix_free(self._base.f.M):
            traits[Trait.LINEAR_OPERATOR] = "a LinearOperator"
        return traits

    def has_given_derivatives(self) -> bool:
        """Say whether any part of the Jacobian comes from a user's jac or hess, which might be wrong."""
        given = [function for one in self._multipliers.constraints for function in (one.jac, one.hess)]
        return any(function is not None for function in (self._base.jac, *given))

    def __call__(self, w: Vector) -> Vector:
        value: Vector = self._operator.value(w)
        return value

    def jacobian(self, w: Vector) -> AnyMatrix:
        return self.conditions.jacobian(w, self._own.jacobian)


class _OwnFunction:
    """The user's f by itself, with its Jacobian from M, from jac or else from differences."""

    precision = DOUBLE

    def __init__(self, base: "Problem", control: Control) -> None:
        self._base, self._control, self._counted = base, control, 0
        self._operator = Extended(_compile_operator(base.f, base.size, control), base.size, _nothing, control)
        self._source: Any = None

    def __call__(self, x: Vector) -> Vector:
        value: Vector = self._operator.value(x)
        self.precision = self._operator.precision
        return value

    def take_evaluations(self) -> int:
        """Return how often f has been evaluated here since the last call."""
        before, self._counted = self._counted, self._operator.evaluations
        return self._counted - before

    def jacobian(self, x: Vector) -> AnyMatrix:
        base = self._base
        if (M := stored_matrix_of(base.f)) is not None:
            return M
        if base.jac is not None and not isinstance(base.jac, LowLevelCallable):
            return returned_matrix(base.jac(x.copy()), "jac", (x.size, x.size))[0]
        if self._source is None:
            self._source = self._make_source(x)
        return self._source.at(x) if base.jac is None else update_at(self._source, x)

    def _make_source(self, x: Vector) -> Any:
        base, control, none = self._base, self._control, no_compiled_rows(x.size)
        if is_matrix_free(base.jac_sparsity):
            raise TypeError("jac_sparsity must be an array or a sparse matrix, not a LinearOperator")
        pattern = None if base.jac_sparsity is None else pattern_of(base.jac_sparsity)
        if base.jac is not None:
            model = Model(self._operator, base.domain._compile(control), none, none, None, control, 1)
            return given_jacobian(model, Compiled(x.size, base.jac), pattern)
        if pattern is None:
            pattern = guessed_pattern(self, x.size, base.domain, x, control)
        return RoughSlopes(self, base.domain, pattern, control)


def _nothing(x: Vector, out: Vector) -> tuple[float, int]:
    return DOUBLE, 0
