"""The whole Newton system as one matrix of compressed rows, scaled so that its entries can be compared."""

cimport cython
from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, sqrt

from fastvi._core.base cimport worst
from fastvi._core.factors.sparse.pattern cimport EQUALITIES, INEQUALITIES, JACOBIAN, PARTS, Part


cdef Index most_entries(Pattern pattern) noexcept nogil:
    """Count the diagonal, J and the blocks once, and the rows on both sides.

    A changing J may gain an entry in each row when its rows are reordered.
    """
    cdef Part A = pattern.parts[EQUALITIES], C = pattern.parts[INEQUALITIES]
    return (1 + pattern.changing) * pattern.size + pattern.entries + A.starts[A.lines] + C.starts[C.lines]


@cython.final
cdef class Equilibrated:
    def __init__(self, Pattern pattern):
        self.pattern, self.workspace = pattern, Workspace()
        if not self.take_memory(self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint take_memory(self, Workspace workspace) noexcept nogil:
        """Make room for the pattern as it is now, and say whether there was enough."""
        cdef Index size = self.pattern.size, entries = most_entries(self.pattern)
        self.size, self.rows = size, Compressed(
            size, <int*>workspace.claim(size // 2 + 1), <int*>workspace.claim(entries // 2 + 1),
            workspace.claim(entries),
        )
        self.unscaled, self.cursors = workspace.claim(entries), <int*>workspace.claim(size // 2 + 1)
        self.row_scales, self.column_scales = workspace.claim(size), workspace.claim(size)
        return not workspace.exhausted

    cdef void lay_out(self) noexcept nogil:
        """Find where each row starts, for the pattern as it is now."""
        cdef Index b, i, k, line
        cdef int* lengths = <int*>self.rows.starts + 1
        cdef Part part
        for i in range(self.size):
            lengths[i] = 1
        for b in range(PARTS):
            part = self.pattern.parts[b]
            for line in range(part.lines):
                i = line + part.first_row
                for k in range(part.starts[line], part.starts[line + 1]):
                    lengths[i] += part.indices[k] != i
                    lengths[part.indices[k]] += not part.square
        for i in range(1, self.size):
            lengths[i] += lengths[i - 1]

    cdef void gather(self) noexcept nogil:
        """Take in the present values of all the parts."""
        cdef Index b, i, j, k, line
        cdef const int* starts = self.rows.starts
        cdef int* indices = <int*>self.rows.indices
        cdef int* cursors = self.cursors
        cdef double* values = self.unscaled
        cdef Part part
        for i in range(self.size):
            indices[starts[i]], values[starts[i]], cursors[i] = i, 0, starts[i] + 1
        for b in range(PARTS):
            part = self.pattern.parts[b]
            for line in range(part.lines):
                i = line + part.first_row
                for k in range(part.starts[line], part.starts[line + 1]):
                    j = part.indices[k]
                    if j == i:
                        values[starts[i]] += part.values[k]
                        continue
                    indices[cursors[i]], values[cursors[i]] = j, part.values[k]
                    cursors[i] += 1
                    if not part.square:
                        indices[cursors[j]], values[cursors[j]] = i, part.values[k]
                        cursors[j] += 1

    cdef bint shift_and_scale(
        self, const double* d, const double* weights, const double* more
    ) noexcept nogil:
        """Scale the columns by the weights and any `more`, and then each row by its largest entry.

        Says whether all entries are finite. A removed unknown's scales, row and column are zero.
        """
        cdef Index i, k, start, end, n = self.pattern.parts[JACOBIAN].lines
        cdef double* values = <double*>self.rows.values
        cdef double largest
        for i in range(self.size):
            self.column_scales[i] = (1.0 if more == NULL else more[i]) / sqrt(weights[i] + d[i])
        for i in range(self.size):
            start, end = self.rows.starts[i], self.rows.starts[i + 1]
            if d[i] == INFINITY:
                self.row_scales[i] = 0
                for k in range(start, end):
                    values[k] = 0
                continue
            values[start] = (self.unscaled[start] + (d[i] if i < n else -d[i])) * self.column_scales[i]
            largest = worst(fabs(values[start]), DBL_MIN)
            for k in range(start + 1, end):
                values[k] = self.unscaled[k] * self.column_scales[self.rows.indices[k]]
                largest = worst(largest, fabs(values[k]))
            if not largest < INFINITY:
                return False
            self.row_scales[i] = 1 / largest
            for k in range(start, end):
                values[k] *= self.row_scales[i]
        return True
