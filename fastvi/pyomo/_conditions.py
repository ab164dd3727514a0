"""Pyomo's complementarity conditions, each restated as a function paired with a bounded variable.

The pair says that the function is at least zero at the lower bound, at most zero at the upper one, and zero
between them. Pyomo's own transformation, mpec.nl, would add components to the model and change its bounds.
"""

import math
from typing import Any, NamedTuple

from pyomo.core.expr import (
    EqualityExpression,
    InequalityExpression,
    RangedExpression,
    is_fixed,
    is_potentially_variable,
    is_variable_type,
    value,
)


class Side(NamedTuple):
    """One of a condition's two parts: lower <= body <= upper."""

    lower: float
    body: Any
    upper: float

    def limits(self) -> int:
        return math.isfinite(self.lower) + math.isfinite(self.upper)


class Pair(NamedTuple):
    """A condition, its function, and the side that holds the bounds, whose body need not be a variable."""

    condition: Any
    function: Any
    side: Side
    is_own: bool  # whether the side's body is a variable that no other pair has


def equality_of(condition: Any) -> Any:
    """Return the side that is an equality, or None. As in Pyomo, the other side then says nothing."""
    return next((side for side in _parts(condition) if isinstance(side, EqualityExpression)), None)


def pairs_of(conditions: list[Any]) -> list[Pair]:
    """Choose the side of each condition that holds its variable, so that no variable is chosen twice."""
    sides = [_sides(condition) for condition in conditions]
    candidates = [_with_a_variable(both) for both in sides]
    pairs, taken = {}, set()
    # A condition between two variables waits until those without a choice have taken theirs.
    for i in sorted(range(len(conditions)), key=lambda i: len(candidates[i])):
        both = sides[i]
        untaken = [k for k in candidates[i] if id(both[k].body) not in taken]
        k = min(untaken, key=lambda k: _drawbacks(both[k]), default=1)
        if untaken:
            taken.add(id(both[k].body))
        pairs[i] = Pair(conditions[i], _function(both[1 - k], both[k]), both[k], bool(untaken))
    return [pairs[i] for i in range(len(conditions))]


def bounds_of(side: Side) -> tuple[float, float]:
    """Return the tighter of a side's limits and its variable's own bounds, as PATH would get them."""
    lower, upper = side.body.bounds
    return (
        side.lower if lower is None else max(float(lower), side.lower),
        side.upper if upper is None else min(float(upper), side.upper),
    )


def _drawbacks(side: Side) -> tuple[bool, bool, bool]:
    """Rank a variable as a pair's. Fixing and tighter bounds would change what the condition says."""
    variable = side.body
    return variable.fixed, bounds_of(side) != (side.lower, side.upper), variable.bounds == (None, None)


def _parts(condition: Any) -> tuple[Any, Any]:
    if (parts := getattr(condition, "_args", None)) is None:
        raise ValueError(f"the complementarity condition {condition.name!r} is empty")
    return parts


def _sides(condition: Any) -> tuple[Side, Side]:
    """Return the two sides, with any bare expression first."""
    parts = sorted(_parts(condition), key=_is_relation)
    first, second = (_side(part, condition) for part in parts)
    # A double inequality may have infinite limits, as is common in an indexed condition.
    is_boxed = isinstance(parts[1], RangedExpression) and not _is_relation(parts[0])
    if is_boxed or first.limits() == second.limits() == 1:
        return first, second
    raise ValueError(
        f"the complementarity condition {condition.name!r} must have exactly two finite limits, as in "
        "complements(x >= 0, f >= 0) or complements(inequality(0, x, 1), f), or else an equality"
    )


def _is_relation(part: Any) -> bool:
    return isinstance(part, InequalityExpression | RangedExpression)


def _side(part: Any, condition: Any) -> Side:
    if isinstance(part, bool):
        raise ValueError(f"a side of the complementarity condition {condition.name!r} is just {part}")
    if not _is_relation(part):
        return Side(-math.inf, part, math.inf)
    if isinstance(part, RangedExpression):
        lower, body, upper = part.args
        if not all(limit is None or is_fixed(limit) for limit in (lower, upper)):
            raise ValueError(f"the limits of the double inequality in {condition.name!r} must be constant")
        return Side(_limit(lower, -math.inf), body, _limit(upper, math.inf))
    less, more = part.args
    if _is_limit_of(more, less):
        return Side(-math.inf, less, _limit(more, math.inf))
    if _is_limit_of(less, more):
        return Side(_limit(less, -math.inf), more, math.inf)
    return Side(0.0, more - less, math.inf)


def _is_limit_of(limit: Any, body: Any) -> bool:
    return not is_potentially_variable(limit) or (
        is_variable_type(body) and not body.fixed and is_fixed(limit)
    )


def _limit(limit: Any, missing: float) -> float:
    number = None if limit is None else value(limit)
    return missing if number is None else float(number)


def _with_a_variable(both: tuple[Side, Side]) -> list[int]:
    """Return the places of the sides that bound a variable. Pyomo prefers the second."""
    return [k for k in ((1, 0) if both[0].limits() else (1,)) if is_variable_type(both[k].body)]


def _function(side: Side, of_variable: Side) -> Any:
    """Return the side as a function with the sign that the variable's bound asks for."""
    if not side.limits():
        return side.body
    limit = side.lower if math.isfinite(side.lower) else side.upper
    return (
        side.body - limit
        if math.isfinite(side.lower) == math.isfinite(of_variable.lower)
        else limit - side.body
    )
