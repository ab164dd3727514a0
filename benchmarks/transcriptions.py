"""The papers' algorithms in plain NumPy: the oracle of the tests and the baseline of the speed claims.

They share no code with the package, and are written as a careful NumPy user would write them: transposes
are stored, and no product is formed twice.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import scipy.sparse

Array = np.ndarray
Map = Callable[[Array], Array]


def _transposed(matrix: Any) -> Any:
    return matrix.T.tocsr() if scipy.sparse.issparse(matrix) else matrix.T


def project_simplex(v: Array, total: float = 1.0) -> Array:
    """By sorting."""
    u = np.sort(v)[::-1]
    levels = (np.cumsum(u) - total) / np.arange(1, v.size + 1)
    return np.maximum(v - levels[max(np.count_nonzero(u > levels), 1) - 1], 0)


def sun(
    f: Map, project: Map, A: Any, b: Array, C: Any, d: Array, x: Array, *,
    beta: Any, delta: float, mu: float, norm_ctc: float,
) -> Iterator[dict[str, Any]]:  # fmt: skip
    """Algorithm 3.1, equations (7) to (16), from zero multipliers."""
    At, Ct, betas = _transposed(A), _transposed(C), list(np.atleast_1d(beta))
    y, z = np.zeros(b.size), np.zeros(d.size)
    while True:
        beta = betas.pop(0) if betas else beta
        e1 = x - project(x - beta * (f(x) - At @ y + Ct @ z))
        e2 = beta * (A @ x - b)
        e3 = z - np.maximum(z - beta * (d - C @ x), 0)
        stretch = 1 + beta**2 * norm_ctc
        alpha = (1 - beta / (4 * mu)) / stretch
        dy, weighted = e2 - beta * (A @ e1), stretch * (e1 @ e1 + e3 @ e3)
        eta = delta * weighted / (weighted + dy @ dy) if weighted else 0.0
        xp = project(x - eta * alpha * (e1 - Ct @ (beta * e3)))
        yp = y - eta * alpha * dy
        zp = np.maximum(z - eta * alpha * (e3 + beta * (C @ e1)), 0)

        r2 = beta * (A @ xp - b)
        r1 = xp - project(xp - beta * (f(xp) - At @ (yp - r2) + Ct @ zp))
        r3 = zp - np.maximum(zp - beta * (d - C @ xp), 0)
        Ar1 = beta * (A @ r1)
        d1, d2, d3 = r1 + At @ (beta * Ar1) - Ct @ (beta * r3), r2 - Ar1, beta * (C @ r1) + r3
        squares, size = (r1 @ r1, r2 @ r2, r3 @ r3), d1 @ d1 + d2 @ d2 + d3 @ d3
        t = ((1 - beta / (4 * mu)) * squares[0] + squares[1] + squares[2]) / size if size else 0.0
        x, y, z = project(xp - delta * t * d1), yp - delta * t * d2, np.maximum(zp - delta * t * d3, 0)
        yield {"w": (x, y, z), "predictor": (xp, yp, zp), "alpha": alpha, "eta": eta, "t": t, "r": squares}
