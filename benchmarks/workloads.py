"""The nine solver workloads, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import fastvi as fv
from benchmarks.suite.solves import dense_game, harker_pang, obstacle


@dataclass(frozen=True)
class Arrays:
    """The VI of Mx + q on lower <= x <= upper, with Ax = b and Cx <= d."""

    M: Any
    q: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    A: Any
    b: np.ndarray
    C: Any
    d: np.ndarray

    @classmethod
    def of(cls, problem: fv.Problem) -> "Arrays":
        box = (np.full(problem.size, bound) for bound in (problem.domain.lower, problem.domain.upper))
        parts = problem.f.M, problem.f.q, *box, problem.A_eq, problem.b_eq, problem.A_ub, problem.b_ub
        return cls(*(part.copy() for part in parts))  # some peers refuse read-only arrays

    def builder(self) -> Callable[[], fv.Problem]:
        """What a user would write: a number for a uniform bound, and no argument for absent rows."""
        lower, upper = (float(v[0]) if (v == v[0]).all() else v for v in (self.lower, self.upper))
        rows = {"A_eq": self.A, "b_eq": self.b} if self.b.size else {}
        rows |= {"A_ub": self.C, "b_ub": self.d} if self.d.size else {}
        return lambda: fv.Problem(fv.Affine(self.M, self.q), fv.Box(lower, upper, self.q.size), **rows)

    def residual(self, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
        g = self.M @ x + self.q - self.A.T @ y + self.C.T @ z
        box = np.minimum(np.maximum(g, x - self.upper), x - self.lower)
        return float(np.abs(np.r_[box, self.A @ x - self.b, np.minimum(z, self.d - self.C @ x)]).max())


@dataclass(frozen=True)
class Workload:
    title: str
    make: Callable[[int], fv.Problem]  # from a seed
    peer: str  # the fastest one known
    others: tuple[str, ...] = ()

    def arrays(self, seed: int = 0) -> Arrays:
        return Arrays.of(self.make(seed))


def _market(size: tuple[int, int], asymmetry: float = 0.0) -> Callable[[int], fv.Problem]:
    return lambda seed: fv.models.random_spatial_price(*size, seed=seed, asymmetry=asymmetry)


_SYMMETRIC = ("OSQP", "SCS", "Clarabel")
_GAP = "PIQP on the gap"

WORKLOADS = {
    "spatial-30": Workload("spatial price 30x40", _market((30, 40)), "PIQP", _SYMMETRIC),
    "spatial-300": Workload("spatial price 300x300", _market((300, 300)), "PIQP", _SYMMETRIC),
    "asymmetric-200": Workload("asymmetric spatial price 200x200", _market((200, 200), 0.004), _GAP),
    "obstacle-300": Workload("obstacle 300x300", lambda seed: obstacle(300), "PIQP", _SYMMETRIC),
    "convective-200": Workload("convective obstacle 200x200", lambda seed: obstacle(200, 20.0), _GAP),
    "harker-pang-100": Workload("Harker-Pang 100", lambda seed: harker_pang(100, seed), "Lemke", ("DAQP",)),
    "harker-pang-1000": Workload(
        "Harker-Pang 1000", lambda seed: harker_pang(1000, seed), "Lemke", ("DAQP",)
    ),
    "game-100": Workload("dense game (100, 100)", lambda seed: dense_game(100, 100, seed), "DAQP"),
    "game-500": Workload("dense game (500, 250)", lambda seed: dense_game(500, 250, seed), "DAQP"),
}
