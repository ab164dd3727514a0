"""Our iteration counts beside those printed in the papers: `python -m benchmarks.paper_tables`.

Each paper has one function that prints its tables, listed in PAPERS.
"""

import statistics
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

import fastvi as fv
from benchmarks.timing import row, table

SUN_STARTS = [(0, 2.5, 2.5, 2.5, 2.5), (25, 0, 0, 0, 0), (10, 0, 0, 0, 0), (10, 0, 10, 0, 10)]
SUN_TOLERANCES = (1e-1, 1e-2, 1e-3, 1e-4)
SUN_SEEDS = range(5)

# The paper's counts for Algorithm 3.1: by rho and start, and by size and tolerance.
SUN_TABLES_1_AND_2 = {10: (9, 17, 12, 9), 20: (6, 10, 7, 7)}
SUN_TABLE_3 = {
    (5, 10): (249, 306, 756, 843),
    (10, 15): (297, 637, 1066, 1881),
    (20, 25): (342, 857, 1589, 3016),
    (30, 40): (371, 1125, 1319, 3368),
}
SUN_COLUMNS = ("Algorithm 3.1, paper", "Algorithm 3.1, fastvi", "Algorithm 3.1 on the slack form, fastvi")

SUI_LIU_STARTS = [(0, 2.5, 2.5, 2.5, 2.5), (10, 0, 0, 0, 0), (25, 0, 0, 0, 0), (10, 0, 10, 0, 10)]
# The paper's counts, by rho, method and start.
SUI_LIU_TABLES = {
    10: {"ODM": (97, 95, 83, 93), "IDM-I": (51, 51, 58, 69), "IDM-II": (32, 30, 40, 41)},
    20: {"ODM": (170, 170, 163, 170), "IDM-I": (107, 104, 107, 111), "IDM-II": (52, 52, 54, 55)},
}
# By label: the paper's name, our method, and the figure of the callback that holds the length of the step.
SUI_LIU_METHODS = {
    '"multipliers"': ("ODM", "multipliers", "step"),
    "Multipliers(gamma=1.0)": ("ODM", fv.methods.Multipliers(gamma=1.0), "step"),
    '"idm1"': ("IDM-I", "idm1", "measure"),
    '"idm2"': ("IDM-II", "idm2", "measure"),
}


def solve_until(
    done: Callable[[Any], bool], problem: fv.Problem, method: Any, x0: ArrayLike | None = None
) -> fv.Result:
    """Solve with a paper's stopping test in place of ours."""

    def callback(state: Any) -> None:
        if done(state):
            raise StopIteration

    result = fv.solve(problem, x0, method=method, tol=0.0, callback=callback)
    if result.status not in (fv.Status.stopped, fv.Status.solved):
        raise RuntimeError(f"the paper's stopping test was not met: {result.message}")
    return result


def slack_form(problem: fv.Problem) -> fv.Problem:
    """A problem on the orthant, with a further variable for each inequality row that makes it an equality."""
    n, m = problem.size, problem.b_ub.size
    if isinstance(problem.f, fv.Affine):
        M = scipy.sparse.block_diag([problem.f.M, scipy.sparse.csr_array((m, m))])
        f = fv.Affine(M, np.pad(problem.f.q, (0, m)))
    else:

        def f(x: np.ndarray) -> np.ndarray:
            return np.pad(problem.f(x[:n]), (0, m))

    A = scipy.sparse.block_array([[problem.A_eq, None], [problem.A_ub, scipy.sparse.eye_array(m)]])
    return fv.Problem(f, fv.Orthant(n + m), A_eq=A, b_eq=np.concatenate([problem.b_eq, problem.b_ub]))


def sun_example_1(rho: float, start: Sequence[float], *, slack: bool = False) -> fv.Result:
    """Example 4.1, solved to norm(r) < 1e-6. The slack starts at zero."""
    problem = fv.models.five_variable(rho)
    if slack:
        problem, start = slack_form(problem), [*start, 0]
    method = fv.methods.PredictorCorrector(beta=0.06, delta=1.35, mu=0.02)
    return solve_until(lambda state: state.measure < 1e-6, problem, method, start)


def sun_example_1_counts(rho: float, *, slack: bool = False) -> list[int]:
    """The iterations from each of SUN_STARTS."""
    return [sun_example_1(rho, start, slack=slack).nit for start in SUN_STARTS]


