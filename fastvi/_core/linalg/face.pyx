"""The Newton system on a face of the box: some unknowns are held, and the others solved for.

The unknowns are w = (x, -y, z), and the rows' equations change sign, so that the matrix is monotone if J is:

    G = [  J   K' ]
        [ -K   0  ]
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp, memcpy

import numpy as np

from fastvi._core.base cimport span, to_array
from fastvi._core.linalg.system cimport MOST_REFINEMENTS, REGULARISATION
from fastvi._core.vectors cimport axpy, clear, copy, rescale

# A solve spreads rounding, so all equations' terms gain this share of the largest one's.
cdef double SPREAD = 1e-2
cdef double CLOSE = 1e-11  # A relative residual below this that will not fall is rounding error.
cdef double NEAR_TOLERANCE = 100  # So is one within this factor of the tolerance.
cdef double LEAST_GAIN = 2  # A round that divides the residual by less is discarded.
cdef double PLAIN_GAIN = 100  # Plain refinement gives way to GCR once a round gains less than this.
cdef Index MOST_ROUNDS = 8


@cython.final
cdef class Face:
    """`system` belongs to `model`, whose f has the constant term q. Vectors have length n + m."""

    def __init__(self, LinearSystem system, Model model, const double[::1] q):
        cdef Index k
        if q.shape[0] != system.kkt.n:
            raise ValueError(f"q must have length {system.kkt.n}")
        if not system.scaled:
            system.scale(model, &q[0])
        self.system, self.kkt, self.model = system, system.kkt, model
        self.n, self.size, self.client = system.kkt.n, system.size, system.new_client()
        self.workspace = Workspace()
        self.free = <unsigned char*>self.workspace.take(self.size // sizeof(double) + 1)
        for k in range(3):
            self.spare[k] = self.workspace.take(self.size)

    @property
    def pivots(self):
        return self.kkt.pivots

    @property
    def weights(self):
        return to_array(self.kkt.weights, self.size)

    cdef int require(self, Index length) except -1:
        if length != self.size:
            raise ValueError(f"the vector must have length {self.size}")
        return 0

    cdef void follow_data(self, const double* q) noexcept nogil:
        """The model's data have been overwritten by those of another problem."""
        self.system.refresh()
        self.system.forget()
        self.system.scale(self.model, q)

    cdef void multiply(self, bint transpose, const double* w, double* out) noexcept nogil:
        cdef Index n = self.n, ub = n + self.kkt.A.rows
        cdef double sign = -1 if transpose else 1
        clear(out, self.size)
        if transpose:
            self.kkt.transposed.add_product(1.0, w, out, span(0, n))
        else:
            self.kkt.transposed.add_transposed(1.0, w, out, span(0, n))
        self.kkt.A.add_transposed(sign, w + n, out, span(0, n))
        self.kkt.C.add_transposed(sign, w + ub, out, span(0, n))
        self.kkt.A.add_product(-sign, w, out + n, span(0, n))
        self.kkt.C.add_product(-sign, w, out + ub, span(0, n))

    def product(self, const double[::1] w):
        """Return G w."""
        self.require(w.shape[0])
        with nogil:
            self.multiply(False, &w[0], self.spare[0])
        return to_array(self.spare[0], self.size)

    # The sizes of the equations

    cdef void find_terms(self, const double* w, double* out) noexcept nogil:
        cdef double* sizes = self.spare[0]
        cdef Index i, n = self.n, ub = n + self.kkt.A.rows
        for i in range(self.size):
            sizes[i], out[i] = fabs(w[i]), 0
        self.kkt.transposed.add_magnitude(True, sizes, out)
        self.kkt.A.add_magnitude(True, sizes + n, out)
        self.kkt.C.add_magnitude(True, sizes + ub, out)
        self.kkt.A.add_magnitude(False, sizes, out + n)
        self.kkt.C.add_magnitude(False, sizes, out + ub)

    def terms(self, const double[::1] w):
        """Return abs(G) abs(w)."""
        self.require(w.shape[0])
        with nogil:
            self.find_terms(&w[0], self.spare[1])
        return to_array(self.spare[1], self.size)

    cdef void find_units(
        self, const double* w, const double* offset, const unsigned char* free, double* out
    ) noexcept nogil:
        cdef Index i
        cdef double largest = 0
        cdef double* roots = self.spare[0]
        self.find_terms(w, out)
        for i in range(self.size):
            roots[i] = sqrt(self.kkt.weights[i])
            out[i] += fabs(offset[i]) if fabs(offset[i]) < INFINITY else 0.0
            if free[i]:
                largest = max(largest, fabs(w[i]) * roots[i], out[i] / roots[i])
        axpy(SPREAD * largest, roots, out, self.size)

    def units(self, const double[::1] w, const double[::1] offset, free):
        """Return the scale against which each entry of G w + offset, and of weights * w, counts as small."""
        cdef const unsigned char[::1] flags = free.view(np.uint8)
        for length in (w.shape[0], offset.shape[0], flags.shape[0]):
            self.require(length)
        with nogil:
            self.find_units(&w[0], &offset[0], &flags[0], self.spare[1])
        return to_array(self.spare[1], self.size)

    # Solving

    cdef bint factor(self, const unsigned char* free, double regularisation) noexcept nogil:
        """Factor G + regularisation * weights on these unknowns, unless that factor is at hand."""
        cdef Index i
        for i in range(self.size):
            self.system.d[i] = 0 if free[i] else INFINITY
        if regularisation != self.regularisation or memcmp(free, self.free, self.size):
            memcpy(self.free, free, self.size)
            self.regularisation = regularisation
            self.system.note_new_shift(self.client)
        self.factorisations += self.system.client != self.client
        return self.system.ensure_factor(self.client, regularisation)

    def solve(self, free, const double[::1] rhs, double tolerance):
        """Return w with G w = rhs where `free` is true and w = 0 elsewhere, and the norm of the residual.

        Refinement stops at `tolerance`. The norm is a weighted one, and infinite if there is no factor.
        """
        cdef const unsigned char[::1] flags = free.view(np.uint8)
        self.require(rhs.shape[0])
        self.require(flags.shape[0])
        result = np.zeros(self.size)
        cdef double[::1] w = result
        cdef double error = INFINITY
        with nogil:
            if self.factor(&flags[0], REGULARISATION):
                error = self.refine(False, &rhs[0], &w[0], tolerance)
        self.kkt.control.reraise()
        return result, error

    cdef void apply_factor(
        self, bint transpose, double* v, double tolerance, Index refinements
    ) noexcept nogil:
        """The system's own rows have the other sign."""
        if transpose:
            self.system.solve_transposed(v, tolerance, refinements)
        rescale(v + self.n, -1.0, v + self.n, self.size - self.n)
        if not transpose:
            self.system.solve(v, tolerance, refinements)

    cdef double find_residual(
        self, bint transpose, const double* rhs, const double* w, double* out
    ) noexcept nogil:
        """Write the residual into `out`, and return its norm."""
        cdef Index i
        self.multiply(transpose, w, out)
        for i in range(self.size):
            out[i] = rhs[i] - out[i] if self.free[i] else 0.0
        return self.system.norm(out)

    cdef double refine(self, bint transpose, const double* rhs, double* w, double tolerance) noexcept nogil:
        """Solve with G or its transpose, and return the norm of the residual.

        Plain refinement comes first: on a singular face, GCR would chase rounding along the null space.
        """
        cdef double* residual = self.spare[0]
        cdef double* trial = self.spare[1]
        cdef double* left = self.spare[2]
        cdef Index i, k, refinements = 0
        for i in range(self.size):
            w[i], residual[i] = 0, rhs[i] if self.free[i] else 0.0
        cdef double after, error = self.system.norm(residual)
        cdef double close = max(CLOSE * error, NEAR_TOLERANCE * tolerance)
        cdef bint helped
        for k in range(MOST_ROUNDS):
            if error == 0 or (k and error <= tolerance):
                break
            copy(residual, trial, self.size)
            self.apply_factor(transpose, trial, tolerance, refinements)
            axpy(1.0, w, trial, self.size)
            after = self.find_residual(transpose, rhs, trial, left)
            helped = after < error / LEAST_GAIN
            if not after < error / PLAIN_GAIN and not min(after, error) <= close and refinements == 0:
                refinements = MOST_REFINEMENTS
            elif not helped:
                break
            if helped:
                copy(trial, w, self.size)
                copy(left, residual, self.size)
                error = after
        return error
