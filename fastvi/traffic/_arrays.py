"""Checks of the arrays that have an entry for each link or pair, and look-ups among ids."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi._util.aligned import AlignedState
from fastvi._util.validate import Vector, as_real_array

Ids = NDArray[np.int64]
Indices = NDArray[np.intp]

LARGEST_ID = 2**63 - 1
# Above this, a float does not tell neighbouring integers apart.
_LARGEST_EXACT = 2.0**53
# A table finds ids faster than a binary search, and is used if it needs at most this many entries an id.
_TABLE_ENTRIES_PER_ID = 8


class ReadOnly(AlignedState):
    """A base for descriptions whose attributes, arrays included, never change."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        super().__setstate__(state)

    def __setattr__(self, name: str, value: Any) -> None:
        kind = type(self).__name__
        raise AttributeError(f"a {kind} is read-only; its replace({name}=...) makes a changed copy")


def require(holds: NDArray[np.bool_], values: NDArray[Any], name: str, what: str) -> None:
    """Refuse the first entry of `values` at which `holds` is false."""
    if not holds.all():
        k = int(holds.argmin())
        raise ValueError(f"{name} must be {what}, but {name}[{k}] is {values[k]}")


def broadcast(array: NDArray[Any], name: str, size: int | None, unit: str) -> NDArray[Any]:
    """Return a copy with one entry for each link or pair. A single number serves all of them."""
    if array.ndim == 0:
        return np.full(1 if size is None else size, array)
    if array.ndim > 1:
        raise ValueError(f"{name} must have one entry a {unit}, but has shape {array.shape}")
    if size is not None and array.size != size:
        raise ValueError(f"{name} must be a number or have one entry a {unit} ({size}), but has {array.size}")
    return array.copy()


def per_link(value: Any, name: str, size: int, unit: str = "link") -> Vector:
    return broadcast(as_real_array(value, name), name, size, unit)


def amounts(value: Any, name: str, size: int, unit: str = "link") -> Vector:
    vector = per_link(value, name, size, unit)
    require((vector >= 0) & (vector < np.inf), vector, name, "finite and not negative")
    return vector


def finite(value: Any, name: str, size: int) -> Vector:
    vector = per_link(value, name, size)
    require(np.isfinite(vector), vector, name, "finite")
    return vector


def integers(value: Any, name: str, size: int | None, unit: str) -> Ids:
    if isinstance(value, np.ndarray) and value.dtype.kind == "i" and not np.ma.isMaskedArray(value):
        return broadcast(np.asarray(value), name, size, unit).astype(np.int64, copy=False)
    real = broadcast(as_real_array(value, name), name, size, unit)
    given = broadcast(np.asarray(value), name, size, unit)
    if given.dtype.kind in "iu":
        require(given <= LARGEST_ID, given, name, "64-bit integers")
    else:
        require((real == np.round(real)) & (np.abs(real) <= _LARGEST_EXACT), given, name, "64-bit integers")
    return given.astype(np.int64, copy=False)


def common_size(*values: Any) -> int:
    """Return the length of the first value that has one."""
    return next((len(v) for v in values if hasattr(v, "__len__") and getattr(v, "ndim", 1) != 0), 1)


def link_indices(value: Any, name: str, size: int) -> Indices:
    """Return the links that are given by one index, by several, or by a mask, in order and each once."""
    given = np.asarray(list(value) if isinstance(value, set | frozenset) else value)
    if given.dtype.kind == "b":
        return np.flatnonzero(broadcast(given, name, size, "link"))
    links = integers(given, name, None, "link")
    require((links >= 0) & (links < size), links, name, f"indices of links, from 0 to {size - 1}")
    return np.unique(links).astype(np.intp)


def distinct(*arrays: Ids) -> Ids:
    """Return the sorted ids that are in any of the arrays."""
    ids = np.concatenate(arrays)
    if not ids.size or int(ids.max()) - (low := int(ids.min())) > _TABLE_ENTRIES_PER_ID * ids.size:
        return np.unique(ids)
    return np.flatnonzero(np.bincount(ids - low)) + low


def positions(known: Ids, ids: Ids) -> Indices:
    """Return the index of each id among the known ones, which are sorted, or their number if it is absent."""
    if not known.size or not ids.size:
        return np.zeros(ids.size, np.intp)
    low, high = min(int(known[0]), int(ids.min())), max(int(known[-1]), int(ids.max()))
    if high - low < _TABLE_ENTRIES_PER_ID * known.size:
        table = np.full(high - low + 1, known.size)
        table[known - low] = np.arange(known.size)
        return table[ids - low]
    found = np.searchsorted(known, ids)
    return np.where(known.take(found, mode="clip") == ids, found, known.size)
