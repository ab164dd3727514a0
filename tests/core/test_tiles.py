"""The kernels in C agree with NumPy at the vector widths that this machine's own build does not use."""

import ctypes
import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.support.hosts import build, require

CORE = Path(__file__).parents[2] / "fastvi" / "_core"
WIDTHS = {"plain C": ["-DFASTVI_PLAIN_C"], "no dispatch": ["-DFASTVI_NO_SIMD"], "narrow clone": []}


@pytest.fixture(scope="module", params=WIDTHS)
def kernels(request, tmp_path_factory):
    require("cc")
    if not CORE.is_dir():
        pytest.skip("a test of the wheel has no sources beside it")
    source, library = Path(__file__).with_name("tiles_probe.c"), tmp_path_factory.mktemp("tiles") / "probe.so"
    build("cc", "-shared", "-fPIC", "-O2", "-I", CORE, *WIDTHS[request.param], source, "-o", library)
    return ctypes.CDLL(str(library))


def whole_numbers(rng, *shape):
    """Their sums are exact in any order."""
    return rng.integers(-9, 10, shape).astype(float)


def test_a_tile_subtracts_a_product_and_touches_nothing_else(kernels, rng):
    stride = 13  # Columns need not be aligned.
    for quads, cols, depth, fresh in itertools.product((1, 2, 3), (1, 2, 3, 4), (0, 1, 7), (0, 1)):
        a, b, c = (whole_numbers(rng, *shape) for shape in ((depth, stride), (depth, 4), (4, stride)))
        expected, part = c.copy(), np.s_[:cols, : 4 * quads]
        expected[part] = (1 - fresh) * c[part] - (b.T @ a)[part]
        kernels.tile(quads, cols, depth, stride, fresh, a.ctypes, b.ctypes, c.ctypes)
        assert_array_equal(c, expected)


def test_the_operations_on_four_doubles(kernels, rng):
    a, b, out = whole_numbers(rng, 3, 4)
    kernels.every_operation.restype = ctypes.c_double
    assert kernels.every_operation(a.ctypes, b.ctypes, out.ctypes) == out.sum()
    assert_array_equal(out, abs(a - 3 * b) * a + b)
