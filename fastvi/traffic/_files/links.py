"""The links of a TNTP network file, or of a table with the same quantities under other headings."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from fastvi.traffic._files.columns import Column, Mask, Rule, check
from fastvi.traffic._files.headings import (
    ALPHA,
    BETA,
    FREE_FLOW_TIME,
    LINK_ENDS,
    LINK_ID,
    TOLL,
    Vocabulary,
    word_and_unit,
)
from fastvi.traffic._files.link_keys import link_names
from fastvi.traffic._files.table import Table
from fastvi.traffic._files.text import Text, warn
from fastvi.traffic._files.tntp import Tags, start_of_trips

SWAPPED = "Are the network and trips files swapped?"
TRUTH = {**dict.fromkeys(("true", "t", "yes", "y"), 1.0), **dict.fromkeys(("false", "f", "no", "n"), 0.0)}

# These quantities may differ by direction, in columns such as capacity_ab and capacity_ba.
_ONE_WAY = {
    "capacity": (r"vdfcap1?", r"(link|total)?capacity", r"cap|capac"),
    "length": (r"(link)?length", r"len|dist|distance"),
    "free_flow_time": (r"vdffftt1?", FREE_FLOW_TIME, r"(travel)?time|tt"),
    "b": (rf"(bpr)?b|{ALPHA}",),
    "power": (rf"(bpr)?power|{BETA}|exponent",),
    "toll": TOLL,
}
_VOCABULARY = Vocabulary(
    **LINK_ENDS,
    **{key: [f"(ab)?({each})(ab)?" for each in patterns] for key, patterns in _ONE_WAY.items()},
    **{f"{key}_ba": [f"ba({each})|({each})ba" for each in patterns] for key, patterns in _ONE_WAY.items()},
    link_type=(r"(link)?type",),
    direction=(r"dir|direction|directed|oneway",),
    modes=(r"modes|alloweduses",),
    lanes=(r"(num|numberof|n)?lanes",),
    speed=(r"(free|freeflow|ff)?speed(limit)?",),
    critical_speed=(r"criticalspeed",),
    name=(r"(link|street|road)?name|notes?|comments?|geometry|wkt",),
    **LINK_ID,
)
# These are the standard columns in order. A row may end after the power.
_STANDARD = (
    "tail",
    "head",
    "capacity",
    "length",
    "free_flow_time",
    "b",
    "power",
    "speed",
    "toll",
    "link_type",
)
_SHORTEST = 7
_REQUIRED = {key: key for key in _STANDARD[:_SHORTEST] if key != "length"}
_USED = (*LINK_ENDS, *_ONE_WAY, *(f"{key}_ba" for key in _ONE_WAY), "link_type", "direction", "link_id")
_LABELS = {"free_flow_time": "the free-flow time", "b": "b"} | {end: f"the {end} node" for end in LINK_ENDS}
_PER_LANE = re.compile(r"lane|\bln\b|phpl")


class Links:
    """The links of a file, as arguments of `Network`, and the file's tags."""

    def __init__(self, text: Text) -> None:
        if (start := start_of_trips(text.head)) is not None:
            raise text.error_at(start, f"this is a trips file, where a network file is expected. {SWAPPED}")
        table = Table(text, _VOCABULARY, "a link")
        self.tags: Tags = table.tags
        if not table.width:
            cause = "the file has no link. It is cut off, or is not a TNTP network file."
            raise table.error(cause, len(text.head.rstrip()))
        found = _by_heading(table) if table.names else _by_position(table)
        doubts = _doubtful_columns(table, found)
        columns = table.read(found | doubts, {"link_id", *doubts}, partly=True)
        for key, column in columns.items():
            key = key.removesuffix("_ba")
            column.called(_LABELS.get(key, f"the {key.replace('_', ' ')}"))
        _refuse_doubts(table, {key: columns.pop(key) for key in doubts})
        if "link_type" in columns and columns["link_type"].is_text:
            del columns["link_type"]  # Names such as "freeway" play no part in the costs.

        forward, backward = _directions(table, columns)
        # Faults are reported in the file's order, so the rows above a malformed one are checked first.
        check(*_rules(columns, "", forward), *(_rules(columns, "_ba", backward) if backward.any() else ()))
        self._tail = columns["tail"]
        _check_count(table, forward.size)
        self.arguments, self._rows = _arguments(columns, forward, backward)

    def error(self, link: int, cause: str) -> ValueError:
        return self._tail.error(int(self._rows[link]), cause)


