"""A model without an objective, as a complementarity problem that has exactly the model's solutions.

| In the file | In the problem |
|---|---|
| c(x) complements x | the same |
| c(x) = 0, paired with a free x | c(x) complements x |
| c(x) = 0, paired with a bounded x | c(x) complements a new free s, and -s complements x |
| c(x) >= 0 | c(x) complements a new variable that is at least 0, and occurs nowhere |

If c(x) itself complemented a bounded x, it would not have to be zero when x is on its bound.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from fastvi._core.nl.augmenting import augment
from fastvi._core.nl.derivatives import Derivatives
from fastvi._diagnosis.naming import listed
from fastvi.nl._system import (
    Indices,
    System,
    fix_unused,
    hold_anyway,
    joined,
    multipliers,
    nodes_of,
    picked,
    repeated,
)


class NotSquareError(ValueError):
    """The model has more equations than variables to pair them with, or fewer."""


def completed(contents: Any, rows: Any, stated: System) -> tuple[System, Indices]:
    """Add the rest of a model to its stated complementarities. Also return each variable's row, or -1."""
    graph, names = contents.graph, contents.row_names
    lower, upper, start, partners = contents.variable_data()
    low, high, _ = contents.constraint_data()
    defining, residuals, bodies = rows.defining_rows(), rows.residuals(), rows.bodies()[: contents.m]
    limited = np.isfinite(low) | np.isfinite(high)
    used = fix_unused(contents, np.concatenate([bodies[limited], bodies[partners[partners >= 0]]]))
    variables = np.flatnonzero(used & (partners < 0) & (defining < 0))

    limited[defining[defining >= 0]] = False
    equal = low == high
    sides = np.where(equal, np.abs(low), 0)
    low[equal] = high[equal] = 0  # the residuals include the right sides
    limited &= ~hold_anyway(graph, residuals, low, high, sides)
    false = limited & equal & (graph.degrees(residuals) == 0)
    equalities = np.flatnonzero(limited & equal & ~false)
    if (surplus := equalities.size - variables.size) > 0:
        equalities = np.delete(equalities, np.flatnonzero(repeated(graph, residuals[equalities]))[:surplus])

    choice = _match(graph, stated, nodes_of(variables), residuals[equalities])
    if equalities.size != variables.size:
        raise _not_square(contents, int((defining >= 0).sum()), choice, equalities, variables)
    choice[choice < 0] = np.setdiff1d(np.arange(variables.size), choice)
    partners[variables[choice]] = equalities
    own = partners[variables]

    bounded = np.isfinite(lower[variables]) | np.isfinite(upper[variables])
    held = own[bounded]
    slacks = multipliers(graph, residuals[held], low[held], 0, picked(names, held))
    equations = residuals[own]
    equations[bounded] = graph.shifted(slacks.unknowns, -1, low[held])
    data = lower[variables], upper[variables], start[variables]
    paired = System(
        nodes_of(variables), equations, *data, picked(contents.variable_names, variables), picked(names, own)
    )
    parts = [stated, paired, slacks]
    for side, limits, chosen in ((0, low, false), (1, low, limited & ~equal), (-1, high, limited & ~equal)):
        extra = np.flatnonzero(chosen & np.isfinite(limits))
        parts.append(multipliers(graph, residuals[extra], limits[extra], side, picked(names, extra)))
    return joined(graph, parts), partners


def _match(graph: Any, stated: System, variables: Indices, equalities: Indices) -> Indices:
    """Return for each equality the place of its variable among `variables`, or -1.

    The stated pairs take part in the matching. An equality of complementary variables, such as sum(x) = 1,
    thus finds its multiplier in the equations of those variables.
    """
    count, known = equalities.size, stated.unknowns.size
    if not count or not variables.size:
        return np.full(count, -1)
    found = Derivatives(
        graph, np.concatenate([variables, stated.unknowns]), np.concatenate([equalities, stated.equations])
    )
    indices, starts = found.pattern()
    rows = np.arange(count + known).repeat(np.diff(starts))
    direct = (rows < count) & (indices < variables.size)
    if np.count_nonzero(direct & (rows == indices)) == count:  # the file's own order will do
        return np.arange(count)

    # An equation that is written as y = ... starts with y, where no other variable could be meant.
    matching = np.concatenate([np.full(count, -1), variables.size + np.arange(known)]).astype(np.intp)
    explicit = direct & found.units()
    explicit &= np.bincount(rows[explicit], minlength=count + known)[rows] == 1
    columns, first = np.unique(indices[explicit], return_index=True)
    matching[rows[explicit][first]] = columns
    augment(indices, starts, matching, variables.size + known)

    # An equality that took a complementary variable gets what that variable's row took instead.
    taken, choice = matching.tolist(), matching[:count]
    for i in np.flatnonzero(choice >= variables.size).tolist():
        column = taken[i]
        while column >= variables.size:
            column = taken[count + column - variables.size]
        choice[i] = column
    return choice


def _not_square(
    contents: Any, defined: int, choice: Indices, rows: Indices, variables: Indices
) -> ValueError:
    """`defined` counts the variables that have been substituted out, each with its equation."""

    def named(names: Sequence[str], indices: Indices) -> str:
        return listed(lambda k: repr(names[k]), indices.tolist())

    lone_rows, lone_variables = rows[choice < 0], np.delete(variables, choice[choice >= 0])
    text = (
        "the model is not square. Apart from complementarities and fixed variables, it has "
        f"{_counted(rows.size + defined, 'equation')} for {_counted(variables.size + defined, 'variable')}."
    )
    if lone_rows.size:
        text += f" No variable is left for {named(contents.row_names, lone_rows)}."
    if lone_variables.size:
        text += f" No equation is left for {named(contents.variable_names, lone_variables)}."
    if rows.size > variables.size:
        return NotSquareError(f"{text} Drop an equation that the others imply, or free a variable")
    return NotSquareError(f"{text} Fix a variable, or give it an equation or a complementarity")


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
