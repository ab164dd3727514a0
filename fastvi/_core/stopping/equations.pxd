cimport cython
from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport Index
from fastvi._core.model.model cimport Model, Point


@cython.final
cdef class Equations:
    cdef Model model
    cdef Index size  # n + m, the length of each vector here
    cdef const double* q  # NULL unless f is affine
    cdef double* residuals
    cdef double* terms
    cdef double* probed  # one more value of a callable
    cdef double grown  # An input: a variable beyond this size may have run away.
    cdef double* spare[2]
    cdef Point trial
    cdef const Point* assessed  # whose residuals and terms these are, or NULL
    cdef double least  # the size that every variable counts as at least
    cdef double error  # the largest residual over its terms

    cdef bint load(self) noexcept nogil
    cdef double rounding(self) noexcept nogil
    cdef double probe_step(self) noexcept nogil
    cdef double assess(self, const Point* point) noexcept nogil
    cdef double compare(self, const Point* point, const double* constants) noexcept nogil
    cdef void balance(self, const Point* point, double* values, double* terms, double* spare) noexcept nogil
    cdef void add_terms(self, const double* sizes, double* out) noexcept nogil
    cdef void probe(
        self, const Point* point, double own, double least, Index seed, double* value, double* out
    ) noexcept nogil
    cdef void add_influence_in_f(self, const double* weights, double* out) noexcept nogil
    cdef void add_influence_in_rows(self, const double* weights, double* out) noexcept nogil

    cdef inline void discard_assessment(self) noexcept nogil:
        """Whoever overwrites `residuals` or `terms` must call this."""
        self.assessed = NULL

    cdef inline double ensure(self, const Point* point) noexcept nogil:
        """Assess the point unless that is still at hand."""
        return self.error if self.assessed == point else self.assess(point)

    cdef inline double datum(self, Index i) noexcept nogil:
        """The size of an equation's constant term, as far as it is known."""
        if i >= self.model.n:
            return fabs(self.model.rhs[i - self.model.n])
        return fabs(self.q[i]) if self.q != NULL else 0.0


cdef inline double share(double residual, double terms) noexcept nogil:
    """A residual over its terms: at most one, which also stands for terms that are no finite number."""
    if residual == 0:
        return 0
    return fabs(residual) / terms if fabs(residual) < terms < INFINITY else 1.0
