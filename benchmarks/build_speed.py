"""The same problems under several builds of fastvi, with each build's time over the first one's.

    make build-speed
    python -m benchmarks.build_speed --build GCC=one.whl --build Clang=other.whl [WORKLOAD ...]

A build is a wheel, or a folder that holds the compiled package. Two builds cannot share a process, so each
has its own, and they take turns.
"""

import argparse
import contextlib
import os
import statistics
import subprocess
import sys
import tempfile
import time
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import scipy.sparse
from fastvi._core.base import Control
from fastvi._core.factors.choose import Factory
from fastvi._core.linalg.kkt import factor_and_solve

import fastvi as fv
from fastvi._linalg.matrices import as_matrix, compile_matrix

from .suite import field_problems
from .suite.problems import NINE
from .timing import duration, processor, row, table

ROOT = Path(__file__).resolve().parents[1]
# Where `make build-speed` leaves its wheels.
WHEELS = {"GCC": "build/wheel", "Clang": "build/clang-wheel", "no dispatch": "build/baseline-wheel"}
TURN = 0.1  # seconds for which a build repeats a short workload, before the next takes over

Runner = Callable[[], bool]  # It returns whether it has succeeded.


def solving(make: Callable[[], fv.Problem]) -> Runner:
    problem = make()
    return lambda: fv.solve(problem, tol=1e-6).success


def pricing() -> Runner:
    put = field_problems.american_put(10_000, 100)
    return lambda: all(result.success for result in put.price(tol=1e-6))


def factoring(J: np.ndarray | scipy.sparse.csr_array) -> Runner:
    """One numeric factor and one solve. The shift changes each time, or the last factor would be reused."""
    n, control = J.shape[0], Control()
    no_rows = compile_matrix(as_matrix(scipy.sparse.csr_array((0, n)), "A"), "A", control)
    matrix = compile_matrix(as_matrix(J, "J"), "J", control, True, False)
    kind = "sparse" if scipy.sparse.issparse(J) else "dense"
    kkt, shift = Factory(matrix, no_rows, no_rows, control, np.inf, None).make(False, kind), np.ones(n)
    return lambda: factor_and_solve(kkt, np.add(shift, 1e-3, out=shift), np.ones(n))


def dense_factor(n: int, skew: float) -> Runner:
    B = np.random.default_rng(0).standard_normal((n, n))
    return factoring(B @ B.T + skew * n**0.5 * (B - B.T))


def sparse_factor(side: int, dimensions: int, wind: float) -> Runner:
    line = scipy.sparse.diags_array([-1 - wind, 2 + wind, -1.0], offsets=[-1, 0, 1], shape=(side, side))
    J = line
    for _ in range(dimensions - 1):
        J = scipy.sparse.kronsum(J, line)
    return factoring(scipy.sparse.csr_array(J))


WORKLOADS: dict[str, Callable[[], Runner]] = {
    **{name: partial(solving, partial(make, 0)) for name, make in (NINE | field_problems.FIELD).items()},
    "put": pricing,
    **{f"cholesky-{n}": partial(dense_factor, n, 0) for n in (50, 200, 1000)},
    **{f"lu-{n}": partial(dense_factor, n, 1) for n in (50, 200, 1000)},
    "sparse-30x30": partial(sparse_factor, 30, 2, 0),
    "sparse-300x300": partial(sparse_factor, 300, 2, 0),
    "sparse-lu-300x300": partial(sparse_factor, 300, 2, 0.5),
    "sparse-25x25x25": partial(sparse_factor, 25, 3, 0),
}


def serve() -> None:
    """For each workload named on standard input, print its least CPU time in a turn, or NaN if it fails."""
    print(Path(fv.__file__).parents[1], flush=True)
    current = None
    for line in sys.stdin:
        if line != current:
            current, runner = line, WORKLOADS[line.strip()]()
            succeeded = runner()
        times: list[float] = []
        while sum(times) < TURN:
            started = time.process_time()
            runner()
            times.append(time.process_time() - started)
        print(min(times) if succeeded else np.nan, flush=True)


def start(build: Path, stack: contextlib.ExitStack) -> subprocess.Popen[str]:
    """A process that serves this build. -S keeps an editable install's import hook from taking its place."""
    if build.is_file():
        with zipfile.ZipFile(build) as wheel:
            wheel.extractall(build := Path(stack.enter_context(tempfile.TemporaryDirectory())))
    path = os.pathsep.join([str(build), str(ROOT), *sys.path])
    variables = os.environ | {"PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1"}
    command = sys.executable, "-S", "-P", "-m", __spec__.name, "--serve"
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    worker = stack.enter_context(subprocess.Popen(command, env=variables, text=True, **pipes))
    if worker.stdout.readline().strip() != str(build):
        sys.exit(f"fastvi could not be imported from {build}")
    return worker


def one_turn(worker: subprocess.Popen[str], name: str) -> float:
    print(name, file=worker.stdin, flush=True)
    return float(worker.stdout.readline() or sys.exit(f"a build has stopped on {name}"))


def compare(builds: dict[str, Path], names: list[str], rounds: int) -> None:
    first, *others = builds
    with contextlib.ExitStack() as stack:
        workers, ratios = [start(build.resolve(), stack) for build in builds.values()], []
        table(f"Times over that of {first}, on {processor()}. nan is a failure.", "workload", first, *others)
        for name in names:
            best = np.min([[one_turn(worker, name) for worker in workers] for _ in range(rounds)], axis=0)
            ratios.append(best[1:] / best[0])
            row(name, duration(best[0]), *(f"{ratio:.2f}" for ratio in ratios[-1]))
    for label, summary in (("geometric mean", statistics.geometric_mean), ("worst", np.max)):
        row(label, "", *(f"{summary(column):.2f}" for column in np.transpose(ratios)))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=" ".join(WORKLOADS))
    parser.add_argument("--build", action="append", metavar="NAME=PATH", help="one for each build")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.serve:
        return serve()
    if unknown := set(arguments.workloads) - set(WORKLOADS):
        parser.error(f"there is no workload {', '.join(sorted(unknown))}")
    if arguments.build:
        builds = {name: Path(path) for name, _, path in (each.partition("=") for each in arguments.build)}
    else:
        builds = {name: wheel for name, folder in WHEELS.items() for wheel in (ROOT / folder).glob("*.whl")}
    if len(builds) < 2:
        parser.error("two builds are needed: name them with --build, or run `make build-speed`")
    compare(builds, arguments.workloads or list(WORKLOADS), arguments.rounds)


if __name__ == "__main__":
    main()
