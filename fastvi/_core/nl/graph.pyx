"""The expressions of a model, as one graph in which equal subexpressions are the same node.

Nodes lie in an array, each after its operands. So every pass over the graph is a loop, up or down, and no
depth of nesting can overflow the stack. Constants are folded as nodes are made, but no sum is multiplied out:
its rounding would change, and sqrt(3 * (x - 0.1)) must have a value at x = 0.1.
"""

cimport cython
from libc.float cimport DBL_MAX, DBL_MIN
from libc.math cimport fabs, frexp
from libc.stdint cimport uint64_t

import numpy as np

from fastvi._core.nl.pool cimport to_integers

cdef Index LEAST_BUCKETS = 256
cdef uint64_t GOLDEN = 0x9E3779B97F4A7C15ULL  # 2^64 over the golden ratio, the usual multiplier of a hash


cdef inline uint64_t mixed(uint64_t state, uint64_t word) noexcept:
    state = (state ^ word) * GOLDEN
    return state ^ (state >> 32)


cdef inline uint64_t bits_of(double value) noexcept:
    cdef uint64_t bits
    memcpy(&bits, &value, sizeof(double))
    return bits


cdef inline bint is_normal(double value) noexcept:
    return DBL_MIN <= fabs(value) <= DBL_MAX


cdef inline bint same_terms(const Term* a, const Term* b, Index count) noexcept:
    cdef Index k
    for k in range(count):
        if a[k].node != b[k].node or bits_of(a[k].weight) != bits_of(b[k].weight):
            return False
    return True


