"""The sets X: closed, convex and cheap to project onto."""

import copy
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

import fastvi._core.sets.basic as core
import fastvi._core.sets.product as core_product
import fastvi._core.sets.simplex as core_simplex
from fastvi._core.base import Control
from fastvi._core.inputs import ordered_bounds
from fastvi._util.aligned import AlignedState, aligned
from fastvi._util.labels import Axis, Known, aligned_to
from fastvi._util.traits import Trait, Traits
from fastvi._util.validate import (
    EMPTY,
    Vector,
    as_count,
    as_number,
    as_real_array,
    as_sizes,
    as_vector,
    as_vector_or_number,
    is_number,
)

__all__ = [
    "Ball",
    "Box",
    "CustomSet",
    "Orthant",
    "Product",
    "Reals",
    "SecondOrderCone",
    "Simplex",
    "Simplices",
]

_LARGEST_SLOPE = 1e150  # the projection onto a cone squares its slope, which must not overflow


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
        """Return the sets that stand side by side in this one, with nested products taken apart."""
        return [self]

    def _own_bounds(self) -> tuple[Vector, Vector]:
        """Return, in new arrays, bounds that each variable keeps to by itself."""
        return np.full(self.size, -np.inf), np.full(self.size, np.inf)

    def _simplices(self) -> tuple[NDArray[np.intp], Vector] | None:
        """For a leaf of simplices, return where each starts and the last ends, and the totals."""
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


