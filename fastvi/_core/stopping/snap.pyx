"""Proposing a point whose unknowns lie exactly on the bound, the kink or the zero that they are tending to.

An iteration may only approach a bound, and leaves noise where the answer is zero. Either makes an equation's
residual as large as its terms. Arioli, Demmel and Duff, "Solving sparse linear systems with sparse backward
error" (1989), loosen the test on such equations, but that ties it to the units of the other variables. Here
the point moves instead, and is then tested like any other, so a wrong guess can do no harm.

Both functions leave their proposal in `equations.trial`, with f evaluated, or return false.
"""

from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport RUNNING, Index, span
from fastvi._core.stopping.equations cimport share
from fastvi._core.vectors cimport clear, copy

cdef double HOLDS = 1e-6  # an equation with a smaller share of its terms is on its way to holding as it is
cdef double UNSEEN = 1e-10  # the change, beside another equation's terms, that mending one's own may cause


cdef inline bint holds(Equations equations, Index i) noexcept nogil:
    return share(equations.residuals[i], equations.terms[i]) <= HOLDS


cdef double* find_reach(Equations equations, const Point* point, bint driven_only) noexcept nogil:
    """How far each unknown can move unseen by the equations that hold, or only those with a constant."""
    cdef Index i, own
    cdef bint counts
    cdef double allowed, rounding = equations.rounding()
    cdef double* weights = equations.spare[0]
    cdef double* reach = equations.spare[1]
    equations.ensure(point)
    for i in range(equations.size):
        own = equations.model.own_equation(i)
        counts = equations.datum(own) > 0
        counts |= not driven_only and (point.x[i] != 0 or equations.residuals[own] != 0)
        counts = counts and equations.terms[own] > 0 and holds(equations, own)
        weights[own] = 1 / equations.terms[own] if counts else 0.0
    clear(reach, equations.size)
    equations.add_influence_in_f(weights, reach)
    equations.add_influence_in_rows(weights, reach)
    for i in range(equations.size):
        own = equations.model.own_equation(i)
        if equations.q == NULL and i < equations.model.n and weights[own] > 0:
            reach[i] = INFINITY  # of a callable's equations, a variable's own is taken to see it
        allowed = rounding if holds(equations, own) else max(UNSEEN, rounding)
        reach[i] = allowed / reach[i] if reach[i] > 0 else INFINITY
    return reach


cdef bint move(Equations equations, const Point* point, const double* reach) noexcept nogil:
    cdef Index i, n = equations.model.n
    cdef double* g = equations.spare[0]
    cdef double* before = equations.residuals if point == &equations.trial else point.x
    cdef double* w = equations.trial.x
    cdef bint moved = False
    equations.model.gradient(point, point.y, g, span(0, n))
    if equations.assessed == &equations.trial:
        equations.discard_assessment()
    copy(point.x, before, equations.size)
    copy(point.x, w, equations.size)
    equations.model.domain.snap(w, g, equations.terms, reach)
    for i in range(n):
        moved |= w[i] != before[i]
    cdef bint same_x = not moved
    for i in range(n, equations.size):
        w[i] = 0 if fabs(w[i]) <= reach[i] else w[i]
        moved |= w[i] != before[i]
    if same_x:
        copy(point.fx, equations.trial.fx, n if moved and equations.model.f.diagonal == NULL else 0)
        return moved
    return equations.model.evaluate(&equations.trial) == RUNNING


cdef bint snap_small(
    Equations equations, Gauge gauge, const Point* point, double small, double size
) noexcept nogil:
    """Make every move that is `small` beside x's `size`, and unseen by equations with a constant."""
    cdef Index i, n = equations.model.n
    cdef double* reach = find_reach(equations, point, True)
    for i in range(equations.size):
        reach[i] = min(reach[i], small * (size if i < n else gauge.y_units[i - n]))
    return move(equations, point, reach)


cdef bint snap_unseen(Equations equations, const Point* point, bint multipliers) noexcept nogil:
    """Make every move that no equation which holds can see. This takes no account of size, or so of units."""
    cdef double* reach = find_reach(equations, point, False)
    if not multipliers:
        clear(reach + equations.model.n, equations.model.m)
    return move(equations, point, reach)