def _by_position(table: Table) -> dict[str, int]:
    width = table.width
    if source := table.source:
        sizes, counts = np.unique(source.widths, return_counts=True)
        width = len(_STANDARD) if len(_STANDARD) in sizes else int(sizes[counts.argmax()])
        if source.has_empty_field(source.firsts[0]):
            width = len(_STANDARD)
    table.width = width if _SHORTEST <= width < len(_STANDARD) else len(_STANDARD)
    return {key: table.margin + k for k, key in enumerate(_STANDARD[: table.width]) if key != "speed"}


def _by_heading(table: Table) -> dict[str, int]:
    names, source = table.names, table.source
    width = len(names) if source and len(names) in source.widths else table.width
    if width != len(names) and _is_standard(names):
        # Where the heading and the standard order agree, either may go on further than the other.
        has_gap = source.has_empty_field(source.firsts[0]) if source else len(table.top_rows(1)[0][1]) > width
        if _SHORTEST <= width < len(names) and not has_gap:
            table.rename(names[:width])
        elif len(names) < width == len(_STANDARD):
            table.rename([*names, *_STANDARD[len(names) :]])
    found = table.find(_USED)
    # A table may lack the lengths, unless they could be in a column that is not understood.
    table.require(found, _REQUIRED | ({"length": "length"} if table.unknown() else {}), "Rename the columns.")
    capacity = table.names[found["capacity"]]
    if _PER_LANE.search(word_and_unit(capacity)[1]):
        raise table.error(
            f"the column {capacity!r} is by lane, but the capacity of the whole link is needed."
        )
    return found


def _is_standard(names: list[str]) -> bool:
    meanings = [(_VOCABULARY.meaning(name) or ("",))[0] for name in names]
    return meanings == list(_STANDARD[: len(names)])


def _doubtful_columns(table: Table, found: dict[str, int]) -> dict[str, int]:
    """Return the unused columns that would change the costs if they meant what they might."""
    doubts, words = {}, [word_and_unit(name)[0] for name in table.names]
    named = _VOCABULARY.columns(table.names)
    in_order = len(words) == len(_STANDARD) and all(_STANDARD[k] == key for key, k in found.items())
    for k in table.unknown():
        if "toll" not in found and ("toll" in words[k] or (in_order and _STANDARD[k] == "toll")):
            doubts[f"toll {k}"] = k
        elif "link_type" not in found and in_order and _STANDARD[k] == "link_type":
            doubts[f"link_type {k}"] = k
    if words and words[found["tail"]] == "fromnodeid" and words[found["capacity"]] == "capacity":
        doubts |= {f"lanes {k}": k for k in named.get("lanes", ())}
    return doubts | {f"modes {k}": k for k in named.get("modes", ())}


def _refuse_doubts(table: Table, doubts: dict[str, Column]) -> None:
    for key, column in doubts.items():
        meaning = key.partition(" ")[0]
        if meaning == "modes":
            if len(set(column.words())) > 1:
                warn(
                    f"{table.text.name}: every link is open to all traffic, whatever its {column.heading!r}."
                )
            continue
        if not (np.abs(column.values - (meaning != "toll")) > 0).any():
            continue  # The column holds what the links would have without it, or text.
        if meaning == "lanes":
            raise table.error(
                f"the headings are those of GMNS, whose 'capacity' is by lane, and {column.heading!r} is not "
                "always 1. Read the folder as GMNS, or name the column 'link_capacity' if it is the total."
            )
        raise table.error(
            f"the column {column.heading!r} is not understood, and may be the {meaning}. "
            f"Name it {meaning!r} if it is, and otherwise remove it."
        )


