"""Coulomb's law as an operator: the checked data of a contact problem, and their compiled form."""

import copy
from typing import Any

import numpy as np
import scipy.sparse
from numpy.typing import ArrayLike

from fastvi._core import memory
from fastvi._core.base import Control
from fastvi._core.contact.coulomb import Coulomb
from fastvi._core.inputs import inspect_compressed
from fastvi._linalg.matrices import AnyMatrix, as_matrix, is_matrix_free, with_values
from fastvi._util.aligned import AlignedState
from fastvi._util.labels import Known
from fastvi._util.traits import Traits
from fastvi._util.validate import Vector, as_real_array, as_vector, is_pandas
from fastvi.operators import _Composite
from fastvi.sets import Cones

_LARGEST_MU = 1e150  # the projection onto a cone squares it, which must not overflow
_ALWAYS_FIT = 3000  # unknowns, whose factor is too small to ask the system about memory


class CoulombLaw(_Composite, AlignedState):
    """f(r) = u + (mu |u_T|, 0, 0) at each contact, or u alone if it is `relaxed`.

    In the local form u = matrix r + free. In the global form, which has H and f, `matrix` is M and `free` is
    w. The matrices are CSR. Nothing is checked.
    """

    dof_labels: Known = ()  # of any pandas objects among M, H and f

    def __init__(
        self, matrix: AnyMatrix, free: Vector, mu: Vector, relaxed: bool, H: AnyMatrix = None, f: Any = None
    ) -> None:
        self.matrix, self.free, self.mu, self.relaxed, self.H, self.f = matrix, free, mu, relaxed, H, f
        self.dimension = free.size // mu.size

    def __call__(self, r: ArrayLike) -> Vector:
        u: Vector = self._compile(Control()).motion(as_vector(r, "x", self.free.size))[0]
        if not self.relaxed:
            u[:: self.dimension] += self.mu * np.linalg.norm(u.reshape(-1, self.dimension)[:, 1:], axis=1)
        return u

    def cones(self) -> Cones:
        """Return the friction cones, which follow changes to `mu`."""
        return Cones._sharing(np.arange(0, self.free.size + 1, self.dimension, dtype=np.intp), self.mu)

    def copied(self, share_matrices: bool = False) -> "CoulombLaw":
        twin = copy.copy(self)
        twin.free, twin.mu, twin.f = self.free.copy(), self.mu.copy(), copy.copy(self.f)
        if not share_matrices:
            twin.matrix, twin.H = copied_rows(self.matrix), None if self.H is None else copied_rows(self.H)
        return twin

    def _compile(self, control: Control) -> Coulomb:
        unknowns = self.free.size + (0 if self.H is None else self.f.size)
        law = Coulomb(control, np.inf if unknowns <= _ALWAYS_FIT else memory.most_memory(np.inf))
        H = None if self.H is None else _arrays(self.H, "H")
        matrix = _arrays(self.matrix, "W" if H is None else "M")
        law.hold(self.dimension, self.relaxed, self.mu, matrix, self.free, H, self.f)
        return law

    def _traits(self) -> Traits:
        return {}

    def __repr__(self) -> str:
        form = "local" if self.H is None else "global"
        kind = "The relaxation of Coulomb's law" if self.relaxed else "Coulomb's law"
        return f"<{kind} at {self.mu.size} contacts in {self.dimension}-D, in {form} form>"


def _arrays(matrix: AnyMatrix, name: str) -> tuple[Any, Any, Vector]:
    """The arrays may be the caller's own, and have changed since they were checked."""
    if not all(inspect_compressed(matrix.indptr, matrix.indices, matrix.shape[1])):
        matrix = as_rows(matrix, name)
    return matrix.indptr, matrix.indices, matrix.data


def copied_rows(matrix: AnyMatrix) -> AnyMatrix:
    return with_values(matrix, matrix.data.copy())


def as_rows(value: Any, name: str) -> AnyMatrix:
    """Return a checked matrix as CSR. A dense one keeps its zeros, so that its values stay row-major."""
    if is_matrix_free(matrix := as_matrix(value, name)):
        raise TypeError(f"{name} must be a dense or a sparse matrix, not a LinearOperator")
    if not isinstance(matrix, np.ndarray):
        return matrix if matrix.format == "csr" else as_matrix(matrix.tocsr(), name)
    if matrix.size > np.iinfo(np.intc).max:
        return as_matrix(scipy.sparse.csr_array(matrix), name)
    rows, cols = matrix.shape
    indices, starts = np.tile(np.arange(cols, dtype=np.intc), rows), np.arange(rows + 1, dtype=np.intc) * cols
    return scipy.sparse.csr_array((matrix.ravel(), indices, starts), matrix.shape)


def require_shape(matrix: AnyMatrix, name: str, shape: tuple[int, int], reason: str) -> None:
    if matrix.shape != shape:
        raise ValueError(f"{name} must have shape {shape}, {reason}, but has shape {matrix.shape}")


def as_flat(value: Any, name: str, size: int | None = None) -> Vector:
    """Return a checked vector, which may also come with a row for each contact or body."""
    if not is_pandas(value) and (value := as_real_array(value, name)).ndim == 2:
        value = value.ravel()
    return as_vector(value, name, size)


def require_friction(mu: Vector) -> None:
    if mu.size and not 0 <= mu.min() <= mu.max() < _LARGEST_MU:
        k = ((mu < 0) | (mu >= _LARGEST_MU)).argmax()
        raise ValueError(f"mu must lie in [0, {_LARGEST_MU:g}), but is {mu[k]:g} at contact {k}")
