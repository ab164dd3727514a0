"""The core's rough differences and its search for a pattern, for functions that are not a problem's f."""

from collections.abc import Callable
from typing import Any

import numpy as np

from fastvi._core.base import Control
from fastvi._core.jacobians.differences import Differencing
from fastvi._core.jacobians.jacobian import update_at
from fastvi._core.jacobians.probing import probed_pattern
from fastvi._core.model.model import Model
from fastvi._core.operators.extended import Extended
from fastvi._core.sets.polyhedron import PLAIN_BOX, Polyhedron
from fastvi._linalg.matrices import AnyMatrix
from fastvi._linalg.rows import no_compiled_rows
from fastvi._nonlinear.slopes import Function, Slopes
from fastvi._util.traits import Trait
from fastvi._util.validate import Vector

FEWEST_TO_PROBE = 36  # variables; the search takes about 3 sqrt(n) evaluations, and full differences n


def _model(function: Callable[[Vector], tuple[Vector, float]], box: Any, control: Control) -> Model:
    def add(x: Vector, out: Vector) -> tuple[float, int]:
        out[:], precision = function(x)
        return precision, 0

    none = no_compiled_rows(box.size)
    return Model(Extended(None, box.size, add, control), box._compile(control), none, none, None, control, 1)


def _polyhedron(domain: Any) -> Polyhedron | None:
    """Describe a domain of boxes, cones and balls to the core, or return None for any other."""
    if not (traits := domain._traits()):
        return PLAIN_BOX
    if traits.keys() != {Trait.CURVED_SET}:
        return None
    lower, upper = domain._own_bounds()
    return PLAIN_BOX._replace(lower=lower, upper=upper, curved=domain._curved())


def guessed_pattern(function: Function, m: int, domain: Any, x: Vector, control: Control) -> AnyMatrix | None:
    """Return where the Jacobian of m functions seems to have entries, or None if it may be dense.

    The search takes as many functions as variables, so any further rows are added to the first n. Values
    that are noisy are rounded, so that only a real response counts.
    """
    if (n := x.size) < FEWEST_TO_PROBE or (polyhedron := _polyhedron(domain)) is None:
        return None
    places, weights = np.arange(m) % n, np.random.default_rng(0).uniform(0.5, 1, m)

    def folded(point: Vector) -> tuple[Vector, float]:
        values: Any = np.bincount(places, weights * function(point), n)
        if function.precision == np.finfo(float).eps:
            return values, function.precision
        fractions, exponents = np.frexp(values)
        return np.ldexp(fractions.astype(np.float32).astype(float), exponents), function.precision

    pattern = probed_pattern(_model(folded, domain, control), polyhedron, x)
    control.reraise()
    return None if pattern is None else pattern.tocsr()[places]


class RoughSlopes:
    """The Jacobian of a square function, to the few digits that Newton's method needs.

    On simplices and users' own sets it takes `Slopes`, since the core cannot find the whole Jacobian there.
    """

    def __init__(self, function: Function, domain: Any, pattern: AnyMatrix | None, control: Control) -> None:
        self._function = function
        polyhedron = _polyhedron(domain)
        self._accurate = Slopes(function, domain) if polyhedron is None else None
        if polyhedron is not None:
            model = _model(lambda x: (function(x), function.precision), domain, control)
            self._jacobian = Differencing(model, polyhedron, pattern).jacobian()

    def at(self, x: Vector) -> AnyMatrix:
        """Return a matrix that the next call may overwrite."""
        if self._accurate is None:
            return update_at(self._jacobian, x)
        return self._accurate.at(x, self._function(x.copy()))
