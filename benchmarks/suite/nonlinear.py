"""Nonlinear solves to residual 1e-6. `python -m benchmarks.nonlinear_speed` has larger ones, as ratios."""

import fastvi as fv

from .common import TOLERANCE, Quick, require_success
from .nonlinear_problems import WITH_JACOBIANS, cubic_with_rows

WITH_ROWS = ("predictor-corrector", "extragradient", "idm1", "idm2", "multipliers", "proximal-adm")
_PATIENCE = 3.0  # seconds


class _Solves(Quick):
    problem: fv.Problem
    method = "auto"

    def time_solve(self, *case: object) -> None:
        require_success(fv.solve(self.problem, method=self.method, tol=TOLERANCE, time_limit=_PATIENCE))


class CubicWithRows(_Solves):
    """2,000 variables, with well and with badly conditioned rows."""

    param_names = ("method", "rows")
    params = (["auto", *WITH_ROWS], ["positive entries", "a random band"])

    def setup(self, method: str, rows: str) -> None:
        self.problem, self.method = cubic_with_rows(rows, 2000), method


class GivenJacobian(_Solves):
    param_names = ("problem", "jac")
    params = (["2,000 path flows", "200 firms", "fast reaction in 3-D"], [False, True])

    def setup(self, problem: str, jac: bool) -> None:
        self.problem = WITH_JACOBIANS[problem](jac)
