"""Scenario files: a study's settings and its classes of traveller, in TOML."""

import difflib
import math
import os
import re
import tomllib
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from fastvi.cli._arguments import TRAFFIC_CHOICES
from fastvi.traffic._files.text import listing, open_text

# This checks a key's value, given the folder in which relative paths start, and returns it as it is used.
Check = Callable[[Any, str], Any]

_BACKSLASHES = "Write a path with forward slashes, or in single quotes as in 'data\\net.csv'."
# The first pattern that a faulty line matches gives the advice.
_SLIPS = {
    r'"[^"]*\\': f"Between double quotes, a backslash starts an escape. {_BACKSLASHES}",
    "[\u2018\u2019\u201c\u201d\u201e]": "Use straight quotes.",
    r"=\s*[0-9]+[, ][0-9]": "Write numbers with a decimal point, and without thousands separators.",
    r"=\s*[-+]?(\.[0-9]|[0-9]+\.(?![0-9]))": "A decimal point needs a digit on each side.",
    r"=\s*(?i:true|false|yes|no)\s*$": "Write true or false, in lower case.",
    r"=\s*(?!true|false)[^\W\d]": "Text needs quotes around it.",
    r"^\s*\[class\]": "Each class starts with [[class]], in double brackets.",
}
_LINK_LISTS = (".csv", ".tsv", ".txt", ".tntp")
_OUTPUTS = ("out", "links", "skims", "measures", "plot", "difference", "base", "dropped", "keep_unfinished")
# Other programs have these names for some keys.
_SYNONYMS = {"net": "network", "trips": "demand", "file": "demand", "vot": "value_of_time", "pcu": "pce"}


class File(NamedTuple):
    """A file to read, with the column that holds its values if that has to be said."""

    path: str
    column: str | None = None


def names_a_file(link: str) -> bool:
    """Tell a file that lists links from the name of one link."""
    return link.lower().endswith(_LINK_LISTS)


def read_scenario(path: str) -> dict[str, Any]:
    """Return the checked settings. Under "class" is a list with the settings of each class."""
    with open_text(path) as file:
        text = file.whole().decode()
    try:
        table = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(_syntax_error(path, text, str(error))) from None
    folder, classes = os.path.dirname(path), table.pop("class", [])
    settings = _checked(table, _STUDY_KEYS, folder, path)
    if not isinstance(classes, list) or not all(isinstance(each, dict) for each in classes):
        raise ValueError(f"{path}: each class must start with a line [[class]], in double brackets.")
    for number, each in enumerate(classes, 1):
        where = f"{path}, class {each.get('name') or number!r}"
        earlier = settings.setdefault("class", [])
        each = _checked(each, _CLASS_KEYS, folder, where)
        if "name" not in each:
            raise ValueError(f'{where}: the class needs a name, as in name = "trucks".')
        if any(other["name"] == each["name"] for other in earlier):
            raise ValueError(f"{where}: an earlier class has the same name.")
        earlier.append(each)
    return settings


def _syntax_error(path: str, text: str, error: str) -> str:
    lines = text.rstrip().split("\n")
    cause, _, place = error.rpartition(" (at ")
    match = re.match(r"line ([0-9]+)", place)
    number = min(int(match[1]), len(lines)) if match else len(lines)
    line = lines[number - 1].strip()
    advice = next((advice for pattern, advice in _SLIPS.items() if re.search(pattern, line)), "")
    if cause.startswith("Cannot overwrite"):
        advice = "The key is given twice, or a line [[class]] is missing above it."
    return f"{path}, line {number}: this is not valid TOML ({cause or error}): {line[:80]}. {advice}"


def _checked(table: dict[str, Any], keys: Mapping[str, Check], folder: str, where: str) -> dict[str, Any]:
    checked = {}
    for key, value in table.items():
        if key not in keys:
            raise ValueError(f"{where}: the key {key!r} is not known here. {_suggestion(key, keys)}")
        try:
            checked[key] = keys[key](value, folder)
        except ValueError as error:
            raise ValueError(f"{where}: {key} {error}") from None
    for one, other in ("limits", "limit_factor"), ("toll_factor", "value_of_time"):
        if one in checked and other in checked:
            raise ValueError(f"{where}: give {one} or {other}, but not both.")
    return checked


def _suggestion(key: str, keys: Mapping[str, Check]) -> str:
    word = re.sub(r"[- ]", "_", key.strip("- ").lower())
    known = [*keys, "class"] if keys is _STUDY_KEYS else [*keys]
    word = _SYNONYMS.get(word, word)
    if word in _OUTPUTS or word.startswith("select_"):
        return f"Outputs are asked for on the command line, as with --{word.replace('_', '-')}."
    if word not in known and word in _STUDY_KEYS:
        return "It is for the whole study, so it must stand above the first [[class]]."
    if word not in known and word in _CLASS_KEYS:
        return "It is for one class, so it must stand below a line [[class]]."
    close = difflib.get_close_matches(word, known, 1)
    return f"Did you mean {close[0]!r}?" if close else f"The keys are {', '.join(known)}."


