"""The data must account for a point's size. Here are runaways, and honest solutions that look like them."""

import numpy as np
import pytest
import scipy.linalg
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.sparse.linalg import spsolve

import fastvi as fv
from tests.rules.problems import second_difference
from tests.support.checks import solve_and_fail

# Equations that contradict each other, as M and q side by side, with a point at which they hold to rounding.
RUNAWAYS = {
    "another equation fixes the variable that is the datum": (
        [[0, -4, 0, 1], [1, 3, -2, 0], [-1, 1, 2, 0]],
        [-2e16, 0.25, -1e16],
    ),
    "and does so through a second variable": (
        [[0, -4, 0, 0, 1], [1, 0, -2, 3, 0], [0, 1, 0, -1, 0], [-1, 0, 2, 1, 0]],
        [-2e16, 0.25, -1e16, 0.25],
    ),
    "two steps of 1e7": (
        [[0, 0, 0, 0, 0], [1, -1, 0, 0, -1], [0, 1, 1, -1, 0], [1, 0, 1, -1, 0]],
        [2e7 + 1, 2e7, 4e14, 4e14 + 2e7],
    ),
    "a force that is clear, beside one that is lost": (
        [[1, -1, 0, 1], [-1, 1, 0, 0], [0, -2, 1, -30]],
        [1e14, 1e14 + 0.5, 2e14 + 31],
    ),
    "a clear force in an equation that lacks its variable": (
        [
            [0, -2, 0, -1, 0, 0],
            [1, 2, -2, -2, 0, -1],
            [0, 0, 0, 0, 1, -1],
            [0, -2, 0, 2, 0, 0],
            [-1, 0, 2, 0, 0, 2],
        ],
        [8e15, 0, 4e15, 0, 1],
    ),
    "a datum that floats, whose absence looks like a load": (
        [
            [0, 0, 0, 1, 0, 0, -2],
            [0, 0, 0, 0, 0, 0, 0],
            [-2, 0, -2, 0, 0, 0, 1],
            [0, 0, 0, 0, 2, 1, 0],
            [0, 1, 2, 0, 0, 0, 0],
            [-2, 1, 0, 1, 2, 1, 0],
        ],
        [16.5, 32, -16, 2, 4e13, -8e13 - 0.5],
    ),
}


@pytest.fixture(params=["affine", "callable", "jac"])
def problem(request):
    def make(M, q, domain=None, **rows):
        f = fv.Affine(M, q) if request.param == "affine" else lambda x: M @ x + q
        jac = (lambda x: M) if request.param == "jac" else None
        return fv.Problem(f, domain or fv.Reals(len(q)), jac=jac, **rows)

    return make


def passes_at_once(problem, x0):
    return fv.solve(problem, x0, max_iter=0).success


@pytest.mark.parametrize("name", RUNAWAYS)
def test_a_contradiction_is_not_lost_in_rounding(name, problem):
    system, x = (np.array(part, float) for part in RUNAWAYS[name])
    M, q = system[:, :-1], system[:, -1]
    assert np.linalg.matrix_rank(system) > np.linalg.matrix_rank(M)
    assert (abs(M @ x + q) <= 1e-14 * (abs(M) @ abs(x) + abs(q))).all()
    solve_and_fail(problem(M, q), x, max_iter=0)
    solve_and_fail(problem(M, q), max_iter=300)


def contradictory(seed):
    """Small sparse integers, of which the first equation contradicts a combination of the others."""
    rng = np.random.default_rng([seed, 1])
    n = rng.integers(3, 10)
    M = rng.integers(-2, 3, (n, n)) * (rng.random((n, n)) < rng.choice([0.2, 0.3, 0.5]))
    M += np.diag(rng.integers(0, 2, n))
    q = rng.integers(-3, 4, n) * (rng.random(n) < rng.choice([0, 0.2, 0.5]))
    weights = rng.integers(-1, 2, n - 1) * (rng.random(n - 1) < 0.6)
    weights[0] = 1
    M[0], q[0] = weights @ M[1:], weights @ q[1:] + 1
    if rng.random() < 0.5:
        signs, order = rng.choice([-1.0, 1], n), rng.permutation(n)
        M, q = signs[:, None] * M[order], signs * q[order]
    return 1.0 * M, 1.0 * q


@pytest.mark.parametrize("method", ["auto", "newton"])
@pytest.mark.parametrize("seed", [912, 1980, 3427, 6220])
def test_newtons_method_does_not_run_away_to_a_success(seed, method, problem):
    solve_and_fail(problem(*contradictory(seed)), method=method, max_iter=300)


@pytest.mark.filterwarnings("ignore::fastvi.ConvergenceWarning")
def test_no_point_far_along_a_null_vector_passes(problem):
    for seed in [*range(200), 342, 2327]:
        (M, q), rng = contradictory(seed), np.random.default_rng(seed)
        null = scipy.linalg.null_space(M)
        ray = null @ rng.normal(size=null.shape[1])
        x = np.linalg.lstsq(M, -q, rcond=1e-10)[0] + ray * (abs(ray) > 1e-12) * 10 ** rng.uniform(13, 18)
        assert not passes_at_once(problem(M, q), x), seed


