"""What modellers write becomes a problem with the same solutions, or is refused by name."""

from dataclasses import replace

import numpy as np
import pytest
import scipy.optimize
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from tests.support import nl_oracle
from tests.support.nl_samples import FILES, HS71, MARKET, PROGRAMME
from tests.support.nl_writer import FREE, POSITIVE, build, shuffled, stacked

ONE = (-np.inf, np.inf, 1)  # free, and starting from 1
PRICE = (0, np.inf, 1)


@pytest.fixture
def solved(load):
    """Solves a model, checks the answer by the oracle, and returns the problem and the answer."""

    def solve(model, optimal=False):
        problem = load(model)
        answer = problem.interpret(fv.solve(problem))
        assert answer.success
        assert nl_oracle.residual(model, answer.values, answer.duals if optimal else None) <= 1e-6
        assert_allclose(answer.bodies, nl_oracle.bodies(model, answer.values), atol=1e-9)
        return problem, answer

    return solve


@pytest.mark.skipif(not FILES, reason="needs the public data")
def test_all_the_public_files_are_there():
    assert len(FILES) == 59


@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_a_public_file_solves_from_its_own_start(path):
    problem, model = fv.read_nl(path), nl_oracle.read(path)
    answer = problem.interpret(fv.solve(problem))
    assert answer.success
    assert nl_oracle.residual(model, answer.values) <= 1e-6
    assert list(answer.variable_names) == model.names
    assert problem.size == sum(row.partner is not None for row in model.rows)


def test_the_oracle_sees_each_kind_of_violation():
    assert nl_oracle.residual(MARKET, [2, 4, 0.5, 0, 0.25, 0]) == 0
    for moved in np.add([2, 4, 0.5, 0, 0.25, 0], 0.01 * np.eye(6)):
        assert nl_oracle.residual(MARKET, moved) > 0.005
    assert nl_oracle.residual(MARKET, [0, 4, 0.5, 0, 0.25, 0]) == np.inf


def test_the_answer(solved):
    problem, answer = solved(MARKET)
    assert problem.names == ("p", "q", "idle")
    assert_allclose(answer.values, [2, 4, 0.5, 0, 0.25, 0], atol=1e-9)
    assert_array_equal([answer.lower, answer.upper], [MARKET.lower, MARKET.upper])
    assert answer.objective is None
    assert not answer.duals.any()
    assert problem._partners().tolist() == [0, 1, 3, 4, -1, 2]
    assert repr(answer).splitlines()[3].split() == ["q", "0", "4", "10"]
    pytest.importorskip("pandas")
    assert answer.to_frame().loc["q"].tolist() == ["q", 0, pytest.approx(4), 10]


def test_an_answer_needs_this_problems_result(load):
    with pytest.raises(ValueError, match="another problem"):
        load(MARKET).interpret(fv.solve_lcp([[1]], [1]))


@pytest.mark.parametrize(("start", "root"), [(1, 2), (-1, -2)])
def test_the_files_start_is_used(solved, start, root):
    assert_allclose(solved(build({"x": (-9, 9, start)}, ["x*x == 4"]))[1].values, [root])


def test_pyomos_auxiliary_variables_go_in_any_order_and_sign(solved, rng):
    model = build(
        {"a": FREE, "x": PRICE, "b": FREE, "y": (-np.inf, 1), "c": FREE, "z": FREE},
        ["a @ x", "a - x*x - y == -5", "b @ y", "b - exp(y) + x == -2", "c @ z", "c - z + x == 0"],
    )
    for _ in range(8):
        problem, answer = solved(shuffled(model, rng))
        assert problem.names == ("x", "y", "z")
        assert_allclose(answer.values[1::2], [2, 1, 2])


def test_stacked_copies(solved, rng):
    assert_allclose(solved(shuffled(stacked(MARKET, 40), rng))[1].values[::6], 2)


