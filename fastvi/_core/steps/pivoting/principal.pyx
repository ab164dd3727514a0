"""A square tableau under principal pivots, each of which exchanges the input and the output of one index.

A pivot is an update of rank one, which by itself would run at the speed of memory. So the updates wait, a few
dozen at a time, and then go in as one product of matrices. A column that is needed before then takes in the
updates that are waiting. With the rows of the exchanged indices negated, a symmetric tableau stays symmetric,
as in Goodnight, "A tutorial on the SWEEP operator" (1979), and only its lower triangle is kept.
"""

cimport cython
from libc.math cimport sqrt

from fastvi._core.base cimport vectorised
from fastvi._core.factors.dense.panels cimport (
    corner, entry, padded, stride_for, subtract_columns, subtract_dots, subtract_product,
)
from fastvi._core.vectors cimport clear, copy, fill, rescale

cdef enum:
    MOST_WAITING = 128

cdef Index FEWEST_TO_POLL = 200  # A smaller tableau is done with in a millisecond.
cdef double WAITING = 1.25  # times the root of the size; more would slow the columns, and fewer the products
cdef Index STRIPS = 6  # in which a triangle is updated; each also does some of the other triangle


cdef vectorised multiply(const double* signs, const double* v, double* out, Index n) noexcept nogil:
    cdef Index i
    for i in range(n):
        out[i] = signs[i] * v[i]


cdef vectorised subtract_each(const double* u, const double* v, double* out, Index n) noexcept nogil:
    cdef Index i
    for i in range(n):
        out[i] -= u[i] * v[i]


@cython.final
cdef class PrincipalTableau:
    """Sizes are padded to a multiple of four, and so are the vectors that it takes."""

    def __init__(self, Control control):
        self.control = control

    cdef bint take_memory(self, Workspace workspace, Index room) noexcept nogil:
        cdef Index most = min(padded(<Index>(WAITING * sqrt(room)) + 1), MOST_WAITING)
        self.U.at = workspace.claim_uncleared((room + 4) * most)
        self.V.at = workspace.claim_uncleared(room * (most + 4))
        self.signs, self.row = workspace.claim(room), workspace.claim(room)
        return not workspace.exhausted

    cdef void begin(self, Panel S, Index size, bint symmetric) noexcept nogil:
        """Take a first tableau, which will be overwritten. A symmetric one needs only its lower triangle."""
        self.S, self.size, self.symmetric, self.pending = S, size, symmetric, 0
        self.depth = min(padded(<Index>(WAITING * sqrt(size)) + 1), MOST_WAITING)
        self.U.stride, self.V.stride = stride_for(size), stride_for(self.depth)
        fill(self.signs, 1.0, size)
        clear(self.U.at, self.U.stride * self.depth)
        clear(self.V.at, self.V.stride * size)

    cdef void find_column(self, Index k, double* column) noexcept nogil:
        cdef Index i, top = k if self.symmetric else 0
        cdef double[MOST_WAITING] weights
        for i in range(top):
            column[i] = entry(self.S, k, i)[0]
        copy(entry(self.S, top, k), column + top, self.size - top)
        for i in range(padded(self.pending)):
            weights[i] = entry(self.V, i, k)[0] if i < self.pending else 0.0
        subtract_columns(self.size, padded(self.pending), self.U, weights, column)
        multiply(self.signs, column, column, self.size)

    cdef void find_row(self, Index k) noexcept nogil:
        """Write that of S - U V into `row`."""
        cdef Index i
        cdef double[MOST_WAITING] weights
        for i in range(self.size):
            self.row[i] = entry(self.S, k, i)[0]
        for i in range(padded(self.pending)):
            weights[i] = entry(self.U, k, i)[0] if i < self.pending else 0.0
        subtract_dots(padded(self.pending), self.size, self.V, weights, self.row)

    cdef void subtract_response(self, const double* x, double* out) noexcept nogil:
        """out -= tableau @ x"""
        cdef Index a, b, i, j, n = self.size
        cdef double[MOST_WAITING] weights
        cdef double* total = self.row  # of the negated product
        clear(total, n)
        for j in range(0, n if self.symmetric else 0, 4):
            for i in range(16):  # The block on the diagonal has only its own lower triangle.
                a, b = j + i // 4, j + i % 4
                total[a] -= entry(self.S, max(a, b), min(a, b))[0] * x[b]
            subtract_columns(n - j - 4, 4, corner(self.S, j + 4, j), x + j, total + j + 4)
            subtract_dots(n - j - 4, 4, corner(self.S, j + 4, j), x + j + 4, total + j)
        if not self.symmetric:
            subtract_columns(n, n, self.S, x, total)
        clear(weights, MOST_WAITING)
        subtract_columns(self.pending, n, self.V, x, weights)
        subtract_columns(n, padded(self.pending), self.U, weights, total)
        for i in range(n):
            out[i] += self.signs[i] * total[i]

    cdef void pivot(self, Index k, const double* column, double* diagonal) noexcept nogil:
        """Exchange index k, whose column this is. `diagonal` follows that of S - U V.

        Row and column k are cleared and then made by the update alone, so that nothing in them cancels.
        """
        cdef Index i, top = k if self.symmetric else 0
        cdef double inverse = self.signs[k] / column[k]
        cdef double* u = entry(self.U, 0, self.pending)
        if not self.symmetric:
            self.find_row(k)
        multiply(self.signs, column, u, self.size)
        u[k] = self.row[k] = self.signs[k] = -self.signs[k]
        rescale(u if self.symmetric else self.row, inverse, self.row, self.size)
        for i in range(self.size):
            entry(self.V, self.pending, i)[0] = self.row[i]
        for i in range(self.pending):
            entry(self.U, k, i)[0] = entry(self.V, i, k)[0] = 0
        for i in range(k if self.symmetric else self.size):
            entry(self.S, k, i)[0] = 0
        clear(entry(self.S, top, k), self.size - top)
        diagonal[k] = 0
        subtract_each(u, self.row, diagonal, self.size)
        self.pending += 1
        if self.pending == self.depth:
            self.flush()

    cdef void flush(self) noexcept nogil:
        cdef Index j = 0, n = self.size, width = padded(n // STRIPS + 1) if self.symmetric else n
        while j < n:
            subtract_product(
                n - j, min(width, n - j), self.pending, corner(self.U, j, 0), corner(self.V, 0, j),
                corner(self.S, j, j), self.control,
            )
            j += width
        self.pending = 0
        if n >= FEWEST_TO_POLL:
            self.control.poll()
