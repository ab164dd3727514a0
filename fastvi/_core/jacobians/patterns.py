"""The patterns of sparse Jacobians, as CSR matrices with sorted 32-bit indices."""

from typing import Any, TypeAlias

import numpy as np
import scipy.sparse

Pattern: TypeAlias = Any  # a csr_array

# A pattern that is derived, and so may be larger than anything the user gave, may have this many entries, or
# else this many times those of the pattern that it comes from.
MOST_DERIVED_ENTRIES, _MOST_GROWTH = 20_000_000, 4


def _csr(data: Any, indices: Any, starts: Any) -> Pattern:
    n = starts.size - 1
    return scipy.sparse.csr_array((data, indices.astype(np.intc), starts.astype(np.intc)), (n, n))


def diagonal_matrix(n: int) -> Pattern:
    return _csr(np.zeros(n), np.arange(n), np.arange(n + 1))


def pattern_of(matrix: Any) -> Pattern:
    """Return ones at a dense matrix's nonzeros, or at all that a sparse one stores."""
    matrix = scipy.sparse.csr_array(matrix, copy=True)
    matrix.sum_duplicates()
    return _csr(np.ones(matrix.nnz), matrix.indices, matrix.indptr)


def with_diagonal(pattern: Pattern) -> Pattern:
    """Make a matrix with room for the pattern and for the diagonal, where proximal terms go.

    It has ones where the pattern has, and zeros in the places that have been added.
    """
    matrix = pattern_of(pattern + scipy.sparse.eye_array(pattern.shape[0], format="csr"))
    matrix.data[matrix.indices == rows_of(matrix)] = pattern.diagonal()
    return matrix


def same_pattern(a: Pattern, b: Pattern) -> bool:
    return np.array_equal(a.indptr, b.indptr) and np.array_equal(a.indices, b.indices)


def rows_of(matrix: Pattern) -> Any:
    """Return the row of each entry."""
    return np.repeat(np.arange(matrix.shape[0], dtype=np.int64), np.diff(matrix.indptr))


def places_of(part: Pattern, whole: Pattern) -> Any:
    """Return where `whole`, which has its diagonal, stores each entry of `part`; or None if it lacks one."""
    wanted, held = (rows_of(matrix) * matrix.shape[1] + matrix.indices for matrix in (part, whole))
    places = np.searchsorted(held, wanted)  # in range, since the last diagonal entry is held
    return places if np.array_equal(held[places], wanted) else None


def places_by_columns(matrix: Pattern) -> Any:
    """Return the CSC form, with each entry's place among the matrix's values as its data."""
    places = np.arange(matrix.nnz, dtype=np.intc)
    return scipy.sparse.csr_array((places, matrix.indices, matrix.indptr), matrix.shape).tocsc()


def movable_parts(simplices: Any, n: int) -> Any:
    """Number the parts of x that can move by themselves: whole simplices, and the other variables."""
    follows = np.zeros(n + 1, int)
    follows[simplices[:, 0] + 1] += 1
    follows[simplices[:, 1]] -= 1
    return np.cumsum(follows.cumsum()[:n] == 0) - 1


def shared_within_simplices(matrix: Pattern, simplices: Any) -> Pattern | None:
    """A simplex's variables move together, so they share their patterns. None if that fills too much."""
    if not simplices.size:
        return matrix
    n = matrix.shape[0]
    part = movable_parts(simplices, n)
    member = scipy.sparse.csr_array((np.ones(n), part, np.arange(n + 1)))
    between, sizes = (member.T @ pattern_of(matrix) @ member).tocoo(), np.bincount(part)
    if sizes[between.row] @ sizes[between.col] > max(MOST_DERIVED_ENTRIES, _MOST_GROWTH * matrix.nnz):
        return None
    return pattern_of(member @ between @ member.T)
