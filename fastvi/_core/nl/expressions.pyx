"""The expressions of an .nl file, which are written in prefix order, and their operators.

References
----------
D. M. Gay, "Writing .nl Files", 2005.
"""

cimport cython

from fastvi._core.nl cimport graph as op
from fastvi._core.nl.graph cimport ONE, Operation, constant, is_comparison, negated, term


# The file's codes of the operators that are not simply a function of one operand.
cdef enum:
    PLUS = 0
    MINUS = 1
    TIMES = 2
    OVER = 3
    POWER = 5
    EXCESS = 6  # AMPL's `a less b`, which is max(a - b, 0)
    MIN = 11
    MAX = 12
    NEGATIVE = 16
    OR = 20
    AND = 21
    LESS = 22
    AT_MOST = 23
    EQUAL = 24
    AT_LEAST = 28
    GREATER = 29
    UNEQUAL = 30
    NOT = 34
    IF_ELSE = 35
    ATAN2 = 48
    SUM = 54
    PIECEWISE = 64
    ALL = 70
    ANY = 71
    IMPLIES = 72  # with an `else`
    IFF = 73
    CONSTANT_POWER = 76
    SQUARE = 77
    POWER_OF_CONSTANT = 78
    CODES = 79

    LISTED = -1  # the number of operands of an operator that the file gives a count

cdef dict FUNCTION_CODES = {
    15: op.ABS, 37: op.TANH, 38: op.TAN, 39: op.SQRT, 40: op.SINH, 41: op.SIN, 42: op.LOG10, 43: op.LOG,
    44: op.EXP, 45: op.COSH, 46: op.COS, 47: op.ATANH, 49: op.ATAN, 50: op.ASINH, 51: op.ASIN, 52: op.ACOSH,
    53: op.ACOS,
}
# These jump or count, or work on strings, so Newton's method can do nothing with them.
cdef dict REFUSED = {
    4: "mod", 13: "floor", 14: "ceil", 55: "div", 56: "precision", 57: "round", 58: "trunc", 59: "count",
    60: "numberof", 61: "numberof", 62: "atleast", 63: "atmost", 65: "if with strings", 66: "exactly",
    67: "not atleast", 68: "not atmost", 69: "not exactly", 74: "alldiff", 75: "not alldiff",
}

cdef int[CODES] OPERANDS  # zero for an operator that is not supported
cdef Operation[CODES] FUNCTIONS  # zero for one that is not in FUNCTION_CODES
for code, function in FUNCTION_CODES.items():
    FUNCTIONS[code], OPERANDS[code] = function, 1
for operands, codes in (
    (1, (NEGATIVE, NOT, SQUARE)),
    (2, (PLUS, MINUS, TIMES, OVER, POWER, EXCESS, ATAN2, CONSTANT_POWER, POWER_OF_CONSTANT)),
    (2, (OR, AND, IFF, LESS, AT_MOST, EQUAL, AT_LEAST, GREATER, UNEQUAL)),
    (3, (IF_ELSE, IMPLIES)),
    (LISTED, (MIN, MAX, SUM, PIECEWISE, ALL, ANY)),
):
    for code in codes:
        OPERANDS[code] = operands


