"""The named methods against the default, and the cost of giving jac: python -m benchmarks.nonlinear_speed

Every residual is recomputed in NumPy, and a solve that misses the tolerance shows as "failed".
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np

import fastvi as fv
from benchmarks.datasets import outside_residual
from benchmarks.suite.common import TOLERANCE
from benchmarks.suite.field_problems import cubic
from benchmarks.suite.nonlinear import WITH_ROWS
from benchmarks.suite.nonlinear_problems import ROWS, WITH_JACOBIANS, cubic_with_rows
from benchmarks.timing import duration, processor, race, row, table

PATIENCE = 60.0  # seconds for one solve


def solve(problem: fv.Problem, method: str = "auto") -> fv.Result:
    with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
        return fv.solve(problem, method=method, tol=TOLERANCE, time_limit=PATIENCE)


def contest(cases: list[tuple[fv.Problem, str]], rounds: int) -> tuple[list[float], list[fv.Result]]:
    """The best seconds of each problem and method, which are NaN if it fails, and the results."""
    results = [solve(*case) for case in cases]
    solved = [
        result.success and outside_residual(problem, result.x, result.y, result.z) <= TOLERANCE
        for (problem, _), result in zip(cases, results, strict=True)
    ]
    runners = [partial(solve, *case) for case, good in zip(cases, solved, strict=True) if good]
    times = iter(race(*runners, rounds=rounds, warmed=True))
    return [next(times) if good else np.nan for good in solved], results


def shown(value: float, form: Callable[[float], str] = "{:.2g}".format) -> str:
    return "failed" if np.isnan(value) else form(value)


def cubics(n: int, seed: int) -> dict[str, Callable[[], fv.Problem]]:
    make = partial(cubic_with_rows, n=n, seed=seed)
    return {
        "10 local entries": partial(cubic, n, n // 10, seed),
        "10 local entries, with jac": partial(cubic, n, n // 10, seed, jac=True),
        **{rows: partial(make, rows) for rows in ROWS},
        "differences, with jac": partial(make, "differences", jac=True),
        "differences, as inequalities": partial(make, "differences", inequalities=True),
        "overlapping sums, x free": partial(make, "overlapping sums", lower=-np.inf),
        "3 local entries, x in a box": partial(make, "3 local entries", upper=1.0),
        "a random band, M barely monotone": partial(make, "a random band", stencil="barely monotone"),
        "group sums, M nearly skew": partial(make, "group sums", stencil="nearly skew"),
    }


def compare_methods(n: int, seed: int, rounds: int) -> None:
    title = f"Each method's time over the default's, on the cubic problem with {n:,} variables"
    table(f"{title}, on {processor()}", "Rows", "auto", *WITH_ROWS)
    for name, make in cubics(n, seed).items():
        problem = make()
        (default, *times), _ = contest([(problem, method) for method in ("auto", *WITH_ROWS)], rounds)
        row(name, shown(default, duration), *(shown(time / default) for time in times))


def compare_jacobians(rounds: int) -> None:
    table(
        f"The default with and without jac, on {processor()}", "Problem", "Without", "With", "Method", "Ratio"
    )
    for name, make in WITH_JACOBIANS.items():
        (without, given), (_, result) = contest([(make(False), "auto"), (make(True), "auto")], rounds)
        row(name, shown(without, duration), shown(given, duration), result.method, shown(given / without))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=["methods", "jac"])
    parser.add_argument("--size", type=int, default=20_000, help="of the cubic problems in the first table")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    if options.only != "jac":
        compare_methods(options.size, options.seed, options.rounds)
    if options.only != "methods":
        compare_jacobians(options.rounds)


if __name__ == "__main__":
    main()
