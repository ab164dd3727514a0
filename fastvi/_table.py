"""What a result keeps of its problem, so that it can show a line for each variable. That never includes f."""

import copy
from typing import Any

import numpy as np

from fastvi._core.base import Control
from fastvi._core.matrices.matrix import Diagonal, Matrix
from fastvi._core.model.model import Model
from fastvi._core.model.residual import residual_vector
from fastvi._core.operators.operator import Affine
from fastvi._linalg.matrices import AnyMatrix, is_matrix_free
from fastvi._util.aligned import AlignedState
from fastvi._util.labels import Labels, import_pandas, names_of
from fastvi._util.traits import Trait
from fastvi._util.validate import EMPTY, Vector
from fastvi.penalties import _compile_penalised, _Penalty
from fastvi.sets import Box, _Set


class Table(AlignedState):
    """The data from which a result computes each variable's residual, when that is asked for.

    The residuals need g = f - A_eq'y + A_ub'z. A single solve gives g itself as `gradient`, since the user
    may overwrite or free its matrices. A Solver gives its own `matrices` instead: A_eq, A_ub and any
    constraints' A. A table that has been `evaluated` holds the residuals in `found`.

    The methods take the answer of one solve, or that of a batch, whose arrays have a leading axis.
    """

    found: Vector | None = None

    def __init__(
        self,
        domain: _Set,
        labels: Labels,
        penalty: _Penalty | None = None,
        gradient: Vector | None = None,
        matrices: tuple[AnyMatrix, ...] = (),
    ) -> None:
        self.domain, self.labels, self.penalty = domain, labels, penalty
        self.gradient, self.matrices = gradient, matrices

    def portable(self, answer: Any) -> "Table":
        """Return a table that is sure to pickle, and holds no matrix."""
        custom = self.penalty is not None and self.penalty._is_custom()
        must_evaluate = self.matrices or custom or Trait.CUSTOM_SET in self.domain._traits()
        return self.evaluated(answer) if must_evaluate else self

    def evaluated(self, answer: Any) -> "Table":
        """Return a table that holds the residuals themselves, and nothing that they were found from."""
        return self.holding(self.residuals(answer))

    def holding(self, residuals: Vector) -> "Table":
        """Return such a table for residuals that are already known."""
        custom = Trait.CUSTOM_SET in self.domain._traits()
        table = Table(Box(*self.domain._own_bounds()) if custom else self.domain, self.labels)
        table.found = residuals
        return table

    def scenario(self, k: int) -> "Table":
        """Return the table of one of a batch's results."""
        if self.found is None:
            return self
        table = copy.copy(self)
        table.found = self.found[k]
        return table

    def residuals(self, answer: Any) -> Vector:
        """Return x - P[x - g]."""
        if self.found is not None:
            return self.found
        multipliers = [-answer.y, answer.z, *([np.concatenate(answer.v, axis=-1)] if answer.v else [])]
        g = answer.fun if self.gradient is None else self.gradient
        with np.errstate(all="ignore"):
            for matrix, weights in zip(self.matrices, multipliers, strict=False):
                if weights.size:
                    g = g + transposed_product(matrix, weights)
        if g.ndim == 1:
            return natural_residual(self.domain, self.penalty, answer.x, g)
        rows = [natural_residual(self.domain, self.penalty, *pair) for pair in zip(answer.x, g, strict=True)]
        return np.reshape(rows, g.shape)


def transposed_product(matrix: AnyMatrix, weights: Vector) -> Any:
    """Return weights @ matrix, also for a LinearOperator."""
    if is_matrix_free(matrix):
        return np.apply_along_axis(lambda row: np.ravel(matrix.rmatvec(row.copy())), -1, weights)
    return weights @ matrix


def natural_residual(
    domain: _Set, penalty: _Penalty | None, x: Vector, g: Vector, step: float = 1.0
) -> Vector:
    """Return x - P[x - step g] as the stopping test computes it, with NaN where g is not finite."""
    n, control, finite = x.size, Control(), np.isfinite(g)
    if not np.isfinite(x).all():
        return np.full(n, np.nan)
    constant, no_rows = Affine(Diagonal(np.zeros(n)), np.where(finite, g, 0.0), control), Matrix(0, n)
    model = Model(constant, _compile_penalised(penalty, domain, control), no_rows, no_rows, EMPTY, control, 1)
    return np.where(finite, residual_vector(model, np.require(x, float, ["C", "A"]), step), np.nan)


def as_frame(result: Any, table: Table | None) -> Any:
    """Build `Result.to_frame`. Columns that a result of an earlier release lacks are NaN."""
    pandas = import_pandas()
    unknown = np.full(result.x.size, np.nan)
    lower, upper = (unknown, unknown) if table is None else table.domain._own_bounds()
    names = None if table is None else names_of(table.labels.variables)
    index = pandas.RangeIndex(result.x.size) if names is None else pandas.Index(names)
    columns = {
        "name": index.to_flat_index(),
        "lower": lower,
        "x": result.x,
        "upper": upper,
        "f": unknown if result.fun is None else result.fun,
        "residual": unknown if table is None else table.residuals(result),
    }
    return pandas.DataFrame(columns, index=index)