@cython.final
cdef class ExpressionReader:
    """Reads expressions into a graph. Its stacks are on the heap, and grow only as operands really come."""

    def __cinit__(self, Scanner scanner not None, Graph graph not None, Index variables, Index defined):
        self.pool, self.scanner, self.graph = Pool.__new__(Pool), scanner, graph
        self.variables, self.defined_count = variables, defined
        self.occurs = <unsigned char*>self.pool.zeros(variables, 1)
        self.defined = <Term*>self.pool.zeros(defined, sizeof(Term))
        cdef Index k
        for k in range(defined):
            self.defined[k].node = -1

    cdef int push(self, Term value) except -1:
        if self.depth == self.stack_room:
            self.stack = <Term*>self.pool.grown(self.stack, &self.stack_room, self.depth + 1, sizeof(Term))
        self.stack[self.depth] = value
        self.depth += 1
        return 0

    cdef Term variable(self) except *:
        """Read the index of a variable or a defined variable, and return its value."""
        cdef int j = self.scanner.index(self.variables + self.defined_count, "a variable's index")
        if j < self.variables:
            self.occurs[j] = True
            return term(1, j + 1)
        if self.defined[j - self.variables].node < 0:
            self.scanner.fail(f"the defined variable {j} is used before its V segment")
        return self.defined[j - self.variables]

    cdef int define(self) except -1:
        """Read a V segment: some linear terms, and an expression."""
        cdef Scanner scanner = self.scanner
        cdef int j = scanner.index(self.variables + self.defined_count, "a defined variable's index")
        if j < self.variables or self.defined[j - self.variables].node >= 0:
            scanner.fail(f"the variable {j} exists already, so a V segment cannot define it")
        cdef int count = scanner.integer("the number of linear terms")
        cdef Term value
        scanner.integer("the defined variable's use")
        scanner.end_record()
        for _ in range(count):
            value = self.variable()
            self.push(self.graph.multiply(op.PRODUCT, constant(scanner.finite("a coefficient")), value))
            scanner.end_record()
        self.push(self.read())
        self.defined[j - self.variables] = self.graph.sum(self.stack, self.depth)
        self.depth = 0
        return 0

    cdef Term read(self) except *:
        """Read one whole expression."""
        cdef Scanner scanner = self.scanner
        cdef Index waiting = 0
        cdef int key
        cdef Pending* top
        cdef Term value
        while True:
            key = scanner.key()
            if key == c'o':
                if waiting == self.pending_room:
                    self.pending = <Pending*>self.pool.grown(
                        self.pending, &self.pending_room, waiting + 1, sizeof(Pending)
                    )
                self.pending[waiting] = self.read_operator()
                waiting += 1
                continue
            if key == c'v':
                value = self.variable()
            elif key == c'n':
                value = constant(scanner.number("a number"))
            elif key == c's' or key == c'l':
                value = constant(scanner.whole_number(2 if key == c's' else 4, "an integer"))
            else:
                scanner.expected("an operator, a variable or a number")
            scanner.end_record()
            while waiting:
                self.push(value)
                top = &self.pending[waiting - 1]
                if self.depth - top.base < top.count:
                    break
                value = self.apply(top.code, self.stack + top.base, top.count)
                self.depth, waiting = top.base, waiting - 1
            if not waiting:
                return value

    cdef Pending read_operator(self) except *:
        cdef Scanner scanner = self.scanner
        cdef Pending found
        found.code = scanner.short_code() if scanner.short_codes else scanner.integer("an operator's code")
        found.base = self.depth
        found.count = OPERANDS[found.code] if found.code < CODES else 0
        if not found.count:
            if found.code not in REFUSED:
                scanner.fail(f"there is no operator with the code {found.code}")
            scanner.fail(
                f"the operator {REFUSED[found.code]!r} (o{found.code}) is not supported. A model may use "
                "smooth functions, abs, min, max, if and piecewise-linear terms"
            )
        scanner.end_record()
        if found.count == LISTED:
            found.count = scanner.integer("the number of operands")
            if not found.count:
                scanner.fail(f"the operator o{found.code} has no operands")
            scanner.end_record()
            if found.code == PIECEWISE:  # that was the number of slopes
                found.count *= 2
        return found

    cdef Term apply(self, int code, Term* operands, Index count) except *:
        """Return the operator's value. It may overwrite its operands."""
        cdef Term a = operands[0], b = operands[count - 1]
        cdef Index k
        if code == TIMES:
            return self.graph.multiply(op.PRODUCT, a, b)
        elif code == PLUS or code == SUM:
            return self.graph.sum(operands, count)
        elif code == MINUS:
            return self.graph.add(a, negated(b))
        elif code == NEGATIVE:
            return negated(a)
        elif code == OVER:
            return self.graph.divide(a, b)
        elif code == POWER or code == CONSTANT_POWER or code == POWER_OF_CONSTANT:
            return self.graph.power(a, b)
        elif code == SQUARE:
            return self.graph.multiply(op.PRODUCT, a, a)
        elif code == ATAN2:
            return self.graph.binary(op.ATAN2, a, b)
        elif code == EXCESS:
            return self.graph.binary(op.MAXIMUM, self.graph.add(a, negated(b)), constant(0))
        elif code == MIN or code == MAX:
            for k in range(1, count):
                a = self.graph.binary(op.MINIMUM if code == MIN else op.MAXIMUM, a, operands[k])
            return a
        elif code == PIECEWISE:
            return self.piecewise_linear(operands, count)
        if FUNCTIONS[code]:
            return self.graph.unary(FUNCTIONS[code], a)
        return self.logic(code, operands, count)

    cdef Term logic(self, int code, Term* operands, Index count) except *:
        """Apply a comparison, a connective or `if`. What AMPL would not evaluate need have no value."""
        cdef Term a = operands[0], b = operands[count - 1]
        cdef Index k
        if code == LESS or code == AT_MOST:
            return self.graph.binary(op.LESS if code == LESS else op.AT_MOST, a, b)
        if code == GREATER or code == AT_LEAST:
            return self.graph.binary(op.LESS if code == GREATER else op.AT_MOST, b, a)
        if code == EQUAL:
            return self.graph.binary(op.EQUAL, a, b)
        if code == UNEQUAL:
            return self.opposite(self.graph.binary(op.EQUAL, a, b))
        a = self.truth(a)
        if code == NOT:
            return self.opposite(a)
        if code == IF_ELSE:
            return self.choice(a, operands[1], b)
        if code == IMPLIES:
            return self.choice(a, self.truth(operands[1]), self.truth(b))
        if code == IFF:
            return self.graph.binary(op.EQUAL, a, self.truth(b))
        for k in range(1, count):
            b = self.truth(operands[k])
            a = self.choice(a, b, constant(0)) if code in (AND, ALL) else self.choice(a, constant(1), b)
        return a

    cdef Term truth(self, Term value) except *:
        """Return 1 if the value is not zero, and otherwise 0."""
        if value.weight == 1 and is_comparison(self.graph.nodes[value.node].operation):
            return value
        return self.graph.binary(op.LESS, constant(0), self.graph.unary(op.ABS, value))

    cdef Term opposite(self, Term truth) except *:
        return self.graph.binary(op.EQUAL, truth, constant(0))

    cdef Term choice(self, Term truth, Term then, Term otherwise) except *:
        """The guarded products keep the untaken branch out of the value and out of every derivative."""
        return self.graph.add(
            self.graph.multiply(op.GUARDED, truth, then),
            self.graph.multiply(op.GUARDED, self.opposite(truth), otherwise),
        )

    cdef Term piecewise_linear(self, Term* operands, Index count) except *:
        """The operands are slopes and breakpoints in turn, and then x. The value is 0 at x = 0."""
        cdef Term kink, x = operands[count - 1]
        cdef double bend, point, offset = 0, slope = operands[0].weight
        cdef Index k, slopes = count // 2
        for k in range(count - 1):
            if operands[k].node != ONE:
                self.scanner.fail("the slopes and breakpoints of a piecewise-linear term must be numbers")
        operands[0] = self.graph.multiply(op.PRODUCT, constant(slope), x)
        for k in range(1, slopes):
            point, bend = operands[2 * k - 1].weight, operands[2 * k].weight - slope
            slope, offset = operands[2 * k].weight, offset - bend * max(point, 0)
            kink = self.graph.binary(op.MAXIMUM, x, constant(point))
            operands[k] = self.graph.multiply(op.PRODUCT, constant(bend), kink)
        operands[slopes] = constant(offset)
        return self.graph.sum(operands, slopes + 1)
