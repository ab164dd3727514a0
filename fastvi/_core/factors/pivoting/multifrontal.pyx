"""The multifrontal LU factorisation with delayed pivots.

A tree says at which front each row and column becomes complete. A front gathers its own entries of the matrix
and its children's Schur complements, eliminates what it safely can, and passes the rest to its parent: see
Duff and Reid, "The multifrontal solution of unsymmetric sets of linear equations" (1984). So the factor is
stable whatever the tree, which decides only the cost.

A front has only the rows and columns in which it has entries, so it need not be square, as in Amestoy and
Puglisi, "An unsymmetrized multifrontal LU factorization" (2002). Its size therefore depends on the values,
and the arrays grow when they must. That needs no GIL.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawRealloc
from libc.math cimport INFINITY
from libc.string cimport memcpy

from fastvi._core.base cimport vectorised
from fastvi._core.factors.pivoting.frontal cimport eliminate
from fastvi._core.vectors cimport clear

# Nanoseconds: for a front, for each of its entries, and for each operation.
cdef double PER_FRONT = 100, PER_ENTRY = 1.5, PER_OPERATION = 0.06
cdef double POLL_INTERVAL = 1e5  # nanoseconds
cdef double GROWTH = 1.5  # of a buffer that is full


cdef inline double* doubles(Buffer buffer) noexcept nogil:
    return <double*>buffer.bytes


cdef inline int* ints(Buffer buffer) noexcept nogil:
    return <int*>buffer.bytes


cdef inline double* copy_columns(
    const double* source, Index stride, Index rows, Index cols, double* out
) noexcept nogil:
    """Pack a column-major block, and return where it ends."""
    cdef Index i, j
    for j in range(cols):
        for i in range(rows):
            out[i] = source[j * stride + i]
        out += rows
    return out


cdef vectorised subtract_columns(
    Index rows, Index cols, const double* a, const double* x, bint below_diagonal, double* out
) noexcept nogil:
    """out -= a @ x. For the columns of L, x may be `out` itself, which makes this a forward substitution."""
    cdef Index i, j
    cdef double factor
    for j in range(cols):
        factor = x[j]
        if factor != 0:
            for i in range(j + 1 if below_diagonal else 0, rows):
                out[i] -= factor * a[j * rows + i]


@cython.final
cdef class Multifrontal:
    """The factor of a matrix with `size` rows. Its buffers take at most `most_bytes`.

    Given a `pool`, it takes all its memory from that, and can be resized whenever that has been rewound.
    """

    def __init__(self, Index size, double most_bytes, Control control, Workspace pool=None):
        self.most_bytes, self.control, self.pooled = most_bytes, control, pool is not None
        self.workspace = pool if self.pooled else Workspace()
        if not self.resize(size):
            self.workspace.raise_if_exhausted()

    def __dealloc__(self):
        if not self.pooled:
            PyMem_RawFree(self.factor_values.bytes)
            PyMem_RawFree(self.factor_names.bytes)
            PyMem_RawFree(self.stack_values.bytes)
            PyMem_RawFree(self.stack_names.bytes)
            PyMem_RawFree(self.front.bytes)

    cdef bint resize(self, Index size) noexcept nogil:
        cdef Index i
        self.size, self.room = size, self.most_bytes
        self.factor_values = self.factor_names = self.front = Buffer(NULL, 0)
        self.stack_values = self.stack_names = Buffer(NULL, 0)
        self.done = <Record*>self.workspace.claim((size + 2) * sizeof(Record) // sizeof(double))
        self.stack = <Record*>self.workspace.claim((size + 2) * sizeof(Record) // sizeof(double))
        self.row_places, self.local = <int*>self.workspace.claim(3 * size), self.workspace.claim(size)
        if self.workspace.exhausted:
            return False
        self.column_places, self.places = self.row_places + size, self.row_places + 2 * size
        self.block.row_names, self.block.column_names = self.row_places + 3 * size, self.row_places + 4 * size
        for i in range(2 * size):
            self.row_places[i] = -1
        return True

    cdef bint grow(self, Buffer* buffer, double size) noexcept nogil:
        """Make room for this many bytes, and say whether that was possible."""
        if size <= buffer.capacity and buffer.bytes != NULL:
            return True
        if size > buffer.capacity + self.room:
            return False
        cdef Index capacity = <Index>min(max(size, GROWTH * buffer.capacity), buffer.capacity + self.room)
        cdef char* moved
        if self.pooled:
            moved = <char*>self.workspace.claim_uncleared(capacity // sizeof(double) + 1)
            if moved != NULL and buffer.capacity:
                memcpy(moved, buffer.bytes, buffer.capacity)
        else:
            moved = <char*>PyMem_RawRealloc(buffer.bytes, capacity)
        if moved != NULL:
            self.room -= capacity - buffer.capacity
            buffer.bytes, buffer.capacity = moved, capacity
        return moved != NULL

    cdef bint reserve(self, FrontTree tree, double slack) noexcept nogil:
        """Take `slack` times the memory that the tree would need if no pivot were delayed."""
        cdef double names = 2.0 * (tree.total_rows + tree.size), full = <double>self.size * self.size
        return (
            self.grow(&self.factor_values, min(slack * 2 * tree.entries, full) * sizeof(double))
            and self.grow(&self.stack_values, min(slack * tree.stack, full) * sizeof(double))
            and self.grow(&self.front, min(slack * tree.tallest * tree.tallest, full) * sizeof(double))
            and self.grow(&self.factor_names, min(slack * names, full) * sizeof(int))
            and self.grow(&self.stack_names, min(slack * names, full) * sizeof(int))
        )

    # Factorising

    cdef Ending factor(
        self, FrontTree tree, const int* row_of, const Index* starts, const Entry* entries,
        const double* values, const double* d, double budget,
    ) noexcept nogil:
        """Factorise, unless that takes more than `budget` nanoseconds by the model of the costs.

        The tree orders the columns, and the row `row_of[j]` goes with column j. Front s owns the entries from
        `starts[s]` to `starts[s + 1]`. Row and column i are left out where d[i] is infinite.
        """
        cdef Index s, k, first_child, pivots
        cdef Block* block = &self.block
        cdef Entry entry
        cdef double area, next_poll = POLL_INTERVAL
        self.done_count, self.stack_count, self.time = 0, 0, 0
        self.done[0].values = self.done[0].names = self.stack[0].values = self.stack[0].names = 0
        for s in range(tree.count):
            first_child, block.rows, block.cols = self.stack_count, 0, 0
            while first_child and self.stack[first_child - 1].parent == s:
                first_child -= 1
            for k in range(tree.starts[s], tree.starts[s + 1]):
                if d[tree.order[k]] != INFINITY:
                    self.name_column(tree.order[k])
                if d[row_of[tree.order[k]]] != INFINITY:
                    self.name_row(row_of[tree.order[k]])
            self.name_children(first_child, True)
            block.complete_rows, block.complete_cols = block.rows, block.cols
            self.name_children(first_child, False)
            for k in range(starts[s], starts[s + 1]):
                if values[entries[k].place] != 0:
                    self.name_row(entries[k].row)
                    self.name_column(entries[k].column)

            area, pivots = <double>block.rows * block.cols, min(block.complete_rows, block.complete_cols)
            self.time += PER_FRONT + area * (PER_ENTRY + PER_OPERATION * pivots)
            if self.time > budget or not self.grow(&self.front, area * sizeof(double)):
                self.forget_names()
                return OVER_BUDGET if self.time > budget else INTERRUPTED
            block.values = doubles(self.front)
            clear(block.values, block.rows * block.cols)
            for k in range(starts[s], starts[s + 1]):
                entry = entries[k]
                if values[entry.place] != 0:
                    block.values[
                        self.column_places[entry.column] * block.rows + self.row_places[entry.row]
                    ] += values[entry.place]
            for k in range(first_child, self.stack_count):
                self.add_child(self.stack + k)
            self.stack_count = first_child
            self.forget_names()

            pivots = eliminate(self.block, self.control)
            if self.time > next_poll:
                next_poll = self.time + POLL_INTERVAL
                self.control.poll()
            if self.control.halt or not self.store(pivots, tree.parents[s]):
                return INTERRUPTED
            if tree.parents[s] < 0 and pivots < max(block.rows, block.cols):
                return SINGULAR
        return FACTORED

    cdef inline void name_row(self, int row) noexcept nogil:
        """Give the present front this row, unless it has it."""
        if self.row_places[row] < 0:
            self.row_places[row], self.block.row_names[self.block.rows] = self.block.rows, row
            self.block.rows += 1

    cdef inline void name_column(self, int column) noexcept nogil:
        if self.column_places[column] < 0:
            self.column_places[column], self.block.column_names[self.block.cols] = self.block.cols, column
            self.block.cols += 1

    cdef void name_children(self, Index first, bint delayed) noexcept nogil:
        """Take the children's rows and columns, or only the complete ones that they could not eliminate."""
        cdef Index c, k
        cdef const Record* child
        cdef const int* names
        for c in range(first, self.stack_count):
            child = self.stack + c
            names = ints(self.stack_names) + child.names
            for k in range(child.delayed_rows if delayed else child.rows):
                self.name_row(names[k])
            for k in range(child.delayed_cols if delayed else child.cols):
                self.name_column(names[child.rows + k])

    cdef void add_child(self, const Record* child) noexcept nogil:
        cdef Index i, j, rows = child.rows
        cdef const int* names = ints(self.stack_names) + child.names
        cdef const double* source = doubles(self.stack_values) + child.values
        cdef int* places = self.places
        cdef double* out
        for i in range(rows):
            places[i] = self.row_places[names[i]]
        for j in range(child.cols):
            out = self.block.values + self.column_places[names[rows + j]] * self.block.rows
            for i in range(rows):
                out[places[i]] += source[i]
            source += rows

    cdef void forget_names(self) noexcept nogil:
        cdef Index k
        for k in range(self.block.rows):
            self.row_places[self.block.row_names[k]] = -1
        for k in range(self.block.cols):
            self.column_places[self.block.column_names[k]] = -1

    cdef bint store(self, Index pivots, int parent) noexcept nogil:
        """Move the pivots' columns and rows to the factor, and the Schur complement to the stack."""
        cdef Block block = self.block
        cdef Index rows = block.rows - pivots, cols = block.cols - pivots
        cdef Record* own = self.done + self.done_count
        cdef Record* rest = self.stack + self.stack_count
        own[1].values = own.values + pivots * (block.rows + cols)
        own[1].names = own.names + block.rows + block.cols
        rest[1].values, rest[1].names = rest.values + rows * cols, rest.names + rows + cols
        if not (
            self.grow(&self.factor_values, own[1].values * sizeof(double))
            and self.grow(&self.factor_names, own[1].names * sizeof(int))
            and self.grow(&self.stack_values, rest[1].values * sizeof(double))
            and self.grow(&self.stack_names, rest[1].names * sizeof(int))
        ):
            return False
        cdef const double* right = block.values + pivots * block.rows
        cdef double* out = doubles(self.factor_values) + own.values
        cdef int* names = ints(self.factor_names) + own.names
        if pivots:
            own.rows, own.cols, own.pivots = block.rows, block.cols, pivots
            memcpy(out, block.values, pivots * block.rows * sizeof(double))
            copy_columns(right, block.rows, pivots, cols, out + pivots * block.rows)
            memcpy(names, block.row_names, block.rows * sizeof(int))
            memcpy(names + block.rows, block.column_names, block.cols * sizeof(int))
            self.done_count += 1
        if rows or cols:
            rest.rows, rest.cols, rest.parent = rows, cols, parent
            rest.delayed_rows, rest.delayed_cols = block.complete_rows - pivots, block.complete_cols - pivots
            copy_columns(right + pivots, block.rows, rows, cols, doubles(self.stack_values) + rest.values)
            names = ints(self.stack_names) + rest.names
            memcpy(names, block.row_names + pivots, rows * sizeof(int))
            memcpy(names + rows, block.column_names + pivots, cols * sizeof(int))
            self.stack_count += 1
        return True

    # Solving. Both methods use up the right side, and write only the unknowns that the factor has.

    cdef void solve(self, double* right, double* out) noexcept nogil:
        cdef Index s, i, j, rows, pivots
        cdef const double* values
        cdef const int* names
        cdef double* local = self.local
        for s in range(self.done_count):
            values = doubles(self.factor_values) + self.done[s].values
            names, rows = ints(self.factor_names) + self.done[s].names, self.done[s].rows
            for i in range(rows):
                local[i] = right[names[i]]
            subtract_columns(rows, self.done[s].pivots, values, local, True, local)
            for i in range(rows):
                right[names[i]] = local[i]
        for s in range(self.done_count - 1, -1, -1):
            values = doubles(self.factor_values) + self.done[s].values
            names = ints(self.factor_names) + self.done[s].names
            rows, pivots = self.done[s].rows, self.done[s].pivots
            for i in range(pivots):
                local[i] = right[names[i]]
            for j in range(pivots, self.done[s].cols):
                local[j] = out[names[rows + j]]
            subtract_columns(
                pivots, self.done[s].cols - pivots, values + pivots * rows, local + pivots, False, local
            )
            for j in range(pivots - 1, -1, -1):
                out[names[rows + j]] = local[j] = local[j] / values[j * rows + j]
                for i in range(j):
                    local[i] -= local[j] * values[j * rows + i]

    cdef void solve_transposed(self, double* right, double* out) noexcept nogil:
        cdef Index s, i, j, rows, pivots
        cdef const double* values
        cdef const double* column
        cdef const int* names
        cdef double* local = self.local
        cdef double total
        for s in range(self.done_count):
            values = doubles(self.factor_values) + self.done[s].values
            rows, pivots = self.done[s].rows, self.done[s].pivots
            names = ints(self.factor_names) + self.done[s].names + rows
            for j in range(self.done[s].cols):
                column = values + min(j, pivots) * rows + max(j - pivots, 0) * pivots
                total = right[names[j]]
                for i in range(min(j, pivots)):
                    total -= column[i] * local[i]
                right[names[j]] = local[j] = total / column[j] if j < pivots else total
        for s in range(self.done_count - 1, -1, -1):
            values = doubles(self.factor_values) + self.done[s].values
            names = ints(self.factor_names) + self.done[s].names
            rows, pivots = self.done[s].rows, self.done[s].pivots
            for i in range(pivots, rows):
                local[i] = out[names[i]]
            for j in range(pivots - 1, -1, -1):
                total = right[names[rows + j]]
                for i in range(j + 1, rows):
                    total -= values[j * rows + i] * local[i]
                out[names[j]] = local[j] = total
