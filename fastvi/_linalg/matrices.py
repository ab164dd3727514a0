"""Matrices from users, brought to one of three forms, and the core's fastest storage for each."""

import copy
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

from fastvi._core.base import Control
from fastvi._core.inputs import finite_matrix, inspect_compressed
from fastvi._core.matrices.matrix import Matrix, MatrixFree
from fastvi._core.matrices.stored import compile_stored
from fastvi._util.validate import LARGEST_SIZE, Vector, as_real_array, is_pandas, require_finite

# A contiguous float64 array; a canonical csr_array or csc_array with int32 indices; or a LinearOperator.
AnyMatrix: TypeAlias = Any
_STORED = frozenset({np.ndarray, scipy.sparse.csr_array, scipy.sparse.csc_array})


def is_matrix_free(matrix: Any) -> bool:
    # scipy.sparse.linalg is slow to import. If it has not been imported, there can be no LinearOperator.
    module = None if type(matrix) in _STORED else sys.modules.get("scipy.sparse.linalg")
    return module is not None and isinstance(matrix, module.LinearOperator)


def as_matrix(value: Any, name: str, cols: int | None = None) -> AnyMatrix:
    """Return a checked matrix, sharing memory with `value` if it has the right form. A vector is a row."""
    if (ready := finite_matrix(value, cols)) is not None:
        return ready
    if type(value) is not np.ndarray and _is_sparse_frame(value):
        value = _from_sparse_frame(value)
    if type(value) is not np.ndarray and scipy.sparse.issparse(value):
        matrix = _as_sparse(value, name)
    elif is_matrix_free(value):
        if np.dtype(value.dtype).kind == "c":
            raise TypeError(f"{name} is complex; it must be real")
        matrix = value
    else:
        matrix = as_real_array(value, name)
        if matrix.ndim > 2:
            raise ValueError(f"{name} must be a matrix, but has shape {matrix.shape}")
        if matrix.ndim < 2:
            matrix = matrix.reshape(1, -1) if matrix.size else np.empty((0, cols or 0))
        if not matrix.flags.forc:
            matrix = matrix.copy()
        require_finite(matrix, name)
    if cols is not None and matrix.shape[1] != cols:
        if not matrix.shape[0] or matrix.shape == (1, 0):  # no rows, as [[]] or an empty table has
            return np.empty((0, cols))
        raise ValueError(
            f"{name} must have {cols} columns, one for each variable, but has shape {matrix.shape}"
        )
    return matrix


def _is_sparse_frame(value: Any) -> bool:
    if not is_pandas(value) or value.ndim != 2 or not value.size:
        return False
    return all(getattr(dtype, "fill_value", None) == 0 for dtype in set(value.dtypes))


def _from_sparse_frame(frame: Any) -> AnyMatrix:
    """Convert a sparse DataFrame. pandas' own conversion refuses some supported versions of SciPy."""
    columns = [column.array for _, column in frame.items()]
    values = np.concatenate([column.sp_values for column in columns])
    rows = np.concatenate([column.sp_index.to_int_index().indices for column in columns])
    starts = np.cumsum([0, *(column.npoints for column in columns)])
    return scipy.sparse.csc_array((values, rows, starts), frame.shape)


def _as_indices(array: Any, name: str, limit: int) -> Any:
    if array.size and not 0 <= array.min() <= array.max() <= limit:
        raise ValueError(f"{name} has a sparse index out of range")
    return np.require(array, np.intc, ["C", "A"])


def _as_int32(array: Any, name: str) -> Any:
    ready = array.dtype == np.intc and array.flags.aligned
    return np.ascontiguousarray(array) if ready else _as_indices(array, name, LARGEST_SIZE)


