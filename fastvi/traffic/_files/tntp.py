"""What all TNTP files share: the tags, and numbers between blanks."""

import functools
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

import fastvi._core.traffic.tokens as tokens
from fastvi.traffic._files.columns import Mask, ambiguous, fault, mixed_marks, thousands_hint
from fastvi.traffic._files.text import QUOTED_LENGTH, Text

Indices = NDArray[np.intp]

TAG = re.compile(rb'[ \t"]*<([^<>\n]*)>([^~#<\n]*)')
_END = re.compile(rb"<[ \t]*end[ \t_]+of[ \t_]+meta[ \t]*data[ \t]*>", re.IGNORECASE)
_ORIGIN = re.compile(rb'[ \t"]*origin[ \t:]*[0-9]', re.IGNORECASE)
_TOP_EDGE = re.compile(rb"[^0-9\n]*[0-9]+([ \t]+[0-9]+){2}")  # "Origin 1 2 3" starts a square table.
_NUMBER = re.compile(rb"[-+]?[.,]?[0-9][-+.,0-9eE]*")
_TOKEN = re.compile(rb'[^\s":;~#\x1a]+')
_FIRST_FIELD = re.compile(rb'[ \t",;]*[0-9]+"? *(\t|;|,(?! ))')
_SPACED_THOUSANDS = re.compile(rb"(?<![0-9.,])[0-9]{1,3} [0-9]{3}(?![0-9])")


class Tag(NamedTuple):
    value: float
    text: str
    line: int


class Tags:
    """The tags, such as <NUMBER OF LINKS> 76, that stand above the offset at which a file's data start."""

    def __init__(self, text: Text, start: int) -> None:
        self._text, self._start = text, start
        self._found: dict[str, list[tuple[int, bytes]]] = {}
        for number, line in enumerate(text.head[:start].split(b"\n"), 1):
            if TAG.match(line):
                for tag in TAG.finditer(line.partition(b"~")[0]):
                    name = " ".join(tag[1].decode().replace("_", " ").upper().split())
                    self._found.setdefault(name, []).append((number, tag[2]))

    def __contains__(self, name: str) -> bool:
        return name in self._found

    def get(self, name: str) -> Tag | None:
        """Read a tag whose value is a finite number that is not negative. An absent or blank one is None."""
        found, error = None, self._text.error
        for line, text in self._found.get(name, ()):
            text = text.strip(b' \t",;')
            if text.isdigit() and not found and len(text) < QUOTED_LENGTH:
                found = Tag(float(text), text.decode(), line)
                continue
            values, flags, offsets = tokens.scan(text)
            if not values.size:
                continue
            written = text[:QUOTED_LENGTH].decode(errors="replace")
            if (values.size > 1 and not flags[1] & tokens.WORD) or not 0 <= values[0] < np.inf:
                hint = thousands_hint(written.replace(" ", "_"))
                raise error(line, f"<{name}> must be one number, 0 or more, not {written!r}.{hint}")
            if flags[0] & tokens.COMMA and flags[0] & tokens.GROUPED and not self._has_decimal_comma():
                raise error(line, ambiguous(written))
            if found and found.value != values[0]:
                raise error(line, f"<{name}> is given twice, as {found.text} and as {written}.")
            found = Tag(float(values[0]), _TOKEN.findall(text, offsets[0])[0].decode(), line)
        return found

    def factors(self) -> dict[str, float]:
        """Return the toll factor and the distance factor, where they are stated, as keyword arguments."""
        tags = {name: self.get(name.replace("_", " ").upper()) for name in ("toll_factor", "distance_factor")}
        return {name: tag.value for name, tag in tags.items() if tag}

    def _has_decimal_comma(self) -> bool:
        return _has_decimal_comma(tokens.scan(self._text.head, self._start)[1])


