"""The public test sets, and a residual that owes nothing to the solver."""

import numpy as np

import fastvi as fv
from benchmarks.suite.public_problems import DATA, friction, maros_meszaros, names, siconos

__all__ = ["DATA", "friction", "maros_meszaros", "names", "outside_residual", "siconos"]


def outside_residual(problem: fv.Problem, x: np.ndarray, y: np.ndarray, z: np.ndarray) -> float:
    """The residual in plain NumPy. Only on a set other than a box does it borrow the projection."""
    g = np.ravel(problem.f(x.copy())) - problem.A_eq.T @ y + problem.A_ub.T @ z
    if isinstance(problem.domain, fv.Box):
        e1 = np.minimum(np.maximum(g, x - problem.domain.upper), x - problem.domain.lower)
    else:
        e1 = x - problem.domain.project(x - g)
    rows = [problem.A_eq @ x - problem.b_eq, np.minimum(z, problem.b_ub - problem.A_ub @ x)]
    return float(np.abs(np.concatenate([e1, *rows])).max())
