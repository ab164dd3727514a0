"""The linear system of every Newton-type method, and the interface of the back-ends that factor it:

    [ J + B + diag(dx)    K'        ]
    [ K                   -diag(dy) ]

J is the Jacobian and K = (A, C) holds the rows. The shift has a diagonal part d = (dx, dy) >= 0, and may have
a block-diagonal part B. An infinite entry of d removes its row and column, and that unknown is zero. If J + B
is monotone and d is positive, the matrix has an LDU factorisation in any order, without pivoting.

A new back-end is a subclass of `Kkt` in a folder of factors/. It must provide:

- a constructor that calls `Kkt.__init__`, sets `work` and `pivots`, and takes all the memory that it needs.
  It passes `blocks` on if it can add them to its factor, and raises ValueError if it is given any and cannot;
- `factor`, `solve` and `solve_transposed`, which neither allocate nor take the GIL, and of which `factor`
  polls `control` during long work;
- `refresh`, if it copies the values of J or K, and `forget`, if a factor depends on the factors before it;
- `take_pattern`, if it relies on the pattern of a changing J that is not diagonal.

A factor whose size depends on the values may allocate without the GIL. It then provides `reserve`.
One that is to serve loaded problems provides `resize`, and has a place in factors/loadable.pyx.

It inherits both products. Regularisation and refinement belong to `LinearSystem`, in system.pyx.
"""

cimport cython

import numpy as np

from fastvi._core.base cimport span
from fastvi._core.linalg.compressed cimport compressed
from fastvi._core.vectors cimport clear, fill

cdef double MOST_ENTRIES = 2147483647  # Compressed rows have 32-bit indices.


cdef void lay_out_blocks(
    Compressed rows, Index count, const Index* starts, const Index* sizes
) noexcept nogil:
    """Write the pattern of the blocks into rows whose starts are zero."""
    cdef Index i, j, k, place = 0
    cdef int* row_starts = <int*>rows.starts
    for k in range(count):
        for i in range(starts[k], starts[k] + sizes[k]):
            row_starts[i + 1] = sizes[k]
            for j in range(starts[k], starts[k] + sizes[k]):
                (<int*>rows.indices)[place] = j
                place += 1
    for i in range(rows.lines):
        row_starts[i + 1] += row_starts[i]


@cython.final
cdef class BlockShift:
    """Dense square blocks on the diagonal of an n by n matrix. Their places are fixed and their values free.

    Block k covers `sizes[k]` consecutive variables from `starts[k]`. The blocks must be in order, and must
    not overlap. `values` holds one after another, each by rows, and is zero at first. `symmetric` promises
    that every block will always be symmetric, which halves the cost of a factor if J is symmetric too.

    A compiled caller that needs another pattern makes an `empty` shift. Its `rows` and `entries` are then
    input buffers, to be pointed at any matrix with sorted rows before a factor is made for it.
    """

    def __init__(self, Index n, starts, sizes, bint symmetric=False):
        starts, sizes = np.array(starts, np.intp), np.array(sizes, np.intp)
        if starts.ndim != 1 or starts.shape != sizes.shape:
            raise ValueError("starts and sizes must be vectors of one length")
        if (sizes < 1).any() or (np.append(starts, n) < np.append(0, starts + sizes)).any():
            raise ValueError(f"the blocks must lie in order within {n} variables, none empty or overlapping")
        if np.square(sizes, dtype=float).sum() > MOST_ENTRIES:
            raise ValueError(f"the blocks must have at most {MOST_ENTRIES:.0f} entries")
        starts.flags.writeable = sizes.flags.writeable = False
        self.starts, self.sizes, self.symmetric = starts, sizes, symmetric
        self.values = np.zeros(sizes @ sizes)
        self.arrays = np.zeros(n + 1, np.intc), np.empty(self.values.size, np.intc), self.values
        self.rows = compressed(self.arrays)
        self.entries = <double*>self.rows.values
        cdef const Index[::1] firsts = starts, lengths = sizes
        if firsts.shape[0]:
            lay_out_blocks(self.rows, firsts.shape[0], &firsts[0], &lengths[0])

    @staticmethod
    def empty(bint symmetric):
        cdef BlockShift shift = BlockShift.__new__(BlockShift)
        shift.symmetric = symmetric
        return shift

    cdef double diagonal(self, Index i) noexcept nogil:
        cdef Index k
        for k in range(self.rows.starts[i], self.rows.starts[i + 1]):
            if self.rows.indices[k] == i:
                return self.entries[k]
        return 0

    cdef void add_product(self, bint transpose, const double* x, double* out) noexcept nogil:
        """out += (B.T if transpose else B) @ x"""
        cdef Index i, j, k
        for i in range(self.rows.lines):
            for k in range(self.rows.starts[i], self.rows.starts[i + 1]):
                j = self.rows.indices[k]
                out[j if transpose else i] += self.entries[k] * x[i if transpose else j]


