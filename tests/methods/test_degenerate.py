"""Linear programmes whose solutions and multipliers are both unbounded."""

import numpy as np
import pytest
from scipy.optimize import linprog

import fastvi as fv
from tests.support.checks import outside_residual
from tests.support.problems import degenerate_lp


@pytest.mark.parametrize("inequalities", [False, True])
@pytest.mark.parametrize("tol", [None, 1e-6])
def test_the_cost_is_that_of_highs(tol, inequalities):
    for seed in range(3):
        p = degenerate_lp(400, seed, inequalities)
        rows = {"A_ub": p.A_ub, "b_ub": p.b_ub} if inequalities else {"A_eq": p.A_eq, "b_eq": p.b_eq}
        assert p.f.q @ fv.solve(p, tol=tol).x == pytest.approx(linprog(p.f.q, **rows).fun, abs=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_the_iterates_stay_bounded(seed):
    """The planted x is below one. Were the infeasibility to run ahead of mu, x would drift and stall."""
    problem = degenerate_lp(10_000, seed)
    result = fv.solve(problem, tol=1e-6)
    assert outside_residual(problem, result.x, result.y, result.z) <= 1e-6
    assert result.nit <= 50
    assert np.max(result.x) < 1e5
