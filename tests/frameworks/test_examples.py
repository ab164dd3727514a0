"""The two examples find what they look for."""

import re
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import minimize

EXAMPLES = Path(__file__).parents[2] / "examples" / "gradients"


def test_the_costs_of_the_market_are_recovered():
    """It runs by itself, since it changes JAX's precision."""
    pytest.importorskip("jax")
    script = "import runpy, sys; names = runpy.run_path(sys.argv[1]); "
    script += "print(*names['found']['c'], *names['found']['b'], *names['observed'][2])"
    command = [sys.executable, "-W", "error", "-c", script, EXAMPLES / "cournot_costs.py"]
    done = subprocess.run(command, cwd=EXAMPLES, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    published = [36.932511, 41.818142, 43.706579, 42.659240, 39.178953]  # the outputs at a demand of 5,000
    found = np.array(done.stdout.splitlines()[-1].split(), float)
    np.testing.assert_allclose(found, [10, 8, 6, 4, 2, 1.2, 1.1, 1, 0.9, 0.8, *published], atol=1e-5)


def test_the_tolls_reach_the_system_optimum():
    pytest.importorskip("torch")
    names = runpy.run_path(str(EXAMPLES / "tolls.py"))
    free_times, capacities = np.array(names["LINKS"])[:, 2:].T
    routes = np.array([[1, 0, 0, 1, 0], [0, 1, 0, 0, 1], [1, 0, 1, 0, 1]])

    def mean_time(shares):
        flows = 100 * np.r_[shares, 1 - shares.sum()] @ routes
        return flows @ (free_times * (1 + 0.15 * (flows / capacities) ** 4)) / 100

    best = minimize(mean_time, [0.4, 0.4])
    assert names["after"] == pytest.approx(best.fun, rel=1e-6)
    assert names["before"] > 1.3 * best.fun


def test_the_guides_samples_run():
    for name in ("jax", "torch"):
        pytest.importorskip(name)
    page = (EXAMPLES.parents[1] / "docs" / "guide" / "gradients.md").read_text(encoding="utf-8")
    samples = re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    assert len(samples) == 2
    exec("".join(samples), {})
