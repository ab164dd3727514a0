"""The core against NumPy: `python -m benchmarks.core_speed`."""

import itertools
import tracemalloc
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import fastvi as fv
from benchmarks import transcriptions
from benchmarks.timing import duration, processor, race, row, table

PAPER = {"beta": 0.4, "delta": 1.65, "mu": 100.0, "norm_ctc": 1.0}
# Vectors of n that one iteration reads or writes, in its five sweeps: 4 + 3 + 4 + 2 + 3.
STREAMS = 16


def _ours(problem: fv.Problem, iterations: int, threads: int = 1) -> None:
    method = fv.methods.PredictorCorrector(**PAPER)
    if fv.solve(problem, method=method, tol=0, max_iter=iterations, threads=threads).nit != iterations:
        raise RuntimeError("the solve ended early")


def _numpy(problem: fv.Problem, iterations: int) -> None:
    h, c = problem.f.M.diagonal(), problem.f.q
    rows = problem.A_eq, problem.b_eq, problem.A_ub, problem.b_ub
    steps = transcriptions.sun(
        lambda x: h * x + c, lambda x: np.maximum(x, 0), *rows, np.zeros(h.size), **PAPER
    )
    for _ in itertools.islice(steps, iterations):
        pass


def iterations() -> None:
    table(
        "One iteration on spatial price, set-up and stopping tests included",
        "size",
        "NumPy",
        "fastvi",
        "ratio",
    )
    for m, n, count in ((5, 10, 3000), (30, 40, 3000), (1000, 1000, 100)):
        problem = fv.models.random_spatial_price(m, n)
        runners = [partial(_numpy, problem, count), partial(_ours, problem, count)]
        if m == 1000:
            runners.append(partial(_ours, problem, count, 2))
        theirs, ours, *threaded = (t / count for t in race(*runners, rounds=3 if m == 1000 else 9))
        row(f"{m}x{n}", duration(theirs), duration(ours), f"{theirs / ours:.1f}")
    table(
        "1000x1000 and memory bandwidth", "threads", "iteration", "speed-up", "GB/s", "np.add GB/s", "share"
    )
    for threads, seconds in ((1, ours), (2, threaded[0])):
        used, available = STREAMS * 8e-9 * problem.size / seconds, _bandwidth(threads)
        row(
            threads,
            duration(seconds),
            f"{ours / seconds:.2f}",
            f"{used:.1f}",
            f"{available:.1f}",
            f"{used / available:.0%}",
        )


def _bandwidth(threads: int, size: int = 30_000_000) -> float:
    """GB/s of c = a + b on arrays far larger than the cache, counting two reads and a write."""
    parts = [np.ones((3, size // threads)) for _ in range(threads)]
    with ThreadPoolExecutor(threads) as pool:
        (seconds,) = race(lambda: list(pool.map(lambda p: np.add(p[0], p[1], out=p[2]), parts)))
    return 24e-9 * size / seconds


def projections() -> None:
    rng = np.random.default_rng(0)
    table("Box projection: np.clip's time over ours", "n", "two numbers as bounds", "two vectors as bounds")
    for n in 10 ** np.arange(8):
        v, ratios = rng.standard_normal(n), []
        for lower, upper in ((-1.0, 1.0), (-rng.random(n), rng.random(n))):
            runners = partial(np.clip, v, lower, upper), partial(fv.Box(lower, upper, n).project, v)
            theirs, ours = race(*runners, rounds=15, calls=1 + 1_000_000 // (n + 1000))
            ratios.append(f"{theirs / ours:.2f}")
        row(n, *ratios)
    table("Simplex projection of a million entries", "entries", "nonzeros", "NumPy sort", "fastvi", "ratio")
    n = 1_000_000
    simplex = fv.Simplex(n)
    draws = {
        "N(0, 1)": rng.standard_normal(n),
        "U(0, 1)": rng.random(n),
        "N(1/n, 1/n²)": rng.normal(1 / n, 1 / n, n),
    }
    for name, v in draws.items():
        theirs, ours = race(
            partial(transcriptions.project_simplex, v), partial(simplex.project, v), rounds=15
        )
        row(
            name,
            np.count_nonzero(simplex.project(v)),
            duration(theirs),
            duration(ours),
            f"{theirs / ours:.1f}",
        )


def memory() -> None:
    table("Peak memory of a solve at 1000x1000, in vectors of n + m", "method", "Affine", "callable")
    affine = fv.models.random_spatial_price(1000, 1000)
    rows = {name: getattr(affine, name) for name in ("A_eq", "b_eq", "A_ub", "b_ub")}
    for method in ("predictor-corrector", "extragradient"):
        peaks = []
        for problem in (affine, fv.Problem(lambda x: affine.f.M @ x + affine.f.q, affine.domain, **rows)):
            tracemalloc.start()
            fv.solve(problem, method=method, max_iter=10)
            peaks.append(tracemalloc.get_traced_memory()[1] / (8 * (affine.size + 3000)))
            tracemalloc.stop()
        row(method, *(f"{peak:.1f}" for peak in peaks))


if __name__ == "__main__":
    warnings.simplefilter("ignore", fv.ConvergenceWarning)
    print(processor())
    iterations()
    projections()
    memory()
