"""SciPy's NonlinearConstraint: the answers, against published optima, closed forms and trust-constr."""

import ctypes
import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy import LowLevelCallable
from scipy.optimize import BFGS, SR1, Bounds, LinearConstraint, NonlinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator

import fastvi as fv
from tests.support import c_interface as c
from tests.support.checks import solve_and_fail
from tests.support.hock_schittkowski import CASES

INF = np.inf
FAR = np.array([3.0, 4.0])
DISC = NonlinearConstraint(lambda x: x @ x, -INF, 1)


def towards(point):
    """The f whose solution is the feasible point that is nearest to this one."""
    return fv.Affine(np.eye(len(point)), -np.asarray(point, float))


@pytest.mark.parametrize("given", [(), ("jac",), ("jac", "hess")], ids=str)
@pytest.mark.parametrize("number", CASES)
def test_hock_and_schittkowskis_optima(number, given):
    case = CASES[number]
    result = fv.solve(case.problem(given), case.start)
    assert "ill-conditioned" not in result.message
    assert case.objective(result.x) == pytest.approx(case.optimum, rel=1e-8, abs=1e-9)
    assert abs(case.problem(["jac"]).residual(result.x, v=result.v)).max() < 1e-7


@pytest.mark.parametrize(("number", "v"), [(43, [-1, 0, -2]), (71, [-0.55229366, 0.16146857]), (12, [0.5])])
def test_published_multipliers(number, v):
    assert_allclose(fv.solve(CASES[number].problem(), CASES[number].start).v[0], v, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
def test_a_mixture_of_constraints_agrees_with_trust_constr(seed):
    rng, n = np.random.default_rng(seed), 5
    B, q, centres, A = (rng.normal(size=shape) for shape in [(n, n), n, (3, n), (2, n)])
    M, q, centres = B @ B.T + np.eye(n), 8 * q, 0.2 * centres
    constraints = [
        NonlinearConstraint(
            lambda x: ((x - centres) ** 2).sum(1),
            -INF,
            [1.5, 2, INF],
            lambda x: sp.csr_array(2 * (x - centres)),
            lambda x, v: 2 * v.sum() * sp.eye_array(n),
        ),
        LinearConstraint(A, [-0.3, 0.1], [0.3, 0.1]),
        NonlinearConstraint(
            lambda x: -np.exp(x).sum(),
            -5.5,
            0,
            lambda x: -sp.csr_array(np.exp(x)[None]),
            lambda x, v: sp.diags_array(-v * np.exp(x)),
        ),
    ]
    constraints[1].A = sp.csr_array(A)
    peer = minimize(
        lambda x: x @ M @ x / 2 + q @ x,
        np.zeros(n),
        jac=lambda x: M @ x + q,
        hess=lambda x: M,
        method="trust-constr",
        bounds=Bounds(-0.8, 0.8),
        constraints=constraints,
        options={"gtol": 1e-11, "xtol": 1e-13, "barrier_tol": 1e-11, "initial_barrier_parameter": 1e-4},
    )
    if seed % 2:
        constraints[2] = NonlinearConstraint(constraints[2].fun, -5.5, 0)
    problem = fv.Problem(fv.Affine(M, q), Bounds(-0.8, 0.8), constraints=constraints)
    result = fv.solve(problem)
    assert_allclose(result.x, peer.x, atol=1e-4)
    for ours, theirs in zip(result.v, peer.v, strict=False):
        assert_allclose(ours, theirs, atol=1e-3)
    assert_allclose(result.fun, M @ result.x + q, rtol=1e-13)


def test_the_residual_against_a_transcription(rng):
    def fun(x):
        return np.array([x @ x, np.sin(x[0]) * x[1], x[2] ** 3, x[0], x[1] * x[2]])

    def jac(x):
        return np.array(
            [2 * x, [np.cos(x[0]) * x[1], np.sin(x[0]), 0], [0, 0, 3 * x[2] ** 2], [1, 0, 0], [0, x[2], x[1]]]
        )

    lb, ub = np.array([1, -INF, -0.2, -INF, 0.1]), np.array([1, 0.3, 0.4, INF, INF])
    x, y, z, rows = rng.uniform(0, 1, 3), [0.7], [0.2], rng.normal(size=(3, 3))
    v = [np.array([-0.3, 0.2, -0.05, 0.6, -0.01]), np.array([0.4])]
    g = x - 1 + rows.T @ [-0.7, 0.2, 0.4] + jac(x).T @ v[0]
    c = fun(x)
    sides = min(0, 0.4 - c[2]), min(0.05, c[2] + 0.2)
    wanted = [*(x - np.clip(x - g, 0, 1)), rows[0] @ x - 1, min(0.2, 2 - rows[1] @ x)]
    wanted += [c[0] - 1, min(0.2, 0.3 - c[1]), max(sides, key=abs), 0.6, min(0.01, c[4] - 0.1), rows[2] @ x]
    for derivative in (jac, "2-point"):
        constraints = [NonlinearConstraint(fun, lb, ub, derivative), LinearConstraint(rows[2], 0, 0)]
        own = {"A_eq": rows[:1], "b_eq": [1], "A_ub": rows[1:2], "b_ub": [2]}
        problem = fv.Problem(lambda x: x - 1, fv.Box(0, 1, 3), constraints=constraints, **own)
        assert_allclose(problem.residual(x, y, z, v=v), wanted, atol=1e-11)


@pytest.mark.parametrize(
    "derivatives",
    [
        {"jac": "3-point", "hess": SR1()},
        {"jac": "cs", "hess": BFGS()},
        {"jac": lambda x: 2 * x, "hess": "2-point"},
        {"hess": lambda x, v: 2 * v * np.eye(2)},
        {"jac": lambda x: [list(2 * x)], "hess": lambda x, v: aslinearoperator(2 * v[0] * np.eye(2))},
        {"jac": lambda x: sp.coo_matrix(2 * x), "hess": lambda x, v: sp.diags(2 * v.repeat(2))},
        {"finite_diff_jac_sparsity": [[1, 0]]},  # which is wrong
    ],
)
def test_scipys_ways_to_give_or_leave_out_derivatives(derivatives):
    constraint = NonlinearConstraint(lambda x: x @ x, -INF, 1, **derivatives)
    result = fv.solve(fv.Problem(towards(FAR), fv.Reals(2), constraints=constraint))
    assert_allclose([*result.x, *result.v[0]], [0.6, 0.8, 2], rtol=1e-9)


def test_each_side_of_a_ring_has_its_sign():
    ring = NonlinearConstraint(lambda x: x @ x, 1, 4)
    for point, radius, v in ((FAR, 2, 0.75), (FAR / 10, 1, -0.25), (FAR / 4, 1.25, 0)):
        result = fv.solve(fv.Problem(towards(point), fv.Reals(2), constraints=ring), FAR / 4)
        assert_allclose([*result.x, *result.v[0]], [*(FAR / 5 * radius), v], rtol=1e-9)


DOMAINS = {
    "box": fv.Box([0, 0.5, 0.1], [0.6, 0.5, INF]),
    "simplex": fv.Simplex(3),
    "simplices": fv.Simplices([1, 2], [0.3, 1]),
    "ball": fv.Ball([0, 0, 0], 1),
    "cone": fv.SecondOrderCone(3),
    "custom": fv.CustomSet(3, lambda x: x / max(1, np.linalg.norm(x))),
    "product": fv.Product(fv.Ball([0, 0], 1), fv.Orthant(1)),
}


@pytest.mark.parametrize("name", DOMAINS)
def test_differences_stay_in_any_domain(name):
    domain, point = DOMAINS[name], np.array([1.0, 3, -1])

    def inside(function):
        def checked(x):
            assert_allclose(domain.project(x), x, rtol=0, atol=1e-15)
            value = function(x)
            x[:] = np.nan  # Each call has its own x.
            return value

        return checked

    constraint = NonlinearConstraint(inside(lambda x: x[0] ** 2 / 2 + np.exp(x[1])), -INF, 1.75)
    result = fv.solve(fv.Problem(inside(lambda x: x - point), domain, constraints=constraint))
    x, ((v,),) = result.x, result.v
    assert v > 0.01
    assert x[0] ** 2 / 2 + np.exp(x[1]) == pytest.approx(1.75, abs=1e-9)
    assert_allclose(domain.project(point - v * np.array([x[0], np.exp(x[1]), 0])), x, atol=1e-8)


@pytest.mark.parametrize("given", [False, True])
@pytest.mark.parametrize("on_simplex", [False, True])
def test_a_slope_that_is_infinite_on_a_bound(on_simplex, given):
    def entropy(x):
        return -x @ np.log(x + (x == 0))

    def slope(x):
        return -1 - np.ma.log(x)

    costs, constraint = (
        np.array([1.0, 2, 3, 9]),
        NonlinearConstraint(entropy, 0.8, INF, slope if given else "cs"),
    )
    where = {"domain": fv.Simplex(4)} if on_simplex else {"domain": fv.Orthant(4), "A_eq": [1] * 4, "b_eq": 1}
    result = fv.solve(fv.Problem(lambda x: costs, constraints=constraint, **where))
    weights = np.exp(costs / result.v[0])
    assert_allclose([*result.x, entropy(result.x)], [*(weights / weights.sum()), 0.8], rtol=1e-6)


def test_a_row_without_a_multiplier_needs_no_slope():
    norm = NonlinearConstraint(np.linalg.norm, -INF, 1, lambda x: x / (np.linalg.norm(x) or np.nan))
    assert not fv.solve(fv.Problem(towards([-1, -1]), fv.Orthant(2), constraints=norm)).x.any()
    assert_allclose(fv.solve(fv.Problem(towards(FAR), fv.Orthant(2), constraints=norm)).x, FAR / 5)


@pytest.mark.parametrize(
    "penalty", [fv.L1(0.5), fv.CustomPenalty(lambda v, step: v - np.clip(v, -step / 2, step / 2))]
)
def test_penalties(penalty):
    result = fv.solve(fv.Problem(towards([3.5, 4.5, 0.1]), fv.Reals(3), penalty=penalty, constraints=DISC))
    assert_allclose(result.x, [0.6, 0.8, 0], rtol=1e-7)


def compiled(function):
    pointer = c.function(function)
    return LowLevelCallable(ctypes.cast(pointer, c.Function))


@pytest.mark.parametrize(
    "make",
    [
        lambda: {"f": compiled(lambda x: x - FAR)},
        lambda: {"f": compiled(lambda x: x - FAR), "jac": compiled(lambda x: np.eye(2))},
        lambda: {"f": lambda x: x - FAR, "jac": compiled(np.ones_like), "jac_sparsity": sp.eye_array(2)},
        lambda: {"f": lambda x: x - FAR, "jac_sparsity": sp.eye_array(2)},
        lambda: {"f": fv.Affine(aslinearoperator(np.eye(2)), -FAR)},
        lambda: {"f": towards(FAR), "A_ub": aslinearoperator(np.ones((1, 2))), "b_ub": 5},
    ],
)
def test_every_kind_of_f(make):
    result = fv.solve(fv.Problem(domain=fv.Reals(2), constraints=DISC, **make()))
    assert_allclose([*result.x, *result.fun], [0.6, 0.8, -2.4, -3.2], rtol=1e-7)


def test_blocks():
    blocks = [
        fv.Block(lambda x: x - [3, 4], fv.Reals(2), [[0, 0]], penalty=fv.L1(0)),
        fv.Block(towards([7]), fv.Orthant(1), [[1]]),
    ]
    sphere = NonlinearConstraint(lambda x: x @ x, -INF, 5)
    result = fv.solve(fv.Problem.from_blocks(blocks, [2], constraints=sphere))
    assert [part.round(7).tolist() for part in result.blocks] == [[0.6, 0.8], [2]]


@pytest.mark.parametrize("unit", 10.0 ** np.arange(-12, 13, 3))
@pytest.mark.parametrize("lower", [-INF, 1], ids=["central", "one-sided"])
def test_differences_suit_the_units(lower, unit):
    def rows(x):
        with np.errstate(over="ignore"):
            return [np.exp(x / unit).sum(), (x / unit) @ (x / unit), np.tanh(x[0] / unit)]

    x, constraint = np.array([1.0, 2.5]), NonlinearConstraint(rows, 0, 0)
    problem = fv.Problem(lambda x: 0 * x, fv.Box(lower * unit, INF, 2), constraints=constraint)
    for v, slopes in zip(np.eye(3), [np.exp(x), 2 * x, [np.cosh(1) ** -2, 0]], strict=True):
        force = problem.residual(unit * x, v=[-v * unit**2])[:2] / unit  # which points into the box
        assert_allclose(force, np.negative(slopes), rtol=1e-9)


@pytest.mark.parametrize("noise", [0, 1e-12, 1e-10, 1e-8])
@pytest.mark.parametrize("tol", [None, 1e-5, 1e-9, 1e-12, 1e-14])
@pytest.mark.filterwarnings("ignore::fastvi.ConvergenceWarning")
def test_differences_give_no_false_success(tol, noise):
    def total(x):
        return np.exp(x).sum() + noise * np.sin(1e15 * (x[0] + np.pi * x[1]))

    problem = fv.Problem(towards(FAR), fv.Reals(2), constraints=NonlinearConstraint(total, -INF, 3))
    result = fv.solve(problem, tol=tol, max_iter=40)
    if result.success:
        assert abs(result.x - FAR + result.v[0] * np.exp(result.x)).max() <= (tol or 1e-6)
        assert "Differences stood in for the jac of constraints[0]" in result.message
    else:
        assert noise > 1e-12 or tol <= 1e-9 * bool(noise) + 1e-12


def test_a_tolerance_beyond_differences_asks_for_jac():
    constraint = NonlinearConstraint(lambda x: np.exp(x).sum(), -INF, 3)
    assert (
        "give a jac"
        in solve_and_fail(fv.Problem(towards(FAR), fv.Reals(2), constraints=constraint), tol=1e-14).message
    )


def test_single_precision():
    constraint = NonlinearConstraint(lambda x: np.float32(x @ x), -INF, 1)
    result = fv.solve(fv.Problem(towards(FAR), fv.Reals(2), constraints=constraint))
    assert "float32" in result.message
    assert_allclose(result.x, FAR / 5, rtol=1e-4)


def test_an_entry_that_appears_late_is_not_lost_to_the_pattern():
    n, point = 60, np.linspace(1, 3, 60)

    def rows(x):  # Near the start, each row depends on one variable.
        return x**2 + np.maximum(np.roll(x, 7) - 0.5, 0) ** 5

    result = fv.solve(fv.Problem(towards(point), fv.Reals(n), constraints=NonlinearConstraint(rows, -INF, 1)))
    x, (v,) = result.x, result.v
    assert_allclose(x - point + 2 * x * v + 5 * np.maximum(x - 0.5, 0) ** 4 * np.roll(v, -7), 0, atol=1e-9)


@pytest.mark.parametrize("given", [0, 1, 2])
def test_thousands_of_sparse_constraints_take_little_memory_and_few_calls(given, rng):
    n, calls = 2000, []
    T, b = sp.diags_array([-1.0, 3, -0.5], offsets=[-1, 0, 1], shape=(n, n)), 3 * rng.normal(size=n)

    def rows(x):
        calls.append(0)
        return x[1:] ** 2 + x[:-1] ** 2

    def jac(x):
        return sp.diags_array([2 * x[:-1], 2 * x[1:]], offsets=[0, 1], shape=(n - 1, n))

    derivatives = jac, lambda x, v: sp.diags_array(2 * (np.r_[v, 0] + np.r_[0, v]))
    constraint = NonlinearConstraint(rows, -INF, 1, *derivatives[:given])
    tracemalloc.start()
    result = fv.solve(fv.Problem(lambda x: T @ x + x**3 - b, fv.Reals(n), constraints=constraint))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    x, (v,) = result.x, result.v
    assert abs(np.r_[T @ x + x**3 - b + v @ jac(x), np.minimum(v, 1 - rows(x))]).max() < 1e-8
    assert peak < 4 * n * n
    assert max(result.nfev, len(calls) / (1 if given else 10)) < n / 3


def test_a_given_jacobian_of_f_spares_f_and_every_evaluation_is_counted(rng):
    B, q, calls = rng.normal(size=(30, 30)), rng.normal(size=30), []

    def f(x):
        calls.append(0)
        return B @ (B.T @ x) + q

    counts = []
    for jac in (lambda x: B @ B.T, None):
        calls.clear()
        small = NonlinearConstraint(lambda x: x @ x, -INF, 0.01, lambda x: 2 * x)
        result = fv.solve(fv.Problem(f, fv.Reals(30), jac=jac, constraints=small))
        assert result.nfev == len(calls)
        counts.append(result.nfev / result.nit)
    assert counts[0] < 15 < 30 < counts[1]
