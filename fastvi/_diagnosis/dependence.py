"""Why a Jacobian is singular: which equations follow from one another, and which variables they leave open.

For a small d, the inverse of [[d I, A], [A', -d I]] magnifies the null vectors of A' and of A by 1 / d, and
a singular vector of value s by about 1 / s. So a few solves turn a random vector into a sum of null vectors,
whose nonzero entries are the equations and variables involved.
"""

from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

from fastvi._linalg.matrices import AnyMatrix
from fastvi._util.validate import Vector

# With rows and columns of size 1, a singular value below this counts as zero. A solution's own error leaves
# far less, and second differences on 10,000 points still have 5e-8.
_SINGULAR = 1e-9
_SHIFT = 1e-12  # the d above: well below that threshold, and well above rounding
_SOLVES = 4  # each shrinks what is not a null vector by a factor of 1,000 or more
_EQUILIBRATIONS = 8  # each halves the logarithm of a row's or column's size
_INVOLVED = 1e-7  # a smaller share of a null vector's largest entry is noise
_PROPORTIONAL = 1e-3  # relative changes that differ by less than this share are the same
# The matrix is factorised, so these keep a report to seconds.
_MOST_UNKNOWNS, _MOST_ENTRIES = 30_000, 300_000


class Dependence(NamedTuple):
    """Indices, the most involved first. `scalable` says that the variables can all grow in proportion."""

    equations: Any
    variables: Any
    scalable: bool


def find_dependence(J: AnyMatrix, x: Vector, equations: Any, variables: Any) -> Dependence | None:
    """Examine these rows and columns of a finite J, or return None if they are too many."""
    entries = np.count_nonzero(J) if isinstance(J, np.ndarray) else J.nnz
    if max(equations.size, variables.size) > _MOST_UNKNOWNS or entries > _MOST_ENTRIES:
        return None
    if not (equations.size and variables.size):
        return Dependence(equations[:0], variables[:0], False)
    A, units = _equilibrated(scipy.sparse.csr_array(J)[equations][:, variables])
    left, right = _null_vectors(A)
    rows, columns = _involved(left), _involved(right)
    growth = (units * right)[columns] / x[variables[columns]]
    scalable = columns.size > 1 and np.ptp(growth) < _PROPORTIONAL * np.abs(growth).min()
    return Dependence(equations[rows], variables[np.sort(columns) if scalable else columns], bool(scalable))


def _equilibrated(A: Any) -> tuple[Any, Vector]:
    """Return A with rows and columns of size about 1, by Ruiz's iteration, and the columns' factors."""
    A = scipy.sparse.coo_array(A, copy=True)
    units = np.ones(A.shape[1])
    for _ in range(_EQUILIBRATIONS):
        of_rows, of_columns = np.zeros(A.shape[0]), np.zeros(A.shape[1])
        np.maximum.at(of_rows, A.row, np.abs(A.data))
        np.maximum.at(of_columns, A.col, np.abs(A.data))
        of_rows, of_columns = (np.sqrt(np.where(size > 0, size, 1.0)) for size in (of_rows, of_columns))
        A.data = A.data / of_rows[A.row] / of_columns[A.col]
        units /= of_columns
    return A, units


def _null_vectors(A: Any) -> tuple[Vector, Vector]:
    """Return a null vector of A' and one of A. Each is zero if there is none."""
    m, n = A.shape
    blocks = [[_SHIFT * scipy.sparse.eye_array(m), A], [A.T, -_SHIFT * scipy.sparse.eye_array(n)]]
    try:
        factor = scipy.sparse.linalg.splu(scipy.sparse.block_array(blocks, format="csc"))
    except RuntimeError:  # Rounding has cancelled the shift in a pivot.
        return np.zeros(m), np.zeros(n)
    both = np.random.default_rng(0).uniform(1, 2, m + n)
    for _ in range(_SOLVES):
        both = factor.solve(both)
        both /= np.abs(both).max()
    left, right = both[:m], both[m:]
    return (
        left * (np.abs(A.T @ left).max() < _SINGULAR * np.abs(left).max()),
        right * (np.abs(A @ right).max() < _SINGULAR * np.abs(right).max()),
    )


def _involved(vector: Vector) -> Any:
    size = np.abs(vector)
    return np.argsort(-size, kind="stable")[: np.count_nonzero(size > _INVOLVED * size.max())]
