"""Updates of A_eq and A_ub give what a fresh solve of the updated problem gives."""

import pickle

import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.sparse.linalg import aslinearoperator

import fastvi as fv
from tests.support import c_interface as c
from tests.support.checks import outside_residual
from tests.support.methods import CALLABLE_F, HAS_ROWS, REFUSES, takes
from tests.support.planted import monotone_matrix

N = 24
INSIDE = np.r_[0.5, np.full(N - 1, 0.5 / (N - 1))]  # of every domain below
BELOW = np.random.default_rng(2).standard_normal((2, N))
LEVELS, SPAN = BELOW @ INSIDE, np.array([0, 0.1])
BOX = fv.Box(-1, 1, N)
STORAGE = {"C": np.array, "F": np.asfortranarray, "csr": sp.csr_array, "csc": sp.csc_array}
KINDS = {
    "box": {},
    "simplex": {"domain": fv.Simplex(N)},
    "penalty": {"penalty": fv.GoalPenalty(0.2, 0.1, 0.5)},
    "cone": {"domain": fv.SecondOrderCone(N)},
    "constraints": {"constraints": LinearConstraint(BELOW, LEVELS - SPAN, LEVELS + SPAN)},
    "sparse constraints": {"constraints": LinearConstraint(sp.csr_array(BELOW), LEVELS - SPAN, LEVELS)},
    "nonlinear constraint": {
        "constraints": NonlinearConstraint(lambda x: x @ x, -np.inf, 4, lambda x: 2 * x)
    },
    "callable": {"callable": True},
    "callable on a cone": {"callable": True, "domain": fv.SecondOrderCone(N)},
    "cone and simplex": {"domain": fv.Product(fv.SecondOrderCone(12), fv.Simplex(12, INSIDE[12:].sum()))},
    "callable on a simplex": {"callable": True, "domain": fv.Simplex(N)},
}


def dense(matrix):
    return matrix.toarray() if sp.issparse(matrix) else matrix


def rows_in(pattern, rng, store=np.array):
    """Rows with about a fifth of the pattern left empty, and right sides that INSIDE meets."""
    A, C = pattern * rng.standard_normal(pattern.shape) * (rng.random(pattern.shape) < 0.8)
    return {"A_eq": store(A), "b_eq": A @ INSIDE, "A_ub": store(C), "b_ub": C @ INSIDE + 0.1 * rng.random(3)}


def first_rows(pattern, store):
    A, C = pattern * np.random.default_rng(3).uniform(1, 2, pattern.shape)
    return {"A_eq": store(A), "b_eq": A @ INSIDE, "A_ub": store(C), "b_ub": C @ INSIDE + 0.1}


def problem_with(affine, rows, domain=BOX, callable=False, **parts):
    return fv.Problem((lambda x: affine(x) + x**3) if callable else affine, domain, **rows, **parts)


def nearest(A_ub, b_ub=1, **options):
    return fv.Solver(fv.Problem(fv.Affine(np.eye(2), [-1, -1]), fv.Reals(2), A_ub=A_ub, b_ub=b_ub), **options)


def check_updates(rng, kind, method, store):
    affine = fv.Affine(monotone_matrix(rng, N) + 2 * np.eye(N), 2 * rng.standard_normal(N))
    pattern = rng.random((2, 3, N)) < 0.6
    rows = first_rows(pattern, store)
    solver = fv.Solver(problem_with(affine, rows, **KINDS[kind]), method=method, tol=1e-9)
    solver.solve()
    for names in ("A_ub", "b_ub"), ("A_eq", "b_eq"), tuple(rows), ("A_ub", "b_ub"):
        # A dense matrix has no pattern to keep, and a sparse one may come in any form.
        new = rows_in(pattern | (not sp.issparse(store(BELOW))), rng, rng.choice(list(STORAGE.values())))
        rows |= (changes := {name: new[name] for name in names})
        solver.update(**changes)
        result, problem = solver.solve(), problem_with(affine, rows, **KINDS[kind])
        assert result.success
        assert_allclose(result.x, fv.solve(problem, tol=1e-9).x, atol=1e-6)
        assert abs(problem.residual(result.x, result.y, result.z, v=result.v)).max() < 2e-9
        if kind in ("box", "callable"):
            assert outside_residual(problem, result.x, result.y, result.z) < 2e-9


