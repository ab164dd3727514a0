"""The rows of a model as expressions, with the variables that an equation defines substituted out.

Such a variable is free, complements nothing, and occurs only in linear parts: in its equation and in at most
one other row. So the Jacobian gains no entries, no function gets a new argument that might leave its domain,
and the variable's start, which is lost, would not have affected Newton's steps.

Pyomo's auxiliary variables go first. It writes `F(x) complements x` as `v complements x` and `v = F(x)`.
Then go the variables with the coefficient 1 or -1 in an equation that holds no substituted variable. That
rules out cycles, and also long chains, which would turn a stable recurrence into an unstable one.
"""

cimport cython
from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport Index
from fastvi._core.nl.derivatives cimport may_be_too_dense
from fastvi._core.nl.graph cimport ONE, PRODUCT, Graph, Term, constant
from fastvi._core.nl.pool cimport Pool, to_doubles, to_integers
from fastvi._core.nl.segments cimport NONE, Contents, Row, Variable

cdef enum Role:  # of a row
    UNTOUCHED
    RECEIVES  # it holds a substituted variable
    DEFINES_AUXILIARY
    DEFINES

# Where a variable occurs. Only its first two rows are kept.
cdef struct Uses:
    int count
    int[2] rows
    double[2] coefficients
    int definition  # the row that defines it
    double pivot  # its coefficient there


cdef inline bint is_equality(const Row* row) noexcept:
    return row.lower == row.upper


cdef inline bint is_ignored(const Row* row) noexcept:
    return row.variable == NONE and row.lower == -INFINITY and row.upper == INFINITY


