"""Both products, against differences of solutions and against each other."""

import importlib
import pickle
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_array_equal

import fastvi as fv
from fastvi._sensitivity.faces import Faces
from tests.support.differentiable import KINDS, Case, N, assert_close, joined
from tests.support.planted import monotone_matrix, planted

VECTORS = ("q", "b_eq", "b_ub", "lower", "upper")


def linearized(problem, **options):
    return fv.linearize(problem, fv.solve(problem, **options))


def weights_for(rng, answer):
    x, y, z, *v = (rng.standard_normal(part.shape) for part in (answer.x, answer.y, answer.z, *answer.v))
    return np.concatenate([x, y, z, *v]), (x, y, z), v


def adjointness(rng, problem):
    """The relative difference of the two ways to find one number."""
    d, sizes = linearized(problem), (problem.size, problem.b_eq.size, problem.b_ub.size, *[problem.size] * 2)
    direction = {name: rng.standard_normal(size) for name, size in zip(VECTORS, sizes, strict=True)}
    change = d.jvp(**{f"d{name}": rate for name, rate in direction.items()})
    weights, parts, v = weights_for(rng, change)
    gradient = d.vjp(*parts, v_bar=v)
    backward = sum(getattr(gradient, name) @ rate for name, rate in direction.items())
    return abs(weights @ joined(change) - backward) / (np.abs(weights) @ np.abs(joined(change)))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("bend", [0.0, 1.0])
@pytest.mark.parametrize("kind", KINDS)
def test_both_products_agree_with_differences(kind, bend, seed):
    case, rng = Case(kind, seed, bend=bend), np.random.default_rng(seed)
    d, direction = linearized(case.problem(sparse=seed == 1)), case.direction(rng)
    rates = {f"d{name}": direction[name] for name in VECTORS}
    rates |= {side: np.pad(rates[side], (0, N - 4)) for side in ("dlower", "dupper")}
    change = d.jvp(**rates)
    assert_close(joined(change), case.difference({name: direction[name] for name in VECTORS}))

    weights, parts, v = weights_for(rng, change)
    gradient = d.vjp(*parts, v_bar=v)
    assert (gradient.degenerate, gradient.message, gradient.M is None) == (False, "", bool(bend))
    for name, rate in direction.items():
        if (found := getattr(gradient, name)) is not None:
            found = found.toarray() if scipy.sparse.issparse(found) else found[: len(rate)]
            assert_close(np.sum(found * rate), weights @ case.difference({name: rate}), 1e-5)


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("bend", [0.0, 1.0])
@pytest.mark.parametrize("kind", KINDS)
def test_the_products_are_adjoint(kind, bend, seed):
    problem = Case(kind, seed, bend=bend).problem(sparse=seed % 2, jac=seed % 3)
    assert adjointness(np.random.default_rng(seed), problem) <= 1e-10


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("nonlinear", [False, True])
@pytest.mark.parametrize("n", [20, 400])
def test_they_are_adjoint_with_the_equations_out_of_order(n, nonlinear, seed):
    """The free equations of a banded system that is not symmetric are shuffled, negated and rescaled."""
    rng = np.random.default_rng(seed)
    bands = [rng.uniform(-1, 1, n - 3), rng.uniform(2.5, 3, n), rng.uniform(-1, 1, n - 1)]
    M, bounded = scipy.sparse.diags_array(bands, offsets=[-3, 0, 1], format="csr"), n // 4
    order = np.r_[:bounded, rng.permutation(np.arange(bounded, n))]
    scales = np.r_[np.ones(bounded), rng.choice([-1, 1], n - bounded) * 10 ** rng.uniform(-3, 3, n - bounded)]
    M, q = scipy.sparse.diags_array(scales) @ M[order], scales * rng.standard_normal(n)
    domain = fv.Product(fv.Orthant(bounded), fv.Reals(n - bounded))
    problem = fv.Problem(fv.Affine(M, q), domain)
    if nonlinear:
        problem = fv.Problem(lambda x: M @ x + q, domain, jac=lambda x: M)
    assert adjointness(rng, problem) <= 1e-10
    result, x_bar = fv.solve(problem), rng.standard_normal(n)
    free, expected = result.x != 0, np.zeros(n)
    expected[free] = -np.linalg.solve(M.toarray()[free][:, free].T, x_bar[free])
    assert_close(scales * fv.linearize(problem, result).vjp(x_bar).q, scales * expected, 1e-10)


@pytest.mark.parametrize("kind", ["box", "balls", "cones", "mixed"])
def test_differences_stand_in_for_jac(kind):
    case, x_bar = Case(kind, bend=1.0), np.arange(N, dtype=float)
    assert_close(*(linearized(case.problem(jac=jac)).vjp(x_bar).q for jac in (False, True)), 1e-5)


@pytest.mark.parametrize("options", [{"tol": 1e-4}, {"method": "extragradient", "tol": 1e-3}], ids=str)
@pytest.mark.parametrize("kind", ["box", "simplices", "balls", "cones", "L1"])
def test_a_rough_answer_gives_the_same_gradient(kind, options):
    problem, x_bar = Case(kind, 1).problem(), np.arange(N, dtype=float)
    assert_close(linearized(problem, **options).vjp(x_bar).M, linearized(problem).vjp(x_bar).M, 1e-8)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("tol", [None, 1e-6])
