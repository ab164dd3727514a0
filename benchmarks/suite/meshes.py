"""Obstacles and contact on meshes whose factors are costly."""

from collections.abc import Callable

import fastvi as fv

from .common import Quick, require_success
from .field_problems import ball_obstacle, signorini
from .mesh_problems import diffusion, matrix_free, torsion, triangulated

TOLERANCE = 1e-10  # These matrices are not scaled by the mesh's spacing, so the usual one would be loose.
PROBLEMS: dict[str, Callable[[], fv.Problem]] = {
    "ball 300x300": lambda: ball_obstacle(300),
    "torsion 200x200": lambda: torsion(200),
    "triangles 250x250": lambda: triangulated(250),
    "cube 30x30x30": lambda: diffusion(30, 3),
    "Signorini 12": lambda: signorini(12),
    "ball 100x100, LinearOperator": lambda: matrix_free(ball_obstacle(100)),
}


class Meshes(Quick):
    """One solve without a start."""

    param_names = ("problem",)
    params = (list(PROBLEMS),)

    def setup(self, name: str) -> None:
        self.problem = PROBLEMS[name]()

    def time_solve(self, name: str) -> None:
        require_success(fv.solve(self.problem, tol=TOLERANCE))


class LoadSteps(Quick):
    """Five warm solves of a solid, whose contact set stays or grows."""

    param_names = ("increment",)
    params = ([1e-4, 0.2],)

    def setup(self, increment: float) -> None:
        if not hasattr(fv, "Solver"):
            raise NotImplementedError("this commit has no repeated solves")
        self.problem = signorini(12)
        self.solver = fv.Solver(self.problem, tol=TOLERANCE)
        self.time_steps(increment)

    def time_steps(self, increment: float) -> None:
        for k in range(5):
            self.solver.update(q=(1 + k * increment) * self.problem.f.q)
            require_success(self.solver.solve())
