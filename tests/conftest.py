"""What the test modules share: the list of methods, the small problem B, and a checked failure."""

import numpy as np
import pytest

import fastvi as fv

METHODS = ("auto", "extragradient", "predictor-corrector", "multipliers", "idm1", "idm2", "proximal-adm")
NEED_COCOERCIVITY = {"predictor-corrector"}

# B is a non-symmetric, strongly monotone LCP with one variable on its bound.
B_M = np.array([[2.0, 1, 0], [-1, 2, 1], [0, -1, 2]])
B_Q = np.array([-2.0, 2, -4])
B_X = np.array([1.0, 0, 2])
for _array in (B_M, B_Q, B_X):
    _array.flags.writeable = False


@pytest.fixture(params=(*METHODS, "auxiliary-problem", "lemke"))
def method(request, monkeypatch):
    """A method for special forms takes a test as far as the first problem that it refuses."""
    step, pivoting = fv.methods.AuxiliaryProblem._step, fv.methods.Lemke._step

    def with_a_tableau(self, problem, model):
        try:
            return pivoting(self, problem, model)
        except (ValueError, MemoryError) as refusal:
            pytest.skip(str(refusal))

    def without_rows(self, problem, model):
        if problem.b_eq.size or problem.b_ub.size:
            pytest.skip("auxiliary-problem takes no rows")
        return step(self, problem, model)

    monkeypatch.setattr(fv.methods.AuxiliaryProblem, "_step", without_rows)
    monkeypatch.setattr(fv.methods.Lemke, "_step", with_a_tableau)
    return request.param


@pytest.fixture(params=[name for name in METHODS if name not in NEED_COCOERCIVITY])
def monotone_method(request):
    return request.param


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def f_b(x):
    return B_M @ x + B_Q


def lcp(M=B_M, q=B_Q, **rows):
    f = fv.Affine(M, q)
    return fv.Problem(f, fv.Orthant(f.size), **rows)


def market():
    """Both kinds of rows, and hundreds of iterations for a first-order method."""
    return fv.models.random_spatial_price(4, 6)


def assert_solves(problem, expected, x0=None, *, atol=1e-6, **options):
    result = fv.solve(problem, x0, **options)
    assert result.success
    np.testing.assert_allclose(result.x, expected, rtol=0, atol=atol)
    return result


def solve_and_fail(problem, x0=None, **options):
    """A solve that must fail as promised: with one warning, and a finite x in X."""
    with pytest.warns(fv.ConvergenceWarning) as caught:
        result = fv.solve(problem, x0, **options)
    assert len(caught) == 1
    assert not result.success
    assert result.message in str(caught[0].message)
    assert np.isfinite(np.concatenate([result.x, result.y, result.z])).all()
    np.testing.assert_allclose(problem.domain.project(result.x), result.x, rtol=1e-12, atol=1e-12)
    return result
