"""Each equation's residual, beside the sum of the magnitudes of its own terms.

Every unknown of w = (x, y, z) has an equation: a component of g, or a row. The largest ratio of residual to
terms is the componentwise backward error of Oettli and Prager, "Compatibility of approximate solution of
linear equations with given error bounds for coefficients and right-hand sides" (1964). No change of units
alters it, and one equation does not affect another's ratio.
"""

cimport cython
from libc.float cimport DBL_EPSILON, DBL_MAX
from libc.math cimport INFINITY, sqrt

from fastvi._core.base cimport RUNNING, clip, span
from fastvi._core.operators.operator cimport Affine
from fastvi._core.stopping.sides cimport excuse_noisy_sides
from fastvi._core.vectors cimport clear, noise, norm_inf

cdef double ULPS = 32  # the backward error of an answer that is right to rounding, in a short sum
cdef double SINGLE_ULPS = 8  # the same for an f in single precision, which has fewer digits to spare
cdef double PROBE_STEP = 1e-6  # relative; so short that f is linear, yet with ten digits of response
cdef double CLEAR = 1e4  # the least step, in units of f's precision
cdef Index PROBES = 2, MOST_PROBES = 8  # They find a callable's terms, with more if the verdict is close.
cdef double UNLUCKY = 1e3  # two probes may cancel enough to understate some equation's terms by this much
# Where a solution dies away, as at the edge of a plume, every term of an equation vanishes. So each variable
# counts as at least this share of the largest, or of 1. No choice of units brings a variable down to that.
cdef double NEGLIGIBLE = 1e-30


@cython.final
cdef class Equations:
    def __init__(self, Model model):
        self.model = model
        if not self.load():
            model.workspace.raise_if_exhausted()

    cdef bint load(self) noexcept nogil:
        """Take memory for the model's present problem, and say whether there was enough."""
        cdef Index n = self.model.n, size = n + self.model.m
        cdef bint affine = self.model.f.affine
        cdef double* w = self.model.workspace.claim(size)
        if w == NULL:
            return False
        self.size, self.grown, self.assessed = size, INFINITY, NULL
        # A step needs the model's origin only while it starts.
        self.trial = Point(w, w + n, w + n + self.model.m_eq, self.model.origin)
        if affine:
            self.trial.fx = self.model.workspace.claim(n if self.model.f.diagonal == NULL else 0)
        self.q = &(<Affine>self.model.f).q[0] if affine else NULL
        self.probed = self.model.workspace.claim(0 if affine else n)
        self.residuals, self.terms = self.model.workspace.claim(size), self.model.workspace.claim(size)
        self.spare[0], self.spare[1] = self.model.workspace.claim(size), self.model.workspace.claim(size)
        return not self.model.workspace.exhausted

    cdef double rounding(self) noexcept nogil:
        """The backward error that rounding accounts for. That of a long sum grows as a random walk."""
        return max(DBL_EPSILON * (ULPS + 0.25 * sqrt(self.size)), SINGLE_ULPS * self.model.f.precision)

    cdef double probe_step(self) noexcept nogil:
        return max(PROBE_STEP, CLEAR * self.model.f.precision)

    cdef double assess(self, const Point* point) noexcept nogil:
        """Set the residuals, the terms and the error at a point where f has been evaluated."""
        cdef Index seed
        cdef double* responses = self.spare[1]
        self.assessed, self.least = point, NEGLIGIBLE * min(norm_inf(point.x, self.model.n), 1.0)
        if self.q != NULL:
            return self.compare(point, self.q)
        clear(responses, self.model.n)
        for seed in range(MOST_PROBES):
            self.probe(point, 1.0, self.least, seed, self.residuals, responses)
            if seed + 1 >= PROBES and not 1 < self.compare(point, point.fx) / self.rounding() < UNLUCKY:
                break
        return self.error

    cdef double compare(self, const Point* point, const double* constants) noexcept nogil:
        """`constants` is q or a callable's value, whose other terms are in the second spare vector."""
        cdef Index i, n = self.model.n
        cdef double* sizes = self.spare[0]
        self.model.domain.magnitudes(point.x, sizes)
        for i in range(n):
            sizes[i] += self.least
            self.terms[i] = fabs(constants[i]) + (self.spare[1][i] if self.q == NULL else 0.0)
        for i in range(n, self.size):
            sizes[i], self.terms[i] = fabs(point.x[i]), self.datum(i)
        self.add_terms(sizes, self.terms)
        self.model.equations(point, self.residuals)
        self.balance(point, self.residuals, self.terms, sizes)
        if self.model.m:
            excuse_noisy_sides(self.model, point, self.rounding(), self.residuals, self.terms, sizes)
        self.error = 0
        for i in range(self.size):
            if not fabs(self.residuals[i]) <= self.error * min(self.terms[i], DBL_MAX):  # seldom divides
                self.error = max(self.error, share(self.residuals[i], self.terms[i]))
        return self.error

    cdef void balance(self, const Point* point, double* values, double* terms, double* spare) noexcept nogil:
        """Leave of the equations' values what the set does not balance, and drop the rows that are slack."""
        cdef Index i
        self.model.domain.imbalance(point.x, values, terms, spare)
        for i in range(self.model.n + self.model.m_eq, self.size):
            values[i] = clip(values[i], -INFINITY if point.x[i] > 0 else 0.0, INFINITY)

    cdef void add_terms(self, const double* sizes, double* out) noexcept nogil:
        """Add the terms of unknowns of these sizes, but for those within a callable f."""
        if self.q != NULL:
            (<Affine>self.model.f).transposed.add_magnitude(True, sizes, out)
        self.add_influence_in_rows(sizes, out)

    cdef void add_influence_in_f(self, const double* weights, double* out) noexcept nogil:
        """For each variable, add the magnitudes of its coefficients in an affine f, with these weights."""
        if self.q != NULL:
            (<Affine>self.model.f).transposed.add_magnitude(False, weights, out)

    cdef void add_influence_in_rows(self, const double* weights, double* out) noexcept nogil:
        """The same for the coefficients from the rows, which variables have in rows and multipliers in g."""
        if self.model.m:
            self.model.add_column_magnitudes(weights + self.model.n, out)
            self.model.add_row_magnitudes(weights, out + self.model.n)

    cdef void probe(
        self, const Point* point, double own, double least, Index seed, double* value, double* out
    ) noexcept nogil:
        """Raise `out` to f's response to a small relative move within X, which stands in for its terms.

        A variable counts as `own` times its size, plus `least`. The first seed moves all of them up.
        """
        cdef Index _, i, n = self.model.n
        cdef double size, step = self.probe_step()
        cdef double* moved = self.spare[0]
        for _ in range(2):  # f may have a value on one side only
            self.model.domain.magnitudes(point.x, moved)
            for i in range(n):
                size = own * moved[i] + least
                moved[i] = point.x[i] + step * size * (noise(i, seed) if seed else fabs(noise(i, 0)))
            self.model.domain.project(moved, moved, span(0, n))
            if least > NEGLIGIBLE:  # bounds may have cut such long moves to one length, and so to no effect
                for i in range(n):
                    moved[i] = point.x[i] + fabs(noise(i, MOST_PROBES)) * (moved[i] - point.x[i])
                self.model.domain.project(moved, moved, span(0, n))
            if self.model.f.evaluate(moved, value) == RUNNING:
                for i in range(n):
                    out[i] = max(out[i], fabs((value[i] - point.fx[i]) / step))
                return
            step = -step
