"""SciPy's Bounds and LinearConstraint, rows without a limit, and empty blocks."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import Bounds, LinearConstraint, minimize
from scipy.sparse.linalg import aslinearoperator

import fastvi as fv
from tests.support.checks import solve_and_fail

INF = np.inf
METHODS = ["auto", "newton", "interior-point", "lemke", "extragradient", "predictor-corrector", "multipliers"]
METHODS += ["idm1", "idm2", "proximal-adm"]


class Planted:
    """A QP with a chosen x and multipliers. The rows of C are: upper, lower, equal, slack, free, lower."""

    def __init__(self, seed=0, form=np.asarray):
        rng = np.random.default_rng(seed)
        B, self.x = rng.normal(size=(8, 8)), rng.uniform(-1, 1, 8)
        self.M, self.C = B @ B.T / 8 + np.eye(8), rng.normal(size=(6, 8))
        self.A, self.G = rng.normal(size=(1, 8)), rng.normal(size=(2, 8))
        self.y, self.z, self.v = np.array([0.7]), np.array([0, 0.4]), np.array([1.5, -0.5, -2, 0, 0, -1])
        self.q = -self.M @ self.x + self.y @ self.A - self.z @ self.G - self.v @ self.C
        self.lb = self.C @ self.x - [1, 0, 0, 1, INF, 0]
        self.ub = self.C @ self.x + [0, 2, 0, 1, INF, INF]
        self.b_eq, self.b_ub = self.A @ self.x, self.G @ self.x + [1, 0]
        self.constraints = [
            LinearConstraint(form(self.C[part]), self.lb[part], self.ub[part]) for part in np.s_[:4, 4:]
        ]

    def problem(self, **changes):
        data = {"f": fv.Affine(self.M, changes.pop("q", self.q)), "domain": Bounds(-5, 5), "A_eq": self.A}
        data |= {"b_eq": self.b_eq, "A_ub": self.G, "b_ub": self.b_ub, "constraints": self.constraints}
        return fv.Problem(**data | changes)

    def assert_found(self, result, atol=2e-5):
        assert result.success
        assert [v.size for v in result.v] == [4, 2]
        assert_allclose(answer(result), np.concatenate([self.x, self.y, self.z, self.v]), atol=atol)


def answer(result):
    return np.concatenate([result.x, result.y, result.z, *result.v])


@pytest.mark.parametrize("form", [np.asarray, sp.csr_array, sp.coo_matrix])
@pytest.mark.parametrize("method", METHODS)
def test_constraints_with_every_method(method, form):
    planted = Planted(form=form)
    planted.assert_found(fv.solve(planted.problem(), method=method))


@pytest.mark.parametrize("seed", range(3))
def test_v_is_that_of_trust_constr(seed):
    p = Planted(seed)
    constraints = [LinearConstraint(p.C[:4], p.lb[:4], p.ub[:4]), LinearConstraint(p.C[5], p.lb[5])]
    ours = fv.solve(fv.Problem(lambda x: p.M @ x + p.q, Bounds(-5, 5), constraints=constraints))
    theirs = minimize(
        lambda x: x @ p.M @ x / 2 + p.q @ x,
        np.zeros(8),
        jac=lambda x: p.M @ x + p.q,
        hess=lambda x: p.M,
        method="trust-constr",
        constraints=constraints,
        options={"gtol": 1e-12, "xtol": 1e-14},
    )
    assert ours.y.size == ours.z.size == 0
    assert_allclose(answer(ours), np.concatenate([theirs.x, *theirs.v]), atol=1e-3)


def test_one_constraint_on_a_small_problem():
    result = fv.solve(
        fv.Problem(fv.Affine([[2, 1], [1, 2]], [0, 0]), fv.Reals(2), constraints=LinearConstraint([1, 1], 2))
    )
    assert_allclose(answer(result), [1, 1, -3])
    assert "v[0]" in repr(result)


def test_the_problem_keeps_its_own_rows_and_the_residual_counts_all():
    p = Planted()
    problem = p.problem()
    assert (problem.A_eq.shape, problem.b_ub.size, problem.constraints) == ((1, 8), 2, tuple(p.constraints))
    assert abs(problem.residual(p.x, p.y, p.z, v=np.split(p.v, [4]))).max() < 1e-12
    x = p.x + 1
    Cx = p.C @ x
    assert_allclose(abs(problem.residual(x)[-6:]), abs(Cx - Cx.clip(p.lb, p.ub)), atol=1e-12)
    result = solve_and_fail(problem, method="extragradient", max_iter=3)
    vector = problem.residual(result.x, result.y, result.z, v=result.v)
    assert abs(vector).max() == pytest.approx(result.residual)
    assert problem.residual(p.x, v=[np.zeros(4), [3, 2]])[-2:].tolist() == [3, -2]  # signs that cannot be


def test_rows_that_are_a_linear_operator():
    p = Planted()
    p.assert_found(fv.solve(p.problem(A_eq=aslinearoperator(p.A), A_ub=aslinearoperator(p.G))))


def test_warm_starts_pickles_and_callbacks():
    p, states = Planted(), []
    problem = pickle.loads(pickle.dumps(p.problem()))
    result = pickle.loads(pickle.dumps(fv.solve(problem, tol=1e-12, callback=states.append)))
    p.assert_found(result)
    assert (states[-1].y.size, states[-1].z.size, len(states[-1].v)) == (1, 2, 2)
    assert fv.solve(problem, result, method="extragradient").nit == 0
    p.assert_found(fv.solve(problem, fv.solve(p.problem(constraints=()))))
    p.assert_found(fv.solve_many([problem])[0])
    with pytest.raises(ValueError, match=r"x0\.v"):
        fv.solve(p.problem(constraints=p.constraints[::-1]), result)


@pytest.mark.parametrize("options", [{}, {"method": "multipliers"}, {"history": True}])
def test_a_solver_updates_only_the_problems_own_rows(options):
    p = Planted()
    solver = fv.Solver(p.problem(b_eq=[3], b_ub=7), **options)
    solver.solve()
    solver.update(b_eq=p.b_eq, b_ub=p.b_ub)
    p.assert_found(solver.solve())
    assert_array_equal(solver.problem.b_ub, p.b_ub)
    p.assert_found(fv.solve(solver.problem))


def test_sensitivity_agrees_with_differences():
    p, h = Planted(), 1e-5
    solver, dq = fv.Solver(p.problem(), tol=1e-12), np.arange(8.0)
    before = solver.solve()
    after = fv.solve(p.problem(q=p.q + h * dq, b_eq=p.b_eq + h, b_ub=p.b_ub + 2 * h), tol=1e-12)
    found = solver.sensitivity(dq=dq, db_eq=[1], db_ub=[2, 2])
    assert_allclose(answer(found), (answer(after) - answer(before)) / h, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("method", ["auto", "multipliers"])
def test_batches(method):
    p = Planted()
    b_eq = p.b_eq + np.array([[0], [0.1], [1e3]])
    with pytest.warns(fv.ConvergenceWarning, match="row 0 of A_eq"):
        batch = fv.solve_batch(p.problem(), b_eq=b_eq, b_ub=p.b_ub, method=method)
    p.assert_found(batch[0])
    assert_allclose(answer(batch[1]), answer(fv.solve(p.problem(b_eq=b_eq[1]))), atol=1e-4)
    assert [v.shape for v in batch.v] == [(3, 4), (3, 2)]
    assert len(batch[2].certificate.v) == 2
    exact = fv.solve_batch(p.problem(), b_eq=b_eq[:2], tol=1e-12)
    assert not fv.solve_batch(p.problem(), b_eq=b_eq[:2], x0=exact, method="extragradient").nit.any()


@pytest.mark.parametrize("method", ["auto", "multipliers", "proximal-adm"])
def test_blocks(method):
    blocks = [
        fv.Block(fv.Affine(np.eye(2), [0, 0]), Bounds(0, 9), [[1, 1]]),
        fv.Block(abs, Bounds(0, 9), [1]),
    ]
    constraint = LinearConstraint([[1, -1, 0], [0, 0, 1]], [1, 0], [1, 1])
    result = fv.solve(fv.Problem.from_blocks(blocks, [6], constraints=constraint), method=method)
    assert_allclose(answer(result), [3, 2, 1, 2.5, -0.5, 1.5], atol=1e-5)


def test_a_certificate_in_the_users_own_rows():
    C, lb, ub = np.array([[0.0, 1], [1, 1]]), np.array([-1, 3]), np.array([INF, 4])
    rows = {
        "A_ub": np.array([[1.0, 0], [1, 1]]),
        "b_ub": [INF, 1],
        "constraints": LinearConstraint(C, lb, ub),
    }
    result = solve_and_fail(fv.Problem(fv.Affine(np.eye(2), [0, 0]), fv.Reals(2), **rows))
    z, (v,) = result.certificate.z, result.certificate.v
    assert z[0] == v[0] == 0
    assert_allclose(z @ rows["A_ub"] + v @ C, 0, atol=1e-14)
    assert z[1] * 1 + v[1] * lb[1] < 0 < z[1]
    assert "row 1 of A_ub and row 1 of constraints[0]" in result.message


@pytest.mark.parametrize(
    "arguments",
    [
        {"f": fv.Affine(np.eye(3), [-2, 2, -0.5])},
        {"names": ["a", "b", "c"]},
        {"A_ub": np.ones((1, 3)), "b_ub": 9},
        {"constraints": LinearConstraint(sp.eye_array(3), ub=9)},
        {"domain": Bounds([0, 0, 0], 1)},
    ],
)
def test_bounds_find_their_size(arguments):
    problem = fv.Problem(**{"f": lambda x: x - [2, -2, 0.5], "domain": Bounds(0, 1)} | arguments)
    assert_allclose(fv.solve(problem).x, [1, 0, 0.5], atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "error", "text"),
    [
        ({"domain": Bounds(0, 1)}, ValueError, "domain is a Bounds of single numbers"),
        ({"domain": Bounds([0, 2], [1, 1])}, ValueError, "domain .* index 1"),
        ({"constraints": [{"type": "eq"}]}, TypeError, r"constraints\[0\] must be"),
        ({"constraints": Bounds(0, 1)}, TypeError, "as the domain"),
        ({"constraints": LinearConstraint([1, 1, 1], 0)}, ValueError, r"constraints\[0\].A must have 2"),
        ({"constraints": LinearConstraint([1, 1], 2, 1)}, ValueError, r"row 0 of constraints\[0\]"),
        ({"constraints": LinearConstraint([1, 1], np.nan)}, ValueError, r"constraints\[0\].lb contains NaN"),
        ({"constraints": LinearConstraint([1, 1], 0, 1, True)}, ValueError, "keep_feasible"),
        ({"A_ub": np.eye(2), "b_ub": [1, -INF]}, ValueError, "b_ub contains -inf at index 1"),
        ({"A_ub": np.eye(2), "b_ub": np.nan}, ValueError, "b_ub contains NaN"),
        ({"A_ub": np.eye(2), "b_ub": [1]}, ValueError, "b_ub has length 1"),
        ({"A_eq": np.eye(2), "b_eq": [1, INF]}, ValueError, "b_eq contains"),
        ({"names": ["a"]}, ValueError, "names must have length 2"),
        ({"names": ["a", "a"]}, ValueError, "names must be distinct"),
        ({"names": "ab"}, TypeError, "names must be a sequence"),
        ({"domain": fv.Product(fv.Orthant(0), fv.Box([], []))}, ValueError, "no variables"),
    ],
)
def test_bad_input_is_named(arguments, error, text):
    with pytest.raises(error, match=text):
        fv.Problem(**{"f": abs, "domain": fv.Reals(2)} | arguments)


def test_nothing_heavy_is_imported():
    program = """if True:
        import sys, warnings, fastvi as fv
        warnings.simplefilter("ignore")
        problem = fv.Problem(lambda x: x * x + 1, fv.Reals(1), names=["a"], A_ub=[[1]], b_ub=2)
        fv.diagnose(problem, fv.solve(problem, max_iter=50))
        assert not {"pandas", "scipy.optimize", "numba"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-P", "-c", program], check=True)


def limited(b_ub, domain=None, **others):
    f, rows = fv.Affine([[2, 1, 0], [-1, 2, 0], [0, 0, 1]], [-4, -3, -1]), np.array([[1.0, 1, 0], [0, 1, 2]])
    return fv.Problem(f, domain or fv.Orthant(3), A_ub=rows[: len(np.atleast_1d(b_ub))], b_ub=b_ub, **others)


@pytest.mark.parametrize("tol", [None, 1e-9])
@pytest.mark.parametrize("others", [{}, {"domain": fv.Simplex(3, 2)}, {"penalty": fv.L1(0.3, 0.2)}])
@pytest.mark.parametrize("method", METHODS)
def test_a_row_without_a_limit_changes_nothing(method, others, tol):
    result = fv.solve(limited([1, INF], **others), method=method, tol=tol)
    assert_allclose(answer(result)[:4], answer(fv.solve(limited([1], **others))), atol=1e-5)
    assert result.z[1] == 0


def test_limits_come_and_go_in_a_solver_and_a_batch():
    solver, limits = fv.Solver(limited([1, 1])), [[INF, 1], [INF, INF], [0.5, INF], [2, 2]]
    batch = fv.solve_batch(limited([1, 1]), b_ub=limits)
    for b_ub, one in zip(limits, batch, strict=True):
        expected = answer(fv.solve(limited(np.minimum(b_ub, 100))))
        solver.update(b_ub=b_ub if b_ub[0] != b_ub[1] else b_ub[0])
        assert_allclose([answer(solver.solve()), answer(one)], [expected, expected], atol=1e-6)
        assert_array_equal(solver.problem.b_ub, b_ub)
    assert_allclose(fv.solve_batch(limited([1, 1]), b_ub=2).x, batch.x[-1:], atol=1e-6)
    for bad in (-INF, [1, np.nan]):
        with pytest.raises(ValueError, match="b_ub contains"):
            solver.update(b_ub=bad)
        with pytest.raises(ValueError, match="b_ub contains"):
            fv.solve_batch(limited([1, 1]), b_ub=bad)


@pytest.mark.parametrize("domain", [None, fv.Simplex(3, 2), fv.Ball(np.zeros(3), 1)])
def test_sensitivity_ignores_a_row_without_a_limit(domain):
    with_it, without = fv.Solver(limited([1, INF], domain)), fv.Solver(limited([1], domain))
    with_it.solve(), without.solve()
    found = with_it.sensitivity(dq=[1, 2, 3], db_ub=[1, -5])
    assert_allclose(answer(found), [*answer(without.sensitivity(dq=[1, 2, 3], db_ub=[1])), 0], atol=1e-8)


def test_no_solution_beside_a_row_without_a_limit():
    result = solve_and_fail(fv.Problem(fv.Affine([[0]], [-1]), fv.Orthant(1), A_ub=[[1]], b_ub=INF))
    assert (result.status, result.certificate.z.tolist()) == ("no_solution", [0])


def test_sifting_with_a_row_without_a_limit():
    rng, n = np.random.default_rng(0), 9000
    groups, q = np.arange(n) % 30, -rng.random(n)
    A, b = sp.csr_array((np.ones(n), (groups, np.arange(n)))), np.r_[INF, np.ones(29)]
    result = fv.solve(fv.Problem(fv.Affine(sp.csr_array((n, n)), q), fv.Box(0, 1, n), A_ub=A, b_ub=b))
    assert q @ result.x == pytest.approx(q[::30].sum() + q.reshape(-1, 30).min(axis=0)[1:].sum())


F = fv.Affine([[2, 1], [-1, 2]], [-3, -1])  # x = (1, 1)


@pytest.mark.parametrize("b", [None, [], np.empty((0, 1))])
@pytest.mark.parametrize(
    "A", [None, [], [[]], np.empty((0, 0)), np.empty((0, 2)), sp.csr_array((0, 2)), sp.coo_array((0, 0))]
)
def test_empty_rows(A, b):
    result = fv.solve(fv.Problem(F, Bounds(0, 5), A_eq=A, b_eq=b, A_ub=A, b_ub=b))
    assert_allclose(answer(result), [1, 1])


def test_empty_constraints():
    empty = [LinearConstraint(np.empty((0, 2)), [], []), LinearConstraint([]), LinearConstraint([1, 1])]
    result = fv.solve(fv.Problem(F, fv.Orthant(2), A_ub=[], b_ub=1, constraints=empty))
    assert [v.tolist() for v in result.v] == [[], [], [0]]
    assert fv.solve(fv.Problem(F, fv.Orthant(2), constraints=[])).v == []


EMPTY_SETS = [fv.Orthant(0), fv.Reals(0), fv.Box([], []), fv.Box(0, 1, 0), fv.Box(0, []), fv.Simplex(0)]
EMPTY_SETS += [
    fv.Simplices([], []),
    fv.Ball([], 1),
    fv.SecondOrderCone(0),
    fv.CustomSet(0, abs),
    fv.Product(),
]


@pytest.mark.parametrize("empty", EMPTY_SETS, ids=repr)
def test_an_empty_factor(empty):
    assert empty.project([]).size == 0
    problem = fv.Problem(F, fv.Product(fv.Simplex(1), empty, fv.Orthant(1)), penalty=fv.L1(0.0))
    for result in (fv.solve(pickle.loads(pickle.dumps(problem))), fv.Solver(problem).solve()):
        assert [block.round(6).tolist() for block in result.blocks] == [[1], [], [1]]


@pytest.mark.parametrize("totals", [1, [1, 0, 1]])
def test_an_empty_simplex(totals):
    assert fv.Simplices([2, 0, 1], totals).project([3, 0, 7]).tolist() == [1, 0, 1]


@pytest.mark.parametrize("method", ["auto", "proximal-adm"])
@pytest.mark.parametrize(("f", "A"), [(abs, []), (fv.Affine(np.empty((0, 0)), []), np.empty((1, 0)))])
def test_an_empty_block(f, A, method):
    empty, full = fv.Block(f, fv.Orthant(0), A, penalty=fv.L1([])), fv.Block(F, fv.Orthant(2), [[1, 1]])
    solver = fv.Solver(fv.Problem.from_blocks([empty, full], [2]), method=method)
    solver.update(upper=9)
    for result in (solver.solve(), fv.solve(solver.problem)):
        assert [block.round(5).tolist() for block in result.blocks] == [[], [1, 1]]
    with pytest.raises(ValueError, match="blocks must hold at least one Block that has variables"):
        fv.Problem.from_blocks([empty], [2])
    with pytest.raises(ValueError, match="no variables"):
        fv.solve_lcp([], [])
