"""An economy, collocation, and thirty programmes in both their forms all solve with the default options."""

from pathlib import Path

import pytest

pytest.importorskip("pyomo")

import pyomo.environ as pyo

import fastvi.pyomo  # noqa: F401  (registers the solver)
from fastvi.cli import main
from tests.ampl import programmes
from tests.ampl.files import read_sol
from tests.ampl.models import CASES, cge, check_cge


def solve(model):
    results = pyo.SolverFactory("fastvi").solve(model)
    assert pyo.check_optimal_termination(results), results.solver.message


@pytest.mark.parametrize("name", CASES)
def test_the_model_solves(name):
    build, check = CASES[name]
    solve(model := build())
    check(model)


@pytest.mark.parametrize("name", programmes.PROGRAMMES)
def test_the_conditions_solve_with_other_signs_and_double_inequalities(name):
    for seed in (1, 2):
        solve(model := programmes.conditions(name, seed, boxed=True))
        programmes.check_value(model)


@pytest.mark.parametrize(
    "name", ["market", "cge_20", *(f"{each}_conditions" for each in programmes.PROGRAMMES)]
)
def test_pyomos_own_form_solves_through_the_command(name):
    build, check = CASES[name]
    model = build()
    copy = pyo.TransformationFactory("mpec.nl").create_using(model)
    copy.write("m.nl", io_options={"symbolic_solver_labels": True})
    assert main(["m.nl", "-AMPL"]) == 0
    sol = read_sol("m.sol")
    assert sol.code == 0, sol.message
    for label, value in zip(Path("m.col").read_text().splitlines(), sol.values, strict=True):
        if (variable := model.find_component(label)) is not None:
            variable.set_value(value, skip_validation=True)
    check(model)


def test_one_model_through_several_policies():
    model = cge(6, seed=1)
    for tariff in (0.5, 0.0, 2.0):
        model.tm[:] = tariff
        solve(model)
        check_cge(model)


@pytest.mark.parametrize("name", ["market", "cge_textbook", "hs43_conditions", "hs71", "transport"])
def test_the_checks_can_fail(name):
    build, check = CASES[name]
    solve(model := build())
    variable = next(
        each for each in model.component_data_objects(pyo.Var) if each.ub is None or each.value < 2
    )
    variable.value += 0.01
    with pytest.raises(AssertionError):
        check(model)


def test_a_large_answer_does_not_flood_the_terminal(capsys):
    pyo.TransformationFactory("mpec.nl").apply_to(model := cge(20))
    model.write("m.nl", io_options={"symbolic_solver_labels": True})
    count = len(Path("m.col").read_text().splitlines())
    assert main(["solve", "m.nl", "--out", "m.csv"]) == 0
    printed = capsys.readouterr().out.splitlines()
    assert len(printed) < 60
    assert printed[-1].startswith(f"and {count - 50} more")
    assert len(Path("m.csv").read_text().splitlines()) == count + 1
