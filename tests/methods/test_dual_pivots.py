"""The default's dual active set stage, which settles a dense, strongly monotone problem in two iterations."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import fastvi as fv
from tests.support.checks import solve_and_fail
from tests.support.planted import monotone_matrix, planted

DOMAINS = {
    "free": fv.Reals,
    "orthant": fv.Orthant,
    "box": lambda n: fv.Box(np.r_[1.5, -np.inf, np.full(n - 2, -1.0)], 1.5),
    "simplices": lambda n: fv.Product(fv.Simplices([3, 4], [1, 2]), fv.Reals(n - 7)),
}


def assert_settled(problem, x, tol=1e-10):
    result = fv.solve(problem, history=True)
    assert (result.method, result.nit) == ("newton", 2)
    assert result.history["changes"][-1] > 0
    assert_allclose(result.x, x, rtol=0, atol=tol)
    return result


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("skew", [0.0, 1.0])
@pytest.mark.parametrize("domain", DOMAINS)
def test_it_finds_the_planted_solution(domain, skew, seed):
    rng, n = np.random.default_rng(seed), 30 + seed
    base = planted(rng, monotone_matrix(rng, n, skew=skew), DOMAINS[domain](n), seed % 3, 12)
    assert_settled(base.problem, base.x)


@pytest.mark.parametrize("form", [np.asfortranarray, scipy.sparse.csr_array, scipy.sparse.csc_array])
def test_the_rows_may_be_stored_in_any_way(form, rng):
    base = planted(rng, monotone_matrix(rng, 21), fv.Reals(21), 2, 15)
    rows = {"A_eq": form(base.A), "b_eq": base.b, "A_ub": form(base.C), "b_ub": base.d}
    result = assert_settled(
        fv.Problem(fv.Affine(np.asfortranarray(base.M), base.q), fv.Reals(21), **rows), base.x
    )
    assert_allclose(np.r_[result.y, result.z], np.r_[base.y, base.z], atol=1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_large_multipliers_leave_the_rows_exact(seed):
    """A correction of a multiplier may be below its last digit, and must still reach x."""
    rng, n = np.random.default_rng(seed), 40
    Q = np.linalg.qr(rng.standard_normal((n, n)))[0]
    M, C, d = Q * np.geomspace(1, 1e4, n) @ Q.T, rng.standard_normal((300, n)), rng.uniform(0.1, 1, 300)
    problem = fv.Problem(fv.Affine(M, M @ rng.standard_normal(n)), fv.Reals(n), A_ub=C, b_ub=d)
    assert_settled(problem, fv.solve(problem, method="interior-point").x)


def test_repeated_empty_and_unlimited_rows(rng):
    base = planted(rng, monotone_matrix(rng, 12), fv.Reals(12), 2, 6)
    rows = {"A_eq": base.A[[0, 1, 0]], "b_eq": base.b[[0, 1, 0]]}
    rows |= {
        "A_ub": np.r_[base.C, 2 * base.C, np.zeros((1, 12)), base.C],
        "b_ub": np.r_[base.d, 2 * base.d, 0, [np.inf] * 6],
    }
    assert_settled(fv.Problem(base.problem.f, fv.Reals(12), **rows), base.x)


@pytest.mark.parametrize("seed", range(3))
def test_units_do_not_matter(seed):
    rng, n = np.random.default_rng(seed), 20
    base = planted(rng, monotone_matrix(rng, n, skew=0), fv.Orthant(n), 0, 10)
    x, z = 10 ** rng.uniform(-5, 5, n), 10 ** rng.uniform(-5, 5, 10)
    f = fv.Affine(x[:, None] * base.M * x, x * base.q)
    result = fv.solve(fv.Problem(f, fv.Orthant(n), A_ub=z[:, None] * base.C * x, b_ub=z * base.d))
    assert result.nit == 2
    assert_allclose(x * result.x, base.x, atol=1e-10)


def test_what_it_cannot_settle_goes_on_to_the_other_stages(rng):
    B = rng.standard_normal((10, 4))
    singular = planted(rng, B @ B.T, fv.Box(-1, 1, 10), 0, 6)
    assert_allclose(B.T @ fv.solve(singular.problem).x, B.T @ singular.x, atol=1e-8)
    f = fv.Affine(monotone_matrix(rng, 3), np.ones(3))
    infeasible = fv.Problem(f, fv.Reals(3), A_ub=[[1, 2, 3], [-1, -2, -3]], b_ub=[1, -2])
    assert solve_and_fail(infeasible).status == "infeasible"


@pytest.mark.parametrize("skew", [0.0, 0.3])
def test_a_large_tableau_is_made_only_if_many_rows_are_violated(skew, rng):
    n, m = 180, 650
    M, C, d = monotone_matrix(rng, n, skew=skew), rng.standard_normal((m, n)), rng.uniform(0.1, 1, m)
    f = fv.Affine(M, M @ rng.standard_normal(n))
    tight, loose = (fv.Problem(f, fv.Reals(n), A_ub=C, b_ub=d + room) for room in (0, 25))
    assert_settled(tight, fv.solve(tight, method="interior-point").x)
    seen = []
    result = fv.solve(loose, callback=seen.append)
    assert seen[1].changes == 0
    assert_allclose(result.x, fv.solve(loose, method="interior-point").x, atol=1e-10)
