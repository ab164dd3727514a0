"""The options of a solve as AMPL, Pyomo and JuMP pass them, under fastvi's names or PATH's."""

import difflib
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

from fastvi._engine.options import Options

Pair = tuple[str, Any]

_TRUTH = dict.fromkeys(("1", "yes", "true", "on"), True) | dict.fromkeys(("0", "no", "false", "off"), False)
# A word is quoted, an equals sign, or anything else up to a blank. A backslash is an ordinary character.
_WORD = re.compile(r"""\s*(?:"([^"]*)"|'([^']*)'|(=|[^\s="'][^\s=]*))""")
# PATH reads only so many letters of each part of a name, so that con_tol is convergence_tolerance.
_SIGNIFICANT_LETTERS = 3


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e"))  # AMPL's solvers also take Fortran's 1d-6


def _whole_number(text: str) -> int:
    if not (number := _number(text)).is_integer():
        raise ValueError(text)
    return int(number)


def _truth(text: str) -> bool:
    return _TRUTH[text.lower()]


class _Keyword(NamedTuple):
    convert: Callable[[str], Any]
    takes: str
    meaning: str
    in_path: str | None = None


_KEYWORDS = {
    "max_iter": _Keyword(_whole_number, "a whole number", "the most iterations", "major_iteration_limit"),
    "method": _Keyword(str, "a name", "auto, newton, interior-point, lemke or another method"),
    "optfile": _Keyword(str, "a file's name", "a file of options, one to a line"),
    "threads": _Keyword(_whole_number, "a whole number", "the most threads"),
    "time_limit": _Keyword(_number, "a number", "the most seconds"),
    "tol": _Keyword(_number, "a number", "the largest residual of a solution", "convergence_tolerance"),
    "verbose": _Keyword(_truth, "yes or no", "whether to print a table of iterations", "output"),
}
# These tune PATH's own algorithm and log. Each of the first kind starts a family of names.
_PATH_FAMILIES = ("crash", "factorization", "gradient", "lemke", "lusol", "nms", "output")
_PATH_ONLY = (
    *("chen_lambda", "cumulative_iteration_limit", "interrupt_limit", "logfile", "merit_function"),
    *("minor_iteration_limit", "preprocess", "proximal_perturbation", "restart_limit", "return_best_point"),
    *("sideineq", "sqwarn", "statusfile", "timing", "wantsol"),
)


class Settings(NamedTuple):
    """Checked keywords for `solve`, and the names of PATH's options that were given and have no effect."""

    options: dict[str, Any]
    ignored: list[str]


def describe_keywords() -> str:
    """Return the list that `fastvi -=` prints."""
    lines = {name: keyword.meaning for name, keyword in _KEYWORDS.items()}
    lines |= {each.in_path: f"PATH's name for {name}" for name, each in _KEYWORDS.items() if each.in_path}
    width = max(map(len, lines)) + 2
    return "".join(f"{name:<{width}}{lines[name]}\n" for name in sorted(lines))


def pairs_in_text(text: str) -> list[Pair]:
    """Read `key=value` and `key value`, in which a value may be quoted."""
    words, place, text = [], 0, text.rstrip()
    while place < len(text):
        if not (found := _WORD.match(text, place)):
            raise ValueError(f"a quote is not closed in the options: {text[place:].strip()}")
        words.append(found[found.lastindex or 0])
        place = found.end()
    return list(_paired(words))


def pairs_in_arguments(arguments: Sequence[str]) -> list[Pair]:
    """Read the same from a command line. What follows the equals sign in an argument is one value."""
    words: list[str] = []
    for argument in arguments:
        key, equals, value = argument.partition("=")
        if len(value) > 1 and value[0] == value[-1] and value[0] in "'\"":
            value = value[1:-1]
        words += filter(None, (*(key.split(None, 1) if words[-1:] != ["="] else [key]), equals, value))
    return list(_paired(words))


def _paired(words: list[str]) -> Iterator[Pair]:
    words = words[::-1]
    while words:
        key = words.pop()
        if words[-1:] == ["="]:
            words.pop()
        elif _own_name(key) == "verbose" and not (words and words[-1].lower() in _TRUTH):
            words.append("yes")
        yield key, words.pop() if words else ""


def settings_from(pairs: Iterable[Pair]) -> Settings:
    """Check the options, of which later ones win. A value is text or a Python object, and None unsets."""
    options: dict[str, Any] = {}
    ignored = []
    for key, value in _with_files(pairs):
        if (name := _own_name(key)) is None:
            _require_paths(key)
            ignored.append(key)
        elif value is None:
            options.pop(name, None)
        else:
            options[name] = _converted(key, value, _KEYWORDS[name])
    try:
        Options(**options)
    except TypeError as error:
        raise ValueError(str(error)) from None
    return Settings(options, list(dict.fromkeys(ignored)))


def _with_files(pairs: Iterable[Pair]) -> Iterator[Pair]:
    """Replace each optfile by the options in it. A line may be a comment, or end in a semicolon."""
    for key, value in pairs:
        if _own_name(key) != "optfile" or value is None:
            yield key, value
            continue
        try:
            with open(str(value), encoding="utf-8-sig", errors="replace") as file:
                lines = [re.sub(r"^\s*\*.*|#.*|;", " ", line) for line in file]
        except OSError as error:
            raise ValueError(f"cannot read the optfile {value}: {error.strerror}") from None
        for inner in (pair for line in lines for pair in pairs_in_text(line)):
            if _own_name(inner[0]) == "optfile":
                raise ValueError(f"the optfile {value} may not name another")
            yield inner


def _abbreviated(name: str) -> list[str]:
    return [part[:_SIGNIFICANT_LETTERS] for part in name.lower().split("_")]


def _own_name(key: str) -> str | None:
    if key.lower() in _KEYWORDS:
        return key.lower()
    in_path = {each.in_path: name for name, each in _KEYWORDS.items() if each.in_path}
    for long, name in (in_path | {"time_limit": "time_limit"}).items():
        if _abbreviated(key) == _abbreviated(long):
            return name
    return None


def _require_paths(key: str) -> None:
    """Raise ValueError unless this is one of PATH's options."""
    short = _abbreviated(key)
    if short in map(_abbreviated, _PATH_ONLY) or short[:1] in map(_abbreviated, _PATH_FAMILIES):
        return
    names = [*_KEYWORDS, *(each.in_path for each in _KEYWORDS.values() if each.in_path)]
    guess = "".join(f" (did you mean {name}?)" for name in difflib.get_close_matches(key, names, 1))
    raise ValueError(f"there is no option {key!r}{guess}; the options are {', '.join(_KEYWORDS)}")


def _converted(key: str, value: Any, keyword: _Keyword) -> Any:
    if keyword.convert is str and not isinstance(value, str):
        return value  # an object from fastvi.methods
    try:
        return keyword.convert(str(value))
    except (KeyError, ValueError):
        raise ValueError(f"the option {key} takes {keyword.takes}, not {value!r}") from None
