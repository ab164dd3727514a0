"""Sifting as one step: its answers, its rounds, and that a run does not depend on the runs before it."""

import tracemalloc

import numpy as np
import pytest
import scipy.sparse as sp
from fastvi._core.base import Control
from fastvi._core.loop.driver import Driver
from fastvi._core.matrices.matrix import Diagonal, Sparse
from fastvi._core.model.model import Model
from fastvi._core.operators.operator import Affine
from fastvi._core.sets.basic import Box
from fastvi._core.steps.sifting.sifting import Sifting, should_sift
from fastvi._core.stopping.check import Check
from numpy.testing import assert_allclose

import fastvi as fv
from tests.support.checks import outside_residual

TOL = 1e-8


def market(seed, *, asymmetry=0.0, distances=False):
    """Costs that are distances leave the first round short of routes."""
    rng, p = np.random.default_rng(seed), fv.models.random_spatial_price(100, 110, asymmetry=asymmetry)
    here, there = rng.standard_normal((100, 1, 2)), rng.standard_normal((110, 2))
    q = 30 * np.linalg.norm(here - there, axis=2).ravel() if distances else rng.uniform(1, 100, p.size)
    f = fv.Affine(rng.uniform(0.5, 1) * p.f.M, q)
    upper = rng.uniform(100, 200, p.size)
    return fv.Problem(f, fv.Box(0, upper), A_eq=p.A_eq, b_eq=rng.uniform(0.5, 1) * p.b_eq)


