"""The examples run as a user would run them."""

import subprocess
import sys
from functools import cache
from pathlib import Path

import numpy as np
import pytest

import fastvi as fv

EXAMPLES = Path(__file__).parents[1] / "examples"


@cache
def output_of(name):
    command = [sys.executable, "-W", "error", str(EXAMPLES / name)]
    done = subprocess.run(command, cwd=EXAMPLES, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("name", sorted(path.name for path in EXAMPLES.glob("*.py")))
def test_example_runs_and_prints(name):
    assert output_of(name).strip()


def test_spatial_price_prints_an_equilibrium():
    lines = [line.split() for line in output_of("spatial_price.py").splitlines() if line.strip()]
    assert ["status:", "solved"] in lines
    rows = [words[2:] for words in lines if words[0] == "supplier"]
    table = np.array([[0.0 if cell == "-" else float(cell) for cell in row] for row in rows])
    shipments, supplier_prices, quota_prices = table[:, :-3], table[:, -2], table[:, -1]
    market_prices = np.array(next(words[1:] for words in lines if words[0] == "price"), dtype=float)

    problem = fv.models.random_spatial_price(*shipments.shape, seed=1)
    np.testing.assert_allclose(problem.A_eq @ shipments.ravel(), problem.b_eq, atol=0.03)
    loss = problem.f(shipments.ravel()).reshape(shipments.shape) + supplier_prices[:, None] - market_prices
    loss[:, 0] += quota_prices
    assert loss.min() > -0.02
    assert loss[shipments > 0].max() < 0.02
