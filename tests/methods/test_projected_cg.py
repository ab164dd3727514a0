"""The default's stage for a symmetric LinearOperator on a box."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import LinearOperator

import fastvi as fv
from tests.support.checks import outside_residual, solve_and_fail
from tests.support.meshes import matrix_free, torsion
from tests.support.problems import obstacle


def with_products(product, q, domain):
    return fv.Problem(fv.Affine(LinearOperator((q.size, q.size), product, dtype=float), q), domain)


@pytest.mark.parametrize("seed", range(5))
def test_bounded_least_squares_agree_with_scipy(seed):
    rng = np.random.default_rng(seed)
    A, b = rng.standard_normal((130, 120)), 5 * rng.standard_normal(130)
    bounds = rng.choice([-np.inf, -1, 0], 120), rng.choice([0.5, np.inf], 120)
    result = fv.solve(with_products(lambda v: A.T @ (A @ v), -A.T @ b, fv.Box(*bounds)))
    assert result.success
    assert result.method == "conjugate-gradient"
    assert_allclose(result.x, scipy.optimize.lsq_linear(A, b, bounds, "bvls", tol=1e-14).x, rtol=0, atol=1e-9)


@pytest.mark.parametrize("make", [obstacle, torsion])
def test_it_needs_far_fewer_products_than_first_order_steps(make):
    stored = make(50)
    result = fv.solve(matrix_free(stored), tol=1e-10)
    assert outside_residual(stored, result.x, result.y, result.z) <= 1e-10
    assert 1.5 * result.nfev < fv.solve(matrix_free(stored), tol=1e-10, method="predictor-corrector").nfev


def test_variables_in_their_own_units_are_scaled(rng):
    plain, units = obstacle(20), 10 ** rng.uniform(-4, 4, 400)
    M = sp.diags_array(units) @ plain.f.M @ sp.diags_array(units)
    result = fv.solve(with_products(M.dot, units * plain.f.q, fv.Box(plain.domain.lower / units, np.inf)))
    assert result.method == "conjugate-gradient"
    assert result.nfev < 600
    assert_allclose(units * result.x, fv.solve(plain).x, rtol=0, atol=1e-10)


def test_a_solver_starts_from_its_last_answer():
    problem = matrix_free(obstacle(30))
    solver = fv.Solver(problem, tol=1e-10)
    cold = solver.solve()
    solver.update(q=1.000001 * problem.f.q)
    warm = solver.solve()
    assert warm.success
    assert 2 * warm.nfev < cold.nfev


def test_other_matrices_are_left_to_first_order_steps():
    assert fv.solve(matrix_free(obstacle(12, 20.0))).method == "extragradient"
    signs = np.tile([1.0, -1.0], 60)
    result = fv.solve(with_products(lambda v: signs * v, (1 - signs) / 2, fv.Box(-0.5, 0.5, 120)))
    assert result.success
    assert_allclose(result.x, (signs - 1) / 4, rtol=0, atol=1e-12)


def test_an_energy_without_a_minimum_is_no_success():
    problem = with_products(lambda v: v - v.mean(), np.linspace(-2, 1, 120), fv.Orthant(120))
    solve_and_fail(problem, max_iter=500)


def test_a_solve_that_is_cut_short_reports_the_true_f():
    stored = obstacle(40)
    result = solve_and_fail(matrix_free(stored), max_iter=18)
    assert_allclose(result.fun, stored.f.M @ result.x + stored.f.q, rtol=0, atol=1e-15)


@pytest.mark.parametrize("last", [3, 5, 9, 20, 60])
def test_an_exception_comes_out_at_once(last):
    stored, calls = obstacle(20), []

    def product(v):
        calls.append(None)
        if len(calls) == last:
            raise KeyError("mine")
        return stored.f.M @ v

    with pytest.raises(KeyError, match="mine"):
        fv.solve(with_products(product, stored.f.q, stored.domain))
    assert len(calls) == last
