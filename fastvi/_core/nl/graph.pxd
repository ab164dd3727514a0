from libc cimport math
from libc.math cimport NAN
from libc.stdint cimport uint32_t
from libc.string cimport memcpy

from fastvi._core.base cimport Index
from fastvi._core.nl.pool cimport Pool

cdef enum Operation:
    CONSTANT  # whose bits are in a and b
    VARIABLE
    SUM  # of the b terms from terms[a] on
    # These have the operands a and b.
    PRODUCT
    GUARDED  # a product that is zero if either factor is, even if the other is infinite or NaN
    QUOTIENT
    POWER
    LOWERED  # a^(c - 1), where b is the node of a^c, so that a division usually does
    ATAN2
    MINIMUM
    MAXIMUM
    # These give 1 or 0, or NaN if an operand is NaN. They have no slope.
    LESS
    AT_MOST
    EQUAL
    # These have the operand a, and b is ONE.
    ABS
    SQRT
    EXP
    LOG
    LOG10
    INVERSE  # 1 / a, but NaN if a < 0. As the logarithm's slope, it must have no value where that has none.
    SIN
    COS
    TAN
    SINH
    COSH
    TANH
    ASIN
    ACOS
    ATAN
    ASINH
    ACOSH
    ATANH

cdef enum:
    ONE = 0  # the node of the constant 1
    NONLINEAR = 2  # the degree of whatever is neither constant nor affine

cdef struct Node:
    Operation operation
    int a, b
    int place  # where it last stood in a sum, by which like terms are found

# weight * node. A constant c is (c, ONE), so that signs and coefficients need no nodes.
cdef struct Term:
    double weight
    int node

cdef struct Bucket:
    uint32_t hash
    int node  # ONE marks an empty bucket


cdef class Graph:
    cdef Pool pool, table_pool
    cdef Node* nodes
    cdef Term* terms
    cdef Bucket* table
    cdef readonly Index size
    cdef Index node_room, term_count, term_room, table_size

    cdef int append(self, Operation operation, int a, int b) except -1
    cdef int resize_table(self, Index size) except -1
    cdef int intern(self, Operation operation, int a, int b, uint32_t hash) except -1
    cdef int node(self, Operation operation, int a, int b) except -1
    cdef int node_of(self, Term value) except -1
    cdef Term term_of(self, int node) noexcept
    cdef void set_constant(self, int node, double value) noexcept
    cdef Term sum(self, const Term* items, Index count) except *
    cdef Term add(self, Term a, Term b) except *
    cdef Term multiply(self, Operation operation, Term a, Term b) except *
    cdef Term divide(self, Term a, Term b) except *
    cdef Term power(self, Term a, Term b) except *
    cdef Term binary(self, Operation operation, Term a, Term b) except *
    cdef Term unary(self, Operation operation, Term a) except *
    cdef void find_degrees(self, unsigned char* degrees) noexcept
    cdef void mark_operands(self, int* marks) noexcept
    cdef int require_nodes(self, const int[::1] nodes) except -1
    cdef object termwise(self, const int[::1] nodes, bint absolute)


cdef inline Term term(double weight, int node) noexcept nogil:
    cdef Term result
    result.weight, result.node = weight, node
    return result


cdef inline Term constant(double value) noexcept nogil:
    return term(value, ONE)


cdef inline Term negated(Term value) noexcept nogil:
    return term(-value.weight, value.node)


cdef inline double value_of(const Node* node) noexcept nogil:
    """The value of a CONSTANT."""
    cdef int[2] halves = [node.a, node.b]
    cdef double value
    memcpy(&value, halves, sizeof(double))
    return value


cdef inline bint is_comparison(Operation operation) noexcept nogil:
    return LESS <= operation <= EQUAL


cdef inline double guarded_product(double a, double b) noexcept nogil:
    cdef double product = a * b
    return 0 if product != product and (a == 0 or b == 0) else product


cdef inline double compute(Operation operation, double a, double b) noexcept nogil:
    """The value of any operation from PRODUCT on, except LOWERED."""
    if operation == PRODUCT:
        return a * b
    elif operation == GUARDED:
        return guarded_product(a, b)
    elif operation == QUOTIENT:
        return a / b
    elif operation == POWER:
        return math.pow(a, b)
    elif operation == ATAN2:
        return math.atan2(a, b)
    elif operation == MINIMUM:
        return a if a <= b or a != a else b
    elif operation == MAXIMUM:
        return a if a >= b or a != a else b
    elif operation == LESS:
        return 1 if a < b else 0 if a >= b else NAN
    elif operation == AT_MOST:
        return 1 if a <= b else 0 if a > b else NAN
    elif operation == EQUAL:
        return 1 if a == b else 0 if a < b or a > b else NAN
    elif operation == ABS:
        return math.fabs(a)
    elif operation == SQRT:
        return math.sqrt(a)
    elif operation == EXP:
        return math.exp(a)
    elif operation == LOG:
        return math.log(a)
    elif operation == LOG10:
        return math.log10(a)
    elif operation == INVERSE:
        return NAN if a < 0 else 1 / math.fabs(a)
    elif operation == SIN:
        return math.sin(a)
    elif operation == COS:
        return math.cos(a)
    elif operation == TAN:
        return math.tan(a)
    elif operation == SINH:
        return math.sinh(a)
    elif operation == COSH:
        return math.cosh(a)
    elif operation == TANH:
        return math.tanh(a)
    elif operation == ASIN:
        return math.asin(a)
    elif operation == ACOS:
        return math.acos(a)
    elif operation == ATAN:
        return math.atan(a)
    elif operation == ASINH:
        return math.asinh(a)
    elif operation == ACOSH:
        return math.acosh(a)
    elif operation == ATANH:
        return math.atanh(a)
    return NAN
