"""Solving the samples of a layer. Each answer is a row with the plain problem's x, y and z."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

from fastvi._engine.once import solve_once
from fastvi._engine.options import Options
from fastvi._forms.points import plain_point
from fastvi._layers.engines import engines_for, scenarios_of
from fastvi._layers.layer import Layer
from fastvi._layers.stacks import Stack, Stacked, row_of
from fastvi._util.validate import Vector
from fastvi.batch._threads import ThreadedBatch
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Result, Status

_DOUBLE = np.finfo(float).eps
_LAST_DIGITS = 8  # of a row's terms, by which rounding to single precision may have moved its right side
_GIVEN_UP = (Status.solved, Status.stopped, Status.time_limit, Status.evaluation_error)


def solve_samples(
    layer: Layer, data: Stacked, starts: Vector | None, count: int, functions: Callable[[int], Any] | None
) -> tuple[Vector, dict[int, Result]]:
    """Return the answers, and the results of the samples that have failed.

    `functions(k)` gives the f and the jac of sample k, unless the problems are affine.
    """

    def sample(k: int) -> Problem:
        f, jac = (None, None) if functions is None else functions(k)
        return layer.problem(data, k, f=f, jac=jac)

    def start(k: int) -> Vector | None:
        return None if starts is None else row_of(starts, k)

    if functions is None and count > 1 and _can_share_engines(layer, data):
        points, results = _solve_compiled(layer, data, starts, count)
    else:
        points = np.empty((count, sum(layer.structure.plain_sizes)))
        results = {k: solve_once(sample(k), start(k), layer.options) for k in range(count)}
    for k, result in results.items():
        if result.status not in _GIVEN_UP and layer.precision > _DOUBLE and layer.options.tol is None:
            results[k] = _with_consistent_rows(sample(k), start(k), layer) or result
        points[k] = np.concatenate(plain_point(layer.structure, results[k], "the result"))
    return points, {k: result for k, result in results.items() if not result.success}


def _can_share_engines(layer: Layer, data: Stacked) -> bool:
    """Say whether one compiled problem can follow all that varies."""
    structure, options = layer.structure, layer.options
    if not options.facts.lasts or options.watched or structure.multipliers is not None:
        return False
    if data.A_ub.varies and options.method._depends_on_inequalities():
        return False
    return not data.bounds_vary or (structure.is_box() and structure.penalty is None)


def _solve_compiled(
    layer: Layer, data: Stacked, starts: Vector | None, count: int
) -> tuple[Vector, dict[int, Result]]:
    """Return the answers, and the results of the samples that had more to report."""
    if layer.structure.penalty is not None and data.M.varies:  # its standard form follows only a sparse M
        data = data._replace(M=Stack.of_entries(data.M.shape, data.M.entries()))
    threads, size = min(layer.options.threads, count), sum(layer.structure.plain_sizes)
    engines = engines_for(layer.problem(data, 0), data, layer.one_thread, threads)
    rows = np.empty((0, size)) if starts is None else np.pad(starts, [(0, 0), (0, size - starts.shape[1])])
    out = scenarios_of(engines[0], data, count, np.ascontiguousarray(rows))
    batch = ThreadedBatch(engines, out)
    batch.run()
    return np.concatenate([out.x, out.y, out.z], axis=1), dict(sorted(batch.reported.items()))


def _with_consistent_rows(problem: Problem, x0: Vector | None, layer: Layer) -> Result | None:
    """Solve with right sides that differ only in their last digits, or return None if that does not help.

    Rounding to single precision makes dependent rows contradict each other, as balanced supplies and demands
    then do. The right sides move to a point that all but satisfies the rows.
    """
    n, sides = problem.size, np.concatenate([problem.b_eq, problem.b_ub])
    if not (largest := np.abs(sides[np.isfinite(sides)]).max(initial=0)):
        return None
    share, A, C = _LAST_DIGITS * layer.precision, problem.A_eq, problem.A_ub
    nothing = Affine(scipy.sparse.csr_array((n, n)), np.zeros(n))
    only_rows = Problem(nothing, problem.domain, A_eq=A, b_eq=problem.b_eq, A_ub=C, b_ub=problem.b_ub)
    for tol in (share * largest / _LAST_DIGITS, share * largest):
        options = Options(tol=float(tol), time_limit=layer.options.time_limit)
        if (near := solve_once(only_rows, None, options)).success:
            break
    b_eq, b_ub = A @ near.x, np.maximum(problem.b_ub, C @ near.x)
    moves = np.concatenate([np.abs(b_eq - problem.b_eq), np.maximum(C @ near.x - problem.b_ub, 0)])
    terms = np.concatenate([abs(A) @ np.abs(near.x), abs(C) @ np.abs(near.x)])
    if not near.success or not moves.any() or (moves > share * terms.max()).any():
        return None
    result = solve_once(problem._with_data(problem.f, problem.domain, b_eq, b_ub), x0, layer.options)
    return result if result.success else None
