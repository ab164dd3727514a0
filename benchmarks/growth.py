"""Time and peak memory of the default method as a market grows: `python -m benchmarks.growth`.

Each size runs in a fresh process. The peak is the whole process's, the problem and the interpreter included.
"""

import multiprocessing
import resource
import sys

from threadpoolctl import threadpool_limits

import fastvi as fv
from benchmarks.datasets import outside_residual
from benchmarks.timing import duration, processor, row, table


def peak_bytes() -> int:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def measure(side: int) -> tuple[float, int, int, float]:
    idle = peak_bytes()
    problem = fv.models.random_spatial_price(side, side)
    with threadpool_limits(1):
        result = fv.solve(problem, tol=1e-6)
        peak = peak_bytes()
        seconds = min(result.time, *(fv.solve(problem, tol=1e-6).time for _ in range(2)))
    return seconds, peak, peak - idle, outside_residual(problem, result.x, result.y, result.z)


def main() -> None:
    print(processor())
    table("Spatial price, best of three", "size", "time", "peak memory", "beyond the imports", "residual")
    figures = []
    for side in (300, 1000):
        with multiprocessing.get_context("spawn").Pool(1) as pool:
            seconds, peak, own, residual = pool.apply(measure, (side,))
        sizes = (f"{size / 1e6:.0f} MB" for size in (peak, own))
        row(f"{side}x{side}", duration(seconds), *sizes, f"{residual:.0e}")
        figures.append((seconds, peak, own))
    row("growth", *(f"{large / small:.1f}" for small, large in zip(*figures, strict=True)), "")


if __name__ == "__main__":
    main()
