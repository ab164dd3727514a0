"""Operators, Jacobians and matrices put together from blocks, and matrices taken apart again."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

import fastvi._core.operators.blockwise as core
from fastvi._core.base import Control, unmasked
from fastvi._core.operators.operator import Operator
from fastvi._linalg.matrices import AnyMatrix, is_matrix_free, stacked
from fastvi._linalg.rows import no_rows
from fastvi._util.traits import Trait, Traits
from fastvi._util.validate import Vector, as_real_array, as_vector
from fastvi.operators import Affine, _compile_operator, _Composite, _Operator

if TYPE_CHECKING:
    from fastvi.problem import Problem

_NEED_PYTHON = (Trait.PYTHON_F, Trait.PYTHON_JAC, Trait.LINEAR_OPERATOR)


class BlockOperator(_Composite):
    """The operator that applies the f of each part to that part's own variables."""

    def __init__(self, parts: Sequence["Problem"]) -> None:
        self.parts, self.size = parts, sum(part.size for part in parts)

    def _compile(self, control: Control) -> Operator:
        return core.Blockwise([_compile_operator(part.f, part.size, control) for part in self.parts])

    def _traits(self) -> Traits:
        found = [pair for part in self.parts for pair in part._structure().traits.items()]
        return {trait: words for trait, words in found if trait in _NEED_PYTHON}

    def __call__(self, x: ArrayLike) -> Vector:
        control = Control()
        value: Vector = core.values_at(self._compile(control), as_vector(x, "x", self.size), self.size)
        control.reraise()
        return value


class BlockJacobian:
    """The sparse block-diagonal Jacobian of a BlockOperator."""

    def __init__(self, parts: Sequence["Problem"]) -> None:
        self.parts, self.ends = parts, np.cumsum([part.size for part in parts])

    def __call__(self, x: ArrayLike) -> Any:
        pieces = np.split(as_vector(x, "x", int(self.ends[-1])), self.ends[:-1])
        return _block_diagonal([_jacobian(*pair) for pair in zip(self.parts, pieces, strict=True)])


def stored_matrix_of(f: _Operator) -> AnyMatrix | None:
    """Return the M of an affine f, or None if f is not affine or M is a LinearOperator."""
    return f.M if isinstance(f, Affine) and not is_matrix_free(f.M) else None


def _jacobian(part: "Problem", x: Vector) -> AnyMatrix:
    n = part.size
    if (matrix := stored_matrix_of(part.f)) is not None:
        return matrix
    if isinstance(part.jac, LowLevelCallable):
        return core.entries_at(_compile_operator(part.jac, n, Control()), x, n * n).reshape(n, n)
    matrix = unmasked(part.jac(x.copy()))
    if not scipy.sparse.issparse(matrix):
        matrix = np.atleast_2d(as_real_array(matrix, "the value of jac"))
    if (shape := getattr(matrix, "shape", None)) != (n, n):
        raise ValueError(f"jac must return its block's shape {(n, n)}, but returned shape {shape}")
    return matrix


def _block_diagonal(matrices: Sequence[AnyMatrix]) -> AnyMatrix:
    return scipy.sparse.csr_array(scipy.sparse.block_diag([scipy.sparse.coo_array(M) for M in matrices]))


def join_operators(parts: Sequence["Problem"]) -> tuple[_Operator, Any]:
    """Return f and jac on all the variables. jac is None unless every part's Jacobian is known."""
    if len(parts) == 1:
        return parts[0].f, parts[0].jac
    matrices = [stored_matrix_of(part.f) for part in parts]
    known = all(M is not None or part.jac is not None for M, part in zip(matrices, parts, strict=True))
    jac = BlockJacobian(parts) if known else None
    if any(M is None for M in matrices):
        return BlockOperator(parts), jac
    offsets = [part.f.q for part in parts if isinstance(part.f, Affine)]
    return Affine(_block_diagonal(matrices), np.concatenate(offsets)), jac