def groups(count, size, coupled_with):
    """Each group of variables sums to one, and each variable also loads one of a quarter as many limits."""
    rng, n = np.random.default_rng(0), count * size
    columns = np.arange(n)
    A = sp.csr_array((np.ones(n), (columns // size, columns)))
    C = sp.csr_array(
        (np.ones(n), ((columns // size + rng.integers(coupled_with, size=n)) % count // 4, columns))
    )
    f = fv.Affine(sp.diags_array(rng.uniform(0.001, 0.01, n)).tocsr(), rng.uniform(1, 100, n))
    return fv.Problem(f, fv.Orthant(n), A_eq=A, b_eq=np.ones(count), A_ub=C, b_ub=np.full(count // 4, 4.5))


def arrays(matrix):
    return matrix.indptr.astype(np.intc), matrix.indices.astype(np.intc), matrix.data.astype(float)


class Bench:
    """The step alone, on a model whose data can be overwritten."""

    def __init__(self, problem):
        n, control = problem.size, Control()
        M, *rows = (arrays(sp.csr_array(B)) for B in (problem.f.M, problem.A_eq, problem.A_ub))
        self.data = [M[2], np.empty(n), np.empty(problem.b_eq.size + problem.b_ub.size), *np.empty((2, n))]
        self.load(problem)
        values, q, rhs, lower, upper = self.data
        transposed = Diagonal(values) if np.array_equal(M[1], np.arange(n)) else Sparse(n, *M)
        A, C = (Sparse(B.shape[0], *arrays(sp.csc_array(B))) for B in (problem.A_eq, problem.A_ub))
        self.model = Model(Affine(transposed, q, control), Box(lower, upper, n), A, C, rhs, control, 1)
        self.step = Sifting(self.model, M, *rows)

    def load(self, p):
        new = sp.csr_array(p.f.M).data, p.f.q, np.r_[p.b_eq, p.b_ub], p.domain.lower, p.domain.upper
        for buffer, values in zip(self.data, new, strict=True):
            buffer[:] = values

    def run(self):
        self.step.preliminary = True
        return Driver(self.step, Check(self.model, TOL), 1000).run(np.empty(0), np.empty(0))[:2]


def assert_sifting_solves(problem):
    bench = Bench(problem)
    status, w = bench.run()
    x, y, z = np.split(w, [problem.size, problem.size + problem.b_eq.size])
    assert status == "solved"
    assert outside_residual(problem, x, y, z) <= 2 * TOL
    assert_allclose(x, fv.solve(problem, method="interior-point").x, rtol=0, atol=1e-5)
    return bench.step.rounds


@pytest.mark.parametrize("asymmetry", [0, 0.004])
def test_random_costs_take_one_round_and_distances_more(asymmetry):
    assert assert_sifting_solves(market(0, asymmetry=asymmetry)) == 1
    assert assert_sifting_solves(market(1, asymmetry=asymmetry, distances=True)) > 1


def test_a_market_on_simplices_is_sifted_to_the_end():
    p, seen = market(0, asymmetry=0.004, distances=True), []
    domain = fv.Simplices([110] * 100, p.b_eq[:100])
    problem = fv.Problem(p.f, domain, A_eq=p.A_eq[100:], b_eq=p.b_eq[100:])
    result = fv.solve(problem, tol=TOL, callback=seen.append)
    assert outside_residual(problem, result.x, result.y, result.z) <= 2 * TOL
    # The interior-point method on the whole problem would make every variable positive.
    assert max(np.count_nonzero(state.x > 1e-6) for state in seen[1:] if state.residual < 1) < p.size / 3


def test_many_loosely_coupled_rows():
    assert_sifting_solves(groups(2000, 40, 5))


def test_free_and_fixed_variables_and_upper_bounds():
    p, kind = market(1), np.arange(11_000) % 97
    lower = np.select([kind == 0, kind == 1, kind == 2], [-np.inf, 0.125, -np.inf], 0.0)
    upper = np.select([kind == 1, kind == 2], [0.125, 0.25], np.inf)
    M = sp.diags_array(np.where((kind == 0) | (kind == 2), 10.0, 0.01)).tocsr()
    f = fv.Affine(M, np.where(kind == 2, -p.f.q, p.f.q))
    assert_sifting_solves(fv.Problem(f, fv.Box(lower, upper), A_eq=p.A_eq, b_eq=p.b_eq))


def test_equal_costs_give_every_row_candidates():
    p = groups(200, 60, 1)
    flat = fv.Problem(fv.Affine(0 * p.f.M, np.ones(p.size)), p.domain, A_eq=p.A_eq, b_eq=p.b_eq)
    bench = Bench(flat)
    status, w = bench.run()
    assert status == "solved"
    assert_allclose(p.A_eq @ w[: p.size], 1)


@pytest.mark.parametrize("reserved", [False, True])
@pytest.mark.parametrize("asymmetry", [0, 0.004])
def test_after_any_run_new_data_give_the_bits_of_a_new_step(asymmetry, reserved):
    problems = [market(seed, asymmetry=asymmetry, distances=seed % 2) for seed in (1, 2, 3)]
    p = problems[0]
    problems.insert(1, fv.Problem(p.f, fv.Box(0, 1e-3, p.size), A_eq=p.A_eq, b_eq=p.b_eq))  # infeasible
    bench, statuses = Bench(p), []
    if reserved:
        bench.step.reserve()
    for problem in problems:
        bench.load(problem)
        (status, w), (new_status, new_w) = bench.run(), Bench(problem).run()
        assert (status, w.tobytes()) == (new_status, new_w.tobytes())
        statuses.append(status)
    assert statuses[1:3] == ["stalled", "solved"]


@pytest.mark.parametrize("asymmetry", [0, 0.004])
def test_a_reserved_step_allocates_nothing_in_any_round(asymmetry):
    peaks = []
    for reserved in (False, True):
        bench = Bench(market(1, asymmetry=asymmetry, distances=True))
        driver, start = Driver(bench.step, Check(bench.model, TOL), 1000), np.empty(0)
        if reserved:
            bench.step.reserve()
        tracemalloc.start()
        try:
            driver.run(start, start)
            peaks.append(tracemalloc.get_traced_memory()[1])
        finally:
            tracemalloc.stop()
        assert bench.step.rounds > 1
    assert peaks[0] > 100_000
    assert peaks[1] < 2000  # the objects of the call itself


@pytest.mark.parametrize("reserved", [False, True])
def test_it_gives_up_where_the_factor_would_not_fit(reserved):
    rng, n, m = np.random.default_rng(0), 240_000, 8000  # random rows, whose factor is all but full
    A = sp.csr_array((np.ones(2 * n), (rng.integers(m, size=2 * n), np.tile(np.arange(n), 2))))
    M = sp.diags_array([0.01, 0.001], offsets=[0, 1], shape=(n, n)).tocsr()
    bench = Bench(fv.Problem(fv.Affine(M, rng.uniform(1, 100, n)), fv.Orthant(n), A_eq=A, b_eq=np.ones(m)))
    if reserved:
        bench.step.reserve()
    status, w = bench.run()
    assert status == "stalled"
    assert not w.any()


def test_it_gives_up_where_most_variables_have_no_bound():
    p = market(0)
    bench = Bench(fv.Problem(p.f, fv.Box(-np.inf, np.inf, p.size), A_eq=p.A_eq, b_eq=p.b_eq))
    assert (bench.run()[0], bench.step.rounds) == ("stalled", 0)


def test_it_is_worth_trying_only_while_the_problem_is_nearly_linear():
    p = market(0)
    bench = Bench(p)
    slope = 0.1 * p.f.q.std() / p.b_eq.mean()
    for share, expected in ((0.99, True), (1.01, False)):
        bench.data[0][:] = share * slope
        assert should_sift(bench.model) == expected


def test_a_problem_of_the_wrong_shape_is_refused():
    with pytest.raises(ValueError, match="far more variables than rows"):
        Bench(fv.models.random_spatial_price(5, 6))
