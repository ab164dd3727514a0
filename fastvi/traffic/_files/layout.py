"""Where a table starts below its titles, what its heading says, and what separates its fields."""

import csv
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

import fastvi._core.traffic.tokens as tokens
from fastvi.traffic._files.headings import UNITS, Vocabulary
from fastvi.traffic._files.tntp import TAG, end_of_metadata, lines_of

SPREADSHEET_ERROR = re.compile(r"#(N/A|NV|[A-Z/0]+[!?])")
_DELIMITERS = ",;\t|"
_SEP_LINE = re.compile(r'\s*"?sep=([^\w"])"?[,;\s]*', re.IGNORECASE)
_NUMBER = re.compile(r"[-+]?([0-9]+([.,][0-9]*)?|[.,][0-9]+)([eE][-+]?[0-9]+)?")
_WORDS = re.compile(r'[^\s",;|]+')
_COMMA_SEPARATED = re.compile(r'[ \t",]*[0-9.]+"? *,[^,\t]*?(?<![0-9] )[0-9.]*"? *,')
_THREE_NUMBERS = re.compile(r"[0-9.,]\s+[-0-9.,]+\s+[-0-9]")
# This is the top of a square table: a corner, which is no number, then zones and perhaps a total.
_TOP_EDGE = re.compile(
    r'[,;]*?(?:(?=[^,;\t]*[^\W\d_])[^,;\t]*|"")?(?:([,;\t]) *"?[0-9]+(?:\.0)?"? *){2,}(?:\1[ A-Za-z"]*)*$'
)
# This line ends inside a short quoted field, as where a spreadsheet wraps a heading, and goes on below.
_WRAPPED = re.compile(rb'(?:(?<![^\n,;\t])"(?:[^"]|""){0,200}"|[^\n"])+(?=\n|$)')
# A first cell such as <Null> starts a row, and is no tag.
_BRACKETED_CELL = re.compile(rb'[ "]*<[^ >]*>([^ ,;\t][^,;\t]*)?[,;\t]')
_FIRST_ROW = re.compile(rb"(?m)^ *([^ ~#\n]).*")
_TRAILING_COMMENT = re.compile(rb'(?m)^[^~#\n]*[0-9][",;\t ]*(~|[ \t]#)')
_PROSE = re.compile(r"[0-9]+|of|by|the|for|and|with|on|in|are|is", re.IGNORECASE)
_UNIT = re.compile(rf"\(.*\)|\[.*\]|[-=_:%#$€ ]*|units?|id|({UNITS}|vehicles|trips)(/\w+)*", re.IGNORECASE)
# A line of this many fields is no title, whatever its words.
_MANY_FIELDS = 4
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
    commas_are_blanks: bool = False


class _Line(NamedTuple):
    offset: int
    text: str
    is_comment: bool


def find_layout(head: bytes, vocabulary: Vocabulary) -> Layout:
    """Find the layout from the start of a file.

    The heading is the line above the data that names the most quantities. A line that names none is a heading
    too if it is as wide as the data, so that its columns are refused and not taken by their position.
    """
    lines, first_row = _top_lines(head, vocabulary)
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
        return _loosened(best, head, vocabulary)
    if not first_row:
        return Layout("", [], 0, len(head))
    start = first_row[0].offset
    delimiter = _delimiter_of(first_row[0], head, delimiters)
    return _loosened(Layout(delimiter, [], start, start), head, vocabulary)


