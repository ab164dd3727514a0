"""The order and the signs of free equations must not decide whether a problem is solved."""

import numpy as np
import pytest
import scipy.sparse as sp
import scipy.sparse.linalg

import fastvi as fv
from tests.support.checks import solve_and_fail
from tests.support.kkt import grid
from tests.support.unruly import INF, mixer, optimality_conditions


def both_ways(M, q, lower):
    box = fv.Box(lower, INF)
    return fv.Problem(fv.Affine(M, q), box), fv.Problem(lambda x: M @ x + q, box, jac=lambda x: M)


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize(("shape", "decay"), [((3000,), 0), ((3000,), 1), ((60, 60), 0)])
def test_a_mesh_with_one_source(shape, decay, method):
    """Most equations have no constant, so the stopping test must know the pairing too."""
    T = grid(*shape, wind=0.3 * (len(shape) - 1))
    T, q = T + decay * sp.eye_array(T.shape[0]), -np.eye(1, T.shape[0])[0]
    lower, expected = np.full(q.size, -INF), scipy.sparse.linalg.spsolve(T.tocsc(), -q)
    P = mixer(lower, 0)
    for problem in both_ways(P @ T, P @ q, lower):
        result = fv.solve(problem, method=method)
        assert result.success
        np.testing.assert_allclose(result.x, expected, atol=1e-9)
        np.testing.assert_allclose(result.fun, P @ (T @ result.x + q), atol=1e-14)


@pytest.mark.parametrize("given", ["jac", "jac_sparsity", "nothing"])
def test_nonlinear_equations_take_as_many_steps_in_any_order(given):
    n = 90 if given == "nothing" else 4000
    T, counts = grid(n) + 2 * sp.eye_array(n), []
    for P in (sp.eye_array(n, format="csr"), mixer(np.full(n, -INF), 1)):
        extra = {"jac": lambda x, P=P: P @ (T + sp.diags_array(np.exp(x))), "jac_sparsity": abs(P @ T)}
        problem = fv.Problem(
            lambda x, P=P: P @ (T @ (x - 1) + np.exp(x) - np.e),
            fv.Reals(n),
            **{k: extra[k] for k in extra.keys() & {given}},
        )
        # With jac, the default first takes steps without it, and those do depend on the order.
        for method in ("auto", "newton") if given == "jac" else ("auto",):
            result = fv.solve(problem, np.full(n, 4.0), method=method)
            assert result.success
            np.testing.assert_allclose(result.x, 1, atol=1e-10)
        counts.append(result.nit)
    assert counts[0] == counts[1]


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("quadratic", [False, True])
@pytest.mark.parametrize("n", [4, 10, 30, 100, 1500])
def test_optimality_conditions(n, quadratic, shuffle):
    M, q, lower, excess = optimality_conditions(np.random.default_rng(n), n, quadratic=quadratic)
    P = mixer(lower, n, shuffle=shuffle)
    for problem in both_ways(P @ M, P @ q, lower):
        result = fv.solve(problem)
        assert result.success
        assert abs(excess(result.x)) < 1e-6


def test_negated_equalities_get_back_the_signs_that_make_the_problem_monotone():
    M, q, lower, _ = optimality_conditions(np.random.default_rng(0), 40)
    P = mixer(lower, 0, shuffle=False)
    right, wrong = (fv.solve(both_ways(Q @ M, Q @ q, lower)[1]) for Q in (P @ P, P))
    assert (right.nit, right.x.tolist()) == (wrong.nit, wrong.x.tolist())


@pytest.mark.parametrize("signs", [(1, 1), (1, -1), (-1, 1), (-1, -1)])
def test_a_concave_revenue_with_equations_of_either_sign(signs):
    """Maximise r - c with r = sqrt(x) and c = x / 4, so that x = 4."""

    @np.errstate(all="ignore")
    def f(v):
        r, c, x, a, b, u = v
        conditions = [a - 1, b + 1, -0.5 * a / np.sqrt(x) - 0.25 * b - u]
        return [*conditions, signs[0] * (r - np.sqrt(x)), signs[1] * (c - 0.25 * x), x - 1e-4]

    result = fv.solve(fv.Problem(f, fv.Box([-INF] * 5 + [0], INF)), [1, 1, 1e-4, 0, 0, 0])
    assert result.success
    assert result.nit < 30
    np.testing.assert_allclose(result.x, [2, 1, 4, 1, -1, 0], atol=1e-8)


