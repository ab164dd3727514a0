"""Demand in any of its formats: TNTP, a table with a row for each pair, a square table, or OMX."""

import re

import numpy as np

from fastvi._util.files import FilePath
from fastvi._util.validate import Vector
from fastvi.traffic._files.columns import LARGEST_ID, Column, check
from fastvi.traffic._files.headings import PAIR_ENDS, Vocabulary, word_and_unit
from fastvi.traffic._files.layout import is_number
from fastvi.traffic._files.links import SWAPPED
from fastvi.traffic._files.omx import read_omx
from fastvi.traffic._files.table import Table
from fastvi.traffic._files.text import QUOTED_LENGTH, Text, listing, open_text, warn
from fastvi.traffic._files.tntp import Tags, start_of_data, start_of_trips
from fastvi.traffic._files.trips import Trips, multiply, read_tntp_trips

_AMOUNT = r"volume|vol|demand|trips?|flow|od"
_VOCABULARY = Vocabulary(
    **PAIR_ENDS,
    demand=(
        rf"(od|total|num)?({_AMOUNT})|total|tons?",
        r"\w*(volume|demand|trips|flow)\w*|(cars?|autos?|trucks?|veh|vehicles|pc[eu]|persons|count|value|matrix)",
    ),
    segment=(r"(time|demand)?period|hour|mode|(user|vehicle)?class|purpose|(agent|vehicle|mode)type|year",),
)
_TOTAL = re.compile(r"(grand |row |column )?(totals?|sum)|all", re.IGNORECASE)
_CHOOSE = "Name the column of trips as the matrix."


def read_trips(path: FilePath, matrix: str | None = None, lookup: str | None = None) -> Trips:
    """Read a file of any of the formats, which its content tells apart."""
    for name, value in ("matrix", matrix), ("lookup", lookup):
        if not isinstance(value, str | None):
            raise TypeError(f"{name} must be a name, not {type(value).__name__}")
    with open_text(path) as text:
        if text.is_hdf5 or text.name.lower().endswith(".omx"):
            return read_omx(path, matrix, lookup)
        if lookup is not None:
            raise ValueError(f"{text.name}: the lookup {lookup!r} was asked for, but this is no OMX file.")
        if (start := start_of_trips(text.head)) is not None:
            _refuse_choice(text, matrix)
            return read_tntp_trips(text, start)
        _refuse_other_tntp(text)
        table = Table(text, _VOCABULARY.choosing("demand", matrix))
        # The words of a title above a square table may pass for a heading, but are too few.
        may_be_square = table.vocabulary.count(table.names) < 2 or len(table.names) < table.width
        if may_be_square and (zones := _top_edge(table)):
            _refuse_choice(text, matrix)
            return _read_square(table, zones)
        return _read_long(table, matrix)


def _refuse_choice(text: Text, matrix: str | None) -> None:
    if matrix is not None:
        raise ValueError(
            f"{text.name}: the matrix {matrix!r} was asked for, but the file has one, with no name."
        )


def _refuse_other_tntp(text: Text) -> None:
    head, start = text.head, start_of_data(text.head)
    tags = Tags(text, start)
    if "NUMBER OF LINKS" in tags or "FIRST THRU NODE" in tags:
        raise text.error(1, f"this is a network file, where a trips file is expected. {SWAPPED}")
    if re.compile(rb"\s*[0-9]+\s*:").match(head, start):
        raise text.error_at(start, "a trips file must start with a line such as 'Origin 1'.")
    if start == len(head) and head.lstrip().startswith(b"<") and not re.search(rb",.*,", head):
        cause = "the file has no origin. It is cut off, or is not a TNTP trips file."
        raise text.error_at(len(head.rstrip()), cause)


def _read_long(table: Table, matrix: str | None) -> Trips:
    if table.names or matrix is not None:
        rivals = table.vocabulary.columns(table.names).get("demand", [])
        if len(rivals) > 1:
            names = listing(table.names[k] for k in rivals)
            raise table.error(f"the columns {names} may each hold the demand. {_CHOOSE}")
        found = table.find([*PAIR_ENDS, "demand"])
        table.require(found, {end: end for end in PAIR_ENDS}, "Rename the columns.")
        table.require(found, {"demand": matrix or "demand"}, "" if matrix else _CHOOSE)
    elif (rows := table.top_rows(1)) and not is_number(corner := next(filter(None, rows[0][1]))):
        cause = f"the first row, which starts with {corner[:QUOTED_LENGTH]!r}, is neither a heading of pairs"
        raise table.error(f"{cause} nor the top of a square table, which has a zone's number in each column.")
    else:
        found = table.by_position([*PAIR_ENDS, "demand"], "an origin, a destination and a demand")
    columns = table.read(found)
    for key in columns:
        columns[key].called(f"the {key}")
    check(*(columns[end].id_rule() for end in PAIR_ENDS), columns["demand"].amount_rule(or_blank=True))
    line, are_nodes = columns["origin"].line, "node" in word_and_unit(columns["origin"].heading)[0]
    if not columns["demand"].values.size:
        raise table.error("the table has a heading, but no row. It may be cut off.")

    # Each column is let go as soon as it is converted, since there may be millions of rows.
    demand = multiply(table.text, table.tags, columns.pop("demand").values)
    travels = demand > 0
    demand = demand[travels]
    origins, destinations = (columns.pop(end).values[travels].astype(np.int64) for end in PAIR_ENDS)
    trips = Trips(
        origins,
        destinations,
        demand,
        table.tags.factors(),
        lambda k, _: f"{table.text.name}, line {line(int(np.flatnonzero(travels)[k]))}",
        are_nodes,
    )
    _warn_of_segments(table, trips)
    return trips


