"""Tables with a value for some links: limits, background flows, tolls and bans."""

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from fastvi._util.files import FilePath
from fastvi._util.validate import Vector
from fastvi.traffic._files.columns import Column, Rule, check
from fastvi.traffic._files.headings import FREE_FLOW_TIME, LINK_ENDS, LINK_ID, TOLL, Vocabulary
from fastvi.traffic._files.link_keys import LinkIndex
from fastvi.traffic._files.links import TRUTH
from fastvi.traffic._files.table import Table, open_table

BANNED = r"\w*(ban|bans|banned|closed|prohibited|forbidden|excluded)"


class _Kind(NamedTuple):
    headings: tuple[str, ...]
    words: dict[str, float]
    wording: str
    lowest: float
    highest: float


_LARGEST = float(np.finfo(float).max)
_KINDS = {
    "limit": _Kind(
        (
            r"(link|flow|capacity)?limits?",
            r"max(imum)?(flow|volume)?|upper(bound|limit)?|bound|ub",
            r"cap(acity)?",
        ),
        {"inf": np.inf, "infinity": np.inf},
        "0 or more",
        0,
        np.inf,
    ),
    "background": _Kind(
        (r"background(flow|volume)?|preload|(base|fixed)(flow|volume)", r"flow|volume|vol"),
        {},
        "finite and not negative",
        0,
        _LARGEST,
    ),
    "toll": _Kind(TOLL, {}, "finite", -_LARGEST, _LARGEST),
    "ban": _Kind((BANNED,), TRUTH | {"x": 1.0}, "1 or 0, or true or false", 0, 1),
}


def read_values(path: FilePath, links: LinkIndex, kind: str, heading: str | None = None) -> Vector:
    """Return a value for each link, which is NaN where the link has no row or a blank one.

    `kind` is "limit", "background", "toll" or "ban", and `heading` names the column if the kind does not.
    """
    value = (*_KINDS[kind].headings, "value")
    vocabulary = Vocabulary(**LINK_ENDS, **LINK_ID, value=value, time=(FREE_FLOW_TIME,))
    with open_table(path, vocabulary.choosing("value", heading)) as table:
        found = _columns(table, links, kind, heading)
        columns = table.read(found, {"link_id", *(key for key in found if key.startswith("other"))})
    if "value" in columns:
        values = columns["value"].called(f"the {kind}").translate(_KINDS[kind].words)
        given, rules = values.values, [_rule(values, kind)]
    else:
        # A mere list of links bans them all, unless a further column may say which of them are meant.
        for key in filter(lambda key: key.startswith("other"), columns):
            if not columns[key].translate(TRUTH).is_text:
                table.require((), {"value": "banned"})
        given, rules = np.ones(next(iter(columns.values())).values.size), []
    ends = [columns[end].called(f"the {end} node") for end in LINK_ENDS if end in columns]
    check(*(column.id_rule() for column in ends), *rules)
    result = np.full(len(links.tail), np.nan)
    if "link_id" in columns:
        _place_by_id(result, given, links, columns["link_id"], ends)
    else:
        _place_by_ends(result, given, links, *ends)
    return result


def _columns(table: Table, links: LinkIndex, kind: str, heading: str | None) -> dict[str, int]:
    if not table.names and heading is None:
        return table.by_position([*LINK_ENDS, "value"], f"a tail, a head and a {kind}")
    found = table.find([*LINK_ENDS, "link_id", "value"])
    if found.keys() >= LINK_ENDS.keys():
        # Beside the two ends, a bare "id" may well number the rows.
        ids = table.vocabulary.meaning(table.names[found["link_id"]]) if "link_id" in found else None
        if ids and (links.link_id is None or ids[1] > 0):
            del found["link_id"]
    elif "link_id" in found:
        found = {key: k for key, k in found.items() if key not in LINK_ENDS}
    else:
        table.require(
            found, {"tail": "tail", "head": "head"}, "Name the two ends of each link, or its 'link_id'."
        )
    if kind == "ban" and heading is None and "value" not in found:
        return found | {f"other {k}": k for k in table.unknown()}
    table.require(found, {"value": heading or kind})
    name = table.names[found["value"]]
    is_network = "time" in table.vocabulary.columns(table.names)
    if kind == "limit" and heading is None and is_network and name.lower().startswith("cap"):
        raise table.error(f"this is a network file, whose {name!r} is no limit. It needs a column 'limit'.")
    return found


def _rule(column: Column, kind: str) -> Rule:
    _, _, wording, lowest, highest = _KINDS[kind]
    holds = (column.values >= lowest) & (column.values <= highest)
    if kind == "ban":
        holds &= column.values == np.floor(column.values)
    return column.rule(holds, wording, or_blank=True)


def _place_by_id(result: Vector, given: Vector, links: LinkIndex, ids: Column, ends: list[Column]) -> None:
    """A row is for every link with its id, or for the one direction that its two ends name."""
    first_row: dict[int, int] = {}
    for row in range(given.size):
        if ends and not ids.word(row):
            named = links.joining(ends[0], ends[1], row)
        else:
            named = links.named(ids, row)
            named = [k for k in named if k in links.joining(ends[0], ends[1], row)] if ends else named
        if not named:
            tail, head = (end.word(row) for end in ends)
            raise ids.error(row, f"link {ids.word(row)!r} does not lead from {tail} to {head}.")
        for link in named:
            if (earlier := first_row.setdefault(link, row)) != row:
                raise ids.error(row, f"this link has a row already, on line {ids.line(earlier)}.")
        result[named] = given[row]


def _place_by_ends(result: Vector, given: Vector, links: LinkIndex, tails: Column, heads: Column) -> None:
    """Parallel links take the rows with their two ends in order."""
    groups = defaultdict(list)
    for row, ends in enumerate(zip(tails.values.tolist(), heads.values.tolist(), strict=True)):
        groups[ends].append(row)
    for (tail, head), rows in groups.items():
        named = links.joining(tails, heads, rows[0])
        if len(rows) != len(named):
            cause = f"each link from {tail:.0f} to {head:.0f} needs one row, but the network has {len(named)}"
            raise tails.error(rows[-1], f"{cause} and this file {len(rows)}.")
        result[named] = given[rows]
