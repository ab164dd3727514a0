"""The Newton system as a sparse LU factor with pivoting, for a J that need not be monotone.

The analysis matches each row with a column in which it has a large entry, and orders these pairs so that
there is little fill. The factorisation (see multifrontal.pyx) still tests each pivot, and delays one that is
too small. An analysis that was made for other values is thus safe, but may be slow. It is repeated once the
time that has been lost in this way would have paid for it.

Pivots are compared in the system's own units. If a matrix is nearly singular, or those units are poor, that
may delay thousands of them to one dense front. The matching gives other scales, in which its entries are the
largest. A factor in those is sparse, but must pass a test.

Only entries that have been other than zero count, since a Jacobian stores its whole diagonal, and that would
tie together unrelated unknowns if the equations are out of order.
"""

cimport cython
from libc.math cimport INFINITY
from libc.string cimport memcmp, memset

from fastvi._core.factors.pivoting.equilibrated cimport most_entries
from fastvi._core.factors.pivoting.multifrontal cimport FACTORED, INTERRUPTED, OVER_BUDGET, SINGULAR
from fastvi._core.factors.pivoting.probe cimport MOST_ERROR, error_of
from fastvi._core.factors.sparse.quads cimport flush_subnormals, restore_subnormals
from fastvi._core.linalg.arena cimport borrow_ints, keep_ints
from fastvi._core.linalg.compressed cimport Compressed, count_entries
from fastvi._core.linalg.matching cimport match_rows, match_the_rest
from fastvi._core.vectors cimport clear, copy

cdef double ANALYSIS_TIME = 60  # nanoseconds for each entry
# The analysis takes less than this many bytes for each entry, for each unknown, and besides.
cdef Index BYTES_PER_ENTRY = 100, BYTES_PER_UNKNOWN = 400, BYTES_BESIDES = 1 << 17
cdef double MOST_DELAY = 3  # times the predicted time, beyond which the matching's scales are worth a try
cdef double MOST_OLD_ERROR = 1e-9  # of a factor with scales that were found for other values
cdef double RESERVED_SLACK = 8  # times the predicted memory, for a factor that should never allocate


cdef Index analysis_bytes(Pattern pattern) noexcept nogil:
    return BYTES_PER_ENTRY * most_entries(pattern) + BYTES_PER_UNKNOWN * pattern.size + BYTES_BESIDES


