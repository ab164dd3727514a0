"""The sparse factor with pivoting, its matching, and the fall-back to it, against NumPy and SciPy."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
import scipy.sparse.csgraph
from fastvi._core.base import Control
from fastvi._core.factors.pivoting.pivoted import PivotedKkt
from fastvi._core.factors.sparse.pattern import Pattern
from fastvi._core.linalg.kkt import factor_and_solve
from fastvi._core.linalg.matching import best_matching
from fastvi._core.matrices.matrix import Matrix

from fastvi._linalg.matrices import as_matrix
from tests.support.kkt import build, check, grid, no_rows, scattered, shifts


def lines(matrix):
    matrix = scipy.sparse.csr_array(matrix)
    return matrix.indptr, matrix.indices, matrix.data


def nonsingular(rng, n, per_row):
    return (scattered(rng, n, n, per_row / n) + np.diag(rng.uniform(0.5, 2, n)))[rng.permutation(n)]


def backward_error(kkt, J, rng, transpose=False):
    J = J.T if transpose else J
    right = rng.standard_normal(J.shape[0])
    x = right.copy()
    assert factor_and_solve(kkt, np.zeros(x.size), x, transpose)
    return np.abs(J @ x - right).max() / (abs(J) @ np.abs(x)).max()


@pytest.mark.parametrize("seed", range(30))
def test_the_matching_has_the_largest_product(seed):
    rng = np.random.default_rng(seed)
    n = rng.integers(1, 60)
    powers = np.where(nonsingular(rng, n, 3) != 0, rng.integers(-40, 40, (n, n)), -np.inf)
    columns = best_matching(lines(2.0**powers * rng.choice([-1, 1], (n, n))))
    powers += 2 * np.eye(n)  # The diagonal counts four times.
    assert sorted(columns) == list(range(n))
    best = powers[scipy.optimize.linear_sum_assignment(powers, maximize=True)].sum()
    assert powers[np.arange(n), columns].sum() == best


@pytest.mark.parametrize("seed", range(30))
def test_a_singular_pattern_gets_as_many_pairs_as_it_allows(seed):
    matrix = scipy.sparse.csr_array(scattered(np.random.default_rng(seed), 80, 80, 0.025))
    columns = best_matching(lines(matrix))
    rows = np.flatnonzero(columns >= 0)
    assert rows.size == np.unique(columns[rows]).size == scipy.sparse.csgraph.structural_rank(matrix)
    assert matrix.toarray()[rows, columns[rows]].all()


@pytest.mark.parametrize("per_row", [0.3, 1.5, 6])
def test_random_patterns_with_rows_and_shifts(per_row):
    rng = np.random.default_rng(0)
    for n in [1, 2, 3, 5, 9, 14, 23, 40, 77, 130, 260]:
        rows = (scattered(rng, rng.integers(n // 2 + 1), n, per_row / n) for _ in range(2))
        matrices = nonsingular(rng, n, per_row), *rows
        kkt = build(*matrices, careful=True, only="pivoted")
        assert isinstance(kkt, PivotedKkt)
        for d in shifts(rng, kkt.n + kkt.m):
            check(kkt, *matrices, np.maximum(d, 0.01), rng, 1e-11)  # Less would leave some all but singular.


@pytest.mark.parametrize("transpose", [False, True])
@pytest.mark.parametrize(("n", "per_row"), [(50, 2), (400, 3), (700, 40)])
def test_an_analysis_for_other_values_is_still_stable(n, per_row, transpose):
    rng = np.random.default_rng(1)
    J = as_matrix(scipy.sparse.csr_array(nonsingular(rng, n, per_row)), "J")
    kkt = build(J, *no_rows(J), changing=True, careful=True, only="pivoted")
    for _ in range(5):
        assert backward_error(kkt, J, rng, transpose) < 1e-12
        J.data[:] = rng.standard_normal(J.nnz) * 10 ** rng.uniform(-2, 2, J.nnz)


def test_an_analysis_is_kept_until_a_zero_becomes_an_entry():
    rng = np.random.default_rng(2)
    J = as_matrix(grid(30, 30, wind=0.5)[rng.permutation(900)], "J")
    hidden, values = J.data == -1.5, J.data.copy()
    J.data[hidden] = 0
    kkt, counts = build(J, *no_rows(J), changing=True, careful=True), []
    for k in range(4):
        J.data[:] = values * rng.uniform(0.99, 1.01, J.nnz) * (~hidden | (k >= 2))
        assert backward_error(kkt, J, rng) < 1e-14
        counts.append(kkt.analyses)
    assert np.diff(counts).tolist() == [0, 1, 0]


@pytest.mark.parametrize("shape", [(20_000,), (100, 100), (14, 15, 16)])
def test_equations_out_of_order_fill_no_more(shape):
    rng, J = np.random.default_rng(3), grid(*shape, wind=0.5)
    n = J.shape[0]
    mixed = scipy.sparse.diags_array(rng.choice([-1, 1], n) * 10 ** rng.uniform(-3, 3, n)) @ J
    mixed = scipy.sparse.csr_array(mixed)[rng.permutation(n)]
    kkt = build(mixed, *no_rows(J), careful=True)
    assert isinstance(kkt, PivotedKkt)
    assert kkt.work <= 1.3 * build(J, *no_rows(J)).work
    assert backward_error(kkt, mixed, rng) < 1e-14


def test_only_a_constant_dominant_matrix_is_trusted_without_a_check():
    J = grid(30, 30, wind=0.5)
    weak, row = J - 0.1 * scipy.sparse.eye_array(900), np.eye(1, 900)
    factors = build(J, *no_rows(J)), build(weak, *no_rows(J)), build(J, row, row)
    assert [hasattr(kkt, "stable") for kkt in factors] == [False, True, True]


def test_a_factor_without_pivoting_is_replaced_only_if_it_fails():
    rng, J = np.random.default_rng(4), as_matrix(grid(40, 40, wind=0.5), "J")
    kkt = build(J, *no_rows(J), changing=True)
    assert backward_error(kkt, J, rng) < 1e-14
    assert not kkt.fell_back
    J.data[:] = rng.standard_normal(J.nnz)
    J.setdiag(1e-14)
    assert backward_error(kkt, J, rng) < 1e-13
    assert kkt.fell_back
    assert backward_error(kkt.quick, J, rng) > 1e-9


@pytest.mark.parametrize("fault", ["empty row", "equal rows", "nan"])
def test_a_singular_matrix_has_no_factor_and_spoils_no_other(fault):
    rng, J = np.random.default_rng(5), np.roll(np.eye(100) + np.eye(100, k=1), 7, axis=0)
    J[3] = {"empty row": 0, "equal rows": J[4], "nan": J[3]}[fault]
    kkt, d = build(J, *no_rows(J), careful=True, only="pivoted"), np.zeros(100)
    d[9] = np.nan if fault == "nan" else 0
    assert not factor_and_solve(kkt, d, np.ones(100))
    check(kkt, J, *no_rows(J), np.full(100, 3.0), rng, 1e-13)


@pytest.mark.parametrize(("seconds", "size"), [(0, np.inf), (np.inf, 1e5), (np.inf, np.inf)])
def test_limits_of_time_and_memory_leave_no_factor(seconds, size):
    J, none = grid(70, 70), lines(np.empty((0, 4900)))
    parts = Matrix(4900, 4900), Matrix(0, 4900), Matrix(0, 4900), Control(seconds)
    kkt = PivotedKkt(*parts, Pattern(lines(J), none, none, False), np.inf, size)
    assert factor_and_solve(kkt, np.ones(4900), np.ones(4900)) == (seconds == size)
