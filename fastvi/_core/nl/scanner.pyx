"""The fields of an .nl file, which are the same in its text and its binary form.

A record is an optional key of one letter and some fields. In text it fills a line, which may end in a
comment. In binary, integers have 4 bytes and numbers 8, and nothing separates them.
"""

cimport cython
from cpython.exc cimport PyErr_Clear
from libc.limits cimport INT_MAX
from libc.math cimport NAN, fma
from libc.stdint cimport int16_t, int32_t, int64_t
from libc.string cimport memchr, memcpy


cdef extern from "Python.h":
    # It rounds correctly in any locale. Without a number, it sets an exception and puts `end` at `text`.
    double PyOS_string_to_double(const char* text, char** end, void* overflow) noexcept

cdef enum:
    MOST_DECIMALS = 22  # a double holds the powers of ten up to this one exactly
    MOST_SHOWN = 40  # characters of a line, in an error

cdef int64_t MOST_EXACT = 1LL << 53  # a double holds every integer up to this
cdef int64_t ROOM_FOR_A_DIGIT = 100_000_000_000_000_000  # a smaller integer can take another digit
cdef double DOUBT = 1e-9  # a relative error that two roundings cannot reach
cdef double[MOST_DECIMALS + 1] TENS
for decimals in range(MOST_DECIMALS + 1):
    TENS[decimals] = float(f"1e{decimals}")


cdef inline double quotient(int64_t digits, double power) noexcept:
    """Return digits / power correctly rounded, or NaN if it lies too near the middle between two doubles."""
    cdef double leading = <double>digits, value = leading / power
    if digits <= MOST_EXACT:
        return value
    # The remainder of a rounded division is itself a double, so fma gives it exactly.
    cdef double rest = (fma(-value, power, leading) + <double>(digits - <int64_t>leading)) / power
    return value + rest if value + rest * (1 - DOUBT) == value + rest * (1 + DOUBT) else NAN


cdef inline bint is_blank(unsigned char c) noexcept:
    return c == c' ' or c == c'\t' or c == c'\r'


cdef inline bint ends_field(unsigned char c) noexcept:
    return c <= c' ' or c == c'#'


