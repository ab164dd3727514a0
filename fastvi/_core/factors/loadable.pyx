"""The Newton system of a loaded problem, which chooses its factor anew for each, without the GIL.

It holds one factor of each kind, and resizes the one that `Factory` would have built: the two go by the same
predictions, which are in choose.pyx. All memory comes from the workspace of the loaded problem.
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
from fastvi._core.factors.sparse.sparse cimport SparseKkt, bytes_needed
from fastvi._core.factors.sparse.symbolic cimport FrontTree
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed, count_entries
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.matrices.loaded cimport Entries, LoadedMatrix

from fastvi._core import memory
from fastvi._core.factors.dense import bordered
from fastvi._core.factors.pivoting.checked import CheckedKkt

cdef Index FEWEST_FOR_BORDERS = bordered.FEWEST_FOR_BORDERS
# An arena gets this much beside the arrays that are counted. It allocates whatever does not fit.
cdef double BYTES_PER_UNKNOWN = 128, BYTES_PER_ENTRY = 16, BYTES_BESIDES = 4096
cdef double SCHUR_BATCH = 128  # columns that the Schur complement keeps beside its own


cdef inline Compressed as_compressed(Entries rows) noexcept nogil:
    return Compressed(rows.rows, rows.starts, rows.indices, rows.values)


@cython.final
cdef class LoadableKkt(Kkt):
    """The matrices are of type `LoadedMatrix`, and hold a stand-in with one variable and no rows.

    `pool` is the workspace from which it will be resized. The other arguments are those of a `Factory`.
    """

    cdef LoadedMatrix J, equalities, inequalities
    cdef bint careful
    cdef double most_work, most_bytes
    cdef Compressed rows[3]  # of J, A and C, once a sparse factor has been considered
    cdef Arena analysis, numbers
    cdef RowPlan row_plan
    cdef Pattern pattern
    cdef FrontTree tree
    cdef PyObject* chosen  # one of the following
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
        self.most_work, self.most_bytes = most_work, memory.most_memory(INFINITY)
        self.analysis, self.numbers, self.row_plan = Arena(), Arena(), RowPlan.__new__(RowPlan)
        self.pattern, self.tree = Pattern.empty(blocks), FrontTree()
        matrices, stand_in = (transposed, A, C, control), memoryview(bytes(8)).cast("d", (1, 1))
        self.plain = self.bordered = DenseKkt(*matrices, stand_in, None, False, careful, None, blocks)
        if not careful and blocks is None:
            self.bordered = bordered.BorderedKkt(*matrices, stand_in, None, False, False, None)
        self.plain.point_at(NULL, NULL)  # Letting go of the stand-in takes the GIL.
        self.bordered.point_at(NULL, NULL)
        self.schur = SchurKkt(*matrices, None, self.row_plan)
        self.sparse = SparseKkt(*matrices, self.pattern, self.tree)
        self.compress(pool)
        pool.raise_if_exhausted()
        self.pattern.load(self.rows[0], self.rows[1], self.rows[2], False, self.analysis)
        self.pivoted = PivotedKkt(*matrices, self.pattern, self.most_work_to_order(2), self.most_bytes, pool)
        self.checked = CheckedKkt(self.sparse, self.pivoted, pool)

    # Choosing.

    cdef bint resize(self, Workspace workspace) noexcept nogil:
        self.n, self.m, self.chosen = self.J.rows, self.equalities.rows + self.inequalities.rows, NULL
        cdef double rival = INFINITY
        if dense_work(self.n, self.m) <= self.most_work and dense_bytes(self.n, self.m) <= self.most_bytes:
            rival = dense_time(self.n, self.m)
        if self.is_diagonal_and_monotone():
            self.try_schur(workspace)
        if self.chosen == NULL and self.is_worth_analysing(rival) and self.load_pattern(workspace):
            if self.careful:
                self.try_pivoted(rival, workspace)
            else:
                self.try_sparse(rival, workspace)
        if self.chosen == NULL and rival < INFINITY:
            if self.n + self.m < FEWEST_FOR_BORDERS:
                self.try_dense(self.plain, workspace)
            else:
                self.try_dense(self.bordered, workspace)
        if self.chosen == NULL:
            return False
        self.weights, self.work = (<Kkt>self.chosen).weights, (<Kkt>self.chosen).work
        self.pivots = (<Kkt>self.chosen).pivots
        return True

    cdef bint compress(self, Workspace workspace) noexcept nogil:
        self.rows[0] = as_compressed(self.J.compressed(workspace))
        self.rows[1] = as_compressed(self.equalities.compressed(workspace))
        self.rows[2] = as_compressed(self.inequalities.compressed(workspace))
        return not workspace.exhausted

    cdef double count_in_rows(self, double most) noexcept nogil:
        return self.equalities.count_nonzeros(most) + self.inequalities.count_nonzeros(most)

    cdef bint lend(self, Arena arena, double size, double entries, Workspace workspace) noexcept nogil:
        """Give an arena room for `size` bytes, and for the usual arrays by unknown and by entry."""
        size += BYTES_PER_UNKNOWN * (self.n + self.m) + BYTES_PER_ENTRY * entries + BYTES_BESIDES
        return arena.lend(workspace, size, INFINITY)

    cdef bint is_diagonal_and_monotone(self) noexcept nogil:
        cdef Index i
        if self.J.diagonal == NULL:
            return False
        for i in range(self.n):
            if self.J.diagonal[i] < 0:
                return False
        return True

    cdef void try_schur(self, Workspace workspace) noexcept nogil:
        if self.careful or self.blocks is not None or self.n + self.m < FEWEST_FOR_SCHUR:
            return
        cdef double entries = self.count_in_rows(INT32_MAX)
        if entries > INT32_MAX or not self.lend(self.analysis, 0, entries, workspace):
            return
        cdef Compressed A = as_compressed(self.equalities.compressed(workspace))
        cdef Compressed C = as_compressed(self.inequalities.compressed(workspace))
        if workspace.exhausted or not self.row_plan.load(self.n, A, C, self.analysis):
            return
        if self.row_plan.work > min(dense_work(self.n, self.m), self.most_work):
            return
        cdef double columns = padded(self.row_plan.apart) + padded(self.row_plan.coupled) + SCHUR_BATCH
        cdef double size = sizeof(double) * (padded(self.row_plan.coupled) + 4) * columns
        if self.row_plan.beats_sparse() and size <= self.most_bytes:
            if self.lend(self.numbers, size, 0, workspace) and self.schur.resize(workspace):
                if self.schur.load(self.J.diagonal, self.numbers):
                    self.chosen = <PyObject*>self.schur

    cdef bint is_worth_analysing(self, double rival) noexcept nogil:
        if self.n + self.m > INT32_MAX or (self.n + self.m < FEWEST_FOR_SPARSE and rival < INFINITY):
            return False
        cdef double most = most_entries_to_analyse(self.n + self.m, rival)
        cdef double entries = self.J.count_nonzeros(most)
        if self.blocks is not None:
            entries += count_entries(self.blocks.rows)
        return entries <= most and entries + 2 * self.count_in_rows(most) <= most

    cdef bint load_pattern(self, Workspace workspace) noexcept nogil:
        if not (self.compress(workspace) and self.lend(self.analysis, 0, 0, workspace)):
            return False
        self.pattern.load(self.rows[0], self.rows[1], self.rows[2], False, self.analysis)
        return True

    cdef double most_work_to_order(self, double sides) noexcept nogil:
        """A factor of e entries takes at most e**1.5 operations, so more work than that cannot fit."""
        return min(ORDER_SLACK * self.most_work / sides, pow(self.most_bytes / sizeof(double) / sides, 1.5))

    cdef bint is_affordable(self, FrontTree tree, double sides, double size) noexcept nogil:
        return tree.complete and sides * tree.work <= self.most_work and size <= self.most_bytes

    cdef void try_sparse(self, double rival, Workspace workspace) noexcept nogil:
        cdef double sides = 1 if self.pattern.symmetric else 2
        if not self.analysis.lend(workspace, analysis_bytes(self.pattern), INFINITY):
            return
        self.pattern.plan(self.tree, self.most_work_to_order(sides), self.analysis, self.control)
        cdef double size = bytes_needed(self.pattern, self.tree), tallest = padded(self.tree.tallest)
        if not self.is_affordable(self.tree, sides, size) or sides * self.tree.time > rival:
            return
        size += sizeof(double) * tallest * tallest
        if not self.lend(self.numbers, size, self.pattern.entries, workspace):
            return
        if not (self.sparse.resize(workspace) and self.sparse.load(self.numbers)):
            return
        if self.pattern.is_safe_without_pivots():
            self.chosen = <PyObject*>self.sparse
        elif self.checked.resize(workspace):
            self.chosen = <PyObject*>self.checked

    cdef void try_pivoted(self, double rival, Workspace workspace) noexcept nogil:
        if not self.pivoted.resize(workspace):
            return
        cdef double size = self.pivoted.analyse_unshifted()
        cdef double time = PIVOTED_SLOWNESS * self.pivoted.tree.time
        if self.is_affordable(self.pivoted.tree, 2, size) and time <= rival:
            self.chosen = <PyObject*>self.pivoted

    cdef void try_dense(self, DenseKkt dense, Workspace workspace) noexcept nogil:
        cdef const double* J = self.J.table(workspace)
        cdef const double* K = self.stacked_rows(workspace)
        if not workspace.exhausted:
            dense.point_at(J, K)
            if dense.resize(workspace):
                self.chosen = <PyObject*>dense

    cdef const double* stacked_rows(self, Workspace workspace) noexcept nogil:
        if self.inequalities.rows == 0:
            return self.equalities.table(workspace)
        if self.equalities.rows == 0:
            return self.inequalities.table(workspace)
        cdef double* K = workspace.claim_uncleared(self.m * self.n)
        if K != NULL:
            self.equalities.write_table(K)
            self.inequalities.write_table(K + self.equalities.rows * self.n)
        return K

    # The rest is passed on. A loaded problem's matrices never change in place, so there is no `refresh`.

    cdef void prefer_pivots(self) noexcept nogil:
        if self.chosen != NULL:
            (<Kkt>self.chosen).prefer_pivots()

    cdef void forget(self) noexcept nogil:
        if self.chosen != NULL:
            (<Kkt>self.chosen).forget()

    cdef bint factor(self, const double* d) noexcept nogil:
        return self.chosen != NULL and (<Kkt>self.chosen).factor(d)

    cdef void solve(self, double* v) noexcept nogil:
        (<Kkt>self.chosen).solve(v)

    cdef void solve_transposed(self, double* v) noexcept nogil:
        (<Kkt>self.chosen).solve_transposed(v)
