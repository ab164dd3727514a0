"""Where there is no derivative, the gradient is the documented choice, with a warning."""

import warnings

import numpy as np
import pytest
import scipy.sparse

import fastvi as fv
from tests.support import datasets
from tests.support.differentiable import assert_close
from tests.support.planted import monotone_matrix


def gradient_of(problem, x_bar, match, x0=None, **options):
    d = fv.linearize(problem, fv.solve(problem, x0, **options))
    with pytest.warns(fv.SensitivityWarning, match=match) as caught:
        gradient = d.vjp(x_bar)
    assert [(one.filename, str(one.message)) for one in caught] == [(__file__, gradient.message)]
    return gradient


@pytest.mark.parametrize("method", ["auto", "interior-point", "extragradient"])
@pytest.mark.parametrize("seed", range(3))
def test_what_touches_keeps_binding(seed, method):
    """A third of the variables, and the second row, bind without a force."""
    rng, n = np.random.default_rng(seed), 15
    M, C, x_bar = monotone_matrix(rng, n), rng.standard_normal((3, n)), rng.standard_normal(n)
    x, g = (rng.uniform(0.5, 1, n) * (np.arange(n) % 3 == k) for k in range(2))
    problem = fv.Problem(fv.Affine(M, g - M @ x - C[0]), fv.Orthant(n), A_ub=C, b_ub=C @ x + [0, 0, 1])
    gradient = gradient_of(problem, x_bar, "keeps binding", method=method)
    free = x > 0
    kkt = np.block([[M[free][:, free], C[:2, free].T], [C[:2, free], np.zeros((2, 2))]])
    expected = np.linalg.solve(kkt.T, np.r_[x_bar[free], 0, 0])
    assert gradient.degenerate
    assert_close(np.r_[-gradient.q[free], gradient.b_ub[:2]], expected, 1e-10)
    assert not gradient.q[~free].any()


@pytest.mark.parametrize(
    "problem",
    [
        fv.Problem(lambda x: np.expm1(2 * x), fv.Orthant(1)),
        fv.Problem(fv.Affine([[2.0]], [1.0]), fv.Reals(1), penalty=fv.L1(1.0)),
        fv.Problem(fv.Affine([[2.0]], [-1.0]), fv.Reals(1), penalty=fv.L1(1.0)),
        fv.Problem(fv.Affine([[2.0]], [-2.0]), fv.Ball([0.0], 1.0)),
        fv.Problem(fv.Affine(np.eye(3), [0.0, 0.0, 0.0]), fv.SecondOrderCone(3)),
        fv.Problem(fv.Affine(np.eye(3), [5.0, 3.0, 4.0]), fv.SecondOrderCone(3)),
    ],
)
def test_a_kink_a_surface_and_an_apex_hold_too(problem):
    assert_close(gradient_of(problem, np.ones(problem.size), "degenerate").q, np.zeros(problem.size), 1e-14)


def test_a_kink_on_a_bound_may_hold_when_the_bound_recedes():
    problem = fv.Problem(fv.Affine(np.eye(2), [0.5, 3.0]), fv.Orthant(2), penalty=fv.L1(1.0))
    d = fv.linearize(problem, fv.solve(problem))
    with pytest.warns(fv.SensitivityWarning, match="one-sided"):
        assert d.jvp(dlower=[[1, 1], [-1, -1]]).x.tolist() == [[1, 1], [0, -1]]
    assert d.vjp([1, 1]).lower.tolist() == [1, 1]


