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
    cdef Index side = plan.entries + plan.fill
    cdef double* numbers = keep_doubles(arena, 2 * size + sides * side)
    if numbers != NULL:
        factor.pivots, factor.sides[0] = <Pivot*>numbers, numbers + 2 * size
        factor.sides[1] = factor.sides[0] + (sides - 1) * side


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


cdef inline const int* eliminate_run(
    const ThinFactor* factor, Index length, bint symmetric, Index run, const int* targets,
    const double* weights, Index variables,
) noexcept nogil:
    """Return the targets of the next run."""
    cdef Index j, unknown, start = factor.plan.starts[factor.plan.run_starts[run]]
    cdef double* lower = factor.sides[0]
    cdef double* upper = lower if symmetric else factor.sides[1]
    cdef Pivot* pivots = factor.pivots
    cdef double inverse, unit
    for j in range(factor.plan.run_starts[run], factor.plan.run_starts[run + 1]):
        unknown = factor.order[j]
        unit = weights[unknown] if unknown < variables else -weights[unknown]
        inverse = factor.inverse[j] = 1 / safe_pivot(pivots[unknown].value, unit, pivots[unknown].summed)
        eliminate_column(length, start, factor.plan.rows, targets, inverse, lower, upper, pivots)
        start, targets = start + length, targets + length * (length - 1) // 2
    return targets


cdef inline Index length_of(const ThinPlan* plan, Index run) noexcept nogil:
    return plan.starts[plan.run_starts[run] + 1] - plan.starts[plan.run_starts[run]]


cdef vectorised elimination_loop(
    const ThinFactor* factor, const double* weights, Index variables
) noexcept nogil:
    cdef Index run, length
    cdef const int* targets = factor.plan.targets
    for run in range(factor.plan.runs):
        length = length_of(factor.plan, run)
        if factor.sides[0] != factor.sides[1]:
            targets = eliminate_run(factor, length, False, run, targets, weights, variables)
        elif length == 1:
            targets = eliminate_run(factor, 1, True, run, targets, weights, variables)
        elif length == 2:
            targets = eliminate_run(factor, 2, True, run, targets, weights, variables)
        elif length == 3:
            targets = eliminate_run(factor, 3, True, run, targets, weights, variables)
        elif length == 4:
            targets = eliminate_run(factor, 4, True, run, targets, weights, variables)
        else:
            targets = eliminate_run(factor, length, True, run, targets, weights, variables)


cdef void eliminate_thin(const ThinFactor* factor, const double* weights, Index variables) noexcept nogil:
    """The first `variables` unknowns are expected to have positive pivots, and the rest negative ones."""
    elimination_loop(factor, weights, variables)


cdef inline void substitute_run(
    const ThinFactor* factor, Index length, bint forward, Index run, const double* side, double* v
) noexcept nogil:
    """Going backward, a column's first row was solved for last, so the sum comes to it last."""
    cdef Index j, k, first = factor.plan.run_starts[run], count = factor.plan.run_starts[run + 1] - first
    cdef const int* rows = factor.plan.rows + factor.plan.starts[first]
    cdef const int* unknowns = factor.order + first
    cdef const double* inverse = factor.inverse + first
    cdef double value
    side += factor.plan.starts[first]
    if forward:
        for j in range(count):
            value = v[unknowns[j]]
            for k in range(length):
                v[rows[j * length + k]] -= side[j * length + k] * value
        return
    for j in range(count - 1, -1, -1):
        value = v[unknowns[j]] * inverse[j]
        for k in range(length - 1, -1, -1):
            value -= side[j * length + k] * v[rows[j * length + k]]
        v[unknowns[j]] = value


cdef inline void substitute(
    const ThinFactor* factor, bint forward, Index run, const double* side, double* v
) noexcept nogil:
    cdef Index length = length_of(factor.plan, run)
    if length == 1:
        substitute_run(factor, 1, forward, run, side, v)
    elif length == 2:
        substitute_run(factor, 2, forward, run, side, v)
    elif length == 3:
        substitute_run(factor, 3, forward, run, side, v)
    elif length == 4:
        substitute_run(factor, 4, forward, run, side, v)
    else:
        substitute_run(factor, length, forward, run, side, v)


cdef vectorised forward_loop(const ThinFactor* factor, const double* side, double* v) noexcept nogil:
    cdef Index run
    for run in range(factor.plan.runs):
        substitute(factor, True, run, side, v)


cdef vectorised backward_loop(const ThinFactor* factor, const double* side, double* v) noexcept nogil:
    cdef Index run
    for run in range(factor.plan.runs - 1, -1, -1):
        substitute(factor, False, run, side, v)


cdef void clear_removed(const ThinFactor* factor, double* v) noexcept nogil:
    """Their entries may hold anything, and zero times that would not be zero."""
    cdef Index j
    for j in range(factor.plan.count):
        v[factor.order[j]] = v[factor.order[j]] if factor.inverse[j] != 0 else 0.0


cdef void forward_thin(const ThinFactor* factor, bint transpose, double* v) noexcept nogil:
    """v = inv(I + L) v, which comes before the fronts' solve."""
    forward_loop(factor, factor.sides[1 if transpose else 0], v)


cdef void backward_thin(const ThinFactor* factor, bint transpose, double* v) noexcept nogil:
    """v = inv(I + U) inv(D) v, once the fronts have solved for their unknowns."""
    backward_loop(factor, factor.sides[0 if transpose else 1], v)
