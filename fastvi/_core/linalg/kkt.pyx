"""The linear system of every Newton-type method, with K = (A, C) and d = (dx, dy) >= 0:

    [ J + diag(dx)    K'        ]
    [ K               -diag(dy) ]

An infinite entry of d removes its row and column, and that unknown is zero. For a monotone J and a positive d
the matrix has an LDU factorisation in any order, without pivoting.
"""

from fastvi._core.base cimport span
from fastvi._core.vectors cimport clear, fill


cdef class Kkt:
    """The interface. Nothing allocates after construction."""

    def __init__(self, Matrix transposed, Matrix A, Matrix C, Control control):
        self.transposed, self.A, self.C, self.control = transposed, A, C, control
        self.n, self.m, self.workspace = transposed.rows, A.rows + C.rows, Workspace()
        self.weights = self.workspace.take(self.n + self.m)
        fill(self.weights, 1.0, self.n + self.m)

    cdef void refresh(self) noexcept nogil:
        """Take in the values of J, which have been changed in place."""

    cdef void forget(self) noexcept nogil:
        """Make the next factor from nothing."""

    cdef bint factor(self, const double* d) noexcept nogil:
        """False if there is no usable factor, or `control` says to halt. A tiny pivot may be replaced."""
        return False

    cdef void solve(self, double* v) noexcept nogil:
        """In place. Callers refine the result, so it need not be accurate."""

    cdef void multiply(self, const double* v, double* out) noexcept nogil:
        """out = [[J, K'], [K, 0]] v"""
        cdef Index n = self.n, m_eq = self.A.rows
        clear(out, n + self.m)
        self.transposed.add_transposed(1.0, v, out, span(0, n))
        self.A.add_transposed(1.0, v + n, out, span(0, n))
        self.C.add_transposed(1.0, v + n + m_eq, out, span(0, n))
        self.A.add_product(1.0, v, out + n, span(0, n))
        self.C.add_product(1.0, v, out + n + m_eq, span(0, n))


def factor_and_solve(Kkt kkt, const double[::1] d, double[::1] v):
    """For tests and benchmarks: solve in place, and return whether there was a factor."""
    if not d.shape[0] == v.shape[0] == kkt.n + kkt.m:
        raise ValueError(f"d and v must have length {kkt.n + kkt.m}")
    cdef bint factored
    with nogil:
        kkt.refresh()
        factored = kkt.factor(&d[0])
        if factored:
            kkt.solve(&v[0])
    kkt.control.reraise()
    return factored
