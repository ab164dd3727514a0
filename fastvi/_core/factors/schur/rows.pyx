"""The structure of K = (A, C) that the Schur complement needs: its columns, and an order for its rows."""

from libc.string cimport memcpy, memset

from fastvi._core.linalg.arena cimport borrow_ints, keep_doubles, keep_ints
from fastvi._core.linalg.compressed cimport compressed

cdef double WORK_PER_ENTRY = 2500  # dense operations that take as long as a sparse factor spends on an entry
cdef double FILLED = 0.25  # the share of the complement's entries from which a sparse one would be full too
cdef Index SHORT = 8  # entries of a column that a sparse factor would not put last
cdef double DENSE_ROWS = 0.125  # the share of their entries from which the coupled rows count as dense


cdef bint claim(Compressed rows, Index row, char* taken) noexcept nogil:
    """Take a row's variables if they are all free."""
    cdef Index k, previous = -1
    for k in range(rows.starts[row], rows.starts[row + 1]):
        if taken[rows.indices[k]] or rows.indices[k] <= previous:
            return False
        previous = rows.indices[k]
    for k in range(rows.starts[row], rows.starts[row + 1]):
        taken[rows.indices[k]] = True
    return True


cdef inline bint claim_either(Compressed A, Compressed C, Index i, char* taken) noexcept nogil:
    return claim(A, i, taken) if i < A.lines else claim(C, i - A.lines, taken)


cdef inline Index row_length(Compressed A, Compressed C, Index i) noexcept nogil:
    cdef const int* start = A.starts + i if i < A.lines else C.starts + (i - A.lines)
    return start[1] - start[0]


