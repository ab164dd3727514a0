"""The core calls SciPy's BLAS with integers of the width that it finds at run time."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

# Replaces SciPy's routines by those of NumPy's own OpenBLAS, which takes 64-bit integers, and gives them the
# signatures that they have in a SciPy of that kind.
SUBSTITUTE = """
import ctypes, sys
from scipy.linalg import cython_blas

library, spelling, signatures = ctypes.CDLL(sys.argv[1]), sys.argv[2].encode(), []
name_of, capsule = ctypes.pythonapi.PyCapsule_GetName, ctypes.pythonapi.PyCapsule_New
name_of.argtypes, name_of.restype = [ctypes.py_object], ctypes.c_char_p
capsule.argtypes, capsule.restype = [ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p], ctypes.py_object
table = dict(cython_blas.__pyx_capi__)
for name in table:
    if function := getattr(library, f"scipy_{name}_64_", None) or getattr(library, f"{name}_64_", None):
        signatures.append(name_of(table[name]).replace(b" int *", b" " + spelling + b" *"))
        table[name] = capsule(function, signatures[-1], None)
table, cython_blas.__pyx_capi__ = cython_blas.__pyx_capi__, table
import fastvi._core.blas
cython_blas.__pyx_capi__ = table
"""

# This size takes both kinds of factor, and the products with M, to BLAS.
SOLVE = """
import numpy as np
import fastvi as fv

rng = np.random.default_rng(0)
B, x = rng.standard_normal((500, 500)), rng.standard_normal(500)
for M in (B @ B.T + 50 * np.eye(500), B + 50 * np.eye(500)):
    result = fv.solve(fv.Problem(fv.Affine(M, -M @ x), fv.Reals(500)), method="newton")
    assert result.nit <= 3 and abs(result.x - x).max() < 1e-8
"""


def run_with_wide_blas(spelling):
    found = list(Path(np.__file__).parents[1].glob("numpy.libs/*openblas64_*"))
    if not found:
        pytest.skip("this NumPy bundles no BLAS with 64-bit integers")
    command = sys.executable, "-c", SUBSTITUTE + SOLVE, found[0], spelling
    return subprocess.run(command, capture_output=True, text=True, timeout=600, cwd=Path(__file__).parent)


@pytest.mark.parametrize("spelling", ["int64_t", "__pyx_t_5scipy_6linalg_11cython_blas_blas_int"])
def test_a_blas_with_64_bit_integers_gives_the_right_answers(spelling):
    done = run_with_wide_blas(spelling)
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")


def test_an_unknown_signature_is_refused_on_import():
    assert "ImportError: fastvi cannot call this SciPy's dgemv" in run_with_wide_blas("short").stderr
