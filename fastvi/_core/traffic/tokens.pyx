"""Split text into numbers in one pass, noting how each is written and what stands before it.

`scan` splits at blanks, as TNTP files need, and `split` at the delimiter of a table. The grammar of a file is
left to the caller, who can check it on whole arrays.
"""

import numpy as np

from cpython.conversion cimport PyOS_string_to_double
from libc.math cimport NAN
from libc.stdint cimport int64_t, uint16_t, uint64_t
from libc.string cimport memchr


cdef enum:
    # These flags say what stands between a token and the one before it.
    _NEWLINE = 1
    _SEMICOLON = 2
    _COLON = 4
    # These say how the token is written.
    _WORD = 8
    _POINT = 16
    _COMMA = 32
    _GROUPED = 64  # The mark may be a thousands separator, as in 12,345.
    # These are classes of byte, as are the first three flags.
    _SPACE = 128
    _COMMENT = 256
    # A table's cells have the flags of how they are written, and these in place of the first three.
    _BLANK = 1
    _MULTILINE = 2  # The cell's quotes hold a line break.
    _REMARK = 4  # The cell starts with ~ or #, and has no quotes.

    _LONGEST = 400  # No program writes a number with more characters.
    _LARGEST_EXPONENT = 100000  # Exponents are capped far beyond a double's range, lest the integer overflow.
    _EXACT_DIGITS = 15  # A double holds every integer of this many digits exactly.
    _EXACT_POWER = 22  # It also holds the powers of ten up to this one.

NEWLINE, SEMICOLON, COLON = _NEWLINE, _SEMICOLON, _COLON
WORD, POINT, COMMA, GROUPED = _WORD, _POINT, _COMMA, _GROUPED
BLANK, MULTILINE, REMARK = _BLANK, _MULTILINE, _REMARK

cdef uint16_t[256] CLASS
cdef double[_EXACT_POWER + 1] POWERS_OF_TEN
for blank in ' \t\v\f\r"\x1a':
    CLASS[ord(blank)] = _SPACE
CLASS[ord("\n")], CLASS[ord(";")], CLASS[ord(":")] = _NEWLINE, _SEMICOLON, _COLON
CLASS[ord("~")] = CLASS[ord("#")] = _COMMENT
for power in range(_EXACT_POWER + 1):
    POWERS_OF_TEN[power] = float(f"1e{power}")


cdef inline bint is_digit(unsigned char c) noexcept nogil:
    return c'0' <= c <= c'9'


cdef double rounded(const unsigned char *text, Py_ssize_t size) noexcept:
    """Convert a well-formed number, correctly rounded whatever its length and the locale."""
    cdef char[_LONGEST + 1] copy
    cdef Py_ssize_t i
    for i in range(size):
        copy[i] = c'.' if text[i] == c',' else text[i]
    copy[size] = 0
    return PyOS_string_to_double(copy, NULL, NULL)


cdef inline const unsigned char *number(
    const unsigned char *p, double *value, int *form, const unsigned char *stop
) noexcept:
    """Read the longest number at p and return its end, which is p if there is none.

    A comma at `stop` is a delimiter, and no decimal mark.
    """
    cdef const unsigned char *first = p
    cdef const unsigned char *mark
    cdef uint64_t mantissa = 0
    cdef Py_ssize_t whole, decimals = 0, exponent = 0
    cdef bint negative = p[0] == c'-', small, leading_zero
    if negative or p[0] == c'+':
        p += 1
    mark, leading_zero = p, p[0] == c'0'
    while is_digit(p[0]):
        mantissa = 10 * mantissa + (p[0] - c'0')
        p += 1
    whole = p - mark
    if p[0] == c'.' or (p[0] == c',' and p != stop):
        form[0] = _POINT if p[0] == c'.' else _COMMA
        p += 1
        mark = p
        while is_digit(p[0]):
            mantissa = 10 * mantissa + (p[0] - c'0')
            p += 1
        decimals = p - mark
    if whole + decimals == 0:
        return first
    if (p[0] | 32) == c'e':
        small = p[1] == c'-'
        p += 2 if small or p[1] == c'+' else 1
        if not is_digit(p[0]):
            return first
        while is_digit(p[0]):
            exponent = min(10 * exponent + (p[0] - c'0'), <Py_ssize_t>_LARGEST_EXPONENT)
            p += 1
        if small:
            exponent = -exponent
    elif decimals == 3 and 1 <= whole <= 3 and not leading_zero:
        form[0] |= _GROUPED
    if p - first > _LONGEST:
        return first

    exponent -= decimals
    if whole + decimals <= _EXACT_DIGITS and -<Py_ssize_t>_EXACT_POWER <= exponent <= 0:
        # Both operands are exact, so the quotient is correctly rounded.
        value[0] = <double><int64_t>mantissa / POWERS_OF_TEN[-exponent]
        if negative:
            value[0] = -value[0]
    else:
        value[0] = rounded(first, p - first)
    return p


