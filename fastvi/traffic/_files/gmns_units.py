"""The units of a GMNS folder, and the uses that its links allow."""

import math
import re
from typing import NamedTuple

from fastvi.traffic._files.headings import Vocabulary, plain
from fastvi.traffic._files.table import open_table
from fastvi.traffic._files.text import listing

# GMNS writes a missing value as NaN, and databases and R have their own words.
MISSING = dict.fromkeys(("nan", "null", "(null)", "<null>", "none", "na"), math.nan)

_METRES = {
    "mile": (1609.344, r"mi|miles?"),
    "foot": (0.3048, r"ft|foot|feet"),
    "km": (1000.0, r"kms?|kilomet(er|re)s?"),
    "m": (1.0, r"m|met(er|re)s?"),
}
_METRES_AN_HOUR = {
    "mph": (1609.344, r"mph|(mi|miles?)(per)?(h|hr|hour)"),
    "km/h": (1000.0, r"kph|(km|kilomet(er|re)s?)(p|per)?(h|hr|hour)"),
    "m/s": (3600.0, r"(m|met(er|re)s?)(p|per)?(s|sec|second)"),
    "ft/s": (1097.28, r"fps|(ft|feet)(per)?(s|sec|second)"),
}
_UNITS = {"length": _METRES, "speed": _METRES_AN_HOUR}
_CONFIG = Vocabulary(
    length=(r"longlength(units?)?",), speed=(r"speed(units?)?",), other=("shortlength|crs|datasetname",)
)
_USE_GROUPS = Vocabulary(group=(r"usegroup",), uses=(r"uses",))
# A folder without use_group.csv has these groups.
_GROUPS = {
    "auto": {"car", "truck", "bus"},
    "car": {"sov", "hov", "hov2", "hov3", "hov3+"},
}
_SYNONYMS = {"cars": "car", "drive": "auto", "vehicle": "auto", "bicycle": "bike", "pedestrian": "walk"}
_NOT_MOTORS = {"walk", "bike"}
_OTHER_USES = {"all", "rail", "railway", "tram", "transit", "aeroway", "parking", "shoulder", "none"}
# Motor vehicles stay off these types of link even where `allowed_uses` is blank.
_NO_ROAD = re.compile(
    r"(light|heavy|mono)?rail(way|road)?|tram|subway|aeroway|(foot|bike|cycle|bridle|walk)(way|path)"
    r"|sidewalk|crosswalk|path|steps|pedestrian|shareduse(path)?"
)


class Units(NamedTuple):
    length: str
    speed: str

    @property
    def minutes(self) -> float:
        """The time that a unit of length takes at a unit of speed."""
        return 60 * _METRES[self.length][0] / _METRES_AN_HOUR[self.speed][0]


def unit_name(quantity: str, word: object, origin: str) -> str:
    """Return the standard name of a unit of "length" or "speed". `origin` says who stated it."""
    if not isinstance(word, str):
        raise TypeError(f"{origin} must be the name of a unit, not {type(word).__name__}")
    for name, (_, pattern) in _UNITS[quantity].items():
        if re.fullmatch(pattern, plain(word)):
            return name
    raise ValueError(f"{origin} is {word!r}, but the units of {quantity} are {listing(_UNITS[quantity])}.")


def choose_units(stated: dict[str, str], config: str | None) -> Units:
    """Complete the stated units from config.csv. One that is still unknown is of the other's system."""
    units = dict(stated)
    if config and len(units) < len(_UNITS):
        with open_table(config, _CONFIG) as table:
            if not table.names:
                table.require((), {"length": "long_length", "speed": "speed"})
            found = table.find(_UNITS.keys() - units.keys())
            for key, column in table.read(found, found).items():
                if column.values.size and column.word(0):
                    units[key] = unit_name(key, column.word(0), f"{column.where(0)}: the unit")
    is_metric = not {"km", "m", "km/h", "m/s"}.isdisjoint(units.values())
    return Units(
        units.get("length", "km" if is_metric else "mile"), units.get("speed", "km/h" if is_metric else "mph")
    )


class Use:
    """The use for which a network is read, such as "auto". None stands for every use."""

    def __init__(self, name: str | None, groups_path: str | None) -> None:
        if not isinstance(name, str | None):
            raise TypeError(f"use must be a name such as 'auto', or None, not {type(name).__name__}")
        self.name = name
        groups = _GROUPS | (_read_groups(groups_path) if groups_path else {})
        self._known = _NOT_MOTORS.union(_OTHER_USES, groups, *groups.values())
        own = _split(name or "")
        self.is_motor = name is not None and not own & _NOT_MOTORS
        # A link that is open to a group is open to each use in it. Cars are those that a driver takes alone.
        self._names = {"all", *own, *(("auto", "car", "sov") if own & {"auto", "car"} else ())}
        for _ in groups:
            self._names |= {group for group, uses in groups.items() if uses & self._names}

    def allows(self, allowed_uses: str, facility: str = "") -> bool:
        if uses := _split(allowed_uses):
            return self.name is None or bool(uses & self._names)
        return not (self.is_motor and _NO_ROAD.fullmatch(plain(facility)))

    def unknown(self, allowed_uses: str) -> set[str]:
        return _split(allowed_uses) - self._known


def _split(uses: str) -> set[str]:
    words = re.findall(r"[\w+]+", uses.lower())
    return {_SYNONYMS.get(word, word) for word in words} - {"nan", "null", "na"}


def _read_groups(path: str) -> dict[str, set[str]]:
    with open_table(path, _USE_GROUPS) as table:
        found = table.find(["group", "uses"])
        table.require(found, {"group": "use_group", "uses": "uses"})
        names, uses = (column.words() for column in table.read(found, found).values())
    return {name.lower(): _split(members) for name, members in zip(names, uses, strict=True)}
