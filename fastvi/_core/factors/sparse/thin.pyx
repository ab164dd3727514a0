"""Factorising and solving with the thin columns of a sparse factor, which thin_plan.pyx has chosen.

This part of the factor is (I + L) D (I + U). It works on vectors in the unknowns' own order. A removed
unknown stays in the pattern, with zero as the inverse of its pivot. Each kernel is compiled apart for the
shortest columns, whose loops would otherwise cost more than their arithmetic.
"""

from libc.math cimport fabs

from fastvi._core.base cimport vectorised
from fastvi._core.factors.sparse.supernodal cimport safe_pivot
from fastvi._core.linalg.arena cimport keep_doubles


cdef void allocate_thin(
    ThinFactor* factor, const ThinPlan* plan, const int* order, Index size, Index sides, Arena arena
) noexcept nogil:
    factor.plan, factor.order, factor.inverse = plan, order, keep_doubles(arena, plan.count)
    factor.pivots = <Pivot*>arena.keep(size, sizeof(Pivot))
    factor.sides[0] = keep_doubles(arena, plan.entries + plan.fill)
    factor.sides[1] = keep_doubles(arena, plan.entries + plan.fill) if sides == 2 else factor.sides[0]


cdef inline void update(
    Index length, const double* own, const double* other, double inverse, const int* targets, double* side
) noexcept nogil:
    """Subtract the products of one column with the other side's, below the diagonal."""
    cdef Index a, b
    cdef double share
    for a in range(1, length):
        share = own[a] * inverse
        for b in range(a):
            side[targets[b]] -= share * other[b]
        targets += a


cdef inline void eliminate_column(
    Index length, Index start, const int* rows, const int* targets, double inverse, double* lower,
    double* upper, Pivot* pivots,
) noexcept nogil:
    cdef Index k
    cdef double share, product
    update(length, lower + start, upper + start, inverse, targets, lower)
    if upper != lower:
        update(length, upper + start, lower + start, inverse, targets, upper)
    for k in range(length):
        share = lower[start + k] * inverse
        product = share * upper[start + k]
        pivots[rows[start + k]].value -= product
        pivots[rows[start + k]].summed += fabs(product)
        upper[start + k] *= inverse
        lower[start + k] = share


cdef vectorised elimination_loop(
    const ThinFactor* factor, const double* weights, Index variables
) noexcept nogil:
    cdef Index j, unknown, start, length
    cdef const int* rows = factor.plan.rows
    cdef const int* targets = factor.plan.targets
    cdef double* lower = factor.sides[0]
    cdef double* upper = factor.sides[1]
    cdef Pivot* pivots = factor.pivots
    cdef double inverse, unit
    for j in range(factor.plan.count):
        unknown, start = factor.order[j], factor.plan.starts[j]
        length, unit = factor.plan.starts[j + 1] - start, (1 - 2 * (unknown >= variables)) * weights[unknown]
        inverse = factor.inverse[j] = 1 / safe_pivot(pivots[unknown].value, unit, pivots[unknown].summed)
        if length == 1:
            eliminate_column(1, start, rows, targets, inverse, lower, upper, pivots)
        elif length == 2:
            eliminate_column(2, start, rows, targets, inverse, lower, upper, pivots)
        elif length == 3:
            eliminate_column(3, start, rows, targets, inverse, lower, upper, pivots)
        elif length == 4:
            eliminate_column(4, start, rows, targets, inverse, lower, upper, pivots)
        else:
            eliminate_column(length, start, rows, targets, inverse, lower, upper, pivots)
        targets += length * (length - 1) // 2


cdef void eliminate_thin(const ThinFactor* factor, const double* weights, Index variables) noexcept nogil:
    """The first `variables` unknowns are expected to have positive pivots, and the rest negative ones."""
    elimination_loop(factor, weights, variables)


cdef inline void scatter(
    Index length, const int* rows, const double* column, double known, double* v
) noexcept nogil:
    cdef Index k
    for k in range(length):
        v[rows[k]] -= column[k] * known


cdef vectorised forward_loop(const ThinFactor* factor, const double* side, double* v) noexcept nogil:
    cdef Index j, start, length
    cdef const int* rows = factor.plan.rows
    cdef double known
    for j in range(factor.plan.count):
        start = factor.plan.starts[j]
        length = factor.plan.starts[j + 1] - start
        if factor.inverse[j] == 0:
            v[factor.order[j]] = 0
            continue
        known = v[factor.order[j]]
        if length == 1:
            scatter(1, rows + start, side + start, known, v)
        elif length == 2:
            scatter(2, rows + start, side + start, known, v)
        elif length == 3:
            scatter(3, rows + start, side + start, known, v)
        else:
            scatter(length, rows + start, side + start, known, v)


cdef inline double gather(
    Index length, const int* rows, const double* column, double total, const double* v
) noexcept nogil:
    """The first row was solved for last, so the sum comes to it last."""
    cdef Index k
    for k in range(length - 1, -1, -1):
        total -= column[k] * v[rows[k]]
    return total


cdef vectorised backward_loop(const ThinFactor* factor, const double* side, double* v) noexcept nogil:
    cdef Index j, start, length
    cdef const int* rows = factor.plan.rows
    cdef double total
    for j in range(factor.plan.count - 1, -1, -1):
        start = factor.plan.starts[j]
        length, total = factor.plan.starts[j + 1] - start, v[factor.order[j]] * factor.inverse[j]
        if length == 1:
            total = gather(1, rows + start, side + start, total, v)
        elif length == 2:
            total = gather(2, rows + start, side + start, total, v)
        elif length == 3:
            total = gather(3, rows + start, side + start, total, v)
        else:
            total = gather(length, rows + start, side + start, total, v)
        v[factor.order[j]] = total


cdef void forward_thin(const ThinFactor* factor, bint transpose, double* v) noexcept nogil:
    """v = inv(I + L) v, which comes before the fronts' solve."""
    forward_loop(factor, factor.sides[1 if transpose else 0], v)


cdef void backward_thin(const ThinFactor* factor, bint transpose, double* v) noexcept nogil:
    """v = inv(I + U) inv(D) v, once the fronts have solved for their unknowns."""
    backward_loop(factor, factor.sides[0 if transpose else 1], v)
