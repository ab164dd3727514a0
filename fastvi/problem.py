"""The description of a variational inequality."""

import pickle
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import LowLevelCallable

from fastvi._core.base import Control
from fastvi._core.check import residual_vector
from fastvi._core.model import Model
from fastvi._matrices import AnyMatrix, as_matrix, compile_matrix
from fastvi._validate import EMPTY, Vector, as_number, as_vector
from fastvi.operators import _check_function, _check_operator, _compile_operator, _Operator
from fastvi.sets import Product, _require_set, _Set

__all__ = ["Problem"]


class Problem:
    """Find x in S = {x in domain : A_eq x = b_eq, A_ub x <= b_ub} with (x' - x) . f(x) >= 0 for all x' in S.

    Parameters
    ----------
    f : Affine, callable or scipy.LowLevelCallable
        The operator. It is evaluated only inside `domain`.
    domain : set
        The set X, such as `Orthant(n)`.
    jac, jac_sparsity : optional
        The Jacobian of f and its pattern, for the methods that use them.
    A_eq, b_eq, A_ub, b_ub : optional
        Linear rows. A matrix that is already contiguous float64, or CSR or CSC, is shared, not copied.
    """

    def __init__(
        self,
        f: _Operator,
        domain: _Set,
        *,
        jac: Any = None,
        jac_sparsity: Any = None,
        A_eq: Any = None,
        b_eq: ArrayLike | None = None,
        A_ub: Any = None,
        b_ub: ArrayLike | None = None,
    ) -> None:
        _require_set(domain, "domain")
        self.size = n = domain.size
        _check_operator(f, n)
        if jac is not None:
            _check_function(jac, "jac")
        if jac_sparsity is not None:
            jac_sparsity = as_matrix(jac_sparsity, "jac_sparsity", n)
            if jac_sparsity.shape[0] != n:
                raise ValueError(f"jac_sparsity must have shape {(n, n)}, not {jac_sparsity.shape}")
        self.f, self.domain, self.jac, self.jac_sparsity = f, domain, jac, jac_sparsity
        self.A_eq, self.b_eq = _rows(A_eq, b_eq, "eq", n)
        self.A_ub, self.b_ub = _rows(A_ub, b_ub, "ub", n)

    def residual(
        self, x: ArrayLike, y: ArrayLike | None = None, z: ArrayLike | None = None, beta: float = 1.0
    ) -> Vector:
        """The vector e(w, beta), which is zero exactly at a solution. Missing multipliers are zero.

        With g = f(x) - A_eq'y + A_ub'z, its three blocks are x - P[x - beta g], beta (A_eq x - b_eq) and
        min(z, beta (b_ub - A_ub x)).
        """
        w = np.concatenate(
            [
                as_vector(x, "x", self.size),
                np.zeros(self.b_eq.size) if y is None else as_vector(y, "y", self.b_eq.size),
                np.zeros(self.b_ub.size) if z is None else as_vector(z, "z", self.b_ub.size),
            ]
        )
        vector: Vector = residual_vector(self._compile(Control()), w, as_number(beta, "beta"))
        return vector

    @property
    def _block_sizes(self) -> tuple[int, ...]:
        factors = self.domain.sets if isinstance(self.domain, Product) else (self.domain,)
        return tuple(factor.size for factor in factors)

    def _compile(self, control: Control, threads: int = 1) -> Model:
        return Model(
            _compile_operator(self.f, self.size, control),
            self.domain._compile(control),
            compile_matrix(self.A_eq, "A_eq", control),
            compile_matrix(self.A_ub, "A_ub", control),
            np.concatenate([self.b_eq, self.b_ub]),
            control,
            threads,
        )

    def __getstate__(self) -> dict[str, Any]:
        if isinstance(self.f, LowLevelCallable) or isinstance(self.jac, LowLevelCallable):
            raise pickle.PicklingError(
                "a Problem that holds a C pointer (a LowLevelCallable) cannot be pickled"
            )
        return self.__dict__

    def __repr__(self) -> str:
        rows = f"{self.b_eq.size} equality and {self.b_ub.size} inequality rows"
        return f"<Problem on {self.domain!r} with {rows}>"


def _rows(A: Any, b: ArrayLike | None, kind: str, n: int) -> tuple[AnyMatrix, Vector]:
    if A is None and b is None:
        return np.empty((0, n)), EMPTY
    if A is None or b is None:
        missing = f"A_{kind}" if A is None else f"b_{kind}"
        raise ValueError(f"A_{kind} and b_{kind} must be given together, but {missing} is missing")
    matrix = as_matrix(A, f"A_{kind}", n)
    vector = as_vector(b, f"b_{kind}")
    if vector.size != matrix.shape[0]:
        raise ValueError(f"b_{kind} has length {vector.size}, but A_{kind} has {matrix.shape[0]} rows")
    return matrix, vector
