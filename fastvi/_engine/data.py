"""A problem's data in buffers that compiled stages read, and that updates overwrite."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from fastvi._linalg.matrices import AnyMatrix, as_matrix, is_matrix_free
from fastvi._structure import Structure
from fastvi._table import Table
from fastvi._util.labels import COLUMNS, ROWS, Axis
from fastvi._util.validate import Vector, as_limits, as_vector
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.sets import Box, Product, _Set

_NONE = np.empty(0)


class LiveData:
    """`q` is empty unless f is affine, and the bounds unless the domain is a box."""

    def __init__(self, problem: Problem, structure: Structure) -> None:
        self._structure = structure
        self._original = original = problem._with_data(problem.f, problem.domain, problem.b_eq, problem.b_ub)
        original.A_eq, original.A_ub = _owned(problem.A_eq), _owned(problem.A_ub)
        self._plain = plain = original._plain(extend=False)
        self.rhs = np.concatenate([plain.b_eq, plain.b_ub])
        # The problem's own rows come before those of its constraints.
        self.b_eq, self.b_ub = self.rhs[: problem.b_eq.size], self.rhs[plain.b_eq.size :][: problem.b_ub.size]
        self.q = self.lower = self.upper = _NONE
        self.M: AnyMatrix = None
        if isinstance(problem.f, Affine):
            self.q, self.M = problem.f.q.copy(), _owned(problem.f.M)
        self.changing = False  # whether M has been replaced, so that stages must expect that again
        if structure.is_box():
            self.lower, self.upper = problem.domain._own_bounds()

    def shared(self) -> Problem:
        """Return the plain problem on the buffers themselves."""
        f = self._plain.f if self.M is None else Affine._sharing(self.M, self.q, self.changing)
        follows = self.lower.size and self._plain.penalty is None  # a penalty is compiled anew for new bounds
        domain = Box._sharing(self.lower, self.upper) if follows else self.domain()
        return self._plain._sharing(f, domain, self.rhs)

    def buffers(self) -> tuple[Vector, ...]:
        """Return q, the right sides, the bounds and M's values. Each is empty unless stages follow it."""
        if self._original.penalty is not None:  # its standard form depends on the bounds, and copies M
            return self.q, self.rhs, _NONE, _NONE, _NONE
        return self.q, self.rhs, self.lower, self.upper, _values(self.M) if self.changing else _NONE

    def snapshot(self) -> Problem:
        """Return the problem as it stands, which later updates leave alone."""
        f = self._original.f
        if self.M is not None:
            f = Affine._sharing(_owned(self.M) if self.changing else self.M, as_vector(self.q, "q"))
        b_eq, b_ub = as_vector(self.b_eq, "b_eq"), as_limits(self.b_ub, "b_ub")
        problem = self._original._with_data(f, self.domain(), b_eq, b_ub)
        problem._renew_blocks(self.changing)
        return problem

    def domain(self) -> _Set:
        """Return the domain as it stands, with the user's own factors where their bounds have not changed."""
        return self._rebounded(self._original.domain, 0) if self.lower.size else self._original.domain

    def table(self, domain: _Set) -> Table:
        """Make a table for results on this domain. The rows' matrices never change, so it can share them."""
        original, added = self._original, self._structure.added
        matrices = (original.A_eq, original.A_ub, *(() if added is None else (added.A,)))
        return Table(
            domain, self._structure.labels, original.penalty, None, matrices if self.rhs.size or added else ()
        )

    def _rebounded(self, domain: _Set, start: int) -> _Set:
        if isinstance(domain, Product):
            starts = np.cumsum([start, *(factor.size for factor in domain.sets[:-1])])
            return domain._with(list(map(self._rebounded, domain.sets, starts)))
        box: Any = domain
        lower, upper = self.lower[start : start + box.size], self.upper[start : start + box.size]
        return box if (lower == box.lower).all() and (upper == box.upper).all() else Box(lower, upper)

    def aligned(self, q: Any, b_eq: Any, b_ub: Any, lower: Any, upper: Any, M: Any) -> tuple[Any, ...]:
        """Put new data in the problem's order or, where that has no labels, in the order of the first."""
        variables, eq, ub = (Axis(known, shifts=True) for known in self._structure.labels)
        M = variables.fit(variables.fit(M, "M", COLUMNS), "the index of M", ROWS)
        q, lower, upper = variables.fit(q, "q"), variables.fit(lower, "lower"), variables.fit(upper, "upper")
        return q, eq.fit(b_eq, "b_eq"), ub.fit(b_ub, "b_ub"), lower, upper, M

    def checked(self, name: str, value: ArrayLike) -> tuple[Vector, Vector]:
        """Return the buffer of q, b_eq or b_ub, and its new contents."""
        buffer = getattr(self, name)
        if name == "q" and self.M is None:
            raise ValueError("q can be updated only if f is a fastvi.Affine")
        return buffer, (as_limits if name == "b_ub" else as_vector)(value, name, buffer.size)

    def checked_bounds(self, lower: ArrayLike | None, upper: ArrayLike | None) -> Box:
        if not self.lower.size:
            raise ValueError("lower and upper can be updated only if the domain is a box, or several")
        return Box(
            self.lower if lower is None else lower, self.upper if upper is None else upper, self.lower.size
        )

    def checked_matrix(self, value: Any) -> Vector:
        """Return M's new values, in the order in which `take_matrix` wants them."""
        if self.M is None or is_matrix_free(self.M) or is_matrix_free(value):
            raise ValueError("M can be updated only if f is a fastvi.Affine, and both matrices are stored")
        new = as_matrix(value, "M")
        if new.shape != self.M.shape:
            raise ValueError(f"M must have shape {self.M.shape}, but has shape {new.shape}")
        if isinstance(self.M, np.ndarray):
            return np.ravel(new if isinstance(new, np.ndarray) else new.toarray())
        old, new = self.M.tocsr(), scipy.sparse.csr_array(new) if isinstance(new, np.ndarray) else new.tocsr()
        if np.array_equal(old.indptr, new.indptr) and np.array_equal(old.indices, new.indices):
            return np.asarray(new.data)
        rows = np.repeat(np.arange(old.shape[0]), np.diff(old.indptr))
        values = np.ravel(new[rows, old.indices]) if rows.size else _NONE
        if np.count_nonzero(values) < np.count_nonzero(new.data):
            raise ValueError(
                "M has a nonzero outside the pattern that the solver was set up with. "
                "Store explicit zeros there in the first M, or make a new Solver"
            )
        return values

    def let_matrix_change(self) -> None:
        """Move M, which snapshots have shared so far, to row-major storage of its own."""
        if self.M is None or is_matrix_free(self.M):
            raise ValueError("M can be updated only if f is a fastvi.Affine with a stored matrix")
        self.M = np.array(self.M, order="C") if isinstance(self.M, np.ndarray) else self.M.tocsr(copy=True)
        self.changing = True

    def take_bounds(self, box: Box) -> None:
        self.lower[:], self.upper[:] = box._own_bounds()

    def take_matrix(self, values: Vector) -> None:
        _values(self.M)[:] = values


def _values(matrix: AnyMatrix) -> Vector:
    values: Vector = matrix.reshape(-1) if isinstance(matrix, np.ndarray) else matrix.data
    return values


def _owned(matrix: AnyMatrix) -> AnyMatrix:
    """A problem shares its matrices with the caller, who may well overwrite them between solves."""
    if is_matrix_free(matrix):
        return matrix
    return matrix.copy(order="K") if isinstance(matrix, np.ndarray) else as_matrix(matrix, "a matrix").copy()