def scan(bytes text not None, Py_ssize_t start=0):
    """Return the values, flags and offsets of the tokens of text[start:]. A word's value is NaN.

    Blanks, quotes, line feeds, colons and semicolons separate tokens, and ~ or # starts a comment.
    The flags have one more entry, for what follows the last token.
    """
    if not 0 <= start <= len(text):
        raise ValueError("start must lie in the text")
    # Only the pages that are written take memory.
    cdef Py_ssize_t room = (len(text) - start) // 2 + 2, count = 0
    arrays = np.empty(room), np.empty(room, np.uint8), np.empty(room, np.int64)
    cdef double[::1] values = arrays[0]
    cdef unsigned char[::1] flags = arrays[1]
    cdef int64_t[::1] offsets = arrays[2]
    # A bytes object ends with a zero, at which every inner loop stops.
    cdef const unsigned char *base = text
    cdef const unsigned char *end = base + len(text)
    cdef const unsigned char *p = base + start
    cdef int before = _NEWLINE, form, kind
    while p < end:
        while p[0] == c' ':
            p += 1
        kind = CLASS[p[0]]
        if kind == _COMMENT:
            p = <const unsigned char *>memchr(p, c'\n', end - p)
            if p == NULL:
                break
        elif kind:
            before |= kind & ~_SPACE
            p += 1
        elif p < end:
            offsets[count], form = p - base, 0
            p = number(p, &values[count], &form, NULL)
            if p < end and not CLASS[p[0]]:
                values[count], form = NAN, _WORD
                while p < end and not CLASS[p[0]]:
                    p += 1
            flags[count], before = before | form, 0
            count += 1
    flags[count] = before
    return arrays[0][:count], arrays[1][:count + 1], arrays[2][:count]


cdef inline bint is_padding(unsigned char c, unsigned char delimiter) noexcept nogil:
    return CLASS[c] == _SPACE and c != c'"' and c != delimiter


cdef inline const unsigned char *closing_quote(const unsigned char *p, const unsigned char *end) noexcept:
    """Return the first quote from p on that is not doubled, or NULL."""
    while True:
        p = <const unsigned char *>memchr(p, c'"', end - p)
        if p == NULL or p[1] != c'"':
            return p
        p += 2


cdef inline Py_ssize_t occurrences(const unsigned char *p, const unsigned char *end, int byte) noexcept nogil:
    cdef Py_ssize_t i, count = 0
    for i in range(end - p):
        count += p[i] == byte
    return count


cdef inline int read_cell(const unsigned char *first, const unsigned char *last, double *value) noexcept:
    """Read the text from first to last as a number, if it is one, and return its flags."""
    cdef int form = 0
    if first < last and number(first, value, &form, last) == last:
        return form
    value[0] = NAN
    return _WORD if first < last else _BLANK


def split(bytes text not None, unsigned char delimiter):
    """Split the rows of a table into cells, which may be quoted as in RFC 4180.

    Return the value, the flags and the two offsets of each cell; the first cell of each row and the number of
    lines above it, each with one more entry for what follows the last row; and the offset of the text that is
    left over, because a quote in its first row is still open. The value of anything but a number is NaN.
    """
    cdef const unsigned char *base = text
    cdef const unsigned char *end = base + len(text)
    cdef Py_ssize_t most_rows = occurrences(base, end, c'\n') + 2
    cdef Py_ssize_t room = most_rows + occurrences(base, end, delimiter)
    cells = np.empty(room), np.empty(room, np.uint8), np.empty((room, 2), np.int64)
    of_rows = np.zeros(most_rows, np.int64), np.zeros(most_rows, np.int64)
    cdef double[::1] values = cells[0]
    cdef unsigned char[::1] flags = cells[1]
    cdef int64_t[:, ::1] spans = cells[2]
    cdef int64_t[::1] firsts = of_rows[0], lines = of_rows[1]
    cdef const unsigned char *p = base
    cdef const unsigned char *row = base
    cdef const unsigned char *first
    cdef const unsigned char *last
    cdef Py_ssize_t count = 0, rows = 0, line = 0, breaks
    cdef int form
    while row < end:
        while is_padding(p[0], delimiter):
            p += 1
        first, last, form = p, NULL, 0
        if p[0] == c'"':
            last = closing_quote(p + 1, end)
            if last == NULL:
                break
            p = last + 1
            while is_padding(p[0], delimiter):
                p += 1
            if p < end and p[0] != delimiter and p[0] != c'\n':
                p, last = first, NULL  # The quotes are part of the text, as in: "Old" Road.
            else:
                first += 1
                breaks = occurrences(first, last, c'\n')
                line, form = line + breaks, _MULTILINE if breaks else 0
        if last == NULL:
            form = _REMARK if CLASS[p[0]] == _COMMENT else 0
            while p < end and p[0] != delimiter and p[0] != c'\n':
                p += 1
            last = p
        while first < last and is_padding(first[0], 0):
            first += 1
        while first < last and is_padding((last - 1)[0], 0):
            last -= 1
        flags[count] = form | read_cell(first, last, &values[count])
        spans[count, 0], spans[count, 1] = first - base, last - base
        count += 1
        if p == end or p[0] == c'\n':
            rows, line, row = rows + 1, line + 1, min(p + 1, end)
            firsts[rows], lines[rows] = count, line
        p += 1
    return *(each[:firsts[rows]] for each in cells), *(each[:rows + 1] for each in of_rows), row - base
