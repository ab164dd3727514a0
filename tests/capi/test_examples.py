"""The simulations among the examples give the answers of the textbooks."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

EXAMPLES = Path(__file__).parents[2] / "examples"


def put_on_a_tree(price, steps=2000):
    """Cox, Ross and Rubinstein's value for strike 100, rate 4%, volatility 30% and one year."""
    up, growth = np.exp(0.3 / steps**0.5), np.exp(0.04 / steps)
    chance, values = (growth - 1 / up) / (up - 1 / up), np.zeros(steps + 2)
    for k in range(steps, -1, -1):
        held = (chance * values[1:] + (1 - chance) * values[:-1]) / growth
        values = np.maximum(held, 100 - price * up ** np.arange(-k, k + 1, 2))
    return values[0]


def test_the_put_priced_inside_numba_agrees_with_a_binomial_tree(capsys):
    pytest.importorskip("numba")
    names = runpy.run_path(str(EXAMPLES / "american_put.py"), run_name="__main__")
    assert names["step_back"].nopython_signatures
    prices, values = np.float64(re.findall(r"at (\d+), the put is worth (\S+)", capsys.readouterr().out)).T
    assert_allclose(values, [put_on_a_tree(price) for price in prices], atol=5e-3)
