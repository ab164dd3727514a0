from libc.math cimport fabs

from fastvi._core.base cimport Index, Span, doubles_at


cdef class Set:
    cdef readonly Index size

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil
    cdef void descend(
        self, const double* x, double step, const double* d, double* out, Span part
    ) noexcept nogil
    cdef void prox(self, double* v, double step, const double* metric, Span part) noexcept nogil
    cdef void residual(
        self, const double* x, const double* g, double step, const double* metric, bint guard,
        double* out, Span part,
    ) noexcept nogil
    cdef bint project_checked(self, const double* v, double* out) noexcept nogil
    cdef Index cut(self, Index position) noexcept nogil
    cdef void level(self, double* values) noexcept nogil
    cdef double extent(self) noexcept nogil

    # For the default stopping test. Each takes whole vectors.
    cdef void magnitudes(self, const double* x, double* out) noexcept nogil
    cdef void imbalance(self, const double* x, double* g, double* terms, double* spare) noexcept nogil
    cdef void snap(self, double* x, const double* g, const double* terms, const double* reach) noexcept nogil


cdef class Box(Set):
    cdef const double[::1] lower, upper
    cdef bint uniform  # one pair of bounds serves every variable

    cdef inline Index clip_range(self, const double* v, double* out, Index start, Index size) noexcept nogil

    cdef inline void point_at(self, const double* lower, const double* upper, Index size) noexcept nogil:
        """Become another box, with a pair of bounds for each variable, which the caller keeps alive."""
        self.size, self.uniform = size, size == 1
        self.lower = doubles_at(lower, size)
        self.upper = doubles_at(upper, size)


cdef void level_to_least(double* values, Index n) noexcept nogil
cdef void imbalance_by_prox(Set domain, const double* x, double* g, double* terms, double* out) noexcept nogil


cdef inline double nearer(double x, double a, double b) noexcept nogil:
    return b if fabs(x - b) < fabs(x - a) else a
