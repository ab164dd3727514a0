"""Directional derivatives, against differences of solutions and against closed forms."""

import pickle
import warnings

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose
from scipy.sparse.linalg import aslinearoperator

import fastvi as fv
from tests.support.planted import guarded, monotone_matrix, planted

KEYS = ("dq", "db_eq", "db_ub")


def rebuilt(problem, **changes):
    names = ("f", "domain", "jac", "jac_sparsity", "A_eq", "b_eq", "A_ub", "b_ub", "penalty")
    return fv.Problem(**{name: getattr(problem, name) for name in names} | changes)


def shifted(problem, t, dq=0.0, db_eq=0.0, db_ub=0.0):
    f = problem.f
    moved = fv.Affine(f.M, f.q + t * dq) if isinstance(f, fv.Affine) else lambda x: f(x) + t * dq
    return rebuilt(problem, f=moved, b_eq=problem.b_eq + t * db_eq, b_ub=problem.b_ub + t * db_ub)


def joined(answer):
    return np.concatenate([answer.x, answer.y, answer.z])


def difference(problem, direction, *, central=True, step=1e-5, tol=1e-12):
    back = -step * central
    ahead, behind = (joined(fv.solve(shifted(problem, t, **direction), tol=tol)) for t in (step, back))
    return (ahead - behind) / (step - back)


def random_direction(rng, problem):
    sizes = problem.size, problem.b_eq.size, problem.b_ub.size
    return {key: rng.standard_normal(size) for key, size in zip(KEYS, sizes, strict=True)}


def solved(problem, x0=None, **options):
    solver = fv.Solver(problem, **options)
    assert solver.solve(x0).success
    return solver


def assert_close(found, expected, tol=1e-6):
    assert_allclose(found, expected, rtol=0, atol=tol * max(np.abs(expected).max(), 1))


def matrix(rng, kind, n):
    if kind == "dense":
        return monotone_matrix(rng, n)
    if kind == "diagonal":
        return scipy.sparse.diags_array(rng.uniform(0.5, 2, n), format="csr")
    bands = [rng.uniform(-1, 1, n - 1), rng.uniform(2.5, 3, n), rng.uniform(-1, 1, n - 1)]
    return scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], format="csr")


def polyhedron(kind, n):
    if kind == "orthant":
        return fv.Orthant(n)
    if kind == "simplices":
        return fv.Product(fv.Simplices([4, 5, 1, 2], [3.0, 4.0, 1.0, 0.0]), fv.Box(-2, 2, n - 12))
    lower, upper = np.full(n, -1.0), np.full(n, 1.5)
    lower[0], lower[1], upper[2] = 1.5, -np.inf, np.inf
    return fv.Box(lower, upper)


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("domain", ["orthant", "box", "simplices"])
@pytest.mark.parametrize(("kind", "n"), [("dense", 30), ("sparse", 200), ("diagonal", 60)])
def test_agrees_with_central_differences(kind, n, domain, seed):
    rng = np.random.default_rng(seed)
    problem = planted(rng, matrix(rng, kind, n), polyhedron(domain, n), seed, 2 * seed).problem
    solver = solved(problem)
    for _ in range(2):
        direction = random_direction(rng, problem)
        found = solver.sensitivity(**direction)
        assert_close(joined(found), difference(problem, direction))
        assert (found.degenerate, found.message) == (False, "")


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("kind", ["dense", "sparse", "diagonal"])
def test_units_do_not_matter(kind, seed):
    rng, n = np.random.default_rng(seed), 80
    base = planted(rng, matrix(rng, kind, n), fv.Orthant(n), 2, 4)
    direction = random_direction(rng, base.problem)
    x, y, z = (10 ** rng.uniform(-4, 4, size) for size in (n, 2, 4))
    whole, D = 10.0 ** (6 * seed - 9), scipy.sparse.diags_array(x)
    rows = {"A_eq": y[:, None] * base.A * x, "b_eq": y * base.b, "A_ub": z[:, None] * base.C * x}
    f = fv.Affine(whole * (D @ base.M @ D), whole * x * base.q)
    solver = solved(fv.Problem(f, fv.Orthant(n), b_ub=z * base.d, **rows))
    found = solver.sensitivity(**{k: s * direction[k] for k, s in zip(KEYS, (whole * x, y, z), strict=True)})
    unscaled = joined(found) * np.concatenate([x, y / whole, z / whole])
    assert_close(unscaled, difference(base.problem, direction))


