"""The default method and the factorising methods that it draws on, on affine problems."""

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose

import fastvi as fv
from tests.support.awkward import awkward
from tests.support.certificates import verify
from tests.support.checks import assert_solves, outside_residual, solve_and_fail
from tests.support.exact import exact_residual
from tests.support.planted import monotone_matrix, planted
from tests.support.problems import B_M, B_Q, B_X, dense_game, f_b, harker_pang, lcp, obstacle, two_half_planes

FACTORISING = ["auto", "newton", "interior-point", "lemke"]
may_fail = pytest.mark.filterwarnings("ignore::fastvi.ConvergenceWarning")


def residual(problem, result):
    return outside_residual(problem, result.x, result.y, result.z)


@pytest.mark.parametrize("method", ["auto", "interior-point"])
def test_degenerate_and_singular_problems_are_solved(method):
    for seed in range(300):
        problem = awkward(seed).problem
        assert residual(problem, fv.solve(problem, method=method, tol=1e-8)) <= 1e-8, seed


@may_fail
@pytest.mark.parametrize("method", FACTORISING)
@pytest.mark.parametrize("orders", [0, 12])
def test_no_false_status(method, orders):
    """Terms reach 1e10, where NumPy's own rounding can exceed the tolerance, so fractions judge."""
    solved = 0
    for seed in range(150):
        problem = awkward(seed, orders=orders).problem
        result = fv.solve(problem, method=method, tol=1e-6)
        assert result.status not in ("infeasible", "no_solution"), seed
        assert not result.success or exact_residual(problem, result.x, result.y, result.z) <= 1e-6, seed
        solved += result.success
    assert solved >= (148 if method == "auto" else 120)


def test_the_default_tolerance_holds_in_any_units():
    for seed in range(200):
        case = awkward(seed, orders=12)
        assert outside_residual(case.plain, *case.unscaled(fv.solve(case.problem))) < 1e-3, seed


@may_fail
def test_success_holds_in_exact_arithmetic_where_rounding_is_as_large_as_tol():
    rng, solved = np.random.default_rng(0), 0
    for _ in range(150):
        M, q = 3e9 * monotone_matrix(rng, 3), 3e9 * rng.standard_normal(3)
        problem = fv.Problem(fv.Affine(M, q), fv.Reals(3))
        result = fv.solve(problem, tol=3e-7, method="newton", max_iter=20)
        solved += result.success
        assert not result.success or exact_residual(problem, result.x, result.y, result.z) <= 3e-7
    assert solved > 0
    assert_solves(lcp(2.0**50 * B_M, 2.0**50 * B_Q), B_X, tol=1e-6)  # no rounding, so no doubt


@pytest.mark.parametrize("method", FACTORISING)
@pytest.mark.parametrize(
    "domain", [fv.Simplices([3, 5], [1, 2]), fv.Product(fv.Simplex(4), fv.Box(-1, 1, 2), fv.Reals(2))]
)
@pytest.mark.parametrize("penalty", [None, fv.L1(0.3, 0.2), fv.GoalPenalty(0.4, 0.2, 1.5)], ids=repr)
def test_simplices_and_penalties_agree_with_a_first_order_method(method, domain, penalty, rng):
    p = planted(rng, monotone_matrix(rng, 8), domain, 1, 3)
    problem = fv.Problem(p.problem.f, domain, A_eq=p.A, b_eq=p.b, A_ub=p.C, b_ub=p.d, penalty=penalty)
    expected = fv.solve(problem, method="extragradient", tol=1e-10)
    result = assert_solves(problem, expected.x, method=method, tol=1e-9)
    assert fv.solve(problem, result, method=method, tol=1e-9).nit == 0


@pytest.mark.parametrize(
    ("problem", "most"),
    [
        (fv.models.random_spatial_price(30, 40), 25),
        (fv.models.random_spatial_price(20, 30, asymmetry=0.004), 30),
        (obstacle(40), 22),
        (obstacle(30, 20.0), 20),
        (harker_pang(100), 8),
        (dense_game(60, 60), 25),
    ],
)
def test_a_few_iterations_are_enough(problem, most):
    result = fv.solve(problem, tol=1e-6)
    assert result.method in ("newton", "interior-point")
    assert result.nit <= most
    assert residual(problem, result) <= 1e-6


def test_a_warm_start_pays():
    problem = fv.models.random_spatial_price(30, 40)
    cold = fv.solve(problem, tol=1e-9)
    rows = {name: getattr(problem, name) for name in ("A_eq", "b_eq", "A_ub", "b_ub")}
    moved = fv.Problem(fv.Affine(problem.f.M, 1.001 * problem.f.q), problem.domain, **rows)
    warm = fv.solve(moved, cold, tol=1e-9)
    assert warm.method == "newton"
    assert warm.nit == 1 < cold.nit


