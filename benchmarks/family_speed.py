"""The decomposition methods against NumPy: `python -m benchmarks.family_speed`.

Both sides take the same explicit parameters and solve each sub-problem, warm, until its residual has fallen
by 1e-11. The problem is 30x40 spatial price in slack form, whose routes are split in two for the methods
that alternate.
"""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import fastvi as fv
from benchmarks import transcriptions_decomposition as numpy_side
from benchmarks.paper_tables import slack_form
from benchmarks.suite.problems import priced_market
from benchmarks.timing import duration, processor, race, row, table
from benchmarks.transcriptions_auxiliary import auxiliary_iterates, project_rows

# Near the costs' slopes, which keeps the sub-problems well conditioned.
BETA, WEIGHT = 0.002, 0.01

Contest = tuple[str, fv.Problem, Any, Callable[[], numpy_side.Steps], int]


def _part(h: np.ndarray, c: np.ndarray, A: Any) -> numpy_side.Part:
    return numpy_side.Part(lambda x: h * x + c, lambda x: np.maximum(x, 0), A, np.zeros(h.size))


def contests(m: int = 30, n: int = 40) -> Iterator[Contest]:
    """A name, the problem and method, the transcription, and the iterations to time."""
    whole = slack_form(fv.models.random_spatial_price(m, n))
    M, c, A, b = whole.f.M.tocsr(), whole.f.q, whole.A_eq.tocsr(), whole.b_eq
    h, halves, solve = M.diagonal(), (slice(m * n // 2), slice(m * n // 2, None)), numpy_side.extragradient
    one, two = _part(h, c, A), [_part(h[k], c[k], A[:, k]) for k in halves]
    blocks = [fv.Block(fv.Affine(M[k, k], c[k]), fv.Orthant(c[k].size), A[:, k]) for k in halves]
    split = fv.Problem.from_blocks(blocks, b)

    given: dict[str, Any] = {"beta": BETA, "gamma": 1.0}
    yield "ODM", whole, fv.methods.Multipliers(**given), partial(numpy_side.odm, one, b, solve, **given), 10
    given = {"beta": BETA, "gamma": 1.5}
    steps = partial(numpy_side.he_yang, *two, b, solve, **given)
    yield "multipliers", split, fv.methods.Multipliers(**given), steps, 10

    # IDM's iterations are cheap and a solve takes thousands, so many are timed.
    inverse = -1 / (h + 1.0)
    for variant in (1, 2):
        given = {"variant": variant, "R": 1.0, "H": 2 / (m + n), "gamma": 1.5}
        steps = partial(numpy_side.sui_liu, one, b, lambda v, x: np.maximum((c + v) * inverse, 0), **given)
        yield f"idm{variant}, in closed form", whole, fv.methods.IDM(**given), steps, 2000

    kernels = {
        "quadratic": (fv.kernels.Quadratic(), lambda x: x),
        "entropy": (fv.kernels.Entropy(1.0), lambda x: np.log(x + 1.0)),
    }
    given = {"beta": BETA, "r": WEIGHT, "s": WEIGHT}
    for name, (kernel, gradient) in kernels.items():
        steps = partial(numpy_side.li, *two, b, solve, gradients=[gradient] * 2, **given)
        yield f"proximal-adm, {name}", split, fv.methods.ProximalADM(kernels=kernel, **given), steps, 10


def ours(problem: fv.Problem, method: Any, count: int) -> np.ndarray:
    with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
        result = fv.solve(problem, method=method, tol=0, max_iter=count)
    if result.nit != count:
        raise RuntimeError(f"the solve ended early: {result.message}")
    return np.concatenate([result.x, result.y])


def theirs(steps: Callable[[], numpy_side.Steps], count: int) -> np.ndarray:
    last = next(itertools.islice(steps(), count - 1, None))
    return np.concatenate(last.get("predictor", last["w"]))


def auxiliary_row(m: int = 30, n: int = 40) -> None:
    """On the market without rows, for the iterations that reach residual 1e-6."""
    problem, steps = priced_market(m, n), (0.2, 0.3)
    method = fv.methods.AuxiliaryProblem(steps=steps)
    M, q, supply = problem.f.M, problem.f.q, problem.domain.sets[0].totals
    moves = [
        lambda x, g, step: project_rows((x - step * g).reshape(m, n), supply).ravel(),
        lambda x, g, step: np.maximum(x - step * g, 0),
    ]
    result, start = fv.solve(problem, method=method, tol=1e-6), problem.domain.project(np.zeros(problem.size))

    def with_numpy() -> np.ndarray:
        iterates = auxiliary_iterates(lambda x: M @ x + q, start, (m * n, n), moves, steps)
        for _ in range(result.nit - 1):
            next(iterates)
        return next(iterates)

    if not result.success:
        raise RuntimeError(result.message)
    times = race(with_numpy, lambda: fv.solve(problem, method=method, tol=1e-6))
    report("auxiliary-problem", result.nit, times, np.abs(with_numpy() - result.x).max())


def report(name: str, count: int, times: list[float], difference: float) -> None:
    slow, fast = (seconds / count for seconds in times)
    row(name, count, duration(slow), duration(fast), f"{slow / fast:.1f}", f"{difference:.0e}")


def main() -> None:
    print(processor())
    title = "One iteration on 30x40 spatial price, sub-problems, set-up and stopping tests included"
    table(title, "method", "iterations", "NumPy", "fastvi", "ratio", "difference of the iterates")
    for name, problem, method, steps, count in contests():
        runners = partial(theirs, steps, count), partial(ours, problem, method, count)
        # Compared early, because over hundreds of iterations IDM amplifies rounding errors.
        difference = np.abs(theirs(steps, 10) - ours(problem, method, 10)).max()
        report(name, count, race(*runners, rounds=3), difference)
    auxiliary_row()


if __name__ == "__main__":
    main()