cdef void multiply_either_way(Kkt kkt, bint transpose, const double* v, double* out) noexcept nogil:
    cdef Index n = kkt.n, m_eq = kkt.A.rows
    clear(out, n + kkt.m)
    if transpose:
        kkt.transposed.add_product(1.0, v, out, span(0, n))
    else:
        kkt.transposed.add_transposed(1.0, v, out, span(0, n))
    if kkt.blocks is not None:
        kkt.blocks.add_product(transpose, v, out)
    kkt.A.add_transposed(1.0, v + n, out, span(0, n))
    kkt.C.add_transposed(1.0, v + n + m_eq, out, span(0, n))
    kkt.A.add_product(1.0, v, out + n, span(0, n))
    kkt.C.add_product(1.0, v, out + n + m_eq, span(0, n))


cdef class Kkt:
    """The interface, and by itself a system that never has a factor."""

    def __init__(self, Matrix transposed, Matrix A, Matrix C, Control control, BlockShift blocks=None):
        if blocks is not None and blocks.rows.lines != transposed.rows:
            raise ValueError(f"the blocks are for {blocks.rows.lines} variables, but J has {transposed.rows}")
        self.transposed, self.A, self.C, self.control, self.blocks = transposed, A, C, control, blocks
        self.workspace = Workspace()
        if not Kkt.resize(self, self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint resize(self, Workspace workspace) noexcept nogil:
        """Start afresh for matrices that have been replaced in place. False if there can be no factor."""
        self.n, self.m = self.transposed.rows, self.A.rows + self.C.rows
        self.weights = workspace.claim(self.n + self.m)
        if self.weights != NULL:
            fill(self.weights, 1.0, self.n + self.m)
        return self.weights != NULL

    cdef int reserve(self) except -1:
        """Take now whatever memory would otherwise be taken when it is first needed."""
        return 0

    cdef void prefer_pivots(self) noexcept nogil:
        """Until it forgets, take the more stable of two ways if there is a choice."""

    cdef void take_pattern(self, bint original) noexcept nogil:
        """The rows of a changing J have been reordered in place, perhaps back to their `original` order."""

    cdef void refresh(self) noexcept nogil:
        """Take in the values of J, which have been changed in place."""

    cdef void forget(self) noexcept nogil:
        """Make the next factor as if it were the first."""

    cdef bint factor(self, const double* d) noexcept nogil:
        """Factor with the diagonal d and the present values of the blocks. A tiny pivot may be replaced.

        Returns False if there is no usable factor, or if `control` says to halt.
        """
        return False

    cdef void solve(self, double* v) noexcept nogil:
        """Replace v by the solution. Callers refine it, so it need not be accurate.

        The entries of removed unknowns may hold anything before, and are zero afterwards.
        """

    cdef void solve_transposed(self, double* v) noexcept nogil:
        """Do the same for the transposed matrix, from the same factor."""

    cdef void multiply(self, const double* v, double* out) noexcept nogil:
        """out = [[J + B, K'], [K, 0]] @ v"""
        multiply_either_way(self, False, v, out)

    cdef void multiply_transposed(self, const double* v, double* out) noexcept nogil:
        """out = [[J + B, K'], [K, 0]].T @ v"""
        multiply_either_way(self, True, v, out)


def factor_and_solve(Kkt kkt, const double[::1] d, double[::1] v, bint transpose=False):
    """For tests and benchmarks: solve in place, and return whether there was a factor."""
    if not d.shape[0] == v.shape[0] == kkt.n + kkt.m:
        raise ValueError(f"d and v must have length {kkt.n + kkt.m}")
    cdef bint factored
    with nogil:
        kkt.refresh()
        factored = kkt.factor(&d[0])
        if factored and transpose:
            kkt.solve_transposed(&v[0])
        elif factored:
            kkt.solve(&v[0])
    kkt.control.reraise()
    return factored


def product(Kkt kkt, const double[::1] v, bint transpose=False):
    """For tests: return the product of v with the matrix, without its diagonal shift."""
    if v.shape[0] != kkt.n + kkt.m:
        raise ValueError(f"v must have length {kkt.n + kkt.m}")
    cdef double[::1] out = np.empty(v.shape[0])
    if transpose:
        kkt.multiply_transposed(&v[0], &out[0])
    else:
        kkt.multiply(&v[0], &out[0])
    return out.base
