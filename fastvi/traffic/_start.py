"""An earlier result as the start of an assignment, on links that may have been closed, added or reordered."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from fastvi._util.validate import Vector
from fastvi.traffic._arrays import Indices
from fastvi.traffic._network import Network
from fastvi.traffic._result import Assignment
from fastvi.traffic._routing import Routing


class Start(NamedTuple):
    """Link k of `routing` is now `new_link[k]`, or -1. The flows and the prices are on the new links."""

    routing: Routing
    new_link: Indices
    flow: Vector
    prices: Vector


def as_start(start: Any, network: Network) -> Start:
    if not isinstance(start, Assignment):
        raise TypeError(f"start must be an earlier result of assign, not {type(start).__name__}")
    routing = start.paths._routing()
    new_link = matching_links(routing.network, network)
    kept = new_link >= 0
    if network.tail.size and not kept.any():
        raise ValueError("start has no link in common with the network")
    carried = []
    for name in ("flow", "prices"):
        values = np.asarray(getattr(start, name))
        if values.shape != kept.shape or not ((values >= 0) & (values < np.inf)).all():
            raise ValueError(f"start.{name} must have one finite entry a link, none of them negative")
        carried.append(np.zeros(network.tail.size))
        carried[-1][new_link[kept]] = values[kept]
    return Start(routing, new_link, *carried)


def matching_links(old: Network, new: Network) -> Indices:
    """Return the index in `new` of each link of `old`, or -1.

    Links match if they join the same nodes. Among parallel ones, those with the same id match, and the rest
    in their order.
    """
    ids = [network._link_ids() for network in (old, new)]
    by_id = _ids_correspond(old, new) and _ids_correspond(new, old)
    same_ends = np.array_equal(old.tail, new.tail) and np.array_equal(old.head, new.head)
    if same_ends and (old.link_id is None or new.link_id is None or np.array_equal(ids[0], ids[1])):
        return np.arange(old.tail.size)
    ends = [np.r_[old.tail, new.tail], np.r_[old.head, new.head]]
    match, free = np.full(old.tail.size, -1), np.ones(ends[0].size, bool)
    if by_id:
        names = np.concatenate([each.astype(str) for each in ids])
        _match_free([*ends, np.unique(names, return_inverse=True)[1]], match, free)
    _match_free(ends, match, free)
    return match


def _ids_correspond(one: Network, other: Network) -> bool:
    """Return whether `one` has ids, or else `other` has its indices as ids, as after `Network.without`."""
    if one.link_id is not None:
        return True
    ids = other.link_id
    if ids is None or ids.dtype.kind != "i":
        return False
    known = (ids >= 0) & (ids < one.tail.size)
    return bool(
        ((one.tail[ids[known]] == other.tail[known]) & (one.head[ids[known]] == other.head[known])).all()
    )


def _match_free(keys: list[NDArray[Any]], match: Indices, free: NDArray[np.bool_]) -> None:
    """Pair the free links that have equal keys, in their order. The old links' keys precede the new ones'."""
    order = np.flatnonzero(free)
    order = order[np.lexsort([key[order] for key in keys])]
    differs = np.ones(order.size, bool)
    differs[1:] = np.any([key[order[1:]] != key[order[:-1]] for key in keys], axis=0)
    group, is_old = np.cumsum(differs) - 1, order < match.size
    partner = np.arange(order.size) + np.bincount(group, is_old).astype(np.intp)[group]
    paired = np.flatnonzero(is_old & (np.r_[group, -1].take(partner, mode="clip") == group))
    match[order[paired]] = order[partner[paired]] - match.size
    free[order[paired]] = free[order[partner[paired]]] = False
