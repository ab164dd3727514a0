"""The optimality conditions in x and the multipliers, and their Jacobian from whatever derivatives exist.

With J the constraints' Jacobian and H the Hessian of v . c, the equations and their Jacobian are

    f(x) + J'v          [ Df + H   J' ]
    limits - c(x)       [   -J     0  ]

A player's constraint enters only that player's rows of J'v, H and J'. Only the blocks that the user has not
given come from differences, each with its own pattern.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from fastvi._core.base import Control
from fastvi._linalg.matrices import AnyMatrix
from fastvi._nonlinear.constraint import DOUBLE, Evaluator
from fastvi._nonlinear.estimates import RoughSlopes, guessed_pattern
from fastvi._nonlinear.multipliers import Multipliers
from fastvi._util.labels import Known
from fastvi._util.validate import Vector

_MOST_FOR_DENSE = 100  # unknowns; so small a dense matrix is factorised before a sparse one is assembled


class _Forces:
    """The function x -> J(x)'v of some constraints, for the present `v`."""

    def __init__(self, evaluators: Sequence[Evaluator], control: Control) -> None:
        self.evaluators, self.control, self.precision = evaluators, control, DOUBLE
        rng = np.random.default_rng(0)  # Until they are set, the multipliers hide no entry of the Hessian.
        self.v = [rng.uniform(0.5, 1, one.size) for one in evaluators]

    def __call__(self, x: Vector) -> Vector:
        total = np.zeros(x.size)
        for one, v in zip(self.evaluators, self.v, strict=True):
            if v.any():
                _add_product(total, one.jacobian(x, self.control), v, one.constraint.part)
                self.precision = max(self.precision, one.jacobian_precision)
        return total


def _add_product(total: Vector, J: AnyMatrix, v: Vector, part: slice | None) -> None:
    """Add this part of J'v. A row without a multiplier adds nothing, even if its slopes are not finite."""
    with np.errstate(all="ignore"):
        product = v @ J
        if not np.isfinite(product).all():
            used = v.nonzero()[0]
            product = v[used] @ J[used]
        total[part or slice(None)] += product[part or slice(None)]


