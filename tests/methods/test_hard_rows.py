"""The self-tuned methods on badly conditioned rows, and predictor-corrector on an f that mostly rotates."""

import numpy as np
import pytest
import scipy.sparse as sp
from scipy import LowLevelCallable

import fastvi as fv
from tests.support import c_interface as c
from tests.support.checks import outside_residual, solve_and_fail
from tests.support.nonlinear import ROWS, cubic_with_rows
from tests.support.problems import obstacle, priced_market

TUNED = ["predictor-corrector", "extragradient", "idm1", "idm2", "multipliers", "proximal-adm"]
PROJECTING = TUNED[:2]
FEW = 3000  # evaluations of f; without the feasible set, the harder kinds of rows need over 30,000


def assert_quick(problem, name, most=FEW, tol=1e-6):
    result = fv.solve(problem, method=name, tol=tol)
    assert result.success
    assert result.method == name
    assert outside_residual(problem, result.x, result.y, result.z) <= (tol or 1e-8)
    assert result.nfev <= most
    return result


@pytest.mark.parametrize("name", TUNED)
@pytest.mark.parametrize("rows", ROWS)
def test_every_kind_of_rows(name, rows):
    assert_quick(cubic_with_rows(rows, 1500), name)


@pytest.mark.parametrize("name", TUNED)
@pytest.mark.parametrize(
    "options",
    [{"inequalities": True}, {"lower": -np.inf}, {"upper": 1.0}, {"stencil": "barely monotone"}],
    ids=str,
)
def test_other_sets_and_slopes(name, options):
    assert_quick(cubic_with_rows("second differences", 1000, 1, **options), name)


@pytest.mark.parametrize("name", TUNED)
def test_the_default_test_finds_newtons_answer(name):
    problem = cubic_with_rows("a random band", 1000, jac=True)
    expected = fv.solve(problem, method="newton").x
    np.testing.assert_allclose(assert_quick(problem, name, 5 * FEW, None).x, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize("name", TUNED)
def test_simplices_with_both_kinds_of_rows_and_an_infinite_limit(name):
    plain, inside = cubic_with_rows("overlapping sums", 700), np.full(700, 3 / 7)
    C = ROWS["differences"](50, 700, None)
    rows = {
        "A_eq": plain.A_eq,
        "b_eq": plain.A_eq @ inside,
        "A_ub": C,
        "b_ub": np.r_[np.inf, np.full(49, 0.1)],
    }
    assert_quick(fv.Problem(plain.f, fv.Simplices([7] * 100, 3.0), **rows), name)


@pytest.mark.parametrize("name", TUNED)
def test_f_is_evaluated_only_in_the_set_and_watching_changes_nothing(name):
    plain, seen = cubic_with_rows("differences", 600), []

    def f(x):
        assert x.min() >= 0
        return plain.f(x)

    problem = fv.Problem(f, plain.domain, A_eq=plain.A_eq, b_eq=plain.b_eq)
    watched = fv.solve(problem, method=name, tol=1e-6, history=True, callback=seen.append)
    assert watched.x.tobytes() == assert_quick(plain, name).x.tobytes()
    assert {column.size for column in watched.history.values()} == {watched.nit}
    assert {(state.x.size, state.y.size) for state in seen} == {(600, 60)}


@pytest.mark.parametrize("name", PROJECTING)
def test_a_solver_and_c_give_the_same_bits(name):
    plain = cubic_with_rows("second differences", 600)
    problem = fv.Problem(
        LowLevelCallable(c.function(plain.f)), plain.domain, A_eq=plain.A_eq, b_eq=plain.b_eq
    )
    expected = assert_quick(plain, name).x.tobytes()
    assert fv.Solver(problem, method=name, tol=1e-6).solve().x.tobytes() == expected
    solver = fv.Solver(problem, method=name, tol=1e-6)
    handle = c.borrow(solver)
    assert handle.solve() == c.OK
    assert handle.result().x.tobytes() == expected


@pytest.mark.parametrize("name", PROJECTING)
def test_a_solver_follows_new_rows_and_bounds(name, rng):
    plain = cubic_with_rows("a random band", 600)
    solver = fv.Solver(plain, method=name, tol=1e-6)
    assert solver.solve().success
    for _ in range(3):
        A = plain.A_eq.copy()
        A.data *= rng.uniform(0.9, 1.1, A.nnz)
        b, lower = A @ rng.random(600), rng.uniform(-0.1, 0, 600)
        solver.update(A_eq=A, b_eq=b, lower=lower)
        result, changed = solver.solve(), fv.Problem(plain.f, fv.Box(lower, np.inf), A_eq=A, b_eq=b)
        assert result.success
        assert result.nfev <= FEW
        assert outside_residual(changed, result.x, result.y, result.z) <= 1e-6


@pytest.mark.parametrize("name", TUNED)
def test_rows_that_cannot_be_met_are_proved_so(name):
    A = ROWS["overlapping sums"](10, 100, None)
    f = fv.Affine(sp.diags_array([-1.0, 3.0, -1.0], offsets=[-1, 0, 1], shape=(100, 100)), np.ones(100))
    problem = fv.Problem(f, fv.Orthant(100), A_eq=A, b_eq=np.r_[10.0, np.ones(9)])
    assert solve_and_fail(problem, method=name).status == "infeasible"


@pytest.mark.parametrize("name", PROJECTING)
@pytest.mark.parametrize("size", [(5, 8), (15, 20), (20, 15), (40, 40)], ids=str)
def test_many_shipments_tied_to_few_prices(name, size):
    assert_quick(priced_market(*size), name, 4000)


@pytest.mark.parametrize("rows", [0, 5])
@pytest.mark.parametrize("slope", [1e-2, 0.0])
def test_predictor_corrector_solves_a_rotation(slope, rows, rng):
    S, A = rng.standard_normal((60, 60)), rng.standard_normal((rows, 60))
    f = fv.Affine(S - S.T + slope * np.eye(60), 10 * rng.standard_normal(60))
    assert_quick(fv.Problem(f, fv.Box(-1.0, 1.0, 60), A_eq=A, b_eq=np.ones(rows)), PROJECTING[0], 20_000)


def test_a_stiff_gradient_is_not_taken_for_a_rotation():
    """A proximal term would make the measure that of e, in place of the norm of r."""
    mesh = obstacle(40)
    f = fv.Affine(mesh.f.M, 1e3 * mesh.f.q * np.sin(np.arange(mesh.size) / 300))
    history = fv.solve(fv.Problem(f, fv.Reals(mesh.size)), method=PROJECTING[0], history=True).history
    assert history["measure"].size > 100
    np.testing.assert_allclose(history["measure"], history["norm_r1"], rtol=1e-12)
