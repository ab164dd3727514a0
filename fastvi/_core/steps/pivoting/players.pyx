"""Recognising an affine problem as a game in mixed strategies, whatever the order of its unknowns.

Each player has strategies x_i >= 0, and a free value u. A strategy's equation is (Mx + q)_i + charge_i u, and
one more equation fixes a weighted sum of the player's strategies. The standard form may state that in three
ways:

- The sums are equality rows, as those of simplices are, and the values are their multipliers.
- The values are variables, and the sums are equations of f. They are the free variables or, if there are
  none, the only ones with an entry in q.
- The values are implicit. Two players' LCP has M = [[0, A], [B', 0]], and q of one sign for each. Its x is
  the probabilities, divided by the value of the opponent, whose charges are q.
"""

cimport cython
from libc.math cimport fabs

from fastvi._core.base cimport is_remote, span
from fastvi._core.matrices.loaded cimport Entries, lines_of
from fastvi._core.matrices.matrix cimport Visitor
from fastvi._core.matrices.stored cimport Stored
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport clear, noise

cdef Index NOBODY = -1
cdef double CANCELLED = 1e-9  # A quadratic form this small beside its terms is zero but for rounding.
cdef double WHOLE = 1 - 1e-14  # An upper bound that allows this probability holds nothing back.


cdef bint has_zero_diagonal(Model model) noexcept nogil:
    """Whether M has entries, but none on its diagonal. Nearly every other M fails at its first entry."""
    cdef Index i, k
    cdef Entries M = lines_of((<Affine>model.f).transposed)
    if model.f.diagonal != NULL:
        return False
    for i in range(model.n):
        if M.starts == NULL:
            if M.values[i * (model.n + 1)] != 0:
                return False
            continue
        for k in range(M.starts[i], M.starts[i + 1]):
            if M.indices[k] == i and M.values[k] != 0:
                return False
    return True


