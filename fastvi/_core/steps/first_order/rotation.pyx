"""A test of whether f rotates so much that its modulus of co-coercivity is far below one over its slope.

Two moves in a row span a plane, and the changes in f over them give its Jacobian in that plane: a symmetric
part S, and a rotation at some rate w. Rotation dominates where w^2 exceeds det(S). A gradient has none,
however badly it is conditioned, which one secant alone cannot show.
"""

from libc.math cimport fabs, sqrt

from fastvi._core.vectors cimport subtract

cdef Index FIRST_SAMPLE = 64  # A solve that takes fewer iterations is not worth the test.
cdef Index SPACING = 3  # iterations between samples, which then cost little; odd, as moves may alternate
cdef double SHORT = 0.25  # With mu times the slope below this, proximal steps are longer than mu allows.
cdef double FADING = 0.9  # The slope is the steepest seen, and old ones count less by this much a sample.
cdef double NOISE = 1e-10  # Nearly parallel moves show this much rotation by rounding alone.
# A nonlinear f can fake a rotation now and then. So each one counts for this much, any other sample takes
# one off, and the test passes at this total.
cdef Index VOTE = 3, MAJORITY = 12


cdef class Rotation:
    def __init__(self, Model model, Metric metric):
        self.model, self.metric = model, metric

    cdef bint take_memory(self) noexcept nogil:
        self.dx, self.df = self.model.workspace.claim(self.model.n), self.model.workspace.claim(self.model.n)
        return not self.model.workspace.exhausted

    cdef void start(self) noexcept nogil:
        self.votes, self.slope = 0, 0

    cdef void note_predictor(self, Index iteration, const Point* w, const Point* predictor) noexcept nogil:
        if self.is_sampled(iteration):
            subtract(predictor.x, w.x, self.dx, self.model.n)
            subtract(predictor.fx, w.fx, self.df, self.model.n)

    cdef bint is_limiting(
        self, Index iteration, const Point* predictor, const Point* w, double mu
    ) noexcept nogil:
        """Take in the move from this iteration's predictor to the next w. `mu` is the present estimate."""
        cdef Index i
        cdef const double* D = self.metric.primal
        cdef double dx, df, step, moved = 0, changed = 0
        cdef double j11 = 0, j12 = 0, j21 = 0, j22 = 0  # the Jacobian, with the two moves as a basis
        if not self.is_sampled(iteration):
            return False
        for i in range(self.model.n):
            dx, df, step = w.x[i] - predictor.x[i], w.fx[i] - predictor.fx[i], D[i] if D != NULL else 1.0
            j11, j12 = j11 + self.dx[i] * self.df[i], j12 + self.dx[i] * df
            j21, j22 = j21 + dx * self.df[i], j22 + dx * df
            moved, changed = moved + dx * dx / step, changed + df * df * step
        if not moved > 0:
            return False
        self.slope = max(FADING * self.slope, sqrt(changed / moved))
        cdef double turn = 0.25 * (j12 - j21) * (j12 - j21)
        cdef double det = j11 * j22 - 0.25 * (j12 + j21) * (j12 + j21)
        cdef bint rotates = turn > max(fabs(det), NOISE * fabs(j11 * j22))
        self.votes = self.votes + VOTE if rotates and mu * self.slope < SHORT else max(self.votes - 1, 0)
        return self.votes >= MAJORITY

    cdef bint is_sampled(self, Index iteration) noexcept nogil:
        """Measured units are on trial for only a short time, and only after a slow start."""
        if self.metric.emphasis != NULL and iteration < FIRST_SAMPLE:
            return True
        return iteration >= FIRST_SAMPLE and iteration % SPACING == 0
