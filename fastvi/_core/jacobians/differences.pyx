"""Jacobians by forward differences that stay in X.

Columns that share no row are found together (Curtis, Powell and Reid). In a simplex a variable moves against
the largest one, the pivot, and the pivot's row is subtracted from the others, which changes only the
simplex's own multiplier. What remains is the Jacobian along the simplex, monotone if f is.

On the surface of a cone or a ball, most axes lead outside in one direction or in both. There the differences
are taken from a point just inside.
"""

from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from fastvi._core.base cimport DIVERGED, EVALUATION_ERROR, RUNNING, Index, Outcome, clip
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.model.model cimport Model, Point
from fastvi._core.operators.operator cimport at_precision
from fastvi._core.sets.ball cimport Ball, distance_from_center
from fastvi._core.sets.basic cimport Box
from fastvi._core.sets.curved cimport SURFACE
from fastvi._core.vectors cimport axpy, clear, copy, dot, norm_2, norm_inf, subtract

from fastvi._core.jacobians import patterns
from fastvi._core.jacobians.jacobian import dense_matrix

# These suit an f that returns doubles, and `at_precision` moves them for a coarser one.
cdef double STEP = 1.5e-8  # relative; the root of the precision balances rounding against curvature
cdef double NEAR_BOUND = 1e-3  # the longest step, as a share of the distance to a bound
cdef double MOST_SHRINKING = 1e-4  # of the step near a bound, unless f is known to be singular
cdef double LEAST_STEP = 1e-13  # relative; a shorter one would be lost in the rounding of x
cdef double FAINT = 1e-11  # a relative change of f below this is mostly rounding
cdef double WIDER = 1e3  # by which a step grows after a faint change
cdef double MOST_INSET = 1e-3  # relative; beyond this, a thin cone or a small ball gets shorter steps
cdef Index WIDENINGS = 2
cdef Index SHORT_ROW = 50  # entries beyond n / 2; with a longer row, colouring costs more than it saves


def colour(
    const int[::1] starts, const int[::1] columns, const int[::1] column_starts, const int[::1] rows
):
    """Greedily, a colour for each column, such that no row has two entries of one colour."""
    cdef Index j, k, e, chosen, n = starts.shape[0] - 1
    result = np.full(n, n, np.intc)
    cdef int[::1] colours = result, barred_for = np.full(n + 1, -1, np.intc)
    with nogil:
        for j in range(n):
            for k in range(column_starts[j], column_starts[j + 1]):
                for e in range(starts[rows[k]], starts[rows[k] + 1]):
                    barred_for[colours[columns[e]]] = j
            chosen = 0
            while barred_for[chosen] == j:
                chosen += 1
            colours[j] = chosen
    return result


cdef class Differencing:
    """A scheme for differences on a `Polyhedron`. Its `cost` in evaluations is known before a matrix is made.

    `pattern` says where the Jacobian may be other than zero, or is None.
    """

    cdef Model model
    cdef object polyhedron, pattern, by_columns, colours
    cdef readonly Index cost
    cdef readonly bint is_dense

    def __init__(self, Model model, polyhedron, pattern):
        if pattern is not None:
            pattern = patterns.shared_within_simplices(patterns.with_diagonal(pattern), polyhedron.simplices)
        self.model, self.polyhedron, self.pattern, self.is_dense = model, polyhedron, pattern, pattern is None
        self.colours, self.cost = np.arange(model.n), model.n
        if pattern is not None:
            self.by_columns = columns = patterns.places_by_columns(pattern)
            if 2 * (np.diff(pattern.indptr).max() - SHORT_ROW) <= model.n:
                self.colours = colour(pattern.indptr, pattern.indices, columns.indptr, columns.indices)
                self.cost = self.colours.max() + 1

    def jacobian(self):
        """Make a Jacobian with a matrix of its own."""
        cdef Box box
        matrix = dense_matrix(self.model.n) if self.is_dense else self.pattern.copy()
        lower, upper = self.polyhedron.lower, self.polyhedron.upper
        if lower is None:
            box = <Box?>self.model.domain
            lower, upper = box.lower.base, box.upper.base
            if box.uniform:
                lower, upper = lower.repeat(box.size), upper.repeat(box.size)
        scheme = self.polyhedron.simplices, self.colours, self.by_columns
        curved = self.polyhedron.curved
        if curved is not None:
            return InsetDifferences(curved, self.model, matrix, lower.copy(), upper.copy(), *scheme)
        return Differences(self.model, matrix, lower, upper, *scheme)


