"""Straight-line code that evaluates some expressions of a graph.

It works on an array of slots: the inputs, then the constants, then one for each instruction. A program never
changes, so threads can share it as long as each has its own slots.
"""

cimport cython
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport fabs, pow
from libc.string cimport memcpy

import numpy as np

from fastvi._core.nl.graph cimport (
    CONSTANT, GUARDED, LOWERED, PRODUCT, QUOTIENT, SUM, VARIABLE, Node, compute, guarded_product, term,
    value_of,
)


@cython.final
cdef class Program:
    """`compile_program` makes one. Calling it returns the outputs, which need not be finite."""

    cdef double* new_slots(self, Pool pool) except NULL:
        cdef Index count = self.inputs + self.constant_count + self.length
        cdef double* slots = <double*>pool.zeros(count, sizeof(double))
        memcpy(slots + self.inputs, self.constants, self.constant_count * sizeof(double))
        return slots

    cdef bint run(self, double* slots, const double* x, double* out) noexcept nogil:
        """Write the outputs, and return whether all are finite."""
        cdef Index i, k, base = self.inputs + self.constant_count
        cdef const Instruction* code = self.code
        cdef const Term* terms = self.terms
        cdef const Term* results = self.results
        cdef Instruction step
        cdef double value
        cdef bint finite = True
        memcpy(slots, x, self.inputs * sizeof(double))
        for i in range(self.length):
            step = code[i]
            if step.operation == SUM:
                value = terms[0].weight * slots[terms[0].node] + terms[1].weight * slots[terms[1].node]
                for k in range(2, step.b):
                    value += terms[k].weight * slots[terms[k].node]
                terms += step.b
            elif step.operation == PRODUCT:
                value = slots[step.a] * slots[step.b]
            elif step.operation == GUARDED:
                value = guarded_product(slots[step.a], slots[step.b])
            elif step.operation == QUOTIENT:
                value = slots[step.a] / slots[step.b]
            elif step.operation == LOWERED:
                if DBL_MIN <= fabs(slots[step.b]) <= DBL_MAX:
                    value = slots[step.b] / slots[step.a]
                else:
                    value = pow(slots[step.a], slots[code[step.b - base].b] - 1)
            else:
                value = compute(step.operation, slots[step.a], slots[step.b])
            slots[base + i] = value
        for k in range(self.outputs):
            out[k] = value = results[k].weight * slots[results[k].node]
            finite &= fabs(value) <= DBL_MAX
        return finite

    def __call__(self, const double[::1] x):
        if x.shape[0] != self.inputs or self.pool is None:
            raise ValueError(f"x must have length {self.inputs}")
        result = np.empty(self.outputs)
        cdef double[::1] out = result
        cdef Pool pool = Pool.__new__(Pool)
        cdef double* slots = self.new_slots(pool)
        cdef const double* inputs = &x[0] if self.inputs else slots + self.constant_count
        cdef double* outputs = &out[0] if self.outputs else NULL
        with nogil:
            self.run(slots, inputs, outputs)
        return result


cdef Program compile_program(Graph graph, const int[::1] inputs, const Term* outputs, Index count):
    """Every variable on which the outputs depend must be among the inputs."""
    cdef Program program = Program.__new__(Program)
    cdef Pool scratch = Pool.__new__(Pool), pool = Pool.__new__(Pool)
    cdef int* slots = <int*>scratch.zeros(graph.size, sizeof(int))  # at first, whether a node is needed
    cdef Index i, k, constants = 0, length = 0, terms = 0, missing = 0
    cdef Node node
    graph.require_nodes(inputs)
    for k in range(count):
        slots[outputs[k].node] = 1
    graph.mark_operands(slots)
    for k in range(inputs.shape[0]):
        if graph.nodes[inputs[k]].operation == VARIABLE:
            slots[inputs[k]] = 0
    for i in range(graph.size):
        if slots[i]:
            node = graph.nodes[i]
            constants += node.operation == CONSTANT
            missing += node.operation == VARIABLE
            length += node.operation >= SUM
            terms += node.b if node.operation == SUM else 0
    assert not missing, "an output depends on a variable that is no input"

    program.pool, program.inputs, program.outputs = pool, inputs.shape[0], count
    program.constants = <double*>pool.zeros(constants, sizeof(double))
    program.code = <Instruction*>pool.zeros(length, sizeof(Instruction))
    program.terms = <Term*>pool.zeros(terms, sizeof(Term))
    program.results = <Term*>pool.zeros(count, sizeof(Term))
    for k in range(inputs.shape[0]):
        if graph.nodes[inputs[k]].operation == VARIABLE:
            slots[inputs[k]] = k
    cdef Instruction* step
    cdef Term* written = program.terms
    for i in range(graph.size):
        if not slots[i] or graph.nodes[i].operation == VARIABLE:
            continue
        node = graph.nodes[i]
        if node.operation == CONSTANT:
            program.constants[program.constant_count] = value_of(&node)
            slots[i] = program.inputs + program.constant_count
            program.constant_count += 1
            continue
        step, slots[i] = &program.code[program.length], program.inputs + constants + program.length
        step.operation = node.operation
        program.length += 1
        if node.operation == SUM:
            for k in range(node.b):
                written[k] = term(graph.terms[node.a + k].weight, slots[graph.terms[node.a + k].node])
            step.b, written = node.b, written + node.b
        else:
            step.a, step.b = slots[node.a], slots[node.b]
    for k in range(count):
        program.results[k] = term(outputs[k].weight, slots[outputs[k].node])
    return program


cdef Program compile_nodes(Graph graph, const int[::1] inputs, const int[::1] outputs):
    graph.require_nodes(outputs)
    cdef Pool pool = Pool.__new__(Pool)
    cdef Term* terms = <Term*>pool.zeros(outputs.shape[0], sizeof(Term))
    cdef Index k
    for k in range(outputs.shape[0]):
        terms[k] = graph.term_of(outputs[k])
    return compile_program(graph, inputs, terms, outputs.shape[0])


def program_of(Graph graph not None, const int[::1] inputs, const int[::1] outputs):
    """Return the program that takes the values of the variables `inputs`, and gives those of `outputs`."""
    return compile_nodes(graph, inputs, outputs)
