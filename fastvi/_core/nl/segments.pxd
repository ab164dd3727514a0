from fastvi._core.base cimport Index
from fastvi._core.nl.expressions cimport ExpressionReader
from fastvi._core.nl.graph cimport Graph, Term
from fastvi._core.nl.pool cimport Pool
from fastvi._core.nl.scanner cimport Scanner

cdef enum:
    NONE = -1  # in place of the index of a row or a variable
    HEADER_LINES = 10
    MOST_FIELDS = 6  # that are read from a line of the header

cdef struct Variable:
    double lower, upper, start
    int row  # the constraint that complements it
    int listed_in  # the last row whose J or G segment had it

# A constraint or an objective. Its body is `nonlinear` plus `count` entries from `first` on.
cdef struct Row:
    Term nonlinear
    double lower, upper, dual
    int first, count
    int variable  # the one that it complements
    bint has_expression, has_entries


cdef class Contents:
    cdef Pool pool
    cdef Scanner scanner
    cdef ExpressionReader expressions
    cdef int[HEADER_LINES + 1][MOST_FIELDS] header  # by the number of the line
    cdef readonly Graph graph
    cdef readonly str label
    cdef readonly bint binary, maximises
    cdef readonly tuple options
    cdef readonly object vbtol
    cdef readonly Index n, m, objectives, defined, complementarities
    cdef readonly tuple variable_names, row_names
    cdef Variable* variables
    cdef Row* rows  # the constraints, and then the objectives
    cdef Term* entries
    cdef Index entry_count, entry_room
    cdef Index[2] listed  # entries so far, with the zeros: of the J segments, and of the G segments
    cdef bint has_bounds, has_ranges

    cdef int read_first_line(self) except -1
    cdef int read_counts(self, int line) except -1
    cdef int check_count(self, Index count, str what) except -1
    cdef Index logical(self) noexcept
    cdef int read(self, tuple variable_names, tuple row_names) except -1
    cdef int refuse_discrete(self) except -1
    cdef int read_segment(self, int key) except -1
    cdef int read_body(self, bint objective) except -1
    cdef int read_entries(self, bint objective) except -1
    cdef int read_starts(self, bint dual) except -1
    cdef int read_limits(self, int kind, double* lower, double* upper) except -1
    cdef int read_bounds(self) except -1
    cdef int read_ranges(self) except -1
    cdef int read_suffix(self) except -1
    cdef int check_complete(self) except -1
    cdef str row_name(self, Index i)
