"""Sparse rows whose values change. Factors read them by rows, but products need a copy by columns."""

cimport cython

import numpy as np

from fastvi._core.base cimport Index


@cython.final
cdef class Mirrored(Sparse):
    """`rows` and `columns` are one `Stored` matrix, compressed either way."""

    def __init__(self, rows, columns):
        self.hold(rows.rows, columns.indptr, columns.indices, columns.data)
        self.row_starts, self.row_indices, self.row_values = rows.indptr, rows.indices, rows.data
        self.cursors = np.empty(self.cols, np.intc)

    cdef void refresh(self) noexcept nogil:
        """Take in the values of the rows, which have been changed in place."""
        cdef Index j, k
        for j in range(self.cols):
            self.cursors[j] = self.starts[j]
        for k in range(self.row_starts[self.rows]):
            j = self.row_indices[k]
            (<double*>&self.values[self.cursors[j]])[0] = self.row_values[k]
            self.cursors[j] += 1


cdef bint is_changing(Matrix matrix) except -1:
    """Say whether the matrix has stored values that will be overwritten."""
    return matrix.source is not None and matrix.source.changing


cdef Mirrored mirror_in(Matrix matrix):
    """Return the matrix if it must be refreshed when its values change, and otherwise None."""
    return matrix if isinstance(matrix, Mirrored) else None
