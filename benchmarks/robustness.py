"""The public test sets, beside PIQP under the same check: `python -m benchmarks.robustness`."""

import argparse
import multiprocessing
import statistics
import time
import warnings

from threadpoolctl import threadpool_limits

import fastvi as fv
from benchmarks import datasets, peers
from benchmarks.timing import duration, processor, race, row, table
from benchmarks.workloads import Arrays

_TIME_LIMIT = 60.0  # seconds
_RACE_LIMIT = 5.0  # seconds; a QP on which PIQP needs longer is left out of the race
_PIQP_TOLERANCES = (1e-6, 1e-9)  # it counts as having solved a problem if either reaches our residual


def ours(problem: fv.Problem) -> tuple[fv.Result, float]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", fv.ConvergenceWarning)
        result = fv.solve(problem, tol=peers.TOLERANCE, time_limit=_TIME_LIMIT)
    residual = datasets.outside_residual(problem, result.x, result.y, result.z)
    if result.success and not residual <= peers.TOLERANCE:
        raise AssertionError(f"a false success, at residual {residual:.1e}")
    return result, residual


def piqp(name: str, tolerance: float) -> tuple[float, float]:
    """Its residual and time."""
    arrays = Arrays.of(datasets.maros_meszaros(name))
    run, started = peers.piqp(arrays, tolerance), time.perf_counter()
    return arrays.residual(*run()), time.perf_counter() - started


def piqp_within(limit: float, name: str, tolerance: float) -> tuple[float, float] | None:
    """PIQP has no time limit of its own, so it runs in a process that can be ended."""
    with multiprocessing.Pool(1) as pool:
        try:
            return pool.apply_async(piqp, (name, tolerance)).get(limit)
        except multiprocessing.TimeoutError:
            return None


def piqp_in_time(name: str) -> tuple[float, str]:
    best = float("inf"), "-"
    for tolerance in _PIQP_TOLERANCES:
        outcome = piqp_within(_TIME_LIMIT, name, tolerance)
        if outcome is None:
            return best if best[0] < float("inf") else (best[0], "over the limit")
        residual, seconds = outcome
        best = min(best, (residual, duration(seconds)))
        if residual <= peers.TOLERANCE:
            break
    return best


def report(collection: str, with_peer: bool) -> None:
    load = datasets.siconos if collection == "siconos" else datasets.maros_meszaros
    columns = ["problem", "status", "method, iterations", "residual", "time"]
    table(collection, *columns, *(["PIQP's residual", "time"] if with_peer else []))
    names, solved, theirs = datasets.names(collection), 0, 0
    for name in names:
        result, residual = ours(load(name))
        cells = [name, result.status, f"{result.method}, {result.nit}", f"{residual:.0e}"]
        cells.append(duration(result.time))
        solved += result.success
        if with_peer:
            residual, seconds = piqp_in_time(name)
            cells += [f"{residual:.0e}", seconds]
            theirs += residual <= peers.TOLERANCE
        row(*cells)
    print(f"\nSolved {solved} of {len(names)}" + (f"; PIQP {theirs}" if with_peer else ""))


def speed() -> dict[str, float]:
    """Both at 1e-6, from arrays to the answer, on the QPs that fastvi solves. Returns the ratios."""
    table("Speed on the QPs", "problem", "fastvi", "residual", "PIQP", "residual", "ratio")
    ratios, accurate = {}, 0
    for name in datasets.names("maros-meszaros"):
        if piqp_within(_RACE_LIMIT, name, peers.TOLERANCE) is None:
            row(name, "", "", f"over {_RACE_LIMIT:.0f} s", "", "left out")
            continue
        arrays = Arrays.of(datasets.maros_meszaros(name))
        build, theirs = arrays.builder(), peers.piqp(arrays)
        result, residual = ours(build())
        if not result.success:
            continue
        their_residual = arrays.residual(*theirs())
        rounds = 3 if result.time > 0.01 else 20
        times = race(lambda b=build: fv.solve(b(), tol=peers.TOLERANCE), theirs, rounds=rounds, warmed=True)
        ratios[name] = times[1] / times[0]
        accurate += their_residual <= peers.TOLERANCE
        cells = duration(times[0]), f"{residual:.0e}", duration(times[1]), f"{their_residual:.0e}"
        row(name, *cells, f"{ratios[name]:.2f}")
    least, *_, most = values = sorted(ratios.values())
    mean = statistics.geometric_mean(values)
    print(f"\nGeometric mean of {len(values)}: {mean:.2f}, from {least:.2f} to {most:.1f}.")
    print(f"In that time PIQP reaches the residual on {accurate}.")
    return ratios


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--alone", action="store_true", help="leave out PIQP")
    parser.add_argument("--speed", action="store_true", help="only race PIQP on the QPs")
    options = parser.parse_args()
    if not datasets.DATA.is_dir():
        parser.error(f"there are no data sets at {datasets.DATA}; set FASTVI_DATA")
    print(processor())
    with threadpool_limits(1):
        if options.speed:
            speed()
            return
        report("siconos", with_peer=False)
        report("maros-meszaros", with_peer=not options.alone)


if __name__ == "__main__":
    main()
