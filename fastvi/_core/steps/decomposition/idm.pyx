"""IDM-I and IDM-II, which solve a proximal sub-problem without the rows and then correct its solution.

They are from Q. Sui and J. Liu, "Improved decomposition methods for solving a class of variational
inequalities" (c. 2011), and numbers in brackets are its equations. The predictor u~ solves (5), in which the
rows' penalty is linearised at u. The corrector moves from u by gamma * alpha, along M (u - u~) in IDM-I and
along the operator at u~ in IDM-II. Both use step length (17): completing the square in (42) gives that, and
not (20).

With a Metric, R and H are diagonal and the correction is made in the norm of M = diag(R, inv(H)). That is the
paper's method on the problem rescaled so that M = I.

An inequality row has a slack, which is stored as the row's level, and its z is minus the paper's y.
"""

from libc.math cimport isfinite, sqrt

from fastvi._core.base cimport (
    DIVERGED, EVALUATION_ERROR, RUNNING, STALLED, Index, Outcome, Span, span, to_array,
)
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model, Point
from fastvi._core.operators.operator cimport Operator
from fastvi._core.steps.decomposition.subproblem cimport Subproblem, fading
from fastvi._core.steps.first_order.metric cimport Metric
from fastvi._core.vectors cimport add_scaled, axpy, clear, copy, dot, square, subtract

cdef enum:  # The figures of the history. The measure is the distance to the predictor, as in Step 2.
    ALPHA = 1
    PHI

# The residual may stand still for very long. Iterations cost less if the sub-problem has a closed form.
cdef Index PATIENCE = 5000, CHEAP_PATIENCE = 20_000

# These apply when the method tunes itself.
cdef double COUPLING = 2.0  # This is the norm of A'HA over R. Phi is positive while that is less than 4.
cdef double SLACK_WEIGHT = 2.0  # With this larger R, the slacks use up less of that limit.
cdef double LEAST_PHI = 0.05  # A smaller Phi, beside the squared M-norm, shows that A's norm was underrated.
cdef double ACCURACY = 0.1  # The error of a sub-problem's solution may be this share of its move.
# That is sure only if its residual falls by R's share of the slope too. But IDM-I, unlike IDM-II, does not
# divide that residual by R, and so does as well without taking the share below this.
cdef double LEAST_SHARE = 0.1


