"""Cone programmes, from arrays to the answer, against Clarabel: python -m benchmarks.cone_speed"""

import argparse
import sys
import time
import warnings
from collections.abc import Iterator

import clarabel
import numpy as np
import scipy.sparse as sp
from threadpoolctl import threadpool_limits

import fastvi as fv
from benchmarks import cone_programmes as programmes
from benchmarks.cone_programmes import Programme
from benchmarks.timing import duration, processor, race, row, table

TOL = 1e-6
SLOW = 0.3  # seconds; a problem that takes longer is timed only once
VERY_SLOW = 3.0  # and one that takes Clarabel longer than this only as a Product
DEFAULT_SECONDS = 10.0  # Under the default test, a solve is cut short after this.

Answer = tuple[np.ndarray, np.ndarray, np.ndarray]


def ours(p: Programme, tol: float | None, as_product: bool = False) -> Answer | None:
    if as_product:
        cones = list(map(fv.SecondOrderCone, p.sizes.tolist(), p.slopes.tolist()))
    else:
        cones = [fv.Cones(p.sizes, p.slopes)]
    domain = fv.Product(fv.Reals(p.free), fv.Orthant(p.nonnegative), *cones)
    problem = fv.Problem(fv.Affine(p.M, p.q), domain, A_eq=p.A, b_eq=p.b, A_ub=p.C, b_ub=p.d)
    with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
        result = fv.solve(problem, tol=tol, time_limit=None if tol else DEFAULT_SECONDS)
    return (result.x, result.y, result.z) if result.success else None


def theirs(p: Programme) -> Answer:
    n, m_eq, m_ub = p.q.size, p.b.size, p.d.size
    scales = np.ones(n)
    scales[p.free + p.nonnegative + np.cumsum(p.sizes) - p.sizes] = p.slopes
    rows = sp.vstack([p.A, p.C, sp.diags_array(-scales, format="csr")[p.free :]], format="csc")
    cones = [clarabel.ZeroConeT(m_eq), clarabel.NonnegativeConeT(m_ub + p.nonnegative)]
    cones += map(clarabel.SecondOrderConeT, p.sizes.tolist())
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    settings.tol_feas = settings.tol_gap_abs = settings.tol_gap_rel = TOL
    sides = np.r_[p.b, p.d, np.zeros(n - p.free)]
    answer = clarabel.DefaultSolver(sp.triu(p.M, format="csc"), p.q, rows, sides, cones, settings).solve()
    multipliers = np.array(answer.z)
    return np.array(answer.x), -multipliers[:m_eq], multipliers[m_eq : m_eq + m_ub]


VARIANTS = {
    "size 3, linear": {},
    "size 12, linear": {"sizes": (12, 12)},
    "sizes 3-12, linear": {"sizes": (3, 12)},
    "size 6, linear, 3 rows a cone": {"sizes": (6, 6), "rows": 3},
    "size 3, quadratic": {"quadratic": True},
    "sizes 3-12, quadratic": {"sizes": (3, 12), "quadratic": True},
    "sizes 3-12, inequalities": {"sizes": (3, 12), "inequalities": 1},
    "size 3, random rows": {"band": None},
    "sizes 3-12, random rows, one to two cones": {"sizes": (3, 12), "band": None, "rows": 0.5},
}


def planted(counts: list[int], seed: int) -> Iterator[tuple[str, Programme]]:
    """Every programme has a seed of its own."""
    for count in counts:
        for name, options in VARIANTS.items():
            yield f"{count} cones, {name}", programmes.planted(count, seed=(seed := seed + 1), **options)[0]


def others(seed: int) -> Iterator[tuple[str, Programme]]:
    mixed = {"count": 1000, "sizes": (3, 12), "seed": seed}
    yield "units within 1e±2", programmes.rescaled(programmes.planted(**mixed)[0], 2, seed)
    yield "no strict complementarity", programmes.planted(**mixed, strict=False)[0]
    yield "slopes from 0.01 to 100", programmes.planted(**mixed, slopes=(0.01, 0.3, 1, 100))[0]
    yield "robust least squares, 3000 x 300", programmes.robust_least_squares(3000, 300, seed)
    yield "portfolio, 2000 assets", programmes.portfolio(2000, 30, seed)
    yield "total variation, 60 x 60", programmes.total_variation(60, seed)
    yield "stack of 50 boxes, masses 1 to 1000", programmes.stack_of_boxes(50, 1e3, seed)


def compare(name: str, p: Programme, rounds: int) -> float:
    """Print a row, and return Clarabel's time over the longer of ours at the same tolerance."""
    runners = [lambda: theirs(p), lambda: ours(p, TOL, True), lambda: ours(p, TOL), lambda: ours(p, None)]
    residuals, times = [], []
    with threadpool_limits(1):
        for runner in runners:
            if times[2:] or not times[1:] or times[0] < VERY_SLOW:
                started = time.perf_counter()
                answer = runner()
                spent = time.perf_counter() - started
            times.append(spent)
            residuals.append(np.inf if answer is None else p.residual(*answer))
    assert max(residuals[1:3]) <= TOL, f"{name}: the residuals are {residuals}"
    if max(times) < SLOW:
        times = race(*runners, rounds=rounds, warmed=True)
    product, packed, default = (f"{times[0] / own:.2f}" for own in times[1:])
    ratios = packed if times[0] < VERY_SLOW else "", product, default if residuals[3] <= TOL else "cut short"
    row(name, duration(times[2]), duration(times[0]), *ratios, f"{residuals[2]:.0e}", f"{residuals[0]:.0e}")
    return times[0] / max(times[1:3])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("counts", nargs="*", type=int, default=[200, 1000, 5000])
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--rounds", type=int, default=3)
    options = parser.parse_args()
    warm_up = programmes.planted(20)[0]
    ours(warm_up, None, True), theirs(warm_up)
    ratios = ("Ratio", "As a Product", "Default tol")
    columns = ("Problem", "fastvi", "Clarabel", *ratios, "Our residual", "Its residual")
    table(f"Planted programmes on {processor()}", *columns)
    least = min(compare(*case, options.rounds) for case in planted(options.counts, 1000 * options.seed))
    table("Other families", *columns)
    for case in others(options.seed):
        compare(*case, options.rounds)
    print(f"\nThe least ratio on a planted programme is {least:.2f}.")
    return int(least < 1)


if __name__ == "__main__":
    sys.exit(main())
