"""Sparse matrices stored as straight runs of entries.

Transport constraints, bands, stencils and Kronecker products consist of long rows, columns and
diagonals. A run needs no indices, and no values either if they are all equal, so its product is one
vector loop that moves a fraction of the memory that compressed rows do.
"""

cimport cython
from libc.math cimport fabs

import numpy as np

from fastvi._core.base cimport TILE, Index, Span, first, vectorised
from fastvi._core.matrices.matrix cimport Matrix, Visitor

cdef Index SHORTEST_STRETCH = 5  # shorter stretches of a line are more likely to belong to diagonals
cdef Index RUN_COST = 6  # of starting a run, in entries or columns of a compressed matrix

cdef struct Run:
    int row, col, length
    short row_step, col_step  # each 0 or 1
    Index values  # where its values start, or -1 if all equal `value`
    double value

RUN = np.dtype(
    [("row", "i"), ("col", "i"), ("length", "i"), ("row_step", "h"), ("col_step", "h"),
     ("values", np.intp), ("value", float)],
    align=True,
)


cdef inline double entry(double value, bint magnitude) noexcept nogil:
    return fabs(value) if magnitude else value


cdef inline void apply_run(
    double scale, const double* values, bint magnitude, const double* x, bint x_moves, double* out,
    bint out_moves, Index n,
) noexcept nogil:
    """out += scale * values * x along one run; `values` is NULL for ones."""
    cdef Index i
    cdef double total = 0
    if not out_moves:
        for i in range(n):
            total += entry(values[i], magnitude) * x[i] if values != NULL else x[i]
        out[0] += scale * total
    elif not x_moves:
        scale *= x[0]
        for i in range(n):
            out[i] += scale * entry(values[i], magnitude) if values != NULL else scale
    else:
        for i in range(n):
            out[i] += scale * (entry(values[i], magnitude) * x[i] if values != NULL else x[i])


cdef vectorised apply_runs(
    const Run* runs, Index count, const double* all_values, bint transpose,
    double scale, const double* x, double* out, Span columns,
) noexcept nogil:
    cdef Index k, skip, length, row, col
    cdef const Run* run
    cdef const double* values
    cdef double factor
    for k in range(count):
        run = runs + k
        col, skip, length = run.col - columns.start, 0, run.length
        if run.col_step:
            skip = max(0, -col)
            length = min(length, columns.size - col) - skip
            col += skip
        if length <= 0 or not 0 <= col < columns.size:
            continue
        row = run.row + skip * run.row_step
        values = all_values + run.values + skip if run.values >= 0 else NULL
        factor = scale if run.values >= 0 else scale * run.value
        if length == 1:
            factor *= values[0] if values != NULL else 1.0
            out[col if transpose else row] += factor * x[row if transpose else col]
        elif transpose:
            apply_run(factor, values, False, x + row, run.row_step, out + col, run.col_step, length)
        else:
            apply_run(factor, values, False, x + col, run.col_step, out + row, run.row_step, length)


cdef vectorised magnitude_loop(
    const Run* runs, Index count, const double* all_values, bint transpose, const double* x, double* out
) noexcept nogil:
    cdef Index k
    cdef Run run
    for k in range(count):
        run = runs[k]
        if transpose:
            run.row, run.col, run.row_step, run.col_step = run.col, run.row, run.col_step, run.row_step
        apply_run(
            fabs(run.value) if run.values < 0 else 1.0, all_values + run.values if run.values >= 0 else NULL,
            True, x + run.col, run.col_step, out + run.row, run.row_step, run.length,
        )


