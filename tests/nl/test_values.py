"""Values and derivatives, against the oracle and the AMPL Solver Library."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose, assert_array_equal

import fastvi as fv
from tests.support import asl, nl_oracle
from tests.support.nl_samples import FILES, FORMULAS, MARKET, dense_jacobian, random_formula, system_of
from tests.support.nl_writer import FREE, build, write

DEFINED = {"u": "2*x - y + sin(z)", "v": "u*u + 3*z", "unused": "log(2 + x)", "w": "exp(v)*u"}
WITH_DEFINED = system_of(["u + w", "v*w - x", "u"], DEFINED)
EVERY_OPERATOR = system_of(FORMULAS)


def agree(found, expected, digits=12):
    assert np.isfinite(expected).all()
    assert_allclose(found, expected, rtol=10.0**-digits, atol=10.0**-digits)


@pytest.mark.parametrize("binary", [None, "<", ">"])
@pytest.mark.parametrize("model", [EVERY_OPERATOR, WITH_DEFINED], ids=["operators", "defined"])
def test_against_the_oracle(load, rng, model, binary):
    problem = load(model, binary)
    for x in rng.uniform(0.05, 0.95, (6, problem.size)):
        agree(problem.f(x), nl_oracle.bodies(model, x))
        assert scipy.sparse.issparse(problem.jac(x))
        agree(problem.jac(x).toarray(), nl_oracle.jacobian(model, x))


def test_random_expressions(load, rng):
    for _ in range(80):
        defined = {}
        for name in "uv":
            defined[name] = random_formula(rng, ["x", "y", "z", *defined], 2)
        model = system_of([random_formula(rng, list("xyzuv"), 4) for _ in range(4)], defined)
        problem, x = load(model), rng.normal(size=4)
        agree(problem.f(x), nl_oracle.bodies(model, x), 10)
        agree(dense_jacobian(problem, x), nl_oracle.jacobian(model, x), 9)


@pytest.mark.parametrize("formula", FORMULAS)
def test_second_derivatives(load, rng, formula):
    model = build(dict.fromkeys("xyz", FREE), minimise=f"({formula})*exp(x + y + z)")
    problem, step = load(model), 1e-6

    def gradient(x):
        return nl_oracle.jacobian(model, x, [model.objective])[0]

    for x in rng.uniform(0.2, 0.8, (3, 3)):
        agree(problem.f(x), gradient(x))
        differences = [(gradient(x + move) - gradient(x - move)) / (2 * step) for move in step * np.eye(3)]
        agree(dense_jacobian(problem, x), differences, 6)


@pytest.mark.parametrize(
    ("formula", "x", "value", "slope"),
    [
        ("log(x) if x > 0 else x*x", -2, 4, -4),
        ("log(x) if x > 0 else x*x", 0, 0, 0),
        ("x*x if x <= 0 or log(x) > 1 else 1/x", -1, 1, -2),
        ("sqrt(x) if x > 0 and log(x) > 1 else exp(x)", 0, 1, 1),
        ("log(-1) if x > 0 else x*x", -1, 1, -2),
        ("x*sqrt(x)", 0, 0, 0),
        ("x**1.5", 0, 0, 0),
        ("x**0.3", 0, 0, np.inf),
        ("x**4", -2, 16, -32),
        ("x**2.5", 1e-200, 0, 2.5e-300),
        ("x**(2 + x)", 0, 0, 0),
        ("0**x", 2, 0, 0),
        ("x**(y*y)", 0, 1, 0),
        ("max(x, 0)**1.5", -1, 0, 0),
        ("sqrt(x/49 - 1)", 49, 0, np.inf),
        ("sqrt(3*(x - 0.1))", 0.1, 0, np.inf),
        ("(x*1e200)*(x*1e200)", 1e-200, 1, 2e200),
        ("tanh(x)", 1000, 1, 0),
    ],
)
def test_at_the_edge_of_a_domain(load, formula, x, value, slope):
    problem = load(system_of([formula]))
    assert_allclose([problem.f([x, 0, 0])[0], problem.jac([x, 0, 0])[0, 0]], [value, slope], rtol=1e-14)


def test_an_untaken_branch_spoils_no_shared_or_second_derivative(load):
    problem = load(system_of(["u if x > 0 else x*x", "u*y if x > 1 else y", "z"], {"u": "sqrt(x)*log(x*y)"}))
    assert_array_equal(problem.jac([-1, 2, 0]).toarray(), np.diag([-2, 1, 1]))
    problem = load(build({"x": FREE}, minimise="x*log(x) if x > 0 else x**4"))
    assert (problem.f([-1])[0], problem.jac([-1])[0, 0]) == (-4, 12)


@pytest.mark.parametrize(
    "formula", ["max(log(x), 1)", "max(1, log(x))", "min(1, log(x))", "1 if log(x) > 0 else 2", "x**0.3"]
)
def test_what_has_no_value_is_nan(load, formula):
    assert np.isnan(load(system_of([formula])).f([-1, 0, 0])[0])


@pytest.mark.parametrize("formula", ["log(x)", "log10(x)", "atanh(x)", "acosh(x)", "sqrt(x)"])
def test_an_objective_without_a_value_has_no_gradient(load, formula):
    assert np.isnan(load(build({"x": FREE}, minimise=formula)).f([-2])[0])


def test_a_wrong_point_is_refused(load):
    with pytest.raises(ValueError, match="x must have length 3"):
        load(WITH_DEFINED).f([1, 2])


@asl.needed
@pytest.mark.parametrize("binary", [None, "<", ">", "its own"])
@pytest.mark.parametrize("model", [EVERY_OPERATOR, WITH_DEFINED], ids=["operators", "defined"])
def test_against_the_library(tmp_path, rng, model, binary):
    path = write(model, tmp_path / "model", None if binary == "its own" else binary)
    if binary == "its own":
        path = asl.rewritten(path, tmp_path)
    problem = fv.read_nl(path)
    assert problem._header().binary == bool(binary)
    for x in rng.uniform(0.05, 0.95, (6, problem.size)):
        values, jacobian = asl.evaluate(path, x)
        agree(problem.f(x), values)
        agree(problem.jac(x).toarray(), jacobian.toarray())


@asl.needed
def test_the_bodies_of_an_answer_against_the_library(tmp_path):
    problem = fv.read_nl(path := write(MARKET, tmp_path / "model"))
    answer = problem.interpret(fv.solve(problem))
    agree(answer.bodies, asl.evaluate(path, answer.values)[0])


@asl.needed
def test_the_hessian_of_a_lagrangian_against_the_library(tmp_path, rng):
    smooth = FORMULAS[: FORMULAS.index("less(x, y)*z")]
    constraints = [f"({formula})*exp(z + {k}*x/50) == 1" for k, formula in enumerate(smooth)]
    path = write(
        build(dict.fromkeys("xyz", FREE), constraints, minimise="w", defined=DEFINED), tmp_path / "m"
    )
    x, duals = rng.uniform(0.2, 0.8, 3), rng.normal(size=len(smooth))
    agree(fv.read_nl(path).jac([*x, *duals]).toarray()[:3, :3], asl.hessian(path, x, -duals), 10)


@asl.needed
@pytest.mark.parametrize("path", FILES, ids=lambda path: path.stem)
def test_the_public_files_against_the_library(tmp_path, rng, path):
    """Pyomo's auxiliary variables are eliminated from the library's Jacobian by their own equations."""
    x = np.loadtxt(path.with_suffix(".x"), ndmin=1)
    x += rng.uniform(0.001, 0.01, x.size)
    for file in (path, asl.rewritten(path, tmp_path)):
        problem = fv.read_nl(file)
        kept = problem._formulation.parts.system.unknowns - 1
        others, rows = np.setdiff1d(np.arange(x.size), kept), problem._partners()
        x = problem._formulation.evaluate(x[kept])[0]
        values, whole = asl.evaluate(file, x)
        expected = whole[rows[kept]][:, kept]
        if others.size:
            pivots = scipy.sparse.diags_array(1 / whole[rows[others]][:, others].diagonal())
            expected = expected - whole[rows[kept]][:, others] @ pivots @ whole[rows[others]][:, kept]
        found = problem.f.M if isinstance(problem.f, fv.Affine) else problem.jac(x[kept])
        assert abs(scipy.sparse.csr_array(found) - expected).max() <= 1e-12 * abs(expected).max()
        terms = abs(expected) @ np.abs(x[kept]) + 1
        assert (np.abs(problem.f(x[kept]) - values[rows[kept]]) <= 1e-12 * terms).all()
        assert (np.abs(problem._formulation.evaluate(x[kept])[1] - values) <= 1e-12 * terms.max()).all()
