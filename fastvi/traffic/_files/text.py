"""A file as UTF-8 text with plain blanks and line feeds, and messages that point to its lines."""

import codecs
import contextlib
import os
import re
import sys
import warnings
from collections.abc import Iterable, Iterator
from typing import BinaryIO

from fastvi._util.files import FilePath
from fastvi._util.hdf5 import SIGNATURE

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"\xfd7zXZ", b"BZh9", b"\x28\xb5\x2f\xfd", b"\xd0\xcf\x11\xe0")
_BLANKS = re.compile("[\xa0\u1680\u2000-\u200b\u202f\u205f\u3000\ufeff]")
_CONTROLS = bytes([*range(0x01, 0x09), *range(0x0E, 0x1A), *range(0x1C, 0x20)])
# The encoding, and whether the file is text at all, are judged from this many bytes at its start.
_SAMPLE_BYTES = 4096
# Text may have a few stray control characters, and one more in so many bytes. Random bytes have one in ten.
_STRAY_CONTROLS, _BYTES_PER_CONTROL = 8, 50
# A file is read in blocks of this size, so that a table's unused columns never fill the memory.
_BLOCK_BYTES = 1 << 19
# A message quotes at most this many characters of a field, so that it stays on one line.
QUOTED_LENGTH = 40
# A message lists at most this many names.
_MOST_LISTED = 12


class Text:
    """An open file, which is read once, so that it may be a pipe. `head` is its first block of lines."""

    def __init__(self, name: str, file: BinaryIO) -> None:
        self.name, self._file = name, file
        self._first = file.read(_BLOCK_BYTES)
        self.is_hdf5 = self._first.startswith(SIGNATURE[:4])
        self._rest = self._blocks()
        self._head: bytes | None = None

    @property
    def head(self) -> bytes:
        if self._head is None:
            if self._first.startswith(_ARCHIVES):
                raise self.error(1, "this is a compressed file or a workbook. Unpack it or save it as text.")
            self._head = next(self._rest, b"")
            sample = self._head[:_SAMPLE_BYTES]
            controls = len(sample) - len(sample.translate(None, _CONTROLS))
            if self.is_hdf5 or controls > _STRAY_CONTROLS + len(sample) // _BYTES_PER_CONTROL:
                raise self.error(1, "this is binary data, not text.")
            if not self._head or self._head.isspace():
                raise self.error(1, "the file is empty.")
            self.refuse_binary(self._head, 1)
        return self._head

    def later_blocks(self) -> Iterator[bytes]:
        """Give the blocks that follow the head. Each ends where a line does."""
        return self._rest

    def whole(self) -> bytes:
        text = b"".join([self.head, *self._rest])
        self.refuse_binary(text, 1)
        return text

    def refuse_binary(self, block: bytes, first_line: int) -> None:
        if (offset := block.find(b"\0")) >= 0:
            cause = "this is binary data, not text: it has a NUL character."
            raise self.error(first_line + block.count(b"\n", 0, offset), cause)

    def error(self, line: int, cause: str) -> ValueError:
        return ValueError(f"{self.name}, line {line}: {cause}")

    def error_at(self, offset: int, cause: str) -> ValueError:
        """Make an error for the line at an offset in the head."""
        return self.error(self.head.count(b"\n", 0, offset) + 1, cause)

    def _blocks(self) -> Iterator[bytes]:
        encoding = _wide_encoding(self._first)
        decoder = codecs.getincrementaldecoder(encoding)("replace") if encoding else None
        chunk, pending = self._first, list[bytes]()
        while chunk:
            is_last = len(chunk) < _BLOCK_BYTES
            if decoder:
                chunk = decoder.decode(chunk, is_last).encode()
            # A carriage return at the very end may be the first half of a line end.
            cut = len(chunk) if is_last else chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r", 0, -2) + 1
            if cut:
                yield _clean(b"".join([*pending, memoryview(chunk)[:cut]]))
                pending.clear()
            pending.append(chunk[cut:])
            chunk = b"" if is_last else self._file.read(_BLOCK_BYTES)
        if any(pending):
            yield _clean(b"".join(pending))


@contextlib.contextmanager
def open_text(path: FilePath) -> Iterator[Text]:
    name = os.fsdecode(path)
    if os.path.isdir(name):
        raise ValueError(f"{name}: this is a directory, not a file.")
    with open(name, "rb") as file:
        yield Text(name, file)


def _wide_encoding(start: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS.items():
        if start.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero that accompanies each ASCII character.
    even, odd = start[:_SAMPLE_BYTES:2], start[1:_SAMPLE_BYTES:2]
    for encoding, high, low in ("utf-16-le", odd, even), ("utf-16-be", even, odd):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 8:
            return encoding
    return None


def _clean(block: bytes) -> bytes:
    if not block.isascii():
        try:
            text = block.decode()
        except UnicodeDecodeError:
            # Numbers and headings are ASCII, so which code page it is matters only to names and comments.
            text = block.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
        block = _BLANKS.sub(" ", text).replace("\u2212", "-").encode()
    if b"\r" in block:
        block = block.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return block


def listing(names: Iterable[object]) -> str:
    """Return names for a message, in quotes, and only the first few if they are many."""
    quoted = [repr(str(name)[:QUOTED_LENGTH]) for name in names]
    if len(quoted) > _MOST_LISTED:
        quoted[_MOST_LISTED - 1 :] = [f"{len(quoted) - _MOST_LISTED + 1} more"]
    return " and ".join(filter(None, [", ".join(quoted[:-1]), *quoted[-1:]]))


def warn(message: str) -> None:
    """Give a warning that points at the caller of the public reader."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("fastvi.traffic."):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, stacklevel=level)
