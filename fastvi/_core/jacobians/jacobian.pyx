"""The Jacobian of a nonlinear f, kept in one matrix whose values change in place: those that users give."""

from libc.math cimport isfinite

import numpy as np

from fastvi._core.base cimport RAISED, RUNNING, to_array
from fastvi._core.operators.operator cimport Compiled as CompiledFunction
from fastvi._core.vectors cimport clear

from fastvi._core.jacobians import patterns
from fastvi._core.memory import require_memory

cdef Index DENSE_COPIES = 4  # of a dense Jacobian that a solve holds, counting its factor


cdef class Jacobian:
    """The interface."""

    def __init__(self, Model model, matrix):
        self.model = model
        if matrix is not None:
            self.store(matrix)

    def store(self, matrix):
        self.values = matrix.data if hasattr(matrix, "indptr") else matrix.reshape(-1)
        self.matrix = matrix

    cdef void forget(self) noexcept nogil:
        """Drop what earlier points have taught it."""
        self.singular = self.separable = False

    cdef Outcome update(self, const Point* point) noexcept nogil:
        """Set the values for this point, at which f has been evaluated."""
        return RUNNING

    cdef void learn(self, const Point* before, const Point* after, const double* steps) noexcept nogil:
        """Improve the values from a move, without evaluating f. `steps` is the inverse of the metric."""

    cdef void drop_non_finite(self) noexcept nogil:
        """A slope may be infinite on the boundary. Zero asks for a long step, which the search shortens."""
        cdef Index k
        for k in range(self.values.shape[0]):
            if not isfinite(self.values[k]):
                self.values[k] = 0


cdef class Compiled(Jacobian):
    """The function's entry k belongs at `places[k]` among the values, or at k if `places` is None."""

    cdef CompiledFunction function
    cdef const int[::1] places
    cdef bint scatters
    cdef double* entries

    def __init__(self, Model model, matrix, CompiledFunction function, const int[::1] places):
        super().__init__(model, matrix)
        self.function, self.places, self.scatters = function, places, places is not None
        self.entries = model.workspace.take(self.values.shape[0]) if self.scatters else &self.values[0]

    cdef Outcome update(self, const Point* point) noexcept nogil:
        cdef Index k
        clear(self.entries, self.values.shape[0])
        self.function.write_over(point.x, self.entries)  # what it leaves unwritten counts as zero
        if self.scatters:
            clear(&self.values[0], self.values.shape[0])
            for k in range(self.places.shape[0]):
                self.values[self.places[k]] = self.entries[k]
        self.drop_non_finite()
        return RUNNING


cdef class Interpreted(Jacobian):
    """`fetch(x, matrix, exactly)` returns that matrix with new values, or a new one if they do not fit in it.

    `exactly` says that they fit only if they would have been given the same pattern afresh.
    """

    cdef object fetch
    cdef bint forgotten

    def __init__(self, Model model, fetch):
        super().__init__(model, None)
        self.fetch = fetch

    cdef void forget(self) noexcept nogil:
        Jacobian.forget(self)
        self.forgotten = True

    cdef Outcome update(self, const Point* point) noexcept nogil:
        with gil:
            try:
                matrix = self.fetch(to_array(point.x, self.model.n), self.matrix, self.forgotten)
                self.forgotten = False
                if matrix is not self.matrix:
                    self.store(matrix)
            except BaseException as error:
                self.model.control.store(error)
                return RAISED
        self.drop_non_finite()
        return RUNNING


def dense_matrix(Index n):
    require_memory(DENSE_COPIES * 8.0 * n * n)
    return np.zeros((n, n))


def values_and_diagonal(matrix):
    """Return a Jacobian's values as one vector, and the places of its diagonal among them."""
    cdef Index n = matrix.shape[0]
    if isinstance(matrix, np.ndarray):
        return matrix.reshape(-1), np.arange(0, n * n, n + 1)
    return matrix.data, np.flatnonzero(matrix.indices == patterns.rows_of(matrix))


def given_jacobian(Model model, jac, pattern):
    """`jac` is a compiled function, which fills the `pattern` or else a dense matrix, or it is a `fetch`."""
    if not isinstance(jac, CompiledFunction):
        return Interpreted(model, jac)
    if pattern is None:
        return Compiled(model, dense_matrix(model.n), jac, None)
    matrix = patterns.with_diagonal(pattern)
    return Compiled(model, matrix, jac, patterns.places_of(pattern, matrix).astype(np.intc))


def value_at(Model model, const double[::1] x):
    """f(x), or None if it has no value there or time is up. An exception stays stored for the driver."""
    if x.shape[0] != model.n:
        raise ValueError(f"x must have length {model.n}")
    result = np.empty(model.n)
    cdef double[::1] out = result
    cdef bint failed
    with nogil:
        failed = model.control.poll() or model.f.evaluate(&x[0], &out[0])
    return None if failed else result


def update_at(Jacobian jacobian, const double[::1] x):
    """Return the matrix at x."""
    cdef Index i
    cdef Point point = jacobian.model.new_point()
    if x.shape[0] != jacobian.model.n:
        raise ValueError(f"x must have length {jacobian.model.n}")
    for i in range(x.shape[0]):
        point.x[i] = x[i]
    if jacobian.model.evaluate(&point) == RUNNING:
        jacobian.update(&point)
    jacobian.model.control.reraise()
    return jacobian.matrix