class Source:
    """A source is a file's data, from the offset `start`, split into tokens.

    Token i has `values[i]` and `flags[i]`, and starts at byte `offsets[i]`.
    """

    def __init__(self, text: Text, start: int, *, commas_are_blanks: bool = False) -> None:
        self._file, self.text = text, text.whole()
        if commas_are_blanks:
            self.text = self.text.replace(b",", b"\t")
        self.values, flags, self.offsets = tokens.scan(self.text, start)
        self.flags, self.after_last = flags[:-1], int(flags[-1])

    @functools.cached_property
    def firsts(self) -> Indices:
        """The first token of each line of data."""
        return np.flatnonzero(self.flags & tokens.NEWLINE)

    @functools.cached_property
    def widths(self) -> Indices:
        """The number of tokens on each line of data."""
        return np.concatenate([self.firsts[1:], [self.values.size]])[: self.firsts.size] - self.firsts

    def drop_first_line(self) -> None:
        self.firsts, self.widths = self.firsts[1:], self.widths[1:]

    def line_number(self, offset: int) -> int:
        return self.text.count(b"\n", 0, offset) + 1

    def error(self, offset: int, cause: str) -> ValueError:
        return self._file.error(self.line_number(offset), cause)

    def error_at(self, token: int, cause: str) -> ValueError:
        return self.error(self.offsets[token], cause)

    def error_at_end(self, cause: str) -> ValueError:
        return self.error(len(self.text.rstrip()), cause)

    def word(self, token: int) -> str:
        """Return a token as it is written, cut to a length that suits a message."""
        match = _TOKEN.match(self.text, self.offsets[token])
        return match[0][:QUOTED_LENGTH].decode(errors="replace") if match else ""

    def line(self, token: int) -> bytes:
        offset = self.offsets[token]
        end = self.text.find(b"\n", offset)
        return self.text[self.text.rfind(b"\n", 0, offset) + 1 : end if end >= 0 else None]

    def check_commas(self) -> None:
        """Let commas stand as decimal marks only if the file shows that they are."""
        commas = np.flatnonzero(self.flags & tokens.COMMA)
        if not commas.size:
            return
        points = np.flatnonzero(self.flags & tokens.POINT)
        if points.size:
            odd, usual = (commas, points) if commas.size <= points.size else (points, commas)
            raise self.error_at(odd[0], mixed_marks(self.word(odd[0]), self.word(usual[0])))
        if not _has_decimal_comma(self.flags):
            raise self.error_at(commas[0], ambiguous(self.word(commas[0])))

    def check(self, *rules: tuple[Indices, Mask, str, str]) -> None:
        """Raise for the earliest fault. A rule has tokens, which of them keep it, their name and its text."""
        faults = [(at[good.argmin()], name, rule) for at, good, name, rule in rules if not good.all()]
        if faults:
            token, name, rule = min(faults)
            raise self.error_at(token, fault(name, self.word(token), self.flags[token] & tokens.WORD, rule))

    def wrong_width(self, first: int, width: int, expected: str) -> ValueError:
        """Make the error for a row with too few or too many fields, with the likely reason."""
        cause = f"the row has {width} field{'' if width == 1 else 's'}, but {expected}."
        if self.flags[first] & tokens.WORD:
            cause += f" It starts with {self.word(first)!r}; a comment must start with ~."
        elif self.has_empty_field(first):
            cause += " One of its fields is empty."
        elif first + width == self.values.size and not self.after_last & tokens.SEMICOLON:
            cause += " The file seems to be cut off."
        return self.error_at(first, cause + self.spacing_hint(first))

    def has_empty_field(self, token: int) -> bool:
        return bool(re.search(rb"[0-9] *(\t *\t|; *;) *[-0-9]", self.line(token)))

    def spacing_hint(self, token: int) -> str:
        spaced = _SPACED_THOUSANDS.search(self.line(token))
        return f" If {spaced[0].decode()!r} is one number, remove the thousands separator." if spaced else ""

    def ends_abruptly(self) -> bool:
        """Return whether the text stops on a token, although the line before it ends with a semicolon."""
        if self.after_last or not self.values.size or not _TOKEN.match(self.text[-1:]):
            return False
        last_line = self.text.rfind(b"\n") + 1
        if re.search(rb"[~#]", self.text[last_line:]):
            return False
        return bool(self.flags[np.searchsorted(self.offsets, last_line)] & tokens.SEMICOLON)


def _has_decimal_comma(flags: NDArray[np.uint8]) -> bool:
    return bool((flags & (tokens.COMMA | tokens.GROUPED) == tokens.COMMA).any())


def end_of_metadata(head: bytes) -> int:
    """Return the offset of <END OF METADATA>, or -1. Above it, even a title made of numbers is no data."""
    for end in _END.finditer(head, 0, head.rfind(b">") + 1):
        if TAG.match(head, head.rfind(b"\n", 0, end.start()) + 1):
            return end.start()
    return -1


def start_of_data(head: bytes) -> int:
    """Return the offset of the first line of data, below the tags, titles and comments."""
    end = end_of_metadata(head)
    rows = (offset for offset, line in lines_of(head) if offset > end and _is_data(line))
    return next(rows, len(head))


def start_of_trips(head: bytes) -> int | None:
    """Return the offset of the first origin, or None if this is no TNTP trips file."""
    start = start_of_data(head)
    return start if _ORIGIN.match(head, start) and not _TOP_EDGE.match(head, start) else None


def lines_of(text: bytes) -> Iterator[tuple[int, bytes]]:
    return ((match.start(), match[0]) for match in re.finditer(rb"[^\n]+", text))


def _is_data(line: bytes) -> bool:
    """Return whether a line is an origin, starts as a row does, or is mostly numbers."""
    if TAG.match(line):
        return False
    if _ORIGIN.match(line) or _FIRST_FIELD.match(line):
        return True
    words = _TOKEN.findall(re.split(rb"[~#]", line, maxsplit=1)[0].replace(b",", b" "))
    numbers = sum(bool(_NUMBER.fullmatch(word)) for word in words)
    return numbers >= 2 and (2 * numbers > len(words) or (words[0].isdigit() and words[1].isdigit()))