cdef class Differences(Jacobian):
    """`simplices` holds the first and the end variable of each, and `colours` numbers the columns from 0.

    For a sparse matrix, `by_columns` is its CSC form with each entry's place among the values as data. All
    rows of a simplex must have one pattern, and so must all its columns.
    """

    cdef const double[:] lower, upper
    cdef const Index[:, ::1] simplices
    cdef const Index[::1] members, colour_starts
    cdef const int[::1] starts, column_starts, rows, places
    cdef Index[::1] pivots  # -1 outside simplices
    cdef bint dense
    cdef double typical  # the size of x
    cdef double* probe
    cdef double* change
    cdef double* moves

    def __init__(self, Model model, matrix, lower, upper, simplices, colours, by_columns):
        super().__init__(model, matrix)
        self.lower, self.upper, self.simplices, self.dense = lower, upper, simplices, by_columns is None
        self.members = np.argsort(colours, kind="stable")
        self.colour_starts = np.concatenate([[0], np.bincount(colours).cumsum()])
        self.cost, self.pivots = self.colour_starts.shape[0] - 1, np.full(model.n, -1, np.intp)
        if not self.dense:
            self.starts, self.column_starts = matrix.indptr, by_columns.indptr
            self.rows, self.places = by_columns.indices, by_columns.data
        self.probe, self.change = model.workspace.take(model.n), model.workspace.take(model.n)
        self.moves = model.workspace.take(model.n)

    cdef void forget(self) noexcept nogil:
        Jacobian.forget(self)
        self.typical = 0

    cdef Outcome update(self, const Point* point) noexcept nogil:
        cdef Index c
        cdef Outcome outcome
        self.typical = max(self.typical, min(norm_inf(point.x, self.model.n), 1.0))
        self.choose_pivots(point.x)
        copy(point.x, self.probe, self.model.n)
        clear(&self.values[0], self.values.shape[0])
        for c in range(self.cost):
            outcome = self.model.control.poll()
            if outcome == RUNNING:
                outcome = self.find_columns(point, c)
            if outcome:
                return outcome
        self.subtract_pivot_rows()
        self.drop_non_finite()
        return RUNNING

    cdef void choose_pivots(self, const double* x) noexcept nogil:
        cdef Index s, j, pivot
        for s in range(self.simplices.shape[0]):
            pivot = self.simplices[s, 0]
            for j in range(self.simplices[s, 0], self.simplices[s, 1]):
                pivot = j if x[j] > x[pivot] else pivot
            for j in range(self.simplices[s, 0], self.simplices[s, 1]):
                self.pivots[j] = pivot

    cdef Outcome find_columns(self, const Point* point, Index c) noexcept nogil:
        """Turn round where f has no value, and reach further where it barely responds."""
        cdef Index widenings = 0
        cdef double reach = 1
        cdef Outcome outcome
        while self.displace(point.x, c, reach):
            outcome = self.model.f.evaluate(self.probe, self.change)
            self.restore(point.x, c)
            if outcome == EVALUATION_ERROR or outcome == DIVERGED:
                if reach != 1:
                    break
                reach = -1
                continue
            if outcome:
                return outcome
            subtract(self.change, point.fx, self.change, self.model.n)
            if self.record(point.fx, c) or widenings == WIDENINGS:
                break
            reach, widenings = reach * self.suited(WIDER), widenings + 1
        return RUNNING

    cdef inline double suited(self, double ratio) noexcept nogil:
        return at_precision(ratio, self.model.f.precision)

    cdef bint displace(self, const double* x, Index c, double reach) noexcept nogil:
        """Move the probe's variables of this colour, and say whether any could."""
        cdef Index k, j, pivot
        cdef double h, below, above, step = self.suited(STEP), least = self.suited(LEAST_STEP)
        cdef double near = self.suited(NEAR_BOUND), shrinking = self.suited(MOST_SHRINKING)
        cdef bint moved = False
        for k in range(self.colour_starts[c], self.colour_starts[c + 1]):
            j = self.members[k]
            pivot = self.pivots[j]
            below, above = x[j] - self.lower[j], self.upper[j] - x[j] if pivot < 0 else x[pivot]
            h = step * max(fabs(x[j]), above if pivot >= 0 else self.typical if self.typical else 1.0)
            if min(below, above) > 0:  # f often bends sharply near a bound, as log and sqrt do
                h = clip(near * min(below, above), 0.0 if self.singular else shrinking * h, h)
            h = reach * max(h, least * fabs(x[j]))
            if h > above and below > above:
                h = -h
            h = clip(h, -below, above) if pivot != j else 0.0
            self.probe[j] = clip(x[j] + h, self.lower[j], self.upper[j])
            self.moves[j] = self.probe[j] - x[j]
            if pivot >= 0:
                self.probe[pivot] = max(x[pivot] - self.moves[j], 0.0)
            moved |= self.moves[j] != 0
        return moved

    cdef void restore(self, const double* x, Index c) noexcept nogil:
        cdef Index k, j
        for k in range(self.colour_starts[c], self.colour_starts[c + 1]):
            j = self.members[k]
            self.probe[j] = x[j]
            if self.pivots[j] >= 0:
                self.probe[self.pivots[j]] = x[self.pivots[j]]

    cdef bint record(self, const double* f, Index c) noexcept nogil:
        """Store the quotients, and say whether some change stood clear of rounding."""
        cdef Index k, j, i, e, n = self.model.n
        cdef bint clearly = False
        cdef double faint = self.suited(FAINT)
        for k in range(self.colour_starts[c], self.colour_starts[c + 1]):
            j = self.members[k]
            if self.moves[j] == 0:
                continue
            for e in range(0 if self.dense else self.column_starts[j], self.column_end(j)):
                i = e if self.dense else self.rows[e]
                self.values[i * n + j if self.dense else self.places[e]] = self.change[i] / self.moves[j]
                clearly |= fabs(self.change[i]) > faint * fabs(f[i])
        return clearly

    cdef inline Index column_end(self, Index j) noexcept nogil:
        return self.model.n if self.dense else self.column_starts[j + 1]

    cdef inline double* row(self, Index i) noexcept nogil:
        return &self.values[0] + (i * self.model.n if self.dense else self.starts[i])

    cdef void subtract_pivot_rows(self) noexcept nogil:
        cdef Index s, i, pivot, length
        for s in range(self.simplices.shape[0]):
            pivot = self.pivots[self.simplices[s, 0]]
            length = self.row(pivot + 1) - self.row(pivot)
            for i in range(self.simplices[s, 0], self.simplices[s, 1]):
                if i != pivot:
                    axpy(-1.0, self.row(pivot), self.row(i), length)
            clear(self.row(pivot), length)

    cdef void learn(self, const Point* before, const Point* after, const double* steps) noexcept nogil:
        """Broyden's update, for a dense matrix."""
        cdef Index i, pivot, n = self.model.n
        cdef double miss
        if not self.dense:
            return
        subtract(after.x, before.x, self.moves, n)
        subtract(after.fx, before.fx, self.change, n)
        for i in range(n):
            self.probe[i] = self.moves[i] / steps[i] if self.pivots[i] != i else 0.0
        cdef double length = dot(self.moves, self.probe, n)
        for i in range(n if 0 < length < INFINITY else 0):
            pivot = self.pivots[i]
            miss = self.change[i] - (self.change[pivot] if pivot >= 0 else 0.0)
            axpy((miss - dot(self.row(i), self.moves, n)) / length, self.probe, self.row(i), n)