cdef class Runs(Matrix):
    """No run crosses a multiple of TILE columns, and `tile_starts` indexes the runs by tile."""

    cdef const Run[::1] runs
    cdef const Index[::1] tile_starts
    cdef const double[::1] values

    cdef void apply(
        self, bint transpose, double scale, const double* x, double* out, Span columns
    ) noexcept nogil:
        cdef Index begin = self.tile_starts[columns.start // TILE]
        cdef Index count = self.tile_starts[(columns.start + columns.size + TILE - 1) // TILE] - begin
        if count:
            apply_runs(&self.runs[begin], count, first(self.values), transpose, scale, x, out, columns)

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil:
        self.apply(False, scale, x, out, columns)

    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil:
        self.apply(True, scale, v, out, columns)

    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil:
        if self.runs.shape[0]:
            magnitude_loop(&self.runs[0], self.runs.shape[0], first(self.values), transpose, x, out)

    cdef void visit(self, Visitor visitor, void* state) noexcept nogil:
        cdef Index k, i
        cdef double value
        cdef Run run
        for k in range(self.runs.shape[0]):
            run = self.runs[k]
            for i in range(run.length):
                value = run.value if run.values < 0 else self.values[run.values + i]
                visitor(state, run.row + i * run.row_step, run.col + i * run.col_step, value)


@cython.final
cdef class Scanner:
    """Assigns the entries of canonical compressed lines to runs, the same way each time it scans."""

    cdef const int[::1] starts, indices
    cdef const double[::1] data
    cdef double[::1] values
    cdef Run[::1] runs
    cdef int[::1] last_on_diagonal
    cdef Index count, lines
    cdef bint by_rows, filling

    cdef bint scan(self) noexcept nogil:
        """False if there are more runs than room for them."""
        cdef Index line, k, end, stop
        cdef const int* indices = &self.indices[0] if self.indices.shape[0] else NULL
        self.count = 0
        self.last_on_diagonal[:] = -1
        for line in range(self.lines):
            k, stop = self.starts[line], self.starts[line + 1]
            while k < stop:
                end = k + 1
                while end < stop and indices[end] == indices[end - 1] + 1:
                    end += 1
                if end - k >= SHORTEST_STRETCH:
                    if not self.place_stretch(line, k, end):
                        return False
                    k = end
                while k < end:
                    if not self.place_on_diagonal(line, k):
                        return False
                    k += 1
        return True

    cdef inline Run* start_run(self, Index line, Index k, bint straight) noexcept nogil:
        """Return a new run that begins at entry k, or NULL if there is no room."""
        if self.count == self.runs.shape[0]:
            return NULL
        cdef Run* run = &self.runs[self.count]
        self.count += 1
        run.row = line if self.by_rows else self.indices[k]
        run.col = self.indices[k] if self.by_rows else line
        run.row_step, run.col_step = not (straight and self.by_rows), not straight or self.by_rows
        run.length, run.value = 0, self.data[k]
        if not self.filling:
            run.values = -1
        return run

    cdef inline void extend(self, Run* run, Index k, Index length) noexcept nogil:
        """Add this many entries from k on."""
        cdef Index j
        cdef const double* data = &self.data[k]
        if self.filling:
            for j in range(length if run.values >= 0 else 0):
                self.values[run.values + run.length + j] = data[j]
        else:
            for j in range(length):
                if data[j] != run.value:
                    run.values = 0
                    break
        run.length += length

    cdef bint place_stretch(self, Index line, Index k, Index end) noexcept nogil:
        """Adjacent entries of a line make one run, or one for each tile that they cross."""
        cdef Index length
        cdef Run* run
        while k < end:
            run = self.start_run(line, k, True)
            if run == NULL:
                return False
            length = min(end - k, TILE - run.col % TILE) if self.by_rows else end - k
            self.extend(run, k, length)
            k += length
        return True

    cdef inline bint place_on_diagonal(self, Index line, Index k) noexcept nogil:
        """Add entry k to the last run of its diagonal if it comes next there, or else start a run."""
        cdef size_t col = self.indices[k] if self.by_rows else line
        cdef int* last = &self.last_on_diagonal[self.indices[k] - line + self.lines]
        cdef Run* run = &self.runs[max(last[0], 0)]
        if last[0] < 0 or <size_t>(run.col + run.length) != col or col % TILE == 0:
            last[0], run = self.count, self.start_run(line, k, False)
            if run == NULL:
                return False
        self.extend(run, k, 1)
        return True


cdef void sort_by_tile(const Run[::1] runs, Run[::1] out, Index[::1] starts) noexcept nogil:
    """A stable counting sort. `starts` comes as zeros, and leaves with each tile's first run."""
    cdef Index k, tile, place = 0
    for k in range(runs.shape[0]):
        starts[runs[k].col // TILE + 1] += 1
    for tile in range(1, starts.shape[0]):  # each end begins as its tile's start, and moves on as that fills
        starts[tile], place = place, place + starts[tile]
    for k in range(runs.shape[0]):
        tile = runs[k].col // TILE + 1
        out[starts[tile]] = runs[k]
        starts[tile] += 1


def find_runs(Index rows, Index cols, const int[::1] starts, const int[::1] indices, data, bint by_rows):
    """The matrix as Runs, or None if compressed columns would be faster."""
    cdef Scanner scanner = Scanner()
    cdef Index k, stored = 0
    runs = np.empty((indices.shape[0] + cols) // RUN_COST + 1, RUN)
    scanner.starts, scanner.indices, scanner.data, scanner.runs = starts, indices, data, runs
    scanner.by_rows, scanner.lines = by_rows, starts.shape[0] - 1
    scanner.last_on_diagonal = np.empty(rows + cols, np.intc)
    if not scanner.scan():
        return None
    for k in range(scanner.count):
        if scanner.runs[k].values >= 0:
            scanner.runs[k].values = stored
            stored += scanner.runs[k].length
    scanner.values = np.empty(stored)
    if stored:
        scanner.filling = True
        scanner.scan()

    cdef Runs matrix = Runs(rows, cols)
    cdef Run[::1] in_order = np.empty(scanner.count, RUN)
    cdef Index[::1] tile_starts = np.zeros(cols // TILE + 2, np.intp)
    sort_by_tile(scanner.runs[:scanner.count], in_order, tile_starts)
    matrix.runs, matrix.values, matrix.tile_starts = in_order, scanner.values, tile_starts
    return matrix
