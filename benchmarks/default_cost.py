"""The default test's cost beside `tol=1e-8`, on the nine workloads: `python -m benchmarks.default_cost`."""

from functools import partial

import fastvi as fv
from benchmarks.timing import duration, processor, race, row, table
from benchmarks.workloads import WORKLOADS, Workload

_SECONDS = 2.0  # of racing on each workload


def compare(workload: Workload) -> None:
    build = workload.arrays().builder()

    def solve(tol: float | None) -> fv.Result:
        return fv.solve(build(), tol=tol)

    results = [solve(None), solve(1e-8)]
    if not all(result.success for result in results):
        raise RuntimeError(f"{workload.title} was not solved")
    rounds = max(5, int(_SECONDS / (2 * results[1].time)))
    default, explicit = race(partial(solve, None), partial(solve, 1e-8), rounds=rounds)
    row(workload.title, duration(default), duration(explicit), f"{default / explicit:.2f}")


if __name__ == "__main__":
    print(processor())
    table("From arrays to the answer", "workload", "default", "`tol=1e-8`", "ratio")
    for workload in WORKLOADS.values():
        compare(workload)
