"""The links of a GMNS folder: those that a use may take, with their times and capacities."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from fastvi._util.validate import Vector, as_number
from fastvi.traffic._files.columns import Column, Ids, Mask, check
from fastvi.traffic._files.gmns_units import MISSING, Use, choose_units, unit_name
from fastvi.traffic._files.headings import (
    ALPHA,
    BETA,
    FREE_FLOW_TIME,
    LINK_ENDS,
    LINK_ID,
    Vocabulary,
    plain,
    word_and_unit,
)
from fastvi.traffic._files.link_keys import id_key, link_names
from fastvi.traffic._files.links import TRUTH, directed_links
from fastvi.traffic._files.table import open_table
from fastvi.traffic._files.text import listing, warn

Default = float | Mapping[Any, float] | None

_AMOUNTS = {
    "length": (r"length", r"distance"),
    "speed": (r"freespeed", r"(freeflow|ff)?speed"),
    "lanes": (r"lanes", r"(num|numberof)lanes"),
    "capacity": (r"lanecapacity|capacityperlane", r"capacity"),
    "hourly_capacity": (r"(link|total)capacity",),
    "vdf_capacity": (r"vdfcap1?",),
    "time": (r"vdffftt1?", FREE_FLOW_TIME),
    "alpha": (r"vdfalpha1?", rf"{ALPHA}|(bpr)?b"),
    "beta": (r"vdfbeta1?", rf"{BETA}|(bpr)?power"),
}
_NUMBERS = {
    **_AMOUNTS,
    "toll": (r"vdftoll1?", r"toll"),
    "directed": (r"directed",),
    "dir_flag": (r"dirflag",),
}
_TYPES = {"facility": (r"facilitytype",), "type_name": (r"linktypename",), "link_type": (r"linktype",)}
_TEXTS = {**LINK_ID, **_TYPES, "uses": (r"alloweduses?",), "delay": (r"vdf(type|function)",)}
_VOCABULARY = Vocabulary(**LINK_ENDS, **_NUMBERS, **_TEXTS)
_MINUTES_IN = {"s": 1 / 60, "m": 1.0, "h": 60.0, "": 1.0}  # A unit of time is known by its first letter.
_BPR_B, _BPR_POWER = 0.15, 4.0
# A unit is surely wrong if a quarter of the links take longer than the second of these times, in minutes, or
# three quarters take less than the first.
_ABSURD_MINUTES = 0.002, 60.0


class Settings(NamedTuple):
    """What the user states about the links."""

    use: Use
    units: dict[str, str]
    config: str | None
    default_capacity: Default
    default_speed: Default
    period: float
    delay: str


class GmnsLinks:
    """The links as arguments of `Network`. `left_out` has the ids of the rows that the use may not take."""

    def __init__(self, path: str, nodes: Ids, settings: Settings) -> None:
        with open_table(path, _VOCABULARY) as table:
            found = table.find([*LINK_ENDS, *_NUMBERS, *_TEXTS])
            table.require(found, {"tail": "from_node_id", "head": "to_node_id"})
            if "time" not in found:
                table.require(found, {"length": "length"})
            self._columns = columns = table.read(found, _TEXTS.keys())
        self._settings, self._tail = settings, columns["tail"]
        if not self._tail.values.size:
            raise table.error("the table has a heading, but no link. It may be cut off.")
        for key in _NUMBERS.keys() & columns.keys():
            columns[key].called(f"the {key.replace('_', ' ')}".replace("vdf ", "")).translate(MISSING)
        self._types = list(zip(*map(self._words, _TYPES), strict=True))
        self._kept = self._usable_rows()
        self._check(nodes)

        values: dict[str, Any] = {
            "free_flow_time": self._times(),
            "capacity": self._capacities(),
            "b": self._number("alpha", _BPR_B),
            "power": self._number("beta", _BPR_POWER),
            "toll": self._number("toll", 0.0),
            "length": self._number("length", 0.0),
        }
        kinds = self._number("link_type", np.nan)
        if (np.abs(kinds) < 2**31)[self._kept].all() and (kinds == np.floor(kinds))[self._kept].all():
            values["link_type"] = kinds
        if "delay" in columns:
            values["delay"] = self._delays()
        rows, is_back = directed_links(self._kept, self._kept & self._undirected())
        self.arguments: dict[str, Any] = {"delay": settings.delay}
        self.arguments |= {key: value[rows] for key, value in values.items()}
        tail, head = (columns[end].values[rows].astype(np.int64) for end in LINK_ENDS)
        self.arguments |= {"tail": np.where(is_back, head, tail), "head": np.where(is_back, tail, head)}
        self.left_out: set[str] = set()
        if "link_id" in columns:
            ids = self._ids()
            self.arguments["link_id"] = link_names([ids[row] for row in rows])
            self.left_out = {id_key(ids[row]) for row in np.flatnonzero(~self._kept)}
        self.is_connector: Mask = np.array(["connector" in "".join(self._types[row]).lower() for row in rows])

    def _words(self, key: str) -> list[str]:
        return self._columns[key].words() if key in self._columns else [""] * self._tail.values.size

    def _number(self, key: str, default: float | Vector) -> Vector:
        column = self._columns.get(key)
        return column.filled(default) if column else np.full(self._tail.values.size, default, float)

    def _usable_rows(self) -> Mask:
        use, uses = self._settings.use, self._words("uses")
        cases = [
            (words, kinds[0] or kinds[1] or kinds[2]) for words, kinds in zip(uses, self._types, strict=True)
        ]
        verdicts = {case: use.allows(*case) for case in set(cases)}
        kept = np.array([verdicts[case] for case in cases])
        if not kept.any():
            cause = f"no link allows the use {use.name!r}. The allowed uses are {listing(sorted(set(uses)))}."
            raise self._tail.error(0, cause)
        if unknown := set().union(*(use.unknown(case[0]) for case in verdicts if not verdicts[case])):
            warn(
                f"{self._tail.text.name}: links for the unknown uses {listing(sorted(unknown))} are left "
                "out. If they are wanted, name their use, or define it in use_group.csv."
            )
        if use.is_motor and (closed := kept & (self._number("lanes", 1.0) == 0)).any():
            where = self._columns["lanes"].where(int(closed.argmax()))
            warn(f"{where}: links with no lane are left out. There are {closed.sum():,} of them.")
            kept &= ~closed
        return kept

    def _check(self, nodes: Ids) -> None:
        columns = self._columns
        ends = [columns[end].called(f"the {end} node") for end in LINK_ENDS]
        rules = [end.id_rule() for end in ends]
        rules += [end.rule(np.isin(end.values, nodes), "in the table of nodes") for end in ends]
        rules += [columns[key].amount_rule(or_blank=True) for key in _AMOUNTS if key in columns]
        if toll := columns.get("toll"):
            rules.append(toll.finite_rule(or_blank=True))
        if directed := columns.get("directed"):
            is_flag = np.isin(directed.called("directed").translate(TRUTH).values, (0, 1))
            rules.append(directed.rule(is_flag, "true or false", or_blank=True))
        check(*rules, rows=self._kept)

    def _times(self) -> Vector:
        """Return the stated times, and else length over speed, in minutes."""
        times = self._number("time", np.nan)
        if column := self._columns.get("time"):
            unit = word_and_unit(column.heading)[1]
            if unit[:1] not in _MINUTES_IN:
                raise ValueError(f"{column.where(0)}: the unit must be seconds, minutes or hours.")
            times *= _MINUTES_IN[unit[:1]]
        needed = self._kept & np.isnan(times)
        if not needed.any():
            return times
        if "length" not in self._columns:
            raise self._columns["time"].fault(int(needed.argmax()), "given where the link has no length")
        length = self._columns["length"]
        check(length.rule(~length.blank, "given where the link has no free-flow time"), rows=needed)
        stated = dict(self._settings.units)
        for key in {"length", "speed"} & self._columns.keys() - stated.keys():
            if unit := word_and_unit(self._columns[key].heading)[1]:
                stated[key] = unit_name(key, unit, f"{self._columns[key].where(0)}: the unit")
        units = choose_units(stated, self._settings.config)
        speed = self._with_default("speed", needed & (length.values > 0), f"in {units.speed}")
        moves = needed & (length.values > 0)
        times[needed] = 0.0
        times[moves] = units.minutes * length.values[moves] / speed[moves]
        long = float(np.quantile(times[moves], 0.75)) if moves.any() else 1.0
        if not _ABSURD_MINUTES[0] <= long <= _ABSURD_MINUTES[1]:
            share = (
                "a quarter of the links take over" if long > 1 else "three quarters of the links take under"
            )
            warn(
                f"{length.text.name}: {share} {long:,.4g} minutes, with lengths in {units.length!r} and "
                f"speeds in {units.speed!r}. If those units are wrong, give length_unit or speed_unit."
            )
        return times

    def _capacities(self) -> Vector:
        """Return the capacity of each whole link for the whole period."""
        hours = self._settings.period / 60
        capacity = self._number("vdf_capacity", 0.0)
        capacity = np.where(capacity > 0, capacity, hours * self._number("hourly_capacity", 0.0))
        # A link whose time is constant needs no capacity.
        is_constant = (self._number("alpha", _BPR_B) == 0) & (self._settings.delay == "bpr")
        needed = self._kept & (capacity == 0)
        by_lane = self._with_default("capacity", needed & ~is_constant, "in vehicles an hour for one lane")
        lanes = self._number("lanes", 1.0)
        return np.where(needed, hours * by_lane * np.where(lanes > 0, lanes, 1.0), capacity)

    def _with_default(self, key: str, needed: Mask, unit: str) -> Vector:
        """Return the "speed" or the "capacity", with the user's default where it is needed but blank or 0."""
        values, name = self._number(key, 0.0), f"default_{key}"
        default = getattr(self._settings, name)
        lacking = np.flatnonzero(needed & (values == 0))
        if isinstance(default, Mapping):
            by_type = {_type_key(kind): value for kind, value in default.items()}
            for row in lacking.tolist():
                kinds = [*(_type_key(kind) for kind in self._types[row] if kind), "default"]
                values[row] = next((by_type[kind] for kind in kinds if kind in by_type), 0.0)
        elif default is not None:
            values[lacking] = default
        if (lacking := lacking[values[lacking] == 0]).size:
            kinds = sorted({next(filter(None, self._types[row]), "") for row in lacking} - {""})
            others = f" on this link and {lacking.size - 1:,} more" if lacking.size > 1 else ""
            by_kind = f", as one number or for each of the types {listing(kinds)}" if kinds else ""
            cause = f"the {key} is blank or 0{others}. Give {name}, {unit}{by_kind}."
            raise self._tail.error(int(lacking[0]), cause)
        return values

    def _delays(self) -> Any:
        names = np.array([word.lower() or self._settings.delay for word in self._words("delay")])
        if (faulty := self._kept & ~np.isin(names, ("bpr", "conical", "akcelik"))).any():
            row = int(faulty.argmax())
            cause = f"the delay function {str(names[row])!r} is none of 'bpr', 'conical' and 'akcelik'."
            raise ValueError(f"{self._columns['delay'].where(row)}: {cause}")
        return names

    def _undirected(self) -> Mask:
        directed = self._number("directed", np.nan)
        # In GMNS dir_flag only orients the geometry, but older programs mark a two-way road with a 0 there.
        doubtful = np.flatnonzero(self._kept & np.isnan(directed) & (self._number("dir_flag", 1.0) == 0))
        ends = np.column_stack([self._columns[end].values for end in LINK_ENDS]) if doubtful.size else None
        if ends is not None and set(map(tuple, ends[doubtful, ::-1])).isdisjoint(map(tuple, ends)):
            warn(
                f"{self._columns['dir_flag'].where(int(doubtful[0]))}: links with a dir_flag of 0 are read "
                "as one-way. If they are two-way, set the column 'directed' to false on them."
            )
        undirected: Mask = directed == 0
        return undirected

    def _ids(self) -> list[str]:
        column: Column = self._columns["link_id"]
        ids, first_row = column.words(), dict[str, int]()
        for row in np.flatnonzero(self._kept).tolist():
            if not ids[row]:
                raise column.error(row, f"the link's id is blank. The column is {column.heading!r}.")
            if (earlier := first_row.setdefault(id_key(ids[row]), row)) != row:
                raise column.error(
                    row, f"the id {ids[row]!r} is already that of line {column.line(earlier)}."
                )
        return ids


def as_default(value: Any, name: str) -> Default:
    """Check a default, which is one positive number or maps types of link to such numbers."""
    if isinstance(value, Mapping):
        return {kind: as_number(number, f"{name}[{kind!r}]") for kind, number in value.items()}
    return None if value is None else as_number(value, name)


def _type_key(kind: object) -> str:
    return plain(id_key(str(kind).strip()))