def _as_sparse(value: Any, name: str) -> AnyMatrix:
    """Return a checked, canonical CSR or CSC matrix.

    This works on the raw arrays, since SciPy's conversions trust the indices and some sort them in place.
    """
    if value.ndim == 1:
        value = value.reshape(1, -1)
    if value.ndim != 2 or max(*value.shape, value.nnz) > LARGEST_SIZE:
        raise ValueError(f"{name} must be a matrix with at most {LARGEST_SIZE} rows, columns and entries")
    if value.format not in ("csr", "csc"):
        try:
            value = value.tocoo()
        except ValueError as error:
            raise ValueError(f"{name} is not a valid sparse matrix: {error}") from None
    data = np.ascontiguousarray(as_real_array(value.data, name))
    if value.format == "coo":
        rows = _as_indices(value.row, name, value.shape[0] - 1)
        cols = _as_indices(value.col, name, value.shape[1] - 1)
        if not rows.size == cols.size == data.size:
            raise ValueError(f"{name} has index and data arrays of different lengths")
        matrix = scipy.sparse.csr_array((data, (rows, cols)), shape=value.shape)
    else:
        starts, indices = _as_int32(value.indptr, name), _as_int32(value.indices, name)
        canonical = _inspect(value, starts, indices, name)
        kind: Any = scipy.sparse.csr_array if value.format == "csr" else scipy.sparse.csc_array
        if canonical and type(value) is kind and starts[-1] == data.size:
            matrix = copy.copy(value)  # the constructor would take as long as a small solve
            matrix.data, matrix.indices, matrix.indptr = data, indices, starts
        else:
            matrix = kind((data, indices, starts), shape=value.shape, copy=not canonical)
        if not canonical:
            matrix.sum_duplicates()
    require_finite(matrix.data, name)
    return matrix


def _inspect(matrix: Any, starts: Any, indices: Any, name: str) -> bool:
    """Return whether a compressed matrix is canonical, and raise if its indices are unsafe to read."""
    lines, length = matrix.shape if matrix.format == "csr" else matrix.shape[::-1]
    if starts.size == lines + 1 and indices.size == matrix.data.size:
        in_range, canonical = inspect_compressed(starts, indices, length)
        if in_range:
            return bool(canonical)
    raise ValueError(f"{name} has a sparse index out of range")


def compile_matrix(
    matrix: AnyMatrix, name: str, control: Control, square: bool = False, changing: bool = False
) -> Matrix:
    """Return the core's form of the matrix or, if it is `square`, of its transpose.

    A `changing` one, which must be row-major or CSR, follows the values as they are overwritten.
    """
    if (compiled := compile_stored(matrix, square, changing)) is not None:
        return compiled
    if not is_matrix_free(matrix):
        # The arrays are the caller's own, and have changed since they were checked.
        return compile_stored(_as_sparse(matrix, name), square, changing)
    rows, cols = matrix.shape
    if rows == 0:
        return Matrix(0, cols)
    if square:
        return MatrixFree(rows, cols, None, _product(matrix, "matvec"), name, control)
    return MatrixFree(rows, cols, _product(matrix, "matvec"), _adjoint(matrix, name), name, control)


def _product(matrix: AnyMatrix, method: str) -> Any:
    """Return a LinearOperator's `matvec` or `rmatvec`.

    SciPy's public wrappers drop a result's mask, so this skips them unless a subclass has its own.
    """
    public = getattr(matrix, method)
    is_scipys = getattr(public, "__module__", "").startswith("scipy.")
    return getattr(matrix, f"_{method}", public) if is_scipys else public


def _adjoint(matrix: AnyMatrix, name: str) -> Any:
    product = _product(matrix, "rmatvec")

    def rmatvec(v: Vector) -> Any:
        try:
            return product(v)
        except NotImplementedError:
            raise ValueError(f"{name} is a LinearOperator without rmatvec, which constraints need") from None

    return rmatvec


def stacked(matrices: Sequence[AnyMatrix], name: str) -> AnyMatrix:
    """Return stored matrices one above another, in new memory."""
    if all(isinstance(matrix, np.ndarray) for matrix in matrices):
        return np.vstack(matrices)
    rows = scipy.sparse.vstack([scipy.sparse.csr_array(matrix) for matrix in matrices], format="csr")
    return as_matrix(rows, name)


def with_values(matrix: AnyMatrix, values: Vector) -> AnyMatrix:
    """Return a compressed matrix that holds these values, in a copy of this one's pattern."""
    twin = copy.copy(matrix)  # the constructor would take as long as a small solve
    twin.data, twin.indices, twin.indptr = values, matrix.indices.copy(), matrix.indptr.copy()
    return twin


def same_pattern(one: AnyMatrix, other: AnyMatrix) -> bool:
    """Say whether two CSR matrices store the same entries in the same order."""
    return np.array_equal(one.indptr, other.indptr) and np.array_equal(one.indices, other.indices)
