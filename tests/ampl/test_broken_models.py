"""The mistakes that modellers make are reported in the names of their own components."""

import pickle

import numpy as np
import pytest
import scipy.sparse

pytest.importorskip("pyomo")

import pyomo.environ as pyo
from pyomo.dae import ContinuousSet, DerivativeVar

import fastvi as fv
from fastvi.pyomo import diagnose
from tests.ampl.economy import LABOUR
from tests.ampl.models import cge, market
from tests.ampl.programmes import conditions


def solve(model, **keywords):
    return pyo.SolverFactory("fastvi").solve(model, **keywords)


def names(texts):
    return {text.split("'")[1] for text in texts}


@pytest.mark.parametrize("build", [market, cge, lambda: cge(20, bounded=True)])
def test_a_sound_model_has_nothing_to_report(build, caplog):
    report = diagnose(solve(build()))
    assert report.residual < 1e-6
    assert report.not_finite + report.empty_rows + report.mismatches + report.notes == []
    if build is not market:  # whose shipments are not unique
        assert (report.dependent, report.undetermined, caplog.text) == ([], [], "")


def test_a_missing_equation():
    m = cge()
    m.goods_market[1].deactivate()
    with pytest.raises(ValueError, match=r"^the model is not square.*Deactivated: 'goods_market\[1\]'"):
        solve(m)


def test_a_variable_in_no_equation():
    m = cge()
    m.savings = pyo.Var()
    assert "No active equation contains 'savings'." in diagnose(m).notes
    m.misspelt = pyo.Constraint(expr=m.Sp == 0.2 * m.income)
    with pytest.raises(ValueError, match=r"not square.*No active equation contains 'savings'"):
        solve(m)


@pytest.mark.parametrize("gap", [0, 1], ids=["repeats", "contradicts"])
def test_an_equation_in_the_place_of_another(gap):
    m = cge(20)
    m.tariff[0].deactivate()
    m.parity = pyo.Constraint(expr=2 * m.pe[3] == 2 * m.pm[3] + gap)
    for subject in (m, solve(m, load_solutions=False, options={"max_iter": 20})):
        report = diagnose(subject)
        assert names(report.dependent) == {"parity", "export_price[3]", "import_price[3]"}
        assert "Tm[0]" in names(report.undetermined)
        assert "numeraire" not in str(report)


def test_no_numeraire():
    solve(m := cge(6))
    m.pf[LABOUR].unfix()
    m.labour_market = pyo.Constraint(expr=sum(m.F[LABOUR, :]) == m.accounts.F[LABOUR].sum())
    report = diagnose(m)
    kinds = {name.partition("[")[0] for name in names(report.undetermined)}
    assert kinds == {"pf", "py", "pz", "pq", "pe", "pm", "pd", "exchange", "Sp", "Sg", "Td", "Tz"}
    assert {"labour_market", "capital_market", "payments"} <= names(report.dependent)
    assert "numeraire" in str(report)


def test_a_logarithm_of_zero_at_the_start():
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(), pyo.Var()
    m.utility = pyo.Constraint(expr=pyo.log(m.x) == m.y**3)
    m.other = pyo.Constraint(expr=m.y**2 + m.x**2 == -1)
    for report in (diagnose(m), diagnose(solve(m))):
        assert "equation 'utility'" in str(report).split("Not finite")[1]
        assert "depends on variable 'x' at 0. Try a start" in str(report)


def test_an_equation_without_a_root(capsys):
    m = cge()
    m.z = pyo.Var(initialize=1)
    m.impossible = pyo.Constraint(expr=m.z**2 + 1 == 0)
    results = solve(m, tee=True, options={"output": "no"})
    assert "'impossible'" in results.solver.message
    assert results.solver.message.endswith("fastvi.pyomo.diagnose(results) tells more.")
    assert diagnose(results).worst[0].name == "equation 'impossible'"
    assert str(diagnose(results)) in capsys.readouterr().out


def test_a_transformed_model_keeps_its_own_names():
    m = conditions("hs14")
    before = diagnose(m).worst
    pyo.TransformationFactory("mpec.nl").apply_to(m)
    assert diagnose(m).worst == before
    assert "equation 'feasible[2]'" in [each.name for each in before]


def undiscretised(m):
    m.t = ContinuousSet(bounds=(0, 1))
    m.stock = pyo.Var(m.t)
    m.flow = DerivativeVar(m.stock)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda m: m.pf[LABOUR].fix(0), r"(?s)cannot write 'factor_demand\[1,0\]'.*division by zero"),
        (lambda m: m.Sg.fix(None), r"cannot write 'government\[0\]'"),
        (lambda m: m.Sg.set_value(np.nan), "'Sg' starts at nan"),
        (
            lambda m: m.add_component("aim", pyo.Objective([1, 2], rule=lambda m, _: m.Sg)),
            r"'aim\[1\]' and 'aim\[2\]'",
        ),
        (lambda m: m.add_component("aim", pyo.Objective(expr=m.Sg)), "'aim'.*'capital_market'"),
        (undiscretised, "'flow' has not been discretised"),
    ],
)
def test_what_cannot_be_written_is_named(change, cause):
    change(m := cge())
    with pytest.raises(ValueError, match=cause):
        solve(m)


@pytest.mark.parametrize("layout", [np.asarray, scipy.sparse.csr_array])
def test_planted_dependence_is_found_in_any_units(rng, layout):
    for _ in range(20):
        M, rows, columns = rng.normal(size=(12, 12)), rng.permutation(12)[:3], rng.permutation(12)[:4]
        units = 10.0 ** rng.uniform(-4, 4, (2, 12))

        def report(M, units=units):
            return fv.diagnose(
                fv.Problem(fv.Affine(layout(M * np.outer(*units)), np.ones(12)), fv.Reals(12)), np.ones(12)
            )

        assert report(M).dependent + report(M).undetermined == []
        M[rows[0]] = M[rows[1]] - 2 * M[rows[2]]
        M[:, columns[0]] = M[:, columns[1:]].sum(1)
        assert set(report(M).dependent) == {f"equation {i}" for i in rows}
        assert set(report(M).undetermined) == {f"variable {j}" for j in columns}


def test_a_variable_that_is_held_at_its_bound_is_determined():
    problem = fv.Problem(fv.Affine([[1, 1], [1, 1]], [-1, 0]), fv.Orthant(2))
    assert fv.diagnose(problem, [1, 0]).undetermined == []
    assert len(fv.diagnose(problem, [1, 1]).undetermined) == 2


def test_a_report_that_was_pickled_without_the_lists_of_dependence():
    report = fv.diagnose(fv.Problem(fv.Affine([[1]], [0]), fv.Reals(1)), [1])
    text = str(report)
    del report.dependent, report.undetermined
    assert str(pickle.loads(pickle.dumps(report))) == text