class _SideBySide:
    """Products with [A1, A2, ...]. Unlike closures, its methods pickle."""

    def __init__(self, matrices: Sequence[AnyMatrix]) -> None:
        self.matrices, self.ends = matrices, np.cumsum([A.shape[1] for A in matrices])
        self.shape = matrices[0].shape[0], int(self.ends[-1])

    def matvec(self, x: Vector) -> Any:
        pieces = np.split(x.ravel(), self.ends[:-1])
        return sum(A @ piece for A, piece in zip(self.matrices, pieces, strict=True))

    def rmatvec(self, y: Vector) -> Any:
        y = y.ravel()
        return np.concatenate([A.rmatvec(y) if is_matrix_free(A) else A.T @ y for A in self.matrices])


class _Columns:
    """Products with a range of the columns of a LinearOperator."""

    def __init__(self, matrix: AnyMatrix, start: int, stop: int) -> None:
        self.matrix, self.range, self.shape = matrix, slice(start, stop), (matrix.shape[0], stop - start)

    def matvec(self, x: Vector) -> Any:
        whole = np.zeros(self.matrix.shape[1])
        whole[self.range] = x.ravel()
        return self.matrix.matvec(whole)

    def rmatvec(self, y: Vector) -> Any:
        return self.matrix.rmatvec(y.ravel())[self.range]


class _OneAboveAnother:
    """Products with a LinearOperator that has stored rows below it."""

    def __init__(self, above: AnyMatrix, below: AnyMatrix) -> None:
        self.above, self.below, self.shape = above, below, (above.shape[0] + below.shape[0], above.shape[1])

    def matvec(self, x: Vector) -> Any:
        lower = self.below @ x.ravel()
        return np.concatenate([self.above.matvec(x.ravel()), lower])

    def rmatvec(self, y: Vector) -> Any:
        upper, lower = np.split(y.ravel(), [self.above.shape[0]])
        return lower @ self.below + self.above.rmatvec(upper)


def _linear_operator(products: Any) -> AnyMatrix:
    from scipy.sparse.linalg import LinearOperator  # slow to import, and rarely needed

    return LinearOperator(products.shape, matvec=products.matvec, rmatvec=products.rmatvec, dtype=np.float64)


def side_by_side(matrices: Sequence[AnyMatrix]) -> AnyMatrix:
    """Return [A1, A2, ...]. It is a LinearOperator if any of them is one, or else sparse if any is."""
    if len(matrices) == 1:
        return matrices[0]
    if any(is_matrix_free(A) for A in matrices):
        return _linear_operator(_SideBySide(matrices))
    if any(scipy.sparse.issparse(A) for A in matrices):
        return scipy.sparse.hstack([scipy.sparse.csc_array(A) for A in matrices], format="csc")
    return np.hstack(matrices)


def widened(matrix: AnyMatrix, extra: int) -> AnyMatrix:
    """Return the matrix with this many columns of zeros after its own."""
    m, n = matrix.shape
    if not (m and extra):
        return matrix if m else no_rows(n + extra)[0]
    dense = isinstance(matrix, np.ndarray) and extra <= n
    return side_by_side([matrix, np.zeros((m, extra)) if dense else scipy.sparse.csc_array((m, extra))])


def one_above_another(above: AnyMatrix, below: AnyMatrix) -> AnyMatrix:
    """Return the rows of `above` followed by those of `below`, which must be a stored matrix."""
    if above.shape[0] == 0 or below.shape[0] == 0:
        return above if above.shape[0] else below
    if is_matrix_free(above):
        return _linear_operator(_OneAboveAnother(above, below))
    return stacked([above, below], "the rows")


def columns(matrix: AnyMatrix, start: int, stop: int) -> AnyMatrix:
    """Return matrix[:, start:stop], also for a LinearOperator."""
    if is_matrix_free(matrix):
        return _linear_operator(_Columns(matrix, start, stop))
    return matrix[:, start:stop]
