"""The standard form of the Newton-type and pivoting methods: an affine f on a box, with rows.

Each simplex becomes an equality row. Each kink of a penalty that lies strictly between its variable's bounds
becomes a variable t >= 0, which costs the jump in slope, and an inequality row x - t <= kink. The original's
variables, equality rows and inequality rows each come first among the standard form's. Cones and balls
stay as they are, so on those the set is a `BoxWithCones` or `Cones`.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs
from libc.string cimport memcmp

import numpy as np

from fastvi._core.base cimport first, span
from fastvi._core.forms.form cimport Form
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.matrices.mirrored cimport Mirrored, mirror_in
from fastvi._core.matrices.stored cimport entries_of, from_lines
from fastvi._core.model.model cimport Model, Point
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.sets.cones cimport BoxWithCones, Cones
from fastvi._core.vectors cimport add_scaled, clear, copy, fill, norm_inf


cdef Stored padded(Stored matrix, Index rows, Index cols):
    """Add rows and columns of zeros. The result follows the matrix's values if those are changing."""
    if matrix.rows == rows and matrix.cols == cols:
        return matrix
    matrix = matrix.compressed_rows()
    indptr = np.full(rows + 1, matrix.starts[matrix.rows], np.intc)
    indptr[:matrix.rows] = matrix.indptr[:matrix.rows]
    return from_lines(rows, cols, indptr, matrix.indices, matrix.data, True, matrix.changing)


cdef Matrix with_rows(Matrix matrix, Stored below):
    """Put compressed rows, which may be longer, below a matrix."""
    if below.rows == 0 and below.cols == matrix.cols:
        return matrix
    cdef Stored above = entries_of(matrix).compressed_rows()
    cdef Index count = above.starts[above.rows]
    indptr = np.concatenate([above.indptr[:above.rows], below.indptr + np.intc(count)])
    indices = np.concatenate([above.indices[:count], below.indices])
    data = np.concatenate([above.data[:count], below.data])
    cdef Index rows = above.rows + below.rows
    return from_lines(rows, below.cols, indptr, indices, data, True, above.changing).compile(False)


cdef class CopiedRows:
    """It keeps what `with_rows` has made of a changing matrix up to date with that matrix."""

    cdef const double[::1] values  # of the original, which come first in the copy
    cdef Mirrored longer  # None if there is nothing to do

    def __init__(self, Matrix original, Matrix longer):
        self.longer = None if longer is original else mirror_in(longer)
        if self.longer is not None:
            self.values = entries_of(original).compressed_rows().values

    cdef void follow(self) noexcept nogil:
        cdef Index count = 0 if self.longer is None else self.values.shape[0]
        if count and memcmp(&self.values[0], &self.longer.row_values[0], count * sizeof(double)):
            copy(&self.values[0], <double*>&self.longer.row_values[0], count)
            self.longer.refresh()


cdef Stored sum_rows(const Index[:, ::1] simplices, Index cols):
    """Make a row of ones for each simplex."""
    cdef Index i, k, count = simplices.shape[0]
    indptr = np.zeros(count + 1, np.intc)
    cdef int[::1] starts = indptr
    for k in range(count):
        starts[k + 1] = starts[k] + simplices[k, 1] - simplices[k, 0]
    indices = np.empty(starts[count], np.intc)
    cdef int[::1] places = indices
    for k in range(count):
        for i in range(simplices[k, 0], simplices[k, 1]):
            places[starts[k] + i - simplices[k, 0]] = i
    return from_lines(count, cols, indptr, indices, np.ones(starts[count]), True, False)


cdef Stored kink_rows(const Index[::1] kinked, Index n):
    """Make the row x[kinked[k]] - t[k] for each k."""
    cdef Index k, count = kinked.shape[0]
    indices, data = np.empty(2 * count, np.intc), np.empty(2 * count)
    cdef int[::1] places = indices
    cdef double[::1] values = data
    for k in range(count):
        places[2 * k], places[2 * k + 1], values[2 * k], values[2 * k + 1] = kinked[k], n + k, 1, -1
    return from_lines(count, n + count, np.arange(0, 2 * count + 1, 2, np.intc), indices, data, True, False)


