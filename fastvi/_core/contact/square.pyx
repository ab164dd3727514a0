"""The sparse factor of the Newton systems, for a square matrix by itself whose size may change."""

cimport cython

cdef int NO_ENTRIES = 0


@cython.final
cdef class Shape(Matrix):
    """All that the factor asks of a `Matrix` is its size, since its pattern has the entries."""

    cdef void resize(self, Index size) noexcept nogil:
        self.rows = self.cols = size


@cython.final
cdef class SquareFactor:
    """It takes one vector from `workspace` for each matrix, and the rest from the arena."""

    def __init__(self, Control control, Workspace workspace):
        no_rows = Shape(0, 0)
        self.control, self.workspace, self.shape = control, workspace, Shape(0, 0)
        self.pattern, self.tree = Pattern.empty(None), FrontTree()
        self.sparse = SparseKkt(self.shape, no_rows, no_rows, control, self.pattern, self.tree)

    cdef bint analyse(self, Compressed matrix, bint changing, double most_work, Arena arena) noexcept nogil:
        """Order a matrix that comes by rows, which the caller keeps alive, and say whether that succeeded.

        If it is `changing`, each factorisation reads its values again.
        """
        cdef Compressed none = Compressed(0, &NO_ENTRIES, NULL, NULL)
        self.shape.resize(matrix.lines)
        self.pattern.load(matrix, none, none, changing, arena)
        self.pattern.plan(self.tree, most_work, arena, self.control)
        return self.tree.complete

    cdef bint take_memory(self, Arena arena) noexcept nogil:
        """Make room for the factor that has been analysed, and say whether there was any."""
        self.shift = <double*>arena.keep_zeros(self.tree.size, sizeof(double))
        if not (self.sparse.resize(self.workspace) and self.sparse.load(arena)):
            return False
        self.weights = self.sparse.weights
        return True

    cdef bint factorise(self) noexcept nogil:
        self.sparse.refresh()
        return self.sparse.factor(self.shift)

    cdef bint has_positive_pivots(self) noexcept nogil:
        cdef Index i
        for i in range(self.sparse.count):
            if not self.sparse.numbers.inverse[i] > 0:
                return False
        return True

    cdef void solve(self, double* v) noexcept nogil:
        self.sparse.solve(v)
