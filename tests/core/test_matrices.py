"""Every storage of a matrix gives NumPy's products, seen through `Problem.residual`."""

import itertools

import numpy as np
import pytest
import scipy.sparse as sp
from fastvi._core.base import Control
from numpy.testing import assert_allclose, assert_array_equal
from scipy.sparse.linalg import LinearOperator, aslinearoperator

import fastvi as fv
from fastvi._linalg.matrices import as_matrix, compile_matrix
from fastvi._linalg.spectrum import squared_norm
from tests.support.checks import assert_solves, outside_residual
from tests.support.methods import (
    HAS_ROWS,
    MATRIX_FREE,
    METHODS,
)
from tests.support.problems import B_M, B_X, lcp

SPARSE_FORMS = {"csr": sp.csr_array, "csc": sp.csc_array, "coo": sp.coo_array, "operator": aslinearoperator}
FORMS = SPARSE_FORMS | {
    "C": lambda a: a.toarray(order="C"),
    "F": lambda a: a.toarray(order="F"),
    "strided": lambda a: a.toarray().repeat(2, axis=1)[:, ::2],
    "csr_matrix": sp.csr_matrix,
    "lil": sp.lil_array,
    "dok": sp.dok_array,
    "bsr": sp.bsr_array,
}


def scattered(rng, rows, cols, count):
    where = rng.integers(rows, size=count), rng.integers(cols, size=count)
    return sp.csr_array((rng.standard_normal(count), where), shape=(rows, cols))


def band(rng, n, offsets):
    return sp.diags_array([rng.standard_normal(n - abs(k)) for k in offsets], offsets=offsets)


def cross(rng, n):
    """Two full rows and two full columns, one of each with equal values."""
    lines = sp.csr_array(np.vstack([rng.standard_normal(n), np.full(n, -2.0)]))
    places = sp.csr_array(([1.0, 1.0], ([3, n - 1], [0, 1])), shape=(n, 2))
    return places @ lines + 3 * (places @ lines).T


def stencil(n):
    return sp.diags_array([-1.0, 4, -2], offsets=[-1, 0, 1], shape=(n, n))


STRUCTURES = {
    "band": lambda rng: band(rng, 4500, [-2100, -1, 0, 2]),
    "wide band": lambda rng: band(rng, 4097, list(range(-7, 9))),
    "constant band": lambda rng: stencil(4096),
    "one odd value": lambda rng: stencil(4200) + sp.coo_array(([5.0], ([2047], [2048])), (4200, 4200)),
    "grid": lambda rng: sp.kronsum(stencil(70), stencil(65)),
    "blocks": lambda rng: sp.kron(sp.eye_array(150), rng.standard_normal((30, 30))),
    "spread blocks": lambda rng: sp.kron(rng.standard_normal((3, 3)), sp.eye_array(1500)),
    "cross": lambda rng: cross(rng, 4500),
    "band with strays": lambda rng: stencil(4500) + scattered(rng, 4500, 4500, 200),
    "scattered": lambda rng: scattered(rng, 4500, 4500, 20_000),
    "diagonal": lambda rng: band(rng, 4500, [0]),
    "diagonal with gaps": lambda rng: sp.diags_array(rng.choice([0.0, 2, 3], 4500)),
    "zero": lambda rng: sp.csr_array((4500, 4500)),
}


