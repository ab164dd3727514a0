"""The field's own workloads against their specialists: `python -m benchmarks.field_speed`.

Our time runs from arrays to the answer. Every residual is recomputed in NumPy.
"""

import argparse
import statistics
from collections import deque

import numpy as np

from benchmarks import robustness
from benchmarks.chart import draw
from benchmarks.peers import TOLERANCE, brennan_schwartz
from benchmarks.solver_speed import compare, contest
from benchmarks.suite.field_problems import AmericanPut, american_put
from benchmarks.timing import duration, processor, row, table
from benchmarks.workloads import FIELD_WORKLOADS

_PUT = "American put, 10,000 nodes"


def worst_residual(put: AmericanPut, values: np.ndarray) -> float:
    """The largest over all steps, each of which follows from the values of the one before."""
    forces = values @ put.M.T - np.vstack([put.payoff, values[:-1]])
    return float(np.abs(np.minimum(values - put.payoff, forces)).max())


def compare_put() -> tuple[float, str]:
    """The peers give only the last values, so beside them stands their distance from ours."""
    put, peer, kept = american_put(10_000, 100), "Brennan-Schwartz", "the same with its factor kept"
    runners = {"fastvi": lambda: deque(put.price(tol=TOLERANCE), 1)[0].x, peer: brennan_schwartz(put)}
    times, answers = contest(runners | {kept: brennan_schwartz(put, keeps_factor=True)})
    results = list(put.price(tol=TOLERANCE))
    residual = worst_residual(put, np.array([result.x for result in results]))
    ratio = times[peer] / times["fastvi"] if residual <= TOLERANCE else 0.0
    method = f"{results[-1].method}, {sum(result.nit for result in results)}"
    apart = {name: f"{np.abs(x - results[-1].x).max():.0e}" for name, x in answers.items()}
    other = f"{kept} {duration(times[kept])} ({apart[kept]}), ratio {times[kept] / times['fastvi']:.2g}"
    ours, theirs = (duration(times["fastvi"]), f"{residual:.0e}"), (duration(times[peer]), apart[peer])
    row(_PUT, method, *ours, peer, *theirs, f"{ratio:.3g}", other)
    return ratio, peer


def public_qps() -> dict[str, tuple[float, str]]:
    ratios = robustness.speed().values()
    figures = {"least": min(ratios), "mean": statistics.geometric_mean(ratios), "greatest": max(ratios)}
    return {
        f"Maros-Meszaros QPs, {name} of {len(ratios)}": (ratio, "PIQP") for name, ratio in figures.items()
    }


def main(arguments: list[str] | None = None) -> None:
    keys = [*FIELD_WORKLOADS, "put"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"workloads or their first words: {', '.join(keys)}")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--quick", action="store_true", help="race only the fastest known peer of each")
    parser.add_argument("--chart", metavar="FILE", help="race on the public QPs too, and draw all the ratios")
    options = parser.parse_args(arguments)
    chosen = [key for key in keys if any(f"{key}-".startswith(f"{name}-") for name in options.names or keys)]
    if not chosen:
        parser.error(f"choose from {', '.join(keys)}")
    print(processor())
    columns = "workload", "method, iterations", "fastvi", "residual", "peer", "time", "residual"
    table(f"From arrays to the answer, seed {options.seed}", *columns, "ratio", "other peers (residual)")
    outcomes = {
        FIELD_WORKLOADS[key].title: compare(FIELD_WORKLOADS[key], options.seed, not options.quick)
        for key in chosen
        if key != "put"
    }
    if "put" in chosen:
        outcomes[_PUT] = compare_put()
    ratios = [ratio for ratio, _ in outcomes.values()]
    mean = f"{statistics.geometric_mean(ratios):.3g}" if all(ratios) else "none, since a solve failed"
    print(f"\nGeometric mean of the ratios: {mean}")
    if options.chart and all(ratios):
        draw(outcomes | public_qps(), options.chart)


if __name__ == "__main__":
    main()