SYSTEMS = {
    "a chain of definitions": (
        dict.fromkeys("abcd", ONE),
        ["a - b == 1", "b - c == 1", "c - d == 1", "d**3 == 8"],
    ),
    "a cycle of definitions": (dict.fromkeys("abc", FREE), ["a - 2*b == 1", "b - 2*c == 1", "c - 2*a == 1"]),
    "a variable on both sides": ({"x": FREE}, ["x - cos(x) == 0"]),
    "only definitions": ({"x": FREE, "y": FREE}, ["x == 3", "y == 4"]),
    "only fixed variables": ({"x": (1, 1)}, ["log(x - 2) @ x"]),
    "a start that a definition would lose": ({"x": FREE, "y": ONE}, ["y - x == -1", "log(y) == 1"]),
    "an unused variable": ({"x": ONE, "spare": (2, 5)}, ["x**3 == 8"]),
    "a free row": ({"x": ONE, "y": FREE}, ["x**3 == 8", "x*y"]),
    "empty rows": ({"x": ONE}, ["0 == 0", "x**3 == 8", "3 <= 4"]),
    "a row of fixed variables": (
        {"x": ONE, "a": (1e5 / 3,) * 2, "b": (2e5 / 7,) * 2, "c": (13e5 / 21,) * 2},
        ["a + b - c == 0", "x**3 == 8"],
    ),
    "repeated rows": (
        {"x": ONE, "y": ONE},
        ["x*y + x == 4", "x**3 == 8", "-2*(x*y) - 2*x == -8", "x**3 == 8"],
    ),
    "a repeated definition": ({"x": ONE, "y": FREE}, ["y - exp(x) == 0", "exp(x) - y == 0", "x**3 == 8"]),
    "a fixed numeraire": ({"p": (1, 1), "r": PRICE}, ["r/p - 3 @ p", "1 - 3*p/r @ r"]),
    "bounded prices": ({"p": PRICE, "r": PRICE}, ["4/p - r == 0", "r*r - 2*p == 0"]),
    "an equality that holds on a bound": ({"x": PRICE, "y": PRICE}, ["x + y == 2", "exp(x) - y == -1"]),
    "inequalities that hold": ({"x": ONE, "y": FREE}, ["x**3 == 8", "y - x == 1", "0 <= x*x <= 5", "y >= 3"]),
    "an equality of complementary variables": (
        {"x": POSITIVE, "y": POSITIVE, "u": FREE},
        ["exp(x) - u @ x", "y + 5 - u @ y", "x + y == 1"],
    ),
    "an expression against an expression": (
        {"x": FREE, "v": POSITIVE, "a": FREE},
        ["a @ v", "a - x**3 == -1", "v - 2*x == -4"],
    ),
}


@pytest.mark.parametrize("objective", [None, "7"])
@pytest.mark.parametrize("name", SYSTEMS)
def test_a_system(load, name, objective):
    model = build(*SYSTEMS[name], minimise=objective)
    problem = load(model)
    result = fv.solve(problem)
    answer = problem.interpret(result)
    assert result.success
    assert "stationary" not in result.message
    assert answer.objective == (objective and 7)
    if name == "only fixed variables":  # a fixed variable's equation is dropped
        assert answer.values == [1]
    else:
        assert nl_oracle.residual(model, answer.values) <= 1e-8


@pytest.mark.parametrize("tol", [None, 1e-6])
@pytest.mark.parametrize(
    ("variables", "constraints"),
    [
        ({"x": PRICE}, ["x == -1"]),
        ({"x": PRICE}, ["-x == 1"]),
        ({"x": (0, 2)}, ["exp(x) == 0.5"]),
        ({"x": (0, 2)}, ["exp(x) == 50"]),
        ({"x": ONE}, ["x**3 == 8", "x <= 1.99"]),
        ({"x": FREE}, ["2*x == 4", "3 <= x <= 4"]),
        ({"x": ONE, "a": (1, 1)}, ["x**3 == 8", "a == 1.001"]),
        ({"x": FREE}, ["x == 3", "x == 4"]),
        ({"x": POSITIVE, "y": FREE}, ["x + 1 @ x", "y - sqrt(x - 1) == 0", "x <= 0.5"]),
        ({"x": FREE, "a": (0, 0)}, ["x + 1/a @ x"]),
    ],
)
def test_no_success_unless_the_files_model_holds(load, variables, constraints, tol):
    problem = load(build(variables, constraints))
    with pytest.warns(fv.ConvergenceWarning):
        answer = problem.interpret(fv.solve(problem, tol=tol, max_iter=2000))
    assert not answer.success
    assert "not a solution" in repr(answer)


