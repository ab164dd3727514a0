"""The rules of a speed claim: one process, alternating, best of several, one BLAS thread."""

import platform
import time
from collections.abc import Callable
from pathlib import Path

from threadpoolctl import threadpool_limits


def race(
    *runners: Callable[[], object], rounds: int = 5, calls: int = 1, warmed: bool = False
) -> list[float]:
    """The best seconds per call of each runner, after one call that is not timed."""
    best = [float("inf")] * len(runners)
    with threadpool_limits(1):
        for runner in () if warmed else runners:
            runner()
        for _ in range(rounds):
            for k, runner in enumerate(runners):
                started = time.perf_counter()
                for _ in range(calls):
                    runner()
                best[k] = min(best[k], (time.perf_counter() - started) / calls)
    return best


def duration(seconds: float) -> str:
    for unit, size in (("s", 1.0), ("ms", 1e-3)):
        if seconds >= 0.9995 * size:  # which rounds to 1, and in the next unit to 1e+03
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e6:.3g} µs"


def table(title: str, *columns: str) -> None:
    """Start a Markdown table."""
    print(f"\n{title}\n")
    row(*columns)
    row(*["---"] * len(columns))


def row(*cells: object) -> None:
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def processor() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    return next((line.split(":")[1].strip() for line in lines if "model name" in line), platform.processor())