def _directions(table: Table, columns: dict[str, Column]) -> tuple[Mask, Mask]:
    """Return the rows that give a link from their tail to their head, and those that give one back."""
    everywhere = np.ones(columns["tail"].values.size, bool)
    reverse = [column for key, column in columns.items() if key.endswith("_ba")]
    direction = columns.get("direction")
    if direction is None or direction.translate(TRUTH).is_text:
        for column in reverse:
            if (column.values > 0).any():
                raise table.error(
                    f"the column {column.heading!r} is for the way back, but no column 'direction' says "
                    "which links have one: 1 from the tail to the head, -1 the other way, and 0 both."
                )
        return everywhere, ~everywhere
    code = direction.filled(1)
    check(
        direction.rule(np.isin(code, (-1, 0, 1)), "1 from the tail to the head, -1 the other way or 0 both")
    )
    ends = list(zip(columns["tail"].values.tolist(), columns["head"].values.tolist(), strict=True))
    if not reverse and (two_way := np.flatnonzero(code == 0)).size:
        listed = set(ends)
        has_return = np.array([ends[row][::-1] in listed for row in two_way])
        if has_return.all():
            code[two_way] = 1  # The way back has its own row already.
        elif has_return.mean() >= 0.5:
            cause = f"{direction.heading!r} makes this link two-way, but most such links have a row each way."
            raise direction.error(two_way[has_return.argmin()], f"{cause} Add its row, or remove the column.")
    for key in _ONE_WAY.keys() & columns.keys() if (code < 1).any() else ():
        heading = columns[key].heading
        if f"{key}_ba" not in columns and re.search(r"^ab|ab$", word_and_unit(heading)[0]):
            raise table.error(f"the column {heading!r} is for one way, and none gives the way back.")
    return code >= 0, code <= 0


def _rules(columns: dict[str, Column], way: str, rows: Mask) -> list[Rule]:
    at = {key: columns.get(key + way, column) for key, column in columns.items()}
    rules = [at[end].id_rule() for end in LINK_ENDS]
    rules += [at[key].amount_rule() for key in ("free_flow_time", "b", "power")]
    rules += [at[key].finite_rule(or_blank=key == "toll") for key in ("length", "toll") if key in at]
    capacity = at["capacity"].values
    usable = ((capacity > 0) & (capacity < np.inf)) | ((capacity == 0) & (at["b"].values == 0))
    rules.append(at["capacity"].rule(usable, "positive and finite"))
    if "link_type" in at:
        kinds = at["link_type"].values
        whole = (kinds == np.floor(kinds)) & (np.abs(kinds) < 2**31)
        rules.append(at["link_type"].rule(whole, "a whole number below 2^31"))
    return rules if rows.all() else [rule._replace(holds=rule.holds | ~rows) for rule in rules]


def _check_count(table: Table, count: int) -> None:
    declared = table.tags.get("NUMBER OF LINKS")
    if table.malformed:
        raise table.malformed
    if declared and declared.value != count:
        advice = "It is cut off, or the tag is wrong." if count < declared.value else "Correct the tag."
        cause = f"the file has {count} links, but <NUMBER OF LINKS> is {declared.text}. {advice}"
        raise table.source.error_at_end(cause) if table.source else table.text.error(declared.line, cause)


def directed_links(forward: Mask, backward: Mask) -> tuple[NDArray[np.intp], Mask]:
    """Return the row of each link and whether it leads back. A row's two links follow each other."""
    rows, way = np.nonzero(np.column_stack([forward, backward]))
    return rows, way == 1


def _arguments(
    columns: dict[str, Column], forward: Mask, backward: Mask
) -> tuple[dict[str, Any], NDArray[np.intp]]:
    """Return the arguments of `Network`, and the row of each link."""
    values = {key: c.filled(0.0) if key.startswith("toll") else c.values for key, c in columns.items()}
    arguments: dict[str, Any] = {key: values[key] for key in _STANDARD if key in values}
    rows = np.arange(forward.size)
    if backward.any():
        rows, is_back = directed_links(forward, backward)
        values |= {"tail_ba": values["head"], "head_ba": values["tail"]}
        for key, ahead in arguments.items():
            arguments[key] = np.where(is_back, values.get(f"{key}_ba", ahead)[rows], ahead[rows])
    for key in arguments.keys() & {"tail", "head", "link_type"}:
        arguments[key] = arguments[key].astype(np.int64)
    if "link_id" in columns and not columns["link_id"].blank.any():
        arguments["link_id"] = link_names(columns["link_id"].words())[rows]
    return arguments, rows
