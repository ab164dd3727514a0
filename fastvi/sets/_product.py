"""The product of sets, which packs its neighbouring factors of one kind."""

import copy
import functools
import itertools
import operator
from collections.abc import Iterator
from typing import Any

import numpy as np

import fastvi._core.sets.basic as core
import fastvi._core.sets.cones as core_cones
import fastvi._core.sets.product as core_product
from fastvi._core.base import Control
from fastvi._core.sets.polyhedron import Curved
from fastvi._util.labels import Axis
from fastvi._util.traits import Trait, Traits
from fastvi._util.validate import Vector, as_count
from fastvi.sets._base import _require_set, _Set, starts_of
from fastvi.sets._boxes import Box

_FEWEST_TO_PACK = 8  # leaves; with fewer, packing them takes longer than it saves


class _Packing:
    """What a product works out from its leaves once, since it may have many thousands."""

    def __init__(self, given: list[_Set]) -> None:
        self.leaves = firsts = given
        if len(given) >= _FEWEST_TO_PACK:
            self.leaves, firsts = [], []
            for packer, neighbours in itertools.groupby(given, operator.methodcaller("_packer")):
                run = list(neighbours)
                self.leaves += run if packer is None or len(run) == 1 else [packer(run)]
                firsts.append(run[0])
        self.traits: Traits = {}
        for leaf in reversed(firsts):  # so that a message names the first of its kind
            self.traits |= leaf._traits()

    def _by_kind(self) -> Iterator[tuple[_Set, Any]]:
        """Yield all leaves of each kind as one set, wherever they stand, with the places of its variables."""
        sizes = np.array([leaf.size for leaf in self.leaves], np.intp)
        starts = starts_of(sizes)
        kinds: dict[Any, list[int]] = {}
        for k, leaf in enumerate(self.leaves):
            kinds.setdefault(leaf._packer() or k, []).append(k)
        for packer, members in kinds.items():
            own = starts_of(sizes[members])
            places = np.repeat(starts[members] - own[:-1], sizes[members]) + np.arange(own[-1])
            alike = [self.leaves[k] for k in members]
            yield packer(alike) if len(alike) > 1 else alike[0], places

    @functools.cached_property
    def kinds(self) -> list[tuple[_Set, Any]]:
        """With few leaves, each is a kind by itself."""
        if len(self.leaves) >= _FEWEST_TO_PACK:
            return list(self._by_kind())
        start = 0
        return [(leaf, slice(start, start := start + leaf.size)) for leaf in self.leaves]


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
    _packing: _Packing | None = None

    def __init__(self, *sets: _Set) -> None:
        for factor in sets:
            if not isinstance(factor, _Set):
                _require_set(factor, "each of sets")
        sizes = [factor.size for factor in sets]
        self.sets = sets
        if not all(sizes):
            self.sets, self._all_sizes = tuple(itertools.compress(sets, sizes)), tuple(sizes)
        self.size = as_count(sum(sizes), "the size of the product", 0)
        self._labelled = True in [factor._labelled for factor in self.sets]

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in self.__dict__.items() if name != "_packing"}

    def _fitted(self, axis: Axis) -> "_Set":
        fitted, parts, start = [], [], 0
        for factor in self.sets:
            fitted.append(factor._fitted(axis.part(start, start := start + factor.size)))
            parts += [(leaf.size, leaf._variable_labels()) for leaf in fitted[-1]._given_leaves()]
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
        twin.sets, twin._packing = tuple(sets), None
        return twin

    def _pack(self) -> _Packing:
        if self._packing is None:
            self._packing = _Packing(self._given_leaves())
        return self._packing

    def _compile(self, control: Control) -> core.Set:
        leaves, traits = self._pack().leaves, self._pack().traits
        if len(leaves) == 1:
            return leaves[0]._compile(control)
        if not traits:
            return Box(*self._own_bounds())._compile(control)
        if len(traits) == 1 and (curved := self._curved()) is not None:
            lower, upper = self._own_bounds()
            lower[curved.starts] = -np.inf
            return core_cones.BoxWithCones(core.Box(lower, upper, self.size), *curved)
        factors = [leaf._compile(control) for leaf in leaves]
        return core_product.Product(factors, Trait.CUSTOM_SET not in traits)

    def _traits(self) -> Traits:
        return self._pack().traits.copy()

    def _factors(self) -> tuple[_Set, ...]:
        return self.sets

    def _block_sizes(self) -> tuple[int, ...]:
        return self._all_sizes or tuple([factor.size for factor in self.sets])

    def _leaves(self) -> list[_Set]:
        return self._pack().leaves.copy()

    def _given_leaves(self) -> list[_Set]:
        if not any(issubclass(kind, Product) for kind in set(map(type, self.sets))):
            return list(self.sets)
        return [leaf for factor in self.sets for leaf in factor._given_leaves()]

    def _own_bounds(self) -> tuple[Vector, Vector]:
        lower, upper = np.empty(self.size), np.empty(self.size)
        for kind, places in self._pack().kinds:
            lower[places], upper[places] = kind._own_bounds()
        return lower, upper

    def _curved(self) -> Curved | None:
        if Trait.CURVED_SET not in self._pack().traits:
            return None
        parts, centers = [], np.zeros(self.size)
        for kind, places in self._pack().kinds:
            if (own := kind._curved()) is not None:
                parts.append((np.arange(self.size)[places][own.starts], own.sizes, own.slopes, own.radii))
                centers[places] = own.centers
        starts, sizes, slopes, radii = map(np.concatenate, zip(*parts, strict=True))
        order = starts.argsort(kind="stable")
        return Curved(starts[order], sizes[order], slopes[order], radii[order], centers)

    def __repr__(self) -> str:
        return f"Product({', '.join(map(repr, self.sets))})"
