"""An .nl file's header and segments.

Every variable and row takes at least a byte of the file, so a count that exceeds the file's length is refused
before any memory is taken for it. All other arrays grow as their items are read.

References
----------
D. M. Gay, "Writing .nl Files", 2005, and "Hooking Your Solver to AMPL", 1997.
"""

cimport cython
from libc.math cimport INFINITY

import sys

import numpy as np

from fastvi._core.nl.graph cimport term
from fastvi._core.nl.scanner cimport END


# The lines of the header that matter here, with their fields.
cdef enum:
    SIZES = 2  # variables, constraints, objectives, ranges, equalities, logical constraints
    KINDS = 3  # nonlinear constraints and objectives; linear (or all) and nonlinear complementarities
    NONLINEAR_VARIABLES = 5  # in constraints, in objectives, in both
    FORMAT = 6  # network variables, functions, the kind of arithmetic, flags
    DISCRETE = 7  # binary, integer, and integer among those nonlinear in both, in constraints, in objectives
    NONZEROS = 8  # in the J segments, in the G segments
    DEFINED = 10  # five kinds of defined variable

cdef enum:
    MOST_OPTIONS = 9
    HAS_VBTOL = 3  # as the second option, it says that a tolerance follows the options
    COMPLEMENTS = 53  # the key '5' of a range
    REAL_SUFFIX = 4  # a flag in a suffix's kind, below which lies what it is on: 0 for variables
    MOST_NAMED = 5  # integer variables in an error
    BYTES_PER_NODE = 16  # in a typical file
    MOST_RESERVED = 60000  # nodes. A larger graph may as well grow, since long files often repeat themselves.

cdef int[HEADER_LINES + 1] LEAST_FIELDS = [0, 0, 3, 2, 2, 2, 2, 2, 2, 2, 5]
cdef int NATIVE = 1 if sys.byteorder == "little" else 2  # the kinds of arithmetic; 0 means the reader's own


