"""The links that flags and keys name, and the values that they give to links."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from fastvi._util.validate import Vector
from fastvi.cli._traffic.scenario import File
from fastvi.traffic import Network
from fastvi.traffic._files.link_keys import LinkIndex, id_key
from fastvi.traffic._tntp_tables import read_link_values

Mask = NDArray[np.bool_]

_ENDS = re.compile(r"([0-9]+) *(?:-|->|,) *([0-9]+)")
# A message names at most this many links, so that it stays readable as one line.
_MOST_NAMED = 12


def chosen_links(names: Sequence[str | File], network: Network, setting: str) -> Mask:
    """Return which links are named by an id, by their two nodes, or in a file."""
    index, chosen = LinkIndex(network.tail, network.head, network.link_id), np.zeros(network.tail.size, bool)
    for name in names:
        if isinstance(name, File):
            chosen |= read_link_values(name.path, network, "ban", name.column) > 0
        else:
            chosen[_named(name.strip(), index, setting)] = True
    return chosen


def _named(name: str, index: LinkIndex, setting: str) -> list[int]:
    match = _ENDS.fullmatch(name)
    by_ends = index.by_ends.get((int(match[1]), int(match[2]))) if match else None
    by_id = index.by_id.get(id_key(name))
    if match and by_id and by_ends and by_id != by_ends:
        raise ValueError(
            f"{setting}: {name!r} is the id of one link and the nodes of another. List the link in a .csv "
            "file, under link_id or under tail and head."
        )
    if links := by_id or by_ends:
        return links
    if match:
        cause = f"the network has no link from {match[1]} to {match[2]}."
    elif index.link_id is None:
        cause = f"the network's links have no ids such as {name!r}. Name a link by its nodes, as in 10-15."
    else:
        cause = f"the network has no link with the id {name!r}."
    raise ValueError(f"{setting}: {cause}")


def link_values(
    value: float | File, network: Network, kind: Literal["limit", "background", "toll"]
) -> Vector:
    if isinstance(value, File):
        return read_link_values(value.path, network, kind, value.column)
    return np.full(network.tail.size, float(value))


def listed(network: Network, chosen: Mask) -> str:
    """Return some links for a message, by their nodes."""
    links = np.flatnonzero(chosen)
    names = ", ".join(f"{network.tail[k]}-{network.head[k]}" for k in links[:_MOST_NAMED])
    return names + (f" and {links.size - _MOST_NAMED} more" if links.size > _MOST_NAMED else "")
