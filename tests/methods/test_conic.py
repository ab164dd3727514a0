"""Newton's method and the interior-point method on cones and balls."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import NonlinearConstraint

import fastvi as fv
from tests.support.certificates import verify
from tests.support.cones import as_problem, mixture, programmes

FACTORISING = ("auto", "interior-point", "newton")
FAMILIES = {
    "linear": lambda seed: programmes.planted(100, seed=seed)[0],
    "mixed sizes": lambda seed: programmes.planted(60, (1, 12), seed=seed, inequalities=1)[0],
    "quadratic": lambda seed: programmes.planted(60, (2, 8), seed=seed, quadratic=True)[0],
    "skew": lambda seed: programmes.planted(60, (2, 8), seed=seed, skew=True)[0],
    "not strictly complementary": lambda seed: programmes.planted(40, (3, 8), seed=seed, strict=False)[0],
    "slopes": lambda seed: programmes.planted(60, (3, 6), seed=seed, slopes=(0, 0.05, 1, 20))[0],
    "units": lambda seed: programmes.rescaled(programmes.planted(60, (3, 6), seed=seed)[0], 2, seed),
    "robust least squares": lambda seed: programmes.robust_least_squares(150, 30, seed),
    "portfolio": lambda seed: programmes.portfolio(80, 5, seed),
    "total variation": lambda seed: programmes.total_variation(8, seed),
    "stack": lambda seed: programmes.stack_of_boxes(5, 1e3, seed),
}


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("name", "tol"), [("auto", None), ("interior-point", 1e-7), ("newton", 1e-7)])
@pytest.mark.parametrize("family", FAMILIES)
def test_cone_programmes(family, name, tol, seed):
    programme = FAMILIES[family](seed)
    result = fv.solve(as_problem(programme), method=name, tol=tol)
    assert result.success
    assert result.nit < 200
    assert programme.residual(result.x, result.y, result.z) <= (tol or 1e-8)


def test_the_planted_objective_is_reached():
    programme, x = programmes.planted(300, (3, 12), seed=5)
    result = fv.solve(as_problem(programme))
    assert result.nit < 40
    assert programme.q @ result.x == pytest.approx(programme.q @ x, abs=1e-9)


@pytest.mark.parametrize("name", FACTORISING)
@pytest.mark.parametrize("seed", range(16))
def test_every_kind_of_set_at_once(seed, name):
    M, q, domain, rows, x = mixture(seed, largest=60 if seed >= 12 else 6, skew=seed % 3)
    form = sp.csr_array if seed % 3 else np.asarray
    result = fv.solve(fv.Problem(fv.Affine(form(M), q), domain, **rows), method=name)
    assert result.success
    assert "ill-conditioned" not in result.message
    assert_allclose(result.x, x, atol=1e-9)


@pytest.mark.parametrize("name", FACTORISING)
@pytest.mark.parametrize("with_jac", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_a_nonlinear_f_is_evaluated_only_in_the_set(seed, with_jac, name):
    M, q, domain, rows, x = mixture(seed, factors=6)

    def f(point):
        assert_allclose(domain.project(point), point, rtol=0, atol=1e-14 * (1 + abs(point).max()))
        return M @ point + q + point**3 - x**3

    jac = (lambda point: M + np.diag(3 * point**2)) if with_jac else None
    result = fv.solve(fv.Problem(f, domain, jac=jac, **rows), method=name)
    assert result.success
    assert result.method in ("newton", "interior-point") or (name == "auto" and not with_jac)
    assert_allclose(result.x, x, atol=1e-8)


def test_a_sparse_jacobian_is_found_without_leaving_the_cones():
    p, x = programmes.planted(150, seed=1, quadratic=True, slopes=(0.3, 1))

    def f(point):
        assert_allclose(p.project(point), point, rtol=0, atol=1e-14 * (1 + abs(point).max()))
        return p.M @ point + p.q + (point - x) ** 3 + 1e-3 * (point - x)

    result = fv.solve(as_problem(p, f), method="newton")
    assert result.success
    assert result.nfev < 2 * x.size
    assert_allclose(result.x, x, atol=1e-7)


def test_a_nonlinear_constraint_on_a_cone():
    """The point of the cone and of the unit ball that is nearest to (0, 3, 4)."""
    ball = NonlinearConstraint(lambda x: x @ x, -np.inf, 1)
    result = fv.solve(fv.Problem(fv.Affine(np.eye(3), [0, -3, -4]), fv.SecondOrderCone(3), constraints=ball))
    assert result.method == "newton"
    assert_allclose(result.x, np.array([1, 0.6, 0.8]) / np.sqrt(2), atol=1e-8)


@pytest.mark.parametrize("name", FACTORISING)
@pytest.mark.parametrize("slopes", [[0], [1e-6], [1e6], [0, 1e-6, 1, 1e6]], ids=str)
@pytest.mark.parametrize("seed", range(2))
def test_extreme_slopes(slopes, seed, name):
    rng = np.random.default_rng(seed)
    cones = fv.Cones([3] * 30, rng.choice(slopes, 30))
    outside, B, A = rng.normal(size=90), rng.normal(size=(90, 90)), rng.normal(size=(4, 90))
    x, M = cones.project(outside), B.T @ B / 90 + 0.01 * np.eye(90)
    f = fv.Affine(M, x - outside - M @ x + A.T @ np.ones(4))
    result = fv.solve(fv.Problem(f, cones, A_eq=A, b_eq=A @ x), method=name)
    assert result.success
    assert_allclose(result.x, x, atol=1e-8)


@pytest.mark.parametrize("unit", [1e-6, 1e6])
@pytest.mark.parametrize("seed", range(3))
def test_a_slope_that_is_only_a_change_of_units(unit, seed):
    p, x = programmes.planted(60, seed=seed)
    D = sp.diags_array(np.tile([unit, 1, 1], 60))
    result = fv.solve(as_problem(p._replace(q=D @ p.q, A=p.A @ D, slopes=unit * p.slopes)))
    assert result.success
    assert result.nit < 40
    assert p.q @ (D @ result.x) == pytest.approx(p.q @ x, abs=1e-8)


@pytest.mark.parametrize("name", ["interior-point", "newton"])
@pytest.mark.parametrize("kind", ["cone", "ball"])
def test_one_large_set_is_no_dense_block(kind, name):
    """Its block would have 2.5e9 entries. The solution is a projection."""
    target = np.random.default_rng(0).normal(size=50_000)
    domain = fv.SecondOrderCone(target.size, 0.5) if kind == "cone" else fv.Ball(np.ones(target.size), 3)
    result = fv.solve(fv.Problem(fv.Affine(sp.eye_array(target.size), -target), domain), method=name)
    assert result.success
    assert_allclose(result.x, domain.project(target), atol=1e-10)


@pytest.mark.parametrize("callable_f", [False, True])
def test_an_easy_problem_is_not_factorised(callable_f):
    M, q = sp.diags_array([-1.0, 4, -1], offsets=[-1, 0, 1], shape=(900, 900)), np.sin(np.arange(900))
    f = (lambda x: M @ x + q) if callable_f else fv.Affine(M, q)
    result = fv.solve(fv.Problem(f, fv.Cones([3] * 300), A_ub=np.ones((1, 900)), b_ub=[10]), tol=1e-9)
    assert result.success
    assert result.method in ("predictor-corrector", "extragradient")


def test_a_warm_solver_takes_a_few_newton_steps():
    p = programmes.planted(100, (3, 6), seed=2, quadratic=True)[0]
    p = p._replace(M=p.M + 0.1 * sp.eye_array(p.q.size))
    solver, rng = fv.Solver(as_problem(p)), np.random.default_rng(0)
    solver.solve()
    for _ in range(5):
        p = p._replace(q=p.q + 1e-3 * rng.normal(size=p.q.size))
        solver.update(q=p.q)
        result = solver.solve()
        assert (result.success, result.method) == (True, "newton")
        assert result.nit <= 8
        assert p.residual(result.x, result.y, result.z) <= 1e-11


@pytest.mark.parametrize("size", [3, 40])
def test_a_solver_follows_new_matrices(size):
    p = programmes.planted(6, (size, size), seed=3, quadratic=True, inequalities=1)[0]
    p = p._replace(M=p.M + sp.eye_array(p.q.size))
    solver = fv.Solver(as_problem(p), method="interior-point")
    for _ in range(3):
        p = p._replace(M=1.5 * p.M, A=0.9 * p.A, C=1.1 * p.C, b=0.8 * p.b, d=p.d + 1)
        solver.update(M=p.M, A_eq=p.A, A_ub=p.C, b_eq=p.b, b_ub=p.d)
        result = solver.solve()
        assert result.success
        assert p.residual(result.x, result.y, result.z) <= 1e-10


@pytest.mark.parametrize("name", FACTORISING)
@pytest.mark.parametrize("count", [3, 400])
@pytest.mark.parametrize("kind", ["cones", "balls"])
def test_rows_that_cannot_hold_get_a_certificate(kind, count, name):
    """A combination of the rows is positive throughout the set, and its right side is negative."""
    p, rng = programmes.planted(count, seed=count, slopes=(0.5, 2))[0], np.random.default_rng(0)
    domain = fv.Cones(p.sizes, p.slopes)
    if kind == "balls":
        domain = fv.Product(*[fv.Ball([2, 0, 0], 1)] * count)
    inside, y = np.tile([1, 0.1, -0.2], count), rng.normal(size=count)
    A, b = sp.vstack([p.A, (inside - p.A.T @ y)[None]]), np.r_[p.b, -count - p.b @ y]
    problem = fv.Problem(fv.Affine(p.M, p.q), domain, A_eq=A, b_eq=b)
    with pytest.warns(fv.ConvergenceWarning):
        result = fv.solve(problem, method=name)
    assert result.status == "infeasible"
    verify(problem, result.status, result.certificate)


@pytest.mark.parametrize("name", FACTORISING)
@pytest.mark.parametrize("count", [3, 200])
def test_a_cost_that_falls_for_ever_gets_a_certificate(count, name):
    p, x = programmes.planted(count, seed=count, slopes=(0.5, 2))
    ray = np.tile([1, 0.1, -0.2], count)
    A = p.A - sp.csr_array((p.A @ ray, 3 * np.arange(count), np.arange(count + 1)), p.A.shape)
    q = p.q - ray * (p.q @ ray + count) / (ray @ ray)
    problem = fv.Problem(fv.Affine(p.M, q), fv.Cones(p.sizes, p.slopes), A_eq=A, b_eq=A @ (x + ray))
    with pytest.warns(fv.ConvergenceWarning):
        result = fv.solve(problem, method=name)
    assert result.status == "no_solution"
    verify(problem, result.status, result.certificate)
