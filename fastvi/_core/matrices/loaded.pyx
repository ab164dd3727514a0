"""A matrix whose size, pattern and storage can all be replaced without the GIL.

Without the GIL no object can be made or assigned. So this one holds a matrix of each kind, and passes its
products to the one that suits the present entries. It is to a loaded problem what `Stored` is to any other.
"""

cimport cython
from libc.stdint cimport INT32_MAX

from fastvi._core.base cimport Span, first, table_at
from fastvi._core.matrices.matrix cimport Visitor
from fastvi._core.matrices.stored cimport Stored
from fastvi._core.vectors cimport clear, copy


cdef bint is_diagonal(Entries matrix) noexcept nogil:
    cdef Index i, k
    for i in range(matrix.rows):
        if matrix.starts == NULL:
            for k in range(matrix.cols):
                if matrix.values[i * matrix.cols + k] != 0 and k != i:
                    return False
        else:
            for k in range(matrix.starts[i], matrix.starts[i + 1]):
                if matrix.indices[k] != i:
                    return False
    return True


cdef inline int* claim_ints(Workspace workspace, Index count) noexcept nogil:
    return <int*>workspace.claim(count // 2 + 1)


@cython.final
cdef class LoadedMatrix(Matrix):
    """If it is `transposed`, it is the transpose of the square matrices that it is given."""

    def __init__(self, bint transposed):
        self.transposed, self.splits, self.as_zeros = transposed, True, Matrix(0, 0)
        self.as_diagonal, self.as_sparse = Diagonal.__new__(Diagonal), Sparse.__new__(Sparse)
        self.as_dense, self.form = Dense.__new__(Dense), <PyObject*>self.as_zeros
        self.as_dense.hold(table_at(NULL, 0, 0), not transposed)

    cdef bint load(self, Entries given, Workspace workspace) noexcept nogil:
        """The caller keeps the entries alive and unchanged. False means that there was no memory."""
        self.given, self.rows, self.cols, self.diagonal = given, given.rows, given.cols, NULL
        self.sparse_copy.values = self.dense_copy.values = NULL
        self.dense, self.form = given.starts == NULL, <PyObject*>self.as_zeros
        if given.rows == 0:
            return True
        if self.transposed and is_diagonal(given):
            return self.load_diagonal(workspace)
        if self.dense:
            self.as_dense.point_at(given.values, given.rows, given.cols)
            self.form = <PyObject*>self.as_dense
        elif self.transposed:
            self.as_sparse.point_at(given.rows, given.cols, given.starts, given.indices, given.values)
            self.form = <PyObject*>self.as_sparse
        else:
            return self.load_columns(workspace)
        return True

    cdef bint load_widened(self, LoadedMatrix other, Index extra, Workspace workspace) noexcept nogil:
        """Become another such matrix with `extra` columns of zeros and, if it is transposed, as many rows."""
        if extra == 0:
            self.given, self.rows, self.cols = other.given, other.rows, other.cols
            self.sparse_copy, self.dense_copy = other.sparse_copy, other.dense_copy
            self.dense, self.diagonal, self.form = other.dense, other.diagonal, other.form
            return True
        if other.count_nonzeros(INT32_MAX) > INT32_MAX:
            return False
        cdef Entries narrow = other.compressed(workspace)
        cdef Index i, rows = narrow.rows + extra * self.transposed
        cdef int* starts = claim_ints(workspace, rows + 1)
        if workspace.exhausted:
            return False
        for i in range(rows + 1):
            starts[i] = narrow.starts[min(i, narrow.rows)]
        return self.load(Entries(rows, narrow.cols + extra, starts, narrow.indices, narrow.values), workspace)

    cdef bint load_diagonal(self, Workspace workspace) noexcept nogil:
        cdef Index i, n = self.rows
        cdef double* diagonal = workspace.claim(n)
        if diagonal == NULL:
            return False
        for i in range(n):
            if self.dense:
                diagonal[i] = self.given.values[i * (n + 1)]
            elif self.given.starts[i] < self.given.starts[i + 1]:
                diagonal[i] = self.given.values[self.given.starts[i]]
        self.as_diagonal.point_at(diagonal, n)
        self.diagonal, self.form = diagonal, <PyObject*>self.as_diagonal
        return True

    cdef bint load_columns(self, Workspace workspace) noexcept nogil:
        """Products take a range of columns at a time, so they need a copy that is compressed by columns."""
        cdef Entries given = self.given
        cdef Index i, k, count = stored_count(given)
        cdef int* starts = claim_ints(workspace, given.cols + 2)
        cdef int* rows = claim_ints(workspace, count)
        cdef double* values = workspace.claim_uncleared(count)
        cdef int* cursor
        if workspace.exhausted:
            return False
        for k in range(count):
            starts[given.indices[k] + 2] += 1
        for k in range(given.cols):
            starts[k + 2] += starts[k + 1]
        for i in range(given.rows):
            for k in range(given.starts[i], given.starts[i + 1]):
                cursor = starts + given.indices[k] + 1  # It ends as the start of the next column.
                rows[cursor[0]], values[cursor[0]] = i, given.values[k]
                cursor[0] += 1
        self.as_sparse.point_at(given.rows, given.cols, starts, rows, values)
        self.form = <PyObject*>self.as_sparse
        return True

    # The given entries in the forms that factors need.

    cdef Index count_nonzeros(self, double most) noexcept nogil:
        """Count the entries that compressed rows would store. The count may stop once it exceeds `most`."""
        cdef Index i, k, count = 0
        if not self.dense:
            return stored_count(self.given)
        for i in range(self.rows):
            for k in range(i * self.cols, (i + 1) * self.cols):
                count += self.given.values[k] != 0
            if count > most:
                break
        return count

    cdef Entries compressed(self, Workspace workspace) noexcept nogil:
        """Return compressed rows, unless the workspace is exhausted. They must fit 32-bit indices."""
        if not self.dense:
            return self.given
        if self.sparse_copy.values != NULL:
            return self.sparse_copy
        cdef Index i, j, place = 0, count = self.count_nonzeros(stored_count(self.given))
        cdef int* starts = claim_ints(workspace, self.rows + 1)
        cdef int* indices = claim_ints(workspace, count)
        cdef double* values = workspace.claim_uncleared(count)
        cdef const double* row
        if workspace.exhausted:
            return self.given
        for i in range(self.rows):
            row = self.given.values + i * self.cols
            for j in range(self.cols):
                if row[j] != 0:
                    indices[place], values[place], place = j, row[j], place + 1
            starts[i + 1] = place
        self.sparse_copy = Entries(self.rows, self.cols, starts, indices, values)
        return self.sparse_copy

    cdef const double* table(self, Workspace workspace) noexcept nogil:
        """Return all entries, row by row, or NULL if there is no memory for them."""
        if self.dense:
            return self.given.values
        if self.dense_copy.values == NULL:
            self.dense_copy.values = workspace.claim_uncleared(self.rows * self.cols)
            if self.dense_copy.values != NULL:
                self.write_table(<double*>self.dense_copy.values)
        return self.dense_copy.values

    cdef void write_table(self, double* out) noexcept nogil:
        cdef Index i, k
        if self.dense:
            copy(self.given.values, out, self.rows * self.cols)
            return
        clear(out, self.rows * self.cols)
        for i in range(self.rows):
            for k in range(self.given.starts[i], self.given.starts[i + 1]):
                out[i * self.cols + self.given.indices[k]] = self.given.values[k]

    # Products.

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil:
        (<Matrix>self.form).add_product(scale, x, out, columns)

    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil:
        (<Matrix>self.form).add_transposed(scale, v, out, columns)

    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil:
        (<Matrix>self.form).add_magnitude(transpose, x, out)

    cdef void visit(self, Visitor visitor, void* state) noexcept nogil:
        (<Matrix>self.form).visit(visitor, state)


cdef Entries lines_of(Matrix matrix) noexcept nogil:
    """Return the entries of a matrix with rows, stored or loaded, by rows or by columns as they lie."""
    cdef PyObject* source = <PyObject*>matrix.source
    if matrix.source is None:
        return (<LoadedMatrix>matrix).given
    cdef Index lines = (<Stored>source).rows if (<Stored>source).by_rows else (<Stored>source).cols
    cdef Entries out = Entries(lines, matrix.rows + matrix.cols - lines, NULL, NULL, NULL)
    if (<Stored>source).is_dense():
        out.values = &(<Stored>source).lines[0, 0]
    else:
        out.starts, out.values = &(<Stored>source).starts[0], first((<Stored>source).values)
        out.indices = &(<Stored>source).places[0] if out.values != NULL else NULL
    return out
