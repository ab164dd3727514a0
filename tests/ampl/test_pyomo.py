"""`SolverFactory("fastvi")`: the models and keywords that it takes, and what it leaves alone."""

import io
import logging
import os
import pickle
import shutil
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("pyomo")

import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError
from pyomo.common.tempfiles import TempfileManager
from pyomo.gdp import Disjunction
from pyomo.mpec import Complementarity, complements

import fastvi as fv
import fastvi.pyomo
from fastvi.cli import main
from tests.ampl import programmes
from tests.ampl.files import read_sol
from tests.ampl.models import check_market, market, violation


def solve(model, **keywords):
    return pyo.SolverFactory("fastvi").solve(model, **keywords)


def solved(model, **keywords):
    pyo.assert_optimal_termination(results := solve(model, **keywords))
    return results


def two_variables():
    m = pyo.ConcreteModel()
    m.x, m.y, m.one = pyo.Var(initialize=0.5), pyo.Var(initialize=0.5), pyo.Param(initialize=1, mutable=True)
    return m


def cubic():
    m = two_variables()
    m.cube, m.other = pyo.Constraint(expr=m.x**3 == 27), Complementarity(expr=(m.y >= 0, m.y >= m.x - 1))
    return m


@pytest.mark.parametrize("swapped", [False, True])
@pytest.mark.parametrize(
    ("sides", "expected"),
    [
        (lambda m: (m.x >= 0, m.x - 3 >= 0), 3),
        (lambda m: (m.x >= 0, m.x**3 + m.x + 3 >= 0), 0),
        (lambda m: (m.x >= 4 * m.one, 3 - m.x <= 0), 4),
        (lambda m: (m.x <= 1, m.x - 3 <= 0), 1),
        (lambda m: (m.x <= 5, 3 - m.x >= m.one), 2),
        (lambda m: (m.x >= m.one, m.x >= 2), 2),
        (lambda m: (2 * m.x - 8 >= 0, m.x + 1 >= 3 * m.one), 4),
        (lambda m: (pyo.exp(m.x) <= 1, 2 * m.x <= 3), 0),
        (lambda m: (m.x >= 2, m.one + m.y >= 0), 2),
        (lambda m: (m.x >= m.y, m.x**3 >= 1), 7),
        (lambda m: (pyo.inequality(0, m.x, 2), m.x - 3), 2),
        (lambda m: (pyo.inequality(m.one, m.x, 5), m.x + 3), 1),
        (lambda m: (pyo.inequality(0, 2 * m.x, 5), m.x - 3), 2.5),
        (lambda m: (pyo.inequality(-np.inf, m.x, 2), m.x - 3), 2),
        (lambda m: (pyo.inequality(-np.inf, m.x, np.inf), m.x - 3), 3),
        (lambda m: (pyo.inequality(-1, m.x, 1), -2), 1),
        (lambda m: (m.x + 1 == m.y, m.x), 6),
    ],
)
def test_each_way_to_write_a_condition(sides, expected, swapped):
    m = two_variables()
    m.seven = pyo.Constraint(expr=m.y == 7)
    m.pair = Complementarity(expr=complements(*sides(m)[:: -1 if swapped else 1]))
    solved(m)
    assert m.x.value == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("swapped", [False, True])
def test_a_condition_between_two_variables_is_not_loosened_by_a_bound(swapped):
    m = two_variables()
    m.x.bounds = 0, 1
    m.pair = Complementarity(expr=(m.x >= 0, m.y >= 0)[:: -1 if swapped else 1])
    m.slack = pyo.Constraint(expr=m.y == m.x - 2)
    assert not pyo.check_optimal_termination(solve(m))
    m.x.setub(3)
    solved(m)
    assert (m.x.value, m.y.value) == pytest.approx((2, 0))


def test_a_side_may_have_no_value_at_the_start():
    m = two_variables()
    m.x.bounds, m.x.value = (1, None), 1
    m.pair = Complementarity(expr=(2 * m.x >= 0, 1 / (m.x - 1) <= 1))
    solved(m)
    assert m.x.value == pytest.approx(2)


