"""The gradients of single problems, by each framework's own check and against `linearize`."""

import doctest
import inspect

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import fastvi as fv
from tests.support.differentiable import KINDS, Case, N, assert_close
from tests.support.frameworks import as_numpy, through_layer
from tests.support.problems import obstacle


@pytest.mark.parametrize("bend", [0.0, 1.0])
@pytest.mark.parametrize(
    ("kind", "rows"),
    [*((kind, (1, 2)) for kind in KINDS), ("box", (0, 0)), ("mixed", (2, 0)), ("cones", (0, 3))],
)
def test_the_frameworks_own_check_passes(framework, kind, rows, bend):
    case = Case(kind, bend=bend, rows=rows)
    names = [name for name, value in case.data.items() if value.size]

    def solution(*values):
        parts = through_layer(framework, case, case.data | dict(zip(names, values, strict=True)))
        return framework.xp.concatenate(parts)

    framework.check(solution, *(case.data[name] for name in names))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("kind", KINDS)
def test_every_gradient_is_that_of_linearize(framework, kind, seed):
    case = Case(kind, seed)
    problem, weights = case.problem(), np.random.default_rng(seed).standard_normal(N + 3)
    expected = fv.linearize(problem, fv.solve(problem)).vjp(*np.split(weights, [N, N + 1]))

    def loss(*values):
        parts = through_layer(framework, case, dict(zip(case.data, values, strict=True)))
        return framework.xp.concatenate(parts) @ framework.array(weights)

    for name, found in zip(case.data, framework.gradients(loss, *case.data.values()), strict=True):
        assert_close(found, getattr(expected, name)[: len(found)], 1e-8)


@pytest.mark.parametrize("bend", [0.0, 1.0])
@pytest.mark.parametrize("kind", KINDS)
def test_single_precision_in_and_out(framework, kind, bend):
    case, types = Case(kind, 1, bend=bend), []

    def loss(*values):
        x, _, z = through_layer(framework, case, dict(zip(case.data, values, strict=True)))
        types.append(str(x.dtype)[-7:])
        return (x * x).sum() + z.sum()

    single, double = (framework.gradients(loss, *case.data.values(), dtype=one) for one in ("f4", "f8"))
    assert types == ["float32", "float64"]
    for found, expected in zip(single, double, strict=True):
        assert found.dtype == np.float32
        assert_close(found, expected, 2e-4)


@pytest.mark.parametrize("seed", range(5))
def test_balanced_amounts_stay_balanced_in_single_precision(framework, seed):
    """Once they are rounded, the supplies and the demands have different sums."""
    rng, A = (
        np.random.default_rng(seed),
        np.r_[np.kron(np.eye(4), np.ones(5)), np.kron(np.ones(4), np.eye(5))],
    )
    q, b = rng.uniform(0, 5, 20), A @ rng.uniform(0, 10.0**seed, 20)

    def solve(b, dtype):
        return framework.layers.solve_affine(
            np.eye(20), q, fv.Orthant(20), A_eq=A, b_eq=framework.array(b, dtype)
        )

    assert_close(as_numpy(solve(b, "f4")), as_numpy(solve(b, "f8")), 1e-5)
    with pytest.warns(fv.ConvergenceWarning, match="infeasible"):
        solve(b * (1 + 1e-4 * (np.arange(9) < 4)), "f4")


def chain(xp, x, params):
    """A string with a cubic spring at each node."""
    zero = x[:1] * 0
    return (
        params[0] * (2 * x - xp.concatenate([x[1:], zero]) - 0.5 * xp.concatenate([zero, x[:-1]]))
        + x**3
        - params[1]
    )


def test_a_pattern_gives_the_same_gradient(framework, rng):
    n = 40
    pattern, load = (
        scipy.sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)),
        rng.standard_normal(n),
    )

    def gradients(sparsity):
        def loss(*params):
            f = lambda x, params: chain(framework.xp, x, params)  # noqa: E731
            return framework.layers.solve(f, fv.Orthant(n), params, jac_sparsity=sparsity).sum()

        return np.hstack(framework.gradients(loss, 1.5, load))

    assert_close(gradients(pattern), gradients(None), 1e-9)
    with pytest.raises(ValueError, match="jac_sparsity lacks an entry in column"):
        gradients(scipy.sparse.tril(pattern))


