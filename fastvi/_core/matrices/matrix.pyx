"""Matrices as the first-order methods see them: products with B and B', a range of columns at a time."""

from libc.math cimport fabs

from fastvi._core.base cimport RAISED, Control, Workspace, from_result, to_array, vectorised
from fastvi._core.blas cimport gemv
from fastvi._core.vectors cimport add_scaled, axpy, clear, noise

cdef Index BLAS_ENTRIES = 4096  # below this, the call costs more than it saves
cdef Index PROBES = 4


cdef class Matrix:
    """The interface, and by itself a matrix of zeros."""

    def __init__(self, Index rows, Index cols):
        self.rows, self.cols, self.splits = rows, cols, True

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil:
        """out += scale * B[:, columns] @ x"""

    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil:
        """out += scale * B[:, columns].T @ v"""

    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil:
        """out += abs(B.T if transpose else B) @ x, for x >= 0. It sets scales, so an estimate will do."""

    cdef void visit(self, Visitor visitor, void* state) noexcept nogil:
        """Show the visitor every entry, if the matrix `splits`."""


cdef class Diagonal(Matrix):
    def __init__(self, const double[::1] values):
        super().__init__(values.shape[0], values.shape[0])
        self.values = values

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil:
        out += columns.start
        add_scaled(out, scale, &self.values[columns.start], x, out, columns.size)

    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil:
        add_scaled(out, scale, &self.values[columns.start], v + columns.start, out, columns.size)

    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil:
        cdef Index i
        for i in range(self.rows):
            out[i] += fabs(self.values[i]) * x[i]

    cdef void visit(self, Visitor visitor, void* state) noexcept nogil:
        cdef Index i
        for i in range(self.rows):
            visitor(state, i, i, self.values[i])


cdef inline double entry(double value, bint magnitude) noexcept nogil:
    return fabs(value) if magnitude else value


cdef inline void by_lines(
    bint gather, bint magnitude, Index lines, Index length, double scale, const double* a, Index stride,
    const double* x, double* out,
) noexcept nogil:
    """Four lines at a time, which saves most passes over the vector that they share."""
    cdef Index i, j, k, whole = lines & ~3
    cdef double t0, t1, t2, t3
    cdef const double* p
    for i in range(0, whole, 4):
        p = a + i * stride
        if gather:
            t0 = t1 = t2 = t3 = 0
            for j in range(length):
                t0 += entry(p[j], magnitude) * x[j]
                t1 += entry(p[j + stride], magnitude) * x[j]
                t2 += entry(p[j + 2 * stride], magnitude) * x[j]
                t3 += entry(p[j + 3 * stride], magnitude) * x[j]
            out[i] += scale * t0
            out[i + 1] += scale * t1
            out[i + 2] += scale * t2
            out[i + 3] += scale * t3
        else:
            t0, t1, t2, t3 = scale * x[i], scale * x[i + 1], scale * x[i + 2], scale * x[i + 3]
            for j in range(length):
                out[j] += (
                    t0 * entry(p[j], magnitude) + t1 * entry(p[j + stride], magnitude)
                    + t2 * entry(p[j + 2 * stride], magnitude) + t3 * entry(p[j + 3 * stride], magnitude)
                )
    for k in range(whole, lines):
        p, t0 = a + k * stride, 0 if gather else scale * x[k]
        if gather:
            for j in range(length):
                t0 += entry(p[j], magnitude) * x[j]
            out[k] += scale * t0
        else:
            for j in range(length):
                out[j] += t0 * entry(p[j], magnitude)


cdef vectorised dense_loop(
    bint gather, Index lines, Index length, double scale, const double* a, Index stride,
    const double* x, double* out,
) noexcept nogil:
    """out += scale * (a if gather else a.T) @ x, where the rows of a are the lines."""
    by_lines(gather, False, lines, length, scale, a, stride, x, out)


cdef vectorised magnitude_loop(
    bint gather, Index lines, Index length, const double* a, const double* x, double* out
) noexcept nogil:
    by_lines(gather, True, lines, length, 1.0, a, length, x, out)


