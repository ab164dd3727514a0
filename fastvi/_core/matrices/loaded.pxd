cimport cython
from cpython.object cimport PyObject

from fastvi._core.base cimport Index, Workspace
from fastvi._core.matrices.matrix cimport Dense, Diagonal, Matrix, Sparse

# A matrix by rows, in memory that belongs to someone else. It is dense if `starts` is NULL, and otherwise has
# compressed rows whose indices increase.
cdef struct Entries:
    Index rows, cols
    const int* starts
    const int* indices
    const double* values


cdef inline Index stored_count(Entries matrix) noexcept nogil:
    return matrix.rows * matrix.cols if matrix.starts == NULL else matrix.starts[matrix.rows]


@cython.final
cdef class LoadedMatrix(Matrix):
    cdef bint transposed
    cdef Entries given
    cdef const double* diagonal  # NULL unless it is transposed, and has nothing else
    cdef Entries sparse_copy  # These two are made when they are first needed, and have no values until then.
    cdef Entries dense_copy
    cdef PyObject* form  # what does the products: one of the next four, or a matrix that this one equals
    cdef Matrix as_zeros
    cdef Diagonal as_diagonal
    cdef Dense as_dense
    cdef Sparse as_sparse

    cdef bint load(self, Entries given, Workspace workspace) noexcept nogil
    cdef bint load_widened(self, LoadedMatrix other, Index extra, Workspace workspace) noexcept nogil
    cdef Index count_nonzeros(self, double most) noexcept nogil
    cdef Entries compressed(self, Workspace workspace) noexcept nogil
    cdef const double* table(self, Workspace workspace) noexcept nogil
    cdef void write_table(self, double* out) noexcept nogil

    # These are private.
    cdef bint load_diagonal(self, Workspace workspace) noexcept nogil
    cdef bint load_columns(self, Workspace workspace) noexcept nogil


cdef Entries lines_of(Matrix matrix) noexcept nogil
