"""Finding which variables each component of f depends on, from about 3 sqrt(n) evaluations.

The variables are dealt into sqrt(n) groups in three ways, and each group is moved once. A component can
depend on a variable only if it responded to all three of that variable's groups.
"""

import math
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from fastvi._core.jacobians.jacobian import value_at
from fastvi._core.jacobians.patterns import Pattern, movable_parts
from fastvi._core.model.model import Model
from fastvi._core.operators.operator import at_precision
from fastvi._core.sets.polyhedron import Polyhedron

Vector = NDArray[np.float64]

_REACH = 0.01  # of the moves, relative, for an f that returns doubles
_MOST_RESPONSES = 16  # of a component, on average, to the groups of one deal
_MOST_CANDIDATES = 30_000_000  # entries that two deals allow, which must fit in memory for the third to test


def probed_pattern(model: Model, polyhedron: Polyhedron, x: Vector) -> Pattern | None:
    """Return the pattern near x, with a few extra entries; or None if it is not sparse, or f fails."""
    together = polyhedron.simplices
    if (curved := polyhedron.curved) is not None:
        together = np.vstack([together, np.column_stack([curved.starts, curved.starts + curved.sizes])])
    n, unit = model.n, movable_parts(together, model.n)
    count = int(unit[-1]) + 1
    width, rng = math.isqrt(count - 1) + 1, np.random.default_rng(0)
    reach = at_precision(_REACH, model.f.precision)
    base, moved = (_inside(model, x, reach, rng) for _ in range(2))
    if (value := value_at(model, base)) is None:
        return None
    third = rng.permutation(count) % width
    responses = []
    for deal in (unit // width, unit % width, third[unit]):
        rows, total = [], 0
        for group in range(width):
            if (other := value_at(model, np.where(deal == group, moved, base))) is None:
                return None
            rows.append(np.flatnonzero(other != value))
            total += rows[-1].size
            if total > n * min(_MOST_RESPONSES, 1 + (group + 1) / 2):
                return None
        starts = np.cumsum([0, *map(len, rows)])
        responses.append(scipy.sparse.csc_array((np.ones(total), np.concatenate(rows), starts), (n, width)))
    return _intersect([matrix.tocsr() for matrix in responses], third, unit)


def _inside(model: Model, x: Vector, reach: float, rng: np.random.Generator) -> Vector:
    """Return a random point near x and off the boundary, where no product of variables vanishes by chance."""
    project, scale = model.domain.projected, np.maximum(np.abs(x), 1)
    center, move = project(np.zeros(x.size)), scale * rng.uniform(0.5, 1, x.size)
    far = (project(x + move) + project(x - move / 2) + reach * center) / (2 + reach)
    return project(x + reach * rng.uniform(0.5, 1) * (far - x))


def _intersect(responses: list[Pattern], third: Any, unit: Any) -> Pattern | None:
    """A group of the first deal and one of the second have one unit in common."""
    first, second, last = responses
    (n, width), counts = first.shape, np.diff(second.indptr).astype(np.int64)
    if np.diff(first.indptr) @ counts > _MOST_CANDIDATES:
        return None
    entries = first.tocoo()
    pairs = second[entries.row].tocoo()
    rows, units = entries.row[pairs.row], entries.col[pairs.row].astype(np.int64) * width + pairs.col
    rows, units = rows[units < third.size], units[units < third.size]
    if rows.size:
        kept = last[rows, third[units]] != 0
        rows, units = rows[kept], units[kept]
    by_unit = scipy.sparse.csr_array((np.ones(rows.size), (rows, units)), (n, third.size))
    return by_unit @ scipy.sparse.csc_array((np.ones(n), unit, np.arange(n + 1)))