def spring(stiffness):
    return np.eye(2) + stiffness * np.array([[1, -1], [-1, 1]])


@pytest.mark.parametrize("load", [[1, 2], [0, 3]])
@pytest.mark.parametrize("stiffness", [1e9, 1e12, 1e13])
def test_a_load_accounts_for_a_stiff_spring(stiffness, load, problem):
    x = 1.5 + np.array([-1, 1]) * np.diff(load) / (2 + 4 * stiffness)
    assert passes_at_once(problem(spring(stiffness), -np.array(load)), x)


@pytest.mark.parametrize("orders", [0, 6])
@pytest.mark.parametrize("stiffness", [1e3, 1e6])
def test_stiff_time_steps_account_for_each_other_in_any_units(stiffness, orders, problem, rng):
    M, q = np.kron(np.eye(8), spring(stiffness)) - np.eye(16, k=-2), np.r_[-1, -2, np.zeros(14)]
    of_x, of_f = 10 ** rng.uniform(-orders, orders, (2, 16))
    x = spsolve(sp.csc_array(M), -q)
    assert passes_at_once(problem(of_f[:, None] * M / of_x, of_f * q), of_x * x)


@pytest.mark.parametrize("load", [np.ones(100), np.eye(100)[33], np.sin(np.arange(100) / 14)])
def test_meshes_that_load_each_other_may_grow_by_any_factor(load, problem):
    M = sp.csc_array(sp.kron(sp.eye_array(5), second_difference(100)) - sp.eye_array(500, k=-100))
    fields = [load]
    for _ in range(5):
        fields.append(spsolve(M[:100, :100], fields[-1]))
    x, b = np.concatenate(fields[1:]), np.r_[load, np.zeros(400)]
    assert abs(x).max() > 1e11
    assert passes_at_once(problem(M, -b), x)


TAIL = np.eye(3)[1:]


@pytest.mark.parametrize(
    ("slope", "q", "rows", "x"),
    [
        (1, [0, -3, -4], {}, [2.5, 1.5, 2]),
        (0, [0, -3, -4], {"A_eq": [1, 0, 0], "b_eq": [1]}, [1, 0.6, 0.8]),
        (0, [1, 0, 0], {"A_eq": TAIL, "b_eq": [3, 4]}, [5, 3, 4]),
        (0, [1, 0, 0], {"A_eq": [[0, 1, 0], [0, 4, -3]], "b_eq": [3, 0]}, [5, 3, 4]),
        (1, [0, -5, 0], {"A_eq": [0, 4, -3], "b_eq": [0]}, [1.5, 0.9, 1.2]),
    ],
)
@pytest.mark.parametrize("method", ["auto", "extragradient"])
def test_the_pressure_of_a_cone_links_its_equations(slope, q, rows, x, method, problem):
    result = fv.solve(problem(slope * np.eye(3), np.array(q), fv.SecondOrderCone(3), **rows), method=method)
    assert result.success
    assert_allclose(result.x, x, rtol=1e-9)


def test_so_does_that_of_a_ball(problem):
    rows = {"A_eq": [4, -3], "b_eq": [0]}
    result = fv.solve(problem(np.zeros((2, 2)), np.array([-1, 0]), fv.Ball([0, 0], 5), **rows))
    assert result.success
    assert_allclose(result.x, [3, 4], rtol=1e-9)


@pytest.mark.parametrize("size", [1e13, 1e15, 1e17])
def test_pressure_does_not_account_for_a_runaway_along_the_surface(size, problem):
    """f is zero on the ray (5, 3, 4), along which q pushes. The other part of q presses x onto that ray."""
    ray, normal = np.array([5.0, 3, 4]), np.array([-5.0, 3, 4])
    M = 50 * np.eye(3) - np.outer(ray, ray)
    solve_and_fail(problem(M, -ray - 7 * normal, fv.SecondOrderCone(3)), size * ray, max_iter=0)


def beside_a_chain(M, q, n=300):
    """Add unrelated equations x[0] = 1 and x[i] = x[i - 1], whose one datum must spread through them all."""
    chain = sp.eye_array(n) - sp.eye_array(n, k=-1)
    whole = sp.block_diag([M, chain], format="csr")
    return fv.Problem(fv.Affine(whole, np.r_[q, -1, np.zeros(n - 1)]), fv.Reals(q.size + n)), np.ones(n)


@pytest.mark.parametrize("name", RUNAWAYS)
def test_the_spread_along_a_chain_hides_no_contradiction_beside_it(name):
    system, x = (np.array(part, float) for part in RUNAWAYS[name])
    problem, ones = beside_a_chain(system[:, :-1], system[:, -1])
    solve_and_fail(problem, np.r_[x, ones], max_iter=0)
    problem, ones = beside_a_chain(np.eye(x.size), -x)
    assert fv.solve(problem, np.r_[x, ones], max_iter=0).success
