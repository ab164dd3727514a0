from cpython.ref cimport PyObject

from fastvi._core.base cimport Index
from fastvi._core.forms.form cimport Form
from fastvi._core.forms.paired cimport PairedMatrix
from fastvi._core.forms.pairing cimport Verdict
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.model.model cimport Model, Point

cdef enum:
    SOLVERS = 2


cdef class Linearised:
    cdef Form form
    cdef Model model, lifted  # the affine model, and its standard form
    cdef LinearSystem system  # None if a prox solves the model
    cdef tuple solvers, views  # steps on `lifted`, and the same as steps on `model`
    cdef PyObject* solver[SOLVERS]
    cdef PyObject* view[SOLVERS]
    cdef Index last  # the solver that ran last
    cdef object source  # the Jacobian's matrix
    cdef PairedMatrix paired  # None if no variable is free
    cdef double* values  # of M
    cdef const Index* diagonal  # the places of its diagonal among them
    cdef double[::1] own_values  # These two keep those alive if M is the Jacobian's matrix itself.
    cdef const Index[::1] own_diagonal
    cdef double* steps  # the inverse of the metric W on x
    cdef double* row_weights
    cdef double* kept  # J's own diagonal
    cdef double* g
    cdef double* e
    cdef double* rows

    cdef Verdict pair(self, bint as_written) noexcept nogil
    cdef void follow_values(self) noexcept nogil
    cdef void reorder(self, double* f) noexcept nogil
    cdef void weigh(self, const Point* point) noexcept nogil
    cdef void bound_steps(self, Model problem, const Point* point) noexcept nogil
    cdef double merit(
        self, Model model, const Point* point, double sigma=*, const double* center=*
    ) noexcept nogil
    cdef double distance(self, const double* a, const double* b) noexcept nogil
    cdef double rounding(self, const Point* point) noexcept nogil
    cdef bint solve(self, const Point* point, double sigma, Point* out) noexcept nogil
    cdef void set_offset(self, const double* q) noexcept nogil
    cdef bint iterate(self, const Point* point, Point* out) noexcept nogil
    cdef void restore_digits(self, const double* unprojected, double* x) noexcept nogil
    cdef bint is_ill_conditioned(self) noexcept nogil
