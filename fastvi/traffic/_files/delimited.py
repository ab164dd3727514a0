"""The rows of a table whose fields have a delimiter, read block by block."""

import itertools
import re
from collections.abc import Collection, Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

import fastvi._core.traffic.tokens as tokens
from fastvi.traffic._files.columns import Column, Mask, ungroup, written
from fastvi.traffic._files.layout import SPREADSHEET_ERROR, Layout, cells, is_number
from fastvi.traffic._files.text import Text

_NO_NUMBER = tokens.WORD | tokens.BLANK
# A quoted field of more bytes than this is taken for a quote that was never closed.
_LONGEST_FIELD = 1 << 24
# A column of numbers keeps the spelling of this many unusual cells, which is ample for its messages.
_MOST_SPELLINGS = 100_000


class _Block:
    """Some whole rows, split into cells. `rows` lists those that hold data."""

    def __init__(self, text: bytes, delimiter: str, first_line: int) -> None:
        self._text, self._delimiter = text, delimiter
        self.values, self.flags, self._spans, firsts, lines, used = tokens.split(text, ord(delimiter))
        self.firsts, self.widths, self.lines = firsts[:-1], np.diff(firsts), first_line + lines[:-1]
        self.left_over, self.next_line = text[used:], first_line + int(lines[-1])
        # This counts the cells of each row up to the last that is not blank.
        filled = np.where(self.flags & tokens.BLANK, 0, np.arange(1, self.flags.size + 1))
        self.used = np.maximum.accumulate(filled)[firsts[1:] - 1] - self.firsts
        self.rows = np.flatnonzero(self.used > 0)

    def word(self, cell: int) -> str:
        start, end = self._spans[cell]
        return self._text[start:end].decode(errors="replace").replace('""', '"')

    def drop_comments(self, width: int, *, numbers_first: bool) -> None:
        """Leave out the rows that start with ~ or #, unless the mark starts a name, as in #5 Bridge."""
        marked = self.flags[self.firsts[self.rows]] & tokens.REMARK != 0
        others = self.flags[self.firsts[self.rows[~marked]]]
        starts_with_text = not numbers_first and (not others.size or (others & _NO_NUMBER).any())
        for k in np.flatnonzero(marked).tolist():
            word = self.word(self.firsts[self.rows[k]])
            is_name = starts_with_text and self.widths[self.rows[k]] >= width and re.match(r"#\w", word)
            marked[k] = not (is_name or SPREADSHEET_ERROR.fullmatch(word))
        self.rows = self.rows[~marked]

    def first_fault(self, width: int, wanted: Sequence[int]) -> tuple[int, str] | None:
        """Return the line and the cause of the first malformed row, and keep only the rows above it."""
        faults = [*self._wrong_widths(width, wanted), *self._swallowed_rows(width)]
        if not faults:
            return None
        row, cause = min(faults)
        self.rows = self.rows[self.rows < row]
        return int(self.lines[row]), cause

    def _wrong_widths(self, width: int, wanted: Sequence[int]) -> Iterator[tuple[int, str]]:
        for row in self.rows[self.used[self.rows] > width][:1].tolist():
            advice = f"A field that holds {self._delimiter!r} needs quotes around it."
            yield row, f"the row has {self.used[row]} fields, but the table has {width}. {advice}"
        # A row may leave off notes at its end, but no number: there is no telling which one is missing.
        is_short = self.widths[self.rows] < width
        if is_short.any():
            full = self.firsts[self.rows[~is_short]]
            numeric = [k for k in range(width) if not (self.flags[full + k] & _NO_NUMBER).all()]
            for row in self.rows[is_short].tolist():
                size = self.widths[row]
                is_cut = row == self.firsts.size - 1 and not self._text.endswith(b"\n")
                if size <= max([*wanted, *numeric], default=0) or is_cut:
                    cause = f"the row has {size} field{'' if size == 1 else 's'}, but the table has {width}."
                    if size == 1:
                        cause += f" It is {self.word(self.firsts[row])[:40]!r}; a comment must start with #."
                    yield row, cause + (" The file seems to be cut off." if is_cut else "")
                    break

    def _swallowed_rows(self, width: int) -> Iterator[tuple[int, str]]:
        """Find a stray quote that a later one closes, so that the rows between them pass for one field."""
        for cell in np.flatnonzero(self.flags & tokens.MULTILINE).tolist():
            start, end = self._spans[cell]
            row = int(np.searchsorted(self.firsts, cell, side="right")) - 1
            lines = self._text[start:end].decode(errors="replace").split("\n")
            last = cells(lines[-1], self._delimiter)
            # Such a field starts with the end of one row, and ends with the start of another.
            rest = cells(lines[0], self._delimiter)
            fits = len(last) + len(rest) == width + 1 and len(last) == cell - self.firsts[row] + 1
            if fits and sum(map(is_number, last + rest)) >= 2:
                yield row, "a quote opens here, and is closed only in a later row."
                break


