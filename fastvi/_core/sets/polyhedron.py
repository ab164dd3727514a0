"""A domain of boxes and simplices, with any piecewise linear penalty, as plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Curved(NamedTuple):
    """The cones and balls of a domain, in the order of their variables."""

    starts: NDArray[np.intp]
    sizes: NDArray[np.intp]
    slopes: NDArray[np.float64]  # zero for a ball
    radii: NDArray[np.float64]  # NO_RADIUS for a cone
    centers: NDArray[np.float64]  # by variable of the domain, and zero outside the balls


NO_RADIUS = -1.0


def no_curved_sets(n: int) -> Curved:
    return Curved(np.empty(0, np.intp), np.empty(0, np.intp), np.empty(0), np.empty(0), np.zeros(n))


class Polyhedron(NamedTuple):
    """What the methods that need a polyhedron know of the domain. `Structure.polyhedron` makes it."""

    lower: NDArray[np.float64] | None  # each variable's own bounds; None if the model's domain is a plain box
    upper: NDArray[np.float64] | None
    simplices: NDArray[np.intp]  # a row for each, with its first variable and the one after its last
    totals: NDArray[np.float64]  # of the simplices
    kinks: NDArray[np.float64] | None  # three rows: the penalty's kinks, and its slopes on either side
    curved: Curved | None = None  # any cones and balls that stand beside the rest


# The bounds are those of the model's own box, so that they follow a Solver's updates.
PLAIN_BOX = Polyhedron(None, None, np.empty((0, 2), np.intp), np.empty(0), None)
