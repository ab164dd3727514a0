"""What the smallest use costs, in the import and in one call: `python -m benchmarks.overhead`."""

import os
import subprocess
import sys
import tempfile

import numpy as np

import fastvi as fv
from benchmarks import peers
from benchmarks.suite.problems import harker_pang
from benchmarks.timing import duration, processor, race, row, table
from benchmarks.workloads import Arrays

_IMPORT = """
import importlib.util, time, scipy.linalg, scipy.sparse
importlib.util.find_spec("fastvi")  # an editable install looks for changed sources, which no user waits for
start = time.perf_counter()
import fastvi
imported = time.perf_counter()
fastvi.solve_lcp([[2.0, 1.0], [0.0, 2.0]], [-1.0, 1.0])
print(imported - start, time.perf_counter() - start)
"""


def imports() -> None:
    """In new processes, with bytecode cached as an install has it."""
    with tempfile.TemporaryDirectory() as cache:
        variables = os.environ | {"PYTHONPYCACHEPREFIX": cache, "PYTHONDONTWRITEBYTECODE": ""}
        command = [sys.executable, "-P", "-c", _IMPORT]
        runs = [subprocess.check_output(command, env=variables).split() for _ in range(10)]
    table("After importing scipy.sparse and scipy.linalg", "import fastvi", "the same, and a first solve")
    row(*map(duration, np.array(runs, float).min(axis=0)))


def calls(seeds: int = 10) -> None:
    """DAQP's arguments are prepared beforehand."""
    import daqp

    table(f"Harker-Pang 10, mean of {seeds} seeds", "call", "fastvi", "DAQP", "ours over DAQP's")
    no_rows, sense = np.zeros((0, 10)), np.zeros(10, np.intc)
    upper, lower = np.full(10, 1e30), np.zeros(10)
    times = []
    for seed in range(seeds):
        p = Arrays.of(harker_pang(10, seed))
        runners = (
            lambda p=p: fv.solve_lcp(p.M, p.q, tol=peers.TOLERANCE),
            lambda p=p: fv.solve_lcp(p.M, p.q),
            lambda p=p: daqp.solve(p.M, p.q, no_rows, upper, lower, sense, is_avi=True),
        )
        for result in (runners[0](), runners[1]()):
            if not p.residual(result.x, result.y, result.z) <= peers.TOLERANCE:
                raise RuntimeError(f"not solved: {result.message}")
        times.append(race(*runners, rounds=9, calls=200))
    *ours, theirs = np.mean(times, axis=0)
    for title, seconds in zip(("`solve_lcp(M, q, tol=1e-6)`", "`solve_lcp(M, q)`"), ours, strict=True):
        row(title, duration(seconds), duration(theirs), f"{seconds / theirs:.2f}")


if __name__ == "__main__":
    print(processor())
    imports()
    calls()
