"""Nonlinear problems: the cubic one with rows of many kinds, and families with and without a Jacobian."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

import fastvi as fv

from .field_problems import cubic, path_flows

Rows = Callable[[int, int, np.random.Generator], scipy.sparse.csr_array]


def _scattered(entries: int, reach: int | None, positive: bool = False) -> Rows:
    """Each row has random entries within `reach` of its own part of x, or else anywhere."""

    def rows(m: int, n: int, rng: np.random.Generator) -> scipy.sparse.csr_array:
        i = np.repeat(np.arange(m), entries)
        j = rng.integers(0, n, i.size) if reach is None else i * n // m + rng.integers(-reach, reach, i.size)
        values = rng.random(i.size) if positive else rng.standard_normal(i.size)
        return scipy.sparse.csr_array((values, (i, j % n)), shape=(m, n))

    return rows


def _band(m: int, n: int, rng: np.random.Generator) -> scipy.sparse.csr_array:
    return scipy.sparse.diags_array(rng.random((5, m)), offsets=range(5), shape=(m, n)).tocsr()


def _differences(*stencil: float) -> Rows:
    offsets = range(len(stencil))
    return lambda m, n, rng: scipy.sparse.diags_array(stencil, offsets=offsets, shape=(m, n)).tocsr()


def _sums(width: int) -> Rows:
    """Sums of as many consecutive variables, which overlap if they are wider than n / m."""

    def rows(m: int, n: int, rng: np.random.Generator) -> scipy.sparse.csr_array:
        i, k = np.divmod(np.arange(m * width), width)
        return scipy.sparse.csr_array((np.ones(i.size), (i, (i * n // m + k) % n)), shape=(m, n))

    return rows


def _repeated(change: float) -> Rows:
    def rows(m: int, n: int, rng: np.random.Generator) -> scipy.sparse.csr_array:
        first, second = (_scattered(10, 30)(m // 2, n, rng) for _ in range(2))
        return scipy.sparse.vstack([first, first + change * second], format="csr")

    return rows


ROWS: dict[str, Rows] = {
    "3 local entries": _scattered(3, 20),
    "50 local entries": _scattered(50, 70),
    "3 random entries": _scattered(3, None),
    "positive entries": _scattered(10, 20, positive=True),
    "group sums": _sums(10),
    "overlapping sums": _sums(30),
    "a random band": _band,
    "differences": _differences(1.0, -1.0),
    "second differences": _differences(1.0, -2.0, 1.0),
    "repeated": _repeated(0.0),
    "nearly repeated": _repeated(1e-3),
}
STENCILS = {
    "definite": [-0.5, -1.5, 4.1, -0.5, -1.5],
    "barely monotone": [-1.5, 2.0, -0.5],  # a Laplacian plus a skew part
    "nearly skew": [-5.0, 0.01, 5.0],
}


def cubic_with_rows(
    rows: str,
    n: int,
    seed: int = 0,
    *,
    stencil: str = "definite",
    lower: float = 0.0,
    upper: float = np.inf,
    inequalities: bool = False,
    jac: bool = False,
) -> fv.Problem:
    """f = M x + x^3 + q with a banded M, on a box, with n / 10 of the `ROWS`. They hold in the unit cube."""
    rng, bands = np.random.default_rng(seed), STENCILS[stencil]
    M = scipy.sparse.diags_array(bands, offsets=np.arange(len(bands)) - len(bands) // 2, shape=(n, n)).tocsr()
    A = ROWS[rows](n // 10, n, rng)
    q, b = 3 * rng.standard_normal(n), A @ rng.random(n)
    return fv.Problem(
        lambda x: M @ x + x * x * x + q,
        fv.Box(lower, upper, n),
        jac=(lambda x: M + scipy.sparse.diags_array(3 * x * x)) if jac else None,
        **({"A_ub": A, "b_ub": b} if inequalities else {"A_eq": A, "b_eq": b}),
    )


def dense_map(n: int, domain: fv.Box | fv.Simplex | fv.Ball, rows: int = 0, jac: bool = False) -> fv.Problem:
    """A dense monotone matrix, which is nearly singular and not symmetric, plus a cube."""
    rng = np.random.default_rng(0)
    B, S, A = (rng.standard_normal((k, n)) / np.sqrt(n) for k in (n, n, rows))
    M, q = B.T @ B + 0.3 * (S - S.T) + 0.01 * np.eye(n), 3 * rng.standard_normal(n)
    slopes = (lambda x: M + np.diag(0.3 * x * x)) if jac else None
    return fv.Problem(lambda x: M @ x + 0.1 * x * x * x + q, domain, A_eq=A, b_eq=A.sum(axis=1), jac=slopes)


def oligopoly(firms: int, jac: bool = False) -> fv.Problem:
    """Cournot's game with a demand of constant elasticity. Its f is cheap, but its Jacobian is dense."""
    rng, elasticity = np.random.default_rng(0), 1.1
    cost, power = rng.uniform(1, 10, firms), rng.uniform(0.8, 1.2, firms)

    def price(x: np.ndarray) -> tuple[float, float, float]:
        total = x.sum() + 1
        p = (1000 * firms / total) ** (1 / elasticity)
        return p, -p / elasticity / total, p * (1 + 1 / elasticity) / elasticity / total**2

    def f(x: np.ndarray) -> np.ndarray:
        p, slope, _ = price(x)
        return cost + ((x + 1) / 5) ** power - p - x * slope

    def slopes(x: np.ndarray) -> np.ndarray:
        _, slope, curvature = price(x)
        return np.diag(power / 5 * ((x + 1) / 5) ** (power - 1) - slope) - (slope + x * curvature)[:, None]

    return fv.Problem(f, fv.Orthant(firms), jac=slopes if jac else None)


