"""Rows that describe a network: the network simplex method, and Newton's steps from its answer."""

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from tests.support import c_interface as c
from tests.support.checks import outside_residual

TOLERANCES = [None, 1e-6]


def transport(m, n, seed=0, slope=0.0):
    """The costs are distances, and the amounts balance only to rounding."""
    rng = np.random.default_rng(seed)
    q = 100 * np.linalg.norm(rng.random((m, 1, 2)) - rng.random((n, 2)), axis=2).ravel()
    supply, demand = rng.uniform(1, 100, m), rng.uniform(1, 100, n)
    A = sp.vstack([sp.kron(sp.eye_array(m), np.ones((1, n))), sp.kron(np.ones((1, m)), sp.eye_array(n))])
    M = sp.diags_array(slope * rng.uniform(0.5, 1, m * n), format="csr")
    b = np.r_[supply, demand * supply.sum() / demand.sum()]
    return fv.Problem(fv.Affine(M, q), fv.Orthant(m * n), A_eq=sp.csr_array(A), b_eq=b)


def changed(p, **parts):
    data = {"M": p.f.M, "q": p.f.q, "domain": p.domain, "A_eq": p.A_eq, "b_eq": p.b_eq} | parts
    return fv.Problem(fv.Affine(data.pop("M"), data.pop("q")), data.pop("domain"), **data)


def disguised_network(seed, sloped=False):
    """A random network with a planted solution, every kind of bound and row, and perhaps other units."""
    rng = np.random.default_rng(seed)
    m = rng.integers(3, 30)
    n, whole = rng.integers(max(100, 8 * m), 400), rng.random() < 0.5

    def draw(size, share=1.0):  # Whole numbers give ties and degenerate vertices.
        return (rng.integers(0, 4, size) if whole else rng.uniform(0, 4, size)) * (rng.random(size) < share)

    ends, N = rng.integers(m + (rng.random() < 0.5), size=(2, n)), np.zeros((m + 1, n))
    N[ends[0], np.arange(n)] += 1
    N[ends[1], np.arange(n)] -= 1
    singles = np.eye(n)[rng.integers(n, size=rng.integers(5))]
    N = np.vstack([N[:m], singles * rng.choice([-1, 1], (len(singles), 1))])
    equal = np.r_[rng.random(m) < rng.choice([0.5, 1]), np.zeros(len(singles), bool)]
    N[:m] *= rng.choice([-1, 1], (m, 1))
    x = draw(n, rng.choice([0.05, 0.5])) - draw(n, rng.choice([0, 0.2]))
    below, above = (np.where(rng.random(n) < share, np.inf, draw(n, 0.4)) for share in (0.1, 0.6))
    g = draw(n) * (below == 0) - draw(n) * (above == 0)
    slack = draw(len(N), 0.5) * ~equal
    prices = draw(len(N)) * (slack == 0)
    slopes = sloped * rng.choice([0.01, 1]) * rng.uniform(0.2, 1, n) * (rng.random(n) < rng.choice([0.7, 1]))
    q, sides = g - slopes * x - N.T @ prices, N @ x + slack
    rows, columns = (10 ** (rng.choice([0, 2]) * rng.uniform(-1, 1, size)) for size in N.shape)
    N, sides = rows[:, None] * N * columns, rows * sides
    sides[(slack > 0) & (rng.random(len(N)) < 0.3)] = np.inf
    form = [np.asarray, sp.csr_array, sp.csc_array][seed % 3]
    problem = fv.Problem(
        fv.Affine(sp.diags_array(slopes * columns**2, format="csr"), q * columns),
        fv.Box((x - below) / columns, (x + above) / columns),
        A_eq=form(N[equal]),
        b_eq=sides[equal],
        A_ub=form(N[~equal]),
        b_ub=sides[~equal],
    )
    return problem, x / columns


def objective(p, x):
    return x @ (0.5 * (p.f.M @ x) + p.f.q)


@pytest.mark.parametrize("tol", TOLERANCES)
@pytest.mark.parametrize("sloped", [False, True])
def test_networks_in_disguise_reach_their_planted_optimum(sloped, tol):
    own = 0
    for seed in range(100):
        p, x = disguised_network(seed, sloped)
        result = fv.solve(p, tol=tol)
        assert result.success
        assert outside_residual(p, result.x, result.y, result.z) <= 2e-6
        assert objective(p, result.x) == pytest.approx(objective(p, x), rel=1e-6, abs=1e-5)
        own += result.method == ("newton" if sloped else "network-simplex")
    assert own >= 80


@pytest.mark.parametrize("tol", TOLERANCES)
def test_transport_agrees_with_linprog_at_a_vertex(tol):
    p = transport(40, 55)
    result = fv.solve(p, tol=tol)
    assert (result.method, result.nit) == ("network-simplex", 1)
    assert np.count_nonzero(result.x) == 40 + 55 - 1
    assert_allclose(result.x, scipy.optimize.linprog(p.f.q, A_eq=p.A_eq, b_eq=p.b_eq).x, atol=1e-9)


