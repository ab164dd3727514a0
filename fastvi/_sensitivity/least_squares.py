"""Least squares on a singular face whose matrix G is not monotone, so that its own factor cannot give them.

The matrix [[0, G], [-G', 0]] is monotone whatever G is, and its least-squares solutions hold those of G and
of its transpose.
"""

from typing import Any

import numpy as np
import scipy.sparse

from fastvi._core.linalg.response import Doubt, Response
from fastvi._sensitivity.faces import Faces
from fastvi._util.validate import Vector
from fastvi.operators import Affine
from fastvi.problem import Problem
from fastvi.sets import Reals


class LeastSquares:
    """A stand-in for the factor of a `Response`. `singular` says whether G really is."""

    def __init__(self, faces: Faces, free: Any, noise: float) -> None:
        problem: Any = faces.problem
        K = scipy.sparse.vstack([scipy.sparse.csr_array(rows) for rows in (problem.A_eq, problem.A_ub)])
        G: Any = scipy.sparse.block_array(
            [[scipy.sparse.csr_array(problem.f.M), K.T], [-K, None]], format="csr"
        )
        self._free, self._scales = free, 1 / faces.roots[free]
        scaling = scipy.sparse.diags_array(self._scales)
        G = scaling @ G[free][:, free] @ scaling
        doubled, size = scipy.sparse.block_array([[None, G], [-G.T, None]], format="csr"), 2 * G.shape[0]
        face = Faces.of(Problem(Affine(doubled, np.zeros(size)), Reals(size)), careful=True).face
        self._response = Response(face, np.ones(size, bool), noise)
        self.singular = bool(self._response.solve_for(np.ones(size, bool)) & ~Doubt.UNSOLVED)

    def __call__(self, transpose: bool, rhs: Vector) -> tuple[Vector, bool]:
        """Return the solution, which is always finite, and whether it is accurate."""
        rates = np.zeros((6, self._scales.size))  # the two halves of the offset, and of each bound
        w = np.zeros(rhs.size)
        rates[int(transpose)] = (1 if transpose else -1) * self._scales * rhs[self._free]
        halves, solved = self._response.product(False, rates.ravel())
        w[self._free] = self._scales * halves.reshape(2, -1)[int(not transpose)]
        return (w, solved) if np.isfinite(w).all() else (np.zeros(rhs.size), False)
