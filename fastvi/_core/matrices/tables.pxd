from fastvi._core.base cimport Index
from fastvi._core.matrices.matrix cimport Matrix

cdef struct Table:  # Entry (i, j) is at[i * down + j * across].
    double* at
    Index down, across

cdef void write_matrix(Matrix matrix, Table table) noexcept nogil
