"""The affine model of a nonlinear problem at a point p, with f(p) + (J + sigma W)(x - p) in place of f.

The set, the rows and the penalty stay exact. W equilibrates the model, and also gives the norm in which its
residual and the problem's are compared, so that units do not matter.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from fastvi._core.base cimport RUNNING, STALLED, Outcome, span
from fastvi._core.factors.choose cimport Factory
from fastvi._core.forms.conic_system cimport bounds_of, conic_kkt, is_conic
from fastvi._core.forms.pairing cimport UNCHANGED
from fastvi._core.forms.standard cimport standard_form
from fastvi._core.loop.step cimport Step
from fastvi._core.matrices.stored cimport Stored, as_stored
from fastvi._core.model.residual cimport residual_e1, residual_e3
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.sets.groups cimport Group, count_groups, group_of
from fastvi._core.steps.newton.active_set cimport ActiveSet
from fastvi._core.steps.newton.interior_point cimport InteriorPoint
from fastvi._core.vectors cimport add_scaled, clear, copy, fill, rescale

from fastvi._core.jacobians.jacobian import values_and_diagonal

cdef double EXACT = 1e-8  # the reduction of the model's residual at which to stop
cdef double USEFUL = 1e-5  # and that at which a solver that stalls needs no successor
cdef double NOISY = 1e3  # this close to rounding, another solver would do no better
cdef double FLAT = 1e-2  # a slope, relative to f over x
cdef Index MOST_ITERATIONS = 100


cdef class Linearised:
    """`form` is the standard form of an affine model with a q of its own.

    Its M is the Jacobian's `matrix`, or else the `paired` copy of that. The two `solvers` are steps on that
    form, to be tried in turn.
    """

    def __init__(self, Form form, matrix, PairedMatrix paired, LinearSystem system, tuple solvers):
        cdef Model model = form.original
        self.form, self.model, self.lifted = form, model, form.model
        self.source, self.paired, self.system, self.solvers = matrix, paired, system, solvers
        self.views = tuple([form.as_original(step) for step in solvers])
        if paired is None:
            self.own_values, self.own_diagonal = values_and_diagonal(matrix)
            self.values, self.diagonal = &self.own_values[0], &self.own_diagonal[0]
        else:
            self.values, self.diagonal = paired.values, paired.diagonal
        for k in range(0 if system is None else SOLVERS):
            self.solver[k], self.view[k] = <PyObject*><Step?>solvers[k], <PyObject*><Step?>self.views[k]
        self.steps, self.kept = model.workspace.take(model.n), model.workspace.take(model.n)
        self.g, self.e = model.workspace.take(model.n), model.workspace.take(model.n)
        self.row_weights, self.rows = model.workspace.take(model.m), model.workspace.take(model.m)

    cdef Verdict pair(self, bint as_written) noexcept nogil:
        """Choose the order and the signs of the free equations from the present J, and take in its values."""
        if self.paired is None:
            return UNCHANGED
        cdef Verdict verdict = self.paired.pair(as_written)
        self.paired.follow_pairing(self.system.kkt)
        return verdict

    cdef void follow_values(self) noexcept nogil:
        """Take in the values of J."""
        if self.paired is not None:
            self.paired.follow_values()

    cdef void reorder(self, double* f) noexcept nogil:
        """Put the problem's equations in the model's order and signs."""
        if self.paired is not None:
            self.paired.reorder(f, f)

    cdef void weigh(self, const Point* point) noexcept nogil:
        """Choose W for the present J. A slope that is next to nothing says that f is flat, not its unit."""
        cdef double flat
        cdef Group group
        cdef Index i, n = self.model.n, m_eq = self.model.m_eq
        cdef const double* weights = self.values
        if self.system is not None:
            copy(point.fx, self.g, n)
            self.reorder(self.g)
            self.set_offset(self.g)
            for i in range(n):
                self.kept[i] = self.values[self.diagonal[i]]
                flat = FLAT * fabs(self.g[i]) / max(fabs(point.x[i]), 1.0)
                self.values[self.diagonal[i]] = max(fabs(self.kept[i]), flat)
            self.system.scale(self.lifted, &(<Affine>self.lifted.f).q[0])
            for i in range(n):
                self.values[self.diagonal[i]] = self.kept[i]
            weights = self.system.kkt.weights
            copy(weights + self.lifted.n, self.row_weights, m_eq)
            copy(weights + self.lifted.n + self.lifted.m_eq, self.row_weights + m_eq, self.model.m_ub)
        for i in range(n):
            self.steps[i] = 1 / weights[i]
        for i in range(count_groups(self.lifted.domain)):  # A thin cone's tail would weigh its head down.
            group = group_of(self.lifted.domain, i)
            if group.is_cone and group.slope <= 1:
                fill(self.steps + group.start, self.steps[group.start], group.end - group.start)
        self.model.domain.level(self.steps)

    cdef void bound_steps(self, Model problem, const Point* point) noexcept nogil:
        """Where f is flat but far from balance, J would give a variable no weight and its residual all."""
        cdef Index i
        self.merit(problem, point)
        for i in range(problem.n):
            self.steps[i] /= max(fabs(self.e[i]) / max(fabs(point.x[i]), 1.0), 1.0)
        problem.domain.level(self.steps)

    cdef double merit(
        self, Model model, const Point* point, double sigma=0, const double* center=NULL
    ) noexcept nogil:
        """The norm of the residual of the problem or of the model, with sigma W (x - center) added to f."""
        cdef Index i, n = model.n
        cdef double slack, total = 0
        model.gradient(point, point.y, self.g, span(0, n))
        if model is not self.model:
            self.reorder(self.g)
        for i in range(n if sigma else 0):
            self.g[i] += sigma * (point.x[i] - center[i]) / self.steps[i]
        residual_e1(model, point.x, self.g, 1.0, self.steps, False, self.e, span(0, n))
        for i in range(n):
            total += self.e[i] * self.e[i] / self.steps[i]
        clear(self.rows, model.m)
        model.add_rows(point.x, self.rows, span(0, n))
        for i in range(model.m):
            slack = model.rhs[i] - self.rows[i]
            if i >= model.m_eq:
                slack = residual_e3(1.0, point.y[i] * self.row_weights[i], slack)
            total += slack * slack / self.row_weights[i]
        return sqrt(total)

    cdef double distance(self, const double* a, const double* b) noexcept nogil:
        """In W. Without b, the size of a, counting small entries as 1."""
        cdef Index i
        cdef double gap, total = 0
        for i in range(self.model.n):
            gap = a[i] - b[i] if b != NULL else max(fabs(a[i]), 1.0)
            total += gap * gap / self.steps[i]
        return sqrt(total)

    cdef double rounding(self, const Point* point) noexcept nogil:
        """About the merit that the last digits of the point account for."""
        cdef Index i
        cdef double total = 0
        for i in range(self.model.n):
            total += point.x[i] * point.x[i] / self.steps[i]
        for i in range(self.model.m):
            total += point.y[i] * point.y[i] * self.row_weights[i]
        return 4 * DBL_EPSILON * sqrt(total)

    cdef bint solve(self, const Point* point, double sigma, Point* out) noexcept nogil:
        """Put the model's solution in `out`, or return false."""
        cdef Index i, n = self.model.n
        if self.system is None:
            add_scaled(point.x, -1.0, self.steps, point.fx, out.x, n)
            self.model.domain.prox(out.x, 1.0, self.steps, span(0, n))
            return True
        for i in range(n):
            self.kept[i] = self.values[self.diagonal[i]]
            self.values[self.diagonal[i]] += sigma / self.steps[i]
        self.system.refresh()
        copy(point.fx, self.g, n)
        self.reorder(self.g)
        (<Affine>self.model.f).transposed.add_transposed(-1.0, point.x, self.g, span(0, n))
        self.set_offset(self.g)
        cdef bint solved = self.iterate(point, out)
        for i in range(n):
            self.values[self.diagonal[i]] = self.kept[i]
        return solved

    cdef void set_offset(self, const double* q) noexcept nogil:
        copy(q, <double*>&(<Affine>self.model.f).q[0], self.model.n)
        self.form.follow_data()

    cdef bint iterate(self, const Point* point, Point* out) noexcept nogil:
        cdef Index _, k, size = self.model.n + self.model.m
        cdef double merit, best = INFINITY, first = self.merit(self.model, point)
        cdef double floor = self.rounding(point)
        cdef Outcome outcome
        cdef PyObject* view
        for k in range(SOLVERS):
            view, self.last = self.view[k], k
            copy(point.x, (<Step>view).w.x, size)
            outcome = (<Step>view).start()
            for _ in range(MOST_ITERATIONS):
                if outcome or self.model.control.poll():
                    break
                outcome = (<Step>view).advance()
                if outcome != RUNNING and outcome != STALLED:
                    break
                merit = self.merit(self.model, (<Step>view).answer)
                if merit < best:
                    best = merit
                    copy((<Step>view).answer.x, out.x, size)
                    self.restore_digits((<Step>self.solver[k]).answer.x, out.x)
                if best <= max(EXACT * first, floor):
                    return True
            if self.model.control.halt:
                return False
            if best <= USEFUL * first or first <= NOISY * floor:
                break
        return best <= 0.5 * first

    cdef void restore_digits(self, const double* unprojected, double* x) noexcept nogil:
        """Projecting onto a simplex rounds tiny entries as coarsely as large ones, which a log would feel."""
        cdef Index i, n = self.model.n
        if self.lifted.m_eq == self.model.m_eq:
            return
        rescale(x, -1.0, self.e, n)
        self.model.domain.level(self.e)
        for i in range(n):
            if fabs(x[i] - unprojected[i]) <= 2 * DBL_EPSILON * fabs(self.e[i]):
                x[i] = unprojected[i]

    cdef bint is_ill_conditioned(self) noexcept nogil:
        return (<Step>self.solver[self.last]).is_ill_conditioned()


