"""What is left to do after the solve of a problem that had multipliers among its variables."""

import numpy as np

from fastvi._core.base import Control
from fastvi._diagnosis.naming import Naming, listed
from fastvi._diagnosis.probe import Probe
from fastvi._nonlinear.conditions import Conditions
from fastvi._structure import Structure
from fastvi._table import natural_residual
from fastvi._util.validate import Vector
from fastvi.problem import Problem
from fastvi.result import Status

_TRUSTED = 1e-7  # Under the default test, the error of differences may be this share of an equation's terms.
_TO_BLAME = 100  # A stall at a residual of more than this many times their error has another cause.


def review(
    problem: Problem,
    structure: Structure,
    tol: float | None,
    status: Status,
    w: Vector,
    g: Vector,
    residual: float,
) -> tuple[Status, Vector, list[str]]:
    """Return the final status, the user's f at x, and remarks for the message.

    `w` is x with those multipliers. The stopping test has taken differences at their word, so a success
    stands only if it would with other steps too.
    """
    multipliers, x = structure.multipliers, w[: g.size]
    assert multipliers is not None
    with np.errstate(all="ignore"):
        fun = Probe(problem._plain(extend=False)).value(x)
    if status not in (Status.solved, Status.stalled) or not multipliers.uses_differences():
        return status, fun, []
    conditions = Conditions(multipliers, problem.domain, structure.labels.variables, Control())
    errors, terms = conditions.force_errors(w)
    if not errors.any():
        return status, fun, []
    effects = _effects(structure, x, g, errors)
    if status is Status.stalled and not residual <= _TO_BLAME * effects.max():
        return status, fun, []
    if tol is None:
        trusted = (effects <= _TRUSTED * (np.abs(fun) + np.abs(g) + terms)).all()
    else:
        trusted = effects.max() + (residual if status is Status.solved else 0.0) <= tol
    naming = Naming(structure)
    names = listed(naming.constraint, [one.index for one in multipliers.constraints if one.is_differenced])
    remark = (
        f"Differences stood in for the jac of {names}, so the residual may be out by {effects.max():.0e}."
    )
    if trusted:
        return status, fun, [remark] if status is Status.solved and effects.any() else []
    return Status.stalled, fun, [f"{remark} That is too much to confirm a solution, so give a jac."]


def _effects(structure: Structure, x: Vector, g: Vector, errors: Vector) -> Vector:
    """Return by how much such errors in g can change each variable's residual."""
    if not structure.is_box():  # No projection magnifies an error, but it may move it to another variable.
        return np.full(x.size, np.linalg.norm(errors))
    low, middle, high = (
        natural_residual(structure.domain, structure.penalty, x, g + side * errors) for side in (-1, 0, 1)
    )
    return np.maximum(np.abs(high - middle), np.abs(middle - low))
