"""Overrelaxation and block pivots, the default's first stage for a dense symmetric M with few rows."""

import numpy as np
import pytest
import scipy.optimize
from numpy.testing import assert_allclose
from scipy.spatial.distance import cdist

import fastvi as fv
from tests.support.checks import outside_residual


def classifier(rng, n=300, cost=10.0, linear=False):
    labels = rng.choice([-1.0, 1.0], n)
    X = 0.3 * labels[:, None] + rng.standard_normal((n, 8))
    kernel = X @ X.T if linear else np.exp(-0.1 * cdist(X, X, "sqeuclidean"))
    f = fv.Affine(kernel * np.outer(labels, labels), -np.ones(n))
    return fv.Problem(f, fv.Box(0, cost, n), A_eq=labels, b_eq=[0.0])


def regression(rng, n=150):
    """Its matrix is singular, since each point has two variables."""
    X = rng.standard_normal((n, 5))
    y, K = np.sin(X).sum(axis=1), np.exp(-0.2 * cdist(X, X, "sqeuclidean"))
    f = fv.Affine(np.block([[K, -K], [-K, K]]), 0.1 + np.r_[-y, y])
    return fv.Problem(f, fv.Box(0, 1, 2 * n), A_eq=np.repeat([1.0, -1.0], n), b_eq=[0.0])


def portfolio(rng, n=200):
    """There is a return to be reached, a cap on each of five sectors, and a row without a limit."""
    F, gains = 0.1 * rng.standard_normal((n, 10)), rng.random(n)
    f = fv.Affine(F @ F.T + np.diag(rng.uniform(0.01, 0.1, n)), np.zeros(n))
    rows = np.vstack([-gains, np.arange(n) % 5 == np.arange(5)[:, None], gains])
    return fv.Problem(f, fv.Simplex(n), A_ub=rows, b_ub=[-0.8, 0.1, 0.2, 0.3, 0.4, 0.5, np.inf])


def planted(rng, n=80):
    """It has every kind of bound, units of its own for each variable, and a repeated row."""
    B, units = rng.standard_normal((2 * n, n)), 10 ** rng.uniform(-2, 2, n)
    x, A = rng.standard_normal(n), rng.standard_normal((3, n))[[0, 1, 2, 2]]
    below, above = rng.choice([0, 1, np.inf], (2, n))
    g = rng.random(n) * (below == 0) - rng.random(n) * (above == 0)
    f = fv.Affine(B.T @ B * np.outer(units, units), (g - B.T @ B @ x + A.sum(axis=0)) * units)
    return fv.Problem(f, fv.Box((x - below) / units, (x + above) / units), A_eq=A * units, b_eq=A @ x)


FAMILIES = {
    "classifier": classifier,
    "linear classifier": lambda rng: classifier(rng, cost=1.0, linear=True),
    "regression": regression,
    "portfolio": portfolio,
    "planted": planted,
}


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("family", FAMILIES)
def test_one_iteration_finds_the_answer_and_another_refines_it(family, tol):
    for seed in range(8):
        p = FAMILIES[family](np.random.default_rng(seed))
        result = fv.solve(p, tol=tol)
        assert result.success
        assert result.nit <= 2
        assert outside_residual(p, result.x, result.y, result.z) <= 1e-6


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("order", "CF")
def test_least_squares_agree_with_scipy(noise, order, rng):
    """Without noise, the variables on their bound have no force on them."""
    B = rng.standard_normal((200, 100))
    b = B @ np.maximum(rng.standard_normal(100), 0) + noise * rng.standard_normal(200)
    result = fv.solve(fv.Problem(fv.Affine(np.asarray(B.T @ B, order=order), -B.T @ b), fv.Orthant(100)))
    assert result.nit <= 3
    assert_allclose(result.x, scipy.optimize.nnls(B, b)[0], atol=1e-12)


@pytest.mark.parametrize("size", [1e-9, 0.5])
def test_an_asymmetry_that_the_sample_misses_does_no_harm(size, rng):
    p = classifier(rng, 100)
    M = p.f.M.copy()
    M[5:30, 70] += size
    M[70, 5:30] -= size
    p = fv.Problem(fv.Affine(M, p.f.q), p.domain, A_eq=p.A_eq, b_eq=p.b_eq)
    assert_allclose(fv.solve(p).x, fv.solve(p, method="interior-point").x, atol=1e-9)


def test_a_row_that_cannot_hold_is_infeasible(rng):
    p = classifier(rng, 60)
    with pytest.warns(fv.ConvergenceWarning):
        assert fv.solve(fv.Problem(p.f, p.domain, A_eq=p.A_eq, b_eq=[1e4])).status == "infeasible"


def test_sweeps_that_run_away_leave_a_finite_point():
    f = fv.Affine(1.5 * np.eye(60) - 0.5, -np.ones(60))
    with pytest.warns(fv.ConvergenceWarning):
        assert np.isfinite(fv.solve(fv.Problem(f, fv.Orthant(60)), max_iter=50).x).all()
