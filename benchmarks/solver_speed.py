"""`fv.solve(problem, tol=1e-6)` against other solvers: `python -m benchmarks.solver_speed`.

Our time runs from arrays to the answer. Every residual is recomputed in NumPy.
"""

import argparse
import statistics
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from threadpoolctl import threadpool_limits

import fastvi as fv
from benchmarks.peers import PEERS, TOLERANCE
from benchmarks.timing import duration, processor, race, row, table
from benchmarks.workloads import WORKLOADS, Workload

_SECONDS = 1.0  # of racing on each workload, where more than three rounds fit in it
_MOST_ROUNDS = 200


def contest(runners: dict[str, Callable[[], Any]]) -> tuple[dict[str, float], dict[str, Any]]:
    """The best time and the answer of each runner."""
    answers: dict[str, Any] = {}

    def keep(name: str) -> None:
        answers[name] = runners[name]()

    # A solver that takes seconds, and far longer than another peer, is timed once: no repeat would save it.
    once = {}
    with threadpool_limits(1):
        for name in runners:
            started = time.perf_counter()
            keep(name)
            once[name] = time.perf_counter() - started
    fastest_peer = min(seconds for name, seconds in once.items() if name != "fastvi")
    raced = [name for k, name in enumerate(runners) if k < 2 or once[name] < max(2.0, 1.5 * fastest_peer)]
    calls = [partial(keep, name) for name in raced]
    times = race(*calls, rounds=3, warmed=True)
    if 3 * sum(times) < _SECONDS:
        more = race(*calls, rounds=min(_MOST_ROUNDS, int(_SECONDS / sum(times))), warmed=True)
        times = list(map(min, times, more))
    return once | dict(zip(raced, times, strict=True)), answers


def compare(workload: Workload, seed: int, others: bool) -> tuple[float, str]:
    """Print one row. Returns the fastest peer's time over ours, or zero if we failed, and that peer."""
    arrays = workload.arrays(seed)
    build, names = arrays.builder(), [workload.peer, *(workload.others if others else ())]
    runners = {"fastvi": lambda: fv.solve(build(), tol=TOLERANCE)} | {k: PEERS[k](arrays) for k in names}
    times, answers = contest(runners)
    result, (best, *rest) = answers["fastvi"], sorted(names, key=times.get)
    residual = arrays.residual(result.x, result.y, result.z)
    ratio = times[best] / times["fastvi"] if residual <= TOLERANCE else 0.0
    theirs = {k: (duration(times[k]), f"{arrays.residual(*answers[k]):.0e}") for k in names}
    row(
        workload.title,
        f"{result.method}, {result.nit}",
        duration(times["fastvi"]),
        f"{residual:.0e}",
        best,
        *theirs[best],
        f"{ratio:.3g}" if ratio else "not solved",
        "; ".join(f"{k} {theirs[k][0]} ({theirs[k][1]})" for k in rest),
    )
    return ratio, best


def main(arguments: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"workloads or their first words: {', '.join(WORKLOADS)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="race only the fastest known peer of each")
    options = parser.parse_args(arguments)
    chosen = []
    for name in options.names or WORKLOADS:
        matches = [key for key in WORKLOADS if f"{key}-".startswith(f"{name}-")]
        if not matches:
            parser.error(f"no workload is named {name}; choose from {', '.join(WORKLOADS)}")
        chosen += matches
    print(processor())
    columns = "workload", "method, iterations", "fastvi", "residual", "fastest peer", "time", "residual"
    table(f"From arrays to the answer, seed {options.seed}", *columns, "ratio", "other peers (residual)")
    outcomes = {
        WORKLOADS[key].title: compare(WORKLOADS[key], options.seed, not options.quick) for key in chosen
    }
    ratios = [ratio for ratio, _ in outcomes.values()]
    mean = f"{statistics.geometric_mean(ratios):.3g}" if all(ratios) else "none, since a solve failed"
    print(f"\nGeometric mean of the ratios: {mean}")


if __name__ == "__main__":
    main()