cdef class IDM(Step):
    """The sub-problem's kernel is R. With a metric that is inv(D), and H and `slack_weight` are not used."""

    cdef Subproblem sub
    cdef Metric metric
    cdef Operator H
    cdef int variant
    cdef double gamma, slack_weight, weight, coupling
    cdef Index iteration
    cdef Point predictor  # with z as (6) gives it until the iteration is over
    cdef double* level  # rhs - slack
    cdef double* slack_move
    cdef double* move  # x - x~
    cdef double* d1  # R (x - x~)
    cdef double* gap[2]  # K x + slack - rhs, at u and at u~
    cdef double* force  # H gap + (-y, z), at u
    cdef double* dual_move  # H gap, at u~

    def __init__(
        self, Model model, Subproblem sub, Metric metric, Operator H, double slack_weight, int variant,
        double gamma,
    ):
        super().__init__(model, ("alpha", "phi"), model.m_ub)
        self.sub, self.metric, self.H, self.slack_weight = sub, metric, H, slack_weight
        self.variant, self.gamma, self.weight = variant, gamma, 1.0
        self.cheap, self.patience = sub.separable, CHEAP_PATIENCE if sub.separable else PATIENCE
        self.predictor, self.level = model.new_point(), self.w.z + model.m_ub
        self.move, self.d1 = model.workspace.take(model.n), model.workspace.take(model.n)
        self.gap[0], self.gap[1] = model.workspace.take(model.m), model.workspace.take(model.m)
        self.force, self.dual_move = model.workspace.take(model.m), model.workspace.take(model.m)
        self.slack_move = model.workspace.take(model.m_ub)

    cdef Outcome advance(self) noexcept nogil:
        if self.metric is not None:
            self.tune()
        cdef Outcome outcome = self.predict()                   # (5), (6)
        if outcome:
            return outcome
        self.figures[ALPHA] = self.step_alpha()                 # (17), (18)
        self.relaxation = self.gamma * self.figures[ALPHA]
        self.correct(self.relaxation)                           # (16) or (19)
        self.model.project_multipliers(&self.predictor)
        self.release_idle_rows()
        self.answer = &self.predictor
        self.iteration += 1
        if not isfinite(self.figures[MEASURE]):
            return DIVERGED
        return RUNNING if self.figures[MEASURE] > 0 or self.metric is not None else STALLED

    cdef Outcome start(self) noexcept nogil:
        cdef Index j
        cdef Outcome outcome = Step.start(self)
        self.iteration, self.coupling = 0, COUPLING / (1 + (self.model.m_ub > 0) / SLACK_WEIGHT)
        if outcome == RUNNING and self.metric is not None:
            self.metric.start(&self.w)
        clear(self.level, self.model.m_ub)
        self.measure_gap(self.w.x, self.gap[0])
        for j in range(self.model.m_ub):
            self.level[j] = min(self.gap[0][self.model.m_eq + j], self.model.rhs[self.model.m_eq + j])
        return outcome

    cdef inline double slack(self, Index j) noexcept nogil:
        return self.model.rhs[self.model.m_eq + j] - self.level[j]

    cdef void release_idle_rows(self) noexcept nogil:
        """Their multipliers only tend to zero, but the answer need not wait for that."""
        cdef Index j
        for j in range(self.model.m_ub):
            if self.model.is_idle(self.model.m_eq + j, self.slack(j)):
                self.predictor.z[j] = 0

    cdef void tune(self) noexcept nogil:
        """Choose the weight of R, and the accuracy that the sub-problem needs for it."""
        cdef double before = self.weight
        self.metric.rebalance(&self.w, 0)
        self.weight = self.metric.weight * (fading(self.iteration) if self.model.m == 0 else 1.0)
        self.retuned = self.weight != before
        cdef double share = min(self.weight * self.sub.length, 1.0)
        self.sub.set_reduction(ACCURACY * (max(share, LEAST_SHARE) if self.variant == 1 else share))

    cdef inline double slack_r(self, Index j) noexcept nogil:
        """Return the entry of R for the slack of row j."""
        return self.slack_weight if self.metric is None else SLACK_WEIGHT * self.weight * self.metric.dual[j]

    cdef void measure_gap(self, const double* x, double* out) noexcept nogil:
        """Write K x + slack - rhs, which is the second block of the paper's e(u, 1)."""
        clear(out, self.model.m)
        self.model.add_rows(x, out, span(0, self.model.n))
        if self.model.m_eq:
            subtract(out, &self.model.rhs[0], out, self.model.m_eq)
        axpy(-1.0, self.level, out + self.model.m_eq, self.model.m_ub)

    cdef void times_h(self, const double* v, double* out) noexcept nogil:
        if self.metric is not None:
            clear(out, self.model.m)
            add_scaled(out, self.coupling * self.weight, self.metric.dual, v, out, self.model.m)
        elif self.model.m:
            self.H.evaluate(v, out)

    cdef Outcome predict(self) noexcept nogil:
        cdef Index j, n = self.model.n, m = self.model.m, m_eq = self.model.m_eq, m_ub = self.model.m_ub
        self.measure_gap(self.w.x, self.gap[0])
        self.times_h(self.gap[0], self.force)
        subtract(self.force, self.w.y, self.force, m_eq)
        axpy(1.0, self.w.z, self.force + m_eq, m_ub)
        clear(self.sub.shift, n)
        self.model.A.add_transposed(1.0, self.force, self.sub.shift, span(0, n))
        self.model.C.add_transposed(1.0, self.force + m_eq, self.sub.shift, span(0, n))
        cdef Outcome outcome = self.sub.solve(self.w.x, self.weight, self.predictor.x)
        if outcome == EVALUATION_ERROR and self.iteration:  # f has no value at x, but had at the last x~.
            copy(self.predictor.x, self.w.x, n)
            self.iteration = 0
            return self.predict()
        if outcome:
            return outcome
        for j in range(m_ub):
            self.slack_move[j] = min(self.force[m_eq + j] / self.slack_r(m_eq + j), self.slack(j))
        self.measure_gap(self.predictor.x, self.gap[1])
        subtract(self.gap[1] + m_eq, self.slack_move, self.gap[1] + m_eq, m_ub)
        self.times_h(self.gap[1], self.dual_move)
        self.move_multipliers(1.0, self.dual_move, &self.predictor)
        subtract(self.w.x, self.predictor.x, self.move, n)
        self.figures[MEASURE] = sqrt(
            square(self.move, NULL, n) + square(self.dual_move, NULL, m) + square(self.slack_move, NULL, m_ub)
        )
        return self.model.evaluate(&self.predictor)

    cdef void move_multipliers(self, double length, const double* d, Point* out) noexcept nogil:
        add_scaled(self.w.y, -length, NULL, d, out.y, self.model.m_eq)
        add_scaled(self.w.z, length, NULL, d + self.model.m_eq, out.z, self.model.m_ub)

    cdef double step_alpha(self) noexcept nogil:
        """Return alpha of (17), which is Phi of (18) over the squared norm of M (u - u~)."""
        cdef Index j, n = self.model.n, m = self.model.m, m_eq = self.model.m_eq
        cdef double slack_d1, size = 0, primal = 0
        for j in range(self.model.m_ub):
            slack_d1 = self.slack_r(m_eq + j) * self.slack_move[j]
            primal += slack_d1 * self.slack_move[j]
            size += slack_d1 * slack_d1
        if self.metric is None:
            self.sub.F.kernel.evaluate(self.move, self.d1)
            primal += dot(self.move, self.d1, n)
            size += square(self.d1, NULL, n) + square(self.gap[1], NULL, m)
        else:
            primal += self.weight * square(self.move, self.metric.primal, n)
            size = primal + dot(self.dual_move, self.gap[1], m)
        # The last two terms of (18) add up to this one.
        cdef double phi = primal + dot(self.dual_move, self.gap[0], m)
        if self.metric is not None and phi < LEAST_PHI * size:
            self.coupling, self.retuned = 0.5 * self.coupling, True
        self.figures[PHI] = phi
        return max(phi, 0.0) / size if size > 0 else 0.0

    cdef void correct(self, double length) noexcept nogil:
        cdef Index j, n = self.model.n, m_eq = self.model.m_eq
        cdef bint scaled = self.metric is not None
        cdef const double* D = self.metric.primal if scaled else NULL
        cdef Span whole = span(0, n)
        cdef double d, r
        if self.variant == 1:
            self.model.domain.descend(self.w.x, length, self.move if scaled else self.d1, self.w.x, whole)
        else:
            # (10) comes to f(x~) plus the sub-problem's constant term.
            self.model.operator_value(&self.predictor, self.d1, whole)
            axpy(1.0, self.sub.shift, self.d1, n)
            add_scaled(self.w.x, -length / self.weight, D, self.d1, self.w.x, n)
            self.model.domain.prox(self.w.x, length / self.weight, D, whole)
        for j in range(self.model.m_ub):
            r = self.slack_r(m_eq + j)
            d = r * self.slack_move[j] if self.variant == 1 else self.force[m_eq + j]
            self.level[j] = min(self.level[j] + length * (d / r if scaled else d), self.model.rhs[m_eq + j])
        self.move_multipliers(length, self.dual_move if scaled else self.gap[1], &self.w)

    cdef dict vectors(self):
        return {"predictor": to_array(self.predictor.x, self.model.n + self.model.m)}
