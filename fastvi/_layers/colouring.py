"""The Jacobian of f from a few products of vectors with it, which a framework's reverse mode gives.

Rows that share no column are found by one product, as in Curtis, Powell and Reid, "On the estimation of
sparse Jacobian matrices" (1974). One more product, with a random vector, tests the pattern.
"""

from typing import Any

import numpy as np

from fastvi._core.jacobians.differences import colour
from fastvi._core.jacobians.patterns import pattern_of, rows_of
from fastvi._core.memory import require_memory
from fastvi._layers.stacks import Stack
from fastvi._linalg.matrices import as_matrix, is_matrix_free
from fastvi._util.validate import Vector

_BYTES_PER_ENTRY = 48  # of the products: the seeds, the framework's temporaries, and the copies of a solve
_LAST_DIGITS = 100  # of the largest product, which cancellation within f may leave in any other


class Colouring:
    """`seeds()` has a row for each product. Without a pattern it is the identity, and the Jacobian dense."""

    def __init__(self, sparsity: Any, n: int) -> None:
        self._n = self.count = n
        self.pattern, self.entries = None, n * n
        if sparsity is not None:
            if is_matrix_free(sparsity) or (given := as_matrix(sparsity, "jac_sparsity")).shape != (n, n):
                raise ValueError(f"jac_sparsity must be an array or a sparse matrix of shape {(n, n)}")
            self.pattern = pattern = pattern_of(given)
            columns = pattern_of(pattern.T)
            self._colours = colour(columns.indptr, columns.indices, pattern.indptr, pattern.indices)
            self._rows, self._probe = rows_of(pattern), np.random.default_rng(0).uniform(0.5, 1.5, n)
            self.count, self.entries = int(self._colours.max()) + 2, pattern.nnz
        hint = "without jac_sparsity" if sparsity is None else "with so full a column in jac_sparsity"
        require_memory(_BYTES_PER_ENTRY * self.count * n, f"the Jacobian of f, {hint},")

    def seeds(self, dtype: Any) -> Vector:
        if self.pattern is None:
            return np.eye(self._n, dtype=dtype)
        seeds = np.zeros((self.count, self._n), dtype)
        seeds[self._colours, np.arange(self._n)], seeds[-1] = 1, self._probe
        return seeds

    def values(self, products: Vector) -> Vector:
        """Return the Jacobian's entries, row by row. As in the core, a slope that is not finite is zero."""
        if self.pattern is None:
            return np.where(np.isfinite(products), products, 0).ravel()
        columns, precision = self.pattern.indices, np.finfo(products.dtype).eps
        usable = np.isfinite(products).all(axis=0)
        products = np.where(np.isfinite(products), products, 0)
        values: Vector = products[self._colours[self._rows], columns]
        terms = self._probe[self._rows] * values
        errors = np.abs(np.bincount(columns, terms, self._n) - products[-1]) * usable
        allowed = precision**0.5 * np.bincount(columns, np.abs(terms), self._n)
        if (wrong := errors > allowed + _LAST_DIGITS * precision * np.abs(products).max()).any():
            raise ValueError(
                f"jac_sparsity lacks an entry in column {wrong.argmax()}: more entries of f depend on that "
                "variable than the pattern allows"
            )
        return values

    def stack(self, values: Vector) -> Stack:
        return Stack((self._n, self._n), self.pattern, values)
