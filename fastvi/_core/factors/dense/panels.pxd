from fastvi._core.base cimport Control, Index

# Part of a column-major matrix.
cdef struct Panel:
    double* at
    Index stride

cdef void subtract_product(
    Index rows, Index cols, Index depth, Panel a, Panel b, Panel c, Control control
) noexcept nogil
cdef void subtract_square(
    Index rows, Index cols, Index depth, Panel a, Panel c, Control control
) noexcept nogil
cdef void subtract_columns(Index rows, Index cols, Panel a, const double* x, double* out) noexcept nogil
cdef void subtract_dots(Index rows, Index cols, Panel a, const double* x, double* out) noexcept nogil
cdef Index cholesky(Index rows, Index cols, Panel a, const double* floors, Control control) noexcept nogil
cdef void cholesky_solve(Index size, Panel a, double* v) noexcept nogil
cdef void finish_by_lu(Index size, Index cols, Panel a, Index* swaps, Control control) noexcept nogil
cdef void mixed_solve(Index size, Index cols, Panel a, const Index* swaps, double* v) noexcept nogil
cdef void mixed_to_lu(Index size, Index cols, Panel a, Index* swaps) noexcept nogil
cdef void lu(Index rows, Index cols, Panel a, Index* swaps, Control control) noexcept nogil
cdef void lu_solve(Index size, Panel a, const Index* swaps, double* v) noexcept nogil
cdef void lu_solve_transposed(Index size, Panel a, const Index* swaps, double* v) noexcept nogil
cdef void lu_solve_many(
    Index size, Index count, Panel a, const Index* swaps, Panel b, Control control
) noexcept nogil


cdef inline Index padded(Index size) noexcept nogil:
    return (size + 3) & ~3


cdef inline Index stride_for(Index rows) noexcept nogil:
    """Columns a large power of two apart would compete for the same cache sets."""
    return padded(rows) + (4 if padded(rows) % 32 == 0 else 0)


cdef inline Panel panel(double* at, Index stride) noexcept nogil:
    cdef Panel result
    result.at, result.stride = at, stride
    return result


cdef inline double* entry(Panel a, Index row, Index col) noexcept nogil:
    return a.at + row + col * a.stride


cdef inline Panel corner(Panel a, Index row, Index col) noexcept nogil:
    return panel(entry(a, row, col), a.stride)
