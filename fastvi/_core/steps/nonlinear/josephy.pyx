"""Josephy's Newton method: solve the linearised variational inequality, and search towards its solution.

Only f is linearised. The set and the rows stay exact, so the model is an affine problem for the Newton-type
steps (see linearised.pyx). The method is from Josephy, "Newton's method for generalized equations" (1979).

The merit is a weighted norm of the residual, and its least value so far is the record. A line search accepts
a point whose merit sets a new record. Two devices deal with the cases in which that is too strict:

- If the search is making slow progress, as it does along a curved valley, one whole step may raise the merit.
  The next must then set a record, or both are taken back. This is the watchdog technique of Chamberlain,
  Powell, Lemarechal and Pedersen, "The watchdog technique for forcing convergence in algorithms for
  constrained optimization" (1982).
- If the search fails or the model has no solution, the model gets a proximal term sigma W (x - w), and a
  point is also accepted if it nearly solves the proximal problem. Such steps converge for a monotone f, and
  otherwise climb out of the merit's local minima, as in Billups and Ferris, "QPCOMP: a quadratic programming
  based solver for mixed complementarity problems" (1997).

A Jacobian that costs many evaluations of f is reused, with a secant update, for as long as the merit falls.
"""

from libc.math cimport fabs

from fastvi._core.base cimport EVALUATION_ERROR, RUNNING, STALLED
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.loop.step cimport MEASURE
from fastvi._core.model.model cimport Model
from fastvi._core.steps.nonlinear.linearising cimport MOST_TRIALS, retreat
from fastvi._core.vectors cimport norm_inf

cdef enum:  # The figures of the history. The measure is the merit before the step.
    LENGTH = 1
    SIGMA

cdef Index PATIENCE = 100  # The residual rises on the way out of a local minimum.
cdef Index MOST_IDLE = 10  # After so many models with a merit that is lost in rounding, the method stops.

# The line search.
cdef double DECREASE = 0.01  # A whole step must lower the record by this share, as in Armijo's rule.
cdef double RADIUS = 10  # A first trial goes this far beside the size of x, as f may overflow further out.
cdef double MODEL_ERROR = 0.3  # A longer trial follows if the merit fell as predicted, to within this share.
cdef double MERIT_ROUNDING = 1e-14  # A very short trial is allowed this error in the ratio of the merits.
cdef double LEAST_SHRINK = 0.5, MOST_SHRINK = 0.1  # A poor parabola must not stall or collapse the search.
cdef Index MOST_BACKTRACKS = 5  # If the step must be shorter still, a proximal term is the better remedy.

# Slow progress.
cdef double PROGRESS = 0.5  # The record has made progress when it has fallen to this share.
cdef Index WATCHDOG_AT = 3  # After so many iterations without progress, one step may raise the merit.
cdef Index SLOW = 8  # After so many, a local minimum is likely, and small gains are no longer accepted.

# The proximal term.
cdef Index MOST_MODELS = 12  # An iteration tries at most this many values of sigma.
cdef Index SIGMA_RISE = 3  # This factor doubles with each failure, since sigma may start far too small.
cdef double SIGMA_FALL = 0.4  # A whole step lowers sigma at least this much, so that Newton's rate returns.
cdef double PROXIMAL_ERROR = 0.7  # Convergence needs a residual that is smaller than the proximal term.
cdef double PROXIMAL_DECREASE = 0.1  # This takes the place of DECREASE for a step that f has cut short.
cdef double CONVEX = 1e3  # With this sigma, a model that has no solution must have no feasible point.
cdef double DIFFERENCED = 1e-5  # This sigma outweighs the errors of finite differences.

# A Jacobian is reused if it costs more evaluations of f than this, and the merit has fallen to this share.
cdef Index COSTLY = 8, VERY_COSTLY = 50
cdef double REUSE_COSTLY = 0.2, REUSE_VERY_COSTLY = 0.7

# Where other methods follow, a run ends after so many iterations without progress, or once proximal steps
# have gone uphill to this many times the best point's size.
cdef Index HOPELESS = 15
cdef double RUNAWAY = 100


