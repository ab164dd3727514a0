"""Whole solves to residual 1e-6: by each method with its defaults, and of the workloads."""

import warnings
from collections.abc import Callable

import fastvi as fv

from .common import TOLERANCE, Quick, require_success
from .field_problems import FIELD
from .problems import NINE, cone_programme, dense_game, priced_market, two_carriers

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
PROBLEMS: dict[str, Callable[[], fv.Problem]] = {
    "five variables": lambda: fv.models.five_variable(),
    "market 30x40": lambda: fv.models.random_spatial_price(30, 40),
    "market 15x20 in two blocks": lambda: two_carriers(15, 20),
    "market 15x20 without rows": lambda: priced_market(15, 20),
    "game 50x50": lambda: dense_game(50, 50),
}
_PATIENCE = 3.0  # seconds


class _Solves(Quick):
    problem: fv.Problem
    method = "auto"

    def solve(self, **limits: float) -> fv.Result:
        with warnings.catch_warnings(action="ignore", category=fv.ConvergenceWarning):
            return fv.solve(self.problem, method=self.method, tol=TOLERANCE, **limits)

    def time_solve(self, *case: str) -> None:
        require_success(self.solve(time_limit=_PATIENCE))

    def peakmem_solve(self, *case: str) -> None:
        require_success(self.solve(time_limit=_PATIENCE))

    def track_iterations(self, *case: str) -> int:
        return require_success(self.solve(time_limit=_PATIENCE)).nit

    def track_residual(self, *case: str) -> float:
        return self.solve(time_limit=_PATIENCE).residual

    track_iterations.unit = "iterations"
    track_residual.unit = "residual"


class Methods(_Solves):
    param_names = ("method", "problem")
    params = (METHODS, list(PROBLEMS))

    def setup(self, method: str, problem: str) -> None:
        self.problem, self.method = PROBLEMS[problem](), method
        try:
            self.solve(max_iter=1)
        except ValueError as error:
            # asv skips the case: this commit lacks the method, or the method cannot take the problem.
            raise NotImplementedError(str(error)) from error


class Workloads(_Solves):
    param_names = ("workload",)
    params = (list(NINE),)

    def setup(self, workload: str) -> None:
        self.problem = NINE[workload](0)


class FieldWorkloads(_Solves):
    param_names = ("workload",)
    params = (list(FIELD),)

    def setup(self, workload: str) -> None:
        self.problem = FIELD[workload](0)


class ConeProgrammes(_Solves):
    param_names = ("size",)
    params = (["3", "12"],)

    def setup(self, size: str) -> None:
        self.problem = cone_programme(1000, int(size))
