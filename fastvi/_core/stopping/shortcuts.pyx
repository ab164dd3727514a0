"""A quicker way for the spread of anchors.pyx along chains and across meshes.

A pass of that spread moves on by one equation, so a chain of thousands would take as many passes. A sweep in
the order of the equations, and one back, use each new anchor at once. They follow only strong drives, which
ladders.pyx never limits, and so anchor nothing that the passes would not come to.
"""

from cpython.object cimport PyObject, PyTypeObject
from libc.math cimport fabs

from fastvi._core.base cimport Index
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.matrices.stored cimport Stored
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.stopping.ladders cimport STRONG


cdef void sweep(
    Equations equations, Stored rows, Index first, bint backward, const double* x, double* base,
    double visible,
) noexcept nogil:
    """`rows` has the coefficients of x in the equations from `first` on. One of f anchors only its own."""
    cdef Index line, i, j, k
    cdef double drive, terms
    for line in range(rows.rows):
        i = rows.rows - 1 - line if backward else line
        drive, terms = equations.datum(first + i), fabs(equations.terms[first + i])
        if terms == 0 or (first == 0 and (base[i] == x[i] or equations.model.own_equation(i) != i)):
            continue
        for k in range(rows.starts[i], rows.starts[i + 1]):
            drive += fabs(rows.values[k] * base[rows.places[k]])
        if not drive >= STRONG * terms:
            continue
        for k in range(rows.starts[i], rows.starts[i + 1]):
            j = rows.places[k]
            if (first or j == i) and fabs(rows.values[k] * x[j]) >= visible * terms:
                base[j] = x[j]


cdef void sweep_both_ways(
    Equations equations, Matrix matrix, Index first, const double* x, double* base, double visible
) noexcept nogil:
    """Only compressed rows have the order that this needs."""
    if matrix.source is not None and (<Stored>matrix.source).by_rows and not matrix.dense:
        if (<Stored>matrix.source).indptr is not None:
            sweep(equations, <Stored>matrix.source, first, False, x, base, visible)
            sweep(equations, <Stored>matrix.source, first, True, x, base, visible)


cdef void follow_strong_drives(
    Equations equations, const Point* point, double* base, double visible
) noexcept nogil:
    """Anchor more of the variables of a box. `base` is the point without what floats."""
    cdef Index n = equations.model.n
    if (<PyObject*>equations.model.domain).ob_type != <PyTypeObject*>Box:
        return
    if equations.q != NULL:
        sweep_both_ways(equations, (<Affine>equations.model.f).transposed, 0, point.x, base, visible)
    sweep_both_ways(equations, equations.model.A, n, point.x, base, visible)
    sweep_both_ways(equations, equations.model.C, n + equations.model.m_eq, point.x, base, visible)
