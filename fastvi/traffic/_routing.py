"""The routes of a finished assignment in their compact form, from which paths and warm starts are made."""

from typing import NamedTuple

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from fastvi._core.traffic.forest import Forest
from fastvi._util.aligned import AlignedState, aligned
from fastvi._util.validate import Vector
from fastvi.traffic._arrays import Ids, Indices
from fastvi.traffic._classes import UserClass, own_class
from fastvi.traffic._layout import Layout
from fastvi.traffic._network import Network
from fastvi.traffic._pairs import Pairs, trip_ends


class Bushes(NamedTuple):
    """Bush k has the arcs `entries[starts[k] : starts[k + 1]]`, and likewise its `shares`.

    The order and the signs of the entries are explained in `_core/traffic/bushes.pxd`.
    """

    entries: NDArray[np.int32]
    starts: Ids
    shares: Vector
    share_starts: Ids


class OpenForest(NamedTuple):
    """This is the compiled view of the bushes, and the pairs of each class in its order."""

    core: Forest
    pairs: list[Pairs]


class Routing(AlignedState):
    """This has a bush for each of the `origins` of each class, in that order, on the arcs of `layout`.

    `demands` are the vehicles that travel between each class's pairs.
    """

    def __init__(
        self,
        network: Network,
        classes: tuple[UserClass, ...],
        demands: list[Vector],
        layout: Layout,
        origins: list[Ids],
        bushes: Bushes,
    ) -> None:
        self.network, self.classes, self.demands = network, classes, demands
        self.layout, self.origins, self._arrays = layout, origins, tuple(bushes)
        for demand in demands:  # The bushes lead only to the pairs that have trips.
            demand.flags.writeable = False

    @property
    def bushes(self) -> Bushes:
        return Bushes(*map(aligned, self._arrays))

    def open(self) -> OpenForest:
        pairs = [Pairs(each, self.layout) for each in self.classes]
        offsets = np.cumsum([0, *(each.destinations.size for each in pairs)])
        trips = [p.user_class.pce * p.take(demand) for p, demand in zip(pairs, self.demands, strict=True)]
        core = Forest(
            self.layout.graph(),
            np.concatenate([each.origins for each in pairs]),
            np.concatenate(
                [*(p.starts[:-1] + at for p, at in zip(pairs, offsets, strict=False)), offsets[-1:]]
            ),
            np.concatenate([each.destinations for each in pairs]),
            np.concatenate(trips),
            *self.bushes,
        )
        return OpenForest(core, pairs)

    def find(self, keys: list[tuple[str, int]]) -> Indices:
        """Return the bush of each class's name and origin, or else any class's from there, or else -1."""
        own = [
            (c.name, zone)
            for c, zones in zip(self.classes, self.origins, strict=True)
            for zone in zones.tolist()
        ]
        exact = {key: k for k, key in enumerate(own)}
        shared = {zone: k for (_, zone), k in reversed(exact.items())}
        return np.array([exact.get(key, shared.get(key[1], -1)) for key in keys], np.intp)

    @classmethod
    def of_paths(
        cls, network: Network, pair: Indices, flow: Vector, incidence: scipy.sparse.csc_array
    ) -> "Routing":
        """Gather the paths of release 0.1.0 by origin. These bushes are in no order, so none can be split."""
        classes = (own_class(network),)
        origins, origin = np.unique(network.origins[pair], return_inverse=True)
        by_origin = scipy.sparse.csr_array((flow, (origin, np.arange(flow.size))), (origins.size, flow.size))
        flows = scipy.sparse.csr_array(by_origin @ incidence.T)
        starts = flows.indptr.astype(np.int64)
        bushes = Bushes(~flows.indices.astype(np.int32), starts, flows.data, starts)
        return cls(network, classes, [network.demand], Layout(network, trip_ends(classes)), [origins], bushes)
