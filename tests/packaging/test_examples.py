"""The examples run as a user would run them."""

import runpy
import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).parents[2] / "examples"
SIMULATIONS = {"american_put.py", "boxes.py"}  # tests/capi/test_examples.py runs these, and checks them
BUILDER = "build_and_run.py"


def run(name, *arguments):
    command = [sys.executable, "-W", "error", str(EXAMPLES / name), *arguments]
    return subprocess.run(command, cwd=EXAMPLES, capture_output=True, text=True, timeout=600)


@cache
def output_of(name):
    done = run(name)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize(
    "name", sorted({path.name for path in EXAMPLES.glob("*.py")} - SIMULATIONS - {BUILDER})
)
def test_example_runs_and_prints(name):
    assert output_of(name).strip()


@pytest.mark.parametrize("language", ["Cython", "C"])
def test_compiled_example_builds_and_runs(language):
    done = run(BUILDER, "--only", language.lower())
    if "this Python cannot be embedded" in done.stderr:
        pytest.skip("this Python has no libpython, shared or static")
    assert done.returncode == 0, done.stderr
    assert f"\n{language}: " in done.stdout


def answer_of(name):
    answer = runpy.run_path(str(EXAMPLES / name))["answer"]
    assert answer.success
    assert repr(answer) in output_of(name)
    return answer


def test_spatial_price_prints_an_equilibrium():
    answer = answer_of("spatial_price.py")
    x = answer.shipments
    supply_prices = [10, 14] + np.array([[0.5, 0.1], [0.2, 0.4]]) @ x.sum(axis=1)
    demand_prices = [80, 70, 90] - x.sum(axis=0) * [1.0, 0.8, 1.5]
    subsidy = answer.demand_prices[1] - demand_prices[1]
    assert 0 < subsidy < 4  # enough to reach the goal
    demand_prices[1] += subsidy
    loss = supply_prices[:, None] + [[4, 9, np.inf], [8, 5, 6]] + 0.05 * x - demand_prices
    assert_allclose(np.minimum(x, loss + answer.rents), 0, atol=1e-6)
    assert_allclose([x[0, 0], x[:, 1].sum()], [25, 30])
    assert answer.rents[0, 0] > 0


def test_nash_game_prints_the_published_equilibrium():
    strategies = np.concatenate(list(answer_of("nash_game.py").strategies.values()))
    assert_allclose(strategies, [21.144796, 16.027853, 2.725963], atol=1e-5)


def test_cournot_prints_the_published_outputs():
    outputs = [36.932511, 41.818142, 43.706579, 42.659240, 39.178953]
    assert_allclose(answer_of("cournot.py").outputs, outputs, atol=1e-5)


def test_bimatrix_game_prints_the_mixtures_that_leave_both_indifferent():
    assert_allclose(answer_of("bimatrix_game.py").column_strategy, [0.25, 0.75], atol=1e-7)


def test_matrix_game_prints_the_strategy_that_no_reply_beats():
    assert_allclose(answer_of("matrix_game.py").row_strategy, [0.25, 0.5, 0.25], atol=1e-7)
