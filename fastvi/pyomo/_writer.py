"""A Pyomo model as an .nl file, written without changing the model.

Pyomo's writer is given a scratch model whose rows refer to the user's own expressions and variables. It
writes each complementarity's function as an equation. Those rows, and their variables' bounds, are then
edited in the text, since the writer has no public way to state them.
"""

import io
import math
import re
from collections.abc import Iterator
from numbers import Real
from operator import attrgetter
from pathlib import Path
from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.common.log import LoggingIntercept
from pyomo.core.base.component import ActiveComponent
from pyomo.core.expr import EqualityExpression
from pyomo.mpec import Complementarity
from pyomo.mpec.complementarity import ComplementarityData
from pyomo.repn.plugins.nl_writer import NLWriter

from fastvi.pyomo._conditions import Pair, bounds_of, equality_of, pairs_of

_PASSED_OVER = (pyo.Block, Complementarity, pyo.Suffix)
_UNDISCRETISED = ("DerivativeVar", "Integral")  # by name, since pyomo.dae is slow to import
# Presolve and scaling would leave the file with other variables than the model has.
_AS_IT_STANDS = {"linear_presolve": False, "scale_model": False, "skip_trivial_constraints": False}
_FREE, _COMPLEMENTARY = "3", "5"  # how lines of the r and b segments begin


class Written(NamedTuple):
    """The user's components behind the file's columns and rows. An added variable has its condition."""

    variables: list[Any]
    constraints: list[Any]
    objectives: list[Any]
    pairs: dict[int, tuple[Pair, int | None]]  # by row, with the column unless the variable is fixed
    kept: set[int]  # the rows among those that are equations, although their variables are fixed


def write_nl(model: Any, path: Path) -> Written:
    """Write the active part of the model, with the user's names in the .row and .col files."""
    scratch, origins = pyo.ConcreteModel(name="model"), {}
    scratch.rows, scratch.goals, scratch.added = pyo.ConstraintList(), pyo.ObjectiveList(), pyo.VarList()

    def add_row(relation: Any, origin: Any) -> Any:
        origins[id(row := scratch.rows.add(relation))] = origin
        return row

    conditions = []
    for component in {id(each): each for each in _components(model)}.values():  # a Reference repeats some
        if isinstance(component, ComplementarityData):
            if (equality := equality_of(component)) is None:
                conditions.append(component)
            else:
                add_row(equality, component)
        elif component.ctype is pyo.Objective:
            origins[id(scratch.goals.add(component.expr, sense=component.sense))] = component
        else:
            add_row(component.expr, component)
    paired = {}
    for pair in pairs_of(conditions):
        variable = pair.side.body
        if not pair.is_own:
            origins[id(variable := scratch.added.add())] = pair.condition
            variable.value = value_of(pair.side.body)
            add_row(variable == pair.side.body, pair.condition)
        paired[id(add_row(EqualityExpression((pair.function, 0)), pair.condition))] = pair, variable

    if len(scratch.goals) > 1:
        first, second, *_ = (origins[id(goal)].name for goal in scratch.goals.values())
        raise ValueError(f"only one objective may be active, but {first!r} and {second!r} both are")
    # A paired variable need not appear in any row, and would then be left out.
    wanted = [variable for _, variable in paired.values() if not variable.fixed]
    info = _attempt(scratch, stream := io.StringIO(), export_nonlinear_variables=wanted)
    if isinstance(info, Exception):
        culprit = origins.get(id(_unwritable_row(scratch)), model)
        raise ValueError(f"Pyomo cannot write {culprit.name!r}: {info}") from info
    if not info.variables:
        raise ValueError("the model has no variable to solve for: none that is unfixed is in an active row")
    for variable in info.variables:
        if variable.value is not None and not math.isfinite(variable.value):
            raise ValueError(f"the variable {variable.name!r} starts at {variable.value}")
    columns = {id(variable): j for j, variable in enumerate(info.variables)}
    pairs = {
        i: (found[0], columns.get(id(found[1])))
        for i, row in enumerate(info.constraints)
        if (found := paired.get(id(row)))
    }
    parts = info.variables, info.constraints, info.objectives
    variables, constraints, objectives = ([origins.get(id(each), each) for each in part] for part in parts)
    written = Written(variables, constraints, objectives, pairs, set())
    path.write_bytes(_with_pairs(stream.getvalue(), written).encode())
    for suffix, components in ((".col", variables), (".row", constraints + objectives)):
        names = (" ".join(component.name.splitlines()) for component in components)
        path.with_suffix(suffix).write_bytes("".join(f"{name}\n" for name in names).encode(errors="replace"))
    return written


def _attempt(scratch: Any, stream: io.StringIO, **options: Any) -> Any:
    """Return what Pyomo's writer returns or raises. Within a handler, it would not raise a second time."""
    try:
        return NLWriter().write(scratch, stream, **_AS_IT_STANDS, **options)
    except (ValueError, ArithmeticError) as error:
        return error


