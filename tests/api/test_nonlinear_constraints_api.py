"""With a NonlinearConstraint, every entry point and report speaks of the user's own variables, or refuses."""

import math
import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import LinearConstraint, NonlinearConstraint

import fastvi as fv
from tests.support import c_interface as c
from tests.support.checks import solve_and_fail

INF = np.inf


def squares(x):
    return [x[0] ** 2, x @ x]


def slopes(x):
    return [[2 * x[0], 0], 2 * x]


def disc(q=(-3, -4), jac=slopes, **rest):
    """Its solution is the unit vector along -q, with the multiplier (|q| - 1) / 2."""
    constraints = [LinearConstraint([1, 1], -INF, 9), NonlinearConstraint(squares, -INF, [4, 1], jac)]
    return fv.Problem(fv.Affine(np.eye(2), q), fv.Box(-5, 5, 2), constraints=constraints, **rest)


def assert_answer(result, x=(0.6, 0.8), v=2):
    assert_allclose([*result.x, *result.v[0], *result.v[1]], [*x, 0, 0, v], atol=1e-8)


def test_results_callbacks_and_tables(capsys):
    pytest.importorskip("pandas")
    states = []
    result = fv.solve(disc(names=["a", "b"]), callback=states.append, history=True, verbose=True)
    assert_answer(result)
    assert_answer(states[-1])
    assert "2 variables, 0 equality and 1 inequality rows, and 2 multipliers" in capsys.readouterr().out
    frame = pickle.loads(pickle.dumps(result)).to_frame()
    assert list(frame.index) == ["a", "b"]
    assert_allclose(frame[["f", "residual", "upper"]], [[-2.4, 0, 5], [-3.2, 0, 5]], atol=1e-12)
    assert result.residual == abs(disc().residual(result.x, v=result.v)).max()


def test_a_result_is_a_warm_start_and_a_problem_pickles():
    problem = disc(jac="2-point")
    result = fv.solve(problem)
    assert fv.solve(problem, result).nit == 0
    for twin in (pickle.loads(pickle.dumps(problem)), pickle.loads(pickle.dumps(disc(jac="2-point")))):
        assert_array_equal(fv.solve(twin).x, result.x)


def test_a_solver_follows_its_updates():
    solver = fv.Solver(disc(A_ub=[[0, 1]], b_ub=[7]))
    assert_array_equal(solver.solve().x, fv.solve(solver.problem).x)
    assert solver.solve().nit == 0
    solver.update(q=[0, 7])
    assert_answer(solver.solve(), [0, -1], 3)
    solver.update(M=2 * np.eye(2), q=[-3, -4], b_ub=[0.6])
    assert_allclose(solver.solve().x, [0.8, 0.6])
    solver.update(upper=[0.5, 5])
    result = solver.solve()
    assert_answer(result, [0.5, 0.6], 0)
    assert_allclose(result._residuals(), 0, atol=1e-12)


@pytest.mark.parametrize("jac", [slopes, "2-point"])
def test_sensitivities(jac):
    solver = fv.Solver(disc(jac=jac))
    solver.solve()
    change = solver.sensitivity(dq=[-1, 0])
    assert_allclose([*change.x, *change.v[1]], [0.128, -0.096, 0, 0.3], atol=1e-5)


@pytest.mark.parametrize("threads", [1, 2])
def test_batches(threads):
    q = [[-3, -4], [0, 7], [0.1, 0]]
    batch = pickle.loads(pickle.dumps(fv.solve_batch(disc(), q=q, threads=threads)))
    for result, x, v in zip(batch, [[0.6, 0.8], [0, -1], [-0.1, 0]], [2, 3, 0], strict=True):
        assert_answer(result, x, v)
        assert_allclose(result._residuals(), [0, 0], atol=1e-12)
    assert_allclose(batch.fun, batch.x + q)
    assert not fv.solve_batch(disc(), q=q, x0=batch).nit.any()
    assert_allclose(fv.solve_batch(disc(), q=q, x0=np.ones((3, 2))).x, batch.x, atol=1e-9)


@pytest.mark.filterwarnings("ignore::fastvi.ConvergenceWarning")
def test_many_problems_of_which_one_raises():
    broken = fv.Problem(lambda x: x, fv.Reals(2), constraints=NonlinearConstraint(lambda x: 1 / 0, 0, 1))
    good, bad = fv.solve_many([disc(), broken])
    assert_answer(good)
    assert isinstance(bad.exception, ZeroDivisionError)
    assert (bad.x.size, len(bad.v)) == (2, 1)


@pytest.mark.parametrize("method", ["newton", "interior-point", "extragradient"])
def test_the_methods_that_take_them(method):
    assert_answer(fv.solve(disc(), method=method))


@pytest.mark.parametrize(
    "method",
    ["lemke", "predictor-corrector", "multipliers", "idm1", "idm2", "proximal-adm", "auxiliary-problem"],
)
def test_the_others_refuse_by_name(method):
    with pytest.raises(ValueError, match=r"cannot take a NonlinearConstraint\. Methods that can: 'auto'"):
        fv.solve(disc(), method=method)


def test_c_and_the_nested_check_refuse():
    with pytest.raises(c.Refused, match="NonlinearConstraint"):
        c.borrow(fv.Solver(disc()))
    with pytest.raises(ValueError, match="no rows"):
        fv.nested.check_sampled(
            fv.Problem(lambda x: x, fv.Reals(2), constraints=NonlinearConstraint(squares, 0, 1))
        )


