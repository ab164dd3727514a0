"""The simulations among the examples give the answers of the textbooks."""

import itertools
import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.support.hosts import build_with_cmake, output_of, require, require_libpython

EXAMPLES = Path(__file__).parents[2] / "examples"
HALF_SIZES = [(0.3, 0.15), (0.3, 0.2), (0.7, 0.2), (0.2, 0.12)]  # of the boxes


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


def assert_boxes_obey_physics(table):
    """The table has the time, the number of contacts, and each box's x, y and angle."""
    times, contacts, *columns = np.loadtxt(table.splitlines()[1:], unpack=True)
    poses = np.transpose(columns).reshape(len(times), -1, 3)
    # The first box slows at mu g. Each step of 2 ms moves it at its final speed, which loses v h / 2.
    assert_allclose(poses[-1, 0], [3**2 / (2 * 0.5 * 9.81) - 3 * 2e-3 / 2, 0.15, 0], atol=1e-4)
    falling = times < 0.41
    assert_allclose(poses[falling, 1, 1], (1.3 - 9.81 * times * (times + 2e-3) / 2)[falling], atol=1e-4)
    # In the end each rests on a face, on the floor. The last has crossed the third.
    assert_allclose(poses[-1], poses[-2], atol=1e-4)
    assert_allclose([outline(poses[-1], box)[:, 1].min() for box in range(4)], 0, atol=1e-4)
    assert_allclose(np.sin(2 * poses[-1, :, 2]), 0, atol=2e-4)
    assert abs(poses[:, 3, 1] - 0.52).min() < 1e-4 < poses[-1, 3, 0] - poses[-1, 2, 0] - 0.7
    assert max(map(penetration, poses)) < 2e-4
    assert (contacts[0], contacts[-1]) == (2, 8)
    assert (np.diff(contacts) < 0).any()


def outline(poses, box):
    (x, y, angle), (a, b) = poses[box], HALF_SIZES[box]
    points = complex(x, y) + np.exp(1j * angle) * np.array([-a - b * 1j, a - b * 1j, a + b * 1j, -a + b * 1j])
    return np.column_stack([points.real, points.imag])


def penetration(poses):
    """The deepest overlap with the floor or between two boxes, by separating axes."""
    outlines = [outline(poses, box) for box in range(len(poses))]
    depths = [-min(points[:, 1].min() for points in outlines)]
    for one, other in itertools.combinations(outlines, 2):
        edges = np.vstack([one - np.roll(one, 1, axis=0), other - np.roll(other, 1, axis=0)])
        axes = edges.T / np.linalg.norm(edges, axis=1)
        depths.append(((one @ axes).max(axis=0) - (other @ axes).min(axis=0)).min())
    return max(depths)


def test_penetration_is_noticed():
    poses = np.array([[0, 0.15, 0], [0.57, 0.2, 0], [3, 0.2, 0], [5, 0.12, 0]])
    assert penetration(poses) == pytest.approx(0.03)
    assert penetration(poses - [0, 0.05, 0]) == pytest.approx(0.05)


def test_the_boxes_in_python(tmp_path, capsys, monkeypatch):
    image = pytest.importorskip("matplotlib.image")
    monkeypatch.setattr("sys.argv", ["boxes.py", str(tmp_path / "boxes.png")])
    history = runpy.run_path(str(EXAMPLES / "boxes.py"), run_name="__main__")["history"]
    assert_boxes_obey_physics(capsys.readouterr().out)
    assert max(penetration(poses) for poses, _ in history) < 2e-4
    colours = image.imread(tmp_path / "boxes.png")[..., :3]
    assert 0.05 < (np.ptp(colours, axis=2) > 0.3).mean() < 0.5  # the boxes, which are not grey


def output_with_cmake(folder, program, compiler, build):
    require("cmake", compiler)
    require_libpython()
    build_with_cmake(EXAMPLES / folder, build)
    return output_of(build / program)


def test_the_boxes_in_cpp(tmp_path):
    assert_boxes_obey_physics(output_with_cmake("cpp", "boxes", "c++", tmp_path))


def test_the_block_in_fortran_sticks_and_slides_as_the_textbook_says(tmp_path):
    table = output_with_cmake("fortran", "slope", "gfortran", tmp_path)
    degrees, accelerations = np.loadtxt(table.splitlines()[1:], unpack=True)
    assert {26, 27} < set(degrees)  # The tangent of 26.6 degrees is mu.
    angles = np.radians(degrees)
    assert_allclose(accelerations, 9.81 * np.maximum(np.sin(angles) - 0.5 * np.cos(angles), 0), atol=1e-5)