def test_random_conditions_hold_as_written(rng):
    for _ in range(20):
        m, A = pyo.ConcreteModel(), rng.normal(size=(6, 6))
        M, q = A - A.T + np.diag(rng.uniform(1, 2, 6)), 3 * rng.normal(size=6)
        m.x, m.w, m.pairs = pyo.Var(range(6)), pyo.Var(range(6)), Complementarity(range(6))
        m.slacks = pyo.ConstraintList()
        for i, bound in enumerate(rng.normal(size=6).tolist()):
            x, f = m.x[i], sum(M[i, j] * m.x[j] for j in range(6)) + q[i]
            if rng.random() < 0.3:
                m.slacks.add(m.w[i] == f)
                f = m.w[i]
            forms = [(x >= bound, f >= 0), (x <= bound, f <= 0), (bound - x <= 0, -f <= 0), (f == 0, x)]
            sides = [*forms, (x <= bound, -f >= 0), (pyo.inequality(bound, x, bound + 1), f)][rng.integers(6)]
            m.pairs[i] = sides[:: rng.choice([-1, 1])]
        solved(m)
        assert violation(m) < 1e-8


def state(model):
    """All that Pyomo prints about a model but the values, and the names of its objects' attributes."""
    variables = list(model.component_data_objects(pyo.Var))
    values = [variable.value for variable in variables]
    for variable in variables:
        if not variable.fixed:
            variable.value = None
        variable.stale = True
    model.pprint(text := io.StringIO())
    for variable, value in zip(variables, values, strict=True):
        variable.set_value(value, skip_validation=True)
    blocks = model.block_data_objects(descend_into=(pyo.Block, Complementarity))
    contents = [
        [(id(c), c.ctype, sorted(vars(c))) for c in b.component_objects()] + sorted(vars(b)) for b in blocks
    ]
    return text.getvalue(), contents, [(v.bounds, id(v.domain), v.fixed) for v in variables]


