"""A model with an objective, as its optimality conditions.

To minimise g(x) subject to lower <= c(x) <= upper, the gradient of the Lagrangian g(x) - u . c(x) complements
x, and each nonlinear c complements its multiplier u. Linear constraints become the problem's rows, so that a
linear or quadratic programme is an affine problem. To maximise g is to minimise -g.
"""

from typing import Any, NamedTuple

import numpy as np

from fastvi._core.nl.derivatives import gradient
from fastvi._core.nl.tape import Tape
from fastvi._structure import Wording
from fastvi._util.validate import Vector
from fastvi.nl._system import (
    Indices,
    System,
    affine_parts,
    fix_unused,
    hold_anyway,
    joined,
    multipliers,
    nodes_of,
    picked,
    repeated,
)

_STATIONARY = (
    "The point is stationary: it meets the first-order optimality conditions, which make it a {} only if the "
    "model is convex."
)


class Duals(NamedTuple):
    """With w = (x, y, z), each signs[k] * w[k] is a part of the dual of constraint rows[k]."""

    rows: Indices
    signs: Vector


def optimality_conditions(contents: Any, bodies: Indices) -> tuple[System, Wording, dict[str, Any], Duals]:
    """`bodies` has the constraints' and then the objective's. The dictionary has the problem's rows."""
    graph, names, sense = contents.graph, contents.row_names, -1.0 if contents.maximises else 1.0
    lower, upper, start, _ = contents.variable_data()
    low, high, dual_start = contents.constraint_data()
    objective, bodies = bodies[-1], bodies[:-1]
    limited = np.isfinite(low) | np.isfinite(high)
    variables = np.flatnonzero(fix_unused(contents, np.append(bodies[limited], objective)))
    limited &= ~hold_anyway(graph, bodies, low, high)
    linear, equal = graph.degrees(bodies) <= 1, low == high
    # A repeated nonlinear equality would make every Jacobian singular.
    curved = np.flatnonzero(limited & equal & ~linear)
    limited[curved[repeated(graph, graph.shifted(bodies[curved], 1, -low[curved]))]] = False
    sides = (
        (0, low, limited & equal),
        (1, low, limited & ~equal & np.isfinite(low)),
        (-1, high, limited & ~equal & np.isfinite(high)),
    )

    parts, owners = [], []
    for side, limits, chosen in sides:
        own = np.flatnonzero(chosen & ~linear)
        part = multipliers(graph, bodies[own], limits[own], side, picked(names, own))
        parts.append(part._replace(start=np.clip(sense * dual_start[own], part.lower, part.upper)))
        owners.append(own)
    curved, unknowns = np.concatenate(owners), nodes_of(variables)
    weights = np.concatenate([part.unknowns for part in parts])
    slopes = gradient(graph, unknowns, graph.lagrangian(objective, sense, weights, bodies[curved]))
    data = lower[variables], upper[variables], start[variables]
    labels = [picked(contents.variable_names, variables, form) for form in ("{}", "stationarity in {}")]
    system = joined(graph, [System(unknowns, slopes, *data, labels[0], labels[1]), *parts])

    eq, above, below = (np.flatnonzero(chosen & linear) for _, _, chosen in sides)
    ub = np.concatenate([above, below])
    flipped = np.concatenate([graph.shifted(bodies[above], -1, np.zeros(above.size)), bodies[below]])
    rows: dict[str, Any] = {}
    for kind, own, nodes, limits in (
        ("eq", eq, bodies[eq], low[eq]),
        ("ub", ub, flipped, np.concatenate([-low[above], high[below]])),
    ):
        if own.size:
            matrix, offsets, finite = affine_parts(Tape(graph, system.unknowns, nodes))
            if not finite.all():
                name = names[own[finite.argmin()]]
                raise ValueError(f"{contents.label}: the constraint {name!r} has a term that is not finite")
            rows |= {f"A_{kind}": matrix, f"b_{kind}": limits - offsets}

    # AMPL's dual is the rate at which the objective grows with the constraint's bound.
    primal = system.unknowns.size - curved.size
    counts = [primal, curved.size + eq.size + above.size, below.size]
    duals = Duals(
        np.concatenate([np.zeros(primal, int), curved, eq, ub]), np.repeat([0, sense, -sense], counts)
    )
    remark = _STATIONARY.format("maximum" if contents.maximises else "minimum")
    return system, Wording(system.equation_names, picked(names, eq), picked(names, ub), remark), rows, duals
