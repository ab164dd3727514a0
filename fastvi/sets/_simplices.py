"""Simplices, one or many."""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike, NDArray

import fastvi._core.sets.basic as core
import fastvi._core.sets.simplex as core_simplex
from fastvi._core.base import Control
from fastvi._util.labels import Axis
from fastvi._util.traits import Trait, Traits
from fastvi._util.validate import (
    Vector,
    as_count,
    as_number,
    as_sizes,
    as_vector,
    as_vector_or_number,
    is_number,
)
from fastvi.sets._base import _Set, starts_of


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
        self._starts = starts_of(self.sizes)
        self.size = int(self._starts[-1])

    def _compile(self, control: Control) -> core.Set:
        return core_simplex.Simplices(self._starts, self.totals)

    def _traits(self) -> Traits:
        return {Trait.SIMPLICES: f"a {type(self).__name__}"}

    def _own_bounds(self) -> tuple[Vector, Vector]:
        return np.zeros(self.size), np.full(self.size, np.inf)

    def _simplices(self) -> tuple[NDArray[np.intp], Vector]:
        return self._starts, self.totals

    def _packer(self) -> Callable[[Sequence["Simplices"]], _Set]:
        return _packed


def _packed(run: Sequence[Simplices]) -> Simplices:
    return Simplices(np.concatenate([one.sizes for one in run]), np.concatenate([one.totals for one in run]))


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
