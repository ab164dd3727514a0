cimport cython
from libc.math cimport INFINITY

from fastvi._core.base cimport Control, Index, Workspace
from fastvi._core.linalg.arena cimport Arena

# A square matrix whose rows can be walked and searched. It is dense if `starts` is NULL.
cdef struct Rows:
    Index size
    const int* starts
    const int* indices
    const double* values
    Index row_stride, column_stride  # of a dense matrix


cdef inline Index row_length(Rows matrix, Index i) noexcept nogil:
    return matrix.size if matrix.starts == NULL else matrix.starts[i + 1] - matrix.starts[i]


cdef inline Index column_at(Rows matrix, Index i, Index k) noexcept nogil:
    return k if matrix.starts == NULL else matrix.indices[matrix.starts[i] + k]


cdef inline double value_at(Rows matrix, Index i, Index k) noexcept nogil:
    if matrix.starts == NULL:
        return matrix.values[i * matrix.row_stride + k * matrix.column_stride]
    return matrix.values[matrix.starts[i] + k]


cdef inline double entry_at(Rows matrix, Index i, Index j) noexcept nogil:
    if matrix.starts == NULL:
        return value_at(matrix, i, j)
    cdef Index middle, low = matrix.starts[i], high = matrix.starts[i + 1]
    while low < high:
        middle = (low + high) // 2
        if matrix.indices[middle] < j:
            low = middle + 1
        else:
            high = middle
    return matrix.values[low] if low < matrix.starts[i + 1] and matrix.indices[low] == j else 0.0


cdef enum Role:
    FREE  # Its equation must hold, and may trade places with another such.
    BOUND  # It has a bound or is in a row, which ties it to its own equation.
    FIXED


cdef inline Role role_of(double lower, double upper, bint in_rows) noexcept nogil:
    if lower == -INFINITY and upper == INFINITY and not in_rows:
        return FREE
    return FIXED if lower == upper else BOUND


cdef enum Verdict:
    UNCHANGED
    IMPROVED  # The equations made sense as they were written, but others look better at this point.
    REPAIRED  # Some equation had nothing to do with its variable.


@cython.final
cdef class Pairing:
    cdef Workspace workspace
    cdef Arena arena
    cdef Control control
    cdef Rows matrix
    cdef unsigned char* roles  # An input buffer: callers write each variable's Role here before `choose`.
    cdef int* equations  # of each variable
    cdef double* signs  # of those equations, by variable
    cdef int* queue

    cdef bint load(self, Rows matrix, Index entries, Workspace workspace) noexcept nogil
    cdef void keep_as_written(self) noexcept nogil
    cdef Verdict choose(self) noexcept nogil

    # These are private.
    cdef void hold(self, Rows matrix, Index entries, Control control) except *
    cdef bint take_memory(self, Workspace workspace) noexcept nogil
    cdef bint is_as_written(self) noexcept nogil
    cdef bint has_mirror(self, Index i) noexcept nogil
    cdef void spread_signs(self) noexcept nogil
    cdef Index spread_from(self, Index first, Index end) noexcept nogil
    cdef void match(self) noexcept nogil
