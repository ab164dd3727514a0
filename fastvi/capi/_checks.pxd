from libc.stdint cimport int64_t

from fastvi._core.base cimport Index, Workspace
from fastvi._core.matrices.loaded cimport Entries
from fastvi.capi cimport fastvi_matrix, fastvi_problem

cdef enum:
    CAUSE_SIZE = 200  # bytes


cdef bint read_struct(const void* given, void* out, size_t known) noexcept nogil
cdef bint are_limits(const double* values, Index size) noexcept nogil

# Each returns FASTVI_OK, or else a code, with the reason written to `cause`.
cdef int check_count(int64_t value, int least, const char* name, char* cause) noexcept nogil
cdef int check_vector(const double* values, Index size, const char* name, char* cause) noexcept nogil
cdef int check_matrix(
    const fastvi_matrix* matrix, Index rows, Index cols, const char* name, char* cause
) noexcept nogil
cdef int check_problem(const fastvi_problem* problem, char* cause) noexcept nogil

# These take what has been checked. A copy is of no use if the workspace is then exhausted.
cdef Index entries_in(const fastvi_matrix* matrix, Index rows, Index cols) noexcept nogil
cdef double* copy_vector(const double* values, Index size, double absent, Workspace workspace) noexcept nogil
cdef Entries copy_matrix(
    const fastvi_matrix* matrix, Index rows, Index cols, Workspace workspace
) noexcept nogil
cdef Entries copy_compressed(
    const fastvi_matrix* matrix, Index rows, Index cols, Workspace workspace
) noexcept nogil


cdef inline bint is_sparse(const fastvi_matrix* matrix) noexcept nogil:
    return matrix.indptr != NULL or matrix.indices != NULL
