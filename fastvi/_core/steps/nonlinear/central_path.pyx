"""A primal-dual interior-point method for a nonlinear f, which is linearised afresh in each iteration.

Each finite bound gets a slack s and a multiplier u, and Newton's method is applied to

    F(w) = u_lower - u_upper,    s u = mu,

with a mu that falls: see Wright and Ralph, "A superlinear infeasible-interior-point algorithm for monotone
complementarity problems" (1996). Unlike Josephy's affine problem, these linear equations nearly always have a
solution, and a variable can come within many powers of ten of its bound without being put on it. That is what
a concentration under a logarithm needs.

The theory asks for a monotone f and for short steps, which would often jam. So a step goes some way beyond
the first boundary, with the slacks and multipliers that it would cross held back, and the merit may rise.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport fabs, sqrt

from fastvi._core.base cimport EVALUATION_ERROR, RUNNING, STALLED, Index, Outcome, is_remote
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.loop.step cimport MEASURE
from fastvi._core.model.model cimport Model
from fastvi._core.steps.nonlinear.direct cimport Direct
from fastvi._core.steps.nonlinear.linearising cimport MOST_TRIALS
from fastvi._core.vectors cimport clear, fill, norm_inf, rescale

cdef enum:  # The figures of the history. The measure is the merit before the step.
    LENGTH = 1
    MU

cdef enum:
    MEMORY = 5  # A trial is compared with the largest of so many merits.

cdef Index PATIENCE = 32  # The residual may stand still while mu falls.
cdef double INWARD = 0.01  # A start on a bound moves inside by this share of its unit.
cdef double OVERSHOOT = 3  # A step is this many times the way to the first boundary.
cdef double KEPT = 0.1  # No slack or multiplier falls below this share of itself in one step.
cdef double SETBACK = 10  # A trial may have this many times the merit that it is compared with.
cdef double LONG = 0.5  # After a step of this length mu falls fast, and otherwise slowly.
cdef double FAST = 0.1, SLOW = 0.5
cdef double SHORT = 0.03  # After so many steps in a row that are this short, the method begins anew from w.
cdef Index MOST_SHORT_STEPS = 4
cdef double LEAST_MU = 1e-40  # relative to the first; by then a slack and its multiplier are both lost
cdef double LEAST_SLACK = 1e-150


cdef class CentralPath(Direct):
    cdef Index count  # of the finite bounds
    cdef Index* unknowns  # of each bound
    cdef double* sides  # 1 for a lower bound, and -1 for an upper
    cdef double* u
    cdef double* du
    cdef double* products  # the unit of s u, for each unknown
    cdef double* first_scales  # of F, in which the merit is measured
    cdef double merits[MEMORY]
    cdef double first_merit, first_mu, mu, centring
    cdef Index iteration, short_steps

    def __init__(self, Model model, Jacobian jacobian, build):
        super().__init__(model, jacobian, build, ("step", "mu"))
        self.patience = PATIENCE
        self.unknowns = <Index*>model.workspace.take(2 * self.size)
        self.sides = model.workspace.take(2 * self.size)
        self.u, self.du = model.workspace.take(2 * self.size), model.workspace.take(2 * self.size)
        self.products, self.first_scales = model.workspace.take(self.size), model.workspace.take(self.size)

    cdef Outcome start(self) noexcept nogil:
        self.iteration, self.short_steps, self.centring = 0, 0, FAST
        return Direct.start(self)

    cdef Outcome advance(self) noexcept nogil:
        self.figures[LENGTH] = 0
        cdef bint jammed = self.short_steps >= MOST_SHORT_STEPS
        if jammed:
            self.iteration, self.short_steps, self.centring = 0, 0, FAST
        cdef Outcome outcome = RUNNING if self.iteration else self.move_inside(jammed)
        if outcome == RUNNING:
            outcome = self.linearise()
        if outcome:
            return outcome
        self.choose_scales()
        if self.iteration == 0:
            self.choose_multipliers()
        self.mu = self.centring * self.mean_product()
        cdef double merit = self.merit(self.w.x, self.F, 0.0, 1.0)
        if self.iteration == 0:
            self.first_merit, self.first_mu = merit, self.mu
            fill(self.merits, merit, MEMORY)
        self.figures[MEASURE], self.figures[MU], self.merits[self.iteration % MEMORY] = merit, self.mu, merit
        self.iteration += 1
        if not (self.mu > LEAST_MU * self.first_mu and self.find_direction()):
            return self.model.control.halt if self.model.control.halt else STALLED
        return self.line_search(min(sqrt(merit / self.first_merit), 1.0))

    cdef inline double slack(self, const double* w, Index k) noexcept nogil:
        """It stays positive even if the unknown has been rounded onto its bound."""
        cdef Index i = self.unknowns[k]
        cdef double bound = self.lower[i] if self.sides[k] > 0 else self.upper[i]
        return max(self.sides[k] * (w[i] - bound), 0.25 * DBL_EPSILON * fabs(bound), LEAST_SLACK)

    cdef Outcome move_inside(self, bint jammed) noexcept nogil:
        """List the bounds, and leave those that w is on. After a jam, also leave those that it is near."""
        cdef Index _, i, side
        cdef double bound, sign, margin, length = 1
        cdef Outcome outcome = STALLED
        self.count = 0
        clear(self.move, self.size)
        for i in range(self.size):
            for side in range(2 if self.lower[i] < self.upper[i] else 0):
                bound, sign = self.upper[i] if side else self.lower[i], 1 - 2 * side
                if is_remote(-sign * bound):
                    continue
                self.unknowns[self.count], self.sides[self.count] = i, sign
                self.count += 1
                margin = min(INWARD * max(fabs(bound), 1.0), (self.upper[i] - self.lower[i]) / 4)
                if sign * (self.w.x[i] - bound) <= (margin if jammed else 0.0):
                    self.move[i] = sign * margin
        for _ in range(MOST_TRIALS if self.count else 0):
            outcome, length = self.place_trial(length, KEPT), 0.5 * length
            if outcome != EVALUATION_ERROR:
                break
        if outcome == RUNNING:
            self.accept_trial()
        return outcome

    cdef void choose_multipliers(self) noexcept nogil:
        """Make each as large as the largest force, so that no bound is approached in haste."""
        cdef Index i, k
        cdef double largest = DBL_EPSILON
        for i in range(self.size):
            self.first_scales[i], self.products[i] = self.scales[i], self.units[i] / self.scales[i]
            largest = max(largest, fabs(self.scales[i] * self.F[i]))
        for k in range(self.count):
            self.u[k], self.du[k] = largest / self.scales[self.unknowns[k]], 0

    cdef double mean_product(self) noexcept nogil:
        cdef Index k
        cdef double total = 0
        for k in range(self.count):
            total += self.slack(self.w.x, k) * self.u[k] / self.products[self.unknowns[k]]
        return total / self.count

    cdef inline double multiplier(self, Index k, double length, double kept) noexcept nogil:
        return max(self.u[k] + length * self.du[k], kept * self.u[k])

    cdef double merit(self, const double* w, const double* F, double length, double kept) noexcept nogil:
        """Return the norm of both equations, with the multipliers moved by this length."""
        cdef Index i, k
        cdef double u, miss, total = 0
        rescale(F, 1.0, self.scratch, self.size)
        for k in range(self.count):
            i, u = self.unknowns[k], self.multiplier(k, length, kept)
            self.scratch[i] -= self.sides[k] * u
            miss = self.slack(w, k) * u / self.products[i] - self.mu
            total += miss * miss
        for i in range(self.size):
            miss = self.scratch[i] * self.first_scales[i]
            total += miss * miss
        return sqrt(total)

    cdef bint find_direction(self) noexcept nogil:
        """Eliminating du adds u / s to the unknown's diagonal, and mu / s to its right side."""
        cdef Index i, k
        cdef double s
        clear(self.shift, self.size)
        rescale(self.F, -1.0, self.move, self.size)
        for k in range(self.count):
            i, s = self.unknowns[k], self.slack(self.w.x, k)
            self.shift[i] += self.u[k] / s
            self.move[i] += self.sides[k] * self.mu * self.products[i] / s
        if not self.solve_newton(self.move):
            return False
        for k in range(self.count):
            i, s = self.unknowns[k], self.slack(self.w.x, k)
            self.du[k] = (self.mu * self.products[i] - self.u[k] * (s + self.sides[k] * self.move[i])) / s
        return True

    cdef Outcome line_search(self, double nearness) noexcept nogil:
        """`nearness` tends to zero with the merit, and lets the last steps converge fast."""
        cdef Index _, k
        cdef double steepest = 1, kept = min(KEPT, nearness), most = SETBACK * norm_inf(self.merits, MEMORY)
        cdef Outcome outcome = STALLED
        for k in range(self.count):
            steepest = max(steepest, -self.du[k] / self.u[k])
            steepest = max(steepest, -self.sides[k] * self.move[self.unknowns[k]] / self.slack(self.w.x, k))
        cdef double length = min(OVERSHOOT / steepest, 1.0)
        for _ in range(MOST_TRIALS):
            outcome = self.try_move(length, kept)
            if outcome == RUNNING and self.merit(self.trial.x, self.trial_F, length, kept) < most:
                for k in range(self.count):
                    self.u[k] = self.multiplier(k, length, kept)
                self.accept_trial()
                self.short_steps = self.short_steps + 1 if length < SHORT else 0
                self.figures[LENGTH], self.centring = length, min(FAST, nearness) if length > LONG else SLOW
                return RUNNING
            if outcome != RUNNING and outcome != EVALUATION_ERROR:
                return outcome
            length *= 0.5
        return STALLED
