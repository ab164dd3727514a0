"""Engines whose buffers take one sample of a batch after another."""

import numpy as np

from fastvi._core.engine.scenarios import Scenarios
from fastvi._engine.lasting import LastingEngine
from fastvi._engine.options import Options
from fastvi._layers.stacks import Stacked
from fastvi._util.validate import Vector
from fastvi.batch._threads import MOST_THREADS
from fastvi.problem import Problem

_NO_ROWS = np.empty((0, 0))


def engines_for(first: Problem, data: Stacked, options: Options, threads: int) -> list[LastingEngine]:
    """Return one for each thread. `first` is the first sample."""
    changing = data.M.varies, data.A_eq.varies, data.A_ub.varies
    return [LastingEngine(first, options, changing=changing) for _ in range(min(threads, MOST_THREADS))]


def scenarios_of(engine: LastingEngine, data: Stacked, count: int, starts: Vector = _NO_ROWS) -> Scenarios:
    """The right sides may be those of the problem's own rows, without the rows of its constraints."""
    vectors = (data.q, data.b_eq, data.b_ub, data.lower, data.upper)
    q, b_eq, b_ub, *bounds = (np.ascontiguousarray(rows) if len(rows) > 1 else _NO_ROWS for rows in vectors)
    scenarios = Scenarios(count, *engine.structure.plain_sizes, q, b_eq, b_ub, starts)
    matrices = (stack.values if stack.varies else _NO_ROWS for stack in (data.M, data.A_eq, data.A_ub))
    scenarios.vary(engine.session, *matrices, *bounds)
    return scenarios
