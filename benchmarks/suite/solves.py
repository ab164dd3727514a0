"""Whole solves to residual 1e-6, by each method with its defaults."""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

import fastvi as fv

METHODS = [
    "auto",
    "predictor-corrector",
    "extragradient",
    "multipliers",
    "idm1",
    "idm2",
    "proximal-adm",
    "auxiliary-problem",
    "lemke",
    "newton",
    "interior-point",
]
TOLERANCE = 1e-6


def dense_game(n: int, m: int, seed: int = 0) -> fv.Problem:
    """A non-symmetric, strongly monotone f on a box, with m dense inequality rows."""
    rng = np.random.default_rng(seed)
    B, S, C = (rng.standard_normal((rows, n)) / np.sqrt(n) for rows in (n, n, m))
    f = fv.Affine(B.T @ B + S - S.T + 0.1 * np.eye(n), 3 * rng.standard_normal(n))
    return fv.Problem(f, fv.Box(-2.0, 2.0, n), A_ub=C, b_ub=rng.uniform(0.1, 1, m))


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


PROBLEMS: dict[str, Callable[[], fv.Problem]] = {
    "five variables": lambda: fv.models.five_variable(),
    "spatial price 30x40": lambda: fv.models.random_spatial_price(30, 40),
    "spatial price 100x100": lambda: fv.models.random_spatial_price(100, 100),
    "asymmetric spatial price 30x40": lambda: fv.models.random_spatial_price(30, 40, asymmetry=0.004),
    "spatial price 30x40 in two blocks": lambda: two_carriers(30, 40),
    "spatial price 30x40 without rows": lambda: priced_market(30, 40),
    "dense game 100x100": lambda: dense_game(100, 100),
    "obstacle 50x50": lambda: obstacle(50),
}


class Solve:
    param_names = ("method", "problem")
    params = (METHODS, list(PROBLEMS))
    timeout = 300

    def setup(self, method: str, problem: str) -> None:
        self.problem = PROBLEMS[problem]()
        try:
            self.solve(method, max_iter=1)
        except ValueError as error:
            # asv skips the case: this commit lacks the method, or the method cannot take the problem.
            raise NotImplementedError(str(error)) from error

    def solve(self, method: str, **options: Any) -> fv.Result:
        with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
            return fv.solve(self.problem, method=method, tol=TOLERANCE, **options)

    def time_solve(self, method: str, problem: str) -> None:
        result = self.solve(method)
        if not result.success:  # giving up early must not pass for a speed-up
            raise RuntimeError(result.message)

    def peakmem_solve(self, method: str, problem: str) -> None:
        self.solve(method)

    def track_iterations(self, method: str, problem: str) -> int:
        return self.solve(method).nit

    def track_residual(self, method: str, problem: str) -> float:
        return self.solve(method).residual

    track_iterations.unit = "iterations"
    track_residual.unit = "residual"
