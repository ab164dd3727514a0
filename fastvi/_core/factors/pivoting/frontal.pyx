"""Gaussian elimination within one dense front, with threshold pivoting.

A column's pivot is its largest entry among the complete rows. If that is small beside the entries in the
other rows, the column is left for a later front, in which more rows will be complete.
"""

from libc.math cimport fabs

from fastvi._core.base cimport vectorised
from fastvi._core.blas cimport subtract_gemm

# A pivot is at least this share of its column's largest entry, so no multiplier exceeds the inverse.
cdef double THRESHOLD = 0.05

cdef Index PANEL = 32  # columns that are eliminated one by one, before a matrix product updates the others
cdef Index SMALL = 2500  # entries of a front for which matrix products do not pay
cdef Index SLAB = 256  # columns of one product, so that a time limit is noticed


cdef inline double* column(const Block* block, Index j) noexcept nogil:
    return block.values + j * block.rows


cdef inline void swap_rows(Block* block, Index a, Index b) noexcept nogil:
    cdef Index j
    cdef double* entries
    block.row_names[a], block.row_names[b] = block.row_names[b], block.row_names[a]
    for j in range(block.cols):
        entries = column(block, j)
        entries[a], entries[b] = entries[b], entries[a]


cdef inline void swap_columns(Block* block, Index a, Index b) noexcept nogil:
    cdef Index i
    cdef double* left = column(block, a)
    cdef double* right = column(block, b)
    block.column_names[a], block.column_names[b] = block.column_names[b], block.column_names[a]
    for i in range(block.rows if a != b else 0):
        left[i], right[i] = right[i], left[i]


cdef inline Index pivot_row(const Block* block, Index k) noexcept nogil:
    """Return the row of column k's pivot, or -1 if it has none that is safe."""
    cdef Index i, row = -1
    cdef double best = 0, other = 0
    cdef const double* entries = column(block, k)
    for i in range(k, block.complete_rows):
        if fabs(entries[i]) > best:
            row, best = i, fabs(entries[i])
    for i in range(block.complete_rows, block.rows):
        other = max(other, fabs(entries[i]))
    return row if best >= THRESHOLD * other else -1


cdef vectorised apply_pivot(Index rows, Index cols, Index stride, double* corner) noexcept nogil:
    """Turn the pivot's column into multipliers, and subtract from the columns to its right."""
    cdef Index i, j
    cdef double factor, inverse = 1 / corner[0]
    cdef double* entries
    for i in range(1, rows):
        corner[i] *= inverse
    for j in range(1, cols):
        entries = corner + j * stride
        factor = entries[0]
        if factor != 0:
            for i in range(1, rows):
                entries[i] -= factor * corner[i]


cdef vectorised solve_triangle(
    Index size, Index cols, Index stride, const double* lower, double* right
) noexcept nogil:
    """right = inv(L) @ right, where L has ones on its diagonal."""
    cdef Index i, j, k
    cdef double factor
    for j in range(cols):
        for k in range(size):
            factor = right[j * stride + k]
            if factor != 0:
                for i in range(k + 1, size):
                    right[j * stride + i] -= factor * lower[k * stride + i]


cdef void update(
    Block* block, Index first_pivot, Index end_pivot, Index first, Index end, Control control
) noexcept nogil:
    """Apply a range of pivots to a range of columns that have not yet seen them."""
    cdef Index k, depth, width, stride = block.rows
    cdef double* right
    while first < end and first_pivot < end_pivot and not control.poll():
        width, right, k = min(end - first, SLAB), column(block, first), first_pivot
        while k < end_pivot:
            depth = min(end_pivot - k, PANEL)
            solve_triangle(depth, width, stride, column(block, k) + k, right + k)
            if k + depth < end_pivot:
                subtract_gemm(
                    False, end_pivot - k - depth, width, depth, column(block, k) + k + depth, stride,
                    right + k, stride, right + k + depth, stride,
                )
            k += depth
        if end_pivot < block.rows:
            subtract_gemm(
                False, block.rows - end_pivot, width, end_pivot - first_pivot,
                column(block, first_pivot) + end_pivot, stride, right + first_pivot, stride,
                right + end_pivot, stride,
            )
        first += width


cdef Index eliminate_panel(Block* block, Index k, Index candidates, Index updated) noexcept nogil:
    """Try the columns from k to `candidates`, and keep those up to `updated` current. Returns the next k."""
    cdef Index row
    while k < candidates:
        row = pivot_row(block, k)
        if row < 0:
            candidates -= 1
            swap_columns(block, k, candidates)
            continue
        if row != k:
            swap_rows(block, k, row)
        apply_pivot(block.rows - k, updated - k, block.rows, column(block, k) + k)
        k += 1
    return k


cdef Index eliminate(Block block, Control control) noexcept nogil:
    """Move the pivots to the top left and return their number. L and U take their rows and columns.

    What is left at the bottom right is the Schur complement. The names follow their rows and columns.
    """
    cdef Index j, first, end, pivots = 0, candidates = block.complete_cols
    if block.rows * block.cols <= SMALL:
        return eliminate_panel(&block, 0, candidates, block.cols)
    while pivots < min(candidates, block.complete_rows) and not control.halt:
        first, end = pivots, min(pivots + PANEL, candidates)
        pivots = eliminate_panel(&block, first, end, end)
        update(&block, first, pivots, end, block.complete_cols, control)
        for j in range(end - 1, pivots - 1, -1):  # These columns have been refused.
            candidates -= 1
            swap_columns(&block, j, candidates)
    update(&block, 0, pivots, block.complete_cols, block.cols, control)
    return pivots