@cython.final
cdef class PivotedKkt(Kkt):
    """The factor may take `most_bytes`, and each side of it `most_work` operations.

    To be resized, it must be given the workspace that it will be resized from, as its `pool`.
    """

    def __init__(
        self, transposed, A, C, control, Pattern pattern, double most_work, double most_bytes, pool=None
    ):
        Kkt.__init__(self, transposed, A, C, control, pattern.blocks)
        self.matrix, self.arena = Equilibrated(pattern), Arena(analysis_bytes(pattern))
        self.numbers = Multifrontal(pattern.size, most_bytes, control, pool)
        self.matched, self.tree = Pattern.empty(None), FrontTree()
        self.most_work, self.pivots = most_work, True
        if not self.take_memory(self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint take_memory(self, Workspace workspace) noexcept nogil:
        cdef Index size = self.matrix.size
        self.known = <unsigned char*>workspace.claim(most_entries(self.matrix.pattern) // sizeof(double) + 1)
        self.d, self.right = workspace.claim(size), workspace.claim(size)
        self.matching_scales, self.scratch = workspace.claim(size), workspace.claim(3 * size)
        return not workspace.exhausted

    cdef bint resize(self, Workspace workspace) noexcept nogil:
        """The pattern must have been loaded."""
        cdef Index size = analysis_bytes(self.matrix.pattern)
        self.forget()
        return (
            Kkt.resize(self, workspace) and self.matrix.take_memory(workspace) and self.take_memory(workspace)
            and self.numbers.resize(self.matrix.size) and self.arena.lend(workspace, size, size)
        )

    cdef double analyse_unshifted(self) noexcept nogil:
        """Analyse the matrix as it is, to set `tree` and `work`. Returns the bytes of the factor."""
        clear(self.d, self.matrix.size)
        self.load(self.d)
        self.scale(False)
        self.analyse()
        self.forget()
        self.work = 2 * self.tree.work
        cdef double front = <double>self.tree.tallest * self.tree.tallest
        return 8 * (2 * self.tree.entries + self.tree.stack + front + 2 * self.tree.total_rows)

    def predict(self):
        """Do the same for Python, which gets an exception if memory runs out."""
        cdef double size
        with nogil:
            size = self.analyse_unshifted()
        self.arena.raise_if_exhausted()
        return size

    cdef int reserve(self) except -1:
        self.arena.reserve()
        if not self.tree.complete:
            self.predict()
        if self.tree.complete and not self.numbers.reserve(self.tree, RESERVED_SLACK):
            self.numbers.reserve(self.tree, 1)
        return 0

    cdef void refresh(self) noexcept nogil:
        self.gathered = self.valid = False

    cdef void forget(self) noexcept nogil:
        self.laid_out = self.gathered = self.analysed = self.valid = False

    cdef void take_pattern(self, bint original) noexcept nogil:
        self.forget()

    cdef void load(self, const double* d) noexcept nogil:
        """Bring the matrix and its shift up to date."""
        copy(d, self.d, self.matrix.size)
        if not self.laid_out:
            self.matrix.lay_out()
            memset(self.known, False, count_entries(self.matrix.rows))
        if not self.gathered or self.blocks is not None:
            self.matrix.gather()
        self.laid_out = self.gathered = True
        self.analysed &= not self.note_entries(d)

    cdef bint scale(self, bint by_matching) noexcept nogil:
        """Say whether the matrix is finite."""
        self.by_matching = by_matching
        cdef const double* more = self.matching_scales if by_matching else NULL
        return self.matrix.shift_and_scale(self.d, self.weights, more)

    cdef bint note_entries(self, const double* d) noexcept nogil:
        """Say whether any entry is other than zero for the first time."""
        cdef Index i, k
        cdef const double* values = self.matrix.unscaled
        cdef unsigned char* known = self.known
        cdef int fresh = False
        for k in range(count_entries(self.matrix.rows)):
            fresh |= (values[k] != 0) > known[k]
            known[k] |= values[k] != 0
        for i in range(self.matrix.size):
            k = self.matrix.rows.starts[i]
            fresh |= (d[i] != 0) > known[k]
            known[k] |= d[i] != 0
        return fresh

    # The analysis

    cdef bint analyse(self) noexcept nogil:
        cdef Index size = self.matrix.size
        self.arena.clear()
        self.tree.reset(size)
        self.row_of, self.analyses = keep_ints(self.arena, size), self.analyses + 1
        cdef int* column_of = borrow_ints(self.arena, size)
        cdef double* scales = self.matching_scales
        if not match_rows(self.matrix.rows, column_of, self.row_of, scales, self.arena, self.control):
            return False
        match_the_rest(size, column_of, self.row_of)
        self.plan_tree()
        if self.tree.complete:
            self.sort_entries(column_of)
        self.arena.give_back(0)
        return self.tree.complete and not self.arena.exhausted

    cdef void plan_tree(self) noexcept nogil:
        cdef Compressed rows = self.matrix.rows
        cdef Index j, k, mark = self.arena.mark()
        cdef int* starts = borrow_ints(self.arena, rows.lines + 1)
        cdef int* indices = borrow_ints(self.arena, count_entries(rows) + 1)
        if self.arena.exhausted:
            return
        starts[0] = 0
        for j in range(rows.lines):
            starts[j + 1] = starts[j]
            for k in range(rows.starts[self.row_of[j]], rows.starts[self.row_of[j] + 1]):
                indices[starts[j + 1]] = rows.indices[k]
                starts[j + 1] += self.known[k]
        cdef Compressed none = Compressed(0, starts, NULL, NULL)
        self.matched.load(Compressed(rows.lines, starts, indices, NULL), none, none, True, self.arena)
        self.matched.plan(self.tree, self.most_work, self.arena, self.control)
        self.arena.give_back(mark)

    cdef void sort_entries(self, const int* column_of) noexcept nogil:
        """An entry belongs to the first front in which its row or its column is complete."""
        cdef Compressed rows = self.matrix.rows
        cdef Index i, k, s
        cdef int* homes = borrow_ints(self.arena, rows.lines)  # the front of each column
        self.starts = <Index*>self.arena.keep_zeros(self.tree.count + 2, sizeof(Index))
        self.entries = <Entry*>self.arena.keep(count_entries(rows), sizeof(Entry))
        if self.arena.exhausted:
            return
        for s in range(self.tree.count):
            for k in range(self.tree.starts[s], self.tree.starts[s + 1]):
                homes[self.tree.order[k]] = s
        for i in range(rows.lines):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                self.starts[min(homes[column_of[i]], homes[rows.indices[k]]) + 2] += self.known[k]
        for s in range(self.tree.count):
            self.starts[s + 2] += self.starts[s + 1]
        for i in range(rows.lines):
            for k in range(rows.starts[i], rows.starts[i + 1]):
                if self.known[k]:
                    s = min(homes[column_of[i]], homes[rows.indices[k]]) + 1
                    self.entries[self.starts[s]] = Entry(i, rows.indices[k], k)
                    self.starts[s] += 1

    # The factor

    cdef bint factor(self, const double* d) noexcept nogil:
        cdef Index size = self.matrix.size
        if self.valid and self.blocks is None and memcmp(d, self.d, size * sizeof(double)) == 0:
            return not self.control.halt
        self.load(d)
        cdef Ending ending = self.factor_as_before() if self.analysed else OVER_BUDGET
        if ending == OVER_BUDGET:
            ending = self.factor_afresh()
        self.valid = ending == FACTORED
        return self.valid

    cdef Ending factor_as_before(self) noexcept nogil:
        """Use the last analysis, unless a new one would pay."""
        cdef double price = ANALYSIS_TIME * count_entries(self.matrix.rows) + self.first_time
        if self.lost_time >= price or not self.scale(self.by_matching):
            return OVER_BUDGET
        cdef Ending ending = self.factor_within(self.first_time + price)
        self.lost_time += max(self.numbers.time - self.first_time, 0.0)
        return OVER_BUDGET if self.is_spoilt(ending, MOST_OLD_ERROR) else ending

    cdef Ending factor_afresh(self) noexcept nogil:
        """Analyse and factorise. The matching's scales are tried only if the usual ones delay many pivots."""
        if not self.scale(False):
            return SINGULAR
        self.analysed = self.analyse()
        if not self.analysed:
            return INTERRUPTED
        self.numbers.reserve(self.tree, 1)
        cdef Ending ending = self.factor_within(MOST_DELAY * self.tree.time)
        if ending == OVER_BUDGET:
            ending = self.factor_within(INFINITY) if self.scale(True) else SINGULAR
            if self.is_spoilt(ending, MOST_ERROR):
                self.scale(False)
                ending = self.factor_within(INFINITY)
        self.first_time, self.lost_time = self.numbers.time, 0
        return ending

    cdef bint is_spoilt(self, Ending ending, double most_error) noexcept nogil:
        """Say whether the matching's scales have hidden a pivot that is too small in the usual ones."""
        if not self.by_matching or ending != FACTORED:
            return self.by_matching and ending == SINGULAR
        return not error_of(self, self.d, self.scratch) <= most_error

    cdef Ending factor_within(self, double budget) noexcept nogil:
        return self.numbers.factor(
            self.tree, self.row_of, self.starts, self.entries, self.matrix.rows.values, self.d, budget
        )

    cdef void solve(self, double* v) noexcept nogil:
        self.solve_either_way(v, False)

    cdef void solve_transposed(self, double* v) noexcept nogil:
        self.solve_either_way(v, True)

    cdef void solve_either_way(self, double* v, bint transpose) noexcept nogil:
        cdef Index i
        cdef const double* before = self.matrix.column_scales if transpose else self.matrix.row_scales
        cdef const double* after = self.matrix.row_scales if transpose else self.matrix.column_scales
        for i in range(self.matrix.size):
            self.right[i], v[i] = before[i] * v[i], 0
        cdef unsigned mode = flush_subnormals()
        if transpose:
            self.numbers.solve_transposed(self.right, v)
        else:
            self.numbers.solve(self.right, v)
        restore_subnormals(mode)
        for i in range(self.matrix.size):
            v[i] *= after[i]