@pytest.mark.parametrize("transformation", [None, "mpec.nl", "mpec.standard_form"])
def test_only_the_values_change(transformation, monkeypatch):
    m = market()
    m.lock = threading.Lock()  # which cannot be cloned
    if transformation:
        pyo.TransformationFactory(transformation).apply_to(m)
    before = state(m)
    with monkeypatch.context() as patch:
        patch.setattr(fv, "read_nl", lambda _: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            solve(m)
    assert state(m) == before
    assert m.price["topeka"].value == 1
    solved(m)
    check_market(m)  # with the equations that a transformation has added
    assert state(m) == before


def test_blocks_and_conditions_may_be_nested_repeated_or_switched_off():
    m = pyo.ConcreteModel()
    m.regions = pyo.Block(range(4))
    for k, region in m.regions.items():
        region.inner = inner = pyo.Block()
        inner.x = pyo.Var(range(2), initialize=9)
        inner.pairs = Complementarity(range(2))
        for i, x in inner.x.items():
            inner.pairs[i] = complements(x >= 0, x >= k + i)
    m.regions[1].deactivate()
    m.regions[2].inner.pairs[0].deactivate()
    m.regions[3].inner.pairs.deactivate()
    m.regions[3].total = pyo.Constraint(expr=m.regions[3].inner.x[0] == 5)
    m.again = pyo.Reference(m.regions[3].total)
    solved(m.regions[0])
    assert [x.value for x in m.regions[:].inner.x[:]] == pytest.approx([0, 1, 9, 9, 9, 9, 9, 9])
    solved(m)
    assert [x.value for x in m.regions[:].inner.x[:]] == pytest.approx([0, 1, 9, 9, 9, 3, 5, 9])


def exchange():
    """Two traders with one good each. Each spends a quarter on the first, so its price is a third."""
    m = pyo.ConcreteModel()
    m.p, m.share = pyo.Var([1, 2], initialize=1), pyo.Var(initialize=0.25)
    m.share.fix()
    m.first = Complementarity(expr=(m.p[1] >= 0, m.share * (m.p[1] + m.p[2]) / m.p[1] <= 1))
    m.second = Complementarity(expr=(m.p[2] >= 0, (1 - m.share) * (m.p[1] + m.p[2]) / m.p[2] <= 1))
    return m


def test_a_fixed_variable_takes_its_condition_with_it():
    m = exchange()
    m.p[2].fix(6)
    assert "as written" not in solved(m).solver.message
    assert [p.value for p in m.p.values()] == pytest.approx([2, 6])


def test_a_fixed_variable_keeps_its_condition_if_another_was_freed_for_it():
    m = two_variables()
    m.pair = Complementarity(expr=(m.x >= 0, m.x**2 >= m.y + 1))
    m.x.fix(3)
    assert "would drop 'pair'" in solved(m).solver.message
    assert m.y.value == pytest.approx(8)


@pytest.mark.parametrize("change", [lambda y: y.fix(1), lambda y: y.setub(1)], ids=["fixed", "bounded"])
def test_a_condition_that_is_set_aside_is_named(caplog, change):
    change((m := cubic()).y)
    assert "keeps 'other' from holding as written" in solved(m).solver.message
    assert "'other'" in caplog.text
    assert (m.x.value, m.y.value) == pytest.approx((3, 1))


def test_a_constant_objective_changes_nothing():
    m = market()
    m.nothing = pyo.Objective(expr=0)
    solved(m)
    check_market(m)


def test_loading_later_with_duals():
    m = programmes.programme("transport")
    results = solved(m, load_solutions=False)
    assert (m.x[1].value, len(m.dual)) == (0, 0)
    m.solutions.load_from(results)
    assert [m.dual[m.limits[i]] for i in (2, 3, 4)] == pytest.approx([0.225, 0.153, 0.126])
    m.solutions.store_to(results)
    results.write(filename="results.json", format="json")
    assert "x[1]" in Path("results.json").read_text()


def test_a_solved_model_and_its_results_can_be_copied():
    results = solved(m := cubic())
    for copy in (m.clone(), pickle.loads(pickle.dumps(m))):
        copy.x.value = 1
        solved(copy)
        assert copy.x.value == pytest.approx(3)
    assert pickle.loads(pickle.dumps(results)).solver.message == results.solver.message


def test_the_solver_object():
    with pyo.SolverFactory("fastvi", options={"major_iteration_limit": 1}) as solver:
        assert solver.available()
        assert solver.available(exception_flag=False)
        assert ".".join(map(str, solver.version())).startswith(fv.__version__)
        conditions = [solver.solve(cubic()).solver.termination_condition]
        solver.options["crash_method"] = "none"
        for keywords in (
            {"options": {"max_iter": 99}},
            {"options_string": "max_iter=99"},
            {"timelimit": 1e-9},
        ):
            conditions.append(solver.solve(cubic(), **keywords).solver.termination_condition)
        assert conditions == ["maxIterations", "optimal", "optimal", "maxTimeLimit"]
        assert dict(solver.options) == {"major_iteration_limit": 1, "crash_method": "none"}


def test_the_log(capsys):
    solved(cubic(), options={"output": "yes"}, symbolic_solver_labels=True)
    assert capsys.readouterr().out == ""
    solved(cubic(), tee=True, options={"output": "no"})
    short = capsys.readouterr().out
    assert short.startswith(f"fastvi {fv.__version__}: solved")
    solved(cubic(), tee=True, logfile="run.log")
    assert (long := capsys.readouterr().out) == Path("run.log").read_text()
    assert long.count("\n") > short.count("\n") + 2


def test_files_are_kept_only_if_asked_for(folder, request, capsys):
    TempfileManager.tempdir = str(folder)
    request.addfinalizer(lambda: setattr(TempfileManager, "tempdir", None))
    solved(market())
    assert not list(folder.iterdir())
    solved(market(), keepfiles=True)
    (path,) = folder.glob("*/model.nl")
    assert str(path) in capsys.readouterr().out
    assert "price[topeka]" in path.with_suffix(".col").read_text().splitlines()
    kept = read_sol(path.with_suffix(".sol"))
    assert main([str(path), "-AMPL"]) == 0
    assert read_sol(path.with_suffix(".sol")).values.tolist() == kept.values.tolist()


def test_the_ampl_solver_library_reads_the_kept_files(probe, capsys):
    solved(m := programmes.conditions("hs71", boxed=True), keepfiles=True)
    path = Path(capsys.readouterr().out.splitlines()[0].partition(": ")[2])
    printed = subprocess.run([probe, path], capture_output=True, text=True, check=True).stdout.split("\n")
    labels = path.with_suffix(".col").read_text().splitlines()
    shutil.rmtree(path.parent)
    assert list(map(float, printed[2].split())) == [m.find_component(label).value for label in labels]


@pytest.mark.parametrize(
    ("change", "keywords", "cause"),
    [
        (lambda m: setattr(m.x, "domain", pyo.Integers), {}, "integer.*'x'|'x'.*integer"),
        (lambda m: m.add_component("either", Disjunction(expr=[[m.x <= 1], [m.x >= 2]])), {}, "'either'"),
        (
            lambda m: m.add_component("bad", Complementarity(expr=(m.x >= 0, m.y))),
            {},
            "'bad' must have exactly",
        ),
        (lambda m: m.add_component("bad", Complementarity(expr=(m.x >= 0, True))), {}, "'bad' is just True"),
        (lambda m: m.y.setub(-1), {}, "y and the limits in 'other' conflict"),
        (lambda m: (m.x.fix(), m.y.fix()), {}, "no variable to solve for"),
        (lambda m: None, {"options": {"toll": 1}}, "no option 'toll'"),
        (lambda m: None, {"tol": 1}, "no keyword 'tol'"),
    ],
)
def test_a_refusal_names_its_cause(change, keywords, cause):
    change(m := cubic())
    before = state(m)
    with pytest.raises(ValueError, match=cause):
        solve(m, **keywords)
    assert state(m) == before


def test_what_is_no_concrete_model_is_refused():
    with pytest.raises(ValueError, match="create_instance"):
        solve(pyo.AbstractModel())
    with pytest.raises(TypeError, match="ConcreteModel"):
        solve("model.nl")


def test_a_failure_leaves_the_start_and_logs_its_cause(caplog):
    m = two_variables()
    m.square = pyo.Constraint(expr=m.x**2 == -1)
    results = solve(m)
    assert (results.solver.status, results.solver.termination_condition) == ("warning", "noSolution")
    assert "equation 'square'" in caplog.text
    assert m.x.value == 0.5
    with pytest.raises(RuntimeError):
        pyo.assert_optimal_termination(results)


def test_infeasible_and_unbounded():
    m = programmes.programme("transport")
    m.x[:].setub(1)
    assert solve(m).solver.termination_condition == "infeasible"
    m = programmes.programme("transport")
    m.cost.sense = pyo.maximize
    m.limits[0].deactivate()
    assert solve(m).solver.termination_condition == "unbounded"


def test_without_pyomo_the_import_says_what_to_install():
    code = "import sys; sys.modules['pyomo'] = None; import fastvi.pyomo"
    assert (
        "fastvi[pyomo]" in subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    )


@pytest.fixture
def executable(monkeypatch):
    monkeypatch.setenv("PATH", os.pathsep.join([os.path.dirname(sys.executable), *os.get_exec_path()]))
    if not shutil.which("fastvi"):
        pytest.skip("the command is not installed")
    return pyo.SolverFactory("asl:fastvi")


def test_pyomo_calls_the_executable(executable):
    executable.options["convergence_tolerance"] = 1e-9
    pyo.assert_optimal_termination(executable.solve(m := market()))
    assert m.price["chicago"].value == pytest.approx(0.153)
    pyo.assert_optimal_termination(solve(m))  # on what Pyomo has left of the model
    check_market(m)
    pyo.assert_optimal_termination(executable.solve(m := programmes.programme("hs71")))
    programmes.check_optimum(m)


def test_the_executables_refusal_reaches_pyomos_user(executable, caplog):
    with caplog.at_level(logging.ERROR), pytest.raises(ApplicationError):
        executable.solve(cubic(), options={"toll": 1})
    assert "no option 'toll'" in caplog.text


def test_the_version_needs_no_slow_import():
    """Pyomo waits five seconds for it."""
    code = "import sys; from fastvi.cli import main; main(['-v']); print('scipy.sparse' in sys.modules)"
    printed = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert printed == f"fastvi {fv.__version__}\nFalse\n"