def _unwritable_row(scratch: Any) -> Any:
    """Find by halving a row or objective on which Pyomo's writer fails, since its error names none."""
    everything = suspects = [*scratch.goals.values(), *scratch.rows.values()]
    while half := len(suspects) // 2:
        for row in everything:
            row.deactivate()
        for row in suspects[:half]:
            row.activate()
        with LoggingIntercept(module="pyomo"):  # Its warnings have been given once.
            failed = isinstance(_attempt(scratch, io.StringIO()), Exception)
        suspects = suspects[:half] if failed else suspects[half:]
    return suspects[0] if suspects else None


def is_condition(block: Any) -> bool:
    """Whether a block stands for its complementarity condition, and not for what it contains.

    A transformation makes a plain block of it. Those that keep the condition mark their constraint `c`,
    unless it is an equality.
    """
    return isinstance(block, ComplementarityData) and (
        block.ctype is Complementarity
        or equality_of(block) is not None
        or any(hasattr(block.component("c"), mark) for mark in ("_complementarity", "_complementarity_type"))
    )


def active_blocks(block: Any, *, conditions: bool = False) -> Iterator[Any]:
    """Yield a block and the active ones within it. Conditions are not entered, and come only if asked for."""
    yield block
    for inner in block.component_data_objects((pyo.Block, Complementarity), active=True, descend_into=False):
        if not is_condition(inner):
            yield from active_blocks(inner, conditions=conditions)
        elif conditions:
            yield inner


def _components(model: Any) -> Iterator[Any]:
    """Yield the active objectives, constraints and conditions, and refuse whatever else would restrict."""
    for block in active_blocks(model, conditions=True):
        if is_condition(block):
            yield block
            continue
        for component in block.component_objects(active=True, descend_into=False):
            if component.ctype in (pyo.Constraint, pyo.Objective):
                yield from (each for each in component.values() if each.active)
            elif component.ctype.__name__ in _UNDISCRETISED:
                raise ValueError(
                    f"{component.name!r} has not been discretised; apply a dae transformation first"
                )
            elif isinstance(component, ActiveComponent) and component.ctype not in _PASSED_OVER:
                for each in filter(attrgetter("active"), component.values()):
                    kind = component.ctype.__name__
                    raise ValueError(f"fastvi cannot take an active {kind}, such as {each.name!r}")


def value_of(expression: Any) -> float | None:
    """Return an expression's value, or None if it has no finite one."""
    try:
        number = pyo.value(expression, exception=False)
    except (ArithmeticError, ValueError):
        return None
    return float(number) if isinstance(number, Real) and math.isfinite(number) else None


def _with_pairs(text: str, written: Written) -> str:
    """Turn the pairs' equations into complementarities."""
    if not written.pairs:
        return text
    lines = text.split("\n")
    starts = {line: k + 1 for k, line in enumerate(lines) if line[:1] in "Crb"}
    rows, bounds = starts["r"], starts["b"]
    counts = [[int(word) for word in line.partition("#")[0].split()] for line in lines[1:3]]
    written.kept.update(_fixed_pairs_to_keep(written, counts[0][4]))
    for i, (pair, j) in written.pairs.items():
        if i in written.kept:
            continue
        # An equation has its constant on the right side, which these kinds of row lack.
        if constant := -float(lines[rows + i].split()[1]):
            body = starts[f"C{i}"]
            lines[body] = f"n{constant!r}" if lines[body] == "n0" else f"o0\nn{constant!r}\n{lines[body]}"
        counts[0][4] -= 1
        if j is None:
            lines[rows + i] = _FREE
            continue
        lower, upper = bounds_of(pair.side) if pair.is_own else (pair.side.lower, pair.side.upper)
        if lower > upper:
            raise ValueError(
                f"the bounds of {pair.side.body} and the limits in {pair.condition.name!r} conflict"
            )
        lines[rows + i] = f"{_COMPLEMENTARY} {math.isfinite(lower) + 2 * math.isfinite(upper)} {j + 1}"
        lines[bounds + j] = _bounds_line(lower, upper)
        counts[1][3 if i < counts[1][0] else 2] += 1  # the nonlinear rows come first
    for k, numbers in enumerate(counts, 1):
        lines[k] = re.sub(r"^[ \d]*", " " + " ".join(map(str, numbers)), lines[k])
    return "\n".join(lines)


def _fixed_pairs_to_keep(written: Written, equations: int) -> list[int]:
    """Return the rows that stay equations although their variables are fixed.

    A fixed variable takes its condition with it, as a numeraire does. But if the model would then lack just
    those equations, others have been freed in the fixed variables' place, as in a calibration.
    """
    fixed = {i: pair for i, (pair, j) in written.pairs.items() if j is None}
    inside = [i for i, pair in fixed.items() if pair.side.lower < pair.side.body.value < pair.side.upper]
    return inside if equations - len(fixed) + len(inside) == len(written.variables) else []


def _bounds_line(lower: float, upper: float) -> str:
    if math.isfinite(lower):
        return f"0 {lower!r} {upper!r}" if math.isfinite(upper) else f"2 {lower!r}"
    return f"1 {upper!r}" if math.isfinite(upper) else _FREE
