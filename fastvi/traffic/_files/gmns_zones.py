"""The nodes of a GMNS folder: which of them make up each zone, and which no route may pass through.

In GMNS a node's `zone_id` says only that the node lies in the zone. Some folders load a zone's trips at all
of those nodes, and others at one centroid, which they mark or give the zone's own id.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array

from fastvi.traffic._files.columns import ID_RULE, Ids, Mask, are_ids, check
from fastvi.traffic._files.gmns_units import MISSING
from fastvi.traffic._files.headings import NODE_COLUMNS, Vocabulary
from fastvi.traffic._files.links import TRUTH
from fastvi.traffic._files.table import open_table

_VOCABULARY = Vocabulary(
    **NODE_COLUMNS, zone=(r"zoneid", r"zone|taz(id)?"), kind=(r"nodetype",), centroid=(r"(is)?centroid",)
)
_NO_ZONE = -1
# When this many zones have a node with their own id, it is no accident.
_MANY_ZONES = 10
# Centroids are numbered apart if the next id after theirs is at least this many times as large.
_GAP = 2


class Nodes(NamedTuple):
    ids: Ids
    zone: Ids  # This is -1 for a node in no zone.
    is_centroid: Mask


class Zones(NamedTuple):
    ids: Ids
    nodes: Ids | None  # These are rows of a zone and a node, or None if each zone is the node with its id.
    centroids: Ids


def read_gmns_nodes(path: str) -> Nodes:
    with open_table(path, _VOCABULARY) as table:
        found = table.find(["node", "zone", "kind", "centroid"])
        table.require(found, {"node": "node_id"})
        columns = table.read(found, {"kind"})
    check(columns["node"].called("the node").id_rule())
    ids = columns["node"].values.astype(np.int64)
    zone, is_centroid = np.full(ids.size, _NO_ZONE), np.zeros(ids.size, bool)
    if column := columns.get("zone"):
        column.called("the zone").translate(MISSING)
        check(
            column.rule(are_ids(column.values, column.flags) | (column.values == -1), ID_RULE, or_blank=True)
        )
        zone = column.filled(_NO_ZONE).astype(np.int64)
    if column := columns.get("kind"):
        is_centroid |= np.array(["centroid" in word.lower() for word in column.words()], bool)
    if column := columns.get("centroid"):
        is_flag = np.isin(column.called("the mark of a centroid").translate(MISSING | TRUTH).values, (0, 1))
        check(column.rule(is_flag, "true or false", or_blank=True))
        is_centroid |= column.values == 1
    _, first, each = np.unique(ids, return_index=True, return_inverse=True)
    if (clashes := zone != zone[first][each]).any():
        row = int(clashes.argmax())
        raise columns["node"].error(row, f"node {ids[row]} is given twice, in different zones.")
    return Nodes(ids[first], zone[first], is_centroid[first])


def find_zones(nodes: Nodes, tail: Ids, head: Ids, is_connector: Mask, *, zero_is_zone: bool) -> Zones:
    """Work out the zones from the nodes that links touch. Many programs write 0 for a node in no zone."""
    touched = np.isin(nodes.ids, np.concatenate([tail, head]))
    ids, zone, marked = nodes.ids[touched], nodes.zone[touched], nodes.is_centroid[touched]
    if not zero_is_zone and not np.array_equal(ids[zone == 0], [0]):
        zone = np.where(zone == 0, _NO_ZONE, zone)
    if marked.any():
        zone = np.where(marked & (zone == _NO_ZONE), ids, zone)
        members = marked | ((zone != _NO_ZONE) & ~np.isin(zone, zone[marked]))
        return _zones(zone[members], ids[members], ids[marked])

    members, own = zone != _NO_ZONE, ids[zone == ids]
    count = np.unique(zone[members]).size
    if 2 * own.size > count:
        has_areas = members.sum() > count
        block = _numbered_apart(ids, own)
        if block is not None and _are_appendages(block, ids, tail, head):
            # Where zones are areas, every node has one, and only the numbering tells the centroids.
            if has_areas:
                return Zones(block, None, block)
            return _zones(zone[members], ids[members], np.intersect1d(block, ids[members]))
        if has_areas and own.size >= _MANY_ZONES and own.size > 0.9 * count:
            members &= (zone == ids) | ~np.isin(zone, own)
            if _are_appendages(own, ids, tail, head):
                return _zones(zone[members], ids[members], own)
    # A zone's only node is a centroid if nothing but connectors touch it.
    zones, sizes = np.unique(zone[members], return_counts=True)
    on_roads = np.isin(ids, np.concatenate([tail[~is_connector], head[~is_connector]]))
    return _zones(zone[members], ids[members], ids[members & np.isin(zone, zones[sizes == 1]) & ~on_roads])


def _zones(zone: Ids, node: Ids, centroids: Ids) -> Zones:
    return Zones(np.unique(zone), None if (zone == node).all() else np.column_stack([zone, node]), centroids)


def _numbered_apart(ids: Ids, own: Ids) -> Ids | None:
    """Return the sorted ids up to the first wide gap above `own`, if most of them are among those."""
    gaps = np.flatnonzero((ids[:-1] >= own[-1]) & (ids[1:] >= _GAP * ids[:-1] + _MANY_ZONES))
    return ids[: gaps[0] + 1] if gaps.size and 2 * own.size > gaps[0] + 1 else None


def _are_appendages(chosen: Ids, ids: Ids, tail: Ids, head: Ids) -> bool:
    """Return whether no link joins two of the chosen nodes, and none of them is needed to join the others."""
    from scipy.sparse.csgraph import connected_components  # It is slow to import, and seldom needed.

    ends = np.searchsorted(ids, np.stack([tail, head]))
    is_chosen = np.isin(ids, chosen)
    starts, stops = is_chosen[ends]
    if (starts & stops).any():
        return False
    # These are the two ends of each link that touches a chosen node: that node, and the other.
    inner, outer = np.concatenate([ends[:, starts], ends[::-1, stops]], axis=1)

    def most_joined(links: Ids) -> int:
        """Return the most chosen nodes that are next to one connected part of these links."""
        graph = coo_array((np.ones(links.shape[1]), (links[0], links[1])), (ids.size, ids.size))
        part = connected_components(graph, directed=False)[1]
        return int(np.bincount(np.unique(np.stack([part[outer], inner]), axis=1)[0]).max())

    return most_joined(ends[:, ~(starts | stops)]) == most_joined(ends)