def reaction(k: int, dimensions: int, rate: float, jac: bool = False) -> fv.Problem:
    """Diffusion on a grid of k points a side, with a reaction x + x^3. A low rate makes it stiff."""
    M = T = scipy.sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(k, k), format="csr")
    for _ in range(dimensions - 1):
        M = scipy.sparse.kronsum(M, T, format="csr")
    q = np.sqrt(rate) * (np.random.default_rng(0).standard_normal(M.shape[0]) - 0.3)
    slopes = (lambda x: M + scipy.sparse.diags_array(rate * (1 + 3 * x * x))) if jac else None
    return fv.Problem(lambda x: M @ x + rate * (x + x * x * x) + q, fv.Orthant(q.size), jac=slopes)


# Each is made with or without its Jacobian.
WITH_JACOBIANS: dict[str, Callable[[bool], fv.Problem]] = {
    "2,000 path flows": lambda jac: path_flows(200, 10, 600, jac=jac),
    "300 path flows": lambda jac: path_flows(50, 6, 100, jac=jac),
    "2,000 firms": lambda jac: oligopoly(2000, jac),
    "200 firms": lambda jac: oligopoly(200, jac),
    "dense 1,000, orthant": lambda jac: dense_map(1000, fv.Orthant(1000), jac=jac),
    "dense 1,000, simplex": lambda jac: dense_map(1000, fv.Simplex(1000, 200.0), jac=jac),
    "dense 1,000, 50 rows": lambda jac: dense_map(1000, fv.Orthant(1000), 50, jac),
    "dense 150, ball": lambda jac: dense_map(150, fv.Ball(np.zeros(150), 3.0), jac=jac),
    "cubic": lambda jac: cubic(20_000, 2000, jac=jac),
    "cubic, random rows": lambda jac: cubic_with_rows("3 random entries", 20_000, jac=jac),
    "fast reaction in 3-D": lambda jac: reaction(25, 3, 1.0, jac),
    "slow reaction in 2-D": lambda jac: reaction(150, 2, 1e-6, jac),
}
