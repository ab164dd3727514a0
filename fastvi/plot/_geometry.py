"""The geometry of a map of flows: where each link, its lane and its arrow lie."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._util.validate import Vector
from fastvi.traffic import Network
from fastvi.traffic._writers import link_ends

_Array = NDArray[np.float64]


def link_segments(network: Network, nodes: Mapping[int, ArrayLike] | None) -> _Array:
    """Return, for each link, the x and y of its tail and of its head. Without `nodes`, compute a layout."""
    if not network.tail.size:
        raise ValueError("the network has no link to draw")
    if nodes is not None:
        return link_ends(network, nodes)
    from fastvi.plot._layout import layout

    ids, ends = np.unique(np.column_stack([network.tail, network.head]), return_inverse=True)
    ends = ends.reshape(-1, 2)
    length = np.abs(network.length) if network.length.any() else network.free_flow_time
    return layout(ids.size, ends[:, 0], ends[:, 1], length)[ends]


def arrowheads(
    network: Network, segments: _Array, right: _Array, offsets: _Array, widths: Vector
) -> tuple[_Array, _Array]:
    """Return, for each one-way link, an arrowhead's corners in points and the place that they surround."""
    ends = list(zip(network.tail.tolist(), network.head.tolist(), strict=True))
    present = set(ends)
    one_way = np.array([(head, tail) not in present for tail, head in ends])
    ahead = right[:, ::-1] * [-1, 1]
    corners = np.stack([1.2 * ahead, right - ahead, -right - ahead], axis=1) * (2 + widths / 2)[:, None, None]
    return (corners + offsets[:, None])[one_way], (0.35 * segments[:, 0] + 0.65 * segments[:, 1])[one_way]


def lane_offsets(segments: _Array, widths: Vector, gap: float) -> Vector:
    """Return how far each link's middle lies from the centre line. Parallel links lie side by side."""
    taken: dict[bytes, float] = {}
    distances = np.empty(len(widths))
    for k, (segment, width) in enumerate(zip(segments, widths, strict=True)):
        inner = taken.get(segment.tobytes(), 0.0) + gap
        distances[k], taken[segment.tobytes()] = inner + width / 2, inner + width + gap
    return distances