def test_a_cone_programme_has_no_M_to_go_by(tol, seed):
    """The least c . x over the ball |x| <= r, written as a cone whose head a row fixes, is at -r c / |c|."""
    rng = np.random.default_rng(seed)
    c, r, x_bar = 10.0 ** (2 * seed - 3) * rng.standard_normal(5), rng.uniform(1, 2), rng.standard_normal(5)
    f = fv.Affine(np.zeros((6, 6)), np.r_[0, c])
    problem = fv.Problem(f, fv.SecondOrderCone(6), A_eq=np.eye(1, 6), b_eq=[r])
    gradient, length = linearized(problem, tol=tol).vjp(np.r_[0, x_bar]), np.linalg.norm(c)
    assert_close(gradient.b_eq, [-x_bar @ c / length], 1e-8)
    assert_close(gradient.q[1:] * length, -r * (x_bar - c * (c @ x_bar) / length**2), 1e-8)


@pytest.mark.parametrize(
    "cones", [fv.Cones([3] * 2000, 0.5), fv.SecondOrderCone(30_000)], ids=["many", "long"]
)
def test_large_cones_stay_sparse(cones):
    v, direction = np.random.default_rng(0).standard_normal((2, cones.size))
    d = linearized(fv.Problem(fv.Affine(scipy.sparse.eye_array(v.size), -v), cones))
    expected = (cones.project(v - 1e-7 * direction) - cones.project(v + 1e-7 * direction)) / 2e-7
    assert_close(d.jvp(dq=direction).x, expected)
    assert_close(d.vjp(direction).q, expected)  # The derivative of a projection is symmetric.


@pytest.mark.parametrize("bend", [0.0, 1.0])
@pytest.mark.parametrize("kind", ["box", "mixed", "linear constraints"])
def test_many_rows_are_each_row_by_itself_from_one_factor(kind, bend, rng, monkeypatch):
    problem, made, make = Case(kind, bend=bend).problem(sparse=True), [], Faces.of
    monkeypatch.setattr(Faces, "of", lambda *arguments: made.append(make(*arguments)) or made[-1])
    d, (dq, x_bar), db_ub = linearized(problem), rng.standard_normal((2, 3, N)), rng.standard_normal(2)
    changes, gradients = d.jvp(dq=dq, db_ub=db_ub), d.vjp(x_bar, z_bar=db_ub)
    for k in range(3):
        assert_array_equal(joined(changes)[k], joined(d.jvp(dq=dq[k], db_ub=db_ub)))
        one = d.vjp(x_bar[k], z_bar=db_ub)
        assert_array_equal(gradients.lower[k], one.lower)
        assert_array_equal(gradients.A_ub[k].toarray(), one.A_ub.toarray())
    assert [faces.face.factorisations for faces in made] == [1]
    assert d.jvp(dq=np.empty((0, N))).x.shape == d.vjp(np.empty((0, N))).q.shape == (0, N)


@pytest.mark.parametrize("form", [scipy.sparse.csr_array, scipy.sparse.csc_array, scipy.sparse.coo_matrix])
def test_a_sparse_gradient_keeps_the_pattern_with_its_zeros(form):
    M = scipy.sparse.coo_array(([2.0, 0.0, 4.0], ([0, 0, 1], [0, 1, 1])))
    gradient = linearized(fv.Problem(fv.Affine(form(M), [-2, -8]), fv.Reals(2))).vjp([1, 1])
    assert gradient.M.nnz == 3
    assert_close(pickle.loads(pickle.dumps(gradient)).M.toarray(), [[-0.5, -1], [0, -0.5]], 1e-14)


def test_a_fixed_variable_follows_the_bound_that_holds_it():
    d = linearized(fv.Problem(fv.Affine(np.eye(2), [3.0, -3.0]), fv.Box(1, 1, 2)))
    gradient = d.vjp([5, 7])
    assert (gradient.lower.tolist(), gradient.upper.tolist()) == ([5, 0], [0, 7])
    assert d.jvp(dlower=[1, 2], dupper=[3, 4]).x.tolist() == [1, 4]


def test_only_boxes_have_bounds_to_move():
    d = linearized(
        fv.Problem(fv.Affine(np.eye(3), [1.0, 5.0, 0.0]), fv.Product(fv.Orthant(1), fv.Simplex(2)))
    )
    assert d.jvp(dlower=[1, 1, 1]).x.tolist() == d.vjp([1, 1, 1]).lower.tolist() == [1, 0, 0]


def test_it_outlives_its_solver_and_leaves_the_result_alone(rng):
    base = planted(rng, monotone_matrix(rng, 20), fv.Orthant(20), 2, 2)
    solver, dq = fv.Solver(base.problem, tol=1e-4), rng.standard_normal(20)
    result = solver.solve()
    x, d, expected = result.x.copy(), fv.linearize(solver.problem, result), solver.sensitivity(dq=dq).x
    assert_array_equal(result.x, x)
    solver.update(q=-base.q, M=2 * base.M)
    solver.solve()
    result.x[:] = 0
    assert_close(d.jvp(dq=dq).x, expected, 1e-12)


