"""Boxes, with the whole space and the orthant as special cases."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import fastvi._core.sets.basic as core
from fastvi._core.base import Control
from fastvi._core.inputs import ordered_bounds
from fastvi._util.aligned import aligned
from fastvi._util.labels import Axis
from fastvi._util.traits import Traits
from fastvi._util.validate import Vector, as_count, as_vector, is_traced
from fastvi.sets._base import _Set

_NUMBERS = (float, int)


class _Unknown:
    """What a box has in the place of its bounds if those are being traced, and so have no values."""

    def __get__(self, box: Any, kind: type) -> Any:
        if box is None:
            return self
        raise TypeError(
            "JAX or PyTorch is tracing this Box's bounds, so only fastvi.jax or fastvi.torch can take it"
        )


class Box(_Set):
    """The box lower <= x <= upper.

    Parameters
    ----------
    lower, upper : float or array_like
        The bounds, which may be infinite or equal. A number serves every variable. Bounds that JAX or
        PyTorch is tracing make a box for `fastvi.jax` or `fastvi.torch` alone, which give their gradients.
    size : int, optional
        The number of variables. By default it is the length of the bounds, or 1 if both are numbers.

    Raises
    ------
    ValueError
        If no number lies between some variable's bounds.

    Examples
    --------
    >>> import numpy as np
    >>> import fastvi as fv
    >>> fv.Box([0, 0], [1, np.inf]).project([3, 3]).tolist()
    [1.0, 3.0]
    >>> fv.Box(-1, 1, size=3).project([-2, 0.5, 2]).tolist()
    [-1.0, 0.5, 1.0]
    """

    _lower: Vector = _Unknown()  # type: ignore[assignment]
    _upper: Vector = _Unknown()  # type: ignore[assignment]
    _core: Any = _Unknown()
    _traced: tuple[Any, Any] | None = None

    def __init__(self, lower: ArrayLike, upper: ArrayLike, size: int | None = None) -> None:
        if isinstance(lower, _NUMBERS) and isinstance(upper, _NUMBERS) and lower < upper:
            self._hold_uniform(lower, upper, 1 if size is None else as_count(size, "size", 0))
            return
        if (ready := ordered_bounds(lower, upper, size)) is not None:
            self._hold(*ready)
            return
        if lower is None or upper is None:
            raise TypeError("lower and upper must be numbers; for no bound, give -np.inf or np.inf, not None")
        if is_traced(lower) or is_traced(upper):
            lengths = [shape[-1] for bound in (lower, upper) if (shape := tuple(np.shape(bound)))]
            self.size = as_count(max(lengths, default=1) if size is None else size, "size", 0)
            self._traced = lower, upper
            return
        axis = Axis()
        lower, upper = axis.fit(lower, "lower"), axis.fit(upper, "upper")
        self._label(axis.known)
        low, high = as_vector(lower, "lower", finite=False), as_vector(upper, "upper", finite=False)
        lengths = [bound.size for bound, given in ((low, lower), (high, upper)) if np.ndim(given)]
        if size is None:
            self.size = as_count(max(lengths, default=1), "the length of lower and upper", 0)
        else:
            self.size = as_count(size, "size", 0)
        if any(length != self.size for length in lengths):
            raise ValueError(
                f"lower and upper must be numbers or have length {self.size}, "
                f"but have lengths {low.size} and {high.size}"
            )
        low, high = np.broadcast_arrays(low, high)
        empty = (low > high) | (low == np.inf) | (high == -np.inf)
        if empty.any():
            i = empty.argmax()
            raise ValueError(
                f"no number lies between lower and upper at index {i}: {low[i]:g} and {high[i]:g}"
            )
        if not low.size:
            low = high = np.zeros(1)
        if (low == low[0]).all() and (high == high[0]).all():
            low, high = low[:1], high[:1]
        self._hold(low.copy(), high.copy(), self.size)

    def __getstate__(self) -> tuple[Any, ...]:
        return self._lower, self._upper, self.size, *self._labels

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        self._hold(aligned(state[0]), aligned(state[1]), state[2])
        self._label(state[3:])

    def _traced_bounds(self) -> tuple[Any, Any] | None:
        return self._traced

    def _reordered(self, order: list[int]) -> "Box":
        return Box(self.lower[order], self.upper[order])

    @staticmethod
    def _sharing(lower: Vector, upper: Vector) -> "Box":
        """Make a box that follows changes to these two vectors, which are not checked."""
        box = Box.__new__(Box)
        box._hold(lower, upper, lower.size)
        return box

    def _hold(self, lower: Vector, upper: Vector, size: int) -> None:
        self._lower, self._upper, self.size = lower, upper, size
        self._core = core.Box(lower, upper, size)  # it has no workspace, so solves and threads can share it

    def _hold_uniform(self, lower: float, upper: float, size: int) -> None:
        self._lower, self._upper, self._core = core.Uniform(lower, upper, size).parts
        self.size = size

    @property
    def lower(self) -> Vector:
        """The lower bounds, read-only."""
        return np.broadcast_to(self._lower, self.size)

    @property
    def upper(self) -> Vector:
        """The upper bounds, read-only."""
        return np.broadcast_to(self._upper, self.size)

    def _compile(self, control: Control) -> core.Set:
        return self._core

    def _traits(self) -> Traits:
        return {}

    def _own_bounds(self) -> tuple[Vector, Vector]:
        return np.full(self.size, self._lower), np.full(self.size, self._upper)

    def _packer(self) -> Callable[[Sequence["Box"]], _Set]:
        return Box._packed

    @staticmethod
    def _packed(boxes: Sequence["Box"]) -> "Box":
        sizes = np.array([box.size for box in boxes])
        lower, upper = [box._lower for box in boxes], [box._upper for box in boxes]
        stored = np.array([bounds.size for bounds in lower])  # 1 where one number serves every variable
        repeats = np.repeat(sizes // stored, stored)
        return Box(np.concatenate(lower).repeat(repeats), np.concatenate(upper).repeat(repeats))

    def _project(self, point: Vector) -> Vector | None:
        return self._core.projected(point)


def _box_of_bounds(bounds: Any, sizes: Iterable[int]) -> Box:
    """Convert SciPy's Bounds. If those are single numbers, the box has the first of `sizes`."""
    try:
        if np.size(bounds.lb) != 1 or np.size(bounds.ub) != 1:
            return Box(bounds.lb, bounds.ub)
        box = Box(np.ravel(bounds.lb), np.ravel(bounds.ub))
    except (TypeError, ValueError) as error:
        raise type(error)(f"domain is a Bounds that makes no box: {error}") from None
    for size in sizes:
        return Box(box.lower[0], box.upper[0], size)
    raise ValueError(
        "domain is a Bounds of single numbers, and nothing else gives the number of variables. Give it a "
        "bound for each variable, or give names, or use fastvi.Box(lower, upper, size)"
    )


class Reals(Box):
    """The whole space, as a `Box` without bounds. On it, a problem without rows asks for f(x) = 0.

    Parameters
    ----------
    n : int
        The number of variables.

    Examples
    --------
    >>> import fastvi as fv
    >>> fv.solve(fv.Problem(lambda x: x**3 + x + 10, fv.Reals(1))).x.round(3).tolist()
    [-2.0]
    """

    def __init__(self, n: int) -> None:
        self._hold_uniform(-np.inf, np.inf, as_count(n, "n", 0))


class Orthant(Box):
    """The non-negative orthant x >= 0, which is the set of a complementarity problem.

    Parameters
    ----------
    n : int
        The number of variables.

    Examples
    --------
    >>> import fastvi as fv
    >>> fv.Orthant(2).project([-1, 2]).tolist()
    [0.0, 2.0]
    """

    def __init__(self, n: int) -> None:
        self._hold_uniform(0.0, np.inf, as_count(n, "n", 0))