def _loosened(layout: Layout, head: bytes, vocabulary: Vocabulary) -> Layout:
    """Treat the delimiter as a blank if the rows follow TNTP's ways, and no field is lost by that.

    Such rows end with a semicolon or a comment, or start with a delimiter that the heading lacks.
    """
    delimiter, names, body = layout.delimiter, layout.names, head[layout.start :]
    if delimiter not in (",", ";", "\t") or not (first := _FIRST_ROW.search(body)):
        return layout
    starts_with_id = bool(names) and (vocabulary.meaning(names[0]) or "?")[0] in ("tail", "node")
    is_indented = starts_with_id and first[1] == delimiter.encode()
    has_comment = (b"~" in body or b"#" in body) and _TRAILING_COMMENT.search(body)
    if not (is_indented or has_comment or (delimiter != ";" and first[0].rstrip().endswith(b";"))):
        return layout
    width = sum(map(bool, names))
    for line in body.decode(errors="replace").split("\n"):
        fields = _trimmed(cells(re.sub(r"(~|(?<!\S)#).*", "", line).rstrip("; \t"), delimiter))
        if filled := list(filter(None, fields)):
            width = width or len(filled)
            is_whole = len(filled) == width and all(fields[-width:])
            if not is_whole or any(re.search(rf"[\s#:{delimiter}]", field) for field in filled):
                return layout
    return Layout("", list(filter(None, names)), layout.heading, layout.start, delimiter == ",")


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


def _top_lines(head: bytes, vocabulary: Vocabulary) -> tuple[list[_Line], list[_Line]]:
    """Return the lines that may be titles or the heading, and the first row of numbers if there is one."""
    end, titles = end_of_metadata(head), 0
    lines: list[_Line] = []
    for offset, raw in _joined_lines(head):
        if TAG.match(raw) and not (titles and offset > end and _BRACKETED_CELL.match(raw)):
            continue
        if not (bare := (text := raw.decode(errors="replace")).strip(' \t",;|\x1a')):
            continue
        line = _Line(offset, text, bare[0] in "~#" and not SPREADSHEET_ERROR.match(bare))
        if offset > end and not line.is_comment:
            # A heading may be mostly numbers too, as in: origin, destination, 2030, 2040, 2050.
            if _is_row(text) and (bare[0].isdigit() or vocabulary.count(_WORDS.findall(text)[:2]) < 2):
                return lines, [line]
            titles += 1
        if titles > _MOST_TITLES:
            break
        if offset > end or re.search("[A-Za-z]", text):
            lines.append(line)
    return lines[-2 * _MOST_TITLES :], []


def _joined_lines(head: bytes) -> Iterator[tuple[int, bytes]]:
    """Give the lines with their offsets. A line break within quotes becomes a blank."""
    done = 0
    for offset, line in lines_of(head):
        if offset < done:
            continue
        if line.count(b'"') % 2 and (wrapped := _WRAPPED.match(head, offset)):
            line, done = wrapped[0].replace(b"\n", b" "), wrapped.end()
        yield offset, line


def _is_row(line: str) -> bool:
    """Return whether a line starts as a row of numbers does, or is mostly numbers."""
    words = _WORDS.findall(line[:_LINE_LENGTH].partition("~")[0])
    numbers = [is_number(word) for word in words]
    starts_as_row = len(words) > 1 and bool(re.match(r'[ \t",;]*[0-9]+"? *(\t|;|,(?! ))', line))
    starts_as_row = starts_as_row or bool(_TOP_EDGE.match(line))
    return starts_as_row or (sum(numbers) >= 2 and (2 * sum(numbers) > len(words) or all(numbers[:2])))


def _delimiter_of(line: _Line, head: bytes, delimiters: str) -> str:
    """Return the delimiter of a row that no heading explains. Tabs count as blanks, but in a square table."""
    edge = _TOP_EDGE.match(line.text)
    # Where the next row starts with a tab too, the tabs indent the rows, and there is no corner.
    if edge and (edge[1] != "\t" or re.compile(rb"[^\n]*\n+[^\t\n]").match(head, line.offset)):
        return edge[1]
    row = re.split("[~#]", line.text[:_LINE_LENGTH], maxsplit=1)[0] or line.text[:_LINE_LENGTH]
    for delimiter in delimiters.replace(",", "").replace("\t", ""):
        fields = list(filter(None, cells(row, delimiter)))
        if len(fields) >= 2 and not any(map(_THREE_NUMBERS.search, fields)):
            return delimiter
    fields = cells(row, ",")
    has_numbers = sum(map(is_number, fields)) >= 2 and not any(map(_THREE_NUMBERS.search, fields))
    return (
        ","
        if "," in delimiters and (_COMMA_SEPARATED.match(row) or (has_numbers and len(fields) > 2))
        else ""
    )


