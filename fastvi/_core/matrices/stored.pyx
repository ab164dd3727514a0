"""A matrix whose entries are known, and the choice of the fastest form for its products.

Products need only a `Matrix`. Factorising and reformulating need the entries, and find them in its `source`.
"""

cimport cython

import numpy as np

from fastvi._core.inputs cimport CANONICAL, inspect_lines
from fastvi._core.matrices.matrix cimport Dense, Diagonal, Sparse
from fastvi._core.vectors cimport clear, copy

from fastvi._core.matrices.grouped import Grouped
from fastvi._core.matrices.mirrored import Mirrored
from fastvi._core.matrices.runs import find_runs

# With fewer entries and columns than this, looking for runs costs more than a whole solve gains from them.
cdef Index FEWEST_FOR_RUNS = 400
cdef Index FEWEST_FOR_GROUPS = 100  # columns; a processor learns the lengths of fewer by heart

cdef object empty = np.empty, zeros = np.zeros, ndarray = np.ndarray, intc = np.dtype(np.intc)
cdef object NO_STARTS = zeros(1, intc), NO_INDICES = zeros(0, intc), NO_VALUES = zeros(0)


@cython.final
@cython.no_gc
@cython.freelist(4)
cdef class Stored:
    """It shares the memory of a contiguous array, or of compressed lines that are sorted without repeats."""

    cdef Index count_nonzeros(self, double most) noexcept:
        """Count the entries that a sparse form would store. The count may stop once it exceeds `most`."""
        cdef Index i, j, count = 0
        if not self.is_dense():
            return self.starts[self.starts.shape[0] - 1]
        if self.changing:
            return self.rows * self.cols
        for i in range(self.lines.shape[0]):
            for j in range(self.lines.shape[1]):
                count += self.lines[i, j] != 0
            if count > most:
                break
        return count

    cdef object diagonal(self):
        """Return the diagonal of a square matrix that has nothing else and never will, or else None."""
        cdef Index i, k
        if self.is_dense():
            if self.changing:
                return None
            for i in range(self.rows):
                for k in range(self.rows):
                    if self.lines[i, k] != 0 and k != i:
                        return None
            return self.array.diagonal().copy()
        for i in range(self.rows):
            for k in range(self.starts[i], self.starts[i + 1]):
                if self.places[k] != i:
                    return None
        if self.starts[self.rows] == self.rows == self.values.shape[0]:
            return self.data
        if self.changing:
            return None
        result = zeros(self.rows)
        cdef double[::1] out = result
        for k in range(self.starts[self.rows]):
            out[self.places[k]] = self.values[k]
        return result

    cdef Stored other_way(self):
        """Return a sparse matrix compressed by columns if it is by rows, and the reverse."""
        cdef Index i, k, place, lines = self.starts.shape[0] - 1
        cdef Index others = self.cols if self.by_rows else self.rows, count = self.starts[lines]
        cdef Stored result = from_lines(
            self.rows, self.cols, zeros(others + 1, intc), empty(count, intc), empty(count), not self.by_rows,
            False,
        )
        cdef int* ends = <int*>&result.starts[0] + 1
        if count == 0:
            return result
        cdef int* places = <int*>&result.places[0]
        cdef double* values = <double*>&result.values[0]
        for k in range(count):
            ends[self.places[k]] += 1
        place = 0
        for i in range(others):  # each end begins as its line's start, and moves on as the line fills
            ends[i], place = place, place + ends[i]
        for i in range(lines):
            for k in range(self.starts[i], self.starts[i + 1]):
                place = ends[self.places[k]]
                ends[self.places[k]] = place + 1
                places[place], values[place] = i, self.values[k]
        return result

    cdef Stored compressed_rows(self):
        """Return the matrix as compressed rows, which follow its values if those are changing."""
        if not self.is_dense():
            return self if self.by_rows else self.other_way()
        cdef Index i, j, place = 0, count = self.count_nonzeros(self.rows * <double>self.cols)
        if self.changing:
            columns = np.tile(np.arange(self.cols, dtype=intc), self.rows)
            indptr = self.cols * np.arange(self.rows + 1, dtype=intc)
            return from_lines(self.rows, self.cols, indptr, columns, self.array.reshape(-1), True, True)
        indptr, indices, data = zeros(self.rows + 1, intc), empty(count + 1, intc), empty(count + 1)
        cdef int[::1] starts = indptr, places = indices
        cdef double[::1] values = data
        for i in range(self.rows):
            for j in range(self.cols):  # one spare place lets the loop write before it tests
                places[place], values[place] = j, self.lines[i, j] if self.by_rows else self.lines[j, i]
                place = min(place + (values[place] != 0), count)
            starts[i + 1] = place
        return from_lines(self.rows, self.cols, indptr, indices[:count], data[:count], True, False)

    cpdef tuple row_arrays(self):
        """Return SciPy's (indptr, indices, data) of the compressed rows."""
        cdef Stored rows = self.compressed_rows()
        return rows.indptr, rows.indices, rows.data

    cdef void write_dense(self, double* out) noexcept:
        """Write all entries, row by row."""
        cdef Index i, k, along = 1 if self.by_rows else self.cols, across = self.cols if self.by_rows else 1
        if not self.is_dense():
            clear(out, self.rows * self.cols)
            for i in range(self.starts.shape[0] - 1):
                for k in range(self.starts[i], self.starts[i + 1]):
                    out[i * across + self.places[k] * along] = self.values[k]
        elif self.by_rows:
            copy(&self.lines[0, 0], out, self.rows * self.cols)
        else:
            for i in range(self.rows):
                for k in range(self.cols):
                    out[i * self.cols + k] = self.lines[k, i]

    cdef Matrix compile(self, bint transposed):
        """Return the form for products with the matrix, or with the transpose of a square one."""
        cdef Matrix matrix = None
        cdef Stored columns
        diagonal = self.diagonal() if transposed else None
        if self.rows == 0:
            return Matrix(0, self.cols)
        if diagonal is not None:
            matrix = Diagonal(diagonal)
        elif self.is_dense():
            matrix = Dense.__new__(Dense)
            (<Dense>matrix).hold(self.lines, self.by_rows != transposed)
        elif not self.changing and self.values.shape[0] + self.cols >= FEWEST_FOR_RUNS:
            matrix = find_runs(
                self.rows, self.cols, self.indptr, self.indices, self.data, self.by_rows != transposed
            )
        elif self.changing and self.by_rows and not transposed:
            matrix = Mirrored(self, self.other_way())
        if matrix is None:
            # The lines become columns, so the rows of a square matrix give its transpose.
            columns = self if self.by_rows == transposed else self.other_way()
            if self.cols >= FEWEST_FOR_GROUPS and self.values.shape[0] and not self.changing:
                matrix = Grouped(self.rows, columns.indptr, columns.indices, columns.data)
            else:
                matrix = Sparse.__new__(Sparse)
                (<Sparse>matrix).hold(self.rows, columns.starts, columns.places, columns.values)
        matrix.set_source(self)
        return matrix


