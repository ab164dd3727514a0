"""Frictional contact against Siconos: python -m benchmarks.contact_speed

Our time runs from arrays to the answer, and a global problem is given in its own form. Siconos gets W ready
made in its own format, and the loosest of its tolerances that is enough.
"""

import argparse
import itertools
import time

import numpy as np
from threadpoolctl import threadpool_limits

import fastvi as fv
from benchmarks import datasets, siconos
from benchmarks.suite.contact_problems import Global, Local, as_problem, sphere_pile
from benchmarks.timing import duration, processor, row, table

TOL, PILE_TOL = 1e-8, 1e-4
FEWEST_CONTACTS = 20
PILE_SIDES = (11, 12)  # with about 4,800 and 6,300 contacts


def ours(data: Local | Global, tol: float | None = None) -> tuple[fv.Result, float]:
    started = time.perf_counter()
    result = fv.solve(as_problem(data), tol=tol)
    return result, time.perf_counter() - started


def best_times(
    data: Local | Global, settings: list[siconos.Setting | None], rounds: int, tol: float | None = None
) -> list[float]:
    """Our time and then Siconos' with each setting, which is infinite where it has none."""
    local, times = data.condensed(), []
    for _ in range(rounds):
        theirs = [np.inf if setting is None else siconos.solve(local, setting)[1] for setting in settings]
        times.append([ours(data, tol)[1], *theirs])
    return list(np.min(times, axis=0))


def shown(seconds: float) -> str:
    return duration(seconds) if seconds < np.inf else "no"


def accuracy() -> None:
    errors, times = {}, {}
    for name in datasets.names("friction"):
        given = datasets.friction(name)
        for data in {type(form): form for form in (given, given.condensed())}.values():
            result, times[name, type(data)] = ours(data)
            errors[name, type(data)] = data.error(result.x) if result.success else np.inf
    slowest = max(times, key=times.__getitem__)
    reached = sum(error <= TOL for error in errors.values())
    print(f"\n{reached} of {len(errors)} solves reach {TOL:g}.", end=" ")
    print(f"The slowest is {slowest[0]}, in {duration(times[slowest])}.")


def public_set(rounds: int, patience: float) -> None:
    methods, ratios = (siconos.GAUSS_SEIDEL, siconos.PROXIMAL), []
    table(f"To {TOL:g} on {processor()}", "Problem", "Contacts", "fastvi", *methods, "Ratio")
    for name in datasets.names("friction"):
        if (data := datasets.friction(name)).mu.size < FEWEST_CONTACTS:
            continue
        settings = [siconos.setting_for(data.condensed(), method, TOL, patience) for method in methods]
        own, *theirs = best_times(data, settings, rounds)
        if any(settings):
            ratios.append(min(theirs) / own)
        row(name, data.mu.size, *map(shown, (own, *theirs)), f"{ratios[-1]:.3g}" if any(settings) else "")
    print(f"\nGeometric mean over the {len(ratios)} that Siconos solves: {np.exp(np.log(ratios).mean()):.3g}")


def piles(rounds: int) -> None:
    columns = "Seed", "Form", "Contacts", "fastvi", "Its error", siconos.GAUSS_SEIDEL, "Ratio"
    table(f"A pile of spheres to {PILE_TOL:g}", *columns)
    for side, seed in itertools.product(PILE_SIDES, range(2)):
        pile = sphere_pile(side, seed)
        local = pile.condensed()
        setting = siconos.setting_for(local, siconos.GAUSS_SEIDEL, PILE_TOL, 60)
        tol = PILE_TOL * np.linalg.norm(local.q) / np.sqrt(local.q.size)  # a max-norm that must be enough
        for form, data in (("local", local), ("global", pile)):
            own, theirs = best_times(data, [setting], rounds, tol)
            error = f"{local.error(ours(data, tol)[0].x):.1e}"
            row(seed, form, local.mu.size, shown(own), error, shown(theirs), f"{theirs / own:.3g}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--patience", type=float, default=5.0, help="seconds after which Siconos has failed")
    options = parser.parse_args()
    with threadpool_limits(1):
        accuracy()
        public_set(options.rounds, options.patience)
        piles(min(options.rounds, 3))


if __name__ == "__main__":
    main()
