"""Reading and evaluating .nl files, against the AMPL Solver Library: python -m benchmarks.nl_speed

Our reading is the whole of `read_nl`, from Python, with freeing the problem. It leaves differentiating and
compiling to the problem's first use, so the last column gives the ratio with those included. An evaluation is
f and then its Jacobian, in a compiled loop on both sides, at points that alternate so that nothing can be
reused. The peer's time is that of the faster of its two versions.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from fastvi._core.nl.tape import Taped, repeat

import fastvi as fv
from benchmarks import asl
from benchmarks.datasets import DATA
from benchmarks.timing import duration, processor, race, row, table

_BYTES_PER_SAMPLE = 100_000  # of files that are read in one timing, so that it takes a few milliseconds
_EVALUATIONS_PER_READING = 10


def best(rounds: int, ours: Callable[[], float], theirs: Callable[[str], float]) -> tuple[float, float]:
    """Each function returns its own seconds."""
    samples = [(ours(), min(map(theirs, asl.VERSIONS))) for _ in range(rounds)]
    return min(sample[0] for sample in samples), min(sample[1] for sample in samples)


def compiled(name: str) -> object:
    return fv.read_nl(name).f


def reading(read: Callable[[str], object], path: Path, calls: int, rounds: int) -> tuple[float, float]:
    def ours() -> float:
        started = time.perf_counter()
        for _ in range(calls):
            read(name)
        return (time.perf_counter() - started) / calls

    name = str(path)
    return best(rounds, ours, lambda version: asl.time_reading(version, path, calls))


def evaluating(path: Path, calls: int, rounds: int) -> tuple[float, float]:
    """The points lie just above the file's solution. An affine model is evaluated by its tape here too."""
    formulation = fv.read_nl(path)._formulation
    theirs = np.loadtxt(path.with_suffix(".x"), ndmin=1) + np.array([[1e-3], [2e-3]])
    points = np.ascontiguousarray(theirs[:, formulation.parts.system.unknowns - 1])
    f, jacobian = Taped(formulation.parts.tape.values), Taped(formulation.parts.tape.slopes)

    def ours() -> float:
        repeat(f, jacobian, points, 1)
        started = time.perf_counter()
        repeat(f, jacobian, points, calls)
        return (time.perf_counter() - started) / (calls * len(points))

    return best(rounds, ours, lambda version: asl.time_evaluating(version, path, theirs, calls))


def pyomo_form(rounds: int) -> None:
    def solve(problem: fv.Problem) -> None:
        assert fv.solve(problem).success

    paths = [DATA / "nl" / f"{name}_bigmcp.nl" for name in ("markusen", "pyomo")]
    table("Pyomo's form of markusen_bigmcp", "", "compact", "Pyomo's", "ratio (at most 2)")
    for title, runners in (
        ("solve", [partial(solve, fv.read_nl(path)) for path in paths]),
        ("read and solve", [lambda path=path: solve(fv.read_nl(path)) for path in paths]),
    ):
        compact, pyomo = race(*runners, rounds=rounds)
        row(title, duration(compact), duration(pyomo), f"{pyomo / compact:.2f}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=7)
    rounds = parser.parse_args().rounds
    if not asl.PREFIX or not (paths := sorted((DATA / "nl").glob("*.nl"))):
        sys.exit("this needs the AMPL Solver Library's prefix in FASTVI_ASL, and the data in FASTVI_DATA")
    title = f"On {processor()}. A ratio is ASL's time over ours, and its geometric mean should be at least 1"
    table(title, "file", "reading", "ASL", "ratio", "f and Jacobian", "ASL", "ratio", "reading, compiled")
    ratios = []
    for path in paths:
        calls = 1 + _BYTES_PER_SAMPLE // path.stat().st_size
        read, whole = (reading(way, path, calls, rounds) for way in (fv.read_nl, compiled))
        evaluated = evaluating(path, _EVALUATIONS_PER_READING * calls, rounds)
        ratios.append([theirs / ours for ours, theirs in (read, evaluated, whole)])
        first, second, third = (f"{ratio:.2f}" for ratio in ratios[-1])
        row(path.stem, *map(duration, read), first, *map(duration, evaluated), second, third)
    for title, summary in (("geometric mean", statistics.geometric_mean), ("least", min)):
        first, second, third = (f"{summary(column):.2f}" for column in zip(*ratios, strict=True))
        row(title, "", "", first, "", "", second, third)
    pyomo_form(rounds)


if __name__ == "__main__":
    main()
