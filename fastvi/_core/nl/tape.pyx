"""A system of expressions with its Jacobian, and the operators through which a solve evaluates them."""

cimport cython
from libc.math cimport isfinite
from libc.string cimport memcpy

from fastvi._core.base cimport DIVERGED, EVALUATION_ERROR, RUNNING, Index, Outcome
from fastvi._core.nl.derivatives cimport Derivatives
from fastvi._core.nl.graph cimport NONLINEAR, Graph
from fastvi._core.nl.pool cimport Pool, to_integers
from fastvi._core.nl.program cimport Program, compile_nodes, compile_program
from fastvi._core.operators.operator cimport Compiled


@cython.final
cdef class Tape:
    """The programs for the `values` of some equations and for the `slopes` that their Jacobian stores."""

    cdef Pool pool
    cdef readonly Program values, slopes
    cdef readonly bint is_affine
    cdef int* starts
    cdef int* indices

    def __cinit__(self, Graph graph not None, unknowns, equations):
        cdef const int[::1] inputs = unknowns, roots = equations
        self.values = compile_nodes(graph, inputs, roots)
        cdef Pool scratch = Pool.__new__(Pool)
        cdef unsigned char* degrees = <unsigned char*>scratch.zeros(graph.size, 1)
        cdef Index k, height = roots.shape[0]
        graph.find_degrees(degrees)
        self.is_affine = True
        for k in range(height):
            self.is_affine &= degrees[roots[k]] < NONLINEAR

        cdef Derivatives found = Derivatives.__new__(Derivatives, graph, unknowns, equations)
        cdef Index count = found.starts[height]
        self.slopes = compile_program(graph, inputs, found.entries, count)
        self.pool = Pool.__new__(Pool)
        self.starts = <int*>self.pool.zeros(height + 1, sizeof(int))
        self.indices = <int*>self.pool.zeros(count, sizeof(int))
        memcpy(self.starts, found.starts, (height + 1) * sizeof(int))
        memcpy(self.indices, found.indices, count * sizeof(int))

    def pattern(self):
        """Return the Jacobian's CSR indices, which are sorted, and its starts."""
        cdef Index height = self.values.outputs
        return to_integers(self.indices, self.starts[height]), to_integers(self.starts, height + 1)


@cython.final
cdef class Taped(Compiled):
    """A program with slots of its own. Like a C function, it serves as f or fills a Jacobian's entries."""

    cdef Pool pool
    cdef Program program
    cdef double* slots

    def __init__(self, Program program not None):
        self.pool, self.program, self.size = Pool.__new__(Pool), program, program.inputs
        self.slots = program.new_slots(self.pool)

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        return self.write_over(x, out)

    cdef Outcome write_over(self, const double* x, double* out) noexcept nogil:
        cdef Index k
        for k in range(self.size):
            if not isfinite(x[k]):
                return DIVERGED
        self.evaluations += 1
        return RUNNING if self.program.run(self.slots, x, out) else EVALUATION_ERROR


def repeat(Taped f not None, Taped jacobian not None, const double[:, ::1] points, Index rounds):
    """Evaluate f and then its Jacobian at each point, as a solve does. Benchmarks time this."""
    if not points.shape[1] == f.size == jacobian.size > 0:
        raise ValueError(f"the points must have length {f.size}")
    cdef Pool pool = Pool.__new__(Pool)
    cdef double* out = <double*>pool.zeros(max(f.program.outputs, jacobian.program.outputs), sizeof(double))
    cdef Index k
    with nogil:
        for _ in range(rounds):
            for k in range(points.shape[0]):
                f.evaluate(&points[k, 0], out)
                jacobian.write_over(&points[k, 0], out)
