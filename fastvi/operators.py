"""The operator f: affine, a Python callable, or a C function."""

import ctypes
import re
from collections.abc import Callable
from typing import Any, TypeAlias

import scipy.sparse
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

import fastvi._core.operators as core
from fastvi._aligned import AlignedState
from fastvi._core.base import Control
from fastvi._matrices import as_matrix, compile_matrix, shared_transpose
from fastvi._validate import Vector, as_count, as_vector

__all__ = ["Affine"]

_Operator: TypeAlias = "Affine | LowLevelCallable | Callable[[Vector], Any]"

_SIGNATURE = "int (int64_t n, const double *x, double *out, void *data)"
_LONG = "|long" if ctypes.sizeof(ctypes.c_long) == 8 else ""
_INT64 = rf"(?:int64_t|long long|longlong|ssize_t|intptr_t{_LONG})(?: int)?(?: (?!long|double)\w+)?"
_NAME = r" ?(?:[A-Za-z_]\w*)?"
_SPELLINGS = rf"int(?:32_t)?\({_INT64},double\*{_NAME},double\*{_NAME},void\*{_NAME}\)"


class Affine(AlignedState):
    """f(x) = Mx + q. M is array-like, a SciPy sparse matrix or a LinearOperator."""

    _changing = False  # whether a Solver overwrites M's values, which compiled forms must then share

    def __init__(self, M: Any, q: ArrayLike) -> None:
        self.M = as_matrix(M, "M")
        if self.M.shape[0] != self.M.shape[1]:
            hint = "; for a diagonal use scipy.sparse.diags_array" if self.M.shape[0] == 1 else ""
            raise ValueError(f"M must be square, but has shape {self.M.shape}{hint}")
        self.size = as_count(self.M.shape[0], "the size of M")
        self.q = as_vector(q, "q", self.size)

    def __call__(self, x: ArrayLike) -> Vector:
        value: Vector = self.M @ as_vector(x, "x", self.size) + self.q
        return value

    def __repr__(self) -> str:
        kind = "sparse" if scipy.sparse.issparse(self.M) else type(self.M).__name__
        return f"<Affine of size {self.size}, {kind}>"


class _Composite:
    """An f that the library has put together, and that compiles itself."""

    def _compile(self, control: Control) -> core.Operator:
        raise NotImplementedError


def _check_function(function: Any, name: str) -> None:
    if isinstance(function, LowLevelCallable):
        spelling = re.sub(r"\b(const|restrict|signed)\b", "", function.signature)
        spelling = re.sub(r" ?([(),*]) ?", r"\1", " ".join(spelling.split()))
        if not re.fullmatch(_SPELLINGS, spelling):
            raise ValueError(f"{name} must have the C signature {_SIGNATURE}, not {function.signature}")
    elif not callable(function):
        affine = "fastvi.Affine(M, q), " if name == "f" else ""
        raise TypeError(
            f"{name} must be {affine}a callable or a scipy.LowLevelCallable, not {type(function).__name__}"
        )


def _check_operator(f: Any, size: int) -> None:
    _check_function(f, "f")
    if isinstance(f, Affine) and f.size != size:
        raise ValueError(f"f has an M of size {f.size}, but domain has size {size}")


def _compile_operator(f: _Operator, size: int, control: Control, name: str = "f") -> core.Operator:
    if isinstance(f, Affine):
        transposed = shared_transpose(f.M) if f._changing else compile_matrix(f.M, "M", control, square=True)
        return core.Affine(transposed, f.q, control)
    if isinstance(f, LowLevelCallable):
        return core.Compiled(size, f)
    if isinstance(f, _Composite):
        return f._compile(control)
    return core.Interpreted(size, f, name, control)