cdef class Lineariser:
    """Makes the affine model for a Jacobian's matrix, with the steps that solve it, and keeps the last one.

    With `interior`, only the interior-point method solves it. A `reserved` one takes all its memory at once.
    """

    cdef Model model
    cdef object polyhedron
    cdef bint interior, reserved
    cdef Linearised last

    def __init__(self, Model model, polyhedron, bint interior, bint reserved):
        self.model, self.polyhedron, self.interior, self.reserved = model, polyhedron, interior, reserved

    def __call__(self, matrix):
        if self.last is None or self.last.source is not matrix:
            self.last = None  # This frees the old factor before the next one is made.
            self.last = self.build(matrix)
        return self.last

    cdef Linearised build(self, matrix):
        cdef Model own = self.model
        cdef Stored stored = as_stored(matrix, True)
        cdef PairedMatrix paired = PairedMatrix(own, stored) if has_free_variables(own) else None
        f = Affine((stored if paired is None else paired.stored).compile(True), np.zeros(own.n), own.control)
        affine = Model(f, own.domain, own.A, own.C, own.rhs, own.control, 1)
        cdef Form form = standard_form(affine, self.polyhedron)
        cdef Model model = form.model
        if is_conic(model.domain):
            return self.build_conic(form, matrix)
        cdef Factory factory = Factory((<Affine>model.f).transposed, model.A, model.C, own.control)
        cdef LinearSystem system = LinearSystem(factory.make(paired is not None and paired.is_out_of_order()))
        if self.reserved:
            system.kkt.reserve()
            if paired is not None:
                paired.reserve()
        interior = InteriorPoint(model, system, ActiveSet(model, system), 0, False)
        if self.interior:
            solvers = interior, InteriorPoint(model, system, ActiveSet(model, system), 2, True)
        else:
            solvers = ActiveSet(model, system), interior
        return Linearised(form, matrix, paired, system, solvers)

    cdef Linearised build_conic(self, Form form, matrix):
        from fastvi._core.steps.newton.conic_interior import ConicInteriorPoint
        from fastvi._core.steps.newton.conic_newton import ConicNewton

        cdef Model model = form.model
        cdef LinearSystem system = LinearSystem(conic_kkt(model, False, INFINITY, False))
        if self.reserved:
            system.kkt.reserve()
        box = bounds_of(model.domain)
        interior = ConicInteriorPoint(model, system, box, 0, False)
        if self.interior:
            solvers = interior, ConicInteriorPoint(model, system, box, 2, True)
        else:
            solvers = ConicNewton(model, system, box, True), interior
        return Linearised(form, matrix, None, system, solvers)

    def explicit(self, matrix):
        """Without rows, a prox solves a diagonal model."""
        return Linearised(Form(self.model), matrix, None, None, ())


cdef bint has_free_variables(Model model) noexcept:
    cdef Index i
    for i in range((<Box>model.domain).lower.shape[0] if type(model.domain) is Box else 0):
        if (<Box>model.domain).lower[i] == -INFINITY and (<Box>model.domain).upper[i] == INFINITY:
            return True
    return False
