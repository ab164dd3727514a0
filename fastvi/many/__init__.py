"""Sweeps: many unrelated problems, in this process or on an executor."""

import math
import pickle
import traceback
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from typing import Any

import numpy as np

from fastvi._engine.once import solve_once
from fastvi._engine.options import split_options
from fastvi._table import Table
from fastvi._util.validate import as_vector
from fastvi.many._executors import as_executor, run_jobs
from fastvi.problem import Problem
from fastvi.result import ConvergenceWarning, Result, Status

__all__ = ["solve_many"]


def solve_many(
    problems: Iterable[Problem], *, executor: Any = None, progress: bool = False, **options: Any
) -> list[Result]:
    """Solve each problem, and return the results in the same order.

    Parameters
    ----------
    problems : iterable of Problem
        They may differ in size and kind. The iterable is read to its end before any is solved.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to solve them; by default here, one after another. It is left running.
    progress : bool
        Show a progress bar, which needs tqdm.
    **options
        Those of `solve`, `x0` included. They apply to each problem separately.

    Returns
    -------
    list of Result
        A problem that raises, cannot be sent or kills its worker gets the status `evaluation_error`, NaN for
        x, and the cause in `message` and `exception`. One ConvergenceWarning covers all the failures.

    See Also
    --------
    - `solve_batch` is faster for scenarios that differ only in q and the right sides.

    Examples
    --------
    Each solution is the centre of its simplex.

    >>> from concurrent.futures import ThreadPoolExecutor
    >>> import fastvi as fv
    >>> problems = [fv.Problem(lambda x: x, fv.Simplex(n)) for n in (2, 4)]
    >>> with ThreadPoolExecutor(2) as executor:
    ...     results = fv.solve_many(problems, executor=executor)
    >>> [result.x.round(3).tolist() for result in results]
    [[0.5, 0.5], [0.25, 0.25, 0.25, 0.25]]
    """
    _check_options(options)
    executor = as_executor(executor)
    if isinstance(executor, ProcessPoolExecutor):
        _check_picklable(options)
    scenarios = _as_problems(problems)
    results: dict[int, Result] = {}
    with _progress_bar(len(scenarios), progress) as advance:

        def report(index: int, outcome: Result | Exception) -> None:
            results[index] = outcome if isinstance(outcome, Result) else _failure(scenarios[index], outcome)
            advance()

        run_jobs(executor, [_Scenario(problem, options) for problem in scenarios], report)
    ordered = [results[index] for index in range(len(scenarios))]
    _warn_of_failures(ordered)
    return ordered


class _Scenario:
    """One job of a sweep.

    It is a plain class because Dask would take a partial, a dict or a dataclass apart in search of tasks.
    """

    def __init__(self, problem: Problem, options: dict[str, Any]) -> None:
        self.problem, self.options = problem, options

    def __call__(self) -> Result:
        try:
            return solve_once(self.problem, *split_options(self.options, "solve_many"))
        except Exception as error:
            # The frames would keep the failed solve's workspace alive for the rest of the sweep.
            traceback.clear_frames(error.__traceback__)
            return _failure(self.problem, error)

    def __repr__(self) -> str:
        return "solve"  # Dask names the task after this


def _failure(problem: Problem, error: Exception) -> Result:
    """Return the result of a solve that raised or was lost."""
    cause = traceback.format_exception_only(error)[0].strip()
    labels, sizes = problem._outline()
    return Result(
        x=np.full(problem.size, np.nan),
        y=np.full(problem.b_eq.size, np.nan),
        z=np.full(problem.b_ub.size, np.nan),
        v=[np.full(size, np.nan) for size in sizes],
        fun=np.full(problem.size, np.nan),
        status=Status.evaluation_error,
        message=f"The solve did not finish, and its exception is in `exception`. {cause}",
        residual=math.inf,
        nit=0,
        nfev=0,
        method="",
        time=0.0,
        exception=error,
        _block_sizes=problem.domain._block_sizes(),
        _table=Table(problem.domain, labels),
    )


def _as_problems(problems: Iterable[Problem]) -> list[Problem]:
    try:
        iterator = iter(problems)
    except TypeError:
        raise TypeError(f"problems must be an iterable of Problem, not {type(problems).__name__}") from None
    scenarios = list(iterator)
    for index, problem in enumerate(scenarios):
        if not isinstance(problem, Problem):
            raise TypeError(f"problems[{index}] must be a fastvi.Problem, not {type(problem).__name__}")
    return scenarios


def _check_options(options: dict[str, Any]) -> None:
    """Raise at once for options that `solve` would refuse for every problem."""
    x0, _ = split_options(options, "solve_many")
    if x0 is not None:
        as_vector(x0.x if isinstance(x0, Result) else x0, "x0")


def _check_picklable(options: dict[str, Any]) -> None:
    for name, value in options.items():
        try:
            pickle.dumps(value)
        except Exception as error:
            raise TypeError(f"{name} must pickle to reach another process: {error}") from error


@contextmanager
def _progress_bar(total: int, shown: bool) -> Iterator[Callable[[], object]]:
    if not shown:
        yield lambda: None
        return
    try:
        from tqdm import tqdm
    except ImportError as error:
        raise ImportError("progress=True needs tqdm: run `pip install tqdm`") from error
    with tqdm(total=total, unit="problem") as bar:
        yield bar.update


def _warn_of_failures(results: list[Result]) -> None:
    failed = [k for k, result in enumerate(results) if result.status not in (Status.solved, Status.stopped)]
    if failed:
        counts = Counter(results[k].status for k in failed)
        statuses = ", ".join(f"{count} {status}" for status, count in counts.items())
        warnings.warn(
            f"{len(failed)} of {len(results)} problems were not solved ({statuses}). "
            f"The first is problems[{failed[0]}]: {results[failed[0]].message}",
            ConvergenceWarning,
            stacklevel=3,
        )
