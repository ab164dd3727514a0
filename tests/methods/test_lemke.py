"""Lemke's method: planted solutions of every awkward kind, and the problems that are known to trouble it."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy.sparse.linalg import aslinearoperator

import fastvi as fv
from tests.support import datasets
from tests.support.awkward import integer_problem
from tests.support.checks import assert_solves, outside_residual, solve_and_fail
from tests.support.problems import B_M, B_Q, f_b, lcp


@pytest.mark.parametrize("warm", [False, True])
def test_degenerate_singular_monotone_problems(warm, rng):
    for _ in range(300):
        problem = integer_problem(rng)[0]
        x0 = 3 * rng.standard_normal(problem.size) if warm else None
        result = fv.solve(problem, x0, method="lemke", tol=1e-9, history=True)
        assert outside_residual(problem, result.x, result.y, result.z) <= 1e-9
        assert warm or result.history["attempt"].max(initial=0) <= 2


@pytest.mark.filterwarnings("ignore::fastvi.ConvergenceWarning")
def test_units_do_not_matter(rng):
    for _ in range(100):
        (plain, scaled, (u, a, c)), states = integer_problem(rng, decades=12), []
        result = fv.solve(scaled, method="lemke", tol=0, callback=states.append)
        end = next((state for state in states if state.measure == 0), result)
        assert outside_residual(plain, u * end.x, a * end.y, c * end.z) <= 1e-9


@pytest.mark.filterwarnings("ignore::fastvi.ConvergenceWarning")
def test_restarts_solve_most_problems_that_are_not_monotone(rng):
    problems = [integer_problem(rng, monotone=False)[0] for _ in range(200)]
    results = [fv.solve(problem, method="lemke", tol=1e-8) for problem in problems]
    for problem, result in zip(problems, results, strict=True):
        assert result.success == (outside_residual(problem, result.x, result.y, result.z) <= 1e-8)
    assert sum(result.success for result in results) >= 190


def test_nearly_a_bimatrix_game_whose_first_path_is_a_ray(rng):
    A, B = rng.uniform(1, 2, (2, 6, 6))
    problem = lcp(np.block([[0 * A, A], [B, 0 * B]]) - 1e-3 * np.eye(12), -np.ones(12))
    result = fv.solve(problem, method="lemke", history=True)
    assert outside_residual(problem, result.x, result.y, result.z) < 1e-12
    assert result.history["attempt"][-1] > 1


@pytest.mark.parametrize("n", [32, 512])
@pytest.mark.parametrize("name", ["Murty", "Fathi"])
def test_examples_with_exponential_paths(name, n, rng):
    L, order = np.eye(n) + 2 * np.tri(n, k=-1), rng.permutation(n)
    M = (L if name == "Murty" else L @ L.T)[order][:, order]
    assert assert_solves(lcp(M, -np.ones(n)), order == 0, method="lemke").nit <= n


@pytest.mark.parametrize("bound", [1e3, 1e9, 1e20, 1e300])
def test_bounds_that_stand_for_infinity(bound):
    for box in (fv.Box(-bound, bound, 3), fv.Box(-bound, np.inf, 3)):
        assert_solves(fv.Problem(fv.Affine(B_M, B_Q), box), np.linalg.solve(B_M, -B_Q), method="lemke")


def test_a_start_gives_its_basis(rng):
    M, q = 3 * np.eye(60) + rng.standard_normal((60, 60)) / 4, rng.standard_normal(60)
    first = fv.solve(lcp(M, q), method="lemke")
    again = fv.solve(lcp(M, q * (1 + 1e-6)), first, method="lemke")
    assert again.success
    assert again.nit == np.count_nonzero(first.x) + 1


def test_every_iterate_is_in_the_domain(rng):
    for _ in range(30):
        problem, states = integer_problem(rng)[0], []
        fv.solve(problem, method="lemke", callback=states.append)
        for state in states:
            assert np.array_equal(problem.domain.project(state.x), state.x)
            assert state.residual == pytest.approx(outside_residual(problem, state.x, state.y, state.z))


def test_restarts_come_to_an_end():
    assert solve_and_fail(lcp(-np.eye(3), [-1, 2, -3]), method="lemke").nit < 1000


@pytest.mark.parametrize(
    "problem",
    [
        fv.Problem(f_b, fv.Orthant(3)),
        lcp(aslinearoperator(B_M)),
        lcp(A_ub=aslinearoperator(B_M), b_ub=np.ones(3)),
        fv.Problem(fv.Affine(B_M, B_Q), fv.Ball(np.zeros(3), 1)),
        fv.Problem(fv.Affine(B_M, B_Q), fv.Orthant(3), penalty=fv.CustomPenalty(lambda v, step: v.clip(0))),
    ],
)
def test_other_forms_are_refused(problem):
    with pytest.raises(ValueError, match=r"lemke.*'extragradient'"):
        fv.solve(problem, method=fv.methods.Lemke())


def test_a_tableau_that_cannot_fit():
    with pytest.raises(MemoryError, match=r"1000000 x 1000000.*GB"):
        fv.solve(lcp(sp.eye_array(10**6), -np.ones(10**6)), method="lemke")


@pytest.mark.skipif(not datasets.names("siconos"), reason="the Siconos problems are not in FASTVI_DATA")
def test_siconos():
    for name in set(datasets.names("siconos")) - {"lcp_Pang_isolated_sol_perturbed"}:
        problem = datasets.siconos(name)
        result = fv.solve(problem, method="lemke", tol=1e-6)
        assert outside_residual(problem, result.x, result.y, result.z) <= 1e-6, name