def _warn_of_segments(table: Table, trips: Trips) -> None:
    """Rows for several periods or modes are added up like any repeated pair, which may not be meant."""
    if segments := table.vocabulary.columns(table.names).get("segment"):
        order = np.lexsort((trips.destinations, trips.origins))
        repeats = (np.diff(trips.origins[order]) == 0) & (np.diff(trips.destinations[order]) == 0)
        if repeats.any():
            where = trips.where(int(order[1:][repeats].min()), "origin")
            names = listing(table.names[k] for k in segments)
            warn(f"{where}: this pair has an earlier row. The rows are added up, whatever their {names}.")


def _top_edge(table: Table) -> list[str]:
    """Make the zones along the top of a square table its heading, and return it. Other tables give none."""
    rows = table.top_rows(3)
    if len(rows) < 2:
        return []
    top, below = (list(fields) for _, fields in rows[:2])
    if len(top) == len(below) - 1:
        top.insert(0, "")  # The corner has no field.
    while top and not top[-1]:
        top.pop()
    corner = next(k for k, field in enumerate(below) if field)
    zones = [word for word in top[corner + 1 :] if not _TOTAL.fullmatch(word)]
    if not zones or not all(map(is_number, [*zones, below[corner]])):
        return []
    # With a number in the corner, only the left edge tells a square table from rows of pairs.
    left = [fields[corner] for _, fields in rows[1:] if len(fields) > corner]
    if is_number(top[corner]) and (zones[: len(left)] != left or len(zones) < 2 or top[corner] != "0"):
        return []
    if table.names and is_number(top[corner]):
        return []
    table.take_first_row_as_heading([""] * corner + [top[corner] or " ", *top[corner + 1 :]])
    return table.names


def _read_square(table: Table, names: list[str]) -> Trips:
    corner = next(k for k, name in enumerate(names) if name)
    first_word = re.split(r"[/\\]", names[corner])[0]
    if (_VOCABULARY.meaning(first_word) or ("",))[0] == "destination":
        raise table.error(
            f"the corner says {names[corner]!r}, but the rows must be the origins. Transpose the table."
        )
    at = [k for k in range(corner + 1, len(names)) if not _TOTAL.fullmatch(names[k])]
    top = np.array([float(names[k].replace(",", ".")) for k in at])
    for k, zone in zip(at, top.tolist(), strict=True):
        if not 0 <= zone <= LARGEST_ID or not zone.is_integer() or re.search(r"[.,][0-9]{3}$", names[k]):
            raise table.error(f"the zone {names[k]} must be a whole number, without thousands separators.")
    if (repeated := _first_repeat(top)) is not None:
        raise table.error(f"zone {names[at[repeated]]} has two columns.")
    left, *columns = table.read({k: k for k in (corner, *at)}).values()
    left.heading = left.heading.strip()
    is_zone = np.ones(left.values.size, bool)
    is_zone[-1:] = not (is_zone.size and _TOTAL.fullmatch(left.word(is_zone.size - 1)))
    check(left.called("the origin").id_rule(), rows=is_zone)
    check(*(column.called("the demand").amount_rule(or_blank=True) for column in columns), rows=is_zone)
    _check_edges(left, int(is_zone.sum()), top)

    demand = np.column_stack([column.values for column in columns])[is_zone]
    del columns
    travels = multiply(table.text, table.tags, demand) > 0
    counts = travels.sum(axis=1)
    return Trips(
        np.repeat(left.values[is_zone].astype(np.int64), counts),
        np.broadcast_to(top.astype(np.int64), demand.shape)[travels],
        demand[travels],
        table.tags.factors(),
        lambda k, _: (
            f"{table.text.name}, line {left.line(int(np.searchsorted(counts.cumsum(), k, 'right')))}"
        ),
    )


def _check_edges(left: Column, count: int, top: Vector) -> None:
    zones = left.values[:count]
    if (repeated := _first_repeat(zones)) is not None:
        raise left.error(repeated, f"zone {left.word(repeated)} has two rows.")
    if count < top.size and np.array_equal(zones, top[:count]):
        warn(
            f"{left.text.name}, line {left.line(left.values.size - 1)}: the table has {top.size} columns of "
            f"zones, but ends after {count} rows. It may be cut off."
        )


def _first_repeat(ids: Vector) -> int | None:
    later = np.setdiff1d(np.arange(ids.size), np.unique(ids, return_index=True)[1])
    return int(later[0]) if later.size else None
