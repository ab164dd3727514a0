"""The backward error of a solution that dies away, as heat does far from its source.

On such a fringe all of an equation's terms vanish, and no iteration gets each of them right to its own last
digit. Arioli, Demmel and Duff, "Solving sparse linear systems with sparse backward error" (1989), count every
variable of such an equation as the largest of all. Here it counts as the largest of its own *field*: the
variables from which it is reached through coefficients of like size, with no sudden fall in size on the way.
An unrelated variable is not among them, nor one in other units, nor a mere trace beside a large one.
"""

from libc.math cimport INFINITY, copysign, fabs, signbit

from fastvi._core.base cimport RUNNING, Index, span
from fastvi._core.stopping.equations cimport share
from fastvi._core.vectors cimport clear, fill, noise, norm_inf

cdef double LINK = 1e-2  # the least share of an equation's coefficients through which a field spreads
cdef double PEAK = 0.1  # variables within this factor of the largest are where a field starts
cdef Index PROBES = 4  # So many probes of a callable stand in for its coefficients.


cdef void sum_coefficients(Equations equations, const Point* point, double level) noexcept nogil:
    """Into `terms`, the sum of the magnitudes of each equation's coefficients of x."""
    cdef Index i, n = equations.model.n
    clear(equations.terms, equations.size)
    for i in range(PROBES if equations.q == NULL else 0):
        equations.probe(point, 1.0, level, i, equations.spare[1], equations.terms)
    for i in range(n):
        equations.terms[i] /= level
    fill(equations.spare[0], 1.0, n)
    clear(equations.spare[0] + n, equations.model.m)
    equations.add_terms(equations.spare[0], equations.terms)


cdef double* sum_reached(Equations equations, const Point* point, double level) noexcept nogil:
    """The same sums over the variables of the field so far, which have their sign bit set in `terms`."""
    cdef Index i, n = equations.model.n
    cdef double step = equations.probe_step() * level
    cdef double* reached = equations.spare[0]
    cdef double* sums = equations.spare[1]
    clear(sums, equations.size)
    if equations.q == NULL:
        for i in range(n):
            reached[i] = point.x[i] + (step * fabs(noise(i, 0)) if signbit(equations.terms[i]) else 0.0)
        equations.model.domain.project(reached, reached, span(0, n))
        if equations.model.f.evaluate(reached, sums) != RUNNING:
            return NULL
        for i in range(n):
            sums[i] = fabs(sums[i] - point.fx[i]) / step
    for i in range(equations.size):
        reached[i] = i < n and signbit(equations.terms[i]) != 0
    equations.add_terms(reached, sums)
    return sums


cdef double follow_field(Equations equations, const Point* point, double level, double goal) noexcept nogil:
    """Spread from the variables of this size, and clear the residual of each equation that is reached.

    Returns the largest error among those, as soon as that exceeds the goal.
    """
    cdef Index i, joined = 1, n = equations.model.n
    cdef double error = 0, lowest = PEAK * level, least
    cdef double* coefficients = equations.terms
    cdef double* through_rows = equations.spare[0]
    cdef double* sums
    cdef bint linked
    for i in range(n):
        coefficients[i] = copysign(coefficients[i], -1.0 if PEAK * level < fabs(point.x[i]) <= level else 1.0)
    while joined and error <= goal and norm_inf(equations.residuals, equations.size) > 0:
        sums = sum_reached(equations, point, level)
        if sums == NULL or equations.model.control.poll():
            return INFINITY
        least = FALL * lowest if FALL * lowest > goal * level else 0.0  # zero, once the field has died away
        for i in range(equations.size):
            linked = sums[i] > LINK * fabs(coefficients[i])
            sums[i] = 1 / fabs(coefficients[i]) if linked else 0.0
            if linked and (least == 0 or fabs(equations.residuals[i]) * sums[i] <= least):
                error = max(error, share(equations.residuals[i], level * fabs(coefficients[i])))
                equations.residuals[i] = 0
        clear(through_rows, n)
        equations.model.add_column_magnitudes(sums + n, through_rows)
        joined = 0
        for i in range(n):
            linked = sums[equations.model.own_equation(i)] > 0 or through_rows[i] > LINK
            if linked and fabs(point.x[i]) >= least and not signbit(coefficients[i]):
                coefficients[i], joined, lowest = -coefficients[i], joined + 1, min(lowest, fabs(point.x[i]))
    return error


cdef double error_with_fringes(Equations equations, const Point* point, double goal) noexcept nogil:
    """The backward error, or infinity unless it is within the goal."""
    cdef Index i, n = equations.model.n
    cdef double own, lower, error = 0, level = norm_inf(point.x, n)
    equations.ensure(point)
    equations.discard_assessment()
    for i in range(equations.size):
        own = share(equations.residuals[i], equations.terms[i])
        if own <= goal:
            error, equations.residuals[i] = max(error, own), 0
    while level > 0 and error <= goal:
        sum_coefficients(equations, point, level)
        for i in range(equations.size):
            if share(equations.residuals[i], level * equations.terms[i]) > goal:
                return INFINITY  # no field of this size or less could make up for it
        error = max(error, follow_field(equations, point, level, goal))
        if error <= goal and norm_inf(equations.residuals, equations.size) == 0:
            return error
        lower = 0
        for i in range(n):
            if fabs(point.x[i]) < level and not signbit(equations.terms[i]):
                lower = max(lower, fabs(point.x[i]))
        level = lower
    return INFINITY
