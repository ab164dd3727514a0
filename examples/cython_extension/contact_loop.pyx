# cython: language_level=3
"""The loop of contact.py, compiled. It borrows a fastvi.Solver, and runs without the GIL."""

from libc.stdlib cimport calloc, free

from fastvi.capi cimport FASTVI_INIT, fastvi_api, fastvi_data, fastvi_import, fastvi_shape, fastvi_solver

cdef const fastvi_api* fv = fastvi_import()

cdef struct Column:
    Py_ssize_t n
    double step, gravity
    double* gaps
    double* velocities  # v[-1] is the floor's, zero
    double* impulses  # p[n] is zero: nothing lies on the top ball
    double* q


cdef int advance(fastvi_solver* solver, Column* column) noexcept nogil:
    cdef Py_ssize_t i
    cdef double* v = column.velocities
    cdef double* p = column.impulses
    cdef fastvi_data data
    FASTVI_INIT(&data)
    data.q = column.q
    for i in range(column.n):
        v[i] -= column.step * column.gravity
        column.q[i] = column.gaps[i] / column.step + v[i] - v[i - 1]
    cdef int code = fv.update(solver, &data) or fv.solve(solver) or fv.result(solver, p, NULL, NULL, NULL)
    if code:
        return code
    for i in range(column.n):
        v[i] += p[i] - p[i + 1]
        column.gaps[i] += column.step * (v[i] - v[i - 1])
    return 0


def simulate(solver, gaps, Py_ssize_t steps, double step, double gravity):
    """From rest. Returns the gaps and the contact forces after the last step."""
    cdef char why[200]
    cdef fastvi_solver* handle
    cdef fastvi_shape shape
    cdef Py_ssize_t i, n = len(gaps)
    cdef double* memory = NULL
    cdef Column column
    cdef int code = 0
    if fv.borrow(<void*>solver, 0, &handle, why, sizeof(why)):
        raise ValueError(why.decode())
    try:
        FASTVI_INIT(&shape)
        if fv.shape(handle, &shape) or shape.n != n:
            raise ValueError("the solver must be idle, and have a variable for each gap")
        memory = <double*>calloc(4 * n + 2, sizeof(double))
        if memory == NULL:
            raise MemoryError
        column = Column(n, step, gravity, memory, memory + n + 1, memory + 2 * n + 1, memory + 3 * n + 2)
        for i in range(n):
            column.gaps[i] = gaps[i]
        with nogil:
            while steps > 0 and not code:
                code, steps = advance(handle, &column), steps - 1
        if code:
            raise RuntimeError(fv.message(code).decode())
        return [column.gaps[i] for i in range(n)], [column.impulses[i] / step for i in range(n)]
    finally:
        free(memory)
        fv.destroy(handle)
