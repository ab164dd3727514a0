"""The sub-problems of the decomposition methods."""

from contextlib import suppress
from typing import Any

import numpy as np

from fastvi._core.factors.choose import Factory
from fastvi._core.linalg.system import LinearSystem
from fastvi._core.loop.step import Step
from fastvi._core.matrices.matrix import Matrix
from fastvi._core.memory import TooLargeError
from fastvi._core.model.model import Model
from fastvi._core.steps.decomposition.stiff_multipliers import StiffMultipliers
from fastvi._core.steps.decomposition.subproblem import EXACT, Subproblem
from fastvi._core.steps.decomposition.subproblem_newton import SubproblemNewton
from fastvi._core.steps.first_order.feasible_set import FeasibleSet
from fastvi._core.steps.first_order.metric import Metric
from fastvi._definite import diagonal_operator
from fastvi._linalg.matrices import AnyMatrix, is_matrix_free
from fastvi._util.traits import POLYHEDRAL
from fastvi.kernels import _Kernel
from fastvi.methods._rows import watched
from fastvi.problem import Problem

# A method that tunes itself solves each sub-problem only until its residual has fallen by this factor.
_REDUCTION = 0.03
# With this much work for each entry of the matrices, a factorisation costs a few dozen first-order steps.
_WORK_PER_ENTRY = 2000
# In a first-order step, one variable costs as much as this many entries of a matrix.
_ENTRIES_PER_VARIABLE = 5


def subproblems(
    problem: Problem,
    model: Model,
    metric: Metric | None,
    kernels: list[_Kernel] | None,
    *,
    proximal: bool = False,
) -> tuple[Subproblem | None, Subproblem]:
    """Return the sub-problems of the first and the last group of blocks.

    The first is None if there is only one group. With a `metric` they are scaled and solved inexactly, and
    `proximal` adds a proximal term in that metric.
    """
    groups, start, made = problem._groups(), 0, []
    steps = None if metric is None else metric.steps()
    for k, group in enumerate(groups):
        part = model if len(groups) == 1 else group._compile(model.control)
        scales = None if steps is None else steps[start : start + group.size]
        kernel = None if kernels is None else kernels[k]._compile(group.domain, model.control)
        if proximal:
            kernel = diagonal_operator(np.ones(group.size) if scales is None else 1 / scales, model.control)
        subproblem = Subproblem(
            part.domain,
            model.control,
            f=part.f,
            kernel=kernel,
            rows=part,
            slack=k == len(groups) - 1,
            single=_one_entry_a_row(group.A_eq) and _one_entry_a_row(group.A_ub),
            scales=scales,
            reduction=EXACT if metric is None else _REDUCTION,
        )
        made.append(with_newton(subproblem, group, part, rows=True))
        start += group.size
    return (made[0] if len(made) > 1 else None), made[-1]


def one_block(problem: Problem, model: Model, step: Step, metric: Metric, proximal: bool) -> Step:
    """Let a self-tuned method of multipliers move its penalty into the prox, if the rows need that."""

    def build(feasible: FeasibleSet) -> Step:
        scales = metric.steps()
        weights = np.ones(model.n) if scales is None else 1 / scales
        kernel = diagonal_operator(weights, model.control) if proximal else None
        sub = Subproblem(
            feasible, model.control, f=model.f, kernel=kernel, scales=scales, reduction=_REDUCTION
        )
        return StiffMultipliers(model, feasible, sub, metric)

    return watched(problem, model, step, metric, build)


def with_newton(subproblem: Subproblem, problem: Problem, model: Model, *, rows: bool) -> Subproblem:
    """Let the sub-problem take Newton's steps, if its form allows them and a factorisation is cheap.

    `rows` says whether the sub-problem includes the problem's rows.
    """
    if not subproblem.takes_newton or problem._structure().first_beyond(POLYHEDRAL) is not None:
        return subproblem
    f: Any = problem.f
    A, C = (model.A, model.C) if rows else (Matrix(0, model.n),) * 2
    entries = (
        f.M.size + (problem.A_eq.size + problem.A_ub.size if rows else 0) + _ENTRIES_PER_VARIABLE * model.n
    )
    with suppress(TooLargeError):
        kkt = Factory(model.f.transposed, A, C, model.control, _WORK_PER_ENTRY * entries).make()
        subproblem.prefer(SubproblemNewton(subproblem, LinearSystem(kkt), model if rows else None))
    return subproblem


def _one_entry_a_row(matrix: AnyMatrix) -> bool:
    if is_matrix_free(matrix):
        return False
    return bool(((matrix != 0).sum(axis=1) <= 1).all())
