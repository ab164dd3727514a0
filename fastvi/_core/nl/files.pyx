"""A model's three files: the .nl file, and the names in .col and .row.

Python's own files would take longer over a small model than all the rest of its reading.
"""

from cpython.exc cimport PyErr_CheckSignals
from libc.errno cimport EINTR, ENOENT, errno

import codecs
import os

from fastvi._core.base cimport Index
from fastvi._core.nl.pool cimport Pool
from fastvi._core.nl.segments cimport Contents


cdef extern from "nl/opening.h":
    int open_file "fastvi_open" (object path) except -2
    Index read_some "fastvi_read" (int descriptor, void* place, size_t size) nogil
    int close_file "fastvi_close" (int descriptor)

cdef Index FIRST_READ = 16384  # bytes. A file that is longer is left to Python, which asks for its size.
cdef tuple UTF16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


cdef object content_of(str path, bint may_be_pipe):
    """Return a file's bytes, or the number of the system's error. Only a pipe may come in short pieces."""
    cdef Pool pool = Pool.__new__(Pool)
    cdef Index room = 0, size = 0, count = 1
    cdef char* start = <char*>pool.grown(NULL, &room, FIRST_READ, 1)
    cdef int error, descriptor = open_file(path)
    while descriptor < 0:
        if errno != EINTR:
            return errno
        PyErr_CheckSignals()
        descriptor = open_file(path)
    try:
        while count and size < room:
            with nogil:
                count = read_some(descriptor, start + size, room - size)
                error = errno
            if count >= 0:
                size += count
                if not may_be_pipe:
                    break
            elif error == EINTR:
                PyErr_CheckSignals()
            else:
                return error
        if size < room:
            return start[:size]
        with open(descriptor, "rb", buffering=0, closefd=False) as file:
            if not file.seekable():
                return start[:size] + file.readall()
            file.seek(0)
            return file.readall()
    finally:
        close_file(descriptor)


def read_files(str path not None):
    """Return the .nl file's path, and the bytes of the three files. Those of missing names are empty.

    As in AMPL, `path` may be a stub, to which .nl is added.
    """
    cdef bint has_ending = path.endswith(".nl") or path.endswith(".NL")
    cdef str stub = path[:len(path) - 3] if has_ending else path, label = path if has_ending else path + ".nl"
    cdef str other = path + ".nl" if has_ending else path
    model = content_of(label, True)
    if type(model) is int and model == ENOENT:
        second = content_of(other, True)
        if type(second) is bytes or (second != ENOENT and not has_ending):
            stub, label, model = path, other, second
    if type(model) is int:
        raise OSError(model, os.strerror(model), label)
    columns, rows = content_of(stub + ".col", False), content_of(stub + ".row", False)
    return label, model, columns if type(columns) is bytes else b"", rows if type(rows) is bytes else b""


cdef bytes plain(bytes content):
    """Undo what an editor may have done to text: a byte order mark, UTF-16, or lines that end in CR alone."""
    if content and content[0] > 127:
        if content.startswith(UTF16_MARKS):
            content = content.decode("utf-16", "replace").encode()
        content = content.removeprefix(codecs.BOM_UTF8)
    cdef unsigned char byte
    for byte in content:
        if byte == c'\n':
            return content
    return content.replace(b"\r", b"\n")


cdef list lines_of(bytes content):
    """Return the lines that are not empty, without the blanks round them."""
    content = plain(content)
    cdef str text
    try:
        text = content.decode("utf-8")
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    cdef list lines = []
    cdef Index k = 0, first = 0, last = 0
    cdef Py_UCS4 letter
    for letter in text:
        if letter == "\n":
            if last > first:
                lines.append(text[first:last])
            first = k + 1
        elif letter > " ":
            last = k + 1
        elif first == k:
            first += 1
        k += 1
    if last > first:
        lines.append(text[first:last])
    return lines


cdef list generic_names(str kind, Index count):
    """Return AMPL's own synonyms, such as _svar[1]."""
    cdef Index k
    return [f"_s{kind}[{k}]" for k in range(1, count + 1)]


def parse(str label not None, bytes model not None, bytes columns not None, bytes rows not None):
    """Return the `Contents` of what `read_files` gave. Names that do not fit are of another model."""
    cdef Contents contents = Contents.__new__(Contents, plain(model), label)
    cdef Index n = contents.n, m = contents.m, logical = contents.logical()
    cdef list variable_names = lines_of(columns), row_names = lines_of(rows)
    if len(variable_names) == n + contents.defined:  # the defined variables may have names too
        del variable_names[n:]
    if len(variable_names) != n or len(set(variable_names)) < n:
        variable_names = generic_names("var", n)
    if len(row_names) != m + logical + contents.objectives:
        if len(row_names) != m:
            row_names = generic_names("con", m)
        row_names += generic_names("logcon", logical) + generic_names("obj", contents.objectives)
    contents.read(tuple(variable_names), tuple(row_names))
    return contents
