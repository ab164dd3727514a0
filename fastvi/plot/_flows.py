"""The map of an assignment's flows and congestion."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from fastvi._util.validate import Vector
from fastvi.plot._map import LinkMap
from fastvi.plot._matplotlib import import_matplotlib
from fastvi.traffic import Assignment
from fastvi.traffic._delays import Delays
from fastvi.traffic._writers import require_assignment

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colours darken with congestion, so that the order survives in grey and for colour-blind readers.
_CONGESTION_COLORS = ("#9ecae1", "#fdae3b", "#e6402a", "#7a0545", "#24002e")
# The colour scale ends at this quantile, so that one jammed link does not make all the others look alike. It
# reaches at least the second number, so that slight delays look slight, and above the third is logarithmic.
_TOP_QUANTILE, _LEAST_TOP, _LOG_TOP = 0.995, 1.2, 10


def flows(
    result: Assignment,
    nodes: Mapping[int, ArrayLike] | None = None,
    *,
    color: str = "delay",
    title: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Draw a map of an assignment, in which a link's width is its flow and its colour is its congestion.

    Each link lies to the right of its direction of travel, so both directions show. A white dot marks a link
    whose limit has a price. The more such links there are, the smaller the dots.

    Parameters
    ----------
    result : fastvi.traffic.Assignment
        What `traffic.assign` returned.
    nodes : mapping from node to (x, y), optional
        The coordinates, as `traffic.read_nodes` gives them. Without them a schematic layout is computed.
    color : {"delay", "load"}, optional
        Whether the colour is a link's time over its time when empty, or its volume over its capacity. Both
        count the background flow, and neither counts tolls.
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
    >>> nodes = {1: (0, 0), 2: (1, 1), 3: (2, 0)}
    >>> ax = fv.plot.flows(fv.traffic.assign(network), nodes, title="Three roads")
    >>> ax.get_title()
    'Three roads'
    >>> ax.figure.savefig("flows.png")
    """
    require_assignment(result)
    congestion, empty, legend = _congestion(result, color)
    colors, busiest = import_matplotlib("colors"), result.flow.max(initial=0.0) or 1.0
    picture = LinkMap(result.network, nodes, result.flow, busiest, ax)
    top = max(float(np.quantile(congestion, _TOP_QUANTILE, method="higher")), _LEAST_TOP)
    order = np.argsort(congestion, kind="stable")
    links = picture.draw_lanes(
        order,
        array=congestion[order],
        cmap=colors.LinearSegmentedColormap.from_list("congestion", _CONGESTION_COLORS),
        norm=(colors.LogNorm if empty and top > _LOG_TOP else colors.Normalize)(empty, top),
    )
    picture.draw_arrows()
    picture.ax.figure.colorbar(
        links, ax=picture.ax, shrink=0.6, label=legend, extend="max" if congestion.max() > top else "neither"
    )
    keys = [picture.width_key(flow, "flow", "0.45") for flow in (picture.sample, picture.sample / 4)]
    keys += picture.mark(result.prices > 0, "o", "at its limit")
    return picture.finish(keys, title, columns=3)


def _congestion(result: Assignment, color: str) -> tuple[Vector, float, str]:
    """Return each link's congestion, that of an empty link, and the name of the measure."""
    network = result.network
    if color == "delay":
        above, below = result.travel_time, Delays(network).time(np.zeros(network.tail.size))
        empty, name = 1.0, "time / free-flow time"
    elif color == "load":
        above, below = result.flow + result.background, network.capacity
        empty, name = 0.0, "volume / capacity" if result.background.any() else "flow / capacity"
    else:
        raise ValueError(f"color must be 'delay' or 'load', not {color!r}")
    with np.errstate(all="ignore"):
        ratio = above / below
    return np.where(np.isfinite(ratio), ratio, empty), empty, name