@pytest.mark.parametrize(
    "options",
    [
        {"method": "interior-point", "tol": 1e-3},
        {"method": "extragradient", "tol": 1e-2},
        {"method": "multipliers", "tol": 1e-3},
        {"method": "lemke"},
        {"method": "newton"},
        {"history": True},
    ],
    ids=str,
)
@pytest.mark.parametrize("domain", ["box", "simplices"])
def test_is_exact_whatever_the_method_and_tolerance(domain, options):
    rng = np.random.default_rng(5)
    problem = planted(rng, monotone_matrix(rng, 24), polyhedron(domain, 24), 2, 3).problem
    direction = random_direction(rng, problem)
    found = joined(solved(problem, **options).sensitivity(**direction))
    assert_close(found, difference(problem, direction))
    assert_close(found, joined(solved(problem).sensitivity(**direction)), 1e-13)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("domain", ["box", "simplices"])
@pytest.mark.parametrize("penalty", [fv.L1(0.7), fv.GoalPenalty(0.4, 0.9, 0.3)], ids=repr)
def test_kinks(penalty, domain, seed):
    rng = np.random.default_rng(seed)
    problem = planted(rng, monotone_matrix(rng, 24), polyhedron(domain, 24), 1, 2).problem
    problem, direction = rebuilt(problem, penalty=penalty), random_direction(rng, problem)
    assert_close(joined(solved(problem).sensitivity(**direction)), difference(problem, direction))


def test_a_simplex_with_every_variable_on_a_kink_stays():
    f = fv.Affine(np.eye(2), [0.1, -0.2])
    solver = solved(fv.Problem(f, fv.Simplex(2), penalty=fv.L1(1.0, 0.5)))
    assert_close(solver.sensitivity(dq=[1.0, -2.0]).x, [0, 0], 1e-14)


@pytest.mark.parametrize("tol", [None, 1e-3])
@pytest.mark.parametrize("source", ["jac", "differences", "pattern"])
@pytest.mark.parametrize("domain", ["box", "simplices"])
def test_nonlinear(domain, source, tol):
    rng, n = np.random.default_rng(2), 24
    M, domain = matrix(rng, "sparse", n), polyhedron(domain, n)
    base = planted(rng, M, domain, 2, 2, bend=2.0)
    exact = rebuilt(base.problem, jac=lambda x: M + scipy.sparse.diags_array(2 / (1 + x * x)))
    given = {"jac": {"jac": exact.jac}, "differences": {}, "pattern": {"jac_sparsity": M}}[source]
    solver = solved(rebuilt(base.problem, f=guarded(base.f, domain), **given), tol=tol)
    direction = random_direction(rng, exact)
    assert_close(joined(solver.sensitivity(**direction)), difference(exact, direction), 1e-5)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("bend", [0.0, 1.0])
def test_balls_and_cones(bend, seed):
    rng = np.random.default_rng(seed)
    balls = fv.Ball(np.ones(4), 1.0), fv.Ball(np.zeros(3), 9.0), fv.Ball([1.0], 0.0)
    cones = fv.SecondOrderCone(4, 0.7), fv.SecondOrderCone(3, 0.2), fv.SecondOrderCone(2, 0.0)
    domain, M = fv.Product(*balls, *cones, fv.Simplex(3)), monotone_matrix(rng, 20)
    problem = planted(rng, M, domain, 1, 2, bend=bend).problem
    problem = rebuilt(problem, jac=lambda x: M + np.diag(bend / (1 + x * x)))
    direction = random_direction(rng, problem)
    assert_close(joined(solved(problem).sensitivity(**direction)), difference(problem, direction), 1e-5)


def degenerate_problem(rng, kind, n):
    """A third of the variables, and one row, bind without a force."""
    M, C = matrix(rng, kind, n), rng.standard_normal((3, n))
    x, g = (rng.uniform(0.5, 1, n) * (np.arange(n) % 3 == k) for k in range(2))
    q = g - M @ x - C.T @ [1.0, 0.0, 0.0]
    return fv.Problem(fv.Affine(M, q), fv.Orthant(n), A_ub=C, b_ub=C @ x + [0, 0, 1])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("method", ["auto", "interior-point", "extragradient"])