cdef class Dense(Matrix):
    """A matrix in either memory order: `lines` holds its rows, or else its columns."""

    def __init__(self, const double[:, ::1] lines, bint by_rows):
        self.hold(lines, by_rows)

    cdef void apply(
        self, bint gather, double scale, const double* x, double* out, Span columns
    ) noexcept nogil:
        cdef Index count = self.rows if self.by_rows else columns.size
        cdef Index length = columns.size if self.by_rows else self.rows
        cdef Index start = columns.start
        cdef const double* a = &self.lines[0, start] if self.by_rows else &self.lines[start, 0]
        # Part of a product may be running on one of our threads, where BLAS must not start its own.
        if columns.size == self.cols and count * length >= BLAS_ENTRIES:
            gemv(gather, length, count, scale, a, self.lines.shape[1], x, out)
        else:
            dense_loop(gather, count, length, scale, a, self.lines.shape[1], x, out)

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil:
        self.apply(self.by_rows, scale, x, out, columns)

    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil:
        self.apply(not self.by_rows, scale, v, out, columns)

    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil:
        cdef Index lines = self.lines.shape[0], length = self.lines.shape[1]
        magnitude_loop(transpose != self.by_rows, lines, length, &self.lines[0, 0], x, out)

    cdef void visit(self, Visitor visitor, void* state) noexcept nogil:
        cdef Index i, j
        for i in range(self.lines.shape[0]):
            for j in range(self.lines.shape[1]):
                visitor(state, i if self.by_rows else j, j if self.by_rows else i, self.lines[i, j])


cdef class Sparse(Matrix):
    """Compressed columns."""

    def __init__(self, Index rows, const int[::1] starts, const int[::1] indices, const double[::1] values):
        self.hold(rows, starts, indices, values)

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil:
        cdef Index j, k
        cdef double factor
        for j in range(columns.size):
            # Most variables of a complementarity problem rest on a bound of zero.
            if x[j] != 0:
                factor = scale * x[j]
                for k in range(self.starts[columns.start + j], self.starts[columns.start + j + 1]):
                    out[self.indices[k]] += factor * self.values[k]

    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil:
        cdef Index j, k
        cdef double total
        for j in range(columns.size):
            total = 0
            for k in range(self.starts[columns.start + j], self.starts[columns.start + j + 1]):
                total += self.values[k] * v[self.indices[k]]
            out[j] += scale * total

    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil:
        cdef Index j, k
        for j in range(self.cols):
            for k in range(self.starts[j], self.starts[j + 1]):
                if transpose:
                    out[j] += fabs(self.values[k]) * x[self.indices[k]]
                else:
                    out[self.indices[k]] += fabs(self.values[k]) * x[j]

    cdef void visit(self, Visitor visitor, void* state) noexcept nogil:
        cdef Index j, k
        for j in range(self.cols):
            for k in range(self.starts[j], self.starts[j + 1]):
                visitor(state, self.indices[k], j, self.values[k])


cdef class MatrixFree(Matrix):
    """Two Python functions, for B @ x and B.T @ v. The first may be None if nothing calls it."""

    cdef object product, transposed
    cdef str name
    cdef Control control
    cdef Workspace workspace
    cdef double* probe
    cdef double* result

    def __init__(self, Index rows, Index cols, product, transposed, str name, Control control):
        super().__init__(rows, cols)
        self.splits = False
        self.product, self.transposed, self.name, self.control = product, transposed, name, control
        self.workspace = Workspace()
        self.probe = self.workspace.take(max(rows, cols))
        self.result = self.workspace.take(max(rows, cols))

    cdef void call(self, bint transpose, const double* x) noexcept with gil:
        cdef Index size = self.cols if transpose else self.rows
        clear(self.result, size)
        if self.control.halt == RAISED:
            return
        try:
            function = self.transposed if transpose else self.product
            value = function(to_array(x, self.rows + self.cols - size))
            self.precision = max(self.precision, from_result(value, self.name, self.result, size))
        except BaseException as error:
            self.control.store(error)

    cdef void add_product(self, double scale, const double* x, double* out, Span columns) noexcept nogil:
        self.call(False, x)
        axpy(scale, self.result, out, self.rows)

    cdef void add_transposed(self, double scale, const double* v, double* out, Span columns) noexcept nogil:
        self.call(True, v)
        axpy(scale, self.result, out, self.cols)

    cdef void add_magnitude(self, bint transpose, const double* x, double* out) noexcept nogil:
        """The mean response to a few vectors of mixed signs, which errs on the small side."""
        cdef Index i, seed, size = self.cols if transpose else self.rows
        for seed in range(PROBES):
            for i in range(self.rows + self.cols - size):
                self.probe[i] = noise(i, seed) * x[i]
            self.call(transpose or self.product is None, self.probe)
            for i in range(size):
                out[i] += fabs(self.result[i]) / PROBES
