"""A square system in the nodes of a graph, which is what either kind of model is restated as."""

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import scipy.sparse

from fastvi._core.nl.program import program_of
from fastvi._core.nl.tape import Tape
from fastvi._linalg.matrices import AnyMatrix
from fastvi._util.validate import EMPTY, Vector

Indices: TypeAlias = Any  # an array of integers. Those of nodes are C ints.
Mask: TypeAlias = Any  # an array of Booleans

_MOST_DENSE_ENTRIES = 2500  # of a matrix that is stored dense whatever its zeros, since that is quicker
_LEAST_DENSE_SHARE = 0.5  # of nonzeros, from which dense storage takes about as little memory
_ROUNDING = 1e-13  # times its terms, by which a constant row may miss its bound, as 0.1 + 0.2 misses 0.3


class System(NamedTuple):
    """Equation k is complementary to unknown k, within its bounds."""

    unknowns: Indices
    equations: Indices
    lower: Vector
    upper: Vector
    start: Vector
    names: tuple[str, ...]
    equation_names: tuple[str, ...]


def joined(graph: Any, parts: Sequence[System]) -> System:
    """Put systems one after another. A problem needs a variable, so an empty one gets a fixed variable."""
    if not any(part.unknowns.size for part in parts):
        node, zero = graph.new_variables(1), np.zeros(1)
        return System(node, node, zero, zero, zero, ("(no variable)",), ("(no equation)",))
    unknowns, equations, lower, upper, start, names, equation_names = zip(*parts, strict=True)
    arrays = [np.concatenate(pieces) for pieces in (unknowns, equations, lower, upper, start)]
    labels: tuple[str, ...] = sum(names, ())
    if len(set(labels)) < len(labels):  # two constraints have one name, and so have their multipliers
        labels = tuple(f"{name} [{k}]" for k, name in enumerate(labels))
    return System._make([*arrays, labels, sum(equation_names, ())])


def nodes_of(variables: Indices) -> Indices:
    """Return the nodes of some of the file's variables."""
    return (variables + 1).astype(np.intc)


def picked(names: Sequence[str], indices: Indices, form: str = "{}") -> tuple[str, ...]:
    return tuple([form.format(names[k]) for k in indices.tolist()])


def fix_unused(contents: Any, expressions: Indices) -> Mask:
    """Fix at their starts the variables that no expression has. Return which variables remain unknown."""
    lower, upper, start, rows = contents.variable_data()
    nodes = nodes_of(np.arange(contents.n))
    used = contents.graph.occur_in(nodes, expressions) | (rows >= 0)
    contents.graph.fix(nodes[~used], start[~used])
    return used & (lower < upper)


def hold_anyway(
    graph: Any, bodies: Indices, lower: Vector, upper: Vector, absorbed: Vector | float = 0
) -> Mask:
    """Say which of these expressions are constants within their bounds, up to rounding.

    `absorbed` is the magnitude of a term that has already been added to each expression's constant.
    """
    constant = graph.degrees(bodies) == 0
    outputs = np.concatenate([bodies[constant], graph.magnitudes(bodies[constant])])
    values, sizes = found = np.full((2, bodies.size), np.nan)
    found[:, constant] = program_of(graph, bodies[:0], outputs)(EMPTY).reshape(2, -1)
    with np.errstate(all="ignore"):
        slack = _ROUNDING * (sizes + absorbed)
        return np.isfinite(slack) & (lower <= values + slack) & (values - slack <= upper)


def repeated(graph: Any, equations: Indices) -> Mask:
    """Say which of these expressions are multiples of earlier ones."""
    mask = np.ones(equations.size, bool)
    mask[np.unique(graph.normalised(equations), return_index=True)[1]] = False
    return mask


def multipliers(graph: Any, bodies: Indices, limits: Vector, side: int, names: tuple[str, ...]) -> System:
    """Return new variables that are complementary to body - limit, and that start from zero.

    `side` is 1 if the limits are lower bounds, -1 if they are upper bounds, and 0 if they are right sides.
    """
    count, bound = bodies.size, {1: " (lower bound)", 0: "", -1: " (upper bound)"}[side]
    return System(
        graph.new_variables(count),
        graph.shifted(bodies, 1, -limits),
        np.full(count, 0.0 if side > 0 else -np.inf),
        np.full(count, 0.0 if side < 0 else np.inf),
        np.zeros(count),
        tuple([f"multiplier of {name}{bound}" for name in names]),
        names,
    )


def affine_parts(tape: Tape) -> tuple[AnyMatrix, Vector, Mask]:
    """Return the matrix and the constant terms of an affine tape, and which of its rows are finite."""
    height, width = tape.values.outputs, tape.values.inputs
    origin = np.zeros(width)
    offsets, slopes, (indices, starts) = tape.values(origin), tape.slopes(origin), tape.pattern()
    rows = np.arange(height).repeat(starts[1:] - starts[:-1])
    finite = np.isfinite(offsets)
    finite[rows[~np.isfinite(slopes)]] = False
    if height * width > max(_MOST_DENSE_ENTRIES, slopes.size / _LEAST_DENSE_SHARE):
        return scipy.sparse.csr_array((slopes, indices, starts), (height, width)), offsets, finite
    matrix = np.zeros((height, width))
    matrix[rows, indices] = slopes
    return matrix, offsets, finite
