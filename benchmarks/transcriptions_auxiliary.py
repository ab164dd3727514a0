"""Cohen and Chaplais's Algorithm 3.1 in plain NumPy, and a race against it.

python -m benchmarks.transcriptions_auxiliary
"""

from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

import fastvi as fv
from benchmarks.suite.solves import priced_market
from benchmarks.timing import duration, race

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


def auxiliary_speed(rounds: int = 5, m: int = 30, n: int = 40) -> tuple[float, float]:
    """Seconds for NumPy and for fastvi to take the same iterations, those that reach residual 1e-6.

    Only fastvi pays for a stopping test and for its set-up.
    """
    problem, steps = priced_market(m, n), (0.2, 0.3)
    method = fv.methods.AuxiliaryProblem(steps=steps)
    M, q, supply = problem.f.M, problem.f.q, problem.domain.sets[0].totals
    moves = [
        lambda x, g, step: project_rows((x - step * g).reshape(m, n), supply).ravel(),
        lambda x, g, step: np.maximum(x - step * g, 0),
    ]
    result, start = fv.solve(problem, method=method, tol=1e-6), problem.domain.project(np.zeros(problem.size))

    def with_numpy() -> Vector:
        iterates = auxiliary_iterates(lambda x: M @ x + q, start, (m * n, n), moves, steps)
        for _ in range(result.nit - 1):
            next(iterates)
        return next(iterates)

    if not result.success or not np.allclose(with_numpy(), result.x, rtol=0, atol=1e-7):
        raise RuntimeError("the two runs must end at the same solution")
    slow, fast = race(with_numpy, lambda: fv.solve(problem, method=method, tol=1e-6), rounds=rounds)
    return slow, fast


if __name__ == "__main__":
    slow, fast = auxiliary_speed()
    print(f"NumPy {duration(slow)}, fastvi {duration(fast)}: {slow / fast:.1f} times as fast")
