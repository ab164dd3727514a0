"""The nine synthetic workloads and those from the field, as plain arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

import fastvi as fv
from benchmarks.suite.field_problems import FIELD
from benchmarks.suite.problems import NINE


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
    key: str
    title: str
    peer: str  # the fastest one known
    others: tuple[str, ...] = ()

    def arrays(self, seed: int = 0) -> Arrays:
        return Arrays.of((NINE | FIELD)[self.key](seed))


_SYMMETRIC = ("OSQP", "SCS", "Clarabel")
_GAP = "PIQP on the gap"

WORKLOADS = {
    workload.key: workload
    for workload in (
        Workload("spatial-30", "spatial price 30x40", "PIQP", _SYMMETRIC),
        Workload("spatial-300", "spatial price 300x300", "PIQP", _SYMMETRIC),
        Workload("asymmetric-200", "asymmetric spatial price 200x200", _GAP),
        Workload("obstacle-300", "obstacle 300x300", "PIQP", _SYMMETRIC),
        Workload("convective-200", "convective obstacle 200x200", _GAP),
        Workload("harker-pang-100", "Harker-Pang 100", "Lemke", ("DAQP",)),
        Workload("harker-pang-1000", "Harker-Pang 1000", "Lemke", ("DAQP",)),
        Workload("game-100", "dense game (100, 100)", "DAQP"),
        Workload("game-500", "dense game (500, 250)", "DAQP"),
    )
}

FIELD_WORKLOADS = {
    workload.key: workload
    for workload in (
        Workload("qp-20", "dense QP (20, 40)", "DAQP for QPs", ("dense PIQP",)),
        Workload("qp-100", "dense QP (100, 300)", "dense PIQP", ("DAQP for QPs",)),
        Workload("qp-500", "dense QP (500, 1000)", "dense PIQP", ("DAQP for QPs",)),
        Workload("control-12", "control (12, 4, 30)", "PIQP", ("OSQP",)),
        Workload("control-40", "control (40, 20, 50)", "PIQP", ("OSQP",)),
        Workload("svm", "kernel SVM 2,000", "SVC"),
        Workload("market", "distance market 300x300", "PIQP"),
        Workload("transport", "transport 300x300", "emd"),
        Workload("lp", "degenerate LP 10,000", "PIQP", ("Clarabel",)),
    )
}