class _Store:
    """A column as it grows. A bytearray grows in place, so that a huge column is never held twice."""

    def __init__(self, is_text: bool) -> None:
        self.is_text = is_text
        self.values, self.flags = bytearray(), bytearray()
        self.spellings: dict[int, str] = {}

    def word(self, row: int) -> str:
        if row in self.spellings:
            return self.spellings[row]
        flags = self.flags[row]
        return "text" if flags & tokens.WORD else written(np.frombuffer(self.values)[row], flags)


def read_delimited(
    text: Text, layout: Layout, width: int, wanted: Sequence[int], as_text: Collection[int]
) -> tuple[list[Column], ValueError | None]:
    """Return the wanted columns down to the first malformed row, and the error for that row."""
    stores = [_Store(k in as_text) for k in wanted]
    lines, error = bytearray(), None
    line, left_over = text.head.count(b"\n", 0, layout.start) + 1, b""
    for piece in itertools.chain([text.head[layout.start :]], text.later_blocks()):
        text.refuse_binary(piece, line + left_over.count(b"\n"))
        block = _Block(left_over + piece, layout.delimiter, line)
        line, left_over = block.next_line, block.left_over
        block.drop_comments(width, numbers_first=0 in wanted and 0 not in as_text)
        fault = block.first_fault(width, wanted)
        _append(stores, block, np.add.outer(np.array(wanted, np.intp), block.firsts[block.rows]))
        lines += block.lines[block.rows].astype(np.uint32).tobytes()
        if fault or len(left_over) > _LONGEST_FIELD:
            error = text.error(*fault) if fault else None
            break
    if left_over and not error:
        error = text.error(line, "a quote opens here, and is never closed. The file may be cut off.")
    numbers = np.frombuffer(lines, np.uint32)
    columns = [
        Column(
            text,
            layout.names[k] if layout.names else "",
            np.frombuffer(store.values),
            np.frombuffer(store.flags, np.uint8),
            lambda row: int(numbers[row]),
            store.word,
        )
        for k, store in zip(wanted, stores, strict=True)
    ]
    return columns, error


def _append(stores: list[_Store], block: _Block, at: NDArray[np.intp]) -> None:
    """Add a block to the stores. `at` has a row of cells for each of them."""
    values, flags = block.values[at], block.flags[at] & ~np.uint8(tokens.MULTILINE | tokens.REMARK)
    is_text = np.array([store.is_text for store in stores], bool)
    spelled: Mask = (flags & tokens.WORD != 0) | (is_text[:, None] & (flags & tokens.BLANK == 0))
    for k, row in np.argwhere(spelled).tolist():
        store, word = stores[k], block.word(at[k, row])
        if store.is_text or len(store.spellings) < _MOST_SPELLINGS:
            store.spellings[len(store.flags) + row] = word
        if not store.is_text and (number := ungroup(word)):
            values[k, row], flags[k, row] = number
    for store, new_values, new_flags in zip(stores, values, flags, strict=True):
        store.values += new_values.tobytes()
        store.flags += new_flags.tobytes()
