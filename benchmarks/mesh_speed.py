"""Problems on meshes: `python -m benchmarks.mesh_speed [growth] [signorini] [warm] [operators]`.

PETSc is raced if /usr/bin/python3, or the interpreter in PETSC_PYTHON, has petsc4py (Debian's
python3-petsc4py-real). Each of those runs is in a fresh process, whose peak memory includes the matrix.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import scipy.sparse
from threadpoolctl import threadpool_limits

import fastvi as fv
from benchmarks.datasets import outside_residual
from benchmarks.growth import peak_bytes
from benchmarks.suite import mesh_problems as meshes
from benchmarks.suite.common import require_success
from benchmarks.suite.field_problems import ball_obstacle, signorini
from benchmarks.suite.problems import obstacle
from benchmarks.timing import duration, processor, race, row, table

ROUNDS = 3
RELATIVE = 1e-10  # the tolerance of the solid, beside the largest entry of q
# Each family with two sizes, of which the second has four times as many variables.
FAMILIES: dict[str, tuple[Callable[[int], fv.Problem], int, int]] = {
    "ball": (ball_obstacle, 500, 1000),
    "ball, shuffled": (lambda k: meshes.shuffled(ball_obstacle(k)), 500, 1000),
    "paraboloid": (obstacle, 500, 1000),
    "paraboloid, wind": (lambda k: obstacle(k, 20.0), 500, 1000),
    "torsion": (meshes.torsion, 500, 1000),
    "checkerboard": (meshes.checkerboard, 500, 1000),
    "triangles": (meshes.triangulated, 500, 1000),
    "3-D": (lambda k: meshes.diffusion(k, 3), 63, 100),
}


def solve(problem: fv.Problem, tol: float | None) -> fv.Result:
    return require_success(fv.solve(problem, tol=tol))


def growth() -> None:
    table("Obstacles without a start", "family", "variables", "tol", "smaller", "larger", "growth")
    for name, (make, *sides) in FAMILIES.items():
        problems = [make(side) for side in sides]
        for tol in (1e-6, None):
            small, large = race(*(partial(solve, each, tol) for each in problems), rounds=ROUNDS, warmed=True)
            sizes = " and ".join(f"{each.size:,}" for each in problems)
            row(name, sizes, tol, duration(small), duration(large), f"{large / small:.1f}")


def in_fresh_process(function: Callable[..., Any], *arguments: object) -> Any:
    """A child inherits its parent's peak memory, so this process must not have held a large problem yet."""
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        return pool.apply(function, arguments)


def save_solid(path: Path) -> tuple[float, int]:
    """Returns the largest entry of q, and the peak memory of assembling and solving."""
    problem = signorini(30)
    M, q = scipy.sparse.csr_array(problem.f.M), problem.f.q
    np.savez(path, indptr=M.indptr, indices=M.indices, data=M.data, q=q, lower=problem.domain.lower)
    solve(problem, RELATIVE * np.abs(q).max())
    return np.abs(q).max(), peak_bytes()


def load_solid(path: Path) -> fv.Problem:
    with np.load(path) as data:
        M = scipy.sparse.csr_array((data["data"], data["indices"], data["indptr"]))
        return fv.Problem(fv.Affine(M, data["q"]), fv.Box(data["lower"], np.inf))


def residual_of_saved(path: Path) -> float:
    return outside_residual(load_solid(path), np.load(f"{path}.x.npy"), np.empty(0), np.empty(0))


def solve_saved(path: Path, tol: float | None) -> tuple[float, int]:
    problem = load_solid(path)
    with threadpool_limits(1):
        result = solve(problem, tol)
    np.save(f"{path}.x.npy", result.x)
    return result.time, peak_bytes()


def solve_with_petsc(path: Path, tol: float) -> tuple[float, int] | None:
    # Debian's petsc4py is on the path only if PETSc's development files are installed too.
    folders = Path("/usr/lib/petscdir").glob("*/*-real/lib/python3/dist-packages")
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders)), "OPENBLAS_NUM_THREADS": "1"}
    python = os.environ.get("PETSC_PYTHON", "/usr/bin/python3")
    probe = (
        subprocess.run([python, "-c", "import petsc4py"], env=environment, capture_output=True)
        if Path(python).exists()
        else None
    )
    if probe is None or probe.returncode:
        return None
    command = [python, str(Path(__file__).with_name("petsc_probe.py")), str(path), repr(float(tol))]
    seconds, peak = subprocess.check_output(command, env=environment, text=True).split()
    return float(seconds), int(peak)


def solid() -> None:
    table(
        "Signorini with 86,490 variables, from a file", "solver", "time", "peak memory", "relative residual"
    )
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "solid.npz"
        size, whole_peak = in_fresh_process(save_solid, path)
        runners = {
            "fastvi": partial(in_fresh_process, solve_saved, path, RELATIVE * size),
            "fastvi, default tol": partial(in_fresh_process, solve_saved, path, None),
            "PETSc": partial(solve_with_petsc, path, RELATIVE * size),
        }
        for name, runner in runners.items():
            runs = [runner() for _ in range(ROUNDS)]
            if None in runs:
                row(name, "not installed", "", "")
                continue
            (seconds, peak), residual = min(runs), in_fresh_process(residual_of_saved, path)
            row(name, duration(seconds), f"{peak / 1e6:.0f} MB", f"{residual / size:.0e}")
        row("fastvi, after assembly in the same process", "", f"{whole_peak / 1e6:.0f} MB", "")


def load_steps(problem: fv.Problem, increment: float, method: str) -> list[float]:
    solver, times = fv.Solver(problem, method=method, tol=RELATIVE * np.abs(problem.f.q).max()), []
    for k in range(8):
        solver.update(q=(1 + k * increment) * problem.f.q)
        with threadpool_limits(1):
            times.append(require_success(solver.solve()).time)
    return times


def warm() -> None:
    columns = "contact set", "method", "first solve", "median step", "seven steps"
    table("Load steps of Signorini with 26,460 variables", *columns)
    problem = signorini(20)
    for name, increment in (("unchanged", 1e-4), ("growing", 0.1)):
        for method in ("auto", "newton"):
            first, *steps = load_steps(problem, increment, method)
            row(name, method, duration(first), duration(median(steps)), duration(sum(steps)))


def operators() -> None:
    table("Evaluations of a LinearOperator to 1e-8 relative", "problem", "default", "predictor-corrector")
    for name, problem in {
        "ball, 100 x 100": ball_obstacle(100),
        "Signorini, 10 cells": signorini(10),
    }.items():
        hidden, tol = meshes.matrix_free(problem), 1e-8 * np.abs(problem.f.q).max()
        results = (fv.solve(hidden, method=method, tol=tol) for method in ("auto", "predictor-corrector"))
        row(name, *(require_success(result).nfev for result in results))


PARTS = {"signorini": solid, "growth": growth, "warm": warm, "operators": operators}


def main() -> None:
    wanted = set(sys.argv[1:] or PARTS)
    if not wanted <= PARTS.keys():
        sys.exit(f"the parts are {', '.join(PARTS)}")
    print(processor())
    for name, part in PARTS.items():
        if name in wanted:
            part()


if __name__ == "__main__":
    main()