def test_a_degenerate_bound_moves_one_sidedly():
    problem = fv.Problem(fv.Affine([[1.0]], [0.0]), fv.Orthant(1))
    with pytest.warns(fv.SensitivityWarning, match="one-sided"):
        assert fv.linearize(problem, fv.solve(problem)).jvp(dlower=[[1], [-1]]).x.tolist() == [[1], [0]]


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("form", [np.asarray, scipy.sparse.csr_array])
@pytest.mark.parametrize("kind", ["symmetric", "monotone", "general", "nilpotent"])
def test_a_singular_system_gives_least_squares(kind, form, seed):
    """In any scaling, the gradient is exact for numbers and changes that the null space leaves alone."""
    rng, n, rank = np.random.default_rng(seed), 10 + 15 * seed, 7 + 12 * seed
    U, V = (np.linalg.qr(rng.standard_normal((n, n)))[0][:, :rank] for _ in range(2))
    M = {
        "symmetric": U * rng.uniform(1, 3, rank) @ U.T,
        "monotone": U @ monotone_matrix(rng, rank) @ U.T,
        "general": U * rng.uniform(1, 3, rank) @ V.T,
        "nilpotent": np.diag(rng.uniform(1, 3, n - 1), 1),
    }[kind]
    x, weights, move, x_bar = rng.standard_normal((4, n))
    problem = fv.Problem(fv.Affine(form(M), -M @ x), fv.Reals(n))
    gradient = gradient_of(problem, [M.T @ weights, x_bar], "solution is not unique", x)
    assert_close(gradient.q[0] @ (M @ move), -weights @ M @ move, 1e-9)
    assert np.linalg.norm(gradient.q[1]) < 5 * np.linalg.norm(np.linalg.pinv(M, 1e-10).T @ x_bar)


def test_the_free_direction_is_left_out():
    problem = fv.Problem(fv.Affine(np.ones((2, 2)), [-1.0, -1.0]), fv.Orthant(2))
    assert_close(gradient_of(problem, [1, 0], "not unique", [0.5, 0.5]).q, [-0.25, -0.25], 1e-12)


@pytest.mark.parametrize("shape", [(2, 3), (12, 15)])
def test_dependent_rows_change_nothing_but_the_multipliers(shape, rng):
    (m, n), size = shape, shape[0] * shape[1]
    A = np.r_[np.kron(np.eye(m), np.ones(n)), np.kron(np.ones(m), np.eye(n))]
    f = fv.Affine(scipy.sparse.diags_array(rng.uniform(0.5, 2, size)), rng.uniform(0, 5, size))
    b, x_bar, db = A @ rng.uniform(0, 1, size), rng.standard_normal(size), A @ rng.standard_normal(size)
    found = gradient_of(fv.Problem(f, fv.Orthant(size), A_eq=A, b_eq=b), x_bar, "^The multipliers are not")
    independent = fv.Problem(f, fv.Orthant(size), A_eq=A[1:], b_eq=b[1:])
    expected = fv.linearize(independent, fv.solve(independent)).vjp(x_bar)
    assert_close(np.r_[found.q, found.b_eq @ db], np.r_[expected.q, expected.b_eq @ db[1:]], 1e-10)


def test_an_infinite_derivative_is_taken_at_the_answer():
    problem = fv.Problem(lambda x: x**3, fv.Reals(1), jac=lambda x: np.diag(3 * x**2))
    x = fv.solve(problem, [1.0], tol=1e-9).x
    assert_close(gradient_of(problem, [1], "No exact solution", [1.0], tol=1e-9).q, -1 / (3 * x**2))


def test_the_direction_that_has_no_derivative_is_named():
    problem = fv.Problem(fv.Affine(np.ones((2, 2)), [-1.0, -1.0]), fv.Orthant(2))
    with pytest.raises(ValueError, match=r"(?s)no derivative.*direction 1\."):
        fv.linearize(problem, fv.solve(problem, [0.5, 0.5])).jvp(dq=[[1, 1], [1, 0]])


@pytest.mark.skipif(not datasets.DATA.is_dir(), reason="no data sets at FASTVI_DATA")
@pytest.mark.parametrize(
    "path", sorted((datasets.DATA / "nl").glob("markusen_*.nl")), ids=lambda path: path.stem
)
def test_the_gradient_of_a_trade_model_solves_its_adjoint_equations(path, rng):
    problem = fv.read_nl(path)
    result, box = fv.solve(problem), problem.domain
    free = (result.x > box.lower + 1e-9) & (result.x < box.upper - 1e-9)
    J = scipy.sparse.csr_array(problem.f.M if problem.jac is None else problem.jac(result.x))[free][:, free]
    J.data[~np.isfinite(J.data)] = 0
    x_bar = np.zeros(problem.size)
    x_bar[free] = J.T @ rng.standard_normal(J.shape[0])  # which the directions of other solutions leave alone
    with warnings.catch_warnings(action="ignore", category=fv.SensitivityWarning):
        gradient = fv.linearize(problem, result).vjp(x_bar)
    assert "inaccurate" not in gradient.message
    assert_close(J.T @ gradient.q[free], -x_bar[free], 1e-7)
