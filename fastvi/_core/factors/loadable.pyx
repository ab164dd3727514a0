"""The Newton system of a loaded problem, which chooses its factor anew for each, without the GIL.

It holds one factor of each kind, and resizes the one that `Factory` would have built: the two go by the same
predictions, which are in choose.pyx. All memory comes from the workspace of the loaded problem.

A small problem is the exception. Its sparse analysis may take as long as a whole active set solve, whose few
factors leave out the variables on bounds and update each other. So the choice waits for the shift, and the
analysis is made only when dense factors turn out to be the dearer way.
"""

cimport cython
from cpython.object cimport PyObject
from libc.math cimport INFINITY, pow
from libc.stdint cimport INT32_MAX

from fastvi._core.base cimport Index, Workspace
from fastvi._core.factors.choose cimport (
    FEWEST_FOR_SCHUR, FEWEST_FOR_SPARSE, ORDER_SLACK, PIVOTED_SLOWNESS, dense_bytes, dense_time, dense_work,
    most_entries_to_analyse,
)
from fastvi._core.factors.dense.dense cimport DenseKkt
from fastvi._core.factors.dense.panels cimport padded
from fastvi._core.factors.pivoting.pivoted cimport PivotedKkt, analysis_bytes
from fastvi._core.factors.schur.rows cimport RowPlan
from fastvi._core.factors.schur.schur cimport SchurKkt
from fastvi._core.factors.sparse.pattern cimport Pattern
from fastvi._core.factors.sparse.small cimport MOST_SMALL
from fastvi._core.factors.sparse.sparse cimport SparseKkt, bytes_needed
from fastvi._core.factors.sparse.symbolic cimport FrontTree
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed, count_entries
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.matrices.loaded cimport Entries, LoadedMatrix
from fastvi._core.vectors cimport clear, copy

from fastvi._core import memory
from fastvi._core.factors.dense import bordered
from fastvi._core.factors.pivoting.checked import CheckedKkt

cdef Index FEWEST_FOR_BORDERS = bordered.FEWEST_FOR_BORDERS
# An arena gets this much beside the arrays that are counted. It allocates whatever does not fit.
cdef double BYTES_PER_UNKNOWN = 128, BYTES_PER_ENTRY = 16, BYTES_BESIDES = 4096
cdef double SCHUR_BATCH = 128  # columns that the Schur complement keeps beside its own

cdef Index MOST_DENSE_FACTORS = 8  # A run that needs more is likely to need many.
cdef double INTERIOR_SHIFT = 1e-3  # of its weight; a larger one is no mere regularisation, and keeps changing
cdef double ANALYSIS_TIME = 90, COPY_TIME = 0.5  # nanoseconds, to analyse an entry and to make one dense
# The dense factors that a solve is likely to make afresh, with rows and with blocks. Otherwise it is one.
cdef double FACTORS_WITH_ROWS = 2, FACTORS_WITH_BLOCKS = 4


cdef inline Compressed as_compressed(Entries rows) noexcept nogil:
    return Compressed(rows.rows, rows.starts, rows.indices, rows.values)


cdef bint is_symmetric(Entries rows, const double* table) noexcept nogil:
    """For compressed rows and their dense copy. This is far quicker than to look at the whole copy."""
    cdef Index i, k
    for i in range(rows.rows):
        for k in range(rows.starts[i], rows.starts[i + 1]):
            if rows.values[k] != table[rows.indices[k] * rows.cols + i]:
                return False
    return True