def sun_example_2_counts(m: int, n: int, seed: int, *, slack: bool = False) -> list[int]:
    """The iterations on one draw of Example 4.2 until the norms of r's blocks sum to each tolerance."""
    problem = fv.models.random_spatial_price(m, n, seed=seed)
    sums = []

    def done(state: Any) -> bool:
        sums.append(state.norm_r1 + state.norm_r2 + state.norm_r3)
        return sums[-1] <= min(SUN_TOLERANCES)

    method = fv.methods.PredictorCorrector(beta=0.4, delta=1.65, mu=100)
    solve_until(done, slack_form(problem) if slack else problem, method)
    return [next(k for k, total in enumerate(sums, 1) if total <= tolerance) for tolerance in SUN_TOLERANCES]


def sun_example_2_medians(m: int, n: int, *, slack: bool = False) -> list[int]:
    """The median count over SUN_SEEDS, for each of SUN_TOLERANCES."""
    draws = [sun_example_2_counts(m, n, seed, slack=slack) for seed in SUN_SEEDS]
    return [statistics.median_low(counts) for counts in zip(*draws, strict=True)]


def sun_tables() -> None:
    print(
        "## Sun: the predictor-corrector method\n\n"
        "The figures are iterations. The paper compares with two methods that it does not describe, so the\n"
        "comparison here is with Algorithm 3.1 on the slack form, which has equality rows only."
    )
    for number, (rho, printed) in enumerate(SUN_TABLES_1_AND_2.items(), 1):
        title = f"Table {number}: Example 4.1, rho = {rho}; beta = 0.06, delta = 1.35, mu = 0.02"
        table(f"{title}; to norm(r) < 1e-6", "start", *SUN_COLUMNS)
        ours, slack = sun_example_1_counts(rho), sun_example_1_counts(rho, slack=True)
        for cells in zip(SUN_STARTS, printed, ours, slack, strict=True):
            row(*cells)
    print(
        "\nOur counts in Tables 1 and 2 differ from the paper's. The step lengths depend on mu, the modulus\n"
        "of co-coercivity, which the paper does not give; no value that we tried reproduces its counts.\n"
        "We use 0.02, just below the true modulus of 0.02018."
    )

    title = "Table 3: Example 4.2; beta = 0.4, delta = 1.65, mu = 100"
    table(f"{title}; to norm(r1) + norm(r2) + norm(r3) <= tolerance", "size", "tolerance", *SUN_COLUMNS)
    for (m, n), printed in SUN_TABLE_3.items():
        ours, slack = sun_example_2_medians(m, n), sun_example_2_medians(m, n, slack=True)
        for tolerance, *counts in zip(SUN_TOLERANCES, printed, ours, slack, strict=True):
            row(f"{m}x{n}", f"{tolerance:g}", *counts)
    print(
        f"\nOur Table 3 shows medians of {len(SUN_SEEDS)} draws; the paper does not give its data.\n"
        "As printed the example is infeasible, so we scale the demands to the total supply, and redraw them\n"
        "until the first is at most a tenth of it."
    )


def sui_liu_example(rho: float, start: Sequence[float], label: str) -> fv.Result:
    """Section 4's example by one of SUI_LIU_METHODS, until norm(u - u~) < 1e-6."""
    _, method, figure = SUI_LIU_METHODS[label]
    problem = fv.models.five_variable(rho, "equality")
    return solve_until(lambda state: getattr(state, figure) < 1e-6, problem, method, start)


def sui_liu_tables() -> None:
    print(
        "## Sui and Liu: the improved decomposition methods\n\n"
        "The paper does not give its parameters, so ours are the defaults, chosen as on any other problem.\n"
        "It does not count evaluations of f; ours include the sub-problems and the stopping tests."
    )
    columns = "start", "method", "iterations, paper", "fastvi's method", "iterations", "evaluations of f"
    for number, (rho, printed) in enumerate(SUI_LIU_TABLES.items(), 1):
        table(f"Table {number}: rho = {rho}; to norm(u - u~) < 1e-6", *columns, "residual")
        for k, start in enumerate(SUI_LIU_STARTS):
            for label, (name, _, _) in SUI_LIU_METHODS.items():
                result = sui_liu_example(rho, start, label)
                row(start, name, printed[name][k], label, result.nit, result.nfev, f"{result.residual:.0e}")


PAPERS = [sun_tables, sui_liu_tables]


def main() -> None:
    for print_tables in PAPERS:
        print_tables()
        print()


if __name__ == "__main__":
    main()