@cython.final
cdef class Players:
    """`model` is a standard form."""

    def __init__(self, Model model):
        self.model, self.workspace = model, Workspace()
        if not self.load(self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint load(self, Workspace space) noexcept nogil:
        """Get ready to read the model's present problem, and say whether there was enough memory."""
        cdef Index n = self.model.n, size = n + self.model.m
        self.size, self.count, self.entries = size, 0, 0
        self.player, self.sum_row = <Index*>space.claim(2 * size), <Index*>space.claim(size)
        self.lengths, self.parent = <Index*>space.claim(size), <Index*>space.claim(2 * size)
        self.weight, self.charge = space.claim(size), space.claim(size)
        self.spare[0], self.spare[1] = space.claim(size), space.claim(size)
        cdef Entries M = lines_of((<Affine>self.model.f).transposed)
        cdef bint by_rows = (<Affine>self.model.f).transposed.source is None
        by_rows = by_rows or (<Stored>(<Affine>self.model.f).transposed.source).by_rows
        self.dense = M.values if M.starts == NULL else NULL
        self.row_step, self.column_step = n if by_rows else 1, 1 if by_rows else n
        return not space.exhausted

    cdef bint read(self) noexcept nogil:
        """Find the players in the present data, or return false if the problem is no such game."""
        cdef Index i
        self.count = self.entries = 0
        if self.model.m_ub or not find_values(self):
            return False
        for i in range(self.size):
            self.sum_row[i], self.lengths[i] = NOBODY, 0
            self.parent[2 * i], self.parent[2 * i + 1] = 2 * i, 2 * i + 1
        self.fits = True
        self.model.A.visit(<Visitor>note_row_entry, <void*>self)
        if self.dense != NULL and not self.implicit:
            note_dense_entries(self)
        else:
            (<Affine>self.model.f).transposed.visit(<Visitor>note_entry_of_transpose, <void*>self)
        self.fits = self.fits and (find_sides(self) if self.implicit else check_sums(self))
        if not self.fits:
            self.count = 0
        return self.fits

    cdef bint is_constant_sum(self) noexcept nogil:
        """Whether d'Md vanishes for a random d that keeps the sums. f is then monotone, as an LP's is."""
        cdef Index i, n = self.model.n
        cdef double form = 0, terms = 0
        cdef double* d = self.spare[0]
        cdef double* product = self.spare[1]
        if self.implicit:
            return False
        clear(d, self.size)
        for i in range(n):  # Each strategy gains at the expense of the last one of its player.
            self.parent[self.player[i]] = i
        for i in range(n):
            if not self.is_value(i):
                d[i] += noise(i, 0)
                d[self.parent[self.player[i]]] -= noise(i, 0)
        for i in range(n):
            d[i] = 0.0 if self.is_value(i) else d[i] / self.weight[i]
        clear(product, n)
        (<Affine>self.model.f).transposed.add_transposed(1.0, d, product, span(0, n))
        for i in range(n):
            form, terms = form + d[i] * product[i], terms + fabs(d[i] * product[i])
        return fabs(form) <= CANCELLED * terms


cdef inline double lower_bound(Model model, Index i) noexcept nogil:
    return (<Box>model.domain).lower[0 if (<Box>model.domain).uniform else i]


cdef inline double upper_bound(Model model, Index i) noexcept nogil:
    return (<Box>model.domain).upper[0 if (<Box>model.domain).uniform else i]


cdef bint find_values(Players self) noexcept nogil:
    """Tell the values from the strategies, and return false if some unknown can be neither."""
    cdef Index i, n = self.model.n, free = self.model.m, constants = 0
    cdef const double* q = &(<Affine>self.model.f).q[0]
    for i in range(self.size):
        self.player[i] = i if i >= n or is_remote(-lower_bound(self.model, i)) else NOBODY
        if i < n:
            if not self.is_value(i) and lower_bound(self.model, i) != 0:
                return False
            free, constants = free + self.is_value(i), constants + (q[i] != 0)
    self.implicit = not free and constants == n
    if not (free or self.implicit):
        for i in range(n):
            self.player[i] = i if q[i] != 0 else NOBODY
    return True


cdef void note_row_entry(Players self, Index row, Index col, double value) noexcept nogil:
    note_entry_of_transpose(self, col, self.model.n + row, value)
    note_entry_of_transpose(self, self.model.n + row, col, -value)


cdef void note_entry_of_transpose(Players self, Index j, Index i, double value) noexcept nogil:
    """Take in the coefficient of unknown j in equation i."""
    if value == 0:
        return
    if self.is_value(j):
        self.fits &= self.player[i] == NOBODY
        if self.fits:
            self.player[i], self.charge[i] = j, value
    elif self.is_value(i):
        self.fits &= self.sum_row[j] == NOBODY
        self.sum_row[j], self.weight[j] = i, value
    else:
        self.lengths[j] += 1
        self.entries += 1
        if self.implicit:  # Node 2i stands for the side of i, and 2i + 1 for the other side.
            join(self.parent, 2 * i, 2 * j + 1)
            join(self.parent, 2 * i + 1, 2 * j)


cdef void note_dense_entries(Players self) noexcept nogil:
    """Do the same for a dense M, but merely count the entries between strategies, which are nearly all."""
    cdef Index i, j, count, n = self.model.n, step = self.row_step
    cdef const double* column
    cdef Index* plays = self.parent  # whether each unknown is a strategy
    for i in range(n):
        plays[i] = not self.is_value(i)
    for i in range(n):
        for j in range(0 if plays[i] else n):
            note_entry_of_transpose(self, j, i, self.dense[i * step + j * self.column_step])
            if plays[j]:
                note_entry_of_transpose(self, i, j, self.dense[j * step + i * self.column_step])
    for j in range(n):
        column, count = self.dense + j * self.column_step, 0
        for i in range(n if plays[j] else 0):
            count += plays[i] & (column[i * step] != 0)
        self.lengths[j], self.entries = count, self.entries + count


cdef inline Index root(Index* parent, Index node) noexcept nogil:
    while parent[node] != node:
        parent[node] = parent[parent[node]]
        node = parent[node]
    return node


cdef inline void join(Index* parent, Index a, Index b) noexcept nogil:
    """The least node is the root, so the roots of two opposite sides are 2i and 2i + 1."""
    if parent[a] != parent[b]:
        a, b = root(parent, a), root(parent, b)
        parent[max(a, b)] = min(a, b)


cdef bint find_sides(Players self) noexcept nogil:
    """Split each connected part of an LCP between two players, whose values get adjacent numbers.

    Upper bounds are ignored, since only the answer can show whether they bind.
    """
    cdef Index i, side, value
    cdef const double* q = &(<Affine>self.model.f).q[0]
    cdef double* signs = self.spare[0]  # by player
    for i in range(self.size):
        side = root(self.parent, 2 * i)
        if side == root(self.parent, 2 * i + 1) or not self.lengths[i]:  # an odd cycle, or no part in it
            return False
        if side == 2 * i:  # the first strategy of a part
            self.player[i] = value = self.size + self.count
            self.player[value], self.player[value + 1] = value, value + 1
            signs[self.count] = signs[self.count + 1] = 0
            self.count += 2
        value = self.player[side // 2] + side % 2
        if signs[value - self.size] * q[i] < 0:
            return False
        self.player[i], self.weight[i], self.charge[i], signs[value - self.size] = value, 1, q[i], q[i]
    return True


cdef bint check_sums(Players self) noexcept nogil:
    """Whether the strategies that share a value are those that share a sum, and make up a simplex."""
    cdef Index i, value, row, n = self.model.n
    cdef double total
    cdef Index* first = self.parent  # by value, its first strategy
    cdef Index* owner = self.parent + self.size  # by sum, its value
    for i in range(self.size):
        first[i] = owner[i] = NOBODY
    for i in range(n):
        if self.is_value(i):
            continue
        value, row = self.player[i], self.sum_row[i]
        if value == NOBODY or row == NOBODY:
            return False
        if first[value] == owner[row] == NOBODY:
            first[value], owner[row], self.count = i, value, self.count + 1
        total = self.model.rhs[row - n] if row >= n else -(<Affine>self.model.f).q[row]
        if owner[row] != value or total == 0 or (self.charge[i] > 0) != (self.charge[first[value]] > 0):
            return False
        self.weight[i] /= total
        if not (self.weight[i] > 0 and self.weight[i] * upper_bound(self.model, i) >= WHOLE):
            return False
    for i in range(self.size):
        if self.is_value(i) and first[i] == NOBODY:
            return False
    return True
