"""The affine problem on a polyhedron that agrees with a problem to first order at a point."""

from typing import Any

import numpy as np
import scipy.sparse

from fastvi._blocks import one_above_another, widened
from fastvi._core.base import Control
from fastvi._core.jacobians.differences import Differencing
from fastvi._core.jacobians.jacobian import update_at, value_at
from fastvi._core.linalg.face import Face
from fastvi._core.linalg.kkt import Kkt
from fastvi._core.linalg.system import LinearSystem
from fastvi._core.model.model import Model
from fastvi._forms.jacobian import known_pattern, own_jacobian
from fastvi._friction import CoulombLaw
from fastvi._linalg.matrices import AnyMatrix
from fastvi._sensitivity.curved import Entries, Flat, Surfaces, Survey
from fastvi._sensitivity.faces import NotFoundError
from fastvi._sensitivity.friction import Friction
from fastvi._structure import Structure
from fastvi._util.traits import CONIC, Trait
from fastvi._util.validate import Vector
from fastvi.operators import Affine
from fastvi.penalties import GoalPenalty
from fastvi.problem import Problem
from fastvi.sets import Box, Product, Reals, _Set

_NOISE_OF_DIFFERENCES = 1e-8
_ACCEPTED = CONIC | {Trait.CONTACT}
_REASONS = {
    Trait.LINEAR_OPERATOR: ", since it factorises the matrices",
    Trait.CUSTOM_SET: ", whose projection it cannot differentiate",
    Trait.CUSTOM_PENALTY: ", whose prox it cannot differentiate",
}


def require_derivatives(structure: Structure, caller: str) -> None:
    if (trait := structure.first_beyond(_ACCEPTED)) is not None:
        raise ValueError(f"{caller} cannot take {structure.traits[trait]}{_REASONS.get(trait, '')}")


def box_variables(structure: Structure) -> Any:
    """Mark the variables of boxes, which are the only ones whose bounds are data."""
    marks = np.zeros(structure.domain.size, bool)
    for leaf, part in structure.leaves():
        marks[part] = isinstance(leaf, Box)
    return marks


def unfactored_face(model: Model, q: Vector) -> Face:
    """Return a face that gives only weights and products, on any set."""
    return Face(LinearSystem(Kkt(model.f.transposed, model.A, model.C, model.control)), model, q)


