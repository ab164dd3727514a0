"""A few hundred of the fuzzer's trials, and proof that its judge and its supervisor notice a fault."""

import dataclasses

import numpy as np
import pytest
from fastvi._core.base import Control
from fastvi._core.steps.first_order.metric import Metric

import fastvi as fv
from tests.fuzz import __main__ as runner
from tests.fuzz.problems import Case
from tests.fuzz.trials import _judge, trial
from tests.support.problems import lcp


@pytest.mark.parametrize("first", range(0, 400, 100))
def test_random_trials_are_honest_and_most_are_solved(first):
    statuses = [trial(seed)[2] for seed in range(first, first + 100)]
    assert statuses.count("solved") > 50


def test_a_wrong_point_or_verdict_is_caught():
    result = fv.solve(lcp(), tol=1e-9)
    _judge(Case(lcp()), result, 1e-9)
    with pytest.raises(AssertionError, match="at residual"):
        _judge(Case(lcp()), dataclasses.replace(result, x=result.x + 1e-8), 1e-9)
    with pytest.raises(AssertionError, match="the oracle allows"):
        _judge(Case(lcp(), verdicts=("infeasible",)), result, 1e-9)
    with pytest.raises(AssertionError, match="the peer's answer"):
        _judge(Case(lcp(), agrees=np.all), result, 1e-9)


def test_a_worker_that_dies_costs_one_seed(monkeypatch, tmp_path):
    package = tmp_path / "tests" / "fuzz"
    package.mkdir(parents=True)
    (package.parent / "__init__.py").touch()
    (package / "__main__.py").write_text(
        "import sys\n"
        "for seed in range(int(sys.argv[-1]), 4):\n"
        "    assert seed != 1\n"
        "    print(seed, 'family method solved 0')\n"
    )
    monkeypatch.chdir(tmp_path)
    assert [line[3] for line in runner.supervise(range(4))] == ["solved", "FAULT", "solved", "solved"]


@pytest.mark.parametrize(
    ("seed", "family", "method"),
    [
        pytest.param(7663, "nonlinear", "idm1", id="a million away, where f is nearly singular"),
        pytest.param(96147, "large", "multipliers", id="exact, and Newton's first guesses do not settle"),
    ],
)
def test_an_ill_conditioned_sub_problem_does_not_hold_up_the_method(seed, family, method, monkeypatch):
    solve, results = fv.solve, []
    monkeypatch.setattr(fv, "solve", lambda *a, **k: results.append(solve(*a, **k)) or results[0])
    assert trial(seed) == (family, method, "max_iter")
    assert results[0].nfev < 100_000


def test_a_certificates_point_is_feasible_where_the_units_are_vast():
    assert trial(76077)[:2] == ("extreme", "auto")


def test_the_steps_stay_finite_where_the_entries_span_160_decades():
    problem = fv.Problem(fv.Affine([[0, 1e-86], [0, -1e74]], [1, 1]), fv.Reals(2))
    steps = Metric(problem._compile(Control())).steps()
    assert 0 < steps[1] < steps[0] == 1
    assert trial(91051)[:2] == ("extreme", "idm1")


def test_classes_do_not_trade_flow_round_a_loop():
    """A loop's other side has no flow to read, which `make sanitize` would report."""
    assert trial(17004) == ("roads", "traffic", "solved")
