"""Projections and residuals, called as a user calls them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse

import fastvi as fv

from .common import Quick

SETS: dict[str, Callable[[int], Any]] = {
    "reals": lambda n: fv.Reals(n),
    "orthant": lambda n: fv.Orthant(n),
    "box": lambda n: fv.Box(np.linspace(-1, 0, n), np.linspace(0.5, 1, n)),
    "simplex": lambda n: fv.Simplex(n),
    "simplices": lambda n: fv.Simplices(np.full(n // 10, 10), np.ones(n // 10)),
    "ball": lambda n: fv.Ball(np.zeros(n), 1.0),
    "cone": lambda n: fv.SecondOrderCone(n),
    "product": lambda n: fv.Product(fv.Orthant(n // 2), fv.Simplex(n // 4), fv.SecondOrderCone(n // 4)),
    "custom": lambda n: fv.CustomSet(n, lambda x: np.maximum(x, 0)),
}


def scattered(rng: np.random.Generator, rows: int, cols: int) -> scipy.sparse.csr_array:
    """About five entries a row, in no pattern."""
    where = np.repeat(np.arange(rows), 5), rng.integers(cols, size=5 * rows)
    return scipy.sparse.csr_array((rng.standard_normal(5 * rows), where), shape=(rows, cols))


def dense(rng: np.random.Generator, rows: int, cols: int) -> np.ndarray:
    return rng.standard_normal((rows, cols))


def diagonal(rng: np.random.Generator, rows: int, cols: int) -> scipy.sparse.csr_array:
    return scipy.sparse.diags_array(rng.uniform(1, 2, rows), shape=(rows, cols), format="csr")


# Each storage, with its small and large numbers of variables.
MATRICES = {
    "dense": (dense, {"small": 100, "large": 2000}),
    "sparse": (scattered, {"small": 100, "large": 200_000}),
    "diagonal": (diagonal, {"small": 100, "large": 200_000}),
}


class Projection(Quick):
    param_names = ("set", "n")
    params = (list(SETS), [100, 1_000_000])

    def setup(self, name: str, n: int) -> None:
        self.domain = SETS[name](n)
        self.x = np.random.default_rng(0).standard_normal(n)

    def time_project(self, name: str, n: int) -> None:
        self.domain.project(self.x)

    def peakmem_project(self, name: str, n: int) -> None:
        self.domain.project(self.x)


class Residual(Quick):
    """e(w, beta) for an affine f, with equality and inequality rows stored as its matrix is."""

    param_names = ("matrix", "size")
    params = (list(MATRICES), ["small", "large"])

    def setup(self, storage: str, size: str) -> None:
        matrix, sizes = MATRICES[storage]
        rng, n, m = np.random.default_rng(0), sizes[size], sizes[size] // 10
        self.problem = fv.Problem(
            fv.Affine(matrix(rng, n, n), rng.standard_normal(n)),
            fv.Orthant(n),
            A_eq=matrix(rng, m, n),
            b_eq=rng.random(m),
            A_ub=matrix(rng, m, n),
            b_ub=rng.random(m),
        )
        self.w = rng.random(n), rng.random(m), rng.random(m)

    def time_residual(self, storage: str, size: str) -> None:
        self.problem.residual(*self.w)

    def peakmem_residual(self, storage: str, size: str) -> None:
        self.problem.residual(*self.w)
