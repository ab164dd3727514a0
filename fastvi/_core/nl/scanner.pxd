from fastvi._core.base cimport Index

cdef enum:
    END = 256  # the key that follows the last record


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
    cdef int key(self) noexcept
    cdef bint has_field(self) noexcept
    cdef int integer(self, str what) except -1
    cdef int index(self, Index limit, str what) except -1
    cdef int operator_code(self) except -1
    cdef double number(self, str what) except? -1
    cdef double finite(self, str what) except? -1
    cdef double whole_number(self, Index size, str what) except? -1
    cdef str word(self, str what)
    cdef int end_record(self) except -1
    cdef void skip_line(self) noexcept
    cdef void skip_empty_lines(self) noexcept
    cdef void begin_binary(self, bint swapped, bint short_codes) noexcept
