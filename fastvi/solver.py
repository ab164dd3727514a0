"""The front door: check the options, wire a method to the driver, run it and report."""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from fastvi._core.base import Control
from fastvi._core.check import Check
from fastvi._progress import Progress
from fastvi._rounding import plausible_range
from fastvi._run import Run
from fastvi._validate import EMPTY, Vector, as_count, as_number, as_vector
from fastvi.certificates import Certificate, _certify
from fastvi.methods._auto import auxiliary_stages
from fastvi.methods._base import UNLIMITED, Method
from fastvi.methods._choose import choose_method
from fastvi.operators import Affine, _Operator
from fastvi.problem import Problem
from fastvi.result import _MESSAGES, ConvergenceWarning, Result, Status
from fastvi.sets import Box, Orthant

__all__ = ["solve", "solve_lcp", "solve_mcp"]

_AUXILIARY_ITERATIONS = 20_000


def solve(
    problem: Problem,
    x0: ArrayLike | Result | None = None,
    *,
    method: str | Method = "auto",
    tol: float | None = None,
    max_iter: int | None = None,
    time_limit: float | None = None,
    threads: int = 1,
    callback: Callable[[Any], object] | None = None,
    history: bool = False,
    verbose: bool = False,
) -> Result:
    """Solve a variational inequality.

    Parameters
    ----------
    problem : Problem
    x0 : vector or Result, optional
        The start, which is projected onto the domain; zero by default. A Result also starts the multipliers.
    method : str or an object from `fastvi.methods`
        A name lets the method tune itself. An object with parameters runs it as its paper states it.
    tol : float, optional
        The largest residual, on the problem's own data, that counts as solved. By default the test is
        made at 1e-8 with f and each row in their own units.
    max_iter : int, optional
        The default depends on the method.
    time_limit : float, optional
        In seconds, set-up included.
    threads : int
        The most threads to use. Small problems use one.
    callback : callable, optional
        Called after each iteration with an object that has `x`, `y`, `z`, `nit`, `residual` and the
        method's own quantities. It may raise StopIteration.
    history : bool
        Record the residual and the method's figures at each iteration.
    verbose : bool
        Print a table of iterations.

    Returns
    -------
    Result
        Failing to converge does not raise: it gives a status and a ConvergenceWarning.
    """
    started = time.perf_counter()
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be a fastvi.Problem, not {type(problem).__name__}")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback must be callable, not {callback!r}")
    tol = None if tol is None else as_number(tol, "tol", ends="[)")
    control = Control(math.inf if time_limit is None else as_number(time_limit, "time_limit", ends="[]"))
    start = _start(problem, x0)
    chosen = choose_method(method)
    limit = chosen._max_iter if max_iter is None else as_count(max_iter, "max_iter", 0, UNLIMITED)
    model = problem._compile(control, as_count(threads, "threads"))

    progress = Progress(problem, callback, verbose) if verbose or callback is not None else None
    run = Run(model, Check(model, tol, partial(plausible_range, problem)), limit, bool(history), progress)
    # Whoever sets a limit wants no more work after it.
    certify = partial(_certificate, problem, control, lambda: max_iter is None or run.nit < limit)
    name, status, w, residual, _ = run.through(chosen._stages(problem, model, x0 is not None), start, certify)

    x, y, z = _split(problem, w)
    result = Result(
        x=x,
        y=y,
        z=z,
        status=status,
        message=_MESSAGES[status],
        residual=residual,
        nit=run.nit,
        nfev=run.nfev,
        method=name,
        time=time.perf_counter() - started,
        history=run.history(),
        certificate=run.certificate,
        _block_sizes=problem._block_sizes,
    )
    if progress is not None:
        progress.end(result)
    if status not in (Status.solved, Status.stopped):
        warnings.warn(
            f"{result.method} ended with status {status} at residual {result.residual:.2e}. {result.message}",
            ConvergenceWarning,
            stacklevel=2,
        )
    return result


def solve_lcp(M: Any, q: ArrayLike, **options: Any) -> Result:
    """Find x >= 0 with Mx + q >= 0 and x . (Mx + q) = 0. The options are those of `solve`, `x0` included."""
    f = Affine(M, q)
    return solve(Problem(f, Orthant(f.size)), **options)


def solve_mcp(
    f: _Operator,
    lower: ArrayLike,
    upper: ArrayLike,
    x0: ArrayLike | Result,
    *,
    jac: Any = None,
    **options: Any,
) -> Result:
    """Find lower <= x <= upper with f(x) >= 0 where x < upper, and f(x) <= 0 where x > lower.

    A bound may be one number for all variables, and may be infinite. The options are those of `solve`, and
    `jac_sparsity`.
    """
    size = as_vector(x0.x if isinstance(x0, Result) else x0, "x0").size
    box = Box(lower, upper, None if np.ndim(lower) or np.ndim(upper) else size)
    problem = Problem(f, box, jac=jac, jac_sparsity=options.pop("jac_sparsity", None))
    return solve(problem, x0, **options)


def _split(problem: Problem, w: Vector) -> tuple[Vector, Vector, Vector]:
    n, m_eq = problem.size, problem.b_eq.size
    return w[:n], w[n : n + m_eq], w[n + m_eq :]


def _certificate(
    problem: Problem, control: Control, allowed: Callable[[], bool], w: Vector
) -> tuple[Status, Certificate] | None:
    def solve_auxiliary(auxiliary: Problem, tol: float) -> Vector:
        model = auxiliary._compile(control)
        run = Run(model, Check(model, tol), _AUXILIARY_ITERATIONS)
        return run.through(auxiliary_stages(auxiliary, model), (EMPTY, EMPTY)).w[: auxiliary.size]

    return _certify(problem, _split(problem, w), solve_auxiliary) if allowed() else None


def _start(problem: Problem, x0: ArrayLike | Result | None) -> tuple[Vector, Vector]:
    """x and the multipliers, each empty for zeros."""
    if not isinstance(x0, Result):
        return (problem._default_start if x0 is None else as_vector(x0, "x0", problem.size)), EMPTY
    y, z = as_vector(x0.y, "x0.y", problem.b_eq.size), as_vector(x0.z, "x0.z", problem.b_ub.size)
    return as_vector(x0.x, "x0.x", problem.size), np.concatenate([y, z])
