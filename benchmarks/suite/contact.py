"""Frictional contact, from arrays to the answer."""

import fastvi as fv

from .common import Quick, require_success
from .contact_problems import as_problem, box_stack, elastic_block, sphere_pile

_PROBLEMS = {
    "pile": lambda: sphere_pile(8),
    "unequal boxes": lambda: box_stack(20),
    "mesh": lambda: elastic_block(10, 3),
}


class Contact(Quick):
    """`python -m benchmarks.contact_speed` races Siconos."""

    param_names = ("problem",)
    params = (list(_PROBLEMS),)

    def setup(self, problem: str) -> None:
        if not hasattr(fv, "contact"):
            raise NotImplementedError  # which makes asv skip a commit that has none
        self.data = _PROBLEMS[problem]()

    def track_iterations(self, problem: str) -> int:
        return require_success(fv.solve(as_problem(self.data))).nit

    track_iterations.unit = "iterations"

    def time_from_arrays(self, problem: str) -> None:
        self.track_iterations(problem)
