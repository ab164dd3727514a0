"""The decomposition methods of He and Yang, Sui and Liu, and Li, in plain NumPy.

They share no code with the package. Each takes the solver of its sub-problems as an argument:
`solve(F, project, x)` returns the solution of VI(F, X), starting from x. Multipliers start at zero.
"""

import itertools
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from benchmarks.transcriptions import Array, Map, _transposed

Solver = Callable[[Map, Map, Array], Array]
Steps = Iterator[dict[str, Any]]

REDUCTION = 1e-11
_ROUNDING = 8 * np.finfo(float).eps


class Part(NamedTuple):
    """One block: its operator, the projection onto its set, its columns of the rows, and its start."""

    f: Map
    project: Map
    A: Any
    start: Array


def extragradient(F: Map, project: Map, x: Array, reduction: float = REDUCTION) -> Array:
    """Korpelevich's method with an adaptive step, until the residual falls by `reduction` or to rounding."""
    step, g = 1.0, F(x)
    floor = _ROUNDING * max(np.abs(x).max(), np.abs(g).max())
    target = max(reduction * np.abs(x - project(x - g)).max(), floor)
    for k in range(1_000_000):
        # Testing every fifth iteration keeps the test's cost small.
        if k % 5 == 0 and np.abs(x - project(x - g)).max() <= target:
            return x
        while True:
            trial = project(x - step * g)
            g_trial = F(trial)
            dx, dg = trial - x, g_trial - g
            moved, changed = dx @ dx, step * step * (dg @ dg)
            if not moved:
                return x
            if changed <= 0.81 * moved:
                break
            step *= 0.7 * (moved / changed) ** 0.5
        x = project(x - step * g_trial)
        g = F(x)
        if changed <= 0.25 * moved:
            step *= 1.3
    raise RuntimeError("the sub-problem was not solved")


def newton(F: Map, project: Map, x: Array) -> Array:
    """Active-set Newton on the normal map F(P[v]) + v - P[v], to rounding. For small problems."""

    def normal(v: Array) -> Array:
        point = project(v)
        return F(point) + v - point

    for _ in range(20):
        v = x - F(x)
        for _ in range(12):
            value = normal(v)
            if np.abs(value).max() <= 1e-13 * max(1.0, np.abs(v).max()):
                return project(v)
            jacobian = np.transpose([normal(v + d) - value for d in 1e-7 * np.eye(v.size)]) / 1e-7
            v = v - np.linalg.lstsq(jacobian, value, rcond=None)[0]
        # Newton's method can cycle between active sets far from the solution.
        x = extragradient(F, project, x, 0.03)
    raise RuntimeError("the sub-problem was not solved")


def _held(beta: Any) -> Iterator[float]:
    betas = np.atleast_1d(beta)
    return itertools.chain(betas, itertools.repeat(betas[-1]))


def _augmented(part: Part, At: Any, lam: Array, beta: float, rest: Array) -> Map:
    """x -> f(x) - A'[lam - beta (Ax + rest)]."""
    f, A, shift = part.f, part.A, beta * rest - lam
    return lambda x: f(x) + At @ (beta * (A @ x) + shift)


def odm(part: Part, b: Array, solve: Solver, *, beta: Any, gamma: float = 1.0) -> Steps:
    """Gabay and Mercier's method on one block: Sui and Liu's (4), with He and Yang's gamma."""
    At, x, lam = _transposed(part.A), part.start, np.zeros(b.size)
    for penalty in _held(beta):
        x = solve(_augmented(part, At, lam, penalty, -b), part.project, x)
        gap = part.A @ x - b
        lam = lam - gamma * penalty * gap
        yield {"w": (x, lam), "beta": penalty, "measure": gap @ gap}


def he_yang(first: Part, second: Part, b: Array, solve: Solver, *, beta: Any, gamma: float) -> Steps:
    """Equations (9) to (11), and the measure of Step 4."""
    At, Bt = _transposed(first.A), _transposed(second.A)
    x, y, lam = first.start, second.start, np.zeros(b.size)
    By = second.A @ y
    for penalty in _held(beta):
        x = solve(_augmented(first, At, lam, penalty, By - b), first.project, x)
        rest = first.A @ x - b
        y = solve(_augmented(second, Bt, lam, penalty, rest), second.project, y)
        before, By = By, second.A @ y
        gap, change = rest + By, By - before
        lam = lam - gamma * penalty * gap
        yield {"w": (x, y, lam), "beta": penalty, "measure": gap @ gap + change @ change}


def _times(matrix: Any) -> Map:
    """The product with a number, a diagonal or a matrix."""
    return (lambda v: matrix @ v) if np.ndim(matrix) == 2 else (lambda v: matrix * v)


def sui_liu(
    part: Part, b: Array, resolve: Callable[[Array, Array], Array], *,
    variant: int, R: Any, H: Any, gamma: float,
) -> Steps:  # fmt: skip
    """IDM-I and IDM-II: (5), (6), and (16) or (19), both with the step length (17).

    `resolve(c, x)` solves the VI of f + R + c from x, so that a closed form can stand in for a solver.
    """
    f, project, A, x = part
    At, y, times_R, times_H = _transposed(A), np.zeros(b.size), _times(R), _times(H)
    while True:
        before = A @ x - b
        xp = resolve(At @ (times_H(before) - y) - times_R(x), x)
        gap = A @ xp - b
        dx, dy, Adx = x - xp, times_H(gap), before - gap
        yp, Rdx = y - dy, times_R(dx)
        # By (6), H^-1 (y - y~) is the gap, which is the second part of both directions.
        phi, size = dx @ Rdx + dy @ gap + dy @ Adx, Rdx @ Rdx + gap @ gap
        alpha = phi / size if size else 0.0
        direction = Rdx if variant == 1 else f(xp) + At @ (times_H(Adx) - yp)
        x, y = project(x - gamma * alpha * direction), y - gamma * alpha * gap
        yield {"w": (x, y), "predictor": (xp, yp), "measure": (dx @ dx + dy @ dy) ** 0.5}


def resolvent(part: Part, R: Any, solve: Solver) -> Callable[[Array, Array], Array]:
    """The `resolve` of `sui_liu` for any f."""
    times_R = _times(R)
    return lambda c, x: solve(lambda v: part.f(v) + times_R(v) + c, part.project, x)


def _proximal(F: Map, weight: float, gradient: Map, center: Array) -> Map:
    anchor = gradient(center)
    return lambda x: F(x) + weight * (gradient(x) - anchor)


def li(
    first: Part, second: Part, b: Array, solve: Solver, *,
    beta: float, r: float, s: float, gradients: Sequence[Map],
) -> Steps:  # fmt: skip
    """Equations (3.1) to (3.5), with the gradients of the two kernels."""
    At, Bt = _transposed(first.A), _transposed(second.A)
    x, y, lam = first.start, second.start, np.zeros(b.size)
    By = second.A @ y
    while True:
        x = solve(_proximal(_augmented(first, At, lam, beta, By - b), r, gradients[0], x), first.project, x)
        rest = first.A @ x - b
        y = solve(_proximal(_augmented(second, Bt, lam, beta, rest), s, gradients[1], y), second.project, y)
        By = second.A @ y
        lam = lam - beta * (rest + By)
        yield {"w": (x, y, lam)}