cdef class Josephy(Linearising):
    def __init__(self, Model model, Jacobian jacobian, build):
        super().__init__(model, jacobian, build, ("step", "sigma"))
        self.patience = PATIENCE

    cdef void configure(self, bint hasty, bint as_written, bint careful) noexcept nogil:
        self.hasty, self.as_written, self.careful = hasty, as_written, careful

    cdef Outcome start(self) noexcept nogil:
        self.sigma, self.fall, self.slow, self.idle, self.reusing = 0, 1, 0, 0, False
        self.on_watch = False
        return Linearising.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Index k
        cdef double least
        cdef Outcome outcome = STALLED
        self.defined = False
        if self.reusing:
            outcome = self.try_model()
            if outcome != STALLED and outcome != EVALUATION_ERROR:
                return outcome
        outcome, self.reusing = self.differentiate(), False
        if outcome:
            return outcome
        self.linear.weigh(&self.w)
        self.linear.bound_steps(self.model, &self.w)
        if self.on_watch:
            return self.confirm_relaxed_step()
        for k in range(MOST_MODELS):
            outcome = self.try_model()
            if (outcome != STALLED and outcome != EVALUATION_ERROR) or self.idle > MOST_IDLE:
                return outcome
            if self.length == 0 and self.sigma > CONVEX:
                break
            least = self.merit / self.linear.distance(self.w.x, NULL)  # It keeps the move within x's size.
            self.sigma = max((SIGMA_RISE << k) * self.sigma, least)
            if self.length == 0 and self.jacobian.cost > 1:  # Differences make a singular model indefinite.
                self.sigma = max(self.sigma, DIFFERENCED)
        return STALLED if self.defined else outcome

    cdef Outcome confirm_relaxed_step(self) noexcept nogil:
        """After a step that raised the merit, one more must set a record, or else both are taken back."""
        cdef Outcome outcome = self.try_model()
        self.on_watch = False
        if outcome != STALLED and outcome != EVALUATION_ERROR:
            return outcome
        self.model.copy_point(&self.best, &self.w)
        return RUNNING

    cdef Outcome try_model(self) noexcept nogil:
        """Solve one model and search. STALLED and EVALUATION_ERROR leave w as it was."""
        self.update_record()
        self.figures[MEASURE], self.figures[LENGTH], self.figures[SIGMA] = self.merit, 0, self.sigma
        self.length = 0
        self.idle = self.idle + 1 if self.merit <= self.linear.rounding(&self.w) else 0
        if self.idle > MOST_IDLE or not self.linear.solve(&self.w, self.sigma, &self.target):
            return self.model.control.halt if self.model.control.halt else STALLED
        return self.line_search()

    cdef void update_record(self) noexcept nogil:
        """w is the best only if it also wins in its own weights. Otherwise changing weights could cycle."""
        self.merit = self.linear.merit(self.model, &self.w)
        self.record = self.linear.merit(self.model, &self.best)
        if self.merit < self.record:
            self.fall, self.record = self.fall * self.merit / self.record, self.merit
            self.model.copy_point(&self.w, &self.best)
        if self.fall <= PROGRESS:
            self.fall, self.slow = 1, 0

    cdef double first_length(self) noexcept nogil:
        cdef Index i
        cdef double move = 0
        for i in range(self.model.n):
            move = max(move, fabs(self.target.x[i] - self.w.x[i]))
        return min(RADIUS * max(norm_inf(self.w.x, self.model.n), 1.0) / move, 1.0)

    cdef Outcome line_search(self) noexcept nogil:
        """Lengthen the first trial for as long as the model predicts the merit, and then backtrack."""
        cdef Index _, backtracks = 0
        cdef double merit, share, t = self.first_length()
        cdef double held = 0  # the longest length, short of the whole step, at which the model proved right
        cdef bint holds, backtracking = False
        cdef bint blocked = False  # whether f has had no value at some trial
        cdef bint climbing = self.slow >= SLOW or self.merit > self.record
        cdef Outcome outcome = STALLED
        for _ in range(MOST_TRIALS):
            outcome, self.length = self.try_length(t), t
            if outcome == EVALUATION_ERROR:
                t, blocked = retreat(t, blocked), True
                continue
            if outcome:
                return outcome
            merit, self.defined = self.linear.merit(self.model, &self.trial), True
            if not (blocked or backtracking):
                holds = fabs(merit / self.merit - (1 - t)) <= MODEL_ERROR * t + MERIT_ROUNDING
                if held > 0 and not holds:
                    t, backtracking = held, True
                    continue
                if t < 1 and holds:
                    held, t = t, min(RADIUS * t, 1.0)
                    continue
            backtracking = True
            if merit <= (PROGRESS if climbing else 1 - DECREASE * t) * self.record and merit < self.record:
                return self.accept(merit)
            if merit <= self.linear.rounding(&self.trial):  # Rounding hides what small terms may gain.
                return self.accept(merit)
            if self.sigma > 0 and backtracks == 0 and self.solves_proximal(blocked):
                return self.accept(merit)
            if t == 1 and self.slow == WATCHDOG_AT and self.sigma == 0 and not (climbing or self.reusing):
                self.on_watch = True
                return self.accept(merit)
            backtracks += 1
            if climbing or self.reusing or backtracks > MOST_BACKTRACKS:
                return STALLED
            share = 0.5 * t * self.merit / (merit - (1 - t) * self.merit)  # the minimum of a parabola
            t *= min(share, LEAST_SHRINK) if share > MOST_SHRINK else MOST_SHRINK
        return outcome if outcome else STALLED

    cdef bint solves_proximal(self, bint blocked) noexcept nogil:
        """Whether the trial nearly solves the proximal problem. One that f cut short need only gain."""
        cdef double error = self.linear.merit(self.model, &self.trial, self.sigma, self.w.x)
        if blocked and error <= (1 - PROXIMAL_DECREASE * self.length) * self.merit:
            return error < self.merit
        return error < PROXIMAL_ERROR * self.sigma * self.linear.distance(self.trial.x, self.w.x)

    cdef Outcome accept(self, double merit) noexcept nogil:
        cdef double ratio = merit / self.merit if self.merit > 0 else 0.0
        self.slow += 1
        if self.length == 1:
            self.sigma *= min(ratio, SIGMA_FALL)
        cdef double worthwhile = REUSE_VERY_COSTLY if self.jacobian.cost > VERY_COSTLY else REUSE_COSTLY
        self.reusing = self.jacobian.cost > COSTLY and ratio < worthwhile
        if self.reusing:
            self.jacobian.learn(&self.w, &self.trial, self.linear.steps)
            self.linear.follow_values()
        self.model.copy_point(&self.trial, &self.w)
        self.figures[LENGTH] = self.length
        return STALLED if self.hasty and (self.slow > HOPELESS or self.has_run_away(merit)) else RUNNING

    cdef bint has_run_away(self, double merit) noexcept nogil:
        """Proximal steps lead away from every solution of an equation that falls with its own variable."""
        if self.sigma == 0 or merit <= self.record:
            return False
        return self.linear.distance(self.w.x, self.best.x) > RUNAWAY * self.linear.distance(self.best.x, NULL)

    cdef bint is_ill_conditioned(self) noexcept nogil:
        return self.linear is not None and self.linear.is_ill_conditioned()