def test_a_multiplier_of_zero_that_rounding_has_missed():
    """This is problem 28 of Hock and Schittkowski, with the constraint first."""

    def f(v):
        a, b, c, y = v
        return [a + 2 * b + 3 * c - 1, 2 * (a + b) - y, 2 * (a + 2 * b + c) - 2 * y, 2 * (b + c) - 3 * y]

    result = fv.solve(fv.Problem(f, fv.Reals(4)), [0.5, -0.5, 0.5, 4e-18])
    assert result.success
    np.testing.assert_allclose(result.x, [0.5, -0.5, 0.5, 0], atol=1e-12)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("callable_", [False, True])
def test_no_order_hides_that_there_is_no_solution(callable_, seed):
    M, q = np.array([[1.0, -1, 0], [-1, 1, 0], [0, 0, 1]]), -np.ones(3)
    P = mixer([-INF] * 3, seed).toarray()
    solve_and_fail(both_ways(P @ M, P @ q, np.full(3, -INF))[callable_])


def test_a_variable_in_a_row_keeps_its_equation():
    """x1 - y = 0 and -x0 + 1 = 0, with x0 = 1 as the row. Swapping the equations would change y."""
    f = fv.Affine([[0.0, 1, 0], [-1, 0, 1], [0, -1, 0]], [0, 3, 2])
    result = fv.solve(fv.Problem(f, fv.Reals(3), A_eq=[[1, 0, 0]], b_eq=[1]))
    assert result.success
    np.testing.assert_allclose([*result.x, *result.y], [1, 2, -2, 2], atol=1e-12)


@pytest.mark.parametrize("form", [sp.csr_array, lambda M: M.toarray()])
@pytest.mark.parametrize("n", [6, 400])
def test_a_solver_follows_new_values_and_new_bounds(n, form):
    rng, free = np.random.default_rng(2), np.full(n, -INF)
    M = sp.csr_array(-(grid(n) + sp.eye_array(n)))[np.r_[0:2, rng.permutation(np.arange(2, n))]]
    M[[0, 1]] *= -1
    solver = fv.Solver(fv.Problem(fv.Affine(form(M), np.ones(n)), fv.Box(free, INF)))
    changes = [{}, {"q": rng.normal(size=n)}, {"M": form(2 * M)}, {"M": form(3 * M)}]
    changes += [{"lower": np.r_[5.0, free[1:]]}, {"lower": np.r_[free[1:], -1e3]}, {"lower": free}]
    for change in changes:
        solver.update(**change)
        result, problem = solver.solve(), solver.problem
        assert result.success
        F, lower = problem.f.M @ result.x + problem.f.q, problem.domain.lower
        assert np.abs(np.minimum(result.x - lower, F)).max() < 1e-9
    np.testing.assert_allclose(problem.f.M @ solver.sensitivity(dq=np.ones(n)).x, -1, atol=1e-8)


@pytest.mark.parametrize("with_jac", [False, True])
@pytest.mark.parametrize(
    "seed", [*range(12), 15, 57, 101, 107, 109, 123, 223, 245, 713, 1101, 1521, 1531, 1641, 4881]
)
def test_an_equation_that_contradicts_two_others(seed, with_jac):
    """Newton's steps run away to 1e15, where most equations hold to rounding. That is no solution."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 12)
    M = rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < 0.4) + np.diag(rng.integers(0, 3, n))
    q = rng.integers(-3, 4, n) * (rng.random(n) < 0.5)
    M[0], q[0] = M[1] - M[2], q[1] - q[2] + 1
    rng = np.random.default_rng(seed)
    signs, order = rng.choice([-1.0, 1], n), rng.permutation(n)
    M, q = signs[:, None] * M[order], signs * q[order]
    solve_and_fail(fv.Problem(lambda x: M @ x + q, fv.Reals(n), jac=(lambda x: M) if with_jac else None))
