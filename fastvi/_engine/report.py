"""From the engine's answer to a `Result`: the certificate, the message and the history."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import replace
from time import perf_counter
from typing import Any

import numpy as np

from fastvi._core.base import OUTCOMES
from fastvi._core.engine.engine import Engine
from fastvi._diagnosis.texts import SOLVED_MESSAGE, caveats, message
from fastvi._engine.options import Options
from fastvi._structure import Structure
from fastvi._table import Table
from fastvi._util.traits import Trait
from fastvi._util.validate import Vector
from fastvi.certificates import Certificate
from fastvi.problem import Problem
from fastvi.result import ConvergenceWarning, Result, Status

_STATUSES: tuple[Any, ...] = (None, *map(Status, OUTCOMES[1:]))  # by the engine's outcome
_SOLVED, _STOPPED = Status.solved, Status.stopped
_DOUBLE = float(np.finfo(float).eps)


def report(
    engine: Engine,
    problem: Callable[[], Problem],
    structure: Structure,
    options: Options,
    started: float,
    table: Table | None = None,
) -> Result:
    """Finish a solve that the engine has run. Only a failure calls `problem`, which a Solver must copy.

    Without a `table`, the result gets one that does not depend on the problem's matrices.
    """
    proof = _seek_certificate(engine, problem(), structure) if engine.awaits_certificate else None
    table = None if structure.multipliers is not None else table  # its matrices do not give the whole of g
    outcome, method, x, y, z, fun, g, residual, nit, nfev, ill_conditioned, precision = engine.answer(
        not table
    )
    status, point = _STATUSES[outcome], (x, y, z, fun)
    v: list[Vector] = []
    remarks: Sequence[str] = ()
    if structure.added is not None:
        x, y, z, v = structure.split(x, y, z)
        if structure.multipliers is not None:
            from fastvi._engine.extended import review

            g = (fun if g is None else g)[: x.size]
            status, fun, remarks = review(problem(), structure, options.tol, status, point[0], g, residual)
            nfev += 1
    plainly_solved = status is _SOLVED and not ill_conditioned and precision <= _DOUBLE
    notes = [] if plainly_solved else [*caveats(status, ill_conditioned, precision), *remarks]
    text = SOLVED_MESSAGE if plainly_solved else message(status, *notes)
    if status is _SOLVED and structure.wording.when_solved:
        text = f"{text} {structure.wording.when_solved}"
    table = table or Table(structure.domain, structure.labels, structure.penalty, g)
    blocks = structure.domain._block_sizes()
    result = Result._of(x, y, z, v, fun, status, text, residual, nit, nfev, method, blocks, table)
    if status is not _SOLVED and status is not _STOPPED:
        hurried = status is Status.time_limit or (options.limited and nit >= options.max_iter)
        _explain(result, problem(), structure, point, proof, notes, hurried)
    result.time = perf_counter() - started
    if options.watched:
        if options.history:
            result.history = _joined(engine.histories)
        if engine.observer is not None:
            engine.observer.end(result)
    return result


def warn_unless_solved(result: Result) -> None:
    """A public function calls this, and the warning points at that function's caller."""
    if result.status is not _SOLVED and result.status is not _STOPPED:
        warnings.warn(
            f"{result.method} ended with status {result.status} at residual {result.residual:.2e}. "
            f"{result.message}",
            ConvergenceWarning,
            stacklevel=3,
        )


# What follows serves only failures and histories, so its modules are loaded when it is first needed.


def _seek_certificate(engine: Engine, problem: Problem, structure: Structure) -> Certificate | None:
    """Look for a proof that there is no solution. Without one, the engine goes on to its end."""
    from fastvi.certificates._search import find_certificate

    n, m_eq, _ = structure.plain_sizes
    x, y, z = np.split(engine.best_point(), [n, n + m_eq])
    found = find_certificate(problem._plain(), (x, y, z), engine.plan.model.control)
    if found is not None and found[1].direction is not None and structure.multipliers is not None:
        found = None  # a ray that moves multipliers is no ray of the user's problem
    engine.resume(0 if found is None else OUTCOMES.index(found[0]))
    return None if found is None else found[1]


def _explain(
    result: Result,
    problem: Problem,
    structure: Structure,
    point: tuple[Vector, Vector, Vector, Vector],
    proof: Certificate | None,
    notes: list[str],
    hurried: bool,
) -> None:
    from fastvi._diagnosis.errors import Point
    from fastvi._diagnosis.failure import explain_failure

    if Trait.CONTACT in structure.traits and result.status is not Status.evaluation_error:
        from fastvi._engine.contact import failure_notes

        notes += failure_notes(problem, result.x)
    result.certificate = proof
    if proof is not None and structure.added is not None:
        _, y, z, v = structure.split(np.zeros_like(point[0]), proof.y, proof.z)
        result.certificate = replace(proof, y=y, z=z, v=v)
    explain_failure(result, structure, problem._plain(), Point(*point), proof, notes, hurried=hurried)


def _joined(histories: list[dict[str, Vector]]) -> dict[str, Vector]:
    """Join the stages' histories, in the figures that all those have which took an iteration."""
    parts = [part for part in histories if part["residual"].size] or histories[:1]
    shared = [name for name in parts[0] if all(name in part for part in parts)]
    return {name: np.concatenate([part[name] for part in parts]) for name in shared}