def _names_in(line: str, delimiters: str, vocabulary: Vocabulary) -> tuple[str, list[str]]:
    """Split a line as a heading, in the way that gives the most known names. Return the delimiter too."""
    text = re.sub(r"(?<=\S)\s+(~|# ).*", "", re.sub(r'^(\s*"?)[~#]+', r"\1", line))
    splits = {each: _trimmed(cells(text, each)) for each in delimiters if each in text}
    ranked = sorted(splits, key=lambda each: (vocabulary.count(splits[each]), len(splits[each])))
    if not ranked or sum(map(bool, names := splits[ranked[-1]])) < 2:
        return "", vocabulary.phrases(text[:_LINE_LENGTH])
    if ranked[-1] == "\t" and not all(map(vocabulary.meaning, filter(None, names))):
        # Blanks may separate some of the names.
        phrases = vocabulary.phrases(text[:_LINE_LENGTH])
        if vocabulary.count(phrases) > vocabulary.count(names) + 1:
            return "", phrases
    return ranked[-1], names


def _under_heading(
    line: _Line, below: list[_Line], head: bytes, delimiters: str, vocabulary: Vocabulary
) -> Layout | None:
    """Return the layout in which a line is the heading, unless it is a title."""
    own, names = _names_in(line.text, delimiters, vocabulary)
    known, named = vocabulary.count(names), sum(map(bool, names))
    if named < 2 - known or (known < 2 and 2 * sum(map(is_number, names)) > named):
        return None
    is_prose = not own and any(map(_PROSE.fullmatch, names))
    if own:
        is_clear = known >= 2 or named >= _MANY_FIELDS
    else:
        is_clear = known >= 2 and (2 * known > named or (known > 2 and not is_prose))
    rows = [each for each in below if not each.is_comment]
    start = below[0].offset if below else len(head)
    while len(rows) > 1 and rows[0].text.count('"') % 2 == 0:
        if not _is_between(fields := cells(rows[0].text, own), len(names)):
            break
        if own and len(fields) >= len(names):
            names = [_with_unit(name, unit) for name, unit in zip(names, fields, strict=False)]
        start = next((each.offset for each in below if each.offset > rows[0].offset), len(head))
        del rows[0]
    if not rows:
        return Layout(own, names, line.offset, start) if is_clear else None

    row = rows[0]
    data = re.split(r"~|# ", row.text, maxsplit=1)[0].rstrip("; \t")
    is_shared = own and (own in data or (own in row.text and len(cells(data, "")) < 2))
    delimiter = own if is_shared else _delimiter_of(row, head, delimiters)
    if delimiter and line.is_comment and not names[0] and cells(row.text, delimiter)[0]:
        names = names[1:]  # The mark of the comment stood in a field of its own.
    if delimiter == "\t" and (line.is_comment or not _tabs_delimit(head, row.offset, names)):
        delimiter = ""
    if not delimiter:
        names = list(filter(None, names))  # Blanks leave no empty field.
        words = [word for name in names for word in name.split()]
        if not own and len(names) < len(words) == len(cells(row.text, "")):
            names = words  # Each word heads a column, though "capacity limit" could be one name.
    if not delimiter or line.offset < end_of_metadata(head):
        start = row.offset  # Elsewhere it takes all the rows to tell a comment from a name such as #5 Bridge.
    if not is_clear:
        fields = cells(row.text, delimiter)
        is_as_wide = len(_trimmed(fields)) <= len(names) <= len(fields) and named >= len(names) - 1
        # A sentence can have as many words as a row has fields. Its words or a blank line set it apart.
        stands_apart = not own and not known and re.search(rb"\n[\s,;]*\n", head[line.offset : row.offset])
        if not is_as_wide or stands_apart or (is_prose and known < 2):
            return None
    return Layout(delimiter, names, line.offset, start)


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