cdef class RowPlan:
    """A and C each come as compressed rows: (starts, indices, values). Their values may be `changing`."""

    def __init__(self, Index n, tuple A, tuple C, bint changing=False):
        self.own_arena = Arena()
        self.load(n, compressed(A), compressed(C), self.own_arena)
        self.own_arena.raise_if_exhausted()
        if changing:
            self.arrays, self.A, self.C = (A, C), compressed(A), compressed(C)

    cdef bint load(self, Index n, Compressed A, Compressed C, Arena arena) noexcept nogil:
        """Become the plan for these rows, with its arrays in the arena. Returns whether there was room."""
        cdef Index j, length, m = A.lines + C.lines, mark = arena.mark()
        self.n, self.m, self.longest, self.pairs, self.folded = n, m, 0, 0, 0
        self.stages, self.folded_values = <char*>arena.keep(m, sizeof(char)), keep_doubles(arena, m)
        self.folded_rows = <Index*>arena.keep(m, sizeof(Index))
        self.folded_columns = <Index*>arena.keep(m, sizeof(Index))
        self.starts = <Index*>arena.keep_zeros(n + 2, sizeof(Index))
        cdef char* taken = <char*>arena.borrow_zeros(n, sizeof(char))
        if arena.exhausted:
            return False
        self.fold(0, A, taken)
        self.fold(A.lines, C, taken)
        for j in range(n):
            length = self.starts[j + 2]
            self.longest = max(self.longest, length)
            self.pairs += length * (length - 1) // 2
            self.starts[j + 2] += self.starts[j + 1]
        self.entries = self.starts[n + 1]
        self.rows, self.values = keep_ints(arena, self.entries), keep_doubles(arena, self.entries)
        if arena.exhausted:
            return False
        self.transpose(0, A)
        self.transpose(A.lines, C)
        memset(taken, 0, n)
        self.separate(A, C, taken, arena)
        arena.give_back(mark)
        self.count_work()
        return not arena.exhausted

    cdef void refresh(self) noexcept nogil:
        """Take in the values of changing rows."""
        cdef Index i, j, k
        cdef Compressed A = self.A, C = self.C
        if self.arrays is None:
            return
        for k in range(self.folded):
            i = self.folded_rows[k]
            self.folded_values[k] = A.values[A.starts[i]] if i < A.lines else C.values[C.starts[i - A.lines]]
        for j in range(self.n, 0, -1):  # `transpose` moves each column's end up from its start
            self.starts[j] = self.starts[j - 1]
        self.transpose(0, A)
        self.transpose(A.lines, C)

    cdef void count_work(self) noexcept nogil:
        self.coupled = self.m - self.folded - self.apart
        self.work = <double>self.coupled * self.coupled * (self.apart + self.coupled / 3.0)
        self.work += 2 * (self.pairs + self.entries) + self.n

    cdef void fold_empty_rows(self, Compressed A, Compressed C) noexcept nogil:
        """Keep rows without entries out of the complement, as if each had a zero for the first variable."""
        cdef Index i
        for i in range(self.m):
            if self.stages[i] == APART and row_length(A, C, i) == 0:
                self.stages[i], self.apart = FOLDED, self.apart - 1
                self.folded_rows[self.folded], self.folded_columns[self.folded] = i, 0
                self.folded_values[self.folded] = 0
                self.folded += 1
        self.count_work()

    cdef void try_given_order(self, Compressed A, Compressed C, Arena arena) noexcept nogil:
        """Set rows apart in the order in which they are given, if that finds more of them.

        On a sparse bipartite network this finds a whole side, where short rows first would mix the two.
        """
        cdef Index i, apart = 0, mark = arena.mark()
        cdef char* taken = <char*>arena.borrow_zeros(self.n, sizeof(char))
        cdef char* stages = <char*>arena.borrow(self.m, sizeof(char))
        if arena.exhausted:
            return
        for i in range(self.m):
            stages[i] = FOLDED if self.stages[i] == FOLDED else COUPLED
            if stages[i] != FOLDED and claim_either(A, C, i, taken):
                stages[i] = APART
                apart += 1
        if apart > self.apart:
            memcpy(self.stages, stages, self.m)
            self.apart = apart
            self.count_work()
        arena.give_back(mark)

    cdef bint beats_sparse(self) noexcept nogil:
        """Whether a dense Schur complement is likely to cost less than a sparse factor of the whole."""
        cdef bint fills = self.pairs >= FILLED * self.coupled * (self.apart + self.coupled)
        # Where long columns fill the complement, a sparse factor would put them last and stay sparse.
        fills &= self.longest <= SHORT or self.entries >= DENSE_ROWS * self.n * self.coupled
        return fills or self.work <= WORK_PER_ENTRY * (self.entries + self.n)

    cdef void fold(self, Index first, Compressed rows, char* taken) noexcept nogil:
        """Set aside one row of a single entry for each variable, and count the others' entries by column."""
        cdef Index i, k
        for i in range(rows.lines):
            k = rows.starts[i]
            if rows.starts[i + 1] == k + 1 and claim(rows, i, taken):
                self.stages[first + i] = FOLDED
                self.folded_rows[self.folded], self.folded_columns[self.folded] = first + i, rows.indices[k]
                self.folded_values[self.folded] = rows.values[k]
                self.folded += 1
            else:
                self.stages[first + i] = COUPLED
                for k in range(rows.starts[i], rows.starts[i + 1]):
                    self.starts[rows.indices[k] + 2] += 1

    cdef void transpose(self, Index first, Compressed rows) noexcept nogil:
        cdef Index i, k, place
        cdef Index* cursors = self.starts + 1
        for i in range(rows.lines):
            if self.stages[first + i] != FOLDED:
                for k in range(rows.starts[i], rows.starts[i + 1]):
                    place = cursors[rows.indices[k]]
                    cursors[rows.indices[k]] = place + 1
                    self.rows[place], self.values[place] = first + i, rows.values[k]

    cdef void separate(self, Compressed A, Compressed C, char* taken, Arena arena) noexcept nogil:
        """Choose rows that share no variable, greedily. Short rows go first, since more of them fit."""
        cdef Index i, length, longest = 0
        for i in range(self.m):
            longest = max(longest, row_length(A, C, i))
        cdef int* heads = borrow_ints(arena, longest + 1)  # of a list of the rows of each length
        cdef int* following = borrow_ints(arena, self.m)
        if arena.exhausted:
            return
        for length in range(longest + 1):
            heads[length] = -1
        for i in range(self.m - 1, -1, -1):
            if self.stages[i] != FOLDED:
                length = row_length(A, C, i)
                following[i], heads[length] = heads[length], i
        self.apart = 0
        for length in range(longest + 1):
            i = heads[length]
            while i >= 0:
                if claim_either(A, C, i, taken):
                    self.stages[i] = APART
                    self.apart += 1
                i = following[i]