def test_the_polish_puts_variables_exactly_on_their_bounds():
    result = fv.solve(lcp(np.eye(3), [-1, 0, 1]), np.ones(3), method="interior-point", tol=1e-12)
    assert_allclose(result.x, [1, 0, 0], rtol=0, atol=1e-14)


@pytest.mark.parametrize("n", [32, 512])
@pytest.mark.parametrize("fathi", [False, True])
def test_murty_and_fathi(n, fathi):
    L = np.eye(n) + 2 * np.tri(n, k=-1)
    assert assert_solves(lcp(L @ L.T if fathi else L, -np.ones(n)), np.eye(n)[0]).nit < 100


def test_a_fall_back_counts_on_and_names_itself():
    rng = np.random.default_rng(0)
    for _ in range(500):  # not monotone, but strictly copositive, so Lemke's method must solve it
        problem, seen = lcp(rng.random((12, 12)) ** 3, rng.standard_normal(12)), []
        result = fv.solve(problem, tol=1e-9, history=True, callback=seen.append)
        assert residual(problem, result) <= 1e-9
        assert [state.nit for state in seen] == list(range(1, result.nit + 1))
        assert result.history["residual"].size == result.nit
        if result.method == "lemke":
            return
    pytest.fail("no problem needed a fall-back")


@pytest.mark.parametrize(
    ("problem", "status"),
    [
        (lcp(0, -1), "no_solution"),
        (lcp([[0, 1], [-1, 0]], [-1, -1]), "no_solution"),
        (lcp(A_ub=np.zeros((1, 3)), b_ub=[-1]), "infeasible"),
        (fv.Problem(f_b, fv.Orthant(3), A_eq=[1, 1, 1], b_eq=-1), "infeasible"),
        (fv.Problem(f_b, fv.Ball([0, 0, 0], 1), A_eq=[1, 1, 1], b_eq=2), "infeasible"),
        *((two_half_planes(gap), "infeasible") for gap in (1, 1e-3, 1e-5)),
    ],
)
def test_failures_come_with_a_proof(problem, status):
    result = solve_and_fail(problem)
    assert result.status == status
    verify(problem, result.status, result.certificate)


def test_conflicts_planted_in_awkward_problems_are_proved():
    proved = 0
    for seed in range(40):
        p, rng = awkward(seed).plain, np.random.default_rng(seed)
        row = rng.standard_normal(p.size)
        C, d = np.vstack([p.A_ub, row, -row]), np.r_[p.b_ub, 1, -1.01]
        problem = fv.Problem(p.f, p.domain, A_eq=p.A_eq, b_eq=p.b_eq, A_ub=C, b_ub=d)
        result = solve_and_fail(problem)
        if result.certificate is not None:
            verify(problem, result.status, result.certificate)
        proved += result.status == "infeasible"
    assert proved >= 38


def test_solve_lcp_and_solve_mcp():
    assert_allclose(fv.solve_lcp(B_M, B_Q, tol=1e-10, x0=[1, 1, 1]).x, B_X, atol=1e-9)
    for options in ({}, {"jac": lambda x: B_M}, {"jac_sparsity": B_M != 0}):
        assert_allclose(fv.solve_mcp(f_b, 0, np.inf, np.zeros(3), **options).x, B_X, atol=1e-7)
    assert_allclose(fv.solve_mcp(lambda x: x - 2, [0, -np.inf], 1, [0, 0]).x, [1, 1])
    with pytest.raises(ValueError, match="x0"):
        fv.solve_mcp(f_b, np.zeros(3), np.inf, np.zeros(2))


def test_an_l1_penalty_gives_exact_zeros(rng):
    problem = fv.Problem(
        fv.Affine(monotone_matrix(rng, 40), rng.standard_normal(40)), fv.Reals(40), penalty=fv.L1(1.0)
    )
    x = fv.solve(problem, tol=1e-13).x
    assert 0 < np.count_nonzero(x) == np.count_nonzero(abs(x) > 1e-6) < 40


def test_a_callable_with_a_tiny_solution_is_not_solved_at_zero():
    problem = fv.Problem(lambda x: 1e9 * x + (1e9 * x) ** 3 - 2, fv.Box(0, 1))
    assert fv.solve(problem).x[0] == pytest.approx(1e-9, rel=1e-4)


def test_1e20_costs_no_more_than_infinity():
    for seed in range(30):
        p = awkward(seed).plain
        box = fv.Box(p.domain.lower.clip(-1e20), p.domain.upper.clip(None, 1e20))
        C, d = np.vstack([p.A_ub, np.ones(p.size)]), np.r_[p.b_ub, 1e20]
        wide = fv.Problem(p.f, box, A_eq=p.A_eq, b_eq=p.b_eq, A_ub=C, b_ub=d)
        assert fv.solve(wide, method="interior-point", tol=1e-8).nit <= 30


