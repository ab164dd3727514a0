"""The pairs of one class as the core takes them: grouped by origin, and in car equivalents."""

from collections.abc import Iterable

import numpy as np

from fastvi._util.validate import Vector
from fastvi.traffic._arrays import Ids, Indices, positions
from fastvi.traffic._classes import UserClass
from fastvi.traffic._layout import Layout

# Long arrays of ids are handled in pieces of this size, so that no temporary array is as long.
_PIECE = 1 << 18


def trip_ends(classes: Iterable[UserClass]) -> Ids:
    """Return the sorted ids at which some pair starts or ends."""
    ends = np.zeros(0, np.int64)
    for each in classes:
        for ids in (each.origins, each.destinations):
            for start in range(0, ids.size, _PIECE):
                piece = ids[start : start + _PIECE]
                ends = np.union1d(ends, _distinct(piece[positions(ends, piece) == ends.size]))
    return ends


def _distinct(ids: Ids) -> Ids:
    if not ids.size or int(ids.max()) - int(ids.min()) > ids.size:
        return np.unique(ids)
    return np.flatnonzero(np.bincount(ids - ids.min())) + ids.min()


class Pairs:
    """These are a class's pairs that have demand. Those from the zone `zones[k]` start at `starts[k]`.

    Zones are positions in the layout's `zones`. `origins` and `destinations` are vertices.
    """

    def __init__(self, user_class: UserClass, layout: Layout) -> None:
        self.user_class, ids = user_class, user_class.origins
        # This picks the pairs from the class's arrays. Most tables need no sorting, and then no index either.
        self.index: Indices | slice = slice(None)
        if not user_class.demand.all():
            self.index = np.flatnonzero(user_class.demand)
            ids = ids[self.index]
        if (ids[1:] < ids[:-1]).any():
            order = np.argsort(ids, kind="stable")
            self.index, ids = order if isinstance(self.index, slice) else self.index[order], ids[order]
        self.starts = np.r_[np.flatnonzero(np.r_[ids.size > 0, ids[1:] != ids[:-1]]), ids.size]
        self.zones = positions(layout.zones, ids[self.starts[:-1]])
        self.origins = layout.sources[self.zones]
        self.destinations = np.empty(ids.size, np.int32)
        targets = user_class.destinations[self.index]
        for start in range(0, ids.size, _PIECE):
            piece = slice(start, start + _PIECE)
            zones = positions(layout.zones, targets[piece])
            self.destinations[piece] = layout.sinks[zones]
            within = np.flatnonzero(targets[piece] == ids[piece])
            self.destinations[start + within] = layout.sources[zones[within]]

    def take(self, values: Vector | float) -> Vector:
        """Return these pairs' entries of a vector that has one for each pair of the class."""
        return np.ascontiguousarray(np.broadcast_to(values, self.user_class.demand.shape)[self.index])

    def indices(self, chosen: Indices) -> Indices:
        """Return where some of these pairs stand in the class's arrays."""
        return chosen if isinstance(self.index, slice) else self.index[chosen]
