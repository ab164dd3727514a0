"""The operator f: affine, a C function or a Python callable."""

from cpython.pycapsule cimport PyCapsule_GetContext, PyCapsule_GetName, PyCapsule_GetPointer
from libc.float cimport DBL_EPSILON
from libc.math cimport NAN, isfinite, log, pow

from fastvi._core.base cimport DIVERGED, EVALUATION_ERROR, RAISED, RUNNING, from_result, span, to_array
from fastvi._core.matrices.matrix cimport Diagonal
from fastvi._core.vectors cimport copy, fill, multiply_add, norm_inf


cpdef double at_precision(double ratio, double precision) noexcept nogil:
    """A relative step or threshold that suits doubles, moved to span the same share of fewer digits."""
    return ratio if precision == DBL_EPSILON else pow(ratio, log(precision) / log(DBL_EPSILON))


cdef class Operator:
    """The interface."""

    def __cinit__(self):
        self.precision = DBL_EPSILON

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        """out = f(x). EVALUATION_ERROR means that f has no value there, but may have one nearby."""
        return EVALUATION_ERROR

    cdef void evaluate_part(self, const double* x, double* out, Span part) noexcept nogil:
        """out = f(x)[part], given the whole of x."""

    cdef void follow_data(self, bint matrix) noexcept nogil:
        """Take in vectors that have been changed in place, and with `matrix` a matrix too."""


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
        self.precision = max(self.precision, self.transposed.precision)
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

    def __init__(self, Index size, low_level_callable):
        self.size, self.owner = size, low_level_callable
        capsule = tuple.__getitem__(low_level_callable, 0)
        self.function = <Function>PyCapsule_GetPointer(capsule, PyCapsule_GetName(capsule))
        self.data = PyCapsule_GetContext(capsule)

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        """Numba and cffi swallow an exception and return zero, so only what was written is a value."""
        fill(out, NAN, self.size)
        return self.write_over(x, out)

    cdef Outcome write_over(self, const double* x, double* out) noexcept nogil:
        """Call the function on `out` as it stands. A Jacobian may leave its zeros unwritten."""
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
        cdef double precision
        with gil:
            try:
                precision = from_result(self.function(to_array(x, self.size)), self.name, out, self.size)
                self.precision = max(self.precision, precision)
            except BaseException as error:
                self.control.store(error)
                return RAISED
        return RUNNING if isfinite(norm_inf(out, self.size)) else EVALUATION_ERROR
