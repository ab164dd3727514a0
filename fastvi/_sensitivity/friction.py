"""A contact problem near a solution, as an affine problem on its cones.

The velocities u are affine in the reactions r, and in the global form in the bodies' velocities v too, which
follow r as further variables. Coulomb's law adds mu |u_T| to each normal velocity. At a contact that slides
against the direction a of its friction, that term is -mu a . u_T to first order. At any other contact it
makes no difference: one that sticks has u = 0 with or without it, and one that is open has r = 0.
"""

from typing import Any

import numpy as np
import scipy.sparse

from fastvi._core.base import Control
from fastvi._friction import CoulombLaw
from fastvi._linalg.matrices import AnyMatrix
from fastvi._sensitivity.curved import Entries, Flat, Surfaces, joined
from fastvi._util.validate import Vector


def is_one_triangle(M: AnyMatrix) -> bool:
    """Say whether a mass matrix stands for the symmetric one of which it holds a triangle."""
    return bool(scipy.sparse.tril(M, -1).count_nonzero()) != bool(scipy.sparse.triu(M, 1).count_nonzero())


class Friction:
    """`M` and `q` give u, and in the global form then M v - H r - f."""

    def __init__(self, law: CoulombLaw) -> None:
        self.law, self._n = law, law.free.size
        self._normals = np.arange(0, self._n, law.dimension)
        self.M, self.q = law.matrix, law.free
        if law.H is not None:
            mass, self._compiled = law.matrix, law._compile(Control())
            if is_one_triangle(mass):
                mass = mass + mass.T - scipy.sparse.diags_array(mass.diagonal())
            self.M = scipy.sparse.block_array([[None, law.H.T], [-law.H, mass]], format="csr")
            self.q = np.concatenate([law.free, -law.f])

    def extended(self, r: Vector) -> Vector:
        """Return r, followed by v if the problem has it."""
        return r if self.law.H is None else np.concatenate([r, self._compiled.motion(r.copy())[1]])

    def _slips(self, u: Vector) -> Vector:
        slips: Vector = np.hypot.reduce(np.abs(u[: self._n].reshape(-1, self.law.dimension)[:, 1:]), axis=1)
        return slips

    def modified(self, u: Vector) -> Vector:
        """Return f, given the velocities."""
        f = u.copy()
        if not self.law.relaxed:
            f[self._normals] += self.law.mu * self._slips(u)
        return f

    def dilation(self, surfaces: Surfaces, flat: Flat) -> Entries:
        """Return the matrix whose product with u is the term that Coulomb's law adds."""
        slopes = self.law.mu * flat.touching * (not self.law.relaxed)
        return Entries(self._normals[surfaces.owners], surfaces.tails, -slopes[surfaces.owners] * flat.axes)

    def rates(self, surfaces: Surfaces, flat: Flat, u: Vector, columns: Any, size: int) -> Entries:
        """Return the rest of the matrix that takes changes of the data to those of the tangent problem.

        That has `size` unknowns, and its rates are those of a `Response`. `columns` are where mu and f begin.
        A wider cone moves its row's limit, or the bounds that hold a tail without friction.
        """
        n, count, owners, tails = flat.x.size, self.law.mu.size, surfaces.owners, surfaces.tails
        of_mu, loads = columns[0] + np.arange(count), flat.x[self._normals]
        parts = [
            self.dilation(surfaces, flat),
            Entries(self._normals, of_mu, -self._slips(u) * self.law.relaxed),
            Entries(size - count + np.arange(count), of_mu, loads),
            *(Entries(size + side + tails, of_mu[owners], loads[owners] * flat.axes) for side in (0, n)),
        ]
        bodies = np.arange(self.q.size - self._n)
        return joined([*parts, Entries(self._n + bodies, columns[1] + bodies, np.full(bodies.size, -1.0))])