@pytest.mark.parametrize("shape", [(3, 1500), (400, 5)])
def test_equilibration_does_not_drift_on_oblong_blocks(shape, rng):
    A = sp.csr_array(rng.standard_normal(shape))
    f = fv.Affine(sp.block_array([[None, -A], [A.T, None]]), np.zeros(sum(shape)))
    assert fv.solve(fv.Problem(f, fv.Simplices(shape, [1, 1])), method="interior-point").nit <= 25


def assert_both_ways_agree(problem, tol, seed=None):
    """An iteration limit forces the long way."""
    short, long = (fv.solve(problem, tol=tol, max_iter=limit) for limit in (None, 200_000))
    for name in ("status", "method", "nit", "nfev", "residual", "_block_sizes"):
        assert getattr(short, name) == getattr(long, name), seed
    assert short.x.tobytes() == long.x.tobytes()


@may_fail
@pytest.mark.parametrize("tol", [None, 1e-6, 1e-13])
def test_the_short_way_for_small_problems_changes_no_bit(tol):
    for seed in range(150):
        p = awkward(seed, largest=25).plain
        assert_both_ways_agree(fv.Problem(p.f, p.domain if seed % 2 else fv.Box(-1, 1, p.size)), tol, seed)


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize("n", [23, 24, 59, 60, 100, 200, 201])
@pytest.mark.parametrize("share", [0.01, 0.1, 0.5, 1.0])
def test_the_short_way_takes_the_same_factorisation(share, n, tol, rng):
    entries = rng.standard_normal((n, n)) * (rng.random((n, n)) < share)
    M = entries + np.diag(0.3 * abs(entries + entries.T).sum(axis=1) + 1)
    assert_both_ways_agree(lcp(M, rng.standard_normal(n)), tol)


def test_the_terms_of_a_fine_mesh_do_not_hide_its_load():
    n = 20_000
    M = (n + 1) ** 2 * sp.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    result = fv.solve(fv.Problem(fv.Affine(M, np.full(n, 10.0)), fv.Box(-0.5, np.inf, n)))
    t = np.arange(1, n + 1) / (n + 1)
    exact = 5 * np.maximum(np.sqrt(0.1) - np.minimum(t, 1 - t), 0) ** 2 - 0.5
    assert_allclose(result.x, exact, rtol=0, atol=1e-4)


@pytest.mark.parametrize("geometric", [False, True])
@pytest.mark.parametrize("asymmetry", [0, 0.004])
@pytest.mark.parametrize("mirrored", [False, True])
def test_sifting_agrees_with_the_whole_problem(geometric, asymmetry, mirrored, rng):
    p = fv.models.random_spatial_price(100, 110, asymmetry=asymmetry)
    here, there = rng.standard_normal((100, 1, 2)), rng.standard_normal((110, 2))
    q = 30 * np.linalg.norm(here - there, axis=2).ravel() if geometric else p.f.q
    s, box = (-1, fv.Box(-40, -0.01, p.size)) if mirrored else (1, p.domain)
    A = p.A_eq.copy()
    A.data *= rng.uniform(0.9, 1.1, A.nnz)  # With gains on the routes, the rows are no network's.
    rows = {"A_eq": s * A, "b_eq": p.b_eq + 100 * mirrored * A.sum(axis=1) / 1e4}
    problem, seen = fv.Problem(fv.Affine(p.f.M, s * q), box, **rows), []
    result = fv.solve(problem, tol=1e-8, callback=seen.append)
    assert np.count_nonzero(abs(seen[0].x) > 0.011) < p.size / 3  # it began with some of the variables
    assert residual(problem, result) <= 1e-8


@pytest.mark.parametrize("wind", [0, 20, 2000])
def test_momentum_saves_factorisations_on_a_mesh(wind):
    problem, seen = obstacle(80, wind), []
    assert residual(problem, fv.solve(problem, tol=1e-9, callback=seen.append)) <= 1e-9
    plain = fv.solve(problem, tol=1e-9, method="newton").nit
    assert sum(not hasattr(state, "momentum") for state in seen) <= (plain if wind > 100 else plain - 2)


def test_momentum_gives_up_on_a_rotation(rng):
    M = sp.diags_array([-1.0, 0.01, 1.0], offsets=[-1, 0, 1], shape=(10_000, 10_000))
    problem, seen = fv.Problem(fv.Affine(M, rng.standard_normal(10_000)), fv.Reals(10_000)), []
    assert fv.solve(problem, callback=seen.append).success
    assert len(seen) < 30
