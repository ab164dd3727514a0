from libc.stdint cimport int64_t

from fastvi._core.base cimport Control, Index, Outcome, Span, doubles_at
from fastvi._core.matrices.matrix cimport Matrix

ctypedef int (*Function)(int64_t n, const double* x, double* out, void* data) noexcept nogil


cdef class Operator:
    cdef readonly Index size, evaluations
    cdef readonly double precision  # the machine epsilon of the coarsest type that f has returned
    cdef bint affine
    cdef bint splits  # whether evaluate_part works
    cdef const double* diagonal  # set if f = diagonal * x + q, which is cheaper to evaluate than to store

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil
    cdef void evaluate_part(self, const double* x, double* out, Span part) noexcept nogil
    cdef void follow_data(self, bint matrix) noexcept nogil

    cdef inline void count_evaluation(self) noexcept nogil:
        """Record that a caller has made up a whole value of f without `evaluate`."""
        self.evaluations += 1

    cdef inline void restart_count(self, Index evaluations) noexcept nogil:
        self.evaluations = evaluations


cdef class Affine(Operator):
    cdef readonly Matrix transposed
    cdef const double[::1] q
    cdef Control control

    cdef inline void point_at(self, const double* q, const double* diagonal) noexcept nogil:
        """Follow a matrix that has been replaced in place. `diagonal` is NULL unless that is all it has."""
        self.size, self.diagonal = self.transposed.rows, diagonal
        self.q = doubles_at(q, self.size)


cdef class Compiled(Operator):
    cdef object owner
    cdef Function function
    cdef void* data

    cdef Outcome write_over(self, const double* x, double* out) noexcept nogil


cpdef double at_precision(double ratio, double precision) noexcept nogil
