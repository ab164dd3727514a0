"""The problems that the benchmarks and the tests share."""

from collections.abc import Callable

import numpy as np
import scipy.sparse

import fastvi as fv


def dense_game(n: int, m: int, seed: int = 0) -> fv.Problem:
    """A non-symmetric, strongly monotone f on a box, with m dense inequality rows."""
    rng = np.random.default_rng(seed)
    B, S, C = (rng.standard_normal((rows, n)) / np.sqrt(n) for rows in (n, n, m))
    f = fv.Affine(B.T @ B + S - S.T + 0.1 * np.eye(n), 3 * rng.standard_normal(n))
    return fv.Problem(f, fv.Box(-2.0, 2.0, n), A_ub=C, b_ub=rng.uniform(0.1, 1, m))


def cone_programme(count: int, size: int, seed: int = 0) -> fv.Problem:
    """A linear cost on equal cones with banded rows. An interior point and an interior force are planted."""
    rng, n = np.random.default_rng(seed), count * size
    x, g = np.insert(rng.uniform(-1, 1, (2, count, size - 1)), 0, size, axis=2).reshape(2, n)
    i = np.repeat(np.arange(count), 5)
    j = (size * i + rng.integers(-20, 21, i.size)).clip(0, n - 1)
    A = scipy.sparse.csr_array((rng.standard_normal(i.size), (i, j)), shape=(count, n))
    f = fv.Affine(scipy.sparse.csr_array((n, n)), g + A.T @ rng.standard_normal(count))
    return fv.Problem(f, fv.Product(*[fv.SecondOrderCone(size)] * count), A_eq=A, b_eq=A @ x)


def dense_qp(n: int, seed: int = 0) -> fv.Problem:
    """A strictly convex QP on a box, with n // 4 equality rows, or one, and n inequality rows."""
    rng = np.random.default_rng(seed)
    B, A, C = (rng.standard_normal((rows, n)) for rows in (n, max(n // 4, 1), n))
    f, inside = fv.Affine(B.T @ B / n + 0.1 * np.eye(n), 3 * rng.standard_normal(n)), rng.uniform(-1, 1, n)
    rows = {"A_eq": A, "b_eq": A @ inside, "A_ub": C, "b_ub": C @ inside + rng.uniform(0.1, 1, n)}
    return fv.Problem(f, fv.Box(-2.0, 2.0, n), **rows)


def harker_pang(n: int, seed: int = 0) -> fv.Problem:
    """A dense, monotone, non-symmetric complementarity problem."""
    rng = np.random.default_rng(seed)
    B, S = rng.uniform(-5, 5, (n, n)), np.triu(rng.uniform(-5, 5, (n, n)), 1)
    M = B.T @ B + S - S.T + np.diag(rng.uniform(0, 0.3, n))
    return fv.Problem(fv.Affine(M, rng.uniform(-500, 500, n)), fv.Orthant(n))


def obstacle(k: int, wind: float = 0.0) -> fv.Problem:
    """A loaded membrane on a k x k grid, above a paraboloid. Convection by a wind makes it non-symmetric."""
    h = 1 / (k + 1)
    T = scipy.sparse.diags_array([-1 - wind * h, 2 + wind * h, -1.0], offsets=[-1, 0, 1], shape=(k, k))
    squares = (h * np.arange(1, k + 1) - 0.5) ** 2
    floor = 0.3 - 4 * np.add.outer(squares, squares).ravel()
    f = fv.Affine(scipy.sparse.kronsum(T, T, format="csr"), np.full(k * k, 5 * h**2))
    return fv.Problem(f, fv.Box(floor, np.inf))


def two_carriers(m: int, n: int) -> fv.Problem:
    """Spatial price with its routes in two blocks."""
    if not hasattr(fv, "Block"):
        raise NotImplementedError("this commit has no blocks")
    whole = fv.models.random_spatial_price(m, n)
    M, q, A = whole.f.M, whole.f.q, whole.A_eq
    halves = slice(m * n // 2), slice(m * n // 2, None)
    blocks = [fv.Block(fv.Affine(M[k, k], q[k]), fv.Orthant(q[k].size), A[:, k]) for k in halves]
    return fv.Problem.from_blocks(blocks, whole.b_eq, A_ub=whole.A_ub, b_ub=whole.b_ub)


def priced_market(m: int, n: int) -> fv.Problem:
    """Spatial price equilibrium without rows, on a block of shipments and a block of prices.

    Each of m suppliers ships its whole supply, at a cost of c + h x less the price at the destination. Each
    of n prices rises while the demand there, which falls linearly with the price, exceeds the arrivals.
    """
    rng = np.random.default_rng(0)
    c, h = rng.uniform(1, 100, m * n), rng.uniform(0.005, 0.01, m * n)
    supply, demand, elasticity = rng.uniform(0, 100, m), rng.uniform(50, 150, n), rng.uniform(1, 2, n)
    arrivals = scipy.sparse.kron(np.ones((1, m)), scipy.sparse.eye_array(n), format="csr")
    M = scipy.sparse.block_array(
        [[scipy.sparse.diags_array(h), -arrivals.T], [arrivals, scipy.sparse.diags_array(elasticity)]]
    )
    domain = fv.Product(fv.Simplices([n] * m, supply), fv.Orthant(n))
    return fv.Problem(fv.Affine(M.tocsr(), np.concatenate([c, -demand])), domain)


def _market(m: int, n: int, asymmetry: float = 0.0) -> Callable[[int], fv.Problem]:
    return lambda seed: fv.models.random_spatial_price(m, n, seed=seed, asymmetry=asymmetry)


# The nine solver workloads, each from a seed.
NINE: dict[str, Callable[[int], fv.Problem]] = {
    "spatial-30": _market(30, 40),
    "spatial-300": _market(300, 300),
    "asymmetric-200": _market(200, 200, 0.004),
    "obstacle-300": lambda seed: obstacle(300),
    "convective-200": lambda seed: obstacle(200, 20.0),
    "harker-pang-100": lambda seed: harker_pang(100, seed),
    "harker-pang-1000": lambda seed: harker_pang(1000, seed),
    "game-100": lambda seed: dense_game(100, 100, seed),
    "game-500": lambda seed: dense_game(500, 250, seed),
}