cdef class Lifted(Form):
    """The standard form of a model that has an affine f, stored matrices and this `Polyhedron`."""

    cdef object q, right_sides, lower, upper  # of the standard form
    cdef const Index[::1] kinked  # the variable of each t
    cdef const double[::1] slopes  # what the penalty adds to q; empty without one
    cdef CopiedRows equalities, inequalities
    cdef double* g
    cdef double* products
    cdef double* weighted

    def __init__(self, Model original, polyhedron):
        cdef Affine f = <Affine?>original.f
        cdef Index n = original.n
        lower, upper, simplices, totals, kinks, curved = polyhedron
        kinked, jumps, levels, slopes = np.empty(0, np.intp), np.empty(0), np.empty(0), np.empty(0)
        if kinks is not None:
            kink, left, right = kinks
            kinked = np.flatnonzero((left < right) & (lower < kink) & (kink < upper))
            jumps, levels, slopes = (right - left)[kinked], kink[kinked], np.where(kink <= lower, right, left)
        self.original, self.kinked, self.slopes = original, kinked, slopes
        cdef Index extra = self.kinked.shape[0], size = n + extra
        self.lower = np.concatenate([lower, np.zeros(extra)])
        self.upper = np.concatenate([upper, np.full(extra, np.inf)])
        # `follow_data` fills the places of the original's own data.
        self.q = np.concatenate([np.empty(n), jumps])
        self.right_sides = np.concatenate([np.empty(original.m_eq), totals, np.empty(original.m_ub), levels])
        transposed = padded(entries_of(f.transposed), size, size).compile(True) if extra else f.transposed
        domain = Box(self.lower, self.upper, size)
        if curved is not None:
            self.lower[curved.starts] = -np.inf
            domain = BoxWithCones(domain, *curved)
        self.model = Model(
            Affine(transposed, self.q, original.control), domain,
            with_rows(original.A, sum_rows(simplices, size)), with_rows(original.C, kink_rows(kinked, n)),
            self.right_sides, original.control, 1,
        )
        self.equalities = CopiedRows(original.A, self.model.A)
        self.inequalities = CopiedRows(original.C, self.model.C)
        self.g, self.products = self.model.workspace.take(size), self.model.workspace.take(self.model.m)
        self.weighted = self.model.workspace.take(self.model.m)
        self.follow_data()

    def vectors(self):
        """Return the standard form's q, right sides, lower bounds and upper bounds, for the present data."""
        self.follow_data()
        return self.q, self.right_sides, self.lower, self.upper

    cdef void follow_data(self) noexcept nogil:
        cdef const double* own = first(self.original.rhs)
        cdef const double* q = &(<Affine>self.original.f).q[0]
        cdef double* sides = <double*>first(self.model.rhs)
        cdef double* out = <double*>&(<Affine>self.model.f).q[0]
        copy(own, sides, self.original.m_eq)
        if self.original.m_ub:
            copy(own + self.original.m_eq, sides + self.model.m_eq, self.original.m_ub)
        if self.slopes.shape[0]:
            add_scaled(q, 1.0, NULL, &self.slopes[0], out, self.original.n)
        else:
            copy(q, out, self.original.n)
        self.follow_rows()

    cdef void follow_matrix(self, bint changed, LinearSystem one, LinearSystem other) noexcept nogil:
        if changed:
            self.follow_rows()

    cdef void follow_rows(self) noexcept nogil:
        self.equalities.follow()
        self.inequalities.follow()

    cdef void extend(self, const Point* point, Point* out) noexcept nogil:
        """The extra unknowns get the values that a solution implies, so that a warm start stays warm."""
        cdef Index i, j, k, n = self.model.n, m = self.model.m, extra = self.kinked.shape[0]
        clear(out.x, n + m)
        copy(point.x, out.x, self.original.n)
        copy(point.y, out.y, self.original.m_eq)
        copy(point.z, out.z, self.original.m_ub)
        self.model.evaluate(out)
        self.model.gradient(out, out.y, self.g, span(0, n))
        self.multiply(out.x, self.products)
        for k in range(extra):  # beyond its kink, a variable pays the whole jump in slope
            j = m - extra + k
            out.x[self.original.n + k] = max(self.products[j] - self.model.rhs[j], 0.0)
            out.y[j] = self.g[self.original.n + k] if self.products[j] > self.model.rhs[j] else 0.0
        self.model.gradient(out, out.y, self.g, span(0, n))
        for i in range(n):
            self.g[i] *= out.x[i]
        self.multiply(self.g, self.weighted)
        for j in range(self.original.m_eq, self.model.m_eq):  # a simplex's multiplier is its mean of g
            out.y[j] = self.weighted[j] / self.products[j] if self.products[j] > 0 else 0.0

    cdef void multiply(self, const double* x, double* out) noexcept nogil:
        clear(out, self.model.m)
        self.model.add_rows(x, out, span(0, self.model.n))

    cdef void recover(self, const Point* point, Point* out) noexcept nogil:
        """A row holds only to rounding, but users count the zeros that an L1 penalty gives."""
        cdef Index k, n = self.original.n, extra = self.kinked.shape[0]
        cdef double kink, near = DBL_EPSILON * norm_inf(point.x, n) if extra else 0.0
        copy(point.x, out.x, n)
        for k in range(extra):
            kink = self.model.rhs[self.model.m - extra + k]
            if fabs(out.x[self.kinked[k]] - kink) <= near:
                out.x[self.kinked[k]] = kink
        self.original.domain.project(out.x, out.x, span(0, n))
        copy(point.y, out.y, self.original.m_eq)
        copy(point.z, out.z, self.original.m_ub)


cpdef Form standard_form(Model model, polyhedron):
    return Form(model) if type(model.domain) in (Box, Cones, BoxWithCones) else Lifted(model, polyhedron)


cdef bint may_need_pairing(Model model) except -1:
    """Say whether an affine model on a box has a free equation that does not rise with its own variable.

    This spares other problems the copy of M that paired.pyx makes. A variable in a row is not free.
    """
    if type(model.domain) is not Box:
        return False
    cdef Box box = <Box>model.domain
    cdef Stored M = entries_of((<Affine>model.f).transposed)
    cdef Index i, k, stride = not box.uniform
    cdef double diagonal
    cdef double* in_rows = NULL
    for i in range(model.n):
        if box.lower[i * stride] > -INFINITY or box.upper[i * stride] < INFINITY:
            continue
        diagonal = M.lines[i, i] if M.is_dense() else 0.0
        if not M.is_dense():
            for k in range(M.starts[i], M.starts[i + 1]):
                diagonal += M.values[k] if M.places[k] == i else 0.0
        if diagonal > 0:
            continue
        if in_rows == NULL:
            in_rows = model.workspace.take(model.n + model.m)
            fill(in_rows + model.n, 1.0, model.m)
            model.add_column_magnitudes(in_rows + model.n, in_rows)
        if in_rows[i] == 0:
            return True
    return False