@cython.final
cdef class LoadableKkt(Kkt):
    """The matrices are of type `LoadedMatrix`, and hold a stand-in with one variable and no rows.

    `pool` is the workspace from which it will be resized. The other arguments are those of a `Factory`.
    """

    cdef LoadedMatrix J, equalities, inequalities
    cdef Workspace pool
    cdef bint careful
    cdef bint postponed  # whether the choice is made at each factorisation
    cdef Index dense_factors  # that have been made in that way
    cdef double most_work, most_bytes
    cdef Compressed rows[3]  # of J, A and C, once a sparse factor has been considered
    cdef Arena analysis, numbers
    cdef RowPlan row_plan
    cdef Pattern pattern
    cdef FrontTree tree
    # Each of these is one of the factors below, or NULL.
    cdef PyObject* chosen
    cdef PyObject* dense_choice
    cdef PyObject* sparse_choice
    cdef bint analysed  # whether a sparse one has been sought
    cdef DenseKkt plain, bordered
    cdef SchurKkt schur
    cdef SparseKkt sparse
    cdef PivotedKkt pivoted
    cdef Kkt checked

    def __init__(
        self, transposed, A, C, control, Workspace pool, bint careful, double most_work=INFINITY, blocks=None
    ):
        Kkt.__init__(self, transposed, A, C, control, blocks)
        self.J, self.equalities, self.inequalities, self.careful = transposed, A, C, careful
        self.pool, self.most_work, self.most_bytes = pool, most_work, memory.most_memory(INFINITY)
        self.analysis, self.numbers, self.row_plan = Arena(), Arena(), RowPlan.__new__(RowPlan)
        self.pattern, self.tree = Pattern.empty(blocks), FrontTree()
        matrices, stand_in = (transposed, A, C, control), memoryview(bytes(8)).cast("d", (1, 1))
        self.plain = self.bordered = DenseKkt(*matrices, stand_in, None, False, careful, None, blocks)
        if not careful and blocks is None:
            self.bordered = bordered.BorderedKkt(*matrices, stand_in, None, False, False, None)
        self.plain.point_at(NULL, NULL, False)  # Letting go of the stand-in takes the GIL.
        self.bordered.point_at(NULL, NULL, False)
        self.schur = SchurKkt(*matrices, None, self.row_plan)
        self.sparse = SparseKkt(*matrices, self.pattern, self.tree)
        self.compress()
        pool.raise_if_exhausted()
        self.pattern.load(self.rows[0], self.rows[1], self.rows[2], False, self.analysis)
        self.pivoted = PivotedKkt(*matrices, self.pattern, self.most_work_to_order(2), self.most_bytes, pool)
        self.checked = CheckedKkt(self.sparse, self.pivoted, pool)

    # Choosing.

    cdef bint resize(self, Workspace workspace) noexcept nogil:
        self.chosen = self.dense_choice = self.sparse_choice = NULL
        self.analysed, self.postponed, self.dense_factors = False, False, 0
        if not Kkt.resize(self, workspace):
            return False
        if self.is_diagonal_and_monotone():
            self.chosen = self.schur_factor()
        if self.chosen == NULL and FEWEST_FOR_SPARSE <= self.n + self.m <= MOST_SMALL:
            self.postponed = not self.careful
        if self.postponed:
            self.work, self.pivots = dense_work(self.n, self.m), False
            return True
        if self.chosen == NULL:
            self.choose(False)
        if self.chosen != NULL:
            self.work, self.pivots = (<Kkt>self.chosen).work, (<Kkt>self.chosen).pivots
        return self.chosen != NULL

    cdef void choose(self, bint dense) noexcept nogil:
        """Take the quickest factor, or else the dense one. Each is prepared only once for a problem."""
        cdef double rival = INFINITY
        if dense_work(self.n, self.m) <= self.most_work and dense_bytes(self.n, self.m) <= self.most_bytes:
            rival = dense_time(self.n, self.m)
        if not (dense or self.analysed):
            if self.is_worth_analysing(rival) and self.load_pattern():
                self.sparse_choice = self.pivoted_factor(rival) if self.careful else self.sparse_factor(rival)
            self.analysed = self.sparse_choice != NULL or not self.control.halt
        self.chosen = NULL if dense else self.sparse_choice
        if self.chosen == NULL and self.dense_choice == NULL and rival < INFINITY:
            self.dense_choice = self.dense_factor()
        if self.chosen == NULL:
            self.chosen = self.dense_choice

    cdef bint choose_for_shift(self, const double* d) noexcept nogil:
        """Return whether any unknown is kept, so that a factor is needed. The quickest, once taken, stays."""
        cdef Index i, kept = 0
        cdef bint interior = False
        if self.dense_factors > MOST_DENSE_FACTORS and self.chosen != NULL:
            return True
        for i in range(self.n + self.m):
            kept += d[i] < INFINITY
            interior |= (d[i] < INFINITY) & (d[i] > INTERIOR_SHIFT * self.weights[i])
        if kept == 0:
            self.chosen = NULL
            return False
        self.dense_factors += 1
        if interior or self.analysis_pays(kept):
            self.dense_factors = MOST_DENSE_FACTORS + 1
        self.choose(self.dense_factors <= MOST_DENSE_FACTORS)
        return True

    cdef bint analysis_pays(self, Index kept) noexcept nogil:
        """Whether it would take less time than the dense factors of this many unknowns."""
        if self.J.dense:  # Even to find its zeros would take too long.
            return False
        cdef double factors = FACTORS_WITH_ROWS if self.m else 1
        if self.blocks is not None:
            factors = FACTORS_WITH_BLOCKS
        cdef double time = factors * dense_time(kept, 0) + COPY_TIME * self.n * (self.n + self.m)
        cdef double most = time / ANALYSIS_TIME
        return self.J.count_nonzeros(most) + 2 * self.count_in_rows(most) < most

    cdef bint compress(self) noexcept nogil:
        self.rows[0] = as_compressed(self.J.compressed(self.pool))
        self.rows[1] = as_compressed(self.equalities.compressed(self.pool))
        self.rows[2] = as_compressed(self.inequalities.compressed(self.pool))
        return not self.pool.exhausted

    cdef double count_in_rows(self, double most) noexcept nogil:
        return self.equalities.count_nonzeros(most) + self.inequalities.count_nonzeros(most)

    cdef bint lend(self, Arena arena, double size, double entries) noexcept nogil:
        """Give an arena room for `size` bytes, and for the usual arrays by unknown and by entry."""
        size += BYTES_PER_UNKNOWN * (self.n + self.m) + BYTES_PER_ENTRY * entries + BYTES_BESIDES
        return arena.lend(self.pool, size, INFINITY)

    cdef bint is_diagonal_and_monotone(self) noexcept nogil:
        cdef Index i
        if self.J.diagonal == NULL:
            return False
        for i in range(self.n):
            if self.J.diagonal[i] < 0:
                return False
        return True

    cdef PyObject* schur_factor(self) noexcept nogil:
        if self.careful or self.blocks is not None or self.n + self.m < FEWEST_FOR_SCHUR:
            return NULL
        cdef double entries = self.count_in_rows(INT32_MAX)
        if entries > INT32_MAX or not self.lend(self.analysis, 0, entries):
            return NULL
        cdef Compressed A = as_compressed(self.equalities.compressed(self.pool))
        cdef Compressed C = as_compressed(self.inequalities.compressed(self.pool))
        if self.pool.exhausted or not self.row_plan.load(self.n, A, C, self.analysis):
            return NULL
        if self.row_plan.work > min(dense_work(self.n, self.m), self.most_work):
            return NULL
        cdef double columns = padded(self.row_plan.apart) + padded(self.row_plan.coupled) + SCHUR_BATCH
        cdef double size = sizeof(double) * (padded(self.row_plan.coupled) + 4) * columns
        if not self.row_plan.beats_sparse() or size > self.most_bytes or not self.lend(self.numbers, size, 0):
            return NULL
        if not (self.schur.resize(self.pool) and self.schur.load(self.J.diagonal, self.numbers)):
            return NULL
        return <PyObject*>self.schur

    cdef bint is_worth_analysing(self, double rival) noexcept nogil:
        if self.n + self.m > INT32_MAX or (self.n + self.m < FEWEST_FOR_SPARSE and rival < INFINITY):
            return False
        cdef double most = most_entries_to_analyse(self.n + self.m, rival)
        cdef double entries = self.J.count_nonzeros(most)
        if self.blocks is not None:
            entries += count_entries(self.blocks.rows)
        return entries <= most and entries + 2 * self.count_in_rows(most) <= most

    cdef bint load_pattern(self) noexcept nogil:
        if not (self.compress() and self.lend(self.analysis, 0, 0)):
            return False
        self.pattern.load(self.rows[0], self.rows[1], self.rows[2], False, self.analysis)
        return True

    cdef double most_work_to_order(self, double sides) noexcept nogil:
        """A factor of e entries takes at most e**1.5 operations, so more work than that cannot fit."""
        return min(ORDER_SLACK * self.most_work / sides, pow(self.most_bytes / sizeof(double) / sides, 1.5))

    cdef bint is_affordable(self, FrontTree tree, double sides, double size) noexcept nogil:
        return tree.complete and sides * tree.work <= self.most_work and size <= self.most_bytes

    cdef PyObject* sparse_factor(self, double rival) noexcept nogil:
        cdef double sides = 1 if self.pattern.symmetric else 2
        if not self.analysis.lend(self.pool, analysis_bytes(self.pattern), INFINITY):
            return NULL
        self.pattern.plan(self.tree, self.most_work_to_order(sides), self.analysis, self.control)
        cdef double size = bytes_needed(self.pattern, self.tree), tallest = padded(self.tree.tallest)
        if not self.is_affordable(self.tree, sides, size) or sides * self.tree.time > rival:
            return NULL
        if not self.lend(self.numbers, size + sizeof(double) * tallest * tallest, self.pattern.entries):
            return NULL
        if not (self.sparse.resize(self.pool) and self.sparse.load(self.numbers)):
            return NULL
        if self.pattern.is_safe_without_pivots():
            return <PyObject*>self.sparse
        return <PyObject*>self.checked if self.checked.resize(self.pool) else NULL

    cdef PyObject* pivoted_factor(self, double rival) noexcept nogil:
        if not self.pivoted.resize(self.pool):
            return NULL
        cdef double size = self.pivoted.analyse_unshifted()
        if not self.is_affordable(self.pivoted.tree, 2, size):
            return NULL
        return <PyObject*>self.pivoted if PIVOTED_SLOWNESS * self.pivoted.tree.time <= rival else NULL

    cdef PyObject* dense_factor(self) noexcept nogil:
        cdef PyObject* dense = <PyObject*>self.bordered
        if self.n + self.m < FEWEST_FOR_BORDERS:
            dense = <PyObject*>self.plain
        cdef const double* J = self.J.table(self.pool)
        cdef const double* K = self.stacked_rows()
        if self.pool.exhausted:
            return NULL
        (<DenseKkt>dense).point_at(J, K, not self.J.dense and is_symmetric(self.J.given, J))
        return dense if (<DenseKkt>dense).resize(self.pool) else NULL

    cdef const double* stacked_rows(self) noexcept nogil:
        if self.inequalities.rows == 0:
            return self.equalities.table(self.pool)
        if self.equalities.rows == 0:
            return self.inequalities.table(self.pool)
        cdef double* K = self.pool.claim_uncleared(self.m * self.n)
        if K != NULL:
            self.equalities.write_table(K)
            self.inequalities.write_table(K + self.equalities.rows * self.n)
        return K

    # The rest is passed on. A loaded problem's matrices never change in place, so there is no `refresh`.

    cdef void prefer_pivots(self) noexcept nogil:
        if self.sparse_choice != NULL:
            (<Kkt>self.sparse_choice).prefer_pivots()

    cdef void forget(self) noexcept nogil:
        if not self.postponed:
            if self.chosen != NULL:
                (<Kkt>self.chosen).forget()
            return
        self.chosen, self.dense_factors = NULL, 0
        if self.dense_choice != NULL:
            (<Kkt>self.dense_choice).forget()
        if self.sparse_choice != NULL:
            (<Kkt>self.sparse_choice).forget()

    cdef bint factor(self, const double* d) noexcept nogil:
        if self.postponed and not self.choose_for_shift(d):
            return True
        if self.chosen == NULL:
            return False
        copy(self.weights, (<Kkt>self.chosen).weights, self.n + self.m)
        return (<Kkt>self.chosen).factor(d)

    cdef void solve(self, double* v) noexcept nogil:
        if self.chosen == NULL:
            clear(v, self.n + self.m)
        else:
            (<Kkt>self.chosen).solve(v)

    cdef void solve_transposed(self, double* v) noexcept nogil:
        if self.chosen == NULL:
            clear(v, self.n + self.m)
        else:
            (<Kkt>self.chosen).solve_transposed(v)