class Box(_Set):
    """The box lower <= x <= upper.

    Parameters
    ----------
    lower, upper : float or array_like
        The bounds, which may be infinite or equal. A number serves every variable.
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

    def __init__(self, lower: ArrayLike, upper: ArrayLike, size: int | None = None) -> None:
        if isinstance(lower, float | int) and isinstance(upper, float | int) and lower < upper:
            size = 1 if size is None else as_count(size, "size", 0)
            self._hold(np.array([lower], float), np.array([upper], float), size)
            return
        if (ready := ordered_bounds(lower, upper, size)) is not None:
            self._hold(*ready)
            return
        if lower is None or upper is None:
            raise TypeError("lower and upper must be numbers; for no bound, give -np.inf or np.inf, not None")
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
        self._hold(np.array([-np.inf]), np.array([np.inf]), as_count(n, "n", 0))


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
        self._hold(np.array([0.0]), np.array([np.inf]), as_count(n, "n", 0))


class Simplices(_Set):
    """A product of simplices: x >= 0, in consecutive groups that each have a given sum.

    Parameters
    ----------
    sizes : array_like of int
        The number of variables in each group. A group of size zero is left out. If it has a total of its own,
        that must be zero.
    totals : float or array_like
        The sum of each group, which must not be negative. A number serves every group.

    Examples
    --------
    The first two variables share a total of 1, and the other three a total of 6.

    >>> import fastvi as fv
    >>> fv.Simplices([2, 3], [1, 6]).project([0, 0, 0, 0, 0]).round(3).tolist()
    [0.5, 0.5, 2.0, 2.0, 2.0]
    """

    def __init__(self, sizes: ArrayLike, totals: ArrayLike) -> None:
        axis = Axis()
        self.sizes = as_sizes(axis.fit(sizes, "sizes"), "sizes", empty=True)
        self.totals = as_vector_or_number(axis.fit(totals, "totals"), "totals", self.sizes.size)
        if self.totals.min(initial=0) < 0:
            raise ValueError("totals must not be negative")
        if not (used := self.sizes > 0).all():
            if not is_number(totals) and (unmet := (self.totals > 0) & ~used).any():
                k = unmet.argmax()
                raise ValueError(f"totals is {self.totals[k]:g} at index {k}, where sizes has no variables")
            self.sizes, self.totals = self.sizes[used], self.totals[used]
        self._starts = np.concatenate([np.zeros(1, np.intp), self.sizes.cumsum()])
        self.size = int(self._starts[-1])

    def _compile(self, control: Control) -> core.Set:
        return core_simplex.Simplices(self._starts, self.totals)

    def _traits(self) -> Traits:
        return {Trait.SIMPLICES: f"a {type(self).__name__}"}

    def _own_bounds(self) -> tuple[Vector, Vector]:
        return np.zeros(self.size), np.full(self.size, np.inf)

    def _simplices(self) -> tuple[NDArray[np.intp], Vector]:
        return self._starts, self.totals


class Simplex(Simplices):
    """The simplex x >= 0 with sum(x) = total.

    Parameters
    ----------
    n : int
        The number of variables.
    total : float, optional
        Their sum, which must not be negative.

    Examples
    --------
    The projection takes the same amount, here 0.25, from each entry that stays positive.

    >>> import fastvi as fv
    >>> fv.Simplex(3).project([1, 0.5, -1]).round(3).tolist()
    [0.75, 0.25, 0.0]
    """

    def __init__(self, n: int, total: float = 1.0) -> None:
        self.total = as_number(total, "total", ends="[)")
        if not (size := as_count(n, "n", 0)):
            super().__init__([0], self.total)
            return
        # The general checks would take as long as a small game's whole solve.
        self.size, self._starts = size, np.array([0, size], np.intp)
        self.sizes, self.totals = np.array([size], np.intp), as_vector([self.total], "total")


class Ball(_Set):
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

    def _compile(self, control: Control) -> core.Set:
        return core.Ball(self.center, self.radius)

    def _traits(self) -> Traits:
        return {Trait.CURVED_SET: "a Ball"}


class SecondOrderCone(_Set):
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

    def _compile(self, control: Control) -> core.Set:
        return core.Cone(self.size, self.slope)

    def _traits(self) -> Traits:
        return {Trait.CURVED_SET: "a SecondOrderCone"}

    def _own_bounds(self) -> tuple[Vector, Vector]:
        lower, upper = super()._own_bounds()
        lower[:1] = 0.0
        return lower, upper


class CustomSet(_Set):
    """Your own closed convex set, given by its projection.

    Parameters
    ----------
    n : int
        The number of variables.
    project : callable
        `project(x)` returns the point of the set that is nearest to x in the Euclidean norm.

    Notes
    -----
    Methods that need a polyhedron cannot take this set, and nor can `Solver.sensitivity`.

    Examples
    --------
    This set is the line on which both variables are equal. Its nearest point to (1, 3) is (2, 2).

    >>> import numpy as np
    >>> import fastvi as fv
    >>> line = fv.CustomSet(2, lambda x: np.full(2, x.mean()))
    >>> fv.solve(fv.Problem(lambda x: x - [1, 3], line)).x.round(3).tolist()
    [2.0, 2.0]
    """

    def __init__(self, n: int, project: Callable[[Vector], ArrayLike]) -> None:
        if not callable(project):
            raise TypeError(f"project must be callable, not {project!r}")
        self.size, self._function = as_count(n, "n", 0), project

    def _compile(self, control: Control) -> core.Set:
        return core.Custom(self.size, self._function, control)

    def _traits(self) -> Traits:
        return {Trait.CUSTOM_SET: "a CustomSet"}


class Product(_Set):
    """The Cartesian product of sets, each of which holds the next few variables.

    Parameters
    ----------
    *sets : set
        The factors, which are the blocks of `Result.blocks`. A set without variables has an empty block
        there, and is otherwise left out, also from the attribute `sets`.

    Examples
    --------
    >>> import fastvi as fv
    >>> fv.Product(fv.Orthant(1), fv.Ball([0, 0], 1)).project([-1, 3, 4]).round(3).tolist()
    [0.0, 0.6, 0.8]
    """

    _all_sizes: tuple[int, ...] = ()  # the sizes of the factors as given, kept only if any was empty

    def __init__(self, *sets: _Set) -> None:
        for factor in sets:
            _require_set(factor, "each of sets")
        self.sets = tuple(factor for factor in sets if factor.size)
        if len(self.sets) < len(sets):
            self._all_sizes = tuple(factor.size for factor in sets)
        self.size = as_count(sum(factor.size for factor in sets), "the size of the product", 0)
        self._labelled = any(factor._labelled for factor in self.sets)

    def _fitted(self, axis: Axis) -> "_Set":
        fitted, parts, start = [], [], 0
        for factor in self.sets:
            fitted.append(factor._fitted(axis.part(start, start := start + factor.size)))
            parts += [(leaf.size, leaf._labels) for leaf in fitted[-1]._leaves()]
        axis.join(parts, "domain")
        return self._with(fitted)

    def _without_labels(self) -> "Product":
        """Return the same product, whose factors are not to be put in another order."""
        twin = copy.copy(self)
        twin._labelled = False
        return twin

    def _with(self, sets: list[_Set]) -> "Product":
        """Return a copy of the product with other factors, which have the same sizes."""
        twin = copy.copy(self)
        twin.sets = tuple(sets)
        return twin

    def _compile(self, control: Control) -> core.Set:
        if not (traits := self._traits()):
            return Box(*self._own_bounds())._core
        factors = [factor._compile(control) for factor in self.sets]
        return core_product.Product(factors, Trait.CUSTOM_SET not in traits)

    def _traits(self) -> Traits:
        traits: Traits = {}
        for factor in reversed(self.sets):  # so that a message names the first of its kind
            traits |= factor._traits()
        return traits

    def _factors(self) -> tuple[_Set, ...]:
        return self.sets

    def _block_sizes(self) -> tuple[int, ...]:
        return self._all_sizes or tuple(factor.size for factor in self.sets)

    def _leaves(self) -> list[_Set]:
        return [leaf for factor in self.sets for leaf in factor._leaves()]

    def _own_bounds(self) -> tuple[Vector, Vector]:
        lower, upper = zip((EMPTY, EMPTY), *(factor._own_bounds() for factor in self.sets), strict=True)
        return np.concatenate(lower), np.concatenate(upper)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.sets))})"
