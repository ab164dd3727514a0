"""An operator with further variables, whose terms a Python function adds."""

from libc.math cimport isfinite

import numpy as np

from fastvi._core.base cimport DIVERGED, EVALUATION_ERROR, RAISED, RUNNING, Control, Index, Outcome, to_array
from fastvi._core.operators.operator cimport Operator
from fastvi._core.vectors cimport clear, copy, norm_inf


cdef class Extended(Operator):
    """`add(w, out)` finds in `out` the value of `inner` at the first variables, and then zeros.

    It returns the precision of what it has added, which may be coarser than its type's, and how often the
    inner function has been evaluated elsewhere since the last call. `inner` may be None.
    """

    cdef Operator inner
    cdef object add
    cdef Control control

    def __init__(self, Operator inner, Index size, add, Control control):
        self.inner, self.size, self.add, self.control = inner, size, add, control

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        cdef Outcome outcome
        if self.control.halt == RAISED:
            return RAISED
        if not isfinite(norm_inf(x, self.size)):
            return DIVERGED
        self.evaluations += 1
        clear(out, self.size)
        if self.inner is not None:
            outcome = self.inner.evaluate(x, out)
            self.precision = max(self.precision, self.inner.precision)
            if outcome:
                return outcome
        with gil:
            try:
                self.add_terms(x, out)
            except BaseException as error:
                self.control.store(error)
                return RAISED
        return RUNNING if isfinite(norm_inf(out, self.size)) else EVALUATION_ERROR

    cdef int add_terms(self, const double* x, double* out) except -1:
        values = to_array(out, self.size)
        precision, evaluations = self.add(to_array(x, self.size), values)
        cdef const double[::1] view = values
        copy(&view[0], out, self.size)
        self.precision = max(self.precision, <double>precision)
        self.evaluations += <Index>evaluations
        return 0

    def value(self, const double[::1] x):
        """Return the value with its finite entries, even if others are not. An exception comes out."""
        if x.shape[0] != self.size:
            raise ValueError(f"x must have length {self.size}")
        result = np.full(self.size, np.nan)
        cdef double[::1] out = result
        if self.evaluate(&x[0], &out[0]) and isfinite(norm_inf(&out[0], self.size)):
            result.fill(np.nan)  # A C function has disowned these values.
        self.control.reraise()
        return result