def test_a_failure_names_the_files_equation(load):
    with pytest.warns(fv.ConvergenceWarning, match="equation 'c0'"):
        fv.solve(load(build({"y": ONE, "x": ONE}, ["x*x == -1", "y**3 == 1"])))


@pytest.mark.parametrize(
    ("variables", "constraints", "partners"),
    [
        (dict.fromkeys("abc", ONE), ["2*a*a - b == 1", "2*b*b - a - c == 0", "2*c*c - b == 1"], [0, 1, 2]),
        (dict.fromkeys("abc", ONE), ["c - b*b == 0", "a - exp(b*c) == 0", "b - a*c == 0"], [1, 2, 0]),
        (dict.fromkeys("abc", ONE), ["b*c == 1", "a*b == 1", "a*a == 1"], [2, 1, 0]),
        (
            {"x": POSITIVE, "y": POSITIVE, "u": FREE, "v": FREE},
            ["x - 2*v @ x", "y - 2*u @ y", "x == 1", "y == 1"],
            [0, 1, 3, 2],
        ),
    ],
)
def test_equations_are_paired_as_a_modeller_would(load, variables, constraints, partners):
    assert load(build(variables, constraints))._partners().tolist() == partners


def test_the_pairing_is_a_maximum_matching(load, rng):
    for n in rng.integers(5, 60, 20):
        used = [{own, *rng.integers(n, size=2)} for own in rng.permutation(n)]
        equations = ["*".join(f"sin(x{j})" for j in columns) + " == 1" for columns in used]
        partners = load(build({f"x{j}": FREE for j in range(n)}, equations))._partners()
        assert sorted(partners) == list(range(n))
        assert all(j in used[i] for j, i in enumerate(partners))


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (
            build({"x": FREE, "y": FREE}, ["y - 2*x == 0"]),
            "1 equation for 2 variables. No equation is left for 'x'",
        ),
        (
            build({"x": FREE, "y": FREE}, ["x*x == 1", "y*y == 1", "x**3 == 1"]),
            "3 equations for 2 variables. No variable is left for 'c2'",
        ),
        (build({"x": POSITIVE, "u": FREE}, ["x - u @ x"], minimise="0"), "No equation is left for 'u'"),
        (
            build({"x": POSITIVE, "u": FREE}, ["x - u @ x"], minimise="u*u"),
            r"both an objective, 'objective', and complementarity constraints such as 'c0'.*\(MPEC\)",
        ),
        (build({"x": FREE, "a": (0, 0)}, ["x/a <= 1"], minimise="x"), "'c0' has a term that is not finite"),
    ],
)
def test_a_model_is_refused_by_name(load, model, cause):
    with pytest.raises(ValueError, match=rf"model\.nl: .*{cause}"):
        load(model)


def test_an_affine_model_gets_a_matrix_and_certificates(load):
    small = build({"x": POSITIVE, "y": POSITIVE, "a": (2, 2)}, ["(x - y)/a - 1 @ x", "a**a*(y - x) - 1 @ y"])
    problem = load(small)
    assert_array_equal(np.column_stack([problem.f.M, problem.f.q]), [[0.5, -0.5, -1], [-4, 4, -1]])
    with pytest.warns(fv.ConvergenceWarning):
        assert fv.solve(problem).certificate is not None
    large = load(stacked(small, 100)).f.M
    assert scipy.sparse.issparse(large)
    assert_array_equal(large.toarray(), np.kron(np.eye(100), problem.f.M))


def test_problem_71_of_hock_and_schittkowski(solved):
    problem, answer = solved(HS71, optimal=True)
    assert_allclose(answer.objective, 17.0140173)
    assert_allclose(answer.values, [1, 4.7429994, 3.8211503, 1.3794082], rtol=1e-6)
    assert "The point is stationary" in fv.solve(problem).message


