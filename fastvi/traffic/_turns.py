"""Turn penalties and bans, as users give them."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi._util.validate import as_real_array
from fastvi.traffic._arrays import Ids

_FORMS = (
    "turns must map two links' indices, or three nodes, to a penalty, "
    "or have rows of two links' indices and a penalty"
)


def as_turns(turns: Any, tail: Ids, head: Ids) -> NDArray[np.float64]:
    """Return sorted rows of the link that enters a node, the link that leaves it, and the penalty."""
    rows = as_real_array(_rows_of(turns, tail, head) if isinstance(turns, Mapping) else turns, "turns")
    if not rows.size:
        return np.zeros((0, 3))
    if rows.ndim != 2 or rows.shape[1] != 3:
        raise ValueError(f"{_FORMS}, but has shape {rows.shape}")
    ends = rows[:, :2]
    if not (valid := (ends >= 0) & (ends < tail.size) & (ends == np.floor(ends))).all():
        raise ValueError(f"turns names link {ends[~valid][0]:g}, but indices run from 0 to {tail.size - 1}")
    rows = np.unique(rows, axis=0)
    before, after = rows[:, :2].astype(np.intp).T
    repeated = np.r_[False, (before[1:] == before[:-1]) & (after[1:] == after[:-1])]
    for faulty, cause in (
        (head[before] != tail[after], "but the second does not start where the first ends"),
        (~(rows[:, 2] >= 0), "whose penalty must be 0 or more, and infinite for a ban"),
        (repeated, "twice, with different penalties"),
    ):
        if faulty.any():
            k = int(faulty.argmax())
            links = (f"link {a} (from node {tail[a]} to node {head[a]})" for a in (before[k], after[k]))
            raise ValueError(f"turns has a turn from {' into '.join(links)}, {cause}")
    return rows


def _rows_of(turns: Mapping[Any, Any], tail: Ids, head: Ids) -> list[tuple[Any, ...]]:
    """Return a row for each turn. Three nodes stand for the turns between all the links that join them."""
    links = defaultdict(list)
    for link, ends in enumerate(zip(tail.tolist(), head.tolist(), strict=True)):
        links[ends].append(link)
    rows: list[tuple[Any, ...]] = []
    for key, penalty in turns.items():
        if not isinstance(key, tuple) or len(key) not in (2, 3):
            raise ValueError(f"{_FORMS}, but has the key {key!r}")
        if len(key) == 2:
            rows.append((*key, penalty))
            continue
        for ends in (key[:2], key[1:]):
            if not links[ends]:
                raise ValueError(f"turns has the nodes {key}, but no link leads from {ends[0]} to {ends[1]}")
        rows += [(before, after, penalty) for before in links[key[:2]] for after in links[key[1:]]]
    return rows
