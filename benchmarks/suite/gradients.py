"""Gradients through a solution, and the dense problems that layers hold."""

import numpy as np

import fastvi as fv

from .common import Quick, require_success
from .gradient_problems import FAMILIES, programmes
from .problems import obstacle


class Gradient(Quick):
    """`python -m benchmarks.gradient_speed` compares it with a solve."""

    def setup(self) -> None:
        if not hasattr(fv, "linearize"):
            raise NotImplementedError  # which makes asv skip a commit that has none
        self.problem = obstacle(150)
        self.result = require_success(fv.solve(self.problem))

    def time_obstacle(self) -> None:
        fv.linearize(self.problem, self.result).vjp(np.ones(self.problem.size))


class DenseRows(Quick):
    """Sixteen QPs with 50 variables and 50 rows."""

    param_names = ("family",)
    params = (list(FAMILIES),)

    def setup(self, family: str) -> None:
        self.data = programmes(family, 16)

    def time_from_arrays(self, family: str) -> None:
        for M, q, G, h in zip(*self.data, strict=True):
            require_success(fv.solve(fv.Problem(fv.Affine(M, q), fv.Reals(q.size), A_ub=G, b_ub=h)))