def test_a_pattern_makes_a_large_problem_possible(framework):
    n = 100_000
    pattern, load = (
        scipy.sparse.diags_array([1.0] * 3, offsets=[-1, 0, 1], shape=(n, n)),
        np.sin(np.arange(n)),
    )

    def loss(stiffness, sparsity=pattern):
        f = lambda x, params: chain(framework.xp, x, params)  # noqa: E731
        return framework.layers.solve(
            f, fv.Orthant(n), (stiffness, framework.array(load)), jac_sparsity=sparsity
        ).sum()

    ahead, behind = (float(loss(framework.array(1.5 + step))) for step in (1e-7, -1e-7))
    assert_close(framework.gradients(loss, 1.5)[0], (ahead - behind) / 2e-7, 1e-5)
    with pytest.raises(MemoryError, match="without jac_sparsity"):
        loss(framework.array(1.5), None)


def test_sparse_matrices_get_gradients_on_their_patterns(framework, rng):
    case = Case("simplices")
    names = ("M", "A_eq", "A_ub")
    case.data["M"] = case.data["M"] * (rng.random((N, N)) < 0.5) + 2 * np.eye(N)
    matrices = {name: scipy.sparse.coo_array(case.data[name]) for name in names}

    def solution(*values):
        given = {name: framework.sparse(matrices[name], one) for name, one in zip(names, values, strict=True)}
        return through_layer(framework, case, case.data | given)[0]

    values = [matrix.data for matrix in matrices.values()]
    assert_close(as_numpy(solution(*map(framework.array, values))), fv.solve(case.problem()).x)
    framework.check(solution, *values)


def test_constants_may_be_numpy_scipy_and_lists(framework):
    M, rows = (
        scipy.sparse.csc_matrix(np.diag([2.0, 1.0])),
        {"A_eq": [1, 1], "A_ub": np.eye(2), "b_ub": np.inf},
    )

    def first(b):
        x = framework.layers.solve_affine(M, [0, 0], fv.Orthant(2), b_eq=b, **rows)
        M.data[:] = 7  # which the backward pass must not see
        assert "float32" in str(x.dtype)
        return x[0]

    assert_close(framework.gradients(first, 3.0, dtype="f4")[0], 1 / 3)


def test_bounds_as_keywords_and_as_numbers(framework):
    def by_keywords(lower, upper):
        return framework.layers.solve_affine(
            np.eye(3), [-5, 0, 5], fv.Reals(3), lower=lower, upper=upper
        ).sum()

    def by_box(lower, upper):
        return framework.layers.solve_affine(np.eye(3), [-5, 0, 5], fv.Box(lower, upper)).sum()

    for loss in (by_keywords, by_box):
        assert np.hstack(framework.gradients(loss, -1.0, [1.0, 1.0, 1.0])).tolist() == [1, 1, 0, 0]


def test_what_f_closes_over_gets_its_gradient_as_it_was(framework):
    def loss(a):
        total = 0
        for slope in (1.0, 4.0):  # f sees the last slope by the time of the backward pass
            total += framework.layers.solve(lambda x, _: slope * x - a, fv.Reals(1), None, a * 0)[0]  # noqa: B023
        return total

    assert_close(framework.gradients(loss, [2.0])[0], [1.25], 1e-12)


def test_an_infinite_slope_on_a_bound_does_no_harm(framework):
    def loss(a):
        def f(x, a):
            return x + framework.xp.sqrt(x).sum() - a

        return framework.layers.solve(f, fv.Orthant(2), a, [1.0, 1.0]).sum()

    assert_close(framework.gradients(loss, [2.0, -1.0])[0], [2 / 3, 0], 1e-8)


def test_one_layer_may_feed_another(framework):
    def twice(q):
        inner = framework.layers.solve_affine(np.eye(2) + 1, q, fv.Orthant(2))
        return framework.layers.solve(lambda x, c: x**3 + x - c, fv.Box(0, inner + 0.1), 2 * inner, inner)

    framework.check(twice, [-3.0, -5.0])


def test_a_failed_solve_warns_and_has_no_gradient(framework):
    def loss(q):
        return framework.layers.solve(lambda x, q: 0 * x + q, fv.Orthant(2), q, max_iter=50).sum()

    with pytest.warns(fv.ConvergenceWarning, match="gradient through it is NaN") as caught:
        assert np.isnan(framework.gradients(loss, [1.0, -1.0])[0]).all()
    assert [one.filename for one in caught] == [__file__]


def test_a_second_derivative_is_refused(framework):
    def x(a):
        return framework.layers.solve_affine(a.reshape(1, 1), [-1.0], fv.Reals(1))[0]

    grad = framework.module.grad if framework.name == "jax" else framework.module.func.grad
    assert_close(as_numpy(grad(x)(framework.array(2.0))), -0.25)
    with pytest.raises(NotImplementedError, match="only first derivatives"):
        grad(grad(x))(framework.array(2.0))


def test_a_set_without_a_derivative_solves_but_gives_no_gradient(framework):
    def loss(q):
        return framework.layers.solve_affine(np.eye(2), q, fv.CustomSet(2, lambda x: np.maximum(x, 0))).sum()

    assert_close(float(loss(framework.array([-2, 1]))), 2)
    with pytest.raises(ValueError, match="cannot take a CustomSet"):
        framework.gradients(loss, [-2, 1])


