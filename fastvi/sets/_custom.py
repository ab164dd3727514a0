"""A set that is known only by its projection."""

from collections.abc import Callable

from numpy.typing import ArrayLike

import fastvi._core.sets.basic as core
from fastvi._core.base import Control
from fastvi._util.traits import Trait, Traits
from fastvi._util.validate import Vector, as_count
from fastvi.sets._base import _Set


class CustomSet(_Set):
    """Your own closed convex set, given by its projection.

    Parameters
    ----------
    n : int
        The number of variables.
    project : callable
        `project(x)` returns the point of the set that is nearest to x in the Euclidean norm.

    Notes
    -----
    Methods that need a polyhedron cannot take this set, and nor can `linearize` or `Solver.sensitivity`.

    Examples
    --------
    This set is the line on which both variables are equal. Its nearest point to (1, 3) is (2, 2).

    >>> import numpy as np
    >>> import fastvi as fv
    >>> line = fv.CustomSet(2, lambda x: np.full(2, x.mean()))
    >>> fv.solve(fv.Problem(lambda x: x - [1, 3], line)).x.round(3).tolist()
    [2.0, 2.0]
    """

    def __init__(self, n: int, project: Callable[[Vector], ArrayLike]) -> None:
        if not callable(project):
            raise TypeError(f"project must be callable, not {project!r}")
        self.size, self._function = as_count(n, "n", 0), project

    def _compile(self, control: Control) -> core.Set:
        return core.Custom(self.size, self._function, control)

    def _traits(self) -> Traits:
        return {Trait.CUSTOM_SET: "a CustomSet"}
