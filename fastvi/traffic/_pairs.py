"""The pairs of one class as the core takes them: grouped by origin, with vertices for their ends."""

from collections.abc import Iterable

import numpy as np

from fastvi._util.validate import Vector
from fastvi.traffic._arrays import Ids, Indices, distinct, positions
from fastvi.traffic._classes import UserClass
from fastvi.traffic._layout import Layout

# Long arrays of ids are handled in pieces of this size, so that no temporary array is as long.
_PIECE = 1 << 18


def trip_ends(classes: Iterable[UserClass]) -> Ids:
    """Return the sorted ids at which some pair starts or ends."""
    ends = np.zeros(0, np.int64)
    for each in classes:
        for start in range(0, each.demand.size, _PIECE):
            ends = distinct(
                ends, each.origins[start : start + _PIECE], each.destinations[start : start + _PIECE]
            )
    return ends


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
        self.starts = np.flatnonzero(np.concatenate([[True], ids[1:] != ids[:-1], [ids.size > 0]]))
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

    def take(self, values: Vector) -> Vector:
        """Return these pairs' entries of a vector that has one for each pair of the class."""
        return values[self.index]

    def indices(self, chosen: Indices) -> Indices:
        """Return where some of these pairs stand in the class's arrays."""
        return chosen if isinstance(self.index, slice) else self.index[chosen]