def test_a_failure_and_its_diagnosis_name_the_row():
    impossible = NonlinearConstraint(squares, -INF, [4, -1], slopes)
    problem = fv.Problem(lambda x: x - 1, fv.Reals(2), constraints=[LinearConstraint([1, 1], -9), impossible])
    result = solve_and_fail(problem)
    assert "row 1 of constraints[1]" in result.message
    assert "disagrees" not in result.message
    assert fv.diagnose(problem, result).worst[0].name == "row 1 of constraints[1]"


def test_diagnose_finds_a_wrong_jac_and_a_row_without_a_value():
    (wrong,) = fv.diagnose(disc(jac=lambda x: [[2 * x[0], 0], [2 * x[0], 7]]), [1, 1]).mismatches[:1]
    assert (wrong.equation, wrong.variable) == ("row 1 of constraints[1]", "variable 1")
    assert not fv.diagnose(disc(), fv.solve(disc())).mismatches
    problem = fv.Problem(
        lambda x: x, fv.Reals(2), constraints=NonlinearConstraint(lambda x: [0, np.nan], 0, INF)
    )
    assert "row 1 of constraints[0]" in fv.diagnose(problem, [0, 0]).not_finite
    result = solve_and_fail(problem)
    assert result.status == "evaluation_error"
    assert "not finite in row 1 of constraints[0]" in result.message


def test_rows_that_conflict_still_get_a_certificate():
    result = solve_and_fail(disc(A_ub=[[-1, -1]], b_ub=[-9.5]))
    assert result.status == "infeasible"
    assert [v.size for v in result.certificate.v] == [1, 2]
    assert "row 0 of constraints[0]" in result.message


@pytest.mark.parametrize("key", ["fun", "jac", "hess"])
@pytest.mark.parametrize("after", [0, 2])
def test_exceptions_come_out_unchanged(key, after):
    error, calls = KeyError("mine"), []
    functions = {"fun": lambda x: x @ x, "jac": lambda x: 2 * x, "hess": lambda x, v: 2 * v * np.eye(2)}

    def failing(*arguments, function=functions[key]):
        calls.append(0)
        if len(calls) > after:
            raise error
        return function(*arguments)

    given = dict(list(functions.items())[: list(functions).index(key)]) | {key: failing}
    problem = fv.Problem(lambda x: x - 3, fv.Reals(2), constraints=NonlinearConstraint(lb=0, ub=1, **given))
    with pytest.raises(KeyError) as caught:
        fv.solve(problem)
    assert caught.value is error


def test_a_function_is_first_called_at_the_start():
    constraint = NonlinearConstraint(lambda x: math.log(x[0] - 5), -INF, 0)
    problem = fv.Problem(lambda x: x - 6.5, fv.Reals(1), constraints=constraint)
    assert_allclose(fv.solve(problem, [7]).x, 6)


def test_nothing_is_modified_or_shared():
    buffer, ub, x0 = np.empty(1), np.array([1.0]), np.array([1.0, 1.0])

    def into_one_buffer(x):
        buffer[:] = x @ x
        return buffer

    constraint = NonlinearConstraint(into_one_buffer, -INF, ub)
    problem = fv.Problem(lambda x: x - [3, 4], fv.Reals(2), constraints=constraint)
    ub[:], before = 100, dict(vars(constraint))
    assert_allclose(fv.solve(problem, x0).x, [0.6, 0.8])
    assert all(value is before[key] for key, value in vars(constraint).items())
    assert x0.tolist() == [1, 1]


def test_a_labelled_jacobian_is_aligned():
    pandas = pytest.importorskip("pandas")
    constraint = NonlinearConstraint(lambda x: x @ x, 0, 1, lambda x: pandas.Series(2 * x[::-1], ["b", "a"]))
    problem = fv.Problem(lambda x: x - [3, 4], fv.Reals(2), constraints=constraint, names=["a", "b"])
    assert_allclose(fv.solve(problem).x, [0.6, 0.8])


@pytest.mark.parametrize(
    "arguments", [(lambda x: x @ x, -INF, INF), (lambda x: [], 0, 1), (lambda x: [], [], [])]
)
def test_constraints_that_hold_nothing_back(arguments):
    problem = fv.Problem(lambda x: x - 2, fv.Reals(2), constraints=NonlinearConstraint(*arguments))
    result = fv.solve(problem)
    assert_allclose(result.x, 2)
    assert not result.v[0].any()
    assert not problem.residual([2, 2], v=result.v).any()


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ((3, 0, 1), TypeError, r"constraints\[0\].fun must be callable"),
        ((squares, 0, 1, np.eye(2)), TypeError, r"constraints\[0\].jac must be callable"),
        ((squares, [0, 2], 1), ValueError, r"row 1 of constraints\[0\]"),
        ((squares, [0, 0], [1, 1, 1]), ValueError, "lb and ub"),
        ((squares, np.nan, 1), ValueError, "lb contains NaN"),
        ((squares, [0, 0, 0], 1), ValueError, "fun must return a vector of length 3"),
        ((lambda x: None, 0, 1), TypeError, "fun returned None"),
        ((lambda x: 1j, 0, 1), TypeError, "complex"),
        ((squares, 0, 1, lambda x: x), ValueError, r"jac must return a matrix of shape \(2, 2\)"),
        ((squares, 0, 1, slopes, lambda x, v: 1), ValueError, "hess must return a matrix"),
        ((squares, 0, 1, slopes, None, True), ValueError, "keep_feasible"),
    ],
)
def test_bad_constraints_are_named(arguments, error, words):
    with pytest.raises(error, match=words):
        fv.solve(fv.Problem(lambda x: x - 2, fv.Reals(2), constraints=NonlinearConstraint(*arguments)))