@pytest.mark.parametrize(("kind", "n"), [("dense", 15), ("sparse", 150), ("diagonal", 45)])
def test_degenerate_solutions_give_one_sided_derivatives(kind, n, method, seed):
    rng = np.random.default_rng(seed)
    problem = degenerate_problem(rng, kind, n)
    solver, ahead, sides = solved(problem, method=method), random_direction(rng, problem), []
    for direction in (ahead, {key: -value for key, value in ahead.items()}):
        with pytest.warns(fv.SensitivityWarning, match="one-sided") as caught:
            found = solver.sensitivity(**direction)
        assert found.degenerate
        assert caught[0].filename == __file__
        assert_close(joined(found), difference(problem, direction, central=False, step=1e-4))
        sides.append(found.x)
    assert np.abs(sides[0] + sides[1]).max() > 0.01


@pytest.mark.parametrize(
    ("problem", "up", "down"),
    [
        (fv.Problem(fv.Affine([[2.0]], [0.0]), fv.Orthant(1)), 0, 0.5),
        (fv.Problem(lambda x: np.expm1(2 * x), fv.Orthant(1)), 0, 0.5),
        (fv.Problem(fv.Affine([[2.0]], [1.0]), fv.Reals(1), penalty=fv.L1(1.0)), -0.5, 0),
        (fv.Problem(fv.Affine([[2.0]], [-2.0]), fv.Ball([0.0], 1.0)), -0.5, 0),
    ],
)
def test_degenerate_in_one_variable(problem, up, down):
    solver = solved(problem, [0.3])
    for dq, expected in ((1.0, up), (-1.0, down)):
        with pytest.warns(fv.SensitivityWarning, match="degenerate"):
            assert_close(solver.sensitivity(dq=[dq]).x, [expected])


def transport(rng, m, n):
    ones = scipy.sparse.csr_array(np.ones((1, n))), scipy.sparse.csr_array(np.ones((1, m)))
    eyes = scipy.sparse.eye_array(m), scipy.sparse.eye_array(n)
    A = scipy.sparse.vstack([scipy.sparse.kron(eyes[0], ones[0]), scipy.sparse.kron(ones[1], eyes[1])])
    f = fv.Affine(matrix(rng, "diagonal", m * n), rng.uniform(0, 5, m * n))
    return fv.Problem(f, fv.Orthant(m * n), A_eq=A, b_eq=A @ rng.uniform(0, 1, m * n))


@pytest.mark.parametrize("shape", [(2, 3), (12, 15)])
def test_dependent_rows(shape):
    rng = np.random.default_rng(1)
    problem = transport(rng, *shape)
    direction = random_direction(rng, problem) | {"db_eq": problem.A_eq @ rng.standard_normal(problem.size)}
    solver = fv.Solver(problem, tol=1e-12)
    result = solver.solve()
    with pytest.warns(fv.SensitivityWarning, match="multipliers are not unique"):
        found = solver.sensitivity(**direction)
    assert_close(found.x, difference(problem, direction)[: problem.size])
    moved = shifted(problem, 1e-4, **direction)
    assert np.abs(moved.residual(result.x + 1e-4 * found.x, result.y + 1e-4 * found.y)).max() < 1e-11
    with pytest.raises(ValueError, match="inconsistent"):
        solver.sensitivity(db_eq=np.eye(sum(shape))[0])


@pytest.mark.parametrize("method", ["auto", "interior-point", "extragradient"])
def test_multipliers_of_a_repeated_row_jump(method):
    rows = {"A_ub": [[1.0, 1.0], [1.0, 1.0]], "b_ub": [1.0, 1.0]}
    solver = solved(fv.Problem(fv.Affine(np.eye(2), [-2.0, -2.0]), fv.Reals(2), **rows), method=method)
    for db, expected in (([1, 0], 0), ([-1, 0], -0.5), ([2, 1], 0.5)):
        with pytest.warns(fv.SensitivityWarning, match="jump"):
            found = solver.sensitivity(db_ub=db)
        assert_close(found.x, [expected] * 2, 1e-12)
        assert np.isnan(found.z).all()


