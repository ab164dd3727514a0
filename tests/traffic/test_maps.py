"""The map of a difference, and what the map of flows makes of tolls, background flow and many limits."""

import numpy as np
import pytest

import fastvi as fv
from fastvi import traffic

matplotlib = pytest.importorskip("matplotlib")
matplotlib.use("agg")
pyplot = pytest.importorskip("matplotlib.pyplot")

PLACES = {1: (0, 0), 2: (4, 0), 3: (2, 1), 4: (2, -1)}


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    pyplot.close("all")


def solved(links, demand=100):
    tail, head, time = zip(*links, strict=True)
    return traffic.assign(traffic.Network(tail, head, time, 1, b=0, origins=1, destinations=2, demand=demand))


def lanes(ax):
    """The trend and the width of each link, by its two nodes."""
    nodes, drawn = {place: node for node, place in PLACES.items()}, ax.collections[0]
    trends = [
        {1: "more", -1: "less", 0: "same"}[np.sign(red - blue)] for red, _, blue, _ in drawn.get_colors()
    ]
    ends = [tuple(nodes[tuple(point)] for point in segment) for segment in drawn.get_segments()]
    return dict(zip(ends, zip(trends, drawn.get_linewidths(), strict=True), strict=True))


def test_a_difference_shows_more_less_closed_and_added():
    before = solved([(1, 2, 9), (1, 3, 1), (3, 2, 1), (2, 1, 1)])
    after = solved([(2, 1, 1), (4, 2, 1), (1, 4, 1), (1, 3, 1), (1, 2, 9)], demand=50)
    ax = fv.plot.difference(before, after, PLACES, title="$1 and $2^")
    assert lanes(ax) == {
        (1, 2): ("same", 0.3),
        (2, 1): ("same", 0.3),
        (1, 3): ("less", 7),
        (3, 2): ("less", 7),
        (1, 4): ("more", 3.5),
        (4, 2): ("more", 3.5),
    }
    marks = {line.get_label(): line.get_xydata().round(9).tolist() for line in ax.lines}
    assert marks == {"closed": [[2.8, 0.6]], "added": [[2.8, -0.6], [0.8, -0.4]]}
    ax.figure.canvas.draw()  # As mathematics, the title would not parse.


@pytest.mark.parametrize("demand", [100, 100 + 1e-6])
def test_rounding_is_no_difference(demand):
    ax = fv.plot.difference(solved([(1, 2, 1)]), solved([(1, 2, 1)], demand), PLACES)
    assert (lanes(ax), list(ax.lines)) == ({(1, 2): ("same", 0.3)}, [])


def test_a_schematic_layout_has_the_nodes_of_both():
    ax = fv.plot.difference(solved([(1, 2, 9), (1, 3, 1), (3, 2, 1)]), solved([(1, 2, 9)]))
    assert len(np.unique(np.concatenate(ax.collections[0].get_segments()), axis=0)) == 3


def test_bad_input_leaves_no_figure():
    direct, detour = solved([(1, 2, 1)]), solved([(1, 3, 1), (3, 2, 1)])
    with pytest.raises(ValueError, match="no link in common"):
        fv.plot.difference(direct, detour)
    with pytest.raises(TypeError, match="before must come from"):
        fv.plot.difference(direct.flow, direct)
    with pytest.raises(ValueError, match="no coordinates for node 3"):
        fv.plot.difference(solved([(1, 2, 1), (1, 3, 1)]), direct, {1: (0, 0), 2: (1, 0)})
    assert not pyplot.get_fignums()


@pytest.mark.parametrize(("color", "expected"), [("delay", 2.5), ("load", 1.5)])
def test_colours_count_the_background_and_not_the_toll(color, expected):
    network = traffic.Network(
        1, 2, 10, 100, b=1, power=1, toll=90, toll_factor=1, origins=1, destinations=2, demand=100
    )
    ax = fv.plot.flows(traffic.assign(network, background=50), PLACES, color=color)
    assert ax.collections[0].get_array().tolist() == pytest.approx([expected])


@pytest.mark.parametrize("count", [1, 100, 900])
def test_marks_for_limits_cover_little_of_the_map(count):
    ids = np.arange(1000)
    result = traffic.assign(traffic.Network(ids, ids + 1, 1, 1))
    result.prices[:count] = 1
    ax = fv.plot.flows(result, {node: divmod(node, 32) for node in range(1001)})
    (marks,) = ax.lines
    assert len(marks.get_xdata()) == count
    assert marks.get_markersize() > (5 if count == 1 else 1)
    assert count * marks.get_markersize() ** 2 < 0.005 * np.prod(72 * ax.figure.get_size_inches())