@cython.final
cdef class Contents:
    """What a file says. The constructor reads its header, and `read` the rest.

    Variable j is node j + 1 of the graph. A fixed variable is a constant there.
    """

    def __cinit__(self, bytes content not None, str label not None):
        self.pool, self.label = Pool.__new__(Pool), label
        self.scanner = Scanner.__new__(Scanner, content, label)
        cdef int line, kind = self.read_first_line()
        for line in range(2, HEADER_LINES + 1):
            self.scanner.end_record()
            self.read_counts(line)
        if self.binary:
            self.scanner.skip_line()
            self.scanner.begin_binary(self.header[FORMAT][2] not in (0, NATIVE), kind == c'z')
        else:
            self.scanner.end_record()

    cdef int read_first_line(self) except -1:
        """Read the options, and return the letter that names the format."""
        cdef Scanner scanner = self.scanner
        scanner.skip_empty_lines()
        cdef int count = 0, kind = scanner.key()
        if kind == END:
            scanner.fail("the file is empty")
        kind |= 32  # lower case
        if kind not in b"gbzh" or scanner.cursor[0] > c'9':
            scanner.expected("the header of an .nl file, which starts with g or b and a number")
        if kind == c'h':
            scanner.fail("binary files with 64-bit integers (format h) are not supported; write it as text")
        self.binary = kind != c'g'
        if scanner.has_field():
            count = scanner.index(MOST_OPTIONS + 1, "the number of options")
        self.options = tuple([
            int(scanner.finite("an option")) if scanner.has_field() else 0 for _ in range(count)
        ])
        if count > 1 and self.options[1] == HAS_VBTOL:
            self.vbtol = scanner.number("the tolerance vbtol") if scanner.has_field() else 0.0
        while scanner.has_field():  # AMPL may write more options than it counts
            scanner.number("an option")
        return kind

    cdef int read_counts(self, int line) except -1:
        cdef int value, k = 0
        cdef int* counts = self.header[line]
        while self.scanner.has_field() or k < LEAST_FIELDS[line]:
            value = self.scanner.integer("a count of the header")
            if k < MOST_FIELDS:
                counts[k] = value
                k += 1
        if line == SIZES:
            self.n, self.m, self.objectives = counts[0], counts[1], counts[2]
            self.check_count(self.n, "variables")
            self.check_count(self.m, "constraints")
            self.check_count(self.objectives, "objectives")
            self.check_count(self.logical(), "logical constraints")
            if not self.n:
                self.scanner.fail("the model has no variables")
        elif line == FORMAT and self.binary and counts[2] > 2:
            self.scanner.fail(f"its arithmetic is of kind {counts[2]}, not IEEE's; write it as text")
        elif line == DEFINED:
            for k in range(LEAST_FIELDS[line]):
                self.defined += counts[k]
                self.check_count(self.defined, "defined variables")
        return 0

    cdef int check_count(self, Index count, str what) except -1:
        cdef Index size = self.scanner.end - self.scanner.start
        if not 0 <= count <= size:
            self.scanner.fail(
                f"the header declares {count:,} {what}, but the file has only {size:,} bytes. "
                "It is damaged or cut off"
            )
        return 0

    cdef Index logical(self) noexcept:
        """The number of logical constraints, whose names lie between the constraints' and the objectives'."""
        return self.header[SIZES][5]

    cdef int read(self, tuple variable_names, tuple row_names) except -1:
        """Read the segments. The rows are the constraints, any logical constraints and the objectives."""
        self.variable_names, self.row_names = variable_names, row_names
        self.refuse_discrete()
        cdef Index expected = min(len(self.scanner.content) // BYTES_PER_NODE, MOST_RESERVED)
        self.graph = Graph.__new__(Graph, self.n, expected)
        self.expressions = ExpressionReader.__new__(
            ExpressionReader, self.scanner, self.graph, self.n, self.defined
        )
        self.variables = <Variable*>self.pool.zeros(self.n, sizeof(Variable))
        self.rows = <Row*>self.pool.zeros(self.m + self.objectives, sizeof(Row))
        cdef Index i, j
        for j in range(self.n):
            self.variables[j].row = self.variables[j].listed_in = NONE
        for i in range(self.m + self.objectives):
            self.rows[i].variable, self.rows[i].lower, self.rows[i].upper = NONE, -INFINITY, INFINITY
        cdef int key = self.scanner.key()
        while key != END:
            self.read_segment(key)
            key = self.scanner.key()
        self.check_complete()
        cdef Variable* variable
        for j in range(self.n):
            variable = &self.variables[j]
            variable.start = min(max(variable.start, variable.lower), variable.upper)
            if variable.lower == variable.upper:
                self.graph.set_constant(j + 1, variable.lower)
        return 0

    cdef str row_name(self, Index i):
        if i < self.m:
            return f"the constraint {self.row_names[i]!r}"
        return f"the objective {self.row_names[i + self.logical()]!r}"

    cdef int refuse_discrete(self) except -1:
        """Integer variables come last in each group of the nonlinear variables, and last of all."""
        cdef int* counts = self.header[DISCRETE]
        cdef int* nonlinear = self.header[NONLINEAR_VARIABLES]
        if not (counts[0] or counts[1] or counts[2] or counts[3] or counts[4]):
            return 0
        groups = (
            (nonlinear[2], counts[2]),
            (nonlinear[0], counts[3]),
            (max(nonlinear[0], nonlinear[1]), counts[4]),
            (self.n, <object>counts[0] + counts[1]),
        )
        names = [name for end, count in groups for name in self.variable_names[max(end - count, 0):end]]
        listed = ", ".join([repr(name) for name in names[:MOST_NAMED]]) or "some that the header counts"
        more = f" and {len(names) - MOST_NAMED:,} more" if len(names) > MOST_NAMED else ""
        raise ValueError(
            f"{self.label}, line {<int>DISCRETE}: integer and binary variables are not supported, "
            f"and the model has {listed}{more}. Fix them, or make them continuous"
        )

    cdef int read_segment(self, int key) except -1:
        cdef Scanner scanner = self.scanner
        cdef Index i, count
        if key == c'C' or key == c'O':
            return self.read_body(key == c'O')
        elif key == c'J' or key == c'G':
            return self.read_entries(key == c'G')
        elif key == c'x' or key == c'd':
            return self.read_starts(key == c'd')
        elif key == c'V':
            return self.expressions.define()
        elif key == c'b':
            return self.read_bounds()
        elif key == c'r':
            return self.read_ranges()
        elif key == c'S':
            return self.read_suffix()
        elif key == c'k' or key == c'K':  # the lengths of the Jacobian's columns, which are not needed
            count = scanner.index(self.n, "the number of column lengths")
            scanner.end_record()
            for _ in range(count):
                scanner.integer("a column length")
                scanner.end_record()
            return 0
        elif key == c'F':
            for _ in range(3):
                scanner.whole_number(4, "a function's index, type and number of arguments")
            name = scanner.word("a function's name")
            return scanner.fail(
                f"the external function {name!r} is not supported. Write it with the built-in operators"
            )
        elif key == c'L':
            i = self.m + scanner.index(self.logical(), "a logical constraint's index")
            return scanner.fail(f"the logical constraint {self.row_names[i]!r} is not supported")
        return scanner.expected("the letter that starts a segment")

    cdef int read_body(self, bint objective) except -1:
        """Read a C or an O segment."""
        cdef Index i
        cdef int sense
        if objective:
            i = self.m + self.scanner.index(self.objectives, "an objective's index")
            sense = self.scanner.index(2, "an objective's sense")
            if i == self.m:
                self.maximises = sense
        else:
            i = self.scanner.index(self.m, "a constraint's index")
        if self.rows[i].has_expression:
            self.scanner.fail(f"{self.row_name(i)} has a second {'O' if objective else 'C'} segment")
        self.scanner.end_record()
        try:
            self.rows[i].nonlinear = self.expressions.read()
        except ValueError as error:
            raise ValueError(f"{error} (in {self.row_name(i)})") from None
        self.rows[i].has_expression = True
        return 0

    cdef int read_entries(self, bint objective) except -1:
        """Read a J or a G segment. Zeros only mark the variables of the expression, and are left out."""
        cdef Scanner scanner = self.scanner
        cdef Index i
        if objective:
            i = self.m + scanner.index(self.objectives, "an objective's index")
        else:
            i = scanner.index(self.m, "a constraint's index")
        cdef Row* row = &self.rows[i]
        if row.has_entries:
            scanner.fail(f"{self.row_name(i)} has a second {'G' if objective else 'J'} segment")
        cdef int j, count = scanner.index(self.n + 1, "the number of linear terms")
        cdef double coefficient
        scanner.end_record()
        if self.entry_count + count > self.entry_room:
            self.entries = <Term*>self.pool.grown(
                self.entries, &self.entry_room, self.entry_count + count, sizeof(Term)
            )
        row.first, row.has_entries = self.entry_count, True
        for _ in range(count):
            j = scanner.index(self.n, "a variable's index")
            if self.variables[j].listed_in == i:
                scanner.fail(f"{self.row_name(i)} lists the variable {self.variable_names[j]!r} twice")
            self.variables[j].listed_in = i
            coefficient = scanner.finite("a coefficient")
            scanner.end_record()
            if coefficient != 0:
                self.entries[row.first + row.count] = term(coefficient, j + 1)
                row.count += 1
        self.entry_count += row.count
        self.listed[objective] += count
        return 0

    cdef int read_starts(self, bint dual) except -1:
        """Read an x or a d segment."""
        cdef Scanner scanner = self.scanner
        cdef int k, count = scanner.integer("the number of starting values")
        scanner.end_record()
        for _ in range(count):
            if dual:
                k = scanner.index(self.m, "a constraint's index")
                self.rows[k].dual = scanner.finite("a starting value")
            else:
                k = scanner.index(self.n, "a variable's index")
                self.variables[k].start = scanner.finite("a starting value")
            scanner.end_record()
        return 0

    cdef int read_limits(self, int kind, double* lower, double* upper) except -1:
        """Read the rest of a record of bounds, and return whether any number lies between them."""
        if not c'0' <= kind <= c'4':
            self.scanner.expected("the digit that gives a kind of bounds")
        lower[0] = self.scanner.number("a bound") if kind in b"024" else -INFINITY
        upper[0] = self.scanner.number("a bound") if kind in b"01" else lower[0] if kind == c'4' else INFINITY
        self.scanner.end_record()
        return lower[0] <= upper[0] and lower[0] < INFINITY and upper[0] > -INFINITY

    cdef int read_bounds(self) except -1:
        cdef Index j
        cdef Variable* variable
        if self.has_bounds:
            self.scanner.fail("the file has a second b segment")
        self.has_bounds = True
        self.scanner.end_record()
        for j in range(self.n):
            variable = &self.variables[j]
            if not self.read_limits(self.scanner.key(), &variable.lower, &variable.upper):
                self.scanner.fail(
                    f"no number lies between the bounds {variable.lower} and {variable.upper} of the "
                    f"variable {self.variable_names[j]!r}"
                )
        return 0

    cdef int read_ranges(self) except -1:
        cdef Scanner scanner = self.scanner
        cdef Index i, j
        cdef int kind
        cdef Row* row
        if self.has_ranges:
            scanner.fail("the file has a second r segment")
        self.has_ranges = True
        scanner.end_record()
        for i in range(self.m):
            row, kind = &self.rows[i], scanner.key()
            if kind != COMPLEMENTS:
                if not self.read_limits(kind, &row.lower, &row.upper):
                    scanner.fail(
                        f"no number lies between the bounds {row.lower} and {row.upper} of {self.row_name(i)}"
                    )
                continue
            scanner.index(4, "the kind of a complementarity")  # the variable's own bounds say the same
            j = scanner.index(self.n + 1, "the number of a complementary variable") - 1
            if j < 0:
                scanner.fail("complementary variables are numbered from 1, but this is 0")
            if self.variables[j].row != NONE:
                scanner.fail(
                    f"the variable {self.variable_names[j]!r} complements both "
                    f"{self.row_name(self.variables[j].row)} and {self.row_name(i)}"
                )
            row.variable, self.variables[j].row = j, i
            self.complementarities += 1
            scanner.end_record()
        return 0

    cdef int read_suffix(self) except -1:
        """Suffixes are hints that can be ignored, except those that declare special ordered sets."""
        cdef Scanner scanner = self.scanner
        cdef int k, kind = scanner.integer("a suffix's kind")
        cdef int count = scanner.integer("the number of a suffix's values")
        cdef double value
        cdef bint ordered = scanner.word("a suffix's name") in ("sos", "sosno") and kind % REAL_SUFFIX == 0
        scanner.end_record()
        for _ in range(count):
            k = scanner.index(self.n, "a variable's index") if ordered else scanner.integer("an index")
            value = scanner.number("a value") if kind & REAL_SUFFIX else scanner.whole_number(4, "a value")
            if ordered and value != 0:
                scanner.fail(
                    "special ordered sets (SOS) are not supported, and the variable "
                    f"{self.variable_names[k]!r} is in one"
                )
            scanner.end_record()
        return 0

    cdef int check_complete(self) except -1:
        """Raise if anything that the header promises has not come."""
        cdef Index i
        cdef Index pairs = max(self.header[KINDS][2], self.header[KINDS][3])
        missing = None
        if self.complementarities < pairs:
            missing = f"{pairs - self.complementarities:,} of the {pairs:,} complementarities"
        for i in range(2):
            if self.listed[i] < self.header[NONZEROS][i] and missing is None:
                missing = (
                    f"{self.header[NONZEROS][i] - self.listed[i]:,} of the {self.header[NONZEROS][i]:,} "
                    f"entries of its {'JG'[i]} segments"
                )
        if not self.has_bounds:
            missing = "the b segment, with the variables' bounds"
        if self.m and not self.has_ranges:
            missing = "the r segment, with the constraints' bounds"
        for i in range(self.m + self.objectives):
            if not self.rows[i].has_expression:
                missing = f"the {'C' if i < self.m else 'O'} segment of {self.row_name(i)}"
                break
        if missing is None and self.logical():
            missing = "the L segments of its logical constraints"
        if missing is not None:
            self.scanner.fail(f"the file ends without {missing}. It is damaged or cut off")
        return 0

    def variable_data(self):
        """Return the variables' lower bounds, upper bounds, starts, and complementary rows or -1."""
        numbers, rows = np.empty((3, self.n)), np.empty(self.n, np.intp)
        cdef double[:, ::1] out = numbers
        cdef Index[::1] partners = rows
        cdef Index j
        cdef Variable* own
        for j in range(self.n if self.variables != NULL else 0):
            own = &self.variables[j]
            out[0, j], out[1, j], out[2, j], partners[j] = own.lower, own.upper, own.start, own.row
        return *numbers, rows

    def constraint_data(self):
        """Return the constraints' lower bounds, upper bounds and dual starts. Complementarities are free."""
        numbers = np.empty((3, self.m))
        cdef double[:, ::1] out = numbers
        cdef Index i
        for i in range(self.m if self.rows != NULL else 0):
            out[0, i], out[1, i], out[2, i] = self.rows[i].lower, self.rows[i].upper, self.rows[i].dual
        return tuple(numbers)
