"""The f and the jac of a nonlinear model. Python can call them, and a solve runs them without Python."""

from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from fastvi._core.base import Control
from fastvi._core.nl.tape import Taped
from fastvi._core.operators.operator import Operator
from fastvi._util.labels import aligned_to
from fastvi._util.traits import Traits
from fastvi._util.validate import Vector, as_vector
from fastvi.nl._formulation import Formulation
from fastvi.operators import _Composite, _CompositeJacobian


class _OfModel(_Composite):
    """A function of a formulation's unknowns. Each compiled form has its own scratch, for threads."""

    def __init__(self, formulation: Formulation) -> None:
        self.formulation = formulation

    def _traits(self) -> Traits:
        return {}

    def _point(self, x: ArrayLike) -> Vector:
        names = self.formulation.parts.system.names
        return as_vector(aligned_to((names,), x, "x"), "x", len(names))

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self.formulation.contents.label}>"


class Equations(_OfModel):
    """f(x). An equation that has no value at x gives NaN or infinity."""

    def _compile(self, control: Control) -> Operator:
        return Taped(self.formulation.parts.tape.values)

    def __call__(self, x: ArrayLike) -> Vector:
        values: Vector = self.formulation.parts.tape.values(self._point(x))
        return values


class Jacobian(_OfModel, _CompositeJacobian):
    """The Jacobian of f, as a CSR matrix that has the same pattern at every x."""

    def _compile(self, control: Control) -> Operator:
        return Taped(self.formulation.parts.tape.slopes)

    def _pattern(self) -> Any:
        return self._matrix(np.ones(self.formulation.parts.tape.slopes.outputs))

    def _matrix(self, entries: Vector) -> Any:
        tape = self.formulation.parts.tape
        return scipy.sparse.csr_array((entries, *tape.pattern()), (tape.values.outputs, tape.values.inputs))

    def __call__(self, x: ArrayLike) -> Any:
        return self._matrix(self.formulation.parts.tape.slopes(self._point(x)))
