"""The data of many affine problems of one shape. Each array has a row for each sample, or one for all."""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from fastvi._core.jacobians.patterns import rows_of
from fastvi._linalg.matrices import AnyMatrix, with_values
from fastvi._sensitivity.curved import Entries, summing
from fastvi._util.validate import Vector
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.sets import Box, Product, _Set


def row_of(rows: Vector, k: int) -> Vector:
    row: Vector = rows[k if len(rows) > 1 else 0]
    return row


def joined_rows(*parts: Vector) -> Vector:
    """Put arrays side by side, of which some may have one row for all."""
    count = max(map(len, parts))
    return np.concatenate(
        [part if len(part) == count else part.repeat(count, axis=0) for part in parts], axis=1
    )


class Stack(NamedTuple):
    """Matrices with one CSR `pattern`, or dense ones if that is None. Each row of `values` holds one."""

    shape: tuple[int, int]
    pattern: AnyMatrix | None
    values: Vector

    @staticmethod
    def of_entries(shape: tuple[int, int], entries: Entries) -> "Stack":
        """Entries at one place add up, and those beyond the shape are padding."""
        rows, columns = np.asarray(entries.rows, np.int64), np.asarray(entries.columns, np.int64)
        used = np.flatnonzero((rows >= 0) & (rows < shape[0]) & (columns >= 0) & (columns < shape[1]))
        keys, places = np.unique(rows[used] * shape[1] + columns[used], return_inverse=True)
        starts = np.searchsorted(keys, shape[1] * np.arange(shape[0] + 1, dtype=np.int64))
        arrays = np.ones(keys.size), (keys % shape[1]).astype(np.intc), starts.astype(np.intc)
        values = np.ascontiguousarray((summing(places, keys.size) @ entries.values.T[used]).T)
        return Stack(shape, scipy.sparse.csr_array(arrays, shape), values)

    @property
    def varies(self) -> bool:
        return len(self.values) > 1 and self.values.size > 0

    def matrix(self, k: int) -> AnyMatrix:
        values = row_of(self.values, k)
        return values.reshape(self.shape) if self.pattern is None else with_values(self.pattern, values)

    def entries(self) -> Entries:
        if self.pattern is None:
            return Entries(*np.divmod(np.arange(self.values.shape[1]), self.shape[1]), self.values)
        return Entries(rows_of(self.pattern), self.pattern.indices, self.values)

    def times(self, x: Vector) -> Vector:
        if self.pattern is None:
            return (self.values.reshape(-1, *self.shape) @ x[..., None])[..., 0]
        rows, columns, values = self.entries()
        products: Vector = (summing(rows, self.shape[0]) @ (values * x[:, columns]).T).T
        return products

    def grown(self, shape: tuple[int, int], more: Entries | None = None) -> "Stack":
        """Return the matrices with zeros up to a larger shape, plus entries that lie at different places."""
        if more is None:
            more = Entries(np.empty(0, int), np.empty(0, int), np.empty(0))
        if shape == self.shape and not more.rows.size:
            return self
        added = np.atleast_2d(more.values)
        if self.pattern is None and 2 * self.values.shape[1] >= shape[0] * shape[1]:
            dense = np.zeros((max(len(self.values), len(added)), *shape))
            dense[:, : self.shape[0], : self.shape[1]] = self.values.reshape(len(self.values), *self.shape)
            dense[:, more.rows, more.columns] += added
            return Stack(shape, None, dense.reshape(len(dense), -1))
        own = self.entries()
        places = np.concatenate([own.rows, more.rows]), np.concatenate([own.columns, more.columns])
        return Stack.of_entries(shape, Entries(*places, joined_rows(own.values, added)))

    def above(self, rows: AnyMatrix) -> "Stack":
        """Return the matrices with the same rows below each."""
        below = scipy.sparse.coo_array(rows)
        shape = self.shape[0] + below.shape[0], self.shape[1]
        return self.grown(shape, Entries(self.shape[0] + below.row, below.col, below.data))


class Stacked(NamedTuple):
    """The bounds have an entry for every variable. M and q are None for an f that is not affine."""

    M: Any
    q: Any
    A_eq: Stack
    b_eq: Vector
    A_ub: Stack
    b_ub: Vector
    lower: Vector
    upper: Vector

    def problem(self, k: int, domain: _Set, f: Any = None, **others: Any) -> Problem:
        """Return sample k. The boxes of `domain` take its bounds."""
        return Problem(
            Affine(self.M.matrix(k), row_of(self.q, k)) if f is None else f,
            with_bounds(domain, row_of(self.lower, k), row_of(self.upper, k)),
            A_eq=self.A_eq.matrix(k),
            b_eq=row_of(self.b_eq, k),
            A_ub=self.A_ub.matrix(k),
            b_ub=row_of(self.b_ub, k),
            **others,
        )

    def with_rows(self, A_eq: AnyMatrix, b_eq: Vector, A_ub: AnyMatrix, b_ub: Vector) -> "Stacked":
        """Return the problems with these rows after each one's own."""
        return self._replace(
            A_eq=self.A_eq.above(A_eq),
            b_eq=joined_rows(self.b_eq, b_eq[None]),
            A_ub=self.A_ub.above(A_ub),
            b_ub=joined_rows(self.b_ub, b_ub[None]),
        )

    @property
    def bounds_vary(self) -> bool:
        return max(len(self.lower), len(self.upper)) > 1


def with_bounds(domain: _Set, lower: Vector, upper: Vector) -> _Set:
    """Return the domain with these bounds on its boxes."""
    if not domain._traits():
        return Box(lower, upper)
    if not isinstance(domain, Product):
        return domain
    factors, start = [], 0
    for factor in domain.sets:
        part = slice(start, start := start + factor.size)
        factors.append(with_bounds(factor, lower[part], upper[part]))
    return domain._with(factors)