def assert_residual_is_numpys(M, A, C, form, rng, domain=None):
    n, beta = M.shape[0], 0.7
    domain = domain or fv.Reals(n)
    q, x = rng.standard_normal((2, n))
    x[rng.random(n) < 0.3] = 0
    (b, y), (d, z) = rng.standard_normal((2, A.shape[0])), 30 * rng.random((2, C.shape[0]))
    problem = fv.Problem(fv.Affine(form(M), q), domain, A_eq=form(A), b_eq=b, A_ub=form(C), b_ub=d)
    g = M @ x + q - A.T @ y + C.T @ z
    expected = np.r_[x - domain.project(x - beta * g), beta * (A @ x - b), np.minimum(z, beta * (d - C @ x))]
    assert_allclose(problem.residual(x, y, z, beta), expected, rtol=1e-11, atol=1e-10)


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("n", [1, 2, 7, 33, 70])
def test_every_form(form, n, rng):
    for fill in (0.1, 3):
        M, A, C = (scattered(rng, m, n, int(fill * m * n) + 1) for m in (n, n // 2 + 1, n + 3))
        assert_residual_is_numpys(M, A, C, FORMS[form], rng)


@pytest.mark.parametrize("form", ["csr", "csc"])
@pytest.mark.parametrize("structure", STRUCTURES)
def test_structured_matrices_across_tiles(structure, form, rng):
    M = sp.csr_array(STRUCTURES[structure](rng))
    n = M.shape[0]
    # Simplices move the ends of the tiles away from the places where runs are cut.
    for domain in (fv.Reals(n), fv.Simplices([1000, 1100, 7, n - 2107], 1e6)):
        assert_residual_is_numpys(M, M[: n // 2], sp.vstack([M[5:], -M[:900]]), FORMS[form], rng, domain)


@pytest.mark.parametrize(
    ("structure", "storage"),
    [
        ("band", "Runs"),
        ("grid", "Runs"),
        ("blocks", "Runs"),
        ("scattered", "Grouped"),
        ("diagonal", "Diagonal"),
    ],
)
def test_structure_decides_the_storage(structure, storage, rng):
    matrix = as_matrix(STRUCTURES[structure](rng), "M")
    assert type(compile_matrix(matrix, "M", Control(), square=True)).__name__ == storage


@pytest.mark.parametrize("form", ["csr", "csc"])
def test_random_mixtures_of_runs(form, rng):
    for _ in range(100):
        n = rng.integers(20, 60)
        M = np.zeros((n, n))
        for _ in range(rng.integers(1, 8)):
            (i, j), (di, dj) = rng.integers(n, size=2), [(0, 1), (1, 0), (1, 1)][rng.integers(3)]
            k = np.arange(rng.integers(n - max(i, j)) + 1)
            M[i + di * k, j + dj * k] = rng.choice([1.0, -2.0], rng.choice([1, k.size]))
        M = sp.csr_array(M)
        assert_residual_is_numpys(M, M[: n // 2], M.T, FORMS[form], rng)


@pytest.mark.parametrize("order", "CF")
def test_dense_matrices_across_tiles(order, rng):
    M, A, C = (rng.standard_normal((m, 2100)) for m in (2100, 3, 40))
    assert_residual_is_numpys(M, A, C, lambda a: np.asarray(a, order=order), rng)


def test_a_dense_matrix_that_is_nearly_diagonal():
    for M in (np.diag([1.0, 0, 3]), np.diag([1.0, 0, 3]) + np.eye(3, k=-2)):
        assert_array_equal(
            fv.Problem(fv.Affine(M, [1, 1, 1]), fv.Reals(3)).residual([1, 2, 3]), M @ [1, 2, 3] + 1
        )


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.needs(HAS_ROWS, also=lambda form: [MATRIX_FREE] if form == "operator" else [])
def test_every_form_solves(form, method, rng):
    n, convert = 40, FORMS[form]
    M, A, C = stencil(n), scattered(rng, 3, n, 60), scattered(rng, 4, n, 80)
    x, y, z = rng.random(n), rng.standard_normal(3), np.array([1.0, 0, 2, 0])
    q = A.T @ y - C.T @ z - M @ x
    problem = lcp(convert(M), q, A_eq=convert(A), b_eq=A @ x, A_ub=convert(C), b_ub=C @ x + (z == 0))
    result = assert_solves(problem, x, method=method, tol=1e-9)
    assert_allclose(np.r_[result.y, result.z], np.r_[y, z], atol=1e-6)
    assert_solves(problem, x, method=method, atol=1e-5)


@pytest.mark.needs(MATRIX_FREE)
def test_M_needs_no_transpose(method):
    assert_solves(lcp(LinearOperator((3, 3), matvec=lambda x: B_M @ x)), B_X, method=method)


@pytest.mark.needs(MATRIX_FREE, HAS_ROWS)
def test_rows_need_a_transpose(method):
    rows = LinearOperator((1, 3), matvec=lambda x: x.sum(keepdims=True))
    with pytest.raises(ValueError, match=r"A_eq .* rmatvec"):
        fv.solve(lcp(A_eq=rows, b_eq=[1]), method=method)


@pytest.mark.needs(MATRIX_FREE)
def test_an_exception_in_matvec_comes_out(method):
    calls = iter(range(12))

    def matvec(x):
        if next(calls, None) is None:
            raise KeyError("matvec")
        return B_M @ x

    with pytest.raises(KeyError, match="matvec"):
        fv.solve(lcp(LinearOperator((3, 3), matvec=matvec, dtype=float)), method=method)


def test_shared_indices_are_checked_again_at_each_solve():
    M = sp.csr_array(B_M)
    problem = lcp(M)
    M.indices[-1] = 99
    with pytest.raises(ValueError, match="M has a sparse index out of range"):
        fv.solve(problem)


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        *itertools.product(["runs", "scattered", "dense rows"], METHODS),
        # The factor of the scattered matrix is all but dense, so these two do without it.
        *itertools.product(["runs", "dense rows"], ["newton", "interior-point"]),
    ],
)
def test_two_threads_agree_with_one_and_repeat(kind, method, rng):
    n = 20_000
    M = stencil(n) if kind != "scattered" else 8 * sp.eye_array(n) + scattered(rng, n, n, 2 * n)
    A = {
        "runs": sp.kron(sp.eye_array(4), np.ones((1, n // 4)), format="csr"),
        "scattered": scattered(rng, 4, n, n),
        "dense rows": rng.standard_normal((4, n)),
    }[kind]
    b = A @ rng.random(n)
    problem = lcp(M, rng.standard_normal(n), A_eq=A[:2], b_eq=b[:2], A_ub=-A[2:], b_ub=-b[2:])
    one, two, again = (fv.solve(problem, method=method, tol=1e-7, threads=k) for k in (1, 2, 2))
    assert outside_residual(problem, two.x, two.y, two.z) <= 1e-7
    assert_allclose(two.x, one.x, atol=1e-6)
    assert (two.x.tobytes(), two.nit) == (again.x.tobytes(), again.nit)


@pytest.mark.parametrize("size", [1e-120, 1e120])
def test_a_norm_is_found_where_its_fourth_power_is_out_of_range(size, rng):
    A = rng.standard_normal((5, 8))
    assert squared_norm(size * A) / size**2 == pytest.approx(np.linalg.norm(A, 2) ** 2, rel=1e-12)
