"""Exact sparse Jacobians, as further expressions in the graph.

The graph is divided into regions. One begins at each root, and at each node that several regions use. A
single sweep down the graph, in reverse mode, gives the slopes of every region by its inputs, which are
unknowns and other regions. A sweep up then chains those into sparse gradients. So a subexpression that many
equations share is differentiated once, and the gradient of one function takes linear time.

Every product of the chain rule is GUARDED. A zero then cancels an infinite slope, as in x sqrt(x) at 0, and
the untaken branch of an `if` has no effect.
"""

cimport cython
from libc.math cimport M_LN10
from libc.stdlib cimport qsort

import numpy as np

from fastvi._core.nl cimport graph as op
from fastvi._core.nl.graph cimport GUARDED, ONE, PRODUCT, Node, constant, is_comparison, negated, term
from fastvi._core.nl.pool cimport to_integers

from fastvi._core.memory import require_memory

# Chaining can take the square of the graph's size, as when each of many equations uses a longer partial sum.
# It may take this many products, and so many more for each node and term of the graph.
cdef double MOST_PRODUCTS = 2e7, MOST_GROWTH = 32
cdef double BYTES_PER_PRODUCT = 100  # in the graph, its hash table and a program
cdef double SURELY_FIT = 1e5  # products, for which the system is not asked about its memory


class TooDenseError(ValueError):
    """The derivatives would exceed the limit."""


cdef int ascending(const void* a, const void* b) noexcept nogil:
    return (<const int*>a)[0] - (<const int*>b)[0]


cdef void sort(int* values, Index count) noexcept:
    cdef Index k
    for k in range(1, count):
        if values[k - 1] > values[k]:
            qsort(values, count, sizeof(int), ascending)
            return


