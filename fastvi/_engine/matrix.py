"""One of a problem's matrices, whose values updates may overwrite."""

from typing import Any

import numpy as np
import scipy.sparse

from fastvi._blocks import one_above_another
from fastvi._core.jacobians.patterns import rows_of
from fastvi._linalg.matrices import AnyMatrix, as_matrix, is_matrix_free, same_pattern, with_values
from fastvi._util.validate import Vector

_NO_VALUES = np.empty(0)


class LiveMatrix:
    """A copy of a matrix, since the caller may well overwrite the original between solves.

    `own` is the matrix that the user knows, and `whole()` is the one that stages read. That has the rows
    `below` as well, which come from `constraints` and never change. Once the matrix is `changing`, both are
    row-major or CSR, and share the buffer `values`. Until then, snapshots and results share `own`.
    """

    def __init__(self, name: str, matrix: AnyMatrix, below: AnyMatrix = None) -> None:
        if isinstance(matrix, np.ndarray):
            matrix = matrix.copy(order="K")
        elif not is_matrix_free(matrix):
            matrix = as_matrix(matrix, name).copy()
        self.name, self.own, self._below, self.changing, self.values = name, matrix, below, False, _NO_VALUES

    def whole(self) -> AnyMatrix:
        return self._whole if self.changing else self._above_the_rest(self.own)

    def snapshot(self) -> AnyMatrix:
        """Return `own` as it stands, which later updates leave alone."""
        return _holding(self.own, self.values.copy()) if self.changing else self.own

    def checked(self, value: Any) -> Vector:
        """Return the new values, in the order of the buffer."""
        name, old = self.name, self.own
        if is_matrix_free(old) or is_matrix_free(value):
            raise ValueError(f"{name} can be updated only if both matrices are stored, not LinearOperators")
        new = as_matrix(value, name)
        if new.shape != old.shape and (new.shape[0] or old.shape[0]):
            raise ValueError(f"{name} must have shape {old.shape}, but has shape {new.shape}")
        if isinstance(old, np.ndarray) or not old.shape[0]:
            return np.ravel(new if isinstance(new, np.ndarray) else new.toarray())
        old = old.tocsr()
        if not isinstance(new, np.ndarray):
            new = new.tocsr()
            if same_pattern(old, new):
                return np.asarray(new.data)
        rows = rows_of(old)
        values = np.ravel(new[rows, old.indices]) if rows.size else _NO_VALUES
        if np.count_nonzero(values) < np.count_nonzero(new if isinstance(new, np.ndarray) else new.data):
            raise ValueError(
                f"{name} has a nonzero outside the pattern that the solver was set up with. "
                f"Store explicit zeros there in the first {name}, or make a new Solver"
            )
        return values

    def whole_with(self, values: Vector) -> AnyMatrix:
        """Return what `whole()` would be with these values."""
        return self._above_the_rest(_holding(self.own, values))

    def let_change(self) -> None:
        """Move the matrix, which must be stored and have rows, to row-major storage of its own."""
        dense = isinstance(self.own, np.ndarray)
        own = above = np.array(self.own, order="C") if dense else self.own.tocsr(copy=True)
        if dense and self._below is not None and self._below.shape[0] and scipy.sparse.issparse(self._below):
            above = _with_zeros_stored(own)
        whole = self._above_the_rest(above)
        self._whole = np.ascontiguousarray(whole) if isinstance(whole, np.ndarray) else whole
        self.values = _values(self._whole)[: _values(own).size]
        self.own, self.changing = _holding(own, self.values), True

    def _above_the_rest(self, matrix: AnyMatrix) -> AnyMatrix:
        return matrix if self._below is None else one_above_another(matrix, self._below)


def _values(matrix: AnyMatrix) -> Vector:
    values: Vector = matrix.reshape(-1) if isinstance(matrix, np.ndarray) else matrix.data
    return values


def _holding(matrix: AnyMatrix, values: Vector) -> AnyMatrix:
    """Return a matrix of the same pattern, with these values row by row. It shares only those."""
    if isinstance(matrix, np.ndarray):
        return values.reshape(matrix.shape)
    return with_values(matrix.tocsr(), values)


def _with_zeros_stored(array: AnyMatrix) -> AnyMatrix:
    matrix = scipy.sparse.csr_array(np.ones(array.shape))
    matrix.data[:] = array.ravel()
    return matrix