class Tangent:
    """The linearisation of a plain problem at any point.

    Each ball or cone becomes an inequality row after the problem's own. Cones and the bodies of a contact
    problem add variables, after the problem's own.

    Attributes
    ----------
    flat
        What has taken the place of the cones and balls at the last point, or None if there are none.
    differenced
        Whether the Jacobian comes from differences.
    precision, noise
        The relative errors of f's values, and of the Jacobian's entries.
    """

    flat: Flat | None = None
    differenced, precision, noise = False, 0.0, 0.0

    def __init__(self, problem: Problem) -> None:
        self._problem, self._domain = problem, problem.domain
        self.friction = Friction(problem.f) if isinstance(problem.f, CoulombLaw) else None
        if self.friction is not None:
            self._domain = Product(problem.domain, Reals(self.friction.q.size - problem.size))
        curved = self._domain._curved()
        self._surfaces = None if curved is None else Surfaces(curved, self._domain.size)
        if isinstance(problem.f, Affine) or self.friction is not None:
            return
        self._model = model = problem._compile(Control())
        if problem.jac is not None:
            self._jacobian = own_jacobian(problem, model)
            return
        try:
            differencing = Differencing(model, problem._structure().polyhedron(), known_pattern(problem))
            self._jacobian, self.differenced = differencing.jacobian(), True
        except MemoryError as error:
            raise MemoryError(f"derivatives need the problem's jac or jac_sparsity: {error}") from None

    def at(self, x: Vector, y: Vector, z: Vector) -> tuple[Problem, Vector, Vector]:
        """Return the affine problem at a point, and x and z with the values of the added unknowns."""
        problem, domain = self._problem, self._domain
        x, J, q = self._linearised(x)
        A_eq, A_ub, b_ub = problem.A_eq, problem.A_ub, problem.b_ub
        if self._surfaces is not None:
            self.flat = flat = self._flattened(self._surfaces, x, np.concatenate([x, -y, z]), J, q)
            if self.friction is not None:
                dilation = self.friction.dilation(self._surfaces, flat).matrix(J.shape)
                J, q = J + dilation @ J, q + dilation @ q
            n, extra = flat.x.size, flat.x.size - x.size
            J, q = _padded(J, n) + flat.curvature.matrix((n, n)), np.pad(q, (0, extra)) + flat.shift
            normals = flat.normals.matrix((flat.limits.size, n))
            A_eq, A_ub = widened(A_eq, extra), one_above_another(widened(A_ub, extra), normals)
            x, z = flat.x, np.concatenate([z, flat.multipliers])
            b_ub, domain = np.concatenate([b_ub, flat.limits]), _without_curves(domain, flat)
        pieces: Any = None if problem.penalty is None else problem.penalty._pieces(problem.size)
        penalty = None
        if pieces is not None:
            kink, left, right = np.pad(pieces, [(0, 0), (0, x.size - problem.size)])
            penalty = GoalPenalty(kink, -left, right)
        rows = {"A_eq": A_eq, "b_eq": problem.b_eq, "A_ub": A_ub, "b_ub": b_ub}
        return Problem(Affine(J, q), domain, penalty=penalty, **rows), x, z

    def _linearised(self, x: Vector) -> tuple[Vector, AnyMatrix, Vector]:
        """Return x with any bodies' velocities, and the M and q that agree with f there."""
        if self.friction is not None:
            return self.friction.extended(x), self.friction.M, self.friction.q
        if isinstance(f := self._problem.f, Affine):
            return x, f.M, f.q
        value = value_at(self._model, x)
        self._model.control.reraise()
        if value is None or not np.isfinite(value).all():
            raise NotFoundError("f has no value at the polished solution, so there is no derivative")
        J, self.precision = update_at(self._jacobian, x), self._model.f.precision
        self.noise = max(self.precision, _NOISE_OF_DIFFERENCES * self.differenced)
        return x, J, value - J @ x

    def _flattened(self, surfaces: Surfaces, x: Vector, w: Vector, J: AnyMatrix, q: Vector) -> Flat:
        problem, extra = self._problem, x.size - self._problem.size
        rows = {"A_eq": widened(problem.A_eq, extra), "A_ub": widened(problem.A_ub, extra)}
        curved = Problem(Affine(J, q), self._domain, b_eq=problem.b_eq, b_ub=problem.b_ub, **rows)
        face = unfactored_face(curved._compile(Control()), q)
        units = face.units(w, np.concatenate([q, problem.b_eq, problem.b_ub]), w != 0)[: x.size]
        self._forces = g = face.product(w)[: x.size] + q
        if self.friction is not None:
            g = self.friction.modified(g)
        return surfaces.at(x, Survey(g, face.weights[: x.size], units), *self._domain._own_bounds())

    def contact_rates(self, columns: Any, size: int) -> Entries:
        """Return `Friction.rates` at the last point."""
        friction: Any = self.friction
        rates: Entries = friction.rates(self._surfaces, self.flat, self._forces, columns, size)
        return rates


def _padded(J: AnyMatrix, n: int) -> AnyMatrix:
    if isinstance(J, np.ndarray):
        return np.pad(J, (0, n - len(J)))
    padded: Any = scipy.sparse.csr_array(J, copy=True)
    padded.resize((n, n))
    return padded


def _without_curves(domain: _Set, flat: Flat) -> _Set:
    """Return the domain's simplices, with boxes between them."""
    leaves, start, done = [], 0, 0
    for leaf in domain._leaves():
        if leaf._simplices() is not None:
            leaves += [Box(flat.lower[done:start], flat.upper[done:start]), leaf]
            done = start + leaf.size
        start += leaf.size
    return Product(*leaves, Box(flat.lower[done:], flat.upper[done:]))