@cython.final
cdef class Derivatives:
    """The Jacobian of the expressions `roots` by the variables `unknowns`.

    If it is `final`, its entries will not be differentiated again, which allows cheaper slopes of powers.
    """

    def __cinit__(self, Graph graph not None, const int[::1] unknowns, const int[::1] roots, bint final=True):
        graph.require_nodes(unknowns)
        graph.require_nodes(roots)
        self.pool, self.graph, self.final, self.link_count = Pool.__new__(Pool), graph, final, 1
        self.size, self.width, self.height = graph.size, unknowns.shape[0], roots.shape[0]
        self.states = <State*>self.pool.zeros(self.size, sizeof(State))
        self.columns = <int*>self.pool.grown(NULL, &self.column_room, self.size + self.width, sizeof(int))
        cdef Index k
        cdef State* state
        for k in range(self.width):
            state = &self.states[unknowns[k]]
            state.varies = graph.nodes[unknowns[k]].operation == op.VARIABLE
            state.first, state.count, self.columns[k] = k, state.varies, k
        self.column_count = self.width
        for k in range(self.height):
            self.states[roots[k]].is_root = True
        self.find_varying()
        self.sweep_back()
        self.find_patterns(roots)
        self.chain()
        self.collect(roots)

    cdef int link(self, Term value, int tag, int next) except -1:
        """Put a term before the list `next`, and return the longer list."""
        if self.link_count >= self.link_room:
            self.links = <Link*>self.pool.grown(
                self.links, &self.link_room, self.link_count + 1, sizeof(Link)
            )
        cdef Link* link = &self.links[self.link_count]
        link.value, link.tag, link.next = value, tag, next
        self.link_count += 1
        return self.link_count - 1

    cdef Term total(self, int link, int stop) except *:
        """Add up a list from `link` until `stop`, which differ."""
        if self.links[link].next == stop:
            return self.links[link].value
        cdef Index count = 0
        while link != stop:
            if count == self.item_room:
                self.items = <Term*>self.pool.grown(self.items, &self.item_room, count + 1, sizeof(Term))
            self.items[count], link = self.links[link].value, self.links[link].next
            count += 1
        return self.graph.sum(self.items, count)

    cdef int find_varying(self) except -1:
        """Mark the nodes that may have a slope."""
        cdef Index i, k
        cdef Node node
        cdef State* states = self.states
        for i in range(self.size):
            node = self.graph.nodes[i]
            if node.operation == op.SUM:
                for k in range(node.a, node.a + node.b):
                    if states[self.graph.terms[k].node].varies:
                        states[i].varies = True
                        break
            elif node.operation > op.SUM and not is_comparison(node.operation):
                states[i].varies = states[node.a].varies or states[node.b].varies
        return 0

    cdef int sweep_back(self) except -1:
        """Find the regions, and the slopes of each by its inputs."""
        cdef int i, link, following, region
        cdef State* state
        cdef bint is_unknown, is_input
        for i in range(self.size - 1, 0, -1):
            state = &self.states[i]
            if not (state.shares or (state.is_root and state.varies)):
                continue
            is_unknown = self.graph.nodes[i].operation == op.VARIABLE
            is_input, link = is_unknown or state.is_root, state.shares
            while link and not is_input:
                is_input, link = self.links[link].tag != self.links[state.shares].tag, self.links[link].next
            if not is_input:
                self.hand_down(i, self.links[state.shares].tag, self.total(state.shares, 0))
                continue
            link = state.shares
            while link:  # each share moves to the list of the region that it came from
                region, following = self.links[link].tag, self.links[link].next
                self.links[link].tag, self.links[link].next = i, self.states[region].inputs
                self.states[region].inputs, link = link, following
            if not is_unknown:
                state.is_region = True
                self.hand_down(i, i, constant(1))
        return 0

    cdef int hand_down(self, int i, int region, Term adjoint) except -1:
        """Give each operand of node i its share of the node's adjoint."""
        cdef Node node = self.graph.nodes[i]
        cdef bint is_sum = node.operation == op.SUM
        cdef int k, operand
        cdef Term share
        for k in range(node.b if is_sum else 2):
            operand = self.graph.terms[node.a + k].node if is_sum else node.b if k else node.a
            if self.states[operand].varies:
                share = constant(self.graph.terms[node.a + k].weight) if is_sum else self.partial(i, k)
                share = self.graph.multiply(GUARDED, adjoint, share)
                self.states[operand].shares = self.link(share, region, self.states[operand].shares)
        return 0

    cdef Term partial(self, int i, bint second) except *:
        """Return the slope of node i by its first or its second operand. At a kink the first counts."""
        cdef Graph graph = self.graph
        cdef Node node = graph.nodes[i]
        cdef Term part, a = graph.term_of(node.a), b = graph.term_of(node.b)
        if node.operation == PRODUCT or node.operation == GUARDED:
            return a if second else b
        elif node.operation == op.QUOTIENT:
            part = graph.divide(constant(1), b)
            return graph.multiply(GUARDED, term(-1, i), part) if second else part
        elif node.operation == op.POWER:
            if second:
                return graph.multiply(GUARDED, term(1, i), graph.unary(op.LOG, a))
            if self.final:
                return graph.multiply(GUARDED, b, term(1, graph.node(op.LOWERED, node.a, i)))
            return graph.multiply(GUARDED, b, graph.power(a, graph.add(b, constant(-1))))
        elif node.operation == op.ATAN2:
            part = graph.add(graph.multiply(PRODUCT, a, a), graph.multiply(PRODUCT, b, b))
            return graph.divide(negated(a) if second else b, part)
        elif node.operation == op.MINIMUM or node.operation == op.MAXIMUM:
            a, b = term(1, node.a), term(1, node.b)  # the very numbers that the node compares
            if node.operation == op.MAXIMUM:
                a, b = b, a
            return graph.binary(op.LESS, b, a) if second else graph.binary(op.AT_MOST, a, b)
        return self.function_slope(i)

    cdef Term function_slope(self, int i) except *:
        """Return the slope of a function of one operand. It is NaN wherever the function is."""
        cdef Graph graph = self.graph
        cdef op.Operation function = graph.nodes[i].operation
        cdef Term part, below, above, one = constant(1), value = term(1, i), x = term(1, graph.nodes[i].a)
        if function == op.EXP:
            return value
        elif function == op.LOG or function == op.LOG10:
            return term(1 if function == op.LOG else 1 / M_LN10, graph.unary(op.INVERSE, x).node)
        elif function == op.SQRT:
            return graph.divide(constant(0.5), value)
        elif function == op.INVERSE:
            return graph.multiply(PRODUCT, negated(value), value)
        elif function == op.ABS:
            return graph.add(one, term(-2, graph.binary(op.LESS, x, constant(0)).node))
        elif function == op.SIN:
            return graph.unary(op.COS, x)
        elif function == op.COS:
            return negated(graph.unary(op.SIN, x))
        elif function == op.TAN:
            return graph.add(one, graph.multiply(PRODUCT, value, value))
        elif function == op.SINH or function == op.COSH:
            return graph.unary(op.COSH if function == op.SINH else op.SINH, x)
        elif function == op.TANH:
            part = graph.divide(one, graph.unary(op.COSH, x))
            return graph.multiply(PRODUCT, part, part)
        elif function == op.ATAN or function == op.ASINH:
            part = graph.add(one, graph.multiply(PRODUCT, x, x))
            return graph.divide(one, part if function == op.ATAN else graph.unary(op.SQRT, part))
        below, above = graph.add(one, negated(x)), graph.add(one, x)
        if function == op.ACOSH:
            part = graph.multiply(PRODUCT, graph.unary(op.SQRT, negated(below)), graph.unary(op.SQRT, above))
            return graph.divide(one, part)
        part = graph.multiply(PRODUCT, below, above)
        if function == op.ATANH:
            return graph.unary(op.INVERSE, part)
        assert function == op.ASIN or function == op.ACOS, "a final derivative cannot be differentiated"
        return graph.divide(constant(1 if function == op.ASIN else -1), graph.unary(op.SQRT, part))

    cdef int find_patterns(self, const int[::1] roots) except -1:
        """Find the columns of each region's gradient, and refuse a Jacobian that would take too much."""
        cdef double products = 0, limit = MOST_PRODUCTS + MOST_GROWTH * (self.size + self.graph.term_count)
        cdef int* seen = <int*>self.pool.zeros(self.width, sizeof(int))
        cdef int i, link, column, last
        cdef Index k
        cdef State* state
        cdef State* source
        for i in range(self.size):
            state = &self.states[i]
            if not state.is_region:
                continue
            if self.column_count + self.width > self.column_room:
                self.columns = <int*>self.pool.grown(
                    self.columns, &self.column_room, self.column_count + self.width, sizeof(int)
                )
            state.first, link, last = self.column_count, state.inputs, ONE
            while link:
                if self.links[link].tag != last:
                    last = self.links[link].tag
                    source = &self.states[last]
                    products += source.count
                    for k in range(source.first, source.first + source.count):
                        column = self.columns[k]
                        if seen[column] != i:
                            seen[column], self.columns[self.column_count] = i, column
                            self.column_count += 1
                    if products > limit:
                        raise too_dense(limit)
                link = self.links[link].next
            state.count = self.column_count - state.first
        cdef double entries = 0
        for k in range(self.height):
            entries += self.states[roots[k]].count
        if entries > limit:
            raise too_dense(limit)
        if max(products, entries) > SURELY_FIT:
            require_memory(BYTES_PER_PRODUCT * max(products, entries), "the model's derivatives")
        for i in range(self.size):
            if self.states[i].is_root:
                sort(self.columns + self.states[i].first, self.states[i].count)
        return 0

    cdef int chain(self) except -1:
        """Form each region's gradient from those of its inputs."""
        self.slopes = <Term*>self.pool.zeros(self.column_count, sizeof(Term))
        cdef int* lists = <int*>self.pool.zeros(self.width, sizeof(int))  # of each column's shares
        cdef Index i, k, kept = self.link_count
        cdef int link, stop, column
        cdef State* state
        cdef State* source
        cdef Term local, share
        for k in range(self.width):
            self.slopes[k] = constant(1)
        for i in range(self.size):
            state = &self.states[i]
            if not state.is_region:
                continue
            link = stop = state.inputs
            while link:
                while stop and self.links[stop].tag == self.links[link].tag:
                    stop = self.links[stop].next
                source, local = &self.states[self.links[link].tag], self.total(link, stop)
                for k in range(source.first, source.first + source.count):
                    column, share = self.columns[k], self.graph.multiply(GUARDED, local, self.slopes[k])
                    lists[column] = self.link(share, 0, lists[column])
                link = stop
            for k in range(state.first, state.first + state.count):
                self.slopes[k] = self.total(lists[self.columns[k]], 0)
                lists[self.columns[k]] = 0
            self.link_count = kept
        return 0

    cdef int collect(self, const int[::1] roots) except -1:
        cdef Index i, k, count = 0
        cdef State* state
        for i in range(self.height):
            count += self.states[roots[i]].count
        self.starts = <int*>self.pool.zeros(self.height + 1, sizeof(int))
        self.indices = <int*>self.pool.zeros(count, sizeof(int))
        self.entries = <Term*>self.pool.zeros(count, sizeof(Term))
        for i in range(self.height):
            state, count = &self.states[roots[i]], self.starts[i]
            for k in range(state.count):
                self.indices[count + k] = self.columns[state.first + k]
                self.entries[count + k] = self.slopes[state.first + k]
            self.starts[i + 1] = count + state.count
        return 0

    def pattern(self):
        """Return the CSR indices and starts."""
        return to_integers(self.indices, self.starts[self.height]), to_integers(self.starts, self.height + 1)

    def units(self):
        """Say for each entry whether it is the constant 1 or -1."""
        result = np.empty(self.starts[self.height], np.uint8)
        cdef unsigned char[::1] out = result
        cdef Index k
        for k in range(out.shape[0]):
            out[k] = self.entries[k].node == ONE and abs(self.entries[k].weight) == 1
        return result.view(bool)