@cython.final
cdef class Rows:
    """The rows of some contents, in which variables are substituted out if `substitutes` is set."""

    cdef Pool pool
    cdef Contents contents
    cdef Graph graph
    cdef Uses* uses
    cdef Role* roles
    cdef Term* items  # of the sum that is being gathered
    cdef Index count, room

    def __cinit__(self, Contents contents not None, bint substitutes):
        assert contents.graph is not None
        self.pool, self.contents, self.graph = Pool.__new__(Pool), contents, contents.graph
        self.uses = <Uses*>self.pool.zeros(contents.n, sizeof(Uses))
        self.roles = <Role*>self.pool.zeros(contents.m, sizeof(Role))
        cdef Index j
        for j in range(contents.n):
            self.uses[j].definition = NONE
        if substitutes and contents.complementarities < contents.n:
            self.substitute()

    cdef void substitute(self) noexcept:
        """Choose the variables to substitute out."""
        cdef Contents contents = self.contents
        cdef Index i, j, k
        cdef Uses* uses
        for i in range(contents.m):
            if is_ignored(&contents.rows[i]):
                continue
            for k in range(contents.rows[i].first, contents.rows[i].first + contents.rows[i].count):
                uses = &self.uses[contents.entries[k].node - 1]
                if uses.count < 2:
                    uses.rows[uses.count], uses.coefficients[uses.count] = i, contents.entries[k].weight
                uses.count += 1
        for j in range(contents.n):
            if self.is_candidate(j) and not self.take_auxiliary(&self.uses[j], 0):
                self.take_auxiliary(&self.uses[j], 1)
        for j in range(contents.n):
            if self.is_candidate(j) and not self.take_explicit(&self.uses[j], 0):
                self.take_explicit(&self.uses[j], 1)

    cdef bint is_candidate(self, Index j) noexcept:
        cdef Variable* variable = &self.contents.variables[j]
        cdef Uses* uses = &self.uses[j]
        if variable.row != NONE or variable.lower > -INFINITY or variable.upper < INFINITY:
            return False
        if self.contents.expressions.occurs[j] or uses.definition != NONE:
            return False
        return 1 <= uses.count <= 2

    cdef bint may_define(self, const Uses* uses, int k) noexcept:
        return k < uses.count and self.roles[uses.rows[k]] == UNTOUCHED and is_equality(
            &self.contents.rows[uses.rows[k]]
        )

    cdef bint take_auxiliary(self, Uses* uses, int k) noexcept:
        """Let the variable's row k define it, if its other row is a complementarity of the variable alone."""
        if uses.count != 2 or not self.may_define(uses, k):
            return False
        cdef Row* other = &self.contents.rows[uses.rows[1 - k]]
        if other.variable == NONE or other.count != 1 or other.nonlinear.node != ONE:
            return False
        self.take(uses, k, DEFINES_AUXILIARY)
        return True

    cdef bint take_explicit(self, Uses* uses, int k) noexcept:
        if not self.may_define(uses, k) or fabs(uses.coefficients[k]) != 1:
            return False
        if uses.count == 2 and self.roles[uses.rows[1 - k]] == DEFINES:
            return False
        # If no other row took over a nonlinear equation, nothing would check that it has a value.
        if uses.count == 1 and self.contents.rows[uses.rows[k]].nonlinear.node != ONE:
            return False
        self.take(uses, k, DEFINES)
        return True

    cdef void take(self, Uses* uses, int k, Role role) noexcept:
        uses.definition, uses.pivot, self.roles[uses.rows[k]] = uses.rows[k], uses.coefficients[k], role
        if uses.count == 2 and self.roles[uses.rows[1 - k]] == UNTOUCHED:
            self.roles[uses.rows[1 - k]] = RECEIVES

    cdef int gather(self, double factor, Term value) except -1:
        if self.count == self.room:
            self.items = <Term*>self.pool.grown(self.items, &self.room, self.count + 1, sizeof(Term))
        if factor != 1:
            value = self.graph.multiply(PRODUCT, constant(factor), value)
        self.items[self.count] = value
        self.count += 1
        return 0

    cdef int gather_row(self, Index i, double factor, bint reduced) except -1:
        """Gather factor times the row's body. If `reduced`, subtract an equality's right side, leave out the
        variable that the row defines, and substitute for the others. That recurs at most twice.
        """
        cdef Row* row = &self.contents.rows[i]
        cdef Index k
        cdef Term entry
        cdef Uses* uses
        self.gather(factor, row.nonlinear)
        for k in range(row.first, row.first + row.count):
            entry = self.contents.entries[k]
            uses = &self.uses[entry.node - 1]
            if not reduced or uses.definition == NONE:
                self.gather(factor, entry)
            elif uses.definition != i:
                self.gather_row(uses.definition, -factor * entry.weight / uses.pivot, True)
        if reduced and is_equality(row):
            self.gather(factor, constant(-row.lower))
        return 0

    cdef int node_of_row(self, Index i, double factor, bint reduced) except -1:
        self.count = 0
        self.gather_row(i, factor, reduced)
        return self.graph.node_of(self.graph.sum(self.items, self.count))

    def bodies(self):
        """Return the body of each constraint, and then of the first objective if there is one."""
        cdef Index i, count = self.contents.m + min(self.contents.objectives, 1)
        cdef Pool pool = Pool.__new__(Pool)
        cdef int* nodes = <int*>pool.zeros(count, sizeof(int))
        for i in range(count):
            nodes[i] = self.node_of_row(i, 1, False)
        return to_integers(nodes, count)

    def residuals(self):
        """Return each constraint's body after the substitutions, less the right side if it is an equality.

        A row that defines a variable, or that has no bounds, has ONE instead.
        """
        cdef Index i
        cdef Pool pool = Pool.__new__(Pool)
        cdef int* nodes = <int*>pool.zeros(self.contents.m, sizeof(int))
        for i in range(self.contents.m):
            if self.roles[i] < DEFINES_AUXILIARY and not is_ignored(&self.contents.rows[i]):
                nodes[i] = self.node_of_row(i, 1, True)
        return to_integers(nodes, self.contents.m)

    def values(self):
        """Return each variable in terms of those that have not been substituted out."""
        cdef Index j
        cdef Pool pool = Pool.__new__(Pool)
        cdef int* nodes = <int*>pool.zeros(self.contents.n, sizeof(int))
        cdef Uses* uses
        for j in range(self.contents.n):
            uses = &self.uses[j]
            nodes[j] = j + 1 if uses.definition == NONE else self.node_of_row(
                uses.definition, -1 / uses.pivot, True
            )
        return to_integers(nodes, self.contents.n)

    def defining_rows(self):
        """Return the row that defines each variable, or -1."""
        cdef Index j
        cdef Pool pool = Pool.__new__(Pool)
        cdef int* rows = <int*>pool.zeros(self.contents.n, sizeof(int))
        for j in range(self.contents.n):
            rows[j] = self.uses[j].definition
        return to_integers(rows, self.contents.n)

    cdef bint is_unknown(self, Index j) noexcept:
        cdef Variable* variable = &self.contents.variables[j]
        return variable.lower < variable.upper and self.uses[j].definition == NONE

    def are_stated_pairs(self):
        """Say whether the complementarities are all that is left of the model, and are not all fixed."""
        cdef Index i, j
        cdef bint any_unknown = False
        cdef Row* row
        for j in range(self.contents.n):
            if self.is_unknown(j):
                if self.contents.variables[j].row == NONE:
                    return False
                any_unknown = True
        for i in range(self.contents.m):
            row = &self.contents.rows[i]
            if row.variable == NONE and self.roles[i] < DEFINES_AUXILIARY and not is_ignored(row):
                return False
        return any_unknown

    def may_be_too_dense(self):
        """Say whether the complementarities' derivatives might exceed their limit."""
        cdef Index i, count = 0
        cdef Pool pool = Pool.__new__(Pool)
        cdef int* nodes = <int*>pool.zeros(self.contents.m, sizeof(int))
        for i in range(self.contents.m):
            if self.contents.rows[i].variable != NONE:
                nodes[count] = self.node_of_row(i, 1, True)
                count += 1
        return may_be_too_dense(self.graph, self.contents.n, nodes, count)

    def stated_pairs(self):
        """Return the fields of the `System` of the complementarities whose variables are not fixed."""
        cdef Contents contents = self.contents
        cdef Index j, size = 0, n = contents.n
        cdef Pool pool = Pool.__new__(Pool)
        cdef int* nodes = <int*>pool.zeros(2 * n, sizeof(int))
        cdef double* numbers = <double*>pool.zeros(3 * n, sizeof(double))
        cdef Variable* own
        cdef list names = [], equations = []
        for j in range(n):
            own = &contents.variables[j]
            if self.is_unknown(j) and own.row != NONE:
                nodes[size], nodes[n + size] = j + 1, self.node_of_row(own.row, 1, True)
                numbers[size], numbers[n + size], numbers[2 * n + size] = own.lower, own.upper, own.start
                names.append(contents.variable_names[j])
                equations.append(contents.row_names[own.row])
                size += 1
        return (
            to_integers(nodes, size), to_integers(nodes + n, size),
            to_doubles(numbers, size), to_doubles(numbers + n, size), to_doubles(numbers + 2 * n, size),
            tuple(names), tuple(equations),
        )
