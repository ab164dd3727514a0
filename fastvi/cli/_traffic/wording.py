"""The library's errors and warnings, with flags and keys where they name Python's arguments."""

import contextlib
import re
import warnings
from collections.abc import Iterator
from typing import Any

from fastvi.cli._traffic.settings import Settings, name_of

# Whole phrases are matched, so that the name of a user's file or column is never changed.
_PHRASES = {
    r"(?<=\. Give )default_capacity(?=, )": "{default_capacity}",
    r"(?<=\. Give )default_speed(?=, )": "{default_speed}",
    r"(?<=as one number or )for each of the types": "as TYPE=X for each of the types",
    r"(?<=, give )length_unit or speed_unit": "{length_unit} or {speed_unit}",
    r"^length_unit(?= is )": "{length_unit}",
    r"^speed_unit(?= is )": "{speed_unit}",
    r"(?<=for nothing\. Give )toll_factor": "{toll_factor}",
    r"(?<=['\"]\. Give )toll_factor(?=, the cost)": "the class a value_of_time or a toll_factor",
    r'With unreachable="drop"': "With {unreachable}",
    r"(?<=say which matrix to read)$": " with {matrix}",
    r"(?<=say which lookup to read)$": " with {lookup}",
    r"(?<=Name the column of trips )as the matrix": "with {matrix}",
    r"(?<=they are wanted, name their use)": " with {use}",
    r"(?<=below )first_thru_node =": "<FIRST THRU NODE>",
    r"(?<=\. Give )crs(?=, the EPSG)": "{crs}",
    r"^crs(?= must be)": "{crs}",
    r"(?<= link, but )(?:power|b)\[([0-9]+)\] is": r"on the network's link \1, counted from 0, it is",
    r"Assign to a smaller gap": "Lower {gap}",
    r"Ask for a larger gap": "Raise {gap}",
}


def reword(message: str, settings: Settings, *, in_class: bool = False) -> str:
    for pattern, phrase in _PHRASES.items():
        if match := re.search(pattern, message):
            keys = re.findall(r"{(\w+)}", phrase)
            names = {key: f"the class's key {key}" if in_class else name_of(key, settings) for key in keys}
            if "unreachable" in names:
                names["unreachable"] = names["unreachable"].replace("--unreachable", "--unreachable drop", 1)
            message = message[: match.start()] + match.expand(phrase).format(**names) + message[match.end() :]
    return message


@contextlib.contextmanager
def reworded(settings: Settings, class_name: str | None = None) -> Iterator[None]:
    """Reword the errors and the warnings of a block. An error starts with the class, if one is named."""
    show = warnings.showwarning

    def show_reworded(message: Warning | str, *others: Any) -> None:
        show(reword(str(message), settings), *others)

    with warnings.catch_warnings():
        warnings.showwarning = show_reworded  # type: ignore[assignment]
        try:
            yield
        except ValueError as error:
            about = "" if class_name is None else f"class {class_name!r}: "
            raise ValueError(about + reword(str(error), settings, in_class=bool(about))) from None