@pytest.mark.parametrize("levels", [3, 30, 10**6])
@pytest.mark.parametrize("amount", [1, 1 / 60])
def test_an_assignment_is_a_permutation_even_with_ties(levels, amount, rng):
    cost = 0.1 * rng.integers(levels, size=(60, 60))
    result = fv.solve(changed(transport(60, 60), q=cost.ravel(), b_eq=np.full(120, amount)))
    assert result.method == "network-simplex"
    assert np.count_nonzero(result.x) == 60
    best = cost[scipy.optimize.linear_sum_assignment(cost)].sum()
    assert cost.ravel() @ result.x == pytest.approx(amount * best)


def test_amounts_and_costs_of_very_different_sizes(rng):
    p = transport(50, 50)
    supply, demand = 10 ** rng.uniform(-6, 3, (2, 50))
    q = np.where(rng.random(p.size) < 0.2, 1e12, p.f.q)  # routes that are as good as forbidden
    p = changed(p, q=q, b_eq=np.r_[supply / supply.sum(), demand / demand.sum()])
    result = fv.solve(p)
    assert result.method == "network-simplex"
    assert_allclose(p.A_eq @ result.x, p.b_eq, rtol=1e-13)


@pytest.mark.parametrize(("slope", "method"), [(0, "network-simplex"), (0.01, "newton")])
def test_simplices_count_as_rows(slope, method):
    p = transport(20, 30, slope=slope)
    domain = fv.Simplices([30] * 20, p.b_eq[:20])
    result = fv.solve(changed(p, domain=domain, A_eq=p.A_eq[20:], b_eq=p.b_eq[20:]))
    assert result.method == method
    assert_allclose(result.x, fv.solve(p, method="interior-point").x, atol=1e-7)


@pytest.mark.parametrize("tol", TOLERANCES)
@pytest.mark.parametrize("slope", [1e-6, 1e-2, 1, 1e3])
def test_a_market_takes_a_few_iterations_at_any_slope(slope, tol):
    p = transport(60, 70, slope=slope)
    result = fv.solve(p, tol=tol)
    assert result.method == "newton"
    assert result.nit <= 4
    assert_allclose(result.x, fv.solve(p, method="interior-point").x, atol=1e-5)


def test_a_dominant_diagonal_is_enough():
    p = fv.models.random_spatial_price(40, 50, asymmetry=0.004)
    result = fv.solve(p)
    assert result.method == "newton"
    assert_allclose(result.x, fv.solve(p, method="interior-point").x, atol=1e-8)


@pytest.mark.parametrize("slope", [0, 0.01])
@pytest.mark.parametrize("flaw", ["gain", "third entry"])
def test_other_rows_cost_no_iteration(flaw, slope):
    p = transport(12, 15, slope=slope)
    A = p.A_eq.toarray()
    A[0 if flaw == "gain" else 1, 3] = 1.5
    p = changed(p, A_eq=A, b_eq=A @ np.ones(p.size))
    result, plain = fv.solve(p), fv.solve(p, method="interior-point")
    assert (result.method, result.nit) == ("interior-point", plain.nit)


@pytest.mark.parametrize("slope", [0, 0.01])
def test_supplies_that_do_not_balance_are_infeasible(slope):
    p = transport(12, 15, slope=slope)
    with pytest.warns(fv.ConvergenceWarning):
        assert fv.solve(changed(p, b_eq=p.b_eq + np.eye(27)[0])).status == "infeasible"


def test_a_cycle_that_pays_without_limit_has_no_solution():
    p = transport(12, 15)
    with pytest.warns(fv.ConvergenceWarning):
        assert fv.solve(changed(p, domain=fv.Box(-np.inf, np.inf, p.size))).status == "no_solution"


def test_a_solver_follows_new_costs_and_amounts():
    solver = fv.Solver(transport(20, 25))
    for seed in range(3):
        p = transport(20, 25, seed)
        solver.update(q=p.f.q, b_eq=p.b_eq)
        assert_array_equal(solver.solve().x, fv.solve(p).x)
    assert solver.solve().nit == 0


def test_loaded_networks_take_the_same_stages():
    handle = c.reserve()
    for m, slope in [(20, 0), (30, 0.01), (12, 1), (25, 0)]:
        p = transport(m, 20, slope=slope)
        rows = {"m_eq": p.b_eq.size, "A_eq": p.A_eq, "b_eq": p.b_eq}
        assert handle.load(n=p.size, M=p.f.M, q=p.f.q, lower=np.zeros(p.size), **rows) == c.OK
        assert handle.solve() == c.OK
        expected = fv.solve(p)
        assert handle.result().nit <= expected.nit + 1
        assert_allclose(handle.result().x, expected.x, atol=1e-9)
