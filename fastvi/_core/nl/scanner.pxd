cimport cython
from libc.math cimport isfinite

from fastvi._core.base cimport Index

cdef enum:
    END = 256  # the key that follows the last record
    SAFE_DIGITS = 9  # that cannot overflow an int


@cython.final
cdef class Scanner:
    cdef bytes content
    cdef str label
    cdef const unsigned char* start
    cdef const unsigned char* end
    cdef const unsigned char* cursor
    cdef const unsigned char* mark  # where the last field began, which is the place that an error names
    cdef bint binary, swapped, short_codes

    cdef int fail(self, str cause) except -1
    cdef int expected(self, str what) except -1
    cdef int take(self, void* value, Index size, str what) except -1
    cdef bint has_field(self) noexcept
    cdef int any_integer(self, str what) except -1
    cdef int too_large(self, int value, Index limit, str what) except -1
    cdef int short_code(self) except -1
    cdef double number(self, str what) except? -1
    cdef int not_finite(self, double value, str what) except -1
    cdef double whole_number(self, Index size, str what) except? -1
    cdef str word(self, str what)
    cdef int end_line(self) except -1
    cdef void skip_line(self) noexcept
    cdef void skip_empty_lines(self) noexcept
    cdef void begin_binary(self, bint swapped, bint short_codes) noexcept

    # These run for nearly every line, so they deal with the usual case themselves.

    cdef inline int key(self) noexcept:
        self.mark = self.cursor
        if self.cursor == self.end:
            return END
        self.cursor += 1
        return self.mark[0]

    cdef inline int integer(self, str what) except -1:
        """Read a count or an index, which cannot be negative."""
        cdef const unsigned char* first = self.cursor
        cdef Index k = 0
        cdef int value = 0
        if not self.binary:
            while k < SAFE_DIGITS and c'0' <= first[k] <= c'9':
                value, k = 10 * value + (first[k] - c'0'), k + 1
        if not k or first[k] > c' ':
            return self.any_integer(what)
        self.mark, self.cursor = first, first + k
        return value

    cdef inline int index(self, Index limit, str what) except -1:
        cdef int value = self.integer(what)
        return value if value < limit else self.too_large(value, limit, what)

    cdef inline double finite(self, str what) except? -1:
        cdef double value = self.number(what)
        return value if isfinite(value) else self.not_finite(value, what)

    cdef inline int end_record(self) except -1:
        if self.binary:
            return 0
        if self.cursor[0] != c'\n' or self.cursor[1] <= c'#':
            return self.end_line()
        self.cursor += 1
        return 0
