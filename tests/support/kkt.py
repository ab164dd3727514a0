"""Newton systems for the tests of the factors, and a check of their solutions against NumPy."""

import numpy as np
import scipy.sparse
from fastvi._core.base import Control
from fastvi._core.factors.choose import Factory
from fastvi._core.linalg.kkt import factor_and_solve

from fastvi._linalg.matrices import as_matrix, compile_matrix


def build(J, A, C, control=None, *, changing=False, careful=False, most_work=np.inf, only=None, blocks=None):
    control = control or Control()
    J, A, C = (as_matrix(matrix, "matrix") for matrix in (J, A, C))
    compiled = (
        compile_matrix(J, "J", control, True, changing),
        *(compile_matrix(B, "B", control) for B in (A, C)),
    )
    return Factory(*compiled, control, most_work, blocks).make(careful, only)


def full(matrix):
    return matrix.toarray() if scipy.sparse.issparse(matrix) else matrix


def check(kkt, J, A, C, d, rng, tolerance=1e-9):
    """A small backward error on a consistent system, and zeros for what is removed."""
    K, n, kept = np.vstack([full(A), full(C)]), J.shape[0], np.isfinite(d)
    shift = np.where(kept, d, 0)
    matrix = np.block([[full(J) + np.diag(shift[:n]), K.T], [K, -np.diag(shift[n:])]])[np.ix_(kept, kept)]
    scales = 1 / np.sqrt(1 + d[kept])
    v = np.full(d.size, np.nan)
    v[kept] = rhs = matrix @ (scales * rng.standard_normal(scales.size))
    assert factor_and_solve(kkt, d, v)
    assert not v[~kept].any()
    error = np.abs(scales * (matrix @ v[kept] - rhs)).max(initial=0)
    assert error <= tolerance * np.abs(scales * rhs).max(initial=1)


def shifts(rng, size):
    """As an interior-point method sets them, and as an active-set method does."""
    yield 10 ** rng.uniform(-3, 3, size)
    yield 10 ** rng.uniform(-10, 20, size)
    for share in (0.0, 0.5, 0.95, 1.0):
        yield np.where(rng.random(size) < share, np.inf, 1e-10)


def scattered(rng, rows, cols, density):
    return rng.standard_normal((rows, cols)) * (rng.random((rows, cols)) < density)


def grid(*shape, wind=0.0):
    J = scipy.sparse.csr_array((1, 1))
    for k in shape:
        T = scipy.sparse.diags_array([-1 - wind, 2 + wind, -1.0], offsets=[-1, 0, 1], shape=(k, k))
        J = scipy.sparse.kronsum(J, T)
    return scipy.sparse.csr_array(J)


def no_rows(J):
    return [scipy.sparse.csr_array((0, J.shape[0]))] * 2