def test_a_traced_box_is_of_no_use_to_a_plain_solve(framework):
    with pytest.raises(TypeError, match="tracing"):
        framework.gradients(lambda lower: fv.solve(fv.Problem(lambda x: x, fv.Box(lower, 5))), [1.0])
    assert_array_equal(fv.Box(framework.array([1, 2]), 5).lower, [1, 2])


@pytest.mark.parametrize(
    ("changes", "error", "message"),
    [
        ({"M": np.ones((2, 3))}, ValueError, r"M must have shape \(2, 2\)"),
        ({"M": None}, TypeError, "M must hold real numbers"),
        ({"q": np.ones(3)}, ValueError, "q must have length 2"),
        ({"q": np.array([1j, 0])}, TypeError, "q is complex"),
        ({"q": np.array([[0, 0], [0, np.nan]])}, ValueError, "q contains NaN or infinity, first in sample 1"),
        ({"q": np.ones((3, 2)), "M": np.ones((4, 2, 2))}, ValueError, r"M has \(4,\), q has \(3,\)"),
        ({"A_eq": np.ones((1, 2))}, ValueError, "b_eq is missing"),
        ({"A_ub": np.ones((1, 3)), "b_ub": 1.0}, ValueError, "A_ub must have 2 columns"),
        ({"A_ub": np.ones((1, 2)), "b_ub": np.array([-np.inf])}, ValueError, "b_ub contains NaN or -inf"),
        ({"lower": np.array([0, 2.0]), "upper": 1}, ValueError, "between lower and upper at index 1"),
        ({"domain": fv.Simplex(2), "lower": 0}, ValueError, "lower needs a domain of boxes"),
        ({"domain": (0, 1)}, TypeError, "domain must be a set"),
        ({"x0": np.ones(3)}, ValueError, "x0 must have length 2"),
        ({"tolerance": 1}, TypeError, "solve_affine has no option 'tolerance'"),
        ({"threads": 0}, ValueError, "threads must be at least 1"),
    ],
)
def test_bad_data(framework, changes, error, message):
    given = {"M": np.eye(2), "q": np.ones(2), "domain": fv.Orthant(2)} | changes
    given = {k: framework.array(v, v.dtype) if isinstance(v, np.ndarray) else v for k, v in given.items()}
    with pytest.raises(error, match=message):
        framework.layers.solve_affine(**given)


@pytest.mark.parametrize(
    ("f", "options", "error", "message"),
    [
        (3, {}, TypeError, "f must be callable"),
        (lambda x, p: None, {}, TypeError, "f must return"),
        (lambda x, p: x[:1], {}, ValueError, r"returned shape \(1,\)"),
        (lambda x, p: p["missing"], {}, KeyError, "missing"),
        (lambda x, p: x, {"jac_sparsity": np.eye(3)}, ValueError, "jac_sparsity must be"),
        (lambda x, p: x, {"x0": np.ones((3, 2))}, ValueError, "use vmap"),
    ],
)
def test_bad_functions(framework, f, options, error, message):
    with pytest.raises(error, match=message):
        framework.layers.solve(f, fv.Orthant(2), {}, **options)


def test_the_docstrings_run_and_list_the_arguments(framework):
    outcome = doctest.testmod(framework.layers)
    assert (outcome.failed, outcome.attempted > 0) == (0, True)
    assert framework.layers.__all__ == ["solve", "solve_affine"]
    rows = ["A_eq", "b_eq", "A_ub", "b_ub"]
    for name, expected in {
        "solve": ["f", "domain", "params", "x0", *rows, "jac_sparsity", "options"],
        "solve_affine": ["M", "q", "domain", "x0", *rows, "options"],
    }.items():
        assert list(inspect.signature(getattr(framework.layers, name)).parameters) == expected


def test_a_mesh_in_single_precision(framework):
    k = 60
    problem = obstacle(k)

    def f(x, q):
        grid, zeros = x.reshape(k, k), 0 * x[:k].reshape(1, k)

        def neighbours(rows):
            return framework.xp.concatenate([rows[1:], zeros]) + framework.xp.concatenate([zeros, rows[:-1]])

        return (4 * grid - neighbours(grid) - neighbours(grid.T).T).reshape(-1) + q

    def volume(q):
        return framework.layers.solve(f, problem.domain, q, jac_sparsity=problem.f.M).sum()

    expected = fv.linearize(problem, fv.solve(problem)).vjp(np.ones(k * k)).q
    assert_close(framework.gradients(volume, problem.f.q, dtype="f4")[0], expected, 1e-5)