def test_a_direction_that_leaves_the_set():
    problem = fv.Problem(fv.Affine(np.eye(2), [1.0, 2.0]), fv.Orthant(2), A_eq=[[1.0, 1.0]], b_eq=[0.0])
    solver = solved(problem)
    with pytest.raises(ValueError, match="inconsistent"):
        solver.sensitivity(db_eq=[-1.0])
    with pytest.warns(fv.SensitivityWarning):
        assert_close(solver.sensitivity(db_eq=[1.0]).x, [1, 0], 1e-12)


def test_what_was_zero_before_a_jump_is_zero_after_it():
    f, rows = fv.Affine(np.eye(3), [1.0, 1.0, 2.0]), {"A_eq": [[0.0, 0.0, 1.0]], "b_eq": [-1.0]}
    solver = solved(fv.Problem(f, fv.Box(-1, 1, 3), penalty=fv.L1(1.0), **rows), method="interior-point")
    with pytest.warns(fv.SensitivityWarning, match="jump"):
        assert_close(solver.sensitivity(dq=[-1.0, 1.0, 0.0], db_eq=[1.0]).x, [0, -1, 1], 1e-12)


@pytest.mark.filterwarnings("ignore:The last answer was far")
def test_an_ill_conditioned_obstacle_problem():
    n = 20_000
    M = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n), format="csr") * n * n
    solver = solved(fv.Problem(fv.Affine(M, np.full(n, 10.0)), fv.Box(-0.5, np.inf, n)))
    distance = np.minimum(np.arange(1, n + 1), np.arange(n, 0, -1)) / n
    expected = np.minimum(distance * (distance - 0.1**0.5) / 2, 0)  # the string's own, up to the contact
    assert_close(solver.sensitivity(dq=np.ones(n)).x, expected, 1e-5)


def test_a_rough_answer_is_polished_with_a_warning():
    solver = solved(fv.Problem(fv.Affine([[1e-3]], [-1e-3]), fv.Orthant(1)), tol=0.1)
    with pytest.warns(fv.SensitivityWarning, match="far"):
        assert_close(solver.sensitivity(dq=[1.0]).x, [-1000])


def test_many_solutions():
    solver = solved(fv.Problem(fv.Affine(np.ones((2, 2)), [-1.0, -1.0]), fv.Orthant(2)), [0.5, 0.5])
    with pytest.warns(fv.SensitivityWarning, match="solution is not unique"):
        assert_close(solver.sensitivity(dq=[1.0, 1.0]).x.sum(), -1.0, 1e-12)
    with pytest.raises(ValueError, match="no derivative"):
        solver.sensitivity(dq=[1.0, 0.0])


def test_an_infinite_derivative_is_refused():
    solver = solved(fv.Problem(lambda x: x**3, fv.Reals(1), jac=lambda x: np.diag(3 * x**2)), [1.0], tol=1e-9)
    with pytest.raises(ValueError, match="singular"):
        solver.sensitivity(dq=[1.0])


def test_a_linear_programme():
    rows = {"A_ub": [[1.0, 2.0], [3.0, 1.0]], "b_ub": [4.0, 7.0]}
    solver = solved(fv.Problem(fv.Affine(np.zeros((2, 2)), [-1.0, -1.0]), fv.Orthant(2), **rows))
    assert_close(joined(solver.sensitivity(dq=[5.0, 0.0], db_ub=[5.0, 0.0])), [-1, 3, 1, -2], 1e-13)


def test_a_sparse_matrix_that_needs_pivots():
    rng, n = np.random.default_rng(0), 300
    M = scipy.sparse.csr_array((rng.uniform(1, 2, n), (np.arange(n), (np.arange(n) + 1) % n)))
    solver, dq = solved(fv.Problem(fv.Affine(M, np.ones(n)), fv.Reals(n))), rng.standard_normal(n)
    assert_close(M @ solver.sensitivity(dq=dq).x, -dq, 1e-12)


@pytest.mark.parametrize("kind", ["dense", "sparse", "diagonal"])
@pytest.mark.parametrize("domain", ["box", "simplices"])
def test_follows_updates_and_leaves_solves_right(kind, domain):
    rng, n = np.random.default_rng(3), 70
    base = planted(rng, matrix(rng, kind, n), polyhedron(domain, n), 2, 2)
    solver, direction = fv.Solver(base.problem), random_direction(rng, base.problem)
    for k in range(4):
        solver.update(q=base.q + 0.3 * rng.standard_normal(n), M=matrix(rng, kind, n) if k > 1 else None)
        assert_close(solver.solve().x, fv.solve(solver.problem).x)
        assert_close(joined(solver.sensitivity(**direction)), difference(solver.problem, direction))


