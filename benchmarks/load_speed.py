"""Loading and solving a new problem from C, against its cold solve alone: `python -m benchmarks.load_speed`.

It needs a C compiler. The cold solve is `reset` and `solve` on a handle from `create`, repeated.
"""

import ctypes as C
import itertools
import statistics
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import fastvi as fv
from benchmarks.timing import duration, processor, row, table
from tests.support import c_interface as c
from tests.support import loads

_SIZES = range(95, 106)  # variables
_ROUNDS, _REPEATS = 15, 3  # The best time of all counts, which leaves out the machine's other work.
# Far more than these problems need, to show that the time does not follow it.
_CAPACITY = {"n": 10_000, "m": 2_000, "entries": 200_000}
_ROWS_OF = {"dense symmetric": "dense", "dense": "dense"}  # The others have sparse rows.
_CONES_OF = {"small cones": True, "large cones": "large"}  # of 1 to 6 variables, and of 20 to 69


def compiled_probe() -> C.CDLL:
    source = Path(__file__).with_name("load_probe.c")
    with tempfile.TemporaryDirectory() as build:
        command = ["cc", "-O2", "-shared", "-fPIC", "-I", fv.get_include(), str(source), "-lm"]
        subprocess.run([*command, "-o", f"{build}/probe.so"], check=True)
        return C.CDLL(f"{build}/probe.so")


def problem_of(rng: np.random.Generator, n: int, kind: str, rows: str, domain: str) -> dict[str, Any]:
    """A free problem without rows needs a single factor, so it leaves the least time for a load."""
    fields: dict[str, Any] = loads.random_fields(rng, n, kind, rows, _CONES_OF.get(domain, False))
    return fields | {"lower": None, "upper": None} if domain == "free" else fields


def measure(probe: C.CDLL, handle: Any, problems: list[dict[str, Any]]) -> tuple[np.ndarray, np.ndarray]:
    """Return each problem's seconds for a cold solve, and for a load and a solve."""
    created = [c.create(**fields) for fields in problems]
    structures = [c.filled(c.Problem, **fields) for fields in problems]
    pointers, api = (c.P * len(problems))(*map(C.addressof, structures)), C.byref(c.api)
    cold, loaded = np.full((2, len(problems)), np.inf)
    for _ in range(_ROUNDS):
        failed = 0
        for _ in range(_REPEATS):
            failed += probe.time_loads(api, handle.pointer, pointers, len(problems), c.pointer(loaded))
        for k, each in enumerate(created):
            failed += probe.time_cold_solves(api, each.pointer, _REPEATS, c.pointer(cold[k:]))
        if failed:
            raise RuntimeError("a problem was not solved")
    return cold, loaded


def main() -> None:
    print(processor())
    probe, handle, rng = compiled_probe(), c.reserve(**_CAPACITY), np.random.default_rng(0)
    columns = "M", "set", "rows", "cold solve", "load and solve", "ratio", "worst ratio"
    table(f"{len(_SIZES)} problems of about 100 variables each, geometric means", *columns)
    for domain, kind in itertools.product(("box", "free", *_CONES_OF), loads.MONOTONE):
        for rows in ("none", _ROWS_OF.get(kind, "sparse")):
            if kind == "linear" and (domain, rows) != ("box", "sparse"):
                continue
            problems = [problem_of(rng, n, kind, rows, domain) for n in rng.permutation(_SIZES)]
            cold, loaded = measure(probe, handle, problems)
            times = (duration(statistics.geometric_mean(each)) for each in (cold, loaded))
            ratios = statistics.geometric_mean(loaded / cold), (loaded / cold).max()
            row(kind, domain, rows, *times, *(f"{ratio:.2f}" for ratio in ratios))


if __name__ == "__main__":
    main()
