"""A batch is its samples, one by one, whatever any other sample does."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import fastvi as fv
from fastvi._layers import backward, forward
from tests.support.differentiable import KINDS, Case, N, assert_close
from tests.support.frameworks import as_numpy, through_layer

MATRICES_AND_SIDES = ("M", "q", "A_eq", "b_eq", "A_ub", "b_ub")


def varied(case, names, count=4):
    """The data of samples that differ in these."""
    rng = np.random.default_rng(1)
    moves = [
        {name: rate for name, rate in case.direction(rng).items() if name in names} for _ in range(count)
    ]
    return [case.moved(move, 0.02) for move in moves]


def expected_gradients(case, samples, names, weights):
    problems = [case.problem(data) for data in samples]
    found = [fv.linearize(one, fv.solve(one)).vjp(row) for one, row in zip(problems, weights, strict=True)]
    return [np.array([getattr(one, name)[: len(case.data[name])] for one in found]) for name in names]


@pytest.mark.parametrize(
    "names", [MATRICES_AND_SIDES, ("M",), ("q", "b_ub"), ("A_eq",), ("q", "lower", "upper")], ids=str
)
@pytest.mark.parametrize("kind", KINDS)
def test_each_sample_has_its_own_gradient(framework, kind, names, rng):
    case, weights = Case(kind), rng.standard_normal((4, N))
    samples = varied(case, names)

    def loss(*values):
        x = through_layer(framework, case, case.data | dict(zip(names, values, strict=True)), threads=2)[0]
        return (x * framework.array(weights)).sum()

    found = framework.gradients(loss, *([data[name] for data in samples] for name in names))
    for one, expected in zip(found, expected_gradients(case, samples, names, weights), strict=True):
        assert_close(one, expected, 1e-7)


@pytest.mark.parametrize("kind", KINDS[:-1])
def test_a_batch_with_its_own_matrices_stays_in_compiled_code(framework, kind, monkeypatch):
    monkeypatch.setattr(forward, "solve_once", None)
    monkeypatch.setattr(backward, "Derivatives", None)
    case = Case(kind)
    samples = varied(case, MATRICES_AND_SIDES, 7)

    def gradients(threads):
        def loss(*values):
            data = case.data | dict(zip(MATRICES_AND_SIDES, values, strict=True))
            return (through_layer(framework, case, data, threads=threads)[0] ** 2).sum()

        return framework.gradients(loss, *([data[name] for data in samples] for name in MATRICES_AND_SIDES))

    for one, other in zip(gradients(1), gradients(3), strict=True):
        assert_array_equal(one, other)
        assert one.any()


def test_shared_data_get_the_sum_and_axes_broadcast(framework, rng):
    M, q = np.eye(3) + 0.2 * rng.standard_normal((2, 1, 3, 3)), rng.standard_normal((4, 3))

    def solution(M, q, b):
        return framework.layers.solve_affine(M, q, fv.Orthant(3), A_ub=np.ones((1, 3)), b_ub=b)

    x = as_numpy(solution(*map(framework.array, (M, q, 0.7))))
    for i, j in np.ndindex(2, 4):
        assert_close(x[i, j], as_numpy(solution(M[i, 0], q[j], 0.7)), 1e-9)
    framework.check(solution, M, q, 0.7)
    assert solution(M[0, 0], framework.array(q[:0]), 0.7).shape == (0, 3)


@pytest.mark.parametrize("bend", [0.0, 1.0])
@pytest.mark.parametrize("kind", ["box", "mixed", "nonlinear constraint"])
def test_vmap_agrees_with_a_loop(framework, kind, bend):
    case, names = Case(kind, bend=bend), ("M", "b_ub", "lower")
    fixed = {name: framework.array(value) for name, value in case.data.items()}

    def one(*values):
        return (through_layer(framework, case, fixed | dict(zip(names, values, strict=True)))[0] ** 2).sum()

    stacked = [np.array([data[name] for data in varied(case, names, 3)]) for name in names]
    expected = [
        np.array(parts) for parts in zip(*map(lambda *a: framework.gradients(one, *a), *stacked), strict=True)
    ]
    grad = framework.module.grad if framework.name == "jax" else framework.module.func.grad
    inside = framework.vmap(grad(one, (0, 1, 2)))(*map(framework.array, stacked))
    outside = framework.gradients(lambda *values: framework.vmap(one)(*values).sum(), *stacked)
    for found in (map(as_numpy, inside), outside):
        for part, wanted in zip(found, expected, strict=True):
            assert_close(part, wanted, 1e-8)


def test_vmap_over_a_batch_and_over_another_axis(framework, rng):
    M, q = np.eye(3) + 0.2 * rng.standard_normal((4, 3, 3)), rng.standard_normal((3, 2))
    x = framework.vmap(lambda q: framework.layers.solve_affine(framework.array(M), q, fv.Orthant(3)), 1)(
        framework.array(q)
    )
    assert_close(as_numpy(x), [[fv.solve_lcp(matrix, column).x for matrix in M] for column in q.T], 1e-9)


def test_the_whole_jacobian_comes_from_reverse_mode(framework, rng):
    M = np.eye(3) + 0.2 * rng.standard_normal((2, 3, 3))
    jacrev = framework.module.jacrev if framework.name == "jax" else framework.module.func.jacrev
    for matrices in (M[0], M):
        found = jacrev(lambda q, M=matrices: framework.layers.solve_affine(M, q, fv.Reals(3)))(
            framework.array([1, 2, 3])
        )
        assert_close(as_numpy(found), -np.linalg.inv(matrices), 1e-12)


def test_starts_are_used(framework):
    """This f has three roots."""
    solve = framework.vmap(lambda x0: framework.layers.solve(lambda x, _: x**3 - x, fv.Reals(1), None, x0))
    assert_close(as_numpy(solve(framework.array([[-2], [2]]))), [[-1], [1]])
    x0 = framework.array([[0.25, 0.75], [1, 0]])
    assert_close(
        as_numpy(framework.layers.solve_affine(np.ones((2, 2)), [-1, -1], fv.Orthant(2), x0)), as_numpy(x0)
    )


@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_degenerate_and_singular_samples_leave_the_others_alone(framework, dtype):
    """The samples are regular, degenerate, singular, singular to rounding, and singular but not monotone."""
    third = np.outer([1, 1 / 3], [1, 1 / 3])
    M = [[[2, 0], [0, 4]], [[2, 0], [0, 4]], np.ones((2, 2)), third, [[0, 0], [1, 0]]]
    q, x0 = [[-2, -4], [-2, 0], [-1, -1], [-3, -1], [0, -1]], [[0, 0], [0, 0], [0.5, 0.5], [2, 3], [1, 1]]

    def loss(q):
        return framework.layers.solve_affine(M, q, fv.Orthant(2), x0, tol=1e-6).sum()

    with pytest.warns(
        fv.SensitivityWarning, match="In 4 of 5 samples, first in number 1: .*degenerate.*not unique"
    ):
        (found,) = framework.gradients(loss, q, dtype=dtype)
    assert_close(found[[0, 1, 2, 4]], [[-0.5, -0.25], [-0.5, 0], [-0.5, -0.5], [0, -1]])
    assert_close(found[3] @ [3, 1], -4, 0.5)  # The scaling decides how far x moves along its free direction.


def test_a_cone_at_its_apex_leaves_the_others_alone(framework):
    def loss(q):
        return framework.layers.solve_affine(np.eye(3), q, fv.SecondOrderCone(3)).sum()

    with pytest.warns(fv.SensitivityWarning, match="In 1 of 3 samples, first in number 1"):
        (found,) = framework.gradients(loss, [[-2, 1, 0], [0, 0, 0], [2, 1, 0]])
    assert_close(found, [[-1, -1, -1], [0, 0, 0], [0, 0, 0]])


@pytest.mark.parametrize("masked", [False, True])
@pytest.mark.parametrize("domain", [fv.Orthant(2), fv.Product(fv.Cones([1]), fv.Orthant(1))], ids=repr)
def test_only_a_failed_sample_gets_nan_and_a_mask_removes_it(framework, domain, masked):
    def loss(M):
        x, _, _, success = framework.layers.solve_affine(M, [-1, -1], domain, full_output=True)
        assert as_numpy(success).tolist() == [False, True]
        return (x.sum(-1) * success if masked else x).sum()

    with pytest.warns(fv.ConvergenceWarning, match="1 of 2 samples were not solved.*number 0"):
        (found,) = framework.gradients(loss, [np.zeros((2, 2)), np.eye(2)])
    assert_array_equal(found[0], np.full((2, 2), 0 if masked else np.nan))
    assert_close(found[1], -np.ones((2, 2)))


@pytest.mark.parametrize(
    "options", [{"method": "multipliers"}, {"method": "extragradient"}, {"history": True}], ids=str
)
def test_any_method_takes_a_batch(framework, options):
    case = Case("box")
    samples = varied(case, MATRICES_AND_SIDES, 3)
    data = case.data | {name: framework.array([one[name] for one in samples]) for name in MATRICES_AND_SIDES}
    x = through_layer(framework, case, data, tol=1e-8, **options)[0]
    assert_close(as_numpy(x), [fv.solve(case.problem(one)).x for one in samples])


def test_a_large_sparse_matrix_serves_a_batch(framework, rng):
    n = 500
    M = scipy.sparse.diags_array([-1.0, 2.5, -0.5], offsets=[-1, 0, 1], shape=(n, n))
    framework.check(
        lambda q: framework.layers.solve_affine(M, q, fv.Orthant(n), threads=2), rng.standard_normal((3, n))
    )
