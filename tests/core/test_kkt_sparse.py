"""The sparse form of the Newton system against NumPy and SuperLU."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
from fastvi._core.base import Control
from fastvi._core.factors.pivoting.pivoted import PivotedKkt
from fastvi._core.factors.sparse.pattern import Pattern
from fastvi._core.factors.sparse.sparse import SparseKkt
from fastvi._core.linalg.kkt import factor_and_solve
from fastvi._core.matrices.matrix import Matrix

from fastvi._linalg.matrices import as_matrix
from tests.support.kkt import build, check, grid, no_rows, scattered, shifts


def without_pivots(kkt):
    """The factor itself, without the fall-back that would hide its faults."""
    return getattr(kkt, "quick", kkt)


def random_jacobian(rng, n, density, symmetric):
    B, S = scattered(rng, n, n, density), scattered(rng, n, n, density)
    B = B + B.T if symmetric else B
    J = B + np.diag(np.abs(B).sum(0) + np.abs(B).sum(1) + 0.1)
    return J if symmetric else J + S - S.T


@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array, scipy.sparse.csc_array])
@pytest.mark.parametrize("symmetric", [True, False])
def test_random_patterns(form, symmetric):
    rng = np.random.default_rng(0)
    for n in [1, 2, 3, 5, 9, 14, 23, 40, 77, 130, 260]:
        for per_row in (0.3, 1.5, 6):
            rows = (scattered(rng, rng.integers(n // 2 + 1), n, per_row / n) for _ in range(2))
            matrices = [form(part) for part in (random_jacobian(rng, n, per_row / n, symmetric), *rows)]
            kkt = without_pivots(build(*matrices, only="sparse"))
            assert isinstance(kkt, SparseKkt)
            assert kkt.sides == 1 or not symmetric
            check(kkt, *matrices, np.ones(kkt.n + kkt.m), rng, 1e-13)
            for d in shifts(rng, kkt.n + kkt.m):
                d[n:] = np.maximum(d[n:], 1e-4)
                check(kkt, *matrices, d, rng)


@pytest.mark.parametrize("wind", [0.0, 0.5])
@pytest.mark.parametrize("shape", [(3000,), (90, 70), (15, 16, 17)])
def test_grids_fill_no_more_than_with_superlu(shape, wind):
    rng, J = np.random.default_rng(1), grid(*shape, wind=wind)
    kkt = without_pivots(build(J, *no_rows(J)))
    assert kkt.sides == (2 if wind else 1)
    for share in (0.5, 0.9, 0.0):
        kept, v = rng.random(kkt.n) >= share, rng.standard_normal(kkt.n)
        matrix = J[kept][:, kept] + scipy.sparse.eye_array(kept.sum())
        lu = scipy.sparse.linalg.splu(matrix.tocsc(), "MMD_AT_PLUS_A")
        expected = np.zeros(kkt.n)
        expected[kept] = lu.solve(v[kept])
        assert factor_and_solve(kkt, np.where(kept, 1.0, np.inf), v)
        np.testing.assert_allclose(v, expected, atol=1e-12)
    assert kkt.work <= 1.3 * kkt.sides * (np.diff(lu.L.indptr) ** 2.0).sum()


@pytest.mark.parametrize("symmetric", [True, False])
def test_a_front_wider_than_a_slab(symmetric):
    rng = np.random.default_rng(2)
    J = random_jacobian(rng, 900, 0.5, symmetric)
    J[:301, 301:603] = J[301:603, :301] = 0
    kkt = without_pivots(build(J, *no_rows(J), only="sparse"))
    check(kkt, J, *no_rows(J), np.ones(900), rng, 1e-13)


@pytest.mark.parametrize(("shape", "share"), [((120, 120), 0.8), ((20, 20, 20), 0.5)])
def test_dissection_takes_meshes_in_pieces_with_a_hub(shape, share):
    rng, piece = np.random.default_rng(6), grid(*shape)
    J = scipy.sparse.block_diag([grid(3), piece, scipy.sparse.eye_array(40), grid(9, 9)], format="csr")
    shuffle, A = rng.permutation(J.shape[0]), np.ones((1, J.shape[0]))
    J = J[shuffle][:, shuffle]
    kkt, x = build(J, A, no_rows(J)[0]), rng.standard_normal(J.shape[0])
    v = np.r_[J @ x + 1, x.sum()]
    assert factor_and_solve(kkt, np.zeros(v.size), v)
    np.testing.assert_allclose(v, np.r_[x, 1], atol=1e-9)
    by_degree = scipy.sparse.linalg.splu(piece.tocsc(), "MMD_AT_PLUS_A")
    assert kkt.work < share * (np.diff(by_degree.L.indptr) ** 2.0).sum()


@pytest.mark.parametrize("n", [1, 2, 17, 63, 64, 65, 130, 255, 256])
@pytest.mark.parametrize("per_row", [0, 1.5, 300])
def test_a_small_graph_is_eliminated_by_exact_minimum_degree(n, per_row):
    rng = np.random.default_rng(n)
    B = scattered(rng, n, n, per_row / n)
    J = scipy.sparse.csr_array(B + B.T + np.diag(1 + 2 * abs(B + B.T).sum(1)))
    linked, left, work = J.toarray() != 0, np.ones(n, bool), 0
    while left.any():
        pivot = np.argmin(np.where(left, linked[:, left].sum(1), n + 1))
        clique = linked[pivot] & left
        linked[np.ix_(clique, clique)], left[pivot], work = True, False, work + clique.sum() ** 2
    rows, none = (J.indptr, J.indices, J.data), (np.zeros(1, np.intc), np.zeros(0, np.intc), np.zeros(0))
    pattern = Pattern(rows, none, none, False)
    tree = pattern.analyse(np.inf, Control())
    assert tree.work == work
    assert not pattern.analyse(work - 1, Control()).complete
    empty = Matrix(0, n)
    kkt = SparseKkt(Matrix(n, n), empty, empty, Control(), pattern, tree)
    for d in shifts(rng, n):
        check(kkt, J, np.zeros((0, n)), np.zeros((0, n)), d, rng)


def test_full_rows_go_last():
    rng, J = np.random.default_rng(3), grid(900)
    matrices = J, rng.standard_normal((5, 900)), scattered(rng, 3, 900, 0.01)
    kkt = build(*matrices)
    assert kkt.work < 900 * 12**2
    for d in shifts(rng, 908):
        check(kkt, *matrices, d, rng, 1e-5)


@pytest.mark.parametrize("kind", ["linear programme", "indefinite"])
@pytest.mark.parametrize("regularisation", [1e-10, 0.0])
def test_zero_and_negative_pivots_leave_a_factor_that_refinement_can_use(kind, regularisation):
    rng, n, m = np.random.default_rng(4), 120, 50
    A = scattered(rng, m, n, 0.03) + 2 * np.eye(m, n)
    d = np.full(n + m, regularisation)
    if kind == "linear programme":
        J, d[m:n] = np.zeros((n, n)), 10 ** rng.uniform(0, 8, n - m)
    else:
        J = random_jacobian(rng, n, 0.02, True) - 3 * np.eye(n)
    kkt = build(J, A, np.empty((0, n)), only="sparse")
    matrix = np.block([[J + np.diag(d[:n]), A.T], [A, -np.diag(d[n:])]])
    rhs, x = rng.standard_normal(n + m), np.zeros(n + m)
    for _ in range(6):
        step = rhs - matrix @ x
        assert factor_and_solve(kkt, d, step)
        x += step
    np.testing.assert_allclose(x, np.linalg.solve(matrix, rhs), atol=1e-9 * np.abs(x).max())


def test_a_changing_jacobian_may_start_symmetric():
    rng, J = np.random.default_rng(5), grid(12, 20)
    matrices = as_matrix(J, "J"), scattered(rng, 9, 240, 0.02), np.empty((0, 240))
    kkt = without_pivots(build(*matrices, changing=True))
    assert isinstance(kkt, SparseKkt)
    for _ in range(3):
        check(kkt, *matrices, np.ones(249), rng, 1e-13)
        matrices[0].data *= rng.uniform(0.9, 1.1, J.nnz)
    repeated = 2 * J.indptr, np.repeat(J.indices, 2), np.repeat(J.data, 2)
    none = np.zeros(1, np.intc), np.zeros(0, np.intc), np.zeros(0)
    trees = (
        Pattern(lines, none, none, True).analyse(np.inf, Control())
        for lines in (repeated, (J.indptr, J.indices, J.data))
    )
    assert next(trees).work == next(trees).work


def test_the_form_follows_the_cost():
    J = grid(20, 20)
    assert isinstance(build(J.toarray(), *no_rows(J)), SparseKkt)
    assert build(J, *no_rows(J), careful=True).pivots
    assert build(scipy.sparse.csr_array(np.ones((400, 400))), *no_rows(J)).pivots
    J = grid(70, 70)
    assert isinstance(build(J, *no_rows(J), careful=True), PivotedKkt)


def test_nan_leaves_no_factor():
    J, d = grid(20, 20), np.ones(400)
    kkt = build(J, *no_rows(J))
    assert not factor_and_solve(kkt, np.where(np.arange(400) == 7, np.nan, d), d.copy())
    assert factor_and_solve(kkt, d, d.copy())


def test_the_analysis_heeds_the_time_limit():
    J = grid(200, 200)
    kkt = build(J, *no_rows(J), Control(0.0))
    assert not isinstance(kkt, SparseKkt)
    assert not factor_and_solve(kkt, np.ones(kkt.n), np.ones(kkt.n))


def test_a_factorisation_heeds_the_time_limit():
    J = grid(70, 70)
    lines, none = (J.indptr, J.indices, J.data), (np.zeros(1, np.intc), np.zeros(0, np.intc), np.zeros(0))
    pattern, parts = Pattern(lines, none, none, False), (Matrix(4900, 4900), *[Matrix(0, 4900)] * 2)
    tree = pattern.analyse(np.inf, Control())
    for limit in (0.0, np.inf):
        kkt = SparseKkt(*parts, Control(limit), pattern, tree)
        assert factor_and_solve(kkt, np.ones(4900), np.ones(4900)) == (limit > 0)


def test_too_much_work_or_memory_is_refused(monkeypatch):
    J = grid(30, 30, 30)
    for matrix in (J, np.ones((400, 400)), np.eye(400) + np.tri(400)):
        with pytest.raises(MemoryError, match=r"at least \S+ operations, and the limit is 1e\+07"):
            build(matrix, *no_rows(matrix), most_work=1e7)
    monkeypatch.setattr("fastvi._core.memory._ALWAYS_FITS", 0)
    monkeypatch.setattr("fastvi._core.memory.available_memory", lambda: 2e7)
    with pytest.raises(MemoryError, match=r"would take 0\.\d+ GB, and 0.02 GB"):
        build(J, *no_rows(J))


@pytest.mark.parametrize("symmetric", [True, False])
@pytest.mark.parametrize("per_column", [1, 2, 3, 5, 9])
def test_short_columns_beside_dense_fronts(per_column, symmetric):
    """The variables of a linear programme are eliminated without fronts, and fill in the rows' block."""
    rng, n, m = np.random.default_rng(per_column), 500, 90
    places = rng.integers(m, size=n * per_column), np.repeat(np.arange(n), per_column)
    K = scipy.sparse.csr_array((rng.standard_normal(n * per_column), places), shape=(m, n))
    links = scipy.sparse.diags_array([0.4 * (rng.random(n - 1) < 0.3)], offsets=[1], format="csr")
    J = scipy.sparse.eye_array(n) + links + (1 if symmetric else -1) * links.T
    kkt = without_pivots(build(J, K[:30], K[30:], only="sparse"))
    for share in (0, 0.3, 1, 0):
        d = np.where(rng.random(n + m) < share, np.inf, 10 ** rng.uniform(-3, 3, n + m))
        check(kkt, J, K[:30], K[30:], d, rng)
