"""The stopping tests of a contact problem.

The default test bounds the error of the Frictional Contact Library, |r - P[r - f(r)]| / |q| in 2-norms. That
adds reactions to velocities, so on a very light body it would pass reactions that are wholly wrong. With a
huge mu it also overlooks a contact that sinks. The test therefore also bounds Alart and Curnier's residual,
with each reaction turned into the velocity that it causes.

With a tolerance, the test is the usual one on the max-norm. Both count the rounding error of f against a
point.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, NAN, fabs, sqrt

from fastvi._core.base cimport Index, worst
from fastvi._core.contact.law cimport (
    Local, inner, local_at, natural_residual, plus, scaled, tangential, velocity_residual,
)
from fastvi._core.model.model cimport Model
from fastvi._core.vectors cimport norm_2

cdef double FCLIB_TOLERANCE = 1e-8
cdef double VELOCITY_TOLERANCE = 1e-6
cdef double MARGIN = 1 - 1e-5  # on a tolerance, so that a check with sums in another order agrees
cdef double ROUNDING_ALONE = 2  # times the rounding error, an error that further steps are unlikely to lower


cdef struct Errors:
    double largest  # the max-norm of the natural residual
    double fclib
    double in_velocities


cdef inline double largest_entry(Local e) noexcept nogil:
    return worst(fabs(e.n), worst(fabs(e.a), fabs(e.b)))


cdef double unit_of(Coulomb law) noexcept nogil:
    """The law is homogeneous, so dividing by |q| first keeps the squares within range."""
    return norm_2(law.q, law.size)


cdef Errors errors_at(Coulomb law, const double* x, const double* f, double unit) noexcept nogil:
    """If q is zero, only an exact solution has a finite relative error."""
    cdef Index i, d = law.data.dimension
    cdef Errors errors = Errors(0, 0, 0)
    cdef Local r, g, e
    cdef double inverse = 1 / unit if 1 / unit < INFINITY else 1.0
    for i in range(law.data.count):
        r, g = scaled(inverse, local_at(x, i, d)), scaled(inverse, local_at(f, i, d))
        e = natural_residual(r, g, law.data.mu[i])
        errors.largest, errors.fclib = worst(errors.largest, largest_entry(e)), errors.fclib + inner(e, e)
        if not fabs(g.n) < INFINITY:  # f has overflowed
            return Errors(NAN, NAN, NAN)
        if not law.data.relaxed:  # Back to u, at its least if a huge mu has rounded it away.
            g.n -= (1 + 2 * DBL_EPSILON) * law.data.mu[i] * tangential(g)
        e = velocity_residual(scaled(law.mobility[i], r), g, law.data.mu[i], law.data.relaxed)
        errors.in_velocities += inner(e, e)
    errors = Errors(errors.largest / inverse, sqrt(errors.fclib), sqrt(errors.in_velocities))
    if not 1 / unit < INFINITY and errors.largest != 0:
        errors.fclib = errors.in_velocities = INFINITY
    return errors


@cython.final
cdef class ContactCheck(Check):
    """`tol` is None for the default test."""

    def __init__(self, Model model, tol):
        Check.__init__(self, model, FCLIB_TOLERANCE if tol is None else tol)
        self.law, self.relative = model.f, tol is None

    cdef void begin(self) noexcept nogil:
        self.at_rounding = False

    cdef void judge(self, const Point* point, bint stuck) noexcept nogil:
        cdef double noise, unit = unit_of(self.law)
        cdef Errors errors = errors_at(self.law, point.x, point.fx, unit)
        self.point, self.residual, self.error = point, errors.largest, errors.largest
        if self.relative and errors.fclib == INFINITY:  # the driver would take that for divergence
            self.error = 1 + errors.largest
        elif self.relative:
            self.error = worst(errors.fclib, FCLIB_TOLERANCE / VELOCITY_TOLERANCE * errors.in_velocities)
        self.passed = self.at_rounding = False
        if self.error <= self.tol or stuck:
            noise = self.rounding(point, unit or 1.0)
            self.passed = self.error + noise <= MARGIN * self.tol
            self.at_rounding = self.error <= ROUNDING_ALONE * noise

    cdef double rounding(self, const Point* point, double unit) noexcept nogil:
        """The likely rounding error of `error`: that of W r and, where a contact slides, that of r itself."""
        cdef Index i, d = self.law.data.dimension
        cdef double size, total = 0
        cdef Local r, z
        for i in range(self.law.data.count):
            r = local_at(point.x, i, d)
            if r.n == 0:
                continue
            size, z = self.law.terms(i, point.x), plus(r, -1, local_at(point.fx, i, d))
            if not tangential(z) < MARGIN * self.law.data.mu[i] * z.n:
                size += largest_entry(r)
            total = total + (size / unit) ** 2 if self.relative else worst(total, size)
        return 0.5 * DBL_EPSILON * (sqrt(total) if self.relative else total)


cdef double error_at(Coulomb law, const double* r) noexcept nogil:
    """FCLIB's error."""
    law.evaluate(r, law.spare)
    return errors_at(law, r, law.spare, unit_of(law)).fclib


def fclib_error(Coulomb law, const double[::1] r):
    return error_at(law, &r[0])
