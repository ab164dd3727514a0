"""Finding what is at fault after a failure, for the result's message."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from fastvi._blocks import stored_matrix_of
from fastvi._diagnosis.errors import Point, magnitudes, relative_errors, residuals, sizes_of, worst_first
from fastvi._diagnosis.naming import Naming, listed
from fastvi._diagnosis.probe import JacobianTest, Probe
from fastvi._diagnosis.texts import message
from fastvi._extension import ExtendedOperator
from fastvi._structure import Structure
from fastvi.certificates import Certificate
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.result import Result

_MOST_WRONG = 3  # a message names this many equations in which jac is wrong; `diagnose` gives more
_LEAST_VIOLATION = 1e-6  # of a constraint, beside its terms, that is worth a mention


def explain_failure(
    result: Result,
    structure: Structure,
    plain: Problem,
    point: Point,
    proof: Certificate | None,
    notes: list[str],
    *,
    hurried: bool,
) -> None:
    """Add to the `notes` what is at fault, and make the message.

    `point` and `proof` are those of the `plain` problem. Unless it is `hurried`, this evaluates f a few
    times, and counts that. If a user's function then raises, the solve's answer is still good, so the
    exception goes into the result.
    """
    naming, probe = Naming(structure), None if hurried or proof is not None else Probe(plain)
    try:
        with np.errstate(all="ignore"):
            if proof is not None:
                notes.append(_from_certificate(naming, plain, proof))
            else:
                for note in _from_point(naming, plain, point, probe, structure.sizes[0]):
                    notes.append(note)  # one at a time, so that an exception keeps the earlier ones
    except Exception as error:
        result.exception = error
        notes.append(f"The search for the cause raised {error!r}, which is in `exception`.")
    result.message = message(result.status, *notes)
    if probe is not None:
        result.nfev += probe.evaluations


def _from_certificate(naming: Naming, plain: Problem, proof: Certificate) -> str:
    """Return a sentence that names the variables of a ray, or the rows that conflict."""
    if proof.direction is not None:
        return f"It moves {listed(naming.variable, _largest_first(np.abs(proof.direction)))}."
    ones = np.ones(plain.size)
    lengths = np.concatenate([magnitudes(plain.A_eq, ones), magnitudes(plain.A_ub, ones)])
    rows = _largest_first(np.abs(np.concatenate([proof.y, proof.z])) * np.where(lengths > 0, lengths, 1.0))
    return f"The conflict is in {listed(naming.row, rows)}."


def _from_point(naming: Naming, plain: Problem, point: Point, probe: Probe | None, n: int) -> Iterator[str]:
    """Yield sentences that name what is not finite, the worst equation, and any fault in jac.

    The variables from n on are multipliers.
    """
    x, fun = point.x, point.fun
    if (missing := np.flatnonzero(~np.isfinite(fun)).tolist()) and len(missing) == x.size > 1:
        yield "At x, no equation has a finite value."
        return
    if missing:
        yield f"At x, f is not finite in {listed(naming.equation, missing)}."
        return
    absolute = residuals(plain, point)
    largest = f"The residual is largest in {naming.equation(int(np.abs(absolute).argmax()))}."
    if probe is None:
        yield largest
        return
    try:
        M = stored_matrix_of(plain.f)
        slopes = probe.terms(x, fun) if M is None else magnitudes(M, sizes_of(x))
    except Exception:
        yield largest
        raise
    if 0 < len(missing := np.flatnonzero(~np.isfinite(slopes)).tolist()) < max(x.size, 2):
        yield f"Just beside x, f is not finite in {listed(naming.equation, missing)}."
    errors = relative_errors(plain, point, np.nan_to_num(slopes, posinf=0.0))
    worst = worst_first(errors, absolute)
    yield f"The furthest from holding is {naming.equation(worst[0])}." if worst.size else largest
    if n < x.size:  # Constraints that cannot be met drive their multipliers up, and so spoil other equations.
        violated = np.zeros(errors.size, bool)
        violated[n : x.size] = np.clip(-fun, *plain.domain._own_bounds())[n:] != 0
        rows = worst[(violated & (errors > _LEAST_VIOLATION))[worst]]
        if rows.size and rows[0] != worst[0]:
            yield f"x violates {listed(naming.equation, rows, _MOST_WRONG)}."
    checkable = plain.jac is not None and not isinstance(plain.f, Affine)
    if isinstance(plain.f, ExtendedOperator):
        checkable = plain.f.has_given_derivatives()
    if checkable and (wrong := JacobianTest(probe, x).compare().wrong).size:
        equations = listed(naming.equation, wrong, _MOST_WRONG)
        if isinstance(plain.f, ExtendedOperator):
            yield f"A jac or hess disagrees with its function in {equations}: correct it, or leave it out."
        else:
            yield f"jac disagrees with f in {equations}: correct it, or leave it out."


def _largest_first(values: Any) -> Any:
    """Return the indices of the values that are not zero, the largest first."""
    return np.argsort(-values, kind="stable")[: np.count_nonzero(values)]
