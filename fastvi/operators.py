"""The operator f: affine, a Python callable, or a C function."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

import fastvi._core.operators.operator as core
from fastvi._core.base import Control
from fastvi._linalg.matrices import as_matrix, compile_matrix
from fastvi._util.aligned import AlignedState
from fastvi._util.labels import COLUMNS, ROWS, Axis, Known, aligned_to
from fastvi._util.traits import Traits
from fastvi._util.validate import Vector, as_count, as_vector, is_pandas

__all__ = ["Affine"]

_Operator: TypeAlias = "Affine | LowLevelCallable | Callable[[Vector], Any]"


class Affine(AlignedState):
    """The affine operator f(x) = Mx + q.

    Prefer it to a callable that computes the same values: the methods can then factorise M, and can run
    without calling Python. An instance is itself callable.

    Parameters
    ----------
    M : array_like, sparse matrix or LinearOperator
        A square matrix, which need not be symmetric. One that is already contiguous float64, or CSR or CSC,
        is shared, not copied.
    q : array_like
        The constant term, with an entry for each row of M.

    Attributes
    ----------
    size : int
        The number of variables. `M` and `q` are attributes too.

    Notes
    -----
    If M is a DataFrame, its rows and a Series q are put in the order of its columns.

    Examples
    --------
    >>> import fastvi as fv
    >>> f = fv.Affine([[2, 1], [0, 3]], [-1, 1])
    >>> f([1, 2]).tolist()
    [3.0, 7.0]
    """

    _changing = False  # whether a Solver overwrites M's values, which compiled forms must then share
    _labels: Known = ()

    def __init__(self, M: Any, q: ArrayLike) -> None:
        if (type(M) is not np.ndarray or type(q) is not np.ndarray) and (is_pandas(M) or is_pandas(q)):
            axis = Axis()
            M = axis.fit(axis.fit(M, "M", COLUMNS), "the index of M", ROWS)
            q, self._labels = axis.fit(q, "q"), axis.known
        self.M = as_matrix(M, "M")
        rows, cols = self.M.shape
        if rows != cols:
            hint = "; for a diagonal use scipy.sparse.diags_array" if rows == 1 else ""
            raise ValueError(f"M must be square, but has shape {self.M.shape}{hint}")
        self.size = as_count(rows, "the size of M", 0)
        self.q = as_vector(q, "q", self.size)

    def __call__(self, x: ArrayLike) -> Vector:
        value: Vector = self.M @ as_vector(aligned_to(self._labels, x, "x"), "x", self.size) + self.q
        return value

    @staticmethod
    def _sharing(M: Any, q: Vector, changing: bool = False) -> "Affine":
        """Make an f that follows changes to q, and to M's values if `changing`. Nothing is checked."""
        f = Affine.__new__(Affine)
        f.M, f.q, f.size, f._changing = M, q, q.size, changing
        return f

    def _variable_labels(self) -> Known:
        return self._labels

    def __repr__(self) -> str:
        kind = "sparse" if scipy.sparse.issparse(self.M) else type(self.M).__name__
        return f"<Affine of size {self.size}, {kind}>"


class _Composite:
    """The base class of an f that the library has put together from parts, and that compiles itself."""

    def _compile(self, control: Control) -> core.Operator:
        raise NotImplementedError

    def _traits(self) -> Traits:
        """Return the traits that make its parts call Python."""
        raise NotImplementedError


class _CompositeJacobian(_Composite):
    """The base class of a jac that compiles itself, to a C function that fills the entries of its pattern."""

    def _pattern(self) -> Any:
        """Return a CSR matrix of ones, with sorted 32-bit indices."""
        raise NotImplementedError


def _compile_operator(f: _Operator, size: int, control: Control, name: str = "f") -> core.Operator:
    if isinstance(f, Affine):
        return core.Affine(compile_matrix(f.M, "M", control, True, f._changing), f.q, control)
    if isinstance(f, LowLevelCallable):
        return core.Compiled(size, f)
    if isinstance(f, _Composite):
        return f._compile(control)
    return core.Interpreted(size, f, name, control)