cdef bint may_be_too_dense(Graph graph, Index width, const int* roots, Index height) except -1:
    """Bound the products from above, as if every node were a region and no two operands shared a variable."""
    cdef Pool pool = Pool.__new__(Pool)
    cdef int* widths = <int*>pool.zeros(graph.size, sizeof(int))
    cdef double own, products = 0
    cdef Index i, k
    cdef Node node
    for i in range(graph.size):
        node = graph.nodes[i]
        own = node.operation == op.VARIABLE
        if node.operation == op.SUM:
            for k in range(node.a, node.a + node.b):
                own += widths[graph.terms[k].node]
        elif node.operation > op.SUM:
            own = <double>widths[node.a] + widths[node.b]
        widths[i], products = <int>min(own, <double>width), products + own
    for k in range(height):
        products += widths[roots[k]]
    return products > MOST_PRODUCTS


cdef object too_dense(double limit):
    return TooDenseError(
        f"the model's derivatives would take more than {limit:,.0f} products, the limit for a file of its "
        "size. Some long expression is shared by many equations, or is nonlinear in very many variables; "
        "give it a variable and an equation of its own"
    )


def gradient(Graph graph not None, const int[::1] unknowns, int root):
    """Return the slopes of one expression, as nodes that can be differentiated again."""
    cdef Derivatives found = Derivatives(graph, unknowns, np.array([root], np.intc), False)
    result = np.full(unknowns.shape[0], graph.node_of(constant(0)), np.intc)
    cdef int[::1] out = result
    cdef Index k
    for k in range(found.starts[1]):
        out[found.indices[k]] = graph.node_of(found.entries[k])
    return result
