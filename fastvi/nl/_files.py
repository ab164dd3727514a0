"""Finding and reading a model's three files: the .nl file, and the names in .col and .row."""

import codecs
import os
from typing import NamedTuple

from fastvi._util.files import FilePath, require_path

_READ_ONLY = os.O_RDONLY | getattr(os, "O_BINARY", 0)
_FIRST_READ = 16384  # bytes. Most files of names are shorter, and asking for their size would cost as much.
_UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


class Source(NamedTuple):
    """The contents of the files. Those of a missing file of names are empty."""

    label: str  # the path of the .nl file, for messages
    model: bytes
    columns: bytes
    rows: bytes


def read_files(path: FilePath) -> Source:
    """Read `path` or else `path`.nl, and the names beside it. As in AMPL, a stub's .nl file comes first."""
    if type(path) is not str:
        require_path(path, "path")
        path = os.fsdecode(path)
    if path[-3:].lower() == ".nl":
        stub, label, other = path[:-3], path, path + ".nl"
    else:
        stub, label, other = path, path + ".nl", path
    try:
        model = _content(label)
    except FileNotFoundError:
        if not os.path.isfile(other) and (label is path or not os.path.exists(other) or os.path.isdir(other)):
            raise
        stub, label, model = path, other, _content(other)
    return Source(label, model, _optional(stub + ".col"), _optional(stub + ".row"))


def _content(path: str) -> bytes:
    """A file object would cost a small model a third of its whole reading."""
    descriptor = os.open(path, _READ_ONLY)
    try:
        content = os.read(descriptor, _FIRST_READ)
        if more := os.read(descriptor, _FIRST_READ):
            with open(descriptor, "rb", buffering=0, closefd=False) as file:
                return b"".join([content, more, file.readall()])
        return content
    except OSError as error:
        raise OSError(error.errno, error.strerror, path) from None
    finally:
        os.close(descriptor)


def _optional(path: str) -> bytes:
    try:
        return _content(path)
    except OSError:
        return b""


def plain_bytes(content: bytes) -> bytes:
    """Undo what an editor may have done to a text file: a byte order mark, UTF-16, or lines that end in CR."""
    if not content[:1].isascii():
        if content.startswith(_UTF16_MARKS):
            content = content.decode("utf-16", "replace").encode()
        content = content.removeprefix(codecs.BOM_UTF8)
    return content if b"\n" in content else content.replace(b"\r", b"\n")


def names_in(content: bytes, counts: tuple[int, ...]) -> tuple[str, ...] | None:
    """Return the lines of a file of names, or None unless there are as many as one of `counts`.

    A file with another number was written for another model.
    """
    content = plain_bytes(content)
    try:
        text = content.decode()
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    names = text.split()
    if len(names) != text.count("\n") or len(names) not in counts:  # some names may hold blanks
        names = [name for line in text.split("\n") if (name := line.strip())]
    return tuple(names) if len(names) in counts else None


def generic_names(kind: str, count: int) -> tuple[str, ...]:
    """Return AMPL's own synonyms, such as _svar[1]."""
    return tuple([f"_s{kind}[{k}]" for k in range(1, count + 1)])
