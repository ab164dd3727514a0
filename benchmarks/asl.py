"""The AMPL Solver Library (conda-forge's ampl-asl) as a peer. FASTVI_ASL names the prefix that holds it."""

import ctypes
import functools
import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import scipy.sparse

PREFIX = os.environ.get("FASTVI_ASL")
VERSIONS = ("asl", "asl2")


@functools.cache
def _probe(version: str) -> ctypes.CDLL:
    with tempfile.TemporaryDirectory() as folder:
        library, source = f"{folder}/probe_{version}.so", Path(__file__).with_name("asl_probe.c")
        flags = ["-O2", "-shared", "-fPIC", f"-D{version.upper()}_PROBE", f"-I{PREFIX}/include/{version}"]
        links = [f"-L{PREFIX}/lib", f"-Wl,-rpath,{PREFIX}/lib", f"-l{version}", "-lm"]
        subprocess.run(["cc", *flags, source, *links, "-o", library], check=True)
        probe = ctypes.CDLL(library)
    probe.probe_time_reading.restype = probe.probe_time_evaluating.restype = ctypes.c_double
    return probe


def _call(name: str, *arguments: Path | np.ndarray | int, version: str = "asl") -> float:
    def converted(value: Path | np.ndarray | int) -> object:
        if isinstance(value, np.ndarray):
            return ctypes.c_void_p(value.ctypes.data)
        return os.fsencode(value) if isinstance(value, Path) else value

    return getattr(_probe(version), f"probe_{name}")(*map(converted, arguments))


def evaluate(path: Path, x: np.ndarray) -> tuple[np.ndarray, scipy.sparse.csr_array]:
    """The constraints' bodies and their Jacobian."""
    header = path.read_bytes().split(b"\n", 8)
    (n, m), count = map(int, header[1].split()[:2]), int(header[7].split()[0])
    bodies, entries, (rows, columns) = np.zeros(m), np.zeros(count), np.zeros((2, count), np.intc)
    if _call("evaluate", path, np.array(x, float).reshape(n), bodies, rows, columns, entries) < 0:
        raise ArithmeticError(f"{path} has no value at this point")
    return bodies, scipy.sparse.csr_array((entries, (rows, columns)), (m, n))


def hessian(path: Path, x: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The Hessian of objective + weights . bodies."""
    result = np.zeros((len(x), len(x)))
    _call("hessian", path, np.array(x, float), np.array(weights, float), result)
    return result


def write_binary(path: Path, target: Path) -> Path:
    if _call("write_binary", path, target.with_suffix("")):
        raise OSError(f"the library could not write {target}")
    return target


def time_reading(version: str, path: Path, calls: int) -> float:
    """Seconds for one reading, with the names, timed in C."""
    return _call("time_reading", path, calls, version=version) / calls


def time_evaluating(version: str, path: Path, points: np.ndarray, rounds: int) -> float:
    """Seconds for the bodies and the Jacobian at one point, timed in C."""
    seconds = _call(
        "time_evaluating", path, np.array(points, order="C"), len(points), rounds, version=version
    )
    if seconds < 0:
        raise ArithmeticError(f"{path} has no value at one of the points")
    return seconds / (rounds * len(points))
