"""An f in single or half precision is differenced and probed at that precision."""

import numpy as np
import pytest
import scipy.sparse
from fastvi._core.base import Control
from fastvi._core.jacobians.differences import Differencing
from fastvi._core.jacobians.jacobian import update_at
from fastvi._core.operators.blockwise import values_at
from numpy.testing import assert_allclose

import fastvi as fv
from fastvi._core.jacobians.probing import probed_pattern
from tests.support.problems import obstacle


class Tensor:
    """An array of another library."""

    def __init__(self, values):
        self.values = values

    def __array__(self, dtype=None, copy=None):
        return self.values


def evaluated(problem, x):
    model = problem._compile(Control())
    values_at(model.f, x, x.size)
    return model


@pytest.mark.parametrize("wrap", [np.asarray, list, Tensor])
@pytest.mark.parametrize(("dtype", "counts_as"), [("f2", "f2"), ("f4", "f4"), ("g", "f8"), ("i2", "f8")])
def test_an_operator_knows_its_precision(dtype, counts_as, wrap):
    f, line = (lambda x: wrap(x.astype(dtype))), fv.Reals(1)
    blocks = [fv.Block(part, line, [[1]]) for part in (f, np.negative)]
    for problem in (fv.Problem(f, line), fv.Problem.from_blocks(blocks, [1])):
        assert evaluated(problem, np.ones(problem.size)).f.precision == np.finfo(counts_as).eps


def test_the_coarsest_precision_stays():
    model = evaluated(fv.Problem(lambda x: x.astype("f4" if x[0] else "f8"), fv.Reals(1)), np.ones(1))
    values_at(model.f, np.zeros(1), 1)
    assert model.f.precision == np.finfo("f4").eps


def chain(dtype):
    def f(x):
        x = x.astype(dtype)
        return 3 * x - np.roll(x, 1) + x**3 - 2

    return f


@pytest.mark.parametrize(("dtype", "error"), [("f4", 0.01), ("f2", 0.4)])
def test_differences_suit_the_precision(dtype, error):
    x, problem = np.array([0, 1e-3, 0.5, 1]), fv.Problem(chain(dtype), fv.Orthant(4))
    x = x if dtype == "f4" else x.round(1)
    found = update_at(
        Differencing(problem._compile(Control()), problem._structure().polyhedron(), None).jacobian(), x
    )
    assert_allclose(found, np.diag(3 + 3 * x**2) - np.roll(np.eye(4), 1, 0), atol=error)


def test_the_pattern_is_found_in_single_precision():
    x, problem = np.ones(2500), fv.Problem(lambda x: chain("f4")(x) + 100, fv.Orthant(2500))
    pattern = probed_pattern(evaluated(problem, x), problem._structure().polyhedron(), x)
    assert scipy.sparse.csr_array(pattern).diagonal(-1).astype(bool).mean() > 0.99


@pytest.mark.parametrize("n", [10, 400])
def test_newton_is_quick_in_single_precision(n, rng):
    x0 = rng.uniform(0, 2, n)
    single, double = (fv.solve(fv.Problem(chain(t), fv.Orthant(n)), x0, tol=1e-5) for t in ("f4", "f8"))
    assert_allclose(single.x, double.x, atol=1e-5)
    assert single.nfev <= 2 * double.nfev


@pytest.mark.parametrize("k", [40, 60, 100])
def test_a_mesh_in_single_precision_passes_at_once(k):
    """Among so many equations, the terms of some cancel under any one probe."""
    exact = obstacle(k)
    M, q = exact.f.M.astype(np.float32), exact.f.q.astype(np.float32)
    problem = fv.Problem(lambda x: M @ x.astype(np.float32) + q, exact.domain, jac=lambda x: exact.f.M)
    methods = []
    assert fv.solve(problem, callback=lambda state: methods.append(state.method)).success
    assert methods.count("newton") <= 1  # Steps without the Jacobian come before it.
    result = fv.solve(problem, method="newton")
    assert result.nit == 1
    assert_allclose(result.x, fv.solve(exact).x, atol=1e-6)
