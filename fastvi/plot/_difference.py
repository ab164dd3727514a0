"""The map of how the flows differ between two scenarios."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._util.validate import Vector
from fastvi.plot._map import LinkMap
from fastvi.traffic import Assignment, Network
from fastvi.traffic._arrays import Indices
from fastvi.traffic._start import matching_links
from fastvi.traffic._writers import require_assignment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Colour-blind readers can tell the first two apart, and they differ in grey too.
_MORE, _LESS, _SAME = "#e66101", "#1f5fa8", "#c8c8c8"
# The widest lane stands for at least this share of the largest flow, so that the errors of two solves do not
# pass for an effect. A change below the second share of that lane counts as none.
_LEAST_SCALE, _NEGLIGIBLE = 1e-3, 0.01
# Closed and added links are what a reader looks for first, so their marks are this much larger than others.
_MARK_SCALE = 1.3


class Comparison(NamedTuple):
    """The links of two scenarios: all those of the later one, and then those that it has closed."""

    network: Network
    earlier: Indices  # This has the index of each link in the earlier scenario, or -1 if it was added.
    closed: NDArray[np.bool_]

    def change(self, before: Vector, after: Vector) -> Vector:
        change: Vector = np.r_[after, np.zeros(self.closed.sum())] - np.r_[before, 0.0][self.earlier]
        return change


def difference(
    before: Assignment,
    after: Assignment,
    nodes: Mapping[int, ArrayLike] | None = None,
    *,
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of how the flows change from one scenario to another.

    A link's width is the size of its change. It is orange if it gains flow, blue if it loses some, and grey
    if it hardly changes. A cross marks a link that was closed, and a plus one that was added.

    Parameters
    ----------
    before, after : fastvi.traffic.Assignment
        What `traffic.assign` returned for the two scenarios. Links are paired by their two nodes, and
        parallel ones by their ids or else in their order.
    nodes : mapping from node to (x, y), optional
        The coordinates of the nodes of both scenarios. Without them a schematic layout is computed.
    title : str, optional
        It is shown above the plot, as plain text.
    ax : matplotlib.axes.Axes, optional
        The axes to draw on. By default they are those of a new pyplot figure.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on. Nothing is shown or saved.

    Examples
    --------
    >>> import fastvi as fv
    >>> network = fv.traffic.Network(
    ...     [1, 1, 2], [2, 3, 3], [4, 10, 4], 100, origins=1, destinations=3, demand=250
    ... )
    >>> before, after = fv.traffic.assign(network), fv.traffic.assign(network.without(1))
    >>> ax = fv.plot.difference(before, after, {1: (0, 0), 2: (1, 1), 3: (2, 0)})
    >>> [text.get_text() for text in ax.get_legend().get_texts()]
    ['flow up by 100', 'flow down by 100', 'closed']
    >>> ax.figure.savefig("difference.png")
    """
    require_assignment(before, "before")
    require_assignment(after, "after")
    return draw_difference(compare(before.network, after.network), before.flow, after.flow, nodes, title, ax)


def compare(before: Network, after: Network) -> Comparison:
    later = matching_links(before, after)
    kept, closed = np.flatnonzero(later >= 0), np.flatnonzero(later < 0)
    if not kept.size:
        raise ValueError("the two scenarios have no link in common")
    earlier = np.r_[np.full(after.tail.size, -1), closed]
    earlier[later[kept]] = kept
    tail, head, time, length = (
        np.r_[getattr(after, name), getattr(before, name)[closed]]
        for name in ("tail", "head", "free_flow_time", "length")
    )
    network = Network(tail, head, time, 1.0, length=length)
    return Comparison(network, earlier, np.arange(earlier.size) >= after.tail.size)


def draw_difference(
    links: Comparison,
    before: Vector,
    after: Vector,
    nodes: Mapping[int, ArrayLike] | None,
    title: str | None,
    ax: Axes | None,
) -> Axes:
    change = links.change(before, after)
    size = np.abs(change)
    largest = max(size.max(), _LEAST_SCALE * max(before.max(), after.max())) or 1.0
    changed = size >= _NEGLIGIBLE * largest
    picture = LinkMap(links.network, nodes, size, largest, ax, prominent=int(changed.sum()))
    colors = np.where(changed, np.where(change > 0, _MORE, _LESS), _SAME)
    order = np.argsort(size, kind="stable")
    picture.draw_lanes(order, colors=colors[order].tolist())
    picture.draw_arrows()
    keys = [
        picture.width_key(picture.sample, "flow up by", _MORE),
        picture.width_key(picture.sample, "flow down by", _LESS),
        *picture.mark(links.closed, "X", "closed", scale=_MARK_SCALE),
        *picture.mark(links.earlier < 0, "P", "added", scale=_MARK_SCALE, fill="black"),
    ]
    return picture.finish(keys, title, columns=4)
