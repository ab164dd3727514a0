from fastvi._core.base cimport Control, Index, Outcome, Span
from fastvi._core.matrices cimport Matrix


cdef class Operator:
    cdef readonly Index size, evaluations
    cdef bint affine
    cdef bint splits  # whether evaluate_part works
    cdef const double* diagonal  # set if f = diagonal * x + q, which is cheaper to evaluate than to store

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil
    cdef void evaluate_part(self, const double* x, double* out, Span part) noexcept nogil


cdef class Affine(Operator):
    cdef readonly Matrix transposed
    cdef const double[::1] q
    cdef Control control
