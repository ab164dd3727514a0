"""What all sets have in common."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import fastvi._core.sets.basic as core
from fastvi._core.base import Control
from fastvi._core.sets.polyhedron import Curved
from fastvi._util.aligned import AlignedState
from fastvi._util.labels import Axis, Known, aligned_to
from fastvi._util.traits import Traits
from fastvi._util.validate import Vector, as_real_array, as_vector


class _Set(AlignedState):
    """The base class of the sets. It has `size`, `project`, and the methods that describe a set's shape.

    A new kind of set needs `_compile` and `_traits`. The other defaults claim nothing about its shape.
    """

    size: int
    _labels: Known = ()
    _labelled = False  # whether it, or any factor of it, has labels

    def _fitted(self, axis: Axis) -> "_Set":
        """Return the set with its variables in the order of the axis, and add its labels to the axis."""
        order = axis.order_of(self._labels, "domain")
        if order is None:
            return self
        twin = self._reordered(order)
        twin._label(tuple(tuple(labels[k] for k in order) for labels in self._labels))
        return twin

    def _reordered(self, order: list[int]) -> "_Set":
        raise NotImplementedError

    def _label(self, known: Known) -> None:
        if known:
            self._labels, self._labelled = known, True

    def _variable_labels(self) -> Known:
        return self._labels

    def _is_labelled(self) -> bool:
        return self._labelled

    def _compile(self, control: Control) -> core.Set:
        raise NotImplementedError

    def _traits(self) -> Traits:
        """Return a new dictionary of the traits in which this set differs from a box."""
        raise NotImplementedError

    def _factors(self) -> tuple["_Set", ...]:
        """Return the blocks of `Result.blocks` that have variables."""
        return (self,)

    def _block_sizes(self) -> tuple[int, ...]:
        """Return the sizes of all those blocks, the empty ones too."""
        return (self.size,)

    def _leaves(self) -> list["_Set"]:
        """Return the sets that stand side by side in this one. Neighbours of one kind may be packed."""
        return [self]

    def _given_leaves(self) -> list["_Set"]:
        """Return the same as the user gave them, with nested products taken apart."""
        return [self]

    def _singles(self) -> list["_Set"]:
        """Return the separate balls or cones of a leaf that has many, or else the leaf itself."""
        return [self]

    def _packer(self) -> "Callable[[Sequence[Any]], _Set] | None":
        """Return the function that makes one set of neighbours of this kind, or None if there is none."""
        return None

    def _own_bounds(self) -> tuple[Vector, Vector]:
        """Return, in new arrays, bounds that each variable keeps to by itself."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def _simplices(self) -> tuple[NDArray[np.intp], Vector] | None:
        """For a leaf of simplices, return where each starts and the last ends, and the totals."""
        return None

    def _curved(self) -> Curved | None:
        """Return the set's cones and balls, or None if it has none."""
        return None

    def project(self, x: ArrayLike) -> Vector:
        """Return the point of the set that is nearest to x in the Euclidean norm.

        Parameters
        ----------
        x : array_like
            A finite vector with an entry for each variable.

        Returns
        -------
        ndarray
            The projection, in a new array.
        """
        point = as_real_array(aligned_to(self._labels, x, "x") if self._labels else x, "x")
        if not self.size:
            return as_vector(point, "x", 0).copy()
        if point.ndim != 1:
            point = as_vector(point, "x", self.size, finite=False)
        projection = self._project(point if point.flags.c_contiguous else point.copy())
        if projection is None:
            raise ValueError("x contains NaN or infinity")
        return projection

    def _project(self, point: Vector) -> Vector | None:
        """Project a contiguous point, or return None if it is not finite."""
        control = Control()
        projection: Vector | None = self._compile(control).projected(point)
        control.reraise()
        return projection

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of size {self.size}>"


def _require_set(value: Any, name: str) -> None:
    if not isinstance(value, _Set):
        raise TypeError(f"{name} must be a set such as fastvi.Orthant(n), not {value!r}")


def starts_of(sizes: ArrayLike) -> NDArray[np.intp]:
    """Return where each of these consecutive groups starts, and where the last ends."""
    return np.concatenate([np.zeros(1, np.intp), np.cumsum(sizes, dtype=np.intp)])