def test_threads_may_share_it(rng):
    d, rows = linearized(Case("mixed").problem()), rng.standard_normal((200, N))
    with ThreadPoolExecutor(4) as pool:
        assert_array_equal(list(pool.map(lambda row: d.vjp(row).q, rows)), d.vjp(rows).q)


@pytest.mark.parametrize("size", [0.0, 1e-200, 1e200])
def test_the_gradient_is_homogeneous(size):
    d = linearized(fv.Problem(fv.Affine([[2.0, 1.0], [0.0, 4.0]], [-3.0, -4.0]), fv.Orthant(2)))
    np.testing.assert_allclose(d.vjp([8 * size, 0]).q, [-4 * size, size], rtol=1e-14)


@pytest.mark.parametrize("seed", range(4))
def test_units_do_not_matter(seed):
    rng, n = np.random.default_rng(seed), 40
    base = planted(rng, monotone_matrix(rng, n), fv.Orthant(n), 2, 4)
    x, y, z, x_bar = *(10 ** rng.uniform(-4, 4, size) for size in (n, 2, 4)), rng.standard_normal(n)
    rows = {"A_eq": y[:, None] * base.A * x, "b_eq": y * base.b, "A_ub": z[:, None] * base.C * x}
    problem = fv.Problem(
        fv.Affine(x[:, None] * base.M * x, x * base.q), fv.Orthant(n), b_ub=z * base.d, **rows
    )
    found, expected = linearized(problem).vjp(x * x_bar), linearized(base.problem).vjp(x_bar)
    assert_close(np.r_[x * found.q, z * found.b_ub], np.r_[expected.q, expected.b_ub], 1e-9)


def test_labels_are_aligned():
    pd = pytest.importorskip("pandas")
    d = linearized(fv.Problem(fv.Affine(np.diag([1.0, 2.0]), [-1, -1]), fv.Reals(2), names=["a", "b"]))
    assert_close(d.vjp(pd.Series({"b": 1.0, "a": 3.0})).q, [-3, -0.5])
    assert_close(d.jvp(dq=pd.DataFrame({"b": [1.0, 0.0], "a": [3.0, 1.0]})).x, [[-3, -0.5], [-1, 0]])


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        (lambda d: d.vjp([1.0]), ValueError, "x_bar must have length 2"),
        (lambda d: d.vjp([[1.0, np.nan]]), ValueError, "x_bar contains NaN"),
        (lambda d: d.vjp("up"), TypeError, "x_bar must hold real numbers"),
        (lambda d: d.vjp(None, [1.0]), ValueError, "y_bar must have length 0"),
        (lambda d: d.vjp(None, v_bar=[[1.0]]), ValueError, "v_bar must be a list"),
        (lambda d: d.jvp(dq=np.ones((2, 3))), ValueError, r"dq must be .* not shape \(2, 3\)"),
        (lambda d: d.jvp(dq=np.ones((2, 2, 2))), ValueError, "dq must be"),
        (lambda d: d.jvp(dq=np.eye(2), dlower=np.ones((3, 2))), ValueError, "dq has 2, dlower has 3"),
        (lambda d: d.jvp(dmu=[1.0]), ValueError, "dmu must have length 0"),
    ],
)
def test_bad_vectors(call, error, message):
    with pytest.raises(error, match=message):
        call(linearized(fv.Problem(fv.Affine(np.eye(2), [1.0, -1.0]), fv.Orthant(2))))


def test_bad_arguments():
    f = fv.Affine(np.eye(2), [1.0, -1.0])
    problem, custom = fv.Problem(f, fv.Orthant(2)), fv.Problem(f, fv.CustomSet(2, lambda x: x))
    with pytest.warns(fv.ConvergenceWarning):
        failed = fv.solve(problem, max_iter=0)
    with pytest.raises(ValueError, match="ended as max_iter"):
        fv.linearize(problem, failed)
    with pytest.raises(ValueError, match=r"result\.x must have length 2"):
        fv.linearize(problem, fv.solve_lcp([[1]], [1]))
    with pytest.raises(TypeError, match="result must be"):
        fv.linearize(problem, [0, 1])
    with pytest.raises(TypeError, match="problem must be"):
        fv.linearize(f, failed)
    with pytest.raises(ValueError, match="linearize cannot take a CustomSet"):
        linearized(custom)


@pytest.mark.parametrize("name", ["jax", "torch"])
def test_a_missing_framework_gives_the_command_that_installs_it(name, monkeypatch):
    monkeypatch.setitem(sys.modules, name, None)
    monkeypatch.delitem(sys.modules, f"fastvi.{name}", raising=False)
    with pytest.raises(ImportError, match=rf"pip install 'fastvi\[{name}\]'"):
        importlib.import_module(f"fastvi.{name}")