class Conditions:
    """What the constraints add to f and to its Jacobian, in one solve, whose `control` it has."""

    def __init__(self, multipliers: Multipliers, domain: Any, labels: Known, control: Control) -> None:
        self.multipliers, self._domain, self._control, self._n = multipliers, domain, control, domain.size
        self.evaluators = [Evaluator(one, domain, labels) for one in multipliers.constraints]
        self._forces = _Forces(self.evaluators, control)
        self._curvature: tuple[list[int], _Forces, RoughSlopes] | None = None

    def add_terms(self, w: Vector, out: Vector) -> float:
        """Add J'v to the f in `out`, write the multipliers' equations after it, and return the precision."""
        n, multipliers = self._n, self.multipliers
        values = np.concatenate([one.value(w[:n]) for one in self.evaluators])
        out[n:] = multipliers.limits - values[multipliers.rows]
        if np.isfinite(out[n:]).all():
            self._forces.v = multipliers.as_v(w[n:])
            with_forces = self._forces(w[:n])
            with np.errstate(all="ignore"):
                out[:n] += with_forces
            self._require_slopes(w, out)
        return max(self._forces.precision, *(one.precision for one in self.evaluators))

    def _require_slopes(self, w: Vector, out: Vector) -> None:
        """Refuse a point at which a violated row has no slope, since no multiplier can mend it there."""
        n, multipliers = self._n, self.multipliers
        if not (violated := np.clip(-out[n:], multipliers.lower, multipliers.upper) * (w[n:] == 0)).any():
            return
        forces = np.zeros(n)
        for one, v in zip(self.evaluators, multipliers.as_v(np.sign(violated)), strict=True):
            if v.any():
                _add_product(forces, one.jacobian(w[:n], self._control), v, one.constraint.part)
        out[:n][~np.isfinite(forces)] = np.nan

    def jacobian(self, w: Vector, own: Callable[[Vector], AnyMatrix]) -> AnyMatrix:
        """Return the whole Jacobian, given the function for that of f."""
        x, v = w[: self._n], self.multipliers.as_v(w[self._n :])
        slopes = [one.jacobian(x, self._control) for one in self.evaluators]
        return self.assembled([own(x), *self._hessians(x, v)], slopes)

    def _hessians(self, x: Vector, v: list[Vector]) -> list[AnyMatrix]:
        found = []
        for one, weights in zip(self.evaluators, v, strict=True):
            if one.has_hessian and weights.any() and (H := one.hessian(x, weights)) is not None:
                found.append(_within(H, one.constraint.part))
        lacking = [k for k, one in enumerate(self.evaluators) if not one.has_hessian]
        if not any(v[k].any() for k in lacking):
            return found
        if self._curvature is None or self._curvature[0] != lacking:
            forces = _Forces([self.evaluators[k] for k in lacking], self._control)
            pattern = guessed_pattern(forces, x.size, self._domain, x, self._control)
            self._curvature = lacking, forces, RoughSlopes(forces, self._domain, pattern, self._control)
        _, forces, slopes = self._curvature
        forces.v = [v[k] for k in lacking]
        return [*found, slopes.at(x)]

    def assembled(self, squares: list[AnyMatrix], slopes: list[AnyMatrix]) -> AnyMatrix:
        """Return the matrix from the terms of Df + H and each constraint's Jacobian."""
        n, rows = self._n, self.multipliers.rows
        forces = [_within(J.T, one.constraint.part).T for J, one in zip(slopes, self.evaluators, strict=True)]
        size = n + rows.size
        entries = sum(
            np.count_nonzero(M) if isinstance(M, np.ndarray) else M.nnz for M in (*squares, *slopes, *forces)
        )
        with np.errstate(all="ignore"):
            if size > _MOST_FOR_DENSE and 4 * entries < size * size:
                first, *others = map(scipy.sparse.csr_array, squares)
                J, K = (
                    scipy.sparse.vstack(list(map(scipy.sparse.csr_array, parts)), "csr")[rows]
                    for parts in (slopes, forces)
                )
                return scipy.sparse.block_array([[sum(others, first), K.T], [-J, None]], format="csr")
            matrix = np.zeros((size, size))
            for square in squares:
                matrix[:n, :n] += _dense(square)
            matrix[n:, :n] = -np.vstack(list(map(_dense, slopes)))[rows]
            matrix[:n, n:] = np.vstack(list(map(_dense, forces)))[rows].T
            return matrix

    def force_errors(self, w: Vector) -> tuple[Vector, Vector]:
        """Return, for each equation of x, the error that differences may have left in J'v, and its terms.

        A slope that vanishes counts as that of its row's terms over its variable's size.
        """
        x, errors, terms = w[: self._n], np.zeros(self._n), np.zeros(self._n)
        for one, v in zip(self.evaluators, self.multipliers.as_v(w[self._n :]), strict=True):
            if one.constraint.is_differenced and v.any():
                J, part = abs(one.jacobian(x, self._control)), one.constraint.part
                _add_product(errors, one.jacobian_error(x, self._control), np.abs(v), part)
                _add_product(terms, J, np.abs(v), part)
                sizes = np.nan_to_num(np.abs(one.value(x)) + J @ np.abs(x))
                terms += np.abs(v) @ sizes / np.maximum(np.abs(x), 1.0)
        return errors, terms


def _dense(matrix: AnyMatrix) -> Any:
    return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()


def _within(matrix: AnyMatrix, part: slice | None) -> AnyMatrix:
    """Return the matrix with zeros outside these rows."""
    if part is None:
        return matrix
    if isinstance(matrix, np.ndarray):
        kept = np.zeros(matrix.shape)
        kept[part] = matrix[part]
        return kept
    entries = scipy.sparse.coo_array(matrix)
    inside = (part.start <= entries.row) & (entries.row < part.stop)
    places = entries.row[inside], entries.col[inside]
    return scipy.sparse.csr_array((entries.data[inside], places), matrix.shape)
