"""Where a table starts below its titles, what its heading says, and what separates its fields."""

import csv
import re
from typing import NamedTuple

import numpy as np

import fastvi._core.traffic.tokens as tokens
from fastvi.traffic._files.headings import UNITS, Vocabulary
from fastvi.traffic._files.tntp import TAG, end_of_metadata, lines_of

_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'\s*"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = re.compile(r'[^\s",;|]+')
_COMMA_SEPARATED = re.compile(r'[ \t",]*[0-9.]+"? *,[^,\t]*?(?<![0-9] )[0-9.]*"? *,')
_TWO_NUMBERS = re.compile(r"[0-9.,]+\s+[-0-9.,]+\s+[-0-9]")
_UNIT = re.compile(rf"\(.*\)|\[.*\]|[-=_:%#$€ ]*|units?|id|({UNITS}|vehicles|trips)(/\w+)*", re.IGNORECASE)
# The heading is sought among this many lines, not counting comments.
_MOST_TITLES = 100
# Only this much of a line is searched for a heading's words, so that a huge line is not slow.
_LINE_LENGTH = 4000


class Layout(NamedTuple):
    """How a table is written. Without a delimiter its fields are separated by blanks."""

    delimiter: str
    names: list[str]  # This is the heading, which is empty if the table has none.
    heading: int  # These are the offsets of the heading and of the first row.
    start: int


class _Line(NamedTuple):
    offset: int
    text: str
    is_comment: bool


def find_layout(head: bytes, vocabulary: Vocabulary) -> Layout:
    """Find the layout from the start of a file.

    The heading is the line above the data that names the most quantities. A line that names none is a heading
    too if it is as wide as the data, so that its columns are refused and not taken by their position.
    """
    lines, first_row = _top_lines(head)
    stated = _SEP_LINE.fullmatch(lines[0].text) if lines else None
    delimiters = stated[1].strip(" ") if stated and stated[1].isascii() else _DELIMITERS
    best, best_rank = None, (-1, False)
    for k in range(bool(stated), len(lines)):
        below = lines[k + 1 :] + first_row
        layout = _under_heading(lines[k], below, head, delimiters, vocabulary)
        if layout:
            rank = (vocabulary.count(layout.names), not lines[k].is_comment)
            # Among equals, the first plain line is the heading, and the last comment.
            if rank > best_rank or (rank == best_rank and lines[k].is_comment):
                best, best_rank = layout, rank
    if best:
        return best
    if not first_row:
        return Layout("", [], 0, len(head))
    start = first_row[0].offset
    return Layout(_delimiter_of(first_row[0].text, delimiters), [], start, start)


def cells(line: str, delimiter: str) -> list[str]:
    """Split one line into its fields."""
    if not delimiter:
        return re.findall(r'[^\s";]+', re.split("[~#]", line, maxsplit=1)[0])
    if '"' not in line:
        return [cell.strip() for cell in line.split(delimiter)]
    rows = csv.reader([line[: csv.field_size_limit()]], delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(rows)]


def is_number(word: str) -> bool:
    return bool(_NUMBER.fullmatch(word))


def _top_lines(head: bytes) -> tuple[list[_Line], list[_Line]]:
    """Return the lines that may be titles or the heading, and the first row of numbers if there is one."""
    end, titles = end_of_metadata(head), 0
    lines: list[_Line] = []
    for offset, raw in lines_of(head):
        if TAG.match(raw) or not (text := raw.decode(errors="replace")).strip(' \t",;|\x1a'):
            continue
        line = _Line(offset, text, text.lstrip(' \t"')[0] in "~#")
        if offset > end and not line.is_comment:
            if _is_row(text):
                return lines, [line]
            titles += 1
        if titles > _MOST_TITLES:
            break
        if offset > end or re.search("[A-Za-z]", text):
            lines.append(line)
    return lines[-2 * _MOST_TITLES :], []


def _is_row(line: str) -> bool:
    """Return whether a line starts as a row of numbers does, or is mostly numbers."""
    words = _WORDS.findall(line[:_LINE_LENGTH].partition("~")[0])
    numbers = [is_number(word) for word in words]
    starts_as_row = len(words) > 1 and bool(re.match(r'[ \t",;]*[0-9]+"? *(\t|;|,(?! ))', line))
    return starts_as_row or (sum(numbers) >= 2 and (2 * sum(numbers) > len(words) or all(numbers[:2])))


def _delimiter_of(row: str, delimiters: str) -> str:
    """Return the delimiter of a row that no heading explains. Tabs count as blanks."""
    row = re.split("[~#]", row[:_LINE_LENGTH], maxsplit=1)[0] or row
    for delimiter in delimiters.replace(",", "").replace("\t", ""):
        fields = list(filter(None, cells(row, delimiter)))
        if len(fields) >= 2 and not any(map(_TWO_NUMBERS.search, fields)):
            return delimiter
    return "," if "," in delimiters and _COMMA_SEPARATED.match(row) else ""


def _under_heading(
    line: _Line, below: list[_Line], head: bytes, delimiters: str, vocabulary: Vocabulary
) -> Layout | None:
    """Return the layout in which a line is the heading, unless it is a title."""
    text = re.sub(r'^(\s*"?)[~#]+', r"\1", line.text[:_LINE_LENGTH])
    text = re.sub(r"(?<=\S)\s+(~|# ).*", "", text)
    splits = {each: _trimmed(cells(text, each)) for each in delimiters if each in text}
    own = max(splits, key=lambda each: (vocabulary.count(splits[each]), len(splits[each])), default="")
    names = splits.get(own, [])
    if sum(map(bool, names)) < 2 or (own == "\t" and not all(map(vocabulary.meaning, filter(None, names)))):
        # Blanks may separate some of the names, or all of them.
        phrases = vocabulary.phrases(text)
        if sum(map(bool, names)) < 2 or vocabulary.count(phrases) > vocabulary.count(names) + 1:
            own, names = "", phrases
    known, named = vocabulary.count(names), sum(map(bool, names))
    if named < 2 - known or 2 * sum(map(is_number, names)) >= named:
        return None
    is_clear = known >= 2 and (bool(own) or 2 * known > named)
    rows = [each for each in below if not each.is_comment]
    while rows and _is_between(fields := cells(rows[0].text, own), len(names)):
        if own and len(fields) >= len(names):
            names = [_with_unit(name, unit) for name, unit in zip(names, fields, strict=False)]
        del rows[0]
    if not rows:
        return Layout(own, names, line.offset, len(head)) if is_clear else None

    row = rows[0]
    delimiter = own if own and own in row.text.strip().rstrip(";") else _delimiter_of(row.text, delimiters)
    fields = cells(row.text, delimiter)
    if delimiter and line.is_comment and not names[0] and fields[0]:
        names = names[1:]  # The mark of the comment stood in a field of its own.
    if delimiter == "\t" and (line.is_comment or not _tabs_delimit(head, row.offset, names)):
        delimiter, fields = "", cells(row.text, "")
    if not delimiter:
        names = list(filter(None, names))  # Blanks leave no empty field.
    is_as_wide = len(_trimmed(fields)) <= len(names) <= len(fields) and named >= len(names) - 1
    # A sentence can have as many words as a row has fields, but is not delimited as the row is.
    is_sentence = not own and not known and (bool(delimiter) or "\t" in row.text.strip())
    return (
        Layout(delimiter, names, line.offset, row.offset)
        if is_clear or (is_as_wide and not is_sentence)
        else None
    )


def _trimmed(fields: list[str]) -> list[str]:
    """Return the fields without the empty ones at the end, and without a TNTP row's semicolon."""
    size = len(fields)
    while size and fields[size - 1] in ("", ";"):
        size -= 1
    return fields[:size]


def _is_between(fields: list[str], width: int) -> bool:
    """Return whether a line below the heading is a row of units, a rule or a title, and so holds no data."""
    if any(re.search("[0-9]", field) for field in fields):
        return False
    return len(fields) < width or all(map(_UNIT.fullmatch, fields))


def _with_unit(name: str, unit: str) -> str:
    unit = unit.strip("()[]-=_: ")
    return f"{name} ({unit})" if name and unit else name


def _tabs_delimit(head: bytes, start: int, names: list[str]) -> bool:
    """Return whether each tab starts a field, so that a field may be empty. If not, tabs only align."""
    if not all(names[1:]) or re.compile(rb"[^\n]*;[ \t]*(\n|$)").match(head, start):
        return False
    _, flags, spans, firsts, _, _ = tokens.split(head[start:], ord("\t"))
    filled = np.flatnonzero(flags & tokens.BLANK == 0)
    row = np.searchsorted(firsts, filled, side="right") - 1
    if ((filled - firsts[row] >= len(names)) & (flags[filled] & tokens.REMARK == 0)).any():
        return False
    # A row that is short of tabs may have blanks in their place.
    for k in np.unique(row[np.diff(firsts)[row] < len(names)]):
        line = head[start + spans[firsts[k], 0] : start + spans[firsts[k + 1] - 1, 1]]
        if len(cells(line.decode(errors="replace"), "")) == len(names):
            return False
    return True
