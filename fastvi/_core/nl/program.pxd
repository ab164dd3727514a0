from fastvi._core.base cimport Index
from fastvi._core.nl.graph cimport Graph, Operation, Term
from fastvi._core.nl.pool cimport Pool

# The operands are slots. For a SUM, b counts its terms, which follow those of the sum before.
cdef struct Instruction:
    Operation operation
    int a, b


cdef class Program:
    cdef Pool pool
    cdef readonly Index inputs, outputs
    cdef Index constant_count, length
    cdef double* constants
    cdef Instruction* code
    cdef Term* terms
    cdef Term* results

    cdef double* new_slots(self, Pool pool) except NULL
    cdef bint run(self, double* slots, const double* x, double* out) noexcept nogil


cdef Program compile_program(Graph graph, const int[::1] inputs, const Term* outputs, Index count)
cdef Program compile_nodes(Graph graph, const int[::1] inputs, const int[::1] outputs)
