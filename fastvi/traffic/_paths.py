"""The paths of an assignment, which are taken from its bushes when they are asked for."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, overload

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

from fastvi._util.aligned import aligned
from fastvi._util.validate import Vector
from fastvi.traffic._arrays import Ids, Indices
from fastvi.traffic._network import Network
from fastvi.traffic._routing import OpenForest, Routing

Links = NDArray[np.int32]


@dataclass(frozen=True, eq=False)
class Path:
    """One route between an origin and a destination, with its flow.

    Attributes
    ----------
    origin : int
        The node, or the zone, at which it starts.
    destination : int
        The node, or the zone, at which it ends.
    links : ndarray of int
        The indices of its links, from the origin on.
    nodes : ndarray of int
        The ids of its nodes, from the origin on.
    flow : float
        The trips that take it, in car equivalents.

    Examples
    --------
    >>> import fastvi as fv
    >>> network = fv.traffic.Network([1, 2], [2, 3], 5, 100, origins=[1, 2], destinations=3, demand=[30, 70])
    >>> path = fv.traffic.assign(network).paths[0]
    >>> path.nodes.tolist(), path.links.tolist(), path.flow
    ([1, 2, 3], [0, 1], 30.0)
    """

    origin: int
    destination: int
    links: Indices
    nodes: Ids
    flow: float


class _Table(NamedTuple):
    """Path k is number `rank[k]` among those of the bush `bush[k]`."""

    user_class: Indices
    pair: Indices
    flow: Vector
    bush: Indices
    rank: Indices


class _Listed:
    """These are paths with all their links, as release 0.1.0 pickled them. They act as one bush."""

    def __init__(self, network: Network, pair: Indices, flow: Vector, starts: Indices, links: Links) -> None:
        pair, flow, starts, links = map(aligned, (pair, flow, starts, links))
        self.network, self.arguments = network, (network, pair, flow, starts, links)
        zeros = np.zeros(pair.size, np.intp)
        self.table, self.count, self._links = (
            _Table(zeros, pair, flow, zeros, np.arange(pair.size)),
            1,
            (starts, links),
        )

    @cached_property
    def routing(self) -> Routing:
        return Routing.of_paths(self.network, self.table.pair, self.table.flow, _incidence(self))

    def links(self, bush: int) -> tuple[Indices, Links]:
        return self._links


class _Split:
    """These are the paths into which the bushes split."""

    def __init__(self, routing: Routing) -> None:
        self.routing, self.network, self.arguments = routing, routing.network, (routing,)
        self.count = sum(origins.size for origins in routing.origins)

    @cached_property
    def _forest(self) -> OpenForest:
        return self.routing.open()

    @cached_property
    def table(self) -> _Table:
        forest, bush = self._forest, 0
        parts = [(*[np.zeros(0, np.intp)] * 2, np.zeros(0), *[np.zeros(0, np.intp)] * 2)]
        for kind, pairs in enumerate(forest.pairs):
            for first in pairs.starts[:-1]:
                position, flow, _ = forest.core.paths(bush)
                kinds, bushes = np.full(flow.size, kind), np.full(flow.size, bush)
                parts.append((kinds, pairs.indices(first + position), flow, bushes, np.arange(flow.size)))
                bush += 1
        table = _Table(*map(np.concatenate, zip(*parts, strict=True)))
        if not all(isinstance(pairs.index, slice) for pairs in forest.pairs):
            order = np.lexsort((table.pair, table.user_class))
            table = _Table._make(column[order] for column in table)
        return table

    def links(self, bush: int) -> tuple[Indices, Links]:
        """Return where each path of a bush starts among their links, and those links."""
        starts = np.r_[0, np.cumsum(self._forest.core.paths(bush)[2])]
        arcs = self._forest.core.path_links(bush, starts[-1])
        if not self.routing.layout.constants.size:
            return starts, arcs
        real = arcs < self.network.tail.size
        return np.r_[0, np.cumsum(real)][starts], arcs[real]


def _incidence(source: _Listed | _Split) -> scipy.sparse.csc_array:
    starts, links, counts = [np.zeros(1, np.intp)], [np.zeros(0, np.int32)], [0]
    for bush in range(source.count):
        bounds, own = source.links(bush)
        counts.append(bounds.size - 1)
        starts.append(np.diff(bounds))
        links.append(own)
    indices = np.concatenate(links)
    shape = source.network.tail.size, sum(counts)
    matrix = scipy.sparse.csc_array((np.ones(indices.size), indices, np.concatenate(starts).cumsum()), shape)
    columns = np.cumsum(counts)[source.table.bush] + source.table.rank
    if (np.diff(columns) < 0).any():
        matrix = matrix[:, columns]
    matrix.sort_indices()
    return matrix


class Paths(Sequence[Path]):
    """The paths that an assignment uses, as a sequence of `Path` sorted by class and pair.

    Take it from `Assignment.paths`; its constructor is private. The paths are built when they are first asked
    for, and their links only for the origins that are looked at, or for `incidence`. Trips that end where
    they start have a path without links. Path flows are in general not unique, and these are few paths, not
    the proportional ones of `Assignment.select_link`.

    Attributes
    ----------
    flow : ndarray
        The flow on each path, in car equivalents.
    pair : ndarray of int
        Each path's index among the pairs of the network, or of its class.

    Examples
    --------
    >>> import fastvi as fv
    >>> network = fv.traffic.Network([1, 2], [2, 3], 5, 100, origins=[1, 2], destinations=3, demand=[30, 70])
    >>> paths = fv.traffic.assign(network).paths
    >>> [path.nodes.tolist() for path in paths], paths.flow.tolist()
    ([[1, 2, 3], [2, 3]], [30.0, 70.0])
    >>> (paths.incidence @ paths.flow).tolist()  # These are the link flows.
    [30.0, 100.0]
    """

    def __init__(
        self, network: Network, pair: Indices, flow: Vector, starts: Indices, links: NDArray[np.int32]
    ) -> None:
        self._source: _Listed | _Split = _Listed(network, pair, flow, starts, links)

    @property
    def flow(self) -> Vector:
        """The flow on each path, in car equivalents."""
        return self._table.flow

    @property
    def pair(self) -> Indices:
        """Each path's index among the pairs of the network, or of its class."""
        return self._table.pair

    @property
    def user_class(self) -> Indices:
        """Each path's index into `Assignment.classes`."""
        return self._table.user_class

    @cached_property
    def incidence(self) -> scipy.sparse.csc_array:
        """The sparse matrix of links by paths, with a 1 where the path uses the link."""
        return _incidence(self._source)

    def _routing(self) -> Routing:
        return self._source.routing

    @cached_property
    def _table(self) -> _Table:
        for column in self._source.table:
            column.flags.writeable = False
        return self._source.table

    @cached_property
    def _links(self) -> dict[int, tuple[Indices, Links]]:
        """These are the links of the bushes that have been looked at."""
        return {}

    def _firsts(self) -> Indices:
        """Return the first path of each pair."""
        return np.flatnonzero(np.diff(self.pair, prepend=-1) | np.diff(self.user_class, prepend=-1))

    def __len__(self) -> int:
        return self.flow.size

    @overload
    def __getitem__(self, index: int) -> Path: ...
    @overload
    def __getitem__(self, index: slice) -> list[Path]: ...
    def __getitem__(self, index: int | slice) -> Path | list[Path]:
        if isinstance(index, slice):
            return [self[k] for k in range(len(self))[index]]
        if not -len(self) <= operator.index(index) < len(self):
            raise IndexError(f"there is no path {index} among {len(self)}")
        kind, pair, flow, bush, rank = (column[operator.index(index)] for column in self._table)
        if bush not in self._links:
            self._links[bush] = self._source.links(bush)
        starts, links = self._links[bush]
        own = links[starts[rank] : starts[rank + 1]].astype(np.intp)
        network, user_class = self._source.network, self._routing().classes[kind]
        origin, destination = int(user_class.origins[pair]), int(user_class.destinations[pair])
        nodes = np.r_[network.tail[own[:1]], network.head[own]]
        if not own.size and network.zone_nodes is None:
            nodes = np.array([origin], np.int64)
        return Path(origin, destination, own, nodes, float(flow))

    def __reduce__(self) -> tuple[object, tuple[object, ...]]:
        return paths_of if isinstance(self._source, _Split) else Paths, self._source.arguments

    def __repr__(self) -> str:
        return f"<Paths: {len(self):,} for {self._firsts().size:,} pairs>"


def paths_of(routing: Routing) -> Paths:
    """Return the paths of these bushes, of which none is built yet. Pickles refer to this function."""
    paths = Paths.__new__(Paths)
    paths._source = _Split(routing)
    return paths
