"""Cohen and Chaplais's Algorithm 3.1 in plain NumPy."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
# The auxiliary problem of one block: from its variables, its share of f and its step, to its next variables.
Move = Callable[[Vector, Vector, float], Vector]


def auxiliary_iterates(
    f: Callable[[Vector], Vector],
    x: Vector,
    sizes: Sequence[int],
    moves: Sequence[Move],
    steps: Sequence[float],
    order: Sequence[int] | None = None,
) -> Iterator[Vector]:
    """(15) and (16) for any number of blocks; given an `order`, the sequential form, its last block first."""
    ends = np.cumsum(sizes)
    blocks = [slice(end - size, end) for size, end in zip(sizes, ends, strict=True)]
    while True:
        x, value = x.copy(), f(x)
        for turn, k in enumerate(range(len(sizes)) if order is None else reversed(order)):
            if order is not None and turn:
                value = f(x)
            x[blocks[k]] = moves[k](x[blocks[k]], value[blocks[k]], steps[k])
        yield x


def project_rows(v: Vector, totals: Vector) -> Vector:
    """Each row onto its simplex, by sorting."""
    levels = (np.sort(v)[:, ::-1].cumsum(axis=1) - totals[:, None]) / np.arange(1, v.shape[1] + 1)
    return np.maximum(v - levels.max(axis=1, keepdims=True), 0)