@cython.final
cdef class Scanner:
    """A place in a file. A bytes object ends with a zero, at which every loop over text stops."""

    def __cinit__(self, bytes content not None, str label not None):
        self.content, self.label = content, label
        self.start = self.cursor = self.mark = content
        self.end = self.start + len(content)

    cdef int fail(self, str cause) except -1:
        cdef Index offset = self.mark - self.start
        if self.binary:
            raise ValueError(f"{self.label}, byte {offset}: {cause}")
        line = self.content.count(b"\n", 0, min(offset, len(self.content) - 1)) + 1
        raise ValueError(f"{self.label}, line {line}: {cause}")

    cdef int expected(self, str what) except -1:
        """Raise, and show what stands at the mark instead."""
        if self.mark == self.end:
            return self.fail(f"the file is cut off where {what} should follow")
        cdef Index offset = self.mark - self.start
        if self.binary:
            return self.fail(f"expected {what}, but found the byte {self.mark[0]:#04x}")
        found = self.content[offset:offset + MOST_SHOWN].split(b"\n")[0].split(b"#")[0].strip(b" \t\r")
        shown = ascii(found.decode("latin-1")) if found else "the end of the line"
        return self.fail(f"expected {what}, but found {shown}")

    cdef int take(self, void* value, Index size, str what) except -1:
        """Read a binary field."""
        cdef Index k
        self.mark = self.cursor
        if self.end - self.cursor < size:
            self.fail(f"the file is cut off where {what} should follow")
        if self.swapped:
            for k in range(size):
                (<unsigned char*>value)[k] = self.cursor[size - 1 - k]
        else:
            memcpy(value, self.cursor, size)
        self.cursor += size
        return 0

    cdef bint has_field(self) noexcept:
        """Move to the next field of a line of text, and say whether there is one."""
        cdef const unsigned char* p = self.cursor
        while is_blank(p[0]):
            p += 1
        self.mark = self.cursor = p
        return not (p[0] == c'\n' or p[0] == c'#' or p == self.end)

    cdef int any_integer(self, str what) except -1:
        cdef int32_t stored
        if self.binary:
            self.take(&stored, sizeof(stored), what)
            if stored < 0:
                self.fail(f"expected {what}, but found {stored}")
            return stored
        self.has_field()
        cdef const unsigned char* p = self.cursor
        cdef int64_t value = 0
        while c'0' <= p[0] <= c'9' and value <= INT_MAX:
            value = 10 * value + (p[0] - c'0')
            p += 1
        if value > INT_MAX:
            self.expected(f"{what}, of at most {INT_MAX}")
        if p == self.cursor or not ends_field(p[0]):
            self.expected(what)
        self.cursor = p
        return value

    cdef int too_large(self, int value, Index limit, str what) except -1:
        return self.fail(f"{what} is {value}, but must be less than {limit}")

    cdef int short_code(self) except -1:
        cdef int16_t stored
        self.take(&stored, sizeof(stored), "an operator's code")
        return <unsigned short>stored

    cdef double number(self, str what) except? -1:
        """Read a number, which may be infinite but not NaN."""
        cdef double value
        if self.binary:
            self.take(&value, sizeof(value), what)
            if value != value:
                self.fail(f"expected {what}, but found NaN")
            return value
        self.has_field()
        cdef const unsigned char* p = self.cursor + (self.cursor[0] == c'-')
        cdef const unsigned char* point = NULL
        cdef const unsigned char* first = p
        cdef int64_t digits = 0
        while digits < ROOM_FOR_A_DIGIT:
            if c'0' <= p[0] <= c'9':
                digits = 10 * digits + (p[0] - c'0')
            elif p[0] == c'.' and point == NULL:
                point = p
            else:
                break
            p += 1
        cdef Index decimals = 0 if point == NULL else p - point - 1
        if p - first > (point != NULL) and decimals <= MOST_DECIMALS and ends_field(p[0]):
            value = quotient(digits, TENS[decimals])
            if value == value:
                value, self.cursor = -value if first != self.cursor else value, p
                return value
        cdef char* after
        value = PyOS_string_to_double(<const char*>self.cursor, &after, NULL)
        if <const unsigned char*>after == self.cursor or value != value or not ends_field(after[0]):
            PyErr_Clear()
            self.expected(what)
        self.cursor = <const unsigned char*>after
        return value

    cdef int not_finite(self, double value, str what) except -1:
        return self.fail(f"{what} is {value}, but must be finite")

    cdef double whole_number(self, Index size, str what) except? -1:
        """Read a signed integer, which has 2 or 4 bytes in binary."""
        cdef int16_t narrow
        cdef int32_t wide
        if not self.binary:
            return self.finite(what)
        if size == sizeof(narrow):
            self.take(&narrow, sizeof(narrow), what)
            return narrow
        self.take(&wide, sizeof(wide), what)
        return wide

    cdef str word(self, str what):
        cdef Index length = 0
        if self.binary:
            length = self.integer(what)
            if length > self.end - self.cursor:
                self.fail(f"the file is cut off within {what}")
        elif self.has_field():
            while not ends_field(self.cursor[length]):
                length += 1
        if not length:
            self.expected(what)
        self.cursor += length
        return (<const char*>self.cursor - length)[:length].decode("utf-8", "replace")

    cdef int end_line(self) except -1:
        cdef const unsigned char* mark = self.mark
        if self.has_field():
            self.expected("the end of the line")
        self.skip_empty_lines()
        self.mark = mark
        return 0

    cdef void skip_line(self) noexcept:
        cdef const void* found = memchr(self.cursor, c'\n', self.end - self.cursor)
        self.cursor = self.end if found == NULL else <const unsigned char*>found + 1

    cdef void skip_empty_lines(self) noexcept:
        """Move past blanks, comments and line ends."""
        while not self.has_field() and self.cursor != self.end:
            self.skip_line()

    cdef void begin_binary(self, bint swapped, bint short_codes) noexcept:
        self.binary, self.swapped, self.short_codes = True, swapped, short_codes
