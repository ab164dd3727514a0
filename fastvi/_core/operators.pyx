"""The operator f: affine, a C function or a Python callable."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.math cimport isfinite
from libc.stdint cimport int64_t

from fastvi._core.base cimport DIVERGED, EVALUATION_ERROR, RAISED, RUNNING, from_result, span, to_array
from fastvi._core.matrices cimport Diagonal
from fastvi._core.vectors cimport copy, multiply_add, norm_inf

ctypedef int (*Function)(int64_t n, const double* x, double* out, void* data) noexcept nogil


cdef class Operator:
    """The interface."""

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        """out = f(x). EVALUATION_ERROR means that f has no value there, but may have one nearby."""
        return EVALUATION_ERROR

    cdef void evaluate_part(self, const double* x, double* out, Span part) noexcept nogil:
        """out = f(x)[part], given the whole of x."""


cdef class Affine(Operator):
    """f = Mx + q. It holds M', whose ranges of columns give ranges of f."""

    def __init__(self, Matrix transposed, const double[::1] q, Control control):
        self.transposed, self.q, self.control, self.size = transposed, q, control, q.shape[0]
        self.affine, self.splits = True, transposed.splits
        if isinstance(transposed, Diagonal):
            self.diagonal = &(<Diagonal>transposed).values[0]

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        self.evaluations += 1
        self.evaluate_part(x, out, span(0, self.size))
        if self.control.halt == RAISED:
            return RAISED
        return RUNNING if self.splits or isfinite(norm_inf(out, self.size)) else EVALUATION_ERROR

    cdef void evaluate_part(self, const double* x, double* out, Span part) noexcept nogil:
        if self.diagonal != NULL:
            multiply_add(self.diagonal + part.start, x + part.start, &self.q[part.start], out, part.size)
        else:
            copy(&self.q[part.start], out, part.size)
            self.transposed.add_transposed(1.0, x, out, part)


cdef class Compiled(Operator):
    """The C function in the capsule of a scipy.LowLevelCallable."""

    cdef object owner
    cdef Function function
    cdef void* data

    def __init__(self, Index size, low_level_callable):
        self.size, self.owner = size, low_level_callable
        capsule = tuple.__getitem__(low_level_callable, 0)
        self.function = <Function>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.data = PyCapsule_GetContext(capsule)

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        if not isfinite(norm_inf(x, self.size)):
            return DIVERGED
        self.evaluations += 1
        if self.function(self.size, x, out, self.data) or not isfinite(norm_inf(out, self.size)):
            return EVALUATION_ERROR
        return RUNNING


cdef class Interpreted(Operator):
    """A Python callable. It gets its own copy of x, and its result is copied at once."""

    cdef object function
    cdef str name
    cdef Control control

    def __init__(self, Index size, function, str name, Control control):
        self.size, self.function, self.name, self.control = size, function, name, control

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        if self.control.halt == RAISED:
            return RAISED
        if not isfinite(norm_inf(x, self.size)):
            return DIVERGED
        self.evaluations += 1
        with gil:
            try:
                from_result(self.function(to_array(x, self.size)), self.name, out, self.size)
            except BaseException as error:
                self.control.store(error)
                return RAISED
        return RUNNING if isfinite(norm_inf(out, self.size)) else EVALUATION_ERROR
