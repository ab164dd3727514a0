"""CSV files whose text stays text, and whose numbers stay numbers, when a spreadsheet opens them."""

import codecs
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

# A spreadsheet keeps this many digits of a number.
_DIGITS = 15
_MONTH = (
    r"(jan(uary)?|feb(ruary)?|mar(ch)?|apr(il)?|may|june?|july?|aug(ust)?|sep(t|tember)?|oct(ober)?"
    r"|(nov|dec)(ember)?)"
)
# A spreadsheet shows these as they are written: a plain whole number, or two that a blank separates and
# that are no thousands.
_UNCHANGED = re.compile(rf"0|[1-9][0-9]{{0,{_DIGITS - 1}}}|(?![0-9]{{1,3}} [0-9]{{3}}$)[0-9]+ [0-9]+")
_CONVERTED = re.compile(
    r"\W.*"  # a formula, a signed number, a currency or an error
    r"|\d[\d\s.,:/'%$€£-]*(e[-+]?\d+|[ap]m|t[\d:.]+z?)?\s*"  # a number, a date or a time
    rf"|(\d+[\s./-]*{_MONTH}|{_MONTH}[\s./-]*\d)[\d\s.,/-]*"
    r"|(true|false)\s*",
    re.IGNORECASE | re.DOTALL,
)
# Semicolons and tabs separate the fields for spreadsheets in some countries.
_NEEDS_QUOTES = re.compile(r'[,;"\t\r\n]')
# Rows are spelled this many at a time, so that a huge table is never in memory as text.
_BLOCK_ROWS = 1 << 16


def as_text(word: str) -> str:
    """Put an apostrophe before a word that a spreadsheet would take for a formula, a number or a date."""
    return f"'{word}" if _CONVERTED.fullmatch(word) and not _UNCHANGED.fullmatch(word) else word


def from_text(cell: str) -> str:
    """Return the word that `as_text` spells in this way. Any other cell is returned as it is."""
    return cell[1:] if cell.startswith("'") and as_text(cell[1:]) == cell else cell


def csv_blocks(columns: Mapping[str, NDArray[Any]]) -> Iterator[bytes]:
    """Give a table's content in pieces. Columns may be views of any shape, and a NaN is left blank."""
    heading = ",".join(map(_field, columns)) + "\n"
    size = next(iter(columns.values())).size
    blocks = [slice(start, start + _BLOCK_ROWS) for start in range(0, size, _BLOCK_ROWS)]
    texts = (each.flat[rows] for each in columns.values() if each.dtype.kind == "U" for rows in blocks)
    if not (heading.isascii() and all("".join(words.tolist()).isascii() for words in texts)):
        yield codecs.BOM_UTF8  # Without this mark, Excel takes the file for one in a local code page.
    yield heading.encode(errors="replace")
    for rows in blocks:
        cells = [_cells(column.flat[rows]) for column in columns.values()]
        yield ("\n".join(map(",".join, zip(*cells, strict=True))) + "\n").encode(errors="replace")


def _field(word: str) -> str:
    word = as_text(word)
    return '"' + word.replace('"', '""') + '"' if _NEEDS_QUOTES.search(word) else word


def _cells(values: NDArray[Any]) -> Iterable[str]:
    entries = values.tolist()
    if values.dtype.kind == "U":
        return map({word: _field(word) for word in set(entries)}.__getitem__, entries)
    if values.dtype.kind == "f":
        return ("" if x != x else repr(x) for x in entries) if np.isnan(values).any() else map(repr, entries)
    spelled = {n: str(n) if abs(n) < 10**_DIGITS else as_text(str(n)) for n in set(entries)}
    return map(spelled.__getitem__, entries)