@pytest.mark.parametrize("storage", STORAGE)
@pytest.mark.parametrize("kind", KINDS)
def test_the_default_follows_rows_in_any_storage(kind, storage, rng):
    check_updates(rng, kind, "auto", STORAGE[storage])


@pytest.mark.parametrize(
    ("kind", "method"),
    [
        (kind, method)
        for kind in ("box", "simplex", "penalty", "constraints", "callable")
        for method in REFUSES
        if takes(method, {HAS_ROWS, CALLABLE_F} if kind == "callable" else {HAS_ROWS})
    ],
)
def test_every_method_follows_them(kind, method, rng):
    check_updates(rng, kind, method, sp.csc_array if kind in ("box", "penalty") else np.array)


@pytest.mark.parametrize("storage", ["C", "csc"])
@pytest.mark.parametrize("method", ["newton", "interior-point"])
@pytest.mark.parametrize("kind", ["cone", "callable on a cone", "cone and simplex"])
def test_the_factorising_methods_follow_them_on_cones(kind, method, storage, rng):
    check_updates(rng, kind, method, STORAGE[storage])


@pytest.mark.parametrize("domain", ["free", "simplex"])
@pytest.mark.parametrize("form", ["dense", "diagonal", "symmetric", "unsymmetric", "callable"])
def test_the_factor_follows_so_that_one_newton_step_is_exact(form, domain, rng):
    """A stale factor would only cost iterations, or send the solve on to other stages."""
    n, m = 400, 40
    wind = 0.5 * (form != "symmetric")
    M = sp.diags_array([-1 - wind, 4, -1 + wind], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    M = {"dense": M.toarray(), "diagonal": sp.diags_array(rng.uniform(1, 2, n)).tocsr()}.get(form, M)
    A = sp.csr_array(sp.eye_array(m, n) + np.diag(np.arange(m) > 0) @ np.eye(m, n, 7))
    x = rng.uniform(1, 2, n)
    q = -(M @ x)
    f = (lambda x: M @ x + q) if form == "callable" else fv.Affine(M, q)
    domain = fv.Reals(n) if domain == "free" else fv.Simplex(n, x.sum())
    parts = {"A_eq": A, "b_eq": A @ x, "jac": (lambda x: M) if form == "callable" else None}
    solver = fv.Solver(fv.Problem(f, domain, **parts), method="newton", tol=1e-9)
    solver.solve()
    for _ in range(4):
        A.data[:] = rng.uniform(1, 2, A.nnz) * rng.choice([-1, 1], A.nnz)
        solver.update(A_eq=A, b_eq=(b := A @ (x + 0.1 * rng.random(n))))
        result = solver.solve()
        assert (result.status, result.nit) == ("solved", 1)
        assert_allclose(A @ result.x, b, atol=1e-9)


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("n", [40, 300])
def test_the_factor_of_a_long_cone_follows_too(n, store, rng):
    """Its system has two more unknowns, and so rows of its own."""
    M = sp.diags_array([-1.5, 4, -0.5], offsets=[-1, 0, 1], shape=(n, n), format="csr")
    f, cone, pattern = fv.Affine(M, rng.standard_normal(n)), fv.SecondOrderCone(n), rng.random((4, n)) < 0.3
    solver = fv.Solver(
        fv.Problem(f, cone, A_eq=store(1.0 * pattern), b_eq=np.ones(4)), method="interior-point"
    )
    for _ in range(3):
        solver.update(A_eq=pattern * rng.uniform(1, 2, (4, n)) * rng.choice([-1, 1], (4, n)))
        result, fresh = solver.solve(), fv.solve(solver.problem, method="interior-point")
        assert_allclose(result.x, fresh.x, atol=1e-9)
        assert result.nit <= fresh.nit + 3


def test_the_last_answer_is_the_next_start():
    solver = nearest([[1, 1]])
    solver.solve()
    for _ in range(2):  # the first update sets the solver up again
        solver.update(A_ub=[[1, 1]])
        assert solver.solve().nit == 0


@pytest.mark.parametrize("method", ["auto", "interior-point", "extragradient", "predictor-corrector"])
def test_rows_may_change_their_units_or_vanish(method, rng):
    affine = fv.Affine(monotone_matrix(rng, N) + 2 * np.eye(N), 2 * rng.standard_normal(N))
    rows = first_rows(np.ones((2, 3, N)), np.array)
    solver = fv.Solver(problem_with(affine, rows), method=method)
    for units in np.array([[1, 1, 1], [1e6, 1, 1e-6], [0, 1e-6, 1e6], [1, 0, 1], [1e-8, 1e8, 1]]):
        rows = rows_in(np.ones((2, 3, N)), rng)
        rows = {name: (units * value.T).T for name, value in rows.items()}
        solver.update(**rows)
        result, fresh = solver.solve(), fv.solve(problem_with(affine, rows), method=method)
        assert_allclose(result.x, fresh.x, atol=1e-7)
        assert result.nit < 5 * fresh.nit + 20


def test_sifting_reads_the_new_rows(rng):
    problem = fv.models.random_spatial_price(100, 100)
    handle = c.borrow(fv.Solver(problem), c.CHANGING_ROWS)
    assert handle.solve() == c.OK
    A = sp.csr_array(problem.A_eq, copy=True)
    A.data *= rng.uniform(0.9, 1.1, A.nnz)
    assert handle.update(A_eq=A.data) == c.api.reset(handle.pointer) == handle.solve() == c.OK
    moved = fv.Problem(
        problem.f, problem.domain, A_eq=A, b_eq=problem.b_eq, A_ub=problem.A_ub, b_ub=problem.b_ub
    )
    fresh, result = fv.solve(moved), handle.result()
    assert_allclose(result.x, fresh.x, atol=1e-6)
    assert result.nit <= fresh.nit + 3


@pytest.mark.parametrize("form", ["affine", "callable"])
def test_a_free_variable_that_enters_a_row_gets_its_own_equation_back(form):
    """Outside any row, x0 and x1 exchange their equations. The row's force must not go with them."""
    M, q = np.array([[0.0, 1, 0], [-1, 0, 0], [0, 0, 1]]), np.array([-2.0, 1, 0])
    f = fv.Affine(M, q) if form == "affine" else lambda x: M @ x + q
    solver = fv.Solver(fv.Problem(f, fv.Reals(3), A_eq=[[0, 0, 1]], b_eq=[3]))
    for row in [0, 0, 2], [1, 0, 1], [0, 0, 1], [1, 2, 1]:
        solver.update(A_eq=[row])
        system = np.block([[M, -np.c_[row]], [np.array(row), 0]])
        assert_allclose(solver.solve().x, np.linalg.solve(system, np.r_[-q, 3])[:3], atol=1e-12)


@pytest.mark.parametrize("method", ["auto", "lemke"])
def test_a_game_follows_the_weights_in_its_sums(method, rng):
    costs = np.kron([[0, 1], [1, 0]], np.ones((4, 4))) * rng.uniform(1, 2, (8, 8))
    f, sums = fv.Affine(costs, np.zeros(8)), np.kron(np.eye(2), np.ones(4))
    solver = fv.Solver(fv.Problem(f, fv.Orthant(8), A_eq=sums, b_eq=[1, 1]), method=method)
    for _ in range(4):
        solver.update(A_eq=(A := sums * rng.uniform(0.2, 5, 8)))
        result = solver.solve()
        assert (
            outside_residual(fv.Problem(f, fv.Orthant(8), A_eq=A, b_eq=[1, 1]), result.x, result.y, result.z)
            < 1e-9
        )


def test_rows_that_conflict_are_proved_to_and_do_the_next_solve_no_harm():
    solver = nearest([[1, 1], [1, 0]], [1, -2])
    solver.update(A_ub=[[1, 1], [-1, -1]])
    with pytest.warns(fv.ConvergenceWarning):
        assert solver.solve().status == "infeasible"
    solver.update(A_ub=[[1, 1], [0, 1]])
    assert_allclose(solver.solve().x, [1, -2])


def test_a_tolerance_is_held_against_the_rounding_of_the_new_rows():
    """At x = 1e-3, this row's value rounds to its right side, though it is 2e-5 away."""
    solver = fv.Solver(fv.Problem(fv.Affine([[1]], [0]), fv.Reals(1), A_eq=[[1]], b_eq=[1]), tol=1e-9)
    for _ in range(2):
        solver.update(A_eq=[[1]])
        assert solver.solve().success
    solver.update(A_eq=[[1e15]], b_eq=[1e12])
    with pytest.warns(fv.ConvergenceWarning):
        assert not solver.solve().success


@pytest.mark.parametrize("storage", STORAGE)
def test_earlier_results_and_problems_stay_as_they_were(storage):
    pytest.importorskip("pandas")
    solver, kept = nearest(STORAGE[storage](np.ones((1, 2)))), []
    for slope in (1, 2, 3):
        if slope > 1:
            solver.update(A_ub=(given := np.array([[1.0, slope]])))
            given[:] = np.nan
        kept.append((slope, solver.solve(), solver.problem))
    for slope, result, problem in kept:
        assert_array_equal(dense(pickle.loads(pickle.dumps(problem)).A_ub), [[1, slope]])
        assert_allclose(fv.solve(problem).x, result.x)
        assert_allclose(result.to_frame().residual, 0, atol=1e-12)


@pytest.mark.parametrize("warmed", [False, True])
@pytest.mark.parametrize(
    ("bad", "error", "words"),
    [
        ({"A_ub": [[1, 2], [3, 4]]}, ValueError, r"A_ub must have shape \(1, 2\)"),
        ({"A_ub": [[np.nan, 0]]}, ValueError, "A_ub"),
        ({"A_ub": [[1j, 0]]}, TypeError, "A_ub"),
        ({"A_ub": [[1, 1]]}, ValueError, "A_ub has a nonzero outside the pattern"),
        ({"A_ub": sp.csc_array([[0.0, 1]])}, ValueError, "A_ub has a nonzero outside the pattern"),
        ({"A_ub": aslinearoperator(np.eye(1, 2))}, ValueError, "A_ub .* LinearOperator"),
        ({"A_eq": [[1, 1]]}, ValueError, r"A_eq must have shape \(0, 2\)"),
        ({"M": np.eye(3)}, ValueError, "M must have shape"),
        ({"b_ub": [1, 2]}, ValueError, "b_ub"),
    ],
)
def test_a_refusal_changes_nothing(bad, error, words, warmed):
    solver = nearest(sp.csr_array([[2.0, 0]]))
    if warmed:
        solver.update(A_ub=[[2, 0]], A_eq=[])
    with pytest.raises(error, match=words):
        solver.update(**{"q": [-5, -5], "M": 2 * np.eye(2), "A_ub": [[4, 0]], "b_ub": 0} | bad)
    assert_allclose(solver.solve().x, [0.5, 1])
    assert_array_equal(solver.problem.A_ub.toarray(), [[2, 0]])


def test_zeros_that_are_stored_can_be_filled():
    solver = nearest(sp.csr_array(([2.0, 0], [0, 1], [0, 2])))
    solver.update(A_ub=[1, 2])
    assert_allclose(solver.solve().x, [0.6, 0.2])


def test_a_linear_operator_stays_while_the_other_rows_change():
    rows = {"A_eq": aslinearoperator(np.array([[0.0, 0, 1]])), "b_eq": [2], "A_ub": [[1, 1, 0]], "b_ub": 1}
    solver = fv.Solver(fv.Problem(fv.Affine(np.eye(3), -np.ones(3)), fv.Reals(3), **rows))
    with pytest.raises(ValueError, match=r"A_eq .* LinearOperator"):
        solver.update(A_eq=[[0, 0, 2]])
    for row in [1, 3, 0], [1, 2, 0]:
        solver.update(A_ub=[row])
        result = solver.solve()
    assert_allclose(result.x, [0.6, 0.2, 2])


def test_a_frame_is_aligned_with_the_problem():
    pd = pytest.importorskip("pandas")
    A = pd.DataFrame([[1.0, 1], [1, 0]], ["sum", "cap"], ["a", "b"])
    solver = nearest(A, pd.Series({"sum": 1, "cap": 9}))
    solver.update(A_ub=pd.DataFrame([[0.0, 1], [2, 1]], ["cap", "sum"], ["b", "a"]))
    assert_array_equal(solver.problem.A_ub, [[1, 2], [1, 0]])
    assert_allclose(solver.solve().x, [0.6, 0.2])


@pytest.mark.parametrize("store", [np.array, sp.csr_array])
@pytest.mark.parametrize("method", ["auto", "proximal-adm"])
def test_blocks_get_their_columns(method, store):
    plants = [fv.Block(fv.Affine([[slope]], [0]), fv.Orthant(1), A=store([[1.0]])) for slope in (1, 2)]
    solver = fv.Solver(fv.Problem.from_blocks(plants, b_eq=[3]), method=method)
    for second, expected in (2, [1, 1]), (4, [1 / 3, 2 / 3]):
        solver.update(A_eq=[[1, second]])
        assert_allclose(solver.solve().x, expected, rtol=1e-6)
        assert_allclose(fv.solve(solver.problem, method="proximal-adm").x, expected, rtol=1e-6)


@pytest.mark.parametrize("kind", ["box", "simplex", "penalty", "constraints", "callable"])
def test_a_sensitivity_is_that_of_the_new_rows(kind, rng):
    affine = fv.Affine(monotone_matrix(rng, N) + 2 * np.eye(N), 2 * rng.standard_normal(N))
    pattern = np.ones((2, 3, N))
    solver = fv.Solver(problem_with(affine, first_rows(pattern, sp.csr_array), **KINDS[kind]))
    for _ in range(3):
        solver.update(**(rows := rows_in(pattern, rng)))
        x, rate = solver.solve().x, rng.standard_normal(3)
        moved = problem_with(affine, rows | {"b_eq": rows["b_eq"] + 1e-7 * rate}, **KINDS[kind])
        assert_allclose(solver.sensitivity(db_eq=rate).x, (fv.solve(moved).x - x) / 1e-7, atol=1e-4)


def test_a_papers_method_takes_the_norm_of_the_new_rows():
    method = fv.methods.PredictorCorrector(beta=0.5, mu=1)
    solver, fresh = nearest([[1, 1]], method=method), nearest([[5, 9]], method=method)
    for row in [1, 2], [5, 9]:
        solver.update(A_ub=[row])
        result = solver.solve([0, 0])
    assert result.nit == fresh.solve([0, 0]).nit
    with pytest.raises(c.Refused, match="A_ub cannot be updated from C"):
        c.borrow(solver, c.CHANGING_ROWS)
    assert c.borrow(solver).update(A_ub=[1, 1]) == c.NOT_UPDATABLE


def test_a_given_norm_refuses_rows_that_exceed_it():
    solver = nearest([[1, 1]], method=fv.methods.PredictorCorrector(norm_ctc=5))
    solver.update(A_ub=[[1, 2]])
    with pytest.raises(ValueError, match="norm_ctc"):
        solver.update(A_ub=[[1, 3]])
    assert_allclose(solver.solve().x, [0.6, 0.2])


# From C.


@pytest.mark.parametrize("store", [np.asfortranarray, sp.csc_array])
@pytest.mark.parametrize("kind", ["box", "simplex", "penalty", "cone"])
def test_c_and_python_give_the_same_bits(kind, store, rng):
    affine = fv.Affine(monotone_matrix(rng, N) + 2 * np.eye(N), 2 * rng.standard_normal(N))
    pattern = rng.random((2, 3, N)) < 0.6
    lent, solver = (
        fv.Solver(problem_with(affine, first_rows(pattern, store), **KINDS[kind])) for _ in range(2)
    )
    handle, stored = c.borrow(lent, c.CHANGING_ROWS), pattern | (store is np.asfortranarray)
    solver.update(**first_rows(pattern, store))
    solver.solve(), handle.solve()
    assert [handle.shape.A_eq_entries, handle.shape.A_ub_entries] == stored.sum(axis=(1, 2)).tolist()
    for _ in range(3):
        solver.update(**(rows := rows_in(pattern, rng)))
        values = {"A_eq": rows["A_eq"][stored[0]], "A_ub": rows["A_ub"][stored[1]]}
        assert handle.update(**rows | values) == handle.solve() == c.OK
        assert_array_equal(handle.result().x, solver.solve().x)
        assert_array_equal(dense(lent.problem.A_ub), rows["A_ub"])


def test_c_refuses_rows_without_the_flag_or_with_nan():
    parts = {"n": 2, "M": np.eye(2), "q": [-1, -1], "m_ub": 1, "A_ub": [1, 1], "b_ub": [1]}
    handle = c.create({"flags": c.CHANGING_M}, **parts)
    assert (handle.shape.A_ub_entries, handle.update(A_ub=[1, 2])) == (0, c.NOT_UPDATABLE)
    assert b"FASTVI_CHANGING_ROWS" in c.api.detail(handle.pointer)
    handle = c.create({"flags": c.CHANGING_ROWS}, **parts)
    assert handle.update(M=np.eye(2)) == c.NOT_UPDATABLE
    assert handle.update(A_ub=[1, 2], A_eq=[np.nan]) == c.OK  # A_eq has no values to read
    assert handle.update(A_ub=[np.inf, 2], q=[0, 0]) == c.NOT_FINITE
    assert handle.update(A_ub=[3, 3], q=[np.nan, 0]) == c.NOT_FINITE
    assert handle.solve() == c.OK
    assert_allclose(handle.result().x, [0.6, 0.2])
