"""Lines through a point along which differences can be taken without leaving the domain.

In a box they are the axes. In a simplex each variable moves against the largest. On any other set they are
chords, to the projections of points on either side along each axis. Where a set has no interior, slopes are
known only along it, and those of least norm are taken; the projection undoes any other choice.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import scipy.sparse

from fastvi._linalg.matrices import AnyMatrix
from fastvi._util.validate import Vector

_CHORD = 1 / 16  # of a variable's size; short enough to stay local, and long enough to keep its digits
_FLAT = 1e-6  # a set that is this much thinner in some direction than in another has no extent there
_MOST_FOR_DENSE = 200  # variables, up to which sparse matrices take longer to make than dense ones to use


class Axes:
    """The lines of a box. Each vector has an entry for each line, in the units of that line's parameter.

    Attributes
    ----------
    below, above
        How far the domain reaches backwards and forwards.
    extent
        The size of the point itself.
    scale
        The length over which a function is first assumed to bend.
    """

    def __init__(self, x: Vector, lower: Vector, upper: Vector) -> None:
        self.x, self._lower, self._upper = x, lower, upper
        self.below, self.above, self.extent = x - lower, upper - x, np.abs(x)
        self.scale = np.maximum(self.extent, 1.0)

    def points(self, groups: Any, lines: Any, offsets: Vector) -> Vector:
        """Return, for each group and each row of `offsets`, the point that has moved along the group's lines.

        `groups` has that of each of the `lines`, and counts up from zero.
        """
        points = np.empty((groups[-1] + 1, len(offsets), self.x.size))
        points[:] = self.x
        moved = np.maximum(self.x[lines] + offsets, self._lower[lines])
        points[groups, :, lines] = np.minimum(moved, self._upper[lines]).T
        return points.reshape(-1, self.x.size)

    def jacobian(self, slopes: AnyMatrix) -> AnyMatrix:
        """Return the Jacobian that has these slopes along the lines."""
        return slopes


class Chords(Axes):
    """The lines of any domain."""

    def __init__(self, x: Vector, domain: Any) -> None:
        self.x, (self._lower, self._upper) = x, domain._own_bounds()
        self._curved: list[tuple[Any, slice]] = []
        parts: list[tuple[Any, ...]] = []
        start = 0
        for leaf in [one for packed in domain._leaves() for one in packed._singles()]:
            part = slice(start, start := start + leaf.size)
            parts += _lines_of(leaf, x[part])
            if leaf._traits() and leaf._simplices() is None:
                self._curved.append((leaf, part))
        directions, inverses, *vectors = zip(*parts, strict=True)
        self._directions, self._inverse = _block_diagonal(directions), _block_diagonal(inverses)
        self.below, self.above, self.extent, self.scale = map(np.concatenate, vectors)

    def points(self, groups: Any, lines: Any, offsets: Vector) -> Vector:
        """Here each line is a group by itself."""
        directions = self._directions[lines]
        directions = directions if isinstance(directions, np.ndarray) else directions.toarray()
        points = (self.x + offsets.T[:, :, None] * directions[:, None]).reshape(-1, self.x.size)
        # The rest only undoes rounding. Projecting onto a simplex would round its tiny entries away.
        for leaf, part in self._curved:
            for k in (points[:, part] != self.x[part]).any(1).nonzero()[0]:
                points[k, part] = leaf.project(points[k, part])
        return np.clip(points, self._lower, self._upper)

    def jacobian(self, slopes: AnyMatrix) -> AnyMatrix:
        with np.errstate(all="ignore"):
            return slopes @ self._inverse


def _block_diagonal(blocks: Sequence[AnyMatrix]) -> AnyMatrix:
    m, n = np.sum([block.shape for block in blocks], axis=0)
    if len(blocks) == 1:
        return blocks[0]
    if n > _MOST_FOR_DENSE:
        return scipy.sparse.block_diag(list(map(scipy.sparse.coo_array, blocks)), "csr")
    matrix, i, j = np.zeros((m, n)), 0, 0
    for block in blocks:
        matrix[i : (i := i + len(block)), j : (j := j + block.shape[1])] = block
    return matrix


def _lines_of(leaf: Any, x: Vector) -> Iterator[tuple[Any, ...]]:
    """Yield directions as rows, the matrix that turns slopes along them into a Jacobian,
    and the four vectors of `Axes`.
    """
    if not leaf._traits():
        axes, n = Axes(x, *leaf._own_bounds()), x.size
        identity = np.eye(n) if n <= _MOST_FOR_DENSE else scipy.sparse.eye_array(n, format="csr")
        yield identity, identity, axes.below, axes.above, axes.extent, axes.scale
    elif (simplices := leaf._simplices()) is not None:
        for part in np.split(x, simplices[0][1:-1]):
            pivot, directions = part.argmax(), np.eye(part.size)
            directions[:, pivot] -= 1
            moves = np.arange(part.size) != pivot
            total = np.full(part.size, part.sum() or 1.0)
            yield (
                directions,
                np.eye(part.size) - 1 / part.size,
                part * moves,
                part[pivot] * moves,
                part,
                total,
            )
    else:
        moves = np.diag(_CHORD * np.maximum(np.abs(x), 1.0))
        chords = np.array([leaf.project(x + move) - x for move in (*moves, *-moves)])
        ones = np.ones(2 * x.size)
        yield chords, np.linalg.pinv(chords.T, _FLAT), 0 * ones, ones, ones / _CHORD, ones / _CHORD