@pytest.mark.parametrize("body", ["x + 2*y", "x*x + y*y"])
@pytest.mark.parametrize("form", ["{} == 2", "{} <= 2", "-({}) >= -2", "1 <= {} <= 2", "-2 <= -({}) <= -1"])
@pytest.mark.parametrize(
    "goal", [{"minimise": "(x - 3)**2 + (y - 4)**2"}, {"maximise": "-(x - 3)**2 - (y - 4)**2"}]
)
def test_a_dual_is_the_objectives_slope_by_the_bound(solved, body, form, goal):
    model, step = build({"x": ONE, "y": ONE}, [form.format(body)], **goal), 1e-5
    answer, (row,) = solved(model, optimal=True)[1], model.rows
    moved = replace(model, rows=[replace(row, lower=row.lower + step, upper=row.upper + step)])
    assert_allclose(answer.duals, [(solved(moved)[1].objective - answer.objective) / step], rtol=1e-4)


def test_random_linear_programmes_against_scipy(solved, rng):
    for _ in range(10):
        A, cost = rng.normal(size=(5, 8)).round(2), rng.normal(size=8).round(2)
        b = (A @ rng.uniform(0, 1, 8) + [0, 0, 1, 1, 1]).round(2)
        *rows, goal = (" + ".join(f"{a}*x{j}" for j, a in enumerate(row)) for row in [*A, cost])
        rows = [f"{row} {'==' if i < 2 else '<='} {b[i]}" for i, row in enumerate(rows)]
        problem, answer = solved(
            build({f"x{j}": (0, 2) for j in range(8)}, rows, minimise=goal), optimal=True
        )
        peer = scipy.optimize.linprog(cost, A[2:], b[2:], A[:2], b[:2], (0, 2))
        assert isinstance(problem.f, fv.Affine)
        assert_allclose(answer.objective, peer.fun, atol=1e-7)
        assert_allclose(answer.duals, [*peer.eqlin.marginals, *peer.ineqlin.marginals], atol=1e-6)


def test_a_quadratic_programme_is_affine_with_rows(solved):
    problem, _ = solved(PROGRAMME, optimal=True)
    assert isinstance(problem.f, fv.Affine)
    assert (problem.b_eq.size, problem.b_ub.size) == (1, 3)


@pytest.mark.parametrize(
    ("constraints", "status"), [(["x + y <= 1", "x + y >= 2"], "infeasible"), (["x - y <= 1"], "no_solution")]
)
def test_a_linear_programme_without_an_optimum(load, constraints, status):
    with pytest.warns(fv.ConvergenceWarning):
        assert (
            fv.solve(load(build({"x": POSITIVE, "y": POSITIVE}, constraints, maximise="x + y"))).status
            == status
        )


@pytest.mark.parametrize(("goal", "dual", "best"), [("minimise", -0.5, -2), ("maximise", 0.5, 2)])
def test_the_files_dual_start_is_used(load, goal, dual, best):
    model = build({"x": (-9, 9, best / 2), "y": (-9, 9, best / 2)}, ["x*x + y*y <= 2"], **{goal: "x + y"})
    model.rows[0].dual = dual
    assert fv.solve(load(model)).nit == 0


@pytest.mark.parametrize(
    "model",
    [
        build({"x": ONE, "y": ONE, "z": FREE}, ["x*y + z >= 4", "z - x == 1"], minimise="0"),
        build(
            {"x": ONE, "y": ONE, "spare": FREE}, ["x*y == 4", "2*(x*y) == 8", "1 <= 2"], minimise="x*x + y*y"
        ),
        build({"x": ONE, "a": (2, 2)}, ["a*x <= 2"], maximise="a*log(x)"),
        build({"a": (2, 2)}, maximise="a"),
    ],
    ids=["feasibility", "repeated and empty rows", "a fixed variable", "nothing to choose"],
)
def test_an_untidy_programme(solved, model):
    solved(model, optimal=True)
