"""Compressed columns that are visited in order of their length.

In the rows of a linear programme a column has only a few entries, and their number varies without pattern.
A processor then guesses wrongly where each loop ends, which costs more than the arithmetic. Columns of equal
length therefore go together, and empty ones are left out.
"""

cimport cython
from libc.math cimport fabs

import numpy as np

from fastvi._core.base cimport TILE, Index, Span
from fastvi._core.matrices.matrix cimport Sparse

cdef enum:
    SHORT = 6  # Longer columns share one group.
    GROUPS = SHORT + 1  # in each tile; group g has the columns of g + 1 entries


cdef inline double entry(double value, bint magnitude) noexcept nogil:
    return fabs(value) if magnitude else value


cdef inline void apply_group(
    Grouped matrix, Index length, Index group, bint transpose, bint magnitude, double scale, const double* x,
    double* out, Index offset,
) noexcept nogil:
    """`length` is that of all the group's columns, or zero if they differ."""
    cdef Index place, j, k, start
    cdef const int* starts = &matrix.starts[0]
    cdef const int* rows = &matrix.indices[0]
    cdef const double* values = &matrix.values[0]
    cdef const int* order = &matrix.order[0]
    cdef double total
    for place in range(matrix.groups[group], matrix.groups[group + 1]):
        j = order[place]
        start = starts[j]
        if transpose:
            total = 0
            for k in range(length or starts[j + 1] - start):
                total += entry(values[start + k], magnitude) * x[rows[start + k]]
            out[j - offset] += scale * total
        elif length or x[j - offset] != 0:
            total = scale * x[j - offset]
            for k in range(length or starts[j + 1] - start):
                out[rows[start + k]] += total * entry(values[start + k], magnitude)


cdef inline void apply(
    Grouped matrix, bint transpose, bint magnitude, double scale, const double* x, double* out, Span columns
) noexcept nogil:
    """Each short length is compiled apart."""
    cdef Index tile, group
    for tile in range(columns.start // TILE, (columns.start + columns.size + TILE - 1) // TILE):
        group = tile * GROUPS
        apply_group(matrix, 1, group, transpose, magnitude, scale, x, out, columns.start)
        apply_group(matrix, 2, group + 1, transpose, magnitude, scale, x, out, columns.start)
        apply_group(matrix, 3, group + 2, transpose, magnitude, scale, x, out, columns.start)
        apply_group(matrix, 4, group + 3, transpose, magnitude, scale, x, out, columns.start)
        apply_group(matrix, 5, group + 4, transpose, magnitude, scale, x, out, columns.start)
        apply_group(matrix, 6, group + 5, transpose, magnitude, scale, x, out, columns.start)
        apply_group(matrix, 0, group + SHORT, transpose, magnitude, scale, x, out, columns.start)


@cython.final
cdef class Grouped(Sparse):
    """It must have some entries, and their pattern must not change."""

    cdef int[::1] order  # the columns that have entries, by tile and then by group
    cdef int[::1] groups  # where each group starts in that order

    def __init__(self, Index rows, const int[::1] starts, const int[::1] indices, const double[::1] values):
        cdef Index j, group, length, count = (starts.shape[0] - 1) // TILE * GROUPS + GROUPS
        self.hold(rows, starts, indices, values)
        self.order, self.groups = np.empty(self.cols, np.intc), np.zeros(count + 2, np.intc)
        for j in range(self.cols):
            length = starts[j + 1] - starts[j]
            self.groups[j // TILE * GROUPS + min(length, GROUPS) + 1] += length > 0
        for group in range(count):
            self.groups[group + 2] += self.groups[group + 1]
        for j in range(self.cols):  # each end begins as its group's start, and moves on as that fills
            length = starts[j + 1] - starts[j]
            if length:
                group = j // TILE * GROUPS + min(length, GROUPS)
                self.order[self.groups[group]] = j
                self.groups[group] += 1

    cdef inline bint has_whole_tiles(self, Span columns) noexcept nogil:
        cdef Index end = columns.start + columns.size
        return columns.start % TILE == 0 and (end % TILE == 0 or end == self.cols)

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil:
        if self.has_whole_tiles(columns):
            apply(self, False, False, scale, x, out, columns)
        else:
            Sparse.add_product(self, scale, x, out, columns)

    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil:
        if self.has_whole_tiles(columns):
            apply(self, True, False, scale, v, out, columns)
        else:
            Sparse.add_transposed(self, scale, v, out, columns)

    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil:
        if transpose:
            apply(self, True, True, 1.0, x, out, Span(0, self.cols))
        else:
            apply(self, False, True, 1.0, x, out, Span(0, self.cols))