def test_further_directions_need_no_factor_and_no_evaluation():
    rng, calls = np.random.default_rng(0), []
    base = planted(rng, monotone_matrix(rng, 30), fv.Orthant(30), 2, bend=1.0)
    solver = solved(rebuilt(base.problem, f=lambda x: calls.append(x) or base.f(x)))
    solver.sensitivity(dq=np.ones(30))
    calls.clear()
    solver.sensitivity(db_eq=[1.0, 2.0])
    assert not calls


@pytest.mark.parametrize("size", [0.0, 1e-200, 1e200])
def test_is_homogeneous(size):
    solver = solved(fv.Problem(fv.Affine([[2.0, 1.0], [0.0, 4.0]], [-3.0, -4.0]), fv.Orthant(2)))
    found = pickle.loads(pickle.dumps(solver.sensitivity(dq=[0.0, 8 * size])))
    assert_allclose(found.x, [size, -2 * size], rtol=1e-14)
    assert found.y.shape == found.z.shape == (0,)


def test_needs_a_solution_of_the_present_data():
    solver = fv.Solver(fv.Problem(fv.Affine([[0.0]], [1.0]), fv.Orthant(1)))
    with pytest.raises(RuntimeError, match="call solve"):
        solver.sensitivity(dq=[1.0])
    solver.solve()
    assert solver.sensitivity(dq=[1.0]).x == 0
    solver.update(q=[-1.0])
    with pytest.raises(RuntimeError, match="call solve"):
        solver.sensitivity(dq=[1.0])
    with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
        solver.solve()
    with pytest.raises(RuntimeError, match="no_solution"):
        solver.sensitivity(dq=[1.0])


@pytest.mark.parametrize(
    ("direction", "error", "message"),
    [
        ({"dq": [1.0]}, ValueError, "dq must have length 2"),
        ({"dq": np.eye(2)}, ValueError, "dq must be a vector"),
        ({"dq": [1.0, np.nan]}, ValueError, "dq contains NaN"),
        ({"db_eq": [np.inf]}, ValueError, "db_eq contains NaN or infinity"),
        ({"db_ub": [1.0]}, ValueError, "db_ub must have length 0"),
        ({"dq": "up"}, TypeError, "dq must hold real numbers"),
    ],
)
def test_bad_directions(direction, error, message):
    solver = solved(fv.Problem(fv.Affine(np.eye(2), [0.0, 0.0]), fv.Reals(2), A_eq=[[1.0, 1.0]], b_eq=[1.0]))
    with pytest.raises(error, match=message):
        solver.sensitivity(**direction)
    assert_close(joined(solver.sensitivity(db_eq=[2.0])), [1, 1, 1], 1e-14)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"f": fv.Affine(aslinearoperator(np.eye(2)), [1.0, 1.0])}, "LinearOperator"),
        ({"domain": fv.CustomSet(2, lambda x: x)}, "CustomSet"),
        ({"penalty": fv.CustomPenalty(lambda v, step: v)}, "CustomPenalty"),
        ({"domain": fv.SecondOrderCone(2)}, "apex"),
    ],
)
def test_what_cannot_be_differentiated(changes, message):
    solver = solved(rebuilt(fv.Problem(fv.Affine(np.eye(2), [1.0, 1.0]), fv.Reals(2)), **changes))
    with pytest.raises(ValueError, match=message):
        solver.sensitivity(dq=[1.0, 0.0])


def test_an_exception_in_f_comes_out_and_frees_the_solver():
    broken = []

    def f(x):
        if broken:
            raise KeyError("mine")
        return np.sinh(x) - 1

    solver = solved(fv.Problem(f, fv.Reals(1)))
    broken.append(True)
    with pytest.raises(KeyError, match="mine"):
        solver.sensitivity(dq=[1.0])
    broken.clear()
    assert_close(solver.sensitivity(dq=[1.0]).x, [-(0.5**0.5)])
