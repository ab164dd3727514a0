"""One reader for every table, whether a delimiter or blanks separate its fields."""

import contextlib
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import TypeVar

import numpy as np

import fastvi._core.traffic.tokens as tokens
from fastvi._util.files import FilePath
from fastvi.traffic._files.columns import Column, settle_marks
from fastvi.traffic._files.delimited import read_delimited
from fastvi.traffic._files.headings import Vocabulary
from fastvi.traffic._files.layout import Layout, cells, find_layout
from fastvi.traffic._files.text import Text, listing, open_text
from fastvi.traffic._files.tntp import Source, Tags, start_of_trips

Key = TypeVar("Key")


class Table:
    """A table whose heading is known, and whose rows `read` takes in once.

    `names` is the heading, if there is one, and `width` is the number of fields in the first row. Without a
    heading, `margin` counts the empty columns to the left of those.
    """

    def __init__(self, text: Text, vocabulary: Vocabulary, row_name: str = "the table") -> None:
        self.text, self.vocabulary, self._row_name = text, vocabulary, row_name
        self.layout = find_layout(text.head, vocabulary)
        self.tags = Tags(text, self.layout.start)
        self.malformed: ValueError | None = None
        self.source = None
        if not self.layout.delimiter:
            self.source = Source(text, self.layout.start, commas_are_blanks=self.layout.commas_are_blanks)
        self.margin = self.width = 0
        if self.source:
            self.width = int(self.source.widths[0]) if self.source.widths.size else 0
        elif rows := self.top_rows(1):
            filled = [k for k, field in enumerate(rows[0][1]) if field not in ("", ";")]
            self.margin = 0 if self.names else min(filled, default=0)
            self.width = max(filled, default=-1) + 1 - self.margin

    @property
    def names(self) -> list[str]:
        return self.layout.names

    def rename(self, names: list[str]) -> None:
        self.layout = self.layout._replace(names=names)

    def take_first_row_as_heading(self, names: list[str]) -> None:
        (heading, _), (start, _) = self.top_rows(2)
        self.layout = Layout(self.layout.delimiter, names, heading, start)
        if self.source:
            self.source.drop_first_line()

    def top_rows(self, count: int) -> list[tuple[int, list[str]]]:
        """Return the offsets and the fields of the first rows."""
        rows, offset = [], self.layout.start
        for line in self.text.head[offset:].split(b"\n", 10 * count)[: 10 * count]:
            text = line.replace(b",", b" ") if self.layout.commas_are_blanks else line
            fields = cells(text.decode(errors="replace"), self.layout.delimiter)
            if any(fields) and not fields[0].startswith(("~", "#")):
                rows.append((offset, fields))
            offset += len(line) + 1
        return rows[:count]

    def error(self, cause: str, offset: int | None = None) -> ValueError:
        """Make an error that points at the heading, or at another offset near the start of the file."""
        return self.text.error_at(self.layout.heading if offset is None else offset, cause)

    def find(self, keys: Iterable[str]) -> dict[str, int]:
        """Return the column of each of these quantities that the heading names."""
        named, found = self.vocabulary.columns(self.names), {}
        for key in filter(named.__contains__, keys):
            if len(named[key]) > 1:
                rivals = listing(self.names[k] for k in named[key])
                raise self.error(f"the columns {rivals} have the same meaning. Remove or rename all but one.")
            found[key] = named[key][0]
        return found

    def unknown(self) -> list[int]:
        """Return the columns whose headings mean nothing in the vocabulary."""
        unknown = [k for k, name in enumerate(self.names) if name and not self.vocabulary.meaning(name)]
        heads = self.vocabulary.columns(self.names).get("head", ()) if unknown else ()
        return [k for k in unknown if k not in heads]

    def require(self, found: Collection[str], usual: Mapping[str, str], advice: str = "") -> None:
        """Refuse a heading that lacks a quantity. `usual` maps each to a heading that would do."""
        if missing := [name for key, name in usual.items() if key not in found]:
            if not self.names:
                raise self.error(f"the table has no heading that names {listing(missing)}.")
            unknown = [self.names[k] for k in self.unknown()]
            if not found:
                advice += " If this line is a title, put a heading below it."
            others = (
                f"These are not understood: {listing(unknown)}"
                if unknown
                else f"It has {listing(self.names)}"
            )
            raise self.error(
                f"the heading has no column for {listing(missing)}. {others}. {advice.strip()}".rstrip()
            )

    def by_position(self, keys: Sequence[str], fields: str) -> dict[str, int]:
        """Return the columns of a table without a heading, which must have just these, in this order."""
        if (start := start_of_trips(self.text.head)) is not None:
            raise self.error(f"this is a trips file, where rows of {fields} are expected.", start)
        if not self.width:
            raise self.error(f"the file has no row of {fields}.", len(self.text.head.rstrip()))
        if self.width != len(keys):
            plural = "" if self.width == 1 else "s"
            raise self.error(
                f"the row has {self.width} field{plural}, but needs {fields}, or a heading above it."
            )
        return {key: self.margin + k for k, key in enumerate(keys)}

    def read(
        self, wanted: Mapping[Key, int], as_text: Collection[Key] = (), *, partly: bool = False
    ) -> dict[Key, Column]:
        """Read some columns. Those in `as_text` keep their spelling, and do not count as numbers.

        A malformed row is an error. With `partly`, the rows above it are returned and the error is left in
        `malformed`, so that the caller can report faults in the order of the file.
        """
        width = len(self.names) or self.margin + self.width
        if self.source:
            found = self._read_spaced(self.source, width, list(wanted.values()))
        else:
            texts = {k for key, k in wanted.items() if key in as_text}
            found, self.malformed = read_delimited(
                self.text, self.layout, width, list(wanted.values()), texts
            )
        if self.malformed and not partly:
            raise self.malformed
        columns = dict(zip(wanted, found, strict=True))
        if not self.source:
            settle_marks((columns[key] for key in wanted if key not in as_text), self.layout.delimiter)
        return columns

    def _read_spaced(self, source: Source, width: int, wanted: list[int]) -> list[Column]:
        source.check_commas()
        firsts = source.firsts
        if (malformed := np.flatnonzero(source.widths != width)).size:
            expected = f"{self._row_name} has {width}"
            if self.names and malformed.size == firsts.size:
                expected = f"the heading has {width}: {listing(self.names)}"
            self.malformed = source.wrong_width(firsts[malformed[0]], source.widths[malformed[0]], expected)
            firsts = firsts[: malformed[0]]
        elif source.ends_abruptly():
            self.malformed = source.error_at_end(
                "the last row lacks its semicolon. The file seems to be cut off."
            )

        def column(k: int) -> Column:
            at = firsts + k
            return Column(
                self.text,
                self.names[k] if self.names else "",
                source.values[at],
                source.flags[at] & np.uint8(tokens.WORD | tokens.POINT | tokens.COMMA | tokens.GROUPED),
                lambda row: source.line_number(source.offsets[at[row]]),
                lambda row: source.word(at[row]),
            )

        return [column(k) for k in wanted]


@contextlib.contextmanager
def open_table(path: FilePath, vocabulary: Vocabulary) -> Iterator[Table]:
    with open_text(path) as text:
        yield Table(text, vocabulary)