cdef Stored from_lines(Index rows, Index cols, indptr, indices, data, bint by_rows, bint changing):
    cdef Stored stored = Stored.__new__(Stored)
    stored.rows, stored.cols, stored.by_rows, stored.changing = rows, cols, by_rows, changing
    stored.indptr, stored.indices, stored.data = indptr, indices, data
    stored.starts, stored.places, stored.values = indptr, indices, data
    return stored


cdef Stored entries_of(Matrix matrix):
    """Return the source of a matrix that was stored, or that has no rows."""
    if matrix.rows == 0:
        return from_lines(0, matrix.cols, NO_STARTS, NO_INDICES, NO_VALUES, True, False)
    return <Stored?>matrix.source


cpdef Stored as_stored(matrix, bint changing):
    """Take a contiguous float64 array, or a CSR or CSC matrix with 32-bit indices.

    Returns None for anything else, and for lines that are out of order or out of range. The arrays may be the
    user's own, and may have changed since they were checked.
    """
    cdef Stored stored
    if isinstance(matrix, ndarray):
        stored = Stored.__new__(Stored)
        stored.array, stored.by_rows, stored.changing = matrix, matrix.flags.c_contiguous, changing
        stored.lines = matrix if stored.by_rows else matrix.T
        stored.rows = stored.lines.shape[0 if stored.by_rows else 1]
        stored.cols = stored.lines.shape[1 if stored.by_rows else 0]
        return stored
    kind = getattr(matrix, "format", None)
    if kind != "csr" and kind != "csc":
        return None
    rows, cols = matrix.shape
    stored = from_lines(rows, cols, matrix.indptr, matrix.indices, matrix.data, kind == "csr", changing)
    cdef Index lines = stored.rows if stored.by_rows else stored.cols, count = stored.values.shape[0]
    if stored.starts.shape[0] != lines + 1 or stored.places.shape[0] != count:
        return None
    cdef const int* places = &stored.places[0] if count else NULL
    if inspect_lines(&stored.starts[0], lines, places, count, stored.rows + stored.cols - lines) != CANONICAL:
        return None
    return stored


def compile_stored(matrix, bint transposed=False, bint changing=False):
    """Return the fastest `Matrix` for the matrix or its transpose, or None if `as_stored` refuses it."""
    cdef Stored stored = as_stored(matrix, changing)
    return None if stored is None else stored.compile(transposed)


def diagonal_of(matrix):
    """Return the diagonal of a stored square matrix that has nothing else, or else None."""
    cdef Stored stored = as_stored(matrix, False)
    return None if stored is None else stored.diagonal()
