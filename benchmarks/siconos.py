"""Siconos (Debian's libsiconos-numerics-dev) as a peer for frictional contact."""

import contextlib
import ctypes
import functools
import multiprocessing
import os
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.suite.contact_problems import Local

GAUSS_SEIDEL, PROXIMAL = "Gauss-Seidel", "proximal Newton"
_SOLVERS = {(GAUSS_SEIDEL, 2): 400, (GAUSS_SEIDEL, 3): 500, (PROXIMAL, 3): 502}
# Its own error is not FCLIB's, so it gets the loosest of these multiples of the tolerance that is enough.
_SHARES_OF_TOL = (100, 10, 1, 0.1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_MOST_ITERATIONS = 10**8


class Setting(NamedTuple):
    method: str
    tol: float


@functools.cache
def _probe() -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/probe.so", Path(__file__).with_name("siconos_probe.c")
        headers = [f"-I/usr/include/{name}" for name in ("siconos", "siconos/numerics", "suitesparse")]
        command = ["cc", "-O2", "-shared", "-fPIC", *headers, source, "-lsiconos_numerics", "-o", library]
        subprocess.run(command, check=True)
        probe = ctypes.CDLL(library)
    probe.probe_solve.restype = ctypes.c_double
    return probe


@contextlib.contextmanager
def _silenced() -> Iterator[None]:
    saved = [os.dup(stream) for stream in (1, 2)]
    with open(os.devnull, "w") as nowhere:
        for stream in (1, 2):
            os.dup2(nowhere.fileno(), stream)
    try:
        yield
    finally:
        ctypes.CDLL(None).fflush(None)
        for stream, original in enumerate(saved, 1):
            os.dup2(original, stream)
            os.close(original)


def solve(problem: Local, setting: Setting) -> tuple[np.ndarray, float]:
    """Return the reactions and the seconds of the driver alone, which is given W in its own format."""
    size = problem.dimension
    W = problem.W.tobsr((size, size))
    W.sort_indices()
    r = np.zeros(problem.q.size)
    arrays = W.indptr.astype(np.uintp), W.indices.astype(np.uintp), W.data.transpose(0, 2, 1).copy()
    arrays += problem.q.copy(), problem.mu.copy(), r
    *data, out = (ctypes.c_void_p(array.ctypes.data) for array in arrays)
    limits = ctypes.c_double(setting.tol), _MOST_ITERATIONS
    probe, solver = _probe(), _SOLVERS[setting.method, size]
    with _silenced():
        seconds = probe.probe_solve(solver, size, problem.mu.size, *data, *limits, out)
    return r, seconds


def setting_for(problem: Local, method: str, tol: float, patience: float) -> Setting | None:
    """Find the quickest setting that reaches FCLIB's error `tol`, if one does within `patience` seconds."""
    if (method, problem.dimension) not in _SOLVERS:
        return None
    _probe()
    with multiprocessing.get_context("fork").Pool(1) as pool:  # it has no time limit of its own
        for share in _SHARES_OF_TOL:
            setting = Setting(method, share * tol)
            try:
                r, _ = pool.apply_async(solve, (problem, setting)).get(patience)
            except multiprocessing.TimeoutError:
                return None
            if problem.error(r) <= tol:
                return setting
    return None