cdef class InsetDifferences(Differences):
    """The set also has these `Curved` parts. Their bounds become those of a box that lies inside."""

    cdef const Index[::1] firsts, sizes
    cdef const double[::1] slopes, radii, centers
    cdef Point inset

    def __init__(self, curved, Model model, *others):
        super().__init__(model, *others)
        self.firsts, self.sizes, self.slopes, self.radii, self.centers = curved
        self.inset = model.new_point()

    cdef Outcome update(self, const Point* point) noexcept nogil:
        cdef Index i, k, first, end
        cdef double room, scale, typical = max(self.typical, min(norm_inf(point.x, self.model.n), 1.0)) or 1.0
        cdef double* x = self.inset.x
        cdef bint moved = False
        copy(point.x, x, self.model.n)
        for k in range(self.firsts.shape[0]):
            first, end = self.firsts[k], self.firsts[k] + self.sizes[k]
            scale = max(norm_inf(x + first, end - first), typical)
            room = self.enter_cone(k, scale) if self.radii[k] < 0 else self.enter_ball(k, scale)
            for i in range(first, end):
                (<double*>&self.lower[i])[0], (<double*>&self.upper[i])[0] = x[i], x[i] + room
                moved |= x[i] != point.x[i]
            if self.radii[k] < 0:
                (<double*>&self.upper[first])[0] = INFINITY
        if not moved:
            return Differences.update(self, point)
        cdef Outcome outcome = self.model.evaluate(&self.inset)
        return outcome if outcome else Differences.update(self, &self.inset)

    cdef double enter_cone(self, Index k, double scale) noexcept nogil:
        """Raise the head if need be, and return how far all of the tail's variables can then move at once."""
        cdef double* x = self.inset.x + self.firsts[k]
        cdef double slope = self.slopes[k], root = sqrt(self.sizes[k] - 1)
        if slope == 0 or root == 0:
            return 0
        cdef double tail = (1 + SURFACE) * norm_2(x + 1, self.sizes[k] - 1)
        x[0] = max(x[0], tail / slope + scale * min(2 * root * self.suited(STEP) / slope, MOST_INSET))
        return max(slope * x[0] - tail, 0.0) / (2 * root)

    cdef double enter_ball(self, Index k, double scale) noexcept nogil:
        """Do the same by a move towards the centre."""
        cdef Index i
        cdef double* x = self.inset.x + self.firsts[k]
        cdef Ball ball = Ball(self.sizes[k], self.radii[k], &self.centers[self.firsts[k]])
        cdef double root = sqrt(ball.size), distance = distance_from_center(ball, x)
        cdef double most = ball.radius - min(2 * root * self.suited(STEP) * scale, MOST_INSET * ball.radius)
        for i in range(ball.size if distance > most else 0):
            x[i] = ball.center[i] + most / distance * (x[i] - ball.center[i])
        return (ball.radius - min(distance, most)) / (2 * root)