def _refusal(what: str, value: Any) -> ValueError:
    return ValueError(
        f"must be {what}, not {str(value).lower() if isinstance(value, bool) else repr(value)}."
    )


def _number(*, zero: bool = False, whole: bool = False) -> Check:
    what = f"{'a whole number' if whole else 'a number'} {'of 0 or more' if zero else 'above 0'}"

    def check(value: Any, _: str) -> Any:
        if isinstance(value, str):
            raise _refusal(f"{what}, without quotes", value)
        is_number = type(value) in (int, float) and not (whole and value % 1)
        if not is_number or not (0 < value < math.inf or (zero and value == 0)):
            raise _refusal(what, value)
        return int(value) if whole else value

    return check


_positive, _amount = _number(), _number(zero=True)


def _choice(*choices: str) -> Check:
    def check(value: Any, _: str) -> Any:
        if value not in choices:
            raise _refusal(f"one of {listing(choices)}", value)
        return value

    return check


def _text(value: Any, _: str) -> str:
    """A name may be a whole number, as that of a matrix or a link often is."""
    if type(value) not in (str, int) or not str(value).strip():
        raise _refusal("some text in quotes", value)
    return str(value)


def _truth(value: Any, _: str) -> bool:
    if not isinstance(value, bool):
        raise _refusal("true or false, without quotes", value)
    return value


def _file(value: Any, folder: str) -> File:
    if not isinstance(value, str) or not value:
        raise _refusal("the name of a file, in quotes", value)
    if re.search(r"[\x00-\x1f]", value):  # This is what TOML makes of "data\net.csv".
        raise ValueError(f"is {value!r}, in which a backslash was taken for an escape. {_BACKSLASHES}")
    path = os.path.join(folder, value)
    # A file that was written on Windows works elsewhere too.
    return File(path if os.path.exists(path) else os.path.join(folder, value.replace("\\", os.sep)))


def _column(value: Any, folder: str) -> File:
    if not isinstance(value, dict):
        return _file(value, folder)
    if value.keys() - {"column"} != {"file"}:
        raise ValueError(f"takes the keys 'file' and 'column', but has {listing(value) or 'neither'}.")
    return File(_file(value["file"], folder).path, _text(value["column"], "") if "column" in value else None)


def _by_link(value: Any, folder: str) -> Any:
    return (_column if isinstance(value, str | dict) else _amount)(value, folder)


def _links(value: Any, folder: str) -> list[str | File]:
    links: list[str | File] = []
    for each in value if isinstance(value, list) else [value]:
        if type(each) not in (str, int, dict):
            raise _refusal('a list of ids, of nodes as in "10-15", or of files', each)
        is_file = isinstance(each, dict) or names_a_file(str(each))
        links.append(_column(each, folder) if is_file else str(each))
    return links


def _by_type(value: Any, folder: str) -> dict[str, float]:
    by_type = value if isinstance(value, dict) else {"default": value}
    return {kind: _positive(number, folder) for kind, number in by_type.items()}


def _junctions(value: Any, folder: str) -> list[float]:
    if not isinstance(value, list) or len(value) != 2:
        raise _refusal("the hours and the capacity of a minor link, as in [7, 400]", value)
    return [_positive(each, folder) for each in value]


_SHARED_KEYS: dict[str, Check] = {
    "demand": _file,
    "matrix": _text,
    "lookup": _text,
    "demand_factor": _amount,
    "toll_factor": _amount,
    "distance_factor": _amount,
    "toll": _by_link,
}
_CLASS_KEYS: dict[str, Check] = {
    "name": _text,
    **_SHARED_KEYS,
    "pce": _positive,
    "value_of_time": _positive,
    "banned": _links,
    "sensitivity": _amount,
    "demand_curve": _choice("exponential", "linear"),
}
_STUDY_KEYS: dict[str, Check] = {
    **dict.fromkeys(("network", "nodes", "turns"), _file),
    **_SHARED_KEYS,
    **dict.fromkeys(("default_capacity", "default_speed"), _by_type),
    **dict.fromkeys(("length_unit", "speed_unit", "use", "crs"), _text),
    "movements": _truth,
    **{key: _choice(*choices) for key, choices in TRAFFIC_CHOICES.items()},
    "background": _by_link,
    "junctions": _junctions,
    "close": _links,
    "limits": _column,
    **dict.fromkeys(("period", "limit_factor", "limit_tol", "gap", "time_limit"), _positive),
    "threads": _number(whole=True),
    "max_iter": _number(zero=True, whole=True),
}
STUDY_KEYS = tuple(_STUDY_KEYS)
