"""Warm solves and batches."""

import numpy as np

import fastvi as fv

from .common import TOLERANCE, Quick, require_success
from .field_problems import american_put
from .problems import dense_game, harker_pang


def _require_solver() -> None:
    if not hasattr(fv, "Solver"):
        raise NotImplementedError("this commit has no repeated solves")


class Warm(Quick):
    """Twenty updates of q, each followed by a solve."""

    param_names = ("problem",)
    params = (["drifting game", "market 100x100"],)

    def setup(self, name: str) -> None:
        _require_solver()
        rng = np.random.default_rng(1)
        if name == "drifting game":
            problem = dense_game(50, 50)
            self.path = problem.f.q + rng.normal(0, 0.02, (20, problem.size)).cumsum(axis=0)
        else:
            problem = fv.models.random_spatial_price(100, 100)
            self.path = problem.f.q * rng.normal(1, 1e-3, (20, problem.size))
        self.solver = fv.Solver(problem, tol=TOLERANCE)
        self.solver.solve()

    def track_iterations(self, name: str) -> int:
        count = 0
        for q in self.path:
            self.solver.update(q=q)
            count += require_success(self.solver.solve()).nit
        return count

    track_iterations.unit = "iterations"

    def time_update_and_solve(self, name: str) -> None:
        self.track_iterations(name)


class AmericanPut(Quick):
    """A hundred steps on 10,000 nodes, with a tolerance and with the default test."""

    param_names = ("tol",)
    params = ([TOLERANCE, None],)

    def setup(self, tol: float | None) -> None:
        _require_solver()
        self.put = american_put(10_000, 100)

    def track_iterations(self, tol: float | None) -> int:
        return sum(require_success(result).nit for result in self.put.price(tol=tol))

    track_iterations.unit = "iterations"

    def time_price(self, tol: float | None) -> None:
        self.track_iterations(tol)


class Batch(Quick):
    """10,000 Harker-Pang problems of ten variables."""

    param_names = ("threads",)
    params = ([1, 2],)

    def setup(self, threads: int) -> None:
        _require_solver()
        self.problem, self.q = harker_pang(10), np.random.default_rng(1).uniform(-500, 500, (10_000, 10))

    def time_batch(self, threads: int) -> None:
        if not fv.solve_batch(self.problem, q=self.q, tol=TOLERANCE, threads=threads).success.all():
            raise RuntimeError("a scenario was not solved")