@cython.final
cdef class Graph:
    """Node 0 is ONE, and nodes 1 to `variables` are variables. Python sees expressions as arrays of nodes."""

    def __cinit__(self, Index variables, Index expected):
        """There is room at once for the `expected` number of nodes."""
        cdef Index buckets = LEAST_BUCKETS
        while buckets <= 2 * expected:
            buckets *= 2
        self.pool = Pool.__new__(Pool)
        self.nodes = <Node*>self.pool.grown(NULL, &self.node_room, expected, sizeof(Node))
        self.append(CONSTANT, 0, 0)
        self.set_constant(ONE, 1)
        for _ in range(variables):
            self.append(VARIABLE, ONE, ONE)
        self.resize_table(buckets)

    cdef int append(self, Operation operation, int a, int b) except -1:
        if self.size == self.node_room:
            self.nodes = <Node*>self.pool.grown(self.nodes, &self.node_room, self.size + 1, sizeof(Node))
        cdef Node* node = &self.nodes[self.size]
        node.operation, node.a, node.b, node.place = operation, a, b, 0
        self.size += 1
        return self.size - 1

    cdef int resize_table(self, Index size) except -1:
        """Move the hash table to `size` buckets, which is a power of two."""
        cdef Pool pool = Pool.__new__(Pool)
        cdef Bucket* table = <Bucket*>pool.zeros(size, sizeof(Bucket))
        cdef Index k, place
        for k in range(self.table_size):
            if self.table[k].node != ONE:
                place = self.table[k].hash & (size - 1)
                while table[place].node != ONE:
                    place = (place + 1) & (size - 1)
                table[place] = self.table[k]
        self.table_pool, self.table, self.table_size = pool, table, size
        return 0

    cdef int intern(self, Operation operation, int a, int b, uint32_t hash) except -1:
        """Return the node with this content, which is made if there is none."""
        while 2 * self.size >= self.table_size:
            self.resize_table(4 * self.table_size)
        cdef Index mask = self.table_size - 1, place = hash & mask
        cdef Node* known
        while self.table[place].node != ONE:
            known = &self.nodes[self.table[place].node]
            if self.table[place].hash == hash and known.operation == operation and known.b == b:
                if same_terms(self.terms + known.a, self.terms + a, b) if operation == SUM else known.a == a:
                    return self.table[place].node
            place = (place + 1) & mask
        self.table[place].node = self.append(operation, a, b)
        self.table[place].hash = hash
        return self.table[place].node

    cdef int node(self, Operation operation, int a, int b) except -1:
        cdef uint64_t operands = <uint64_t><uint32_t>a << 32 | <uint32_t>b
        return self.intern(operation, a, b, <uint32_t>mixed(mixed(0, operands), operation))

    cdef int node_of(self, Term value) except -1:
        """Return a node whose value is the term's."""
        if value.weight == 1:
            return value.node
        cdef int[2] halves
        memcpy(halves, &value.weight, sizeof(double))
        cdef int weight = self.node(CONSTANT, halves[0], halves[1])
        return weight if value.node == ONE or value.weight == 0 else self.node(PRODUCT, weight, value.node)

    cdef Term term_of(self, int node) noexcept:
        """The inverse of `node_of`."""
        cdef Node* own = &self.nodes[node]
        if own.operation == CONSTANT:
            return constant(value_of(own))
        if own.operation == PRODUCT and self.nodes[own.a].operation == CONSTANT:
            if is_normal(value_of(&self.nodes[own.a])):
                return term(value_of(&self.nodes[own.a]), own.b)
        return term(1, node)

    cdef void set_constant(self, int node, double value) noexcept:
        cdef int[2] halves
        memcpy(halves, &value, sizeof(double))
        self.nodes[node].operation, self.nodes[node].a, self.nodes[node].b = CONSTANT, halves[0], halves[1]

    cdef Term sum(self, const Term* items, Index count) except *:
        """Add up terms, which must not lie in `self.terms`. Like terms are joined."""
        cdef Index k, place, start = self.term_count, end = start, kept = 0
        if start + count >= self.term_room:
            self.terms = <Term*>self.pool.grown(self.terms, &self.term_room, start + count + 1, sizeof(Term))
        cdef Term* terms = self.terms
        for k in range(count):
            place = self.nodes[items[k].node].place
            if start <= place < end and terms[place].node == items[k].node:
                terms[place].weight += items[k].weight
            elif items[k].weight != 0:
                self.nodes[items[k].node].place, terms[end] = end, items[k]
                end += 1
        cdef uint64_t hash = 0
        for k in range(start, end):
            if terms[k].weight != 0:
                hash = mixed(mixed(hash, terms[k].node), bits_of(terms[k].weight))
                terms[start + kept] = terms[k]
                kept += 1
        if kept <= 1:
            return terms[start] if kept else constant(0)
        cdef int node = self.intern(SUM, start, kept, <uint32_t>mixed(hash, SUM))
        if self.nodes[node].a == start:
            self.term_count += kept
        return term(1, node)

    cdef Term add(self, Term a, Term b) except *:
        cdef Term[2] both
        both[0], both[1] = a, b
        return self.sum(both, 2)

    cdef Term multiply(self, Operation operation, Term a, Term b) except *:
        """`operation` is PRODUCT or GUARDED."""
        cdef double weight = a.weight * b.weight
        if a.node == ONE and b.node == ONE:
            return constant(compute(operation, a.weight, b.weight))
        if a.weight == 0 or b.weight == 0:
            return constant(0)
        if not is_normal(weight):
            return term(1, self.node(operation, self.node_of(a), self.node_of(b)))
        if a.node == ONE or b.node == ONE:
            return term(weight, max(a.node, b.node))
        return term(weight, self.node(operation, min(a.node, b.node), max(a.node, b.node)))

    cdef Term divide(self, Term a, Term b) except *:
        cdef double weight = a.weight / b.weight
        cdef int exponent
        if b.node != ONE and is_normal(weight):
            return term(weight, self.node(QUOTIENT, a.node, b.node))
        # Only a power of two has an exact inverse. With any other, x / c might not be 1 at x = c.
        if is_normal(weight) and fabs(frexp(b.weight, &exponent)) == 0.5:
            return term(weight, a.node)
        return self.binary(QUOTIENT, a, b)

    cdef Term power(self, Term a, Term b) except *:
        if b.node == ONE and a.node != ONE:
            if b.weight == 0:
                return constant(1)
            if b.weight == 1:
                return a
            if b.weight == 2:
                return self.multiply(PRODUCT, a, a)
            if b.weight == 3:
                return self.multiply(PRODUCT, self.multiply(PRODUCT, a, a), a)
            if b.weight == 0.5:
                return self.unary(SQRT, a)
            if b.weight == -1:
                return self.divide(constant(1), a)
        return self.binary(POWER, a, b)

    cdef Term binary(self, Operation operation, Term a, Term b) except *:
        if a.node == ONE and b.node == ONE:
            return constant(compute(operation, a.weight, b.weight))
        return term(1, self.node(operation, self.node_of(a), self.node_of(b)))

    cdef Term unary(self, Operation operation, Term a) except *:
        return self.binary(operation, a, constant(1))

    cdef void find_degrees(self, unsigned char* degrees) noexcept:
        """Give each node 0 if it is constant, 1 if it is affine, and otherwise NONLINEAR."""
        cdef Index i, k
        cdef int degree
        cdef Node node
        for i in range(self.size):
            node, degree = self.nodes[i], 0
            if node.operation == VARIABLE:
                degree = 1
            elif node.operation == SUM:
                for k in range(node.a, node.a + node.b):
                    degree = max(degree, degrees[self.terms[k].node])
            elif node.operation == PRODUCT or node.operation == GUARDED:
                degree = min(degrees[node.a] + degrees[node.b], <int>NONLINEAR)
            elif node.operation == QUOTIENT and not degrees[node.b]:
                degree = degrees[node.a]
            elif node.operation != CONSTANT and (degrees[node.a] or degrees[node.b]):
                degree = NONLINEAR
            degrees[i] = degree

    cdef void mark_operands(self, int* marks) noexcept:
        """Set to 1 the mark of every node on which a marked one depends."""
        cdef Index i, k
        cdef Node node
        for i in range(self.size - 1, 0, -1):
            if marks[i]:
                node = self.nodes[i]
                if node.operation == SUM:
                    for k in range(node.a, node.a + node.b):
                        marks[self.terms[k].node] = 1
                elif node.operation > SUM:
                    marks[node.a] = marks[node.b] = 1

    cdef int require_nodes(self, const int[::1] nodes) except -1:
        cdef Index k
        for k in range(nodes.shape[0]):
            if not 0 <= nodes[k] < self.size:
                raise IndexError(f"the graph has no node {nodes[k]}")
        return 0

    def new_variables(self, Index count):
        """Add variables, and return their nodes."""
        cdef Index first = self.size
        for _ in range(count):
            self.append(VARIABLE, ONE, ONE)
        return np.arange(first, first + count, dtype=np.intc)

    def fix(self, const int[::1] variables, const double[::1] values):
        """Turn these variables into constants, in every expression."""
        self.require_nodes(variables)
        cdef Index k
        for k in range(min(variables.shape[0], values.shape[0])):
            self.set_constant(variables[k], values[k])

    def degrees(self, const int[::1] nodes):
        """Return 0 for each constant expression, 1 for each affine one, and 2 for the others."""
        self.require_nodes(nodes)
        result = np.empty(nodes.shape[0], np.intc)
        cdef int[::1] out = result
        cdef Pool pool = Pool.__new__(Pool)
        cdef unsigned char* degrees = <unsigned char*>pool.zeros(self.size, 1)
        cdef Index k
        self.find_degrees(degrees)
        for k in range(nodes.shape[0]):
            out[k] = degrees[nodes[k]]
        return result

    def occur_in(self, const int[::1] variables, const int[::1] nodes):
        """Say for each of the variables whether any of the expressions depends on it."""
        self.require_nodes(nodes)
        marks = np.zeros(self.size, np.intc)
        cdef int[::1] view = marks
        marks[nodes] = 1
        self.mark_operands(&view[0])
        return marks[variables] != 0

    def shifted(self, const int[::1] nodes, double factor, const double[:] offsets):
        """Return factor * nodes + offsets."""
        self.require_nodes(nodes)
        result = np.empty(min(nodes.shape[0], offsets.shape[0]), np.intc)
        cdef int[::1] out = result
        cdef Index k
        cdef Term scaled
        for k in range(out.shape[0]):
            scaled = self.multiply(PRODUCT, constant(factor), self.term_of(nodes[k]))
            out[k] = self.node_of(self.add(scaled, constant(offsets[k])))
        return result

    def lagrangian(self, int objective, double sense, const int[::1] multipliers, const int[::1] bodies):
        """Return the node of sense * objective - multipliers . bodies."""
        self.require_nodes(np.concatenate([multipliers, bodies, np.array([objective], np.intc)]))
        cdef Index k, count = min(multipliers.shape[0], bodies.shape[0])
        cdef Pool pool = Pool.__new__(Pool)
        cdef Term* items = <Term*>pool.zeros(count + 1, sizeof(Term))
        for k in range(count):
            items[k] = self.multiply(PRODUCT, term(-1, multipliers[k]), self.term_of(bodies[k]))
        items[count] = term(sense, objective)
        return self.node_of(self.sum(items, count + 1))

    def normalised(self, const int[::1] nodes):
        """Divide each expression by its first coefficient, so that multiples of one another become equal."""
        return self.termwise(nodes, False)

    def magnitudes(self, const int[::1] nodes):
        """Return the sum of the magnitudes of each expression's terms, which sets its rounding error."""
        return self.termwise(nodes, True)

    cdef object termwise(self, const int[::1] nodes, bint absolute):
        self.require_nodes(nodes)
        cdef Pool pool = Pool.__new__(Pool)
        cdef int* out = <int*>pool.zeros(nodes.shape[0], sizeof(int))
        cdef int* done = <int*>pool.zeros(self.size, sizeof(int))  # many rows may share one long sum
        cdef Term* items = <Term*>pool.zeros(self.term_count, sizeof(Term))
        cdef Index i, k
        cdef Term whole
        cdef Node node
        for i in range(nodes.shape[0]):
            whole = self.term_of(nodes[i])
            node = self.nodes[whole.node]
            if node.operation == SUM and not done[whole.node]:
                for k in range(node.b):
                    items[k] = self.terms[node.a + k]
                    if absolute:
                        items[k] = self.unary(ABS, items[k])
                    else:
                        items[k].weight /= self.terms[node.a].weight
                done[whole.node] = self.node_of(self.sum(items, node.b))
            if node.operation == SUM:
                whole.node = done[whole.node]
            out[i] = self.node_of(self.unary(ABS, whole)) if absolute else whole.node
        return to_integers(out, nodes.shape[0])
