"""Derivatives of contact problems, against differences of solutions and the mechanics of one block."""

import warnings

import numpy as np
import pytest
import scipy.sparse

import fastvi as fv
from tests.support import datasets
from tests.support.contact import as_problem, box_stack, linkages, planted
from tests.support.differentiable import assert_close

GRADIENTS = {"W": "M", "w": "q"}  # where they are not under the data's own names


def reactions(data, relaxed):
    return fv.solve(as_problem(data, relaxed), tol=1e-13).x


def assert_agrees_with_differences(rng, data, relaxed):
    problem = as_problem(data, relaxed)
    d, x_bar = fv.linearize(problem, fv.solve(problem)), rng.standard_normal(problem.size)
    gradient = d.vjp(x_bar)
    for name, value in data._asdict().items():
        rate = rng.standard_normal(value.shape) * (value != 0 if value.ndim == 2 else 1)
        ahead, behind = (reactions(data._replace(**{name: value + t * rate}), relaxed) for t in (1e-6, -1e-6))
        expected, own = (ahead - behind) / 2e-6, GRADIENTS.get(name, name)
        assert_close(np.sum(getattr(gradient, own) * rate), x_bar @ expected, 1e-5)
        if value.ndim == 1:
            change = d.jvp(**{f"d{own}": rate}).x
            assert_close(change, expected, 1e-5)
            assert_close(x_bar @ change, getattr(gradient, own) @ rate, 1e-10)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_local_form(dimension, relaxed, seed):
    rng = np.random.default_rng(seed)
    assert_agrees_with_differences(rng, planted(rng, 8, dimension, relaxed=relaxed)[0], relaxed)


@pytest.mark.parametrize("form", ["symmetric", "skew", "triangle"])
@pytest.mark.parametrize("relaxed", [False, True])
@pytest.mark.parametrize("dimension", [2, 3])
def test_the_global_form(dimension, relaxed, form, rng):
    data = linkages(rng, 5, 6, 6, dimension, skew=0.1 * (form == "skew"))
    assert_agrees_with_differences(
        rng, data._replace(M=np.triu(data.M)) if form == "triangle" else data, relaxed
    )


@pytest.mark.parametrize("mu", [0.0, 0.5])
def test_a_sliding_block(mu):
    """With q = (-1, 3, 4), the load is 1 and the friction is -mu (0.6, 0.8)."""
    solver = fv.Solver(fv.contact.local_problem(np.eye(3), [-1, 3, 4], [mu]))
    d = fv.linearize(solver.problem, solver.solve())
    assert_close(solver.sensitivity(dq=[-1, 0, 0]).x, [1, -0.6 * mu, -0.8 * mu], 1e-12)
    assert_close(d.jvp(dq=[0, -4, 3]).x, [0, 0.8 * mu, -0.6 * mu], 1e-12)
    assert_close(d.jvp(dmu=[1]).x, [0, -0.6, -0.8], 1e-12)
    assert_close(d.vjp([1, 1, 1]).mu, [-1.4], 1e-12)


def test_a_sparse_W_keeps_its_pattern():
    problem = fv.contact.local_problem(2 * scipy.sparse.eye_array(2), [-4, 0.2], [0.5])
    assert_close(fv.linearize(problem, fv.solve(problem)).vjp([1, 0]).M.data, [-1, 0], 1e-12)


def test_the_total_load_of_a_stack_has_a_gradient_though_the_corners_have_none():
    data = box_stack(3)
    problem, load = as_problem(data), np.tile([1.0, 0, 0], data.mu.size)
    with pytest.warns(fv.SensitivityWarning, match="not unique"):
        gradient = fv.linearize(problem, fv.solve(problem)).vjp(load)
    change = fv.solve(as_problem(data._replace(f=2 * data.f))).x - fv.solve(problem).x  # It is homogeneous.
    assert_close(gradient.f @ data.f, load @ change)


@pytest.mark.skipif(not datasets.DATA.is_dir(), reason="no data sets at FASTVI_DATA")
def test_every_public_problem_has_a_finite_gradient():
    """In a few, the singular values run on past the threshold, so that no rank is the right one."""
    inaccurate = []
    for name in datasets.names("friction"):
        problem = as_problem(datasets.friction(name))
        with warnings.catch_warnings(action="ignore", category=fv.SensitivityWarning):
            gradient = fv.linearize(problem, fv.solve(problem)).vjp(np.ones(problem.size))
        assert np.isfinite(np.r_[gradient.q, gradient.mu, gradient.f]).all(), name
        inaccurate += [name] * ("inaccurate" in gradient.message)
    assert len(inaccurate) <= 3, inaccurate
