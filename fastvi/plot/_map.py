"""What the maps share: links as lanes whose width shows an amount, marks on them, and the legend."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from fastvi._util.validate import Vector
from fastvi.plot._geometry import arrowheads, lane_offsets, link_segments
from fastvi.plot._matplotlib import AS_TEXT, axes_or_new, import_matplotlib
from fastvi.traffic import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The figure's width and height are in inches, and all other sizes in points.
FIGURE_SIZE = (8.0, 7.5)
# Arrows on more links than this would only clutter the picture.
_MOST_LINKS_WITH_ARROWS = 300
# A link is drawn at least this wide, so that it shows even without flow.
_THINNEST = 0.3
# Marks shrink so that together they cover no more than a square with this side, but each stays visible.
_SIDE_OF_ALL_MARKS, _SMALLEST_MARK = 36.0, 1.2
# The outline of a mark is this share of its size, and a mark in the legend is at least this large.
_OUTLINE, _SMALLEST_KEY = 1 / 6, 4.0


class LinkMap:
    """A map in the making, on which a link with the amount `largest` is as wide as links may be.

    That width falls with the number of links that are `prominent`, which by default are all.
    """

    def __init__(
        self,
        network: Network,
        nodes: Mapping[int, ArrayLike] | None,
        amounts: Vector,
        largest: float,
        ax: Axes | None,
        prominent: int = 0,
    ) -> None:
        self._network, self._is_schematic = network, nodes is None
        self._segments = segments = link_segments(network, nodes)
        self.ax = axes_or_new(ax, FIGURE_SIZE)
        self.sample = float(f"{largest:.1g}")  # This is a round amount for the legend.
        self._largest = largest
        self._widest = float(np.clip(180 / np.sqrt(prominent or len(segments)), 2.5, 7.0))
        self._widths = np.maximum(self._widest * amounts / largest, _THINNEST)
        along = segments[:, 1] - segments[:, 0]
        self._right = along[:, ::-1] * [1, -1] / np.maximum(np.hypot(*along.T), 1e-300)[:, None]
        # Offsets are in points, as widths are, so the two directions stay side by side at any zoom.
        self._offsets = self._right * lane_offsets(segments, self._widths, self._widest / 16)[:, None]
        inches = import_matplotlib("transforms").Affine2D().scale(1 / 72)
        self._points = inches + self.ax.figure.dpi_scale_trans

    def draw_lanes(self, links: NDArray[np.intp], **style: Any) -> Any:
        """Draw these links, each over those before it, and return their collection."""
        lanes = import_matplotlib("collections").LineCollection(
            self._segments[links],
            offsets=self._offsets[links],
            offset_transform=self._points,
            capstyle="butt",
            **{"linewidths": self._widths[links]} | style,
        )
        self.ax.add_collection(lanes, autolim=False)
        return lanes

    def draw_arrows(self) -> None:
        if len(self._segments) > _MOST_LINKS_WITH_ARROWS:
            return
        heads, places = arrowheads(self._network, self._segments, self._right, self._offsets, self._widths)
        arrows = import_matplotlib("collections").PolyCollection(
            heads, offsets=places, offset_transform=self.ax.transData, transform=self._points, zorder=2
        )
        arrows.set(facecolor="white", edgecolor="0.2", linewidth=0.6)
        self.ax.add_collection(arrows, autolim=False)

    def mark(
        self, chosen: NDArray[np.bool_], marker: str, label: str, *, scale: float = 1.0, fill: str = "white"
    ) -> list[Any]:
        """Put a mark on each chosen link, and return the key for the legend if there is any such link."""
        if not chosen.any():
            return []
        share = max(_SIDE_OF_ALL_MARKS / np.sqrt(chosen.sum()), _SMALLEST_MARK)
        size = min(scale * (self._widest / 2 + 3), share)
        style: dict[str, Any] = {"marker": marker, "ls": "", "color": "black", "mfc": fill, "label": label}
        # A mark lies nearer to its link's tail, so that those of the two directions do not coincide.
        places = 0.6 * self._segments[chosen, 0] + 0.4 * self._segments[chosen, 1]
        self.ax.plot(*places.T, ms=size, mew=min(_OUTLINE * size, 1.0), **style)
        return [import_matplotlib("lines").Line2D([], [], ms=max(size, _SMALLEST_KEY), mew=0.8, **style)]

    def width_key(self, amount: float, name: str, color: str) -> Any:
        width = self._widest * (amount / self._largest)
        return import_matplotlib("lines").Line2D(
            [], [], color=color, lw=width, solid_capstyle="butt", label=f"{name} {amount:,g}"
        )

    def finish(self, keys: list[Any], title: str | None, *, columns: int) -> Axes:
        """Fit the axes to the links, and add the legend and the title."""
        ax = self.ax
        ax.update_datalim(self._segments.reshape(-1, 2))
        ax.margins(0.03)
        ax.set_aspect("equal", adjustable="datalim")
        ax.set_axis_off()
        note = "schematic layout" if self._is_schematic else None
        ax.legend(
            handles=keys,
            title=note,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=columns,
            frameon=False,
        )
        if title is not None:
            ax.set_title(title, **AS_TEXT)
        return ax
