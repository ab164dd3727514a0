"""Balls and second-order cones, one or many."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import fastvi._core.sets.basic as core
import fastvi._core.sets.cones as core_cones
from fastvi._core.base import Control
from fastvi._core.sets.polyhedron import NO_RADIUS, Curved
from fastvi._util.labels import Axis
from fastvi._util.traits import Trait, Traits
from fastvi._util.validate import Vector, as_count, as_number, as_sizes, as_vector, as_vector_or_number
from fastvi.sets._base import _Set, starts_of

_LARGEST_SLOPE = 1e150  # the projection onto a cone squares its slope, which must not overflow
_NO_LOWER, _NO_UPPER = np.array([-np.inf]), np.array([np.inf])


class _Balls(_Set):
    """Many balls, whose centres lie end to end in `center`. Nothing is checked."""

    def __init__(self, starts: NDArray[np.intp], center: Vector, radii: Vector) -> None:
        self._starts, self.center, self._radii, self.size = starts, center, radii, center.size

    def _balls(self) -> tuple[NDArray[np.intp], Vector]:
        """Return where each ball starts and the last ends, and the radii."""
        return self._starts, self._radii

    def _compile(self, control: Control) -> core.Set:
        return core_cones.BoxWithCones(core.Box(_NO_LOWER, _NO_UPPER, self.size), *self._curved())

    def _curved(self) -> Curved:
        starts, radii = self._balls()
        return Curved(starts[:-1], starts[1:] - starts[:-1], np.zeros(radii.size), radii, self.center)

    def _traits(self) -> Traits:
        return {Trait.CURVED_SET: "a Ball"}

    def _singles(self) -> list[_Set]:
        starts, radii = self._balls()
        return list(map(Ball, np.split(self.center, starts[1:-1]), radii))

    def _packer(self) -> Callable[[Sequence["_Balls"]], _Set]:
        return _packed_balls


def _packed_balls(run: Sequence[Any]) -> _Balls:
    centers = np.concatenate([one.center for one in run])
    if all(type(one) is Ball for one in run):  # then no arrays need be made for each
        return _Balls(starts_of([one.size for one in run]), centers, np.array([one.radius for one in run]))
    starts, radii = zip(*(one._balls() for one in run), strict=True)
    return _Balls(starts_of(np.concatenate(list(map(np.diff, starts)))), centers, np.concatenate(radii))


class Ball(_Balls):
    """The Euclidean ball norm(x - center) <= radius.

    Parameters
    ----------
    center : array_like
        The centre, whose length is the number of variables.
    radius : float
        The radius, which must be finite and not negative.

    Examples
    --------
    >>> import fastvi as fv
    >>> fv.Ball([0, 0], 1).project([3, 4]).round(3).tolist()
    [0.6, 0.8]
    """

    def __init__(self, center: ArrayLike, radius: float) -> None:
        axis = Axis()
        self.center = as_vector(axis.fit(center, "center"), "center")
        self._label(axis.known)
        self.radius = as_number(radius, "radius", ends="[)")
        self.size = as_count(self.center.size, "the length of center", 0)

    def _reordered(self, order: list[int]) -> "Ball":
        return Ball(self.center[order], self.radius)

    def _balls(self) -> tuple[NDArray[np.intp], Vector]:
        return np.array([0, self.size], np.intp), np.array([self.radius])


class Cones(_Set):
    """A product of second-order cones: `norm(v[1:]) <= slope * v[0]` for each consecutive group v of x.

    Parameters
    ----------
    sizes : array_like of int
        The number of variables in each cone, its first included. A cone of size 1 is the ray v[0] >= 0, and
        one of size zero is left out.
    slopes : float or array_like, optional
        The tangent of each cone's half-angle, such as a coefficient of friction. A number serves every cone.
        It must not be negative. With slope zero, v[0] >= 0 and the other variables are zero.

    Examples
    --------
    The first group is outside its cone, and the second is inside.

    >>> import fastvi as fv
    >>> fv.Cones([3, 2], slopes=[1, 0.5]).project([0, 3, 4, 4, -1]).round(3).tolist()
    [2.5, 1.5, 2.0, 4.0, -1.0]
    """

    def __init__(self, sizes: ArrayLike, slopes: ArrayLike = 1.0) -> None:
        axis = Axis()
        counts = as_sizes(axis.fit(sizes, "sizes"), "sizes", empty=True)
        tangents = as_vector_or_number(axis.fit(slopes, "slopes"), "slopes", counts.size)
        if (bad := (tangents < 0) | (tangents >= _LARGEST_SLOPE)).any():
            k = bad.argmax()
            raise ValueError(f"slopes must lie in [0, {_LARGEST_SLOPE:g}), not {tangents[k]:g} at index {k}")
        self._starts, self._slopes = starts_of(counts[counts > 0]), tangents[counts > 0]
        self.size = int(self._starts[-1])

    @staticmethod
    def _sharing(starts: NDArray[np.intp], slopes: Vector) -> "Cones":
        """Make cones that follow changes to `slopes`. Nothing is checked, and no cone may be empty."""
        cones = Cones.__new__(Cones)
        cones._starts, cones._slopes, cones.size = starts, slopes, int(starts[-1])
        return cones

    def _cones(self) -> tuple[NDArray[np.intp], Vector]:
        """Return where each cone starts and the last ends, and the slopes."""
        return self._starts, self._slopes

    @property
    def sizes(self) -> NDArray[np.intp]:
        """The number of variables in each cone."""
        return np.diff(self._cones()[0])

    @property
    def slopes(self) -> Vector:
        """The slope of each cone, read-only."""
        slopes = self._cones()[1]
        return np.broadcast_to(slopes, slopes.size)

    def _compile(self, control: Control) -> core.Set:
        return core_cones.Cones(*self._cones())

    def _curved(self) -> Curved:
        starts, slopes = self._cones()
        radii = np.full(slopes.size, NO_RADIUS)
        return Curved(starts[:-1], starts[1:] - starts[:-1], slopes, radii, np.zeros(self.size))

    def _traits(self) -> Traits:
        return {Trait.CURVED_SET: "Cones"}

    def _own_bounds(self) -> tuple[Vector, Vector]:
        lower, upper = super()._own_bounds()
        lower[self._cones()[0][:-1]] = 0.0
        return lower, upper

    def _singles(self) -> list[_Set]:
        return list(map(SecondOrderCone, self.sizes.tolist(), self.slopes.tolist()))

    def _packer(self) -> Callable[[Sequence["Cones"]], _Set]:
        return _packed_cones


def _packed_cones(run: Sequence[Any]) -> Cones:
    if all(type(one) is SecondOrderCone for one in run):  # then no arrays need be made for each
        return Cones._sharing(starts_of([one.size for one in run]), np.array([one.slope for one in run]))
    sizes, slopes = np.concatenate([one.sizes for one in run]), np.concatenate([one.slopes for one in run])
    return Cones._sharing(starts_of(sizes), slopes)


class SecondOrderCone(Cones):
    """The second-order cone `norm(x[1:]) <= slope * x[0]`, with `x[0] >= 0`.

    Parameters
    ----------
    n : int
        The number of variables, the first included.
    slope : float, optional
        The tangent of the cone's half-angle, such as a coefficient of friction. It must not be negative.

    Examples
    --------
    The last two entries have the norm 5 and the first is 0, so the projection makes both 2.5.

    >>> import fastvi as fv
    >>> fv.SecondOrderCone(3).project([0, 3, 4]).round(3).tolist()
    [2.5, 1.5, 2.0]
    """

    def __init__(self, n: int, slope: float = 1.0) -> None:
        self.size = as_count(n, "n", 0)
        self.slope = as_number(slope, "slope", high=_LARGEST_SLOPE, ends="[)")

    def _cones(self) -> tuple[NDArray[np.intp], Vector]:
        count = min(self.size, 1)
        return np.array([0, self.size][: count + 1], np.intp), np.array([self.slope] * count, float)

    def _traits(self) -> Traits:
        return {Trait.CURVED_SET: "a SecondOrderCone"}
