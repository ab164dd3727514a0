from fastvi._core.base cimport Index
from fastvi._core.nl.graph cimport Graph, Term
from fastvi._core.nl.pool cimport Pool
from fastvi._core.nl.scanner cimport Scanner

# An operator that waits for `count` operands, which will lie on the stack from `base` on.
cdef struct Pending:
    int code
    Index base, count


cdef class ExpressionReader:
    cdef Pool pool
    cdef Scanner scanner
    cdef Graph graph
    cdef Index variables, defined_count
    cdef Term* defined  # each defined variable's value, whose node is -1 until its segment has been read
    cdef unsigned char* occurs  # whether a variable is in any expression, and not only in linear parts
    cdef Term* stack
    cdef Pending* pending
    cdef Index depth, stack_room, pending_room

    cdef int push(self, Term value) except -1
    cdef Term variable(self) except *
    cdef int define(self) except -1
    cdef Term read(self) except *
    cdef Pending read_operator(self) except *
    cdef Term apply(self, int code, Term* operands, Index count) except *
    cdef Term logic(self, int code, Term* operands, Index count) except *
    cdef Term truth(self, Term value) except *
    cdef Term opposite(self, Term truth) except *
    cdef Term choice(self, Term truth, Term then, Term otherwise) except *
    cdef Term piecewise_linear(self, Term* operands, Index count) except *
