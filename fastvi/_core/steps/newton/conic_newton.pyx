"""A semismooth Newton method for an affine f on boxes, cones and balls.

It solves the equations of the normal map (see normal_map.pyx), whose norm is the merit for a line search. The
unknown is a vector v, and w = (x, y, z) is its projection, so each cone is exactly at its apex, on its
surface or inside. Three things make that reliable:

- Smoothing. The projection's corners are rounded by mu, which falls whenever Newton's steps have come near
  the smoothed solution. This follows the central path from outside, as in Burke and Xu, "The global linear
  convergence of a noninterior path-following algorithm for linear complementarity problems" (1998). A `hasty`
  run starts near a solution, and lets mu fall as fast as the residual.
- A proximal term sigma W (w - center). Solutions on cones are seldom unique: neither the contact forces in a
  stack are, nor the multipliers of dependent rows. sigma falls with mu, and rises when the steps fail.
- Pinning. Where both a variable and its force vanish, it may be left a little off its bound or apex, which
  the default stopping test does not allow. So the last iterations put all that are near enough onto it.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite, sqrt

from fastvi._core.base cimport RUNNING, STALLED, clip, span
from fastvi._core.linalg.system cimport MOST_REFINEMENTS, REGULARISATION, SolveReport
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport add_scaled, axpy, copy, rescale

cdef enum:  # The figures of the history. The measure is the merit of the problem itself, after the step.
    LENGTH = 1
    SIGMA

cdef Index PATIENCE = 400  # The residual may stand still for many iterations while mu falls.
cdef double NO_LIMIT = 1e100  # It stands for the slack of a row without a limit.
cdef double ROUNDING = 8 * DBL_EPSILON

# The linear system. A factor without pivoting cannot resolve weak forces and weak constraints at once, and
# the least slope sets its balance between the two (see normal_map.pyx). A poor solve moves on to the next.
cdef double[3] LEAST_SLOPES = [1e-8, 1e-13, 1e-5]
cdef double LEAST_FORCING = 1e-4, MOST_FORCING = 1e-3  # the error of a solve, beside the merit
cdef double POOR_SOLVE = 3e-3
cdef double CONDITION_SLOPE = 1e-5  # Its rounding is too small to hide a weak force from the estimate.

# The line search.
cdef double DECREASE = 1e-4  # This is the usual constant of Armijo's rule.
cdef Index HALVINGS = 8  # If the step must be shorter still, a larger proximal term is the better remedy.
cdef Index MOST_CORRECTIONS = 4  # of a trial point, each of which must halve its merit
cdef double BOLD_RISE = 30, PINNING_RISE = 1e3  # the factors by which such a step may raise the merit

# Progress.
cdef double PROGRESS = 0.6  # A merit has made progress when it falls to this share.
cdef double NEIGHBOURHOOD = 3  # The smoothed problem counts as solved when its merit is this many times mu,
cdef double AMPLE = 1e-3  # or when it has fallen to this share.
cdef Index MOST_ATTEMPTS = 6  # on one proximal problem
cdef Index MOST_HASTY_SETBACKS = 3, MOST_SETBACKS = 60
cdef double SHORT = 0.6  # Beyond the reach of quadratic convergence, the steps are shorter than this.
cdef double BEYOND_INTERIOR = 1e-9  # The interior-point method is unlikely to get below this error.

# mu is at first this many times the typical residual. Its pace quickens for as long as one step is enough.
cdef double SMOOTHING = 2, FIRST_PACE = 0.4, QUICKENING = 0.4, FASTEST_PACE = 1e-4, MU_RISE = 3
cdef double STEERING = 0.03  # If mu is raised again, its forces are the square of this, beside the residual.

# sigma is relative to the equilibrated matrix, so the largest value outweighs any slope of f. It starts at a
# share of the error, and goes below its usual least value only while it holds whole steps back.
cdef double SIGMA_SHARE = 0.01, SIGMA_FALL = 0.01, SIGMA_RISE = 10
cdef double LEAST_SIGMA = 1e-14, USUAL_LEAST_SIGMA = 1e-11, MOST_FIRST_SIGMA = 0.01, MOST_SIGMA = 1e4
cdef double PATH_SIGMA = 1e-13  # On the central path, the smoothing is regularisation enough.

# Pinning begins when a step gains little at the first of these errors, or the run is stuck at the second.
cdef double PIN_IF_SLOW = 1e-13, PIN_IF_STUCK = 1e-8, GAIN = 0.3
cdef double FIRST_GAP = 300, GAP_GROWTH = 30  # The first is relative to the merit.
cdef double WIDEST_GAP = 1e-4  # of a typical unknown. Without strict complementarity, errors are that large.
cdef double PINNING_SIGMA = 1e-5  # It keeps the remaining unknowns from wandering.
cdef Index MOST_PINNING = 6  # iterations


cdef class ConicNewton(NewtonStep):
    """The system's Kkt must be a `ConicKkt`, and `box` holds the bounds of the model's set."""

    def __init__(self, Model model, LinearSystem system, Box box, bint hasty):
        self.map, self.begins_hasty = NormalMap(model, system, box), hasty
        self.equations = LinearSystem(self.map)
        super().__init__(model, system, ("step", "sigma"))
        self.patience = PATIENCE

    cdef bint take_memory(self) noexcept nogil:
        cdef Index size = self.system.size
        self.v, self.dv = self.model.workspace.claim(size), self.model.workspace.claim(size)
        self.center, self.residual = self.model.workspace.claim(size), self.model.workspace.claim(size)
        self.origin, self.first_residual = self.model.workspace.claim(size), self.model.workspace.claim(size)
        self.predicted, self.exact = self.model.workspace.claim(size), self.model.claim_point()
        return NewtonStep.take_memory(self)

    cdef bint load(self) noexcept nogil:
        self.equations.unload()
        return NewtonStep.load(self) and self.equations.load(self.model.workspace)

    cdef Outcome start(self) noexcept nogil:
        self.begun = False
        return Step.start(self)

    cdef Outcome begin(self, const double* w, bint hasty) noexcept nogil:
        """Get ready to iterate from w, with the v that a solution would have there."""
        cdef Index i, first_row = self.model.n + self.model.m_eq
        cdef double force
        if w != self.w.x:
            copy(w, self.w.x, self.system.size)
        cdef Outcome outcome = self.evaluate()
        for i in range(self.system.size):
            force = self.F[i] if i < first_row else min(-self.F[i], NO_LIMIT)
            self.v[i] = self.w.x[i] - force / self.weights[i]
        self.map.set_gap(0.0)
        self.map.project(self.v, 0.0, self.exact.x)
        for i in range(self.system.size):  # An unknown that is free to stay has no reason to move yet.
            if self.map.slopes[i] == 1:
                self.v[i] = self.w.x[i]
        copy(self.w.x, self.predicted, self.system.size)
        self.measure_own()
        self.hasty, self.begun, self.bold, self.converged = hasty, True, hasty, False
        self.record, self.setbacks, self.pinning, self.balance = self.own, 0, 0, 0
        self.met_rounding = False
        self.sigma = clip(SIGMA_SHARE * self.error, USUAL_LEAST_SIGMA, MOST_FIRST_SIGMA)
        self.mu = SMOOTHING * self.own / sqrt(self.system.size) if self.own < INFINITY else 0.0
        self.pace = FIRST_PACE
        self.recenter()
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = RUNNING if self.begun else self.begin(self.w.x, self.begins_hasty)
        if outcome:
            return outcome
        if not self.merit < INFINITY:
            return STALLED
        cdef double before = self.own, length = self.line_search() if self.solve_direction() else 0.0
        if self.model.control.halt:
            return self.model.control.halt
        outcome = self.find_answer()
        self.figures[MEASURE], self.figures[LENGTH], self.figures[SIGMA] = self.own, length, self.sigma
        return outcome if outcome else self.choose_problem(length, before)

    cdef bint has_converged(self) noexcept nogil:
        """Whether the equations have held to rounding, so that another run would do no better."""
        return self.converged

    cdef bint is_struggling(self) noexcept nogil:
        """Whether the interior-point method would probably gain more from an iteration."""
        cdef bint far = self.figures[LENGTH] < SHORT and self.error > BEYOND_INTERIOR
        return far and self.hasty and not self.pinning

    # The residual

    cdef double measure(self, double mu, double sigma, Point* point) noexcept nogil:
        """Set the point to P(v), and the residual there, and return its norm."""
        cdef Index i, first_row = self.model.n + self.model.m_eq
        cdef double force, left
        self.map.project(self.v, mu, point.x)
        if self.model.evaluate(point):
            return INFINITY
        self.model.equations(point, self.residual)
        for i in range(self.system.size):
            force = self.residual[i] if i < first_row else min(-self.residual[i], NO_LIMIT)
            left = force - self.weights[i] * (point.x[i] - self.v[i])
            if self.map.slopes[i] < DBL_EPSILON and fabs(left) <= ROUNDING * fabs(force):
                left = 0  # or the rounding of a remote limit's slack would hide everything else
            if sigma:
                left += sigma * self.weights[i] * (point.x[i] - self.center[i])
            self.residual[i] = left
        return self.system.norm(self.residual)

    cdef void measure_own(self) noexcept nogil:
        """Set the answer's point, and the merit and the error of the problem itself."""
        cdef Index i
        cdef double size, total = 0
        self.own = self.measure(0.0, 0.0, &self.exact)
        for i in range(self.system.size):
            size = fabs(self.exact.x[i]) + (fabs(self.v[i] - self.exact.x[i]) if i < self.model.n else 0.0)
            total += self.weights[i] * size * size
        self.error = self.own / sqrt(total) if self.own > 0 else 0.0

    cdef Outcome find_answer(self) noexcept nogil:
        self.measure_own()
        self.map.restore_digits(self.v, self.predicted, self.exact.x)
        self.model.domain.project(self.exact.x, self.exact.x, span(0, self.model.n))
        self.answer = &self.exact
        return self.model.evaluate(&self.exact)

    # One step

    cdef bint solve_direction(self) noexcept nogil:
        cdef Index size = self.system.size
        self.map.linearise(self.v, self.sigma, LEAST_SLOPES[self.balance])
        cdef double tolerance = clip(self.error, LEAST_FORCING, MOST_FORCING) * self.merit
        self.equations.factor(0.0)
        rescale(self.residual, -1.0, self.dv, size)
        cdef SolveReport report = self.equations.solve(self.dv, tolerance, MOST_REFINEMENTS)
        self.poor = not report.error <= POOR_SOLVE * self.merit
        self.balance, self.met_rounding = (self.balance + self.poor) % 3, self.met_rounding or self.poor
        self.map.derive(self.dv, self.predicted)
        axpy(1.0, self.w.x, self.predicted, size)
        return isfinite(report.error)

    cdef double line_search(self) noexcept nogil:
        """Backtrack by Armijo's rule, and return the length taken, which is zero if none would do.

        After progress, one whole step may raise the merit, since the next often more than makes up for that.
        """
        cdef Index _
        cdef double merit, length = 1
        cdef double rise = PINNING_RISE if self.pinning else BOLD_RISE if self.bold else 0.0
        copy(self.v, self.origin, self.system.size)
        copy(self.residual, self.first_residual, self.system.size)
        for _ in range(HALVINGS):
            merit = self.try_length(length)
            if merit <= max(1 - DECREASE * length, rise) * self.merit:
                self.bold &= length == 1 and merit < self.merit
                self.merit = merit
                return length
            length, rise = 0.5 * length, 0
        copy(self.origin, self.v, self.system.size)
        self.bold = False
        return 0

    cdef double try_length(self, double length) noexcept nogil:
        """Move v, and return the merit there.

        A long move among nearly equal solutions strays from the curved surfaces. Further solves with the same
        factor bring it back, as the second-order corrections of sequential quadratic programming do.
        """
        cdef Index _, size = self.system.size
        add_scaled(self.origin, length, NULL, self.dv, self.v, size)
        cdef double last, merit = self.measure(self.mu, self.sigma, &self.w)
        for _ in range(0 if self.pinning else MOST_CORRECTIONS):
            if merit <= (1 - DECREASE * length) * self.merit:
                break
            axpy(length - 1, self.first_residual, self.residual, size)
            self.map.solve(self.residual)
            axpy(-1.0, self.residual, self.v, size)
            last, merit = merit, self.measure(self.mu, self.sigma, &self.w)
            if not merit < 0.5 * last:
                break
        return merit

    # The sequence of problems

    cdef void recenter(self) noexcept nogil:
        """Choose the proximal problem around the present point, with the present mu and sigma."""
        if self.hasty:
            self.mu = min(self.mu, SMOOTHING * self.own / sqrt(self.system.size))
        self.merit = self.mark = self.measure(self.mu, 0.0, &self.w)
        copy(self.w.x, self.center, self.system.size)
        self.attempts = 0

    cdef bint is_near_path(self) noexcept nogil:
        """Whether the smoothed proximal problem is nearly solved.

        A patient run also waits until most of its residual is due to the smoothing. Otherwise mu would be too
        small to steer it round the corners that weak forces lead it to.
        """
        cdef double most = min(PROGRESS * self.mark, NEIGHBOURHOOD * self.mu)
        if not self.hasty:
            most = min(most, 0.5 * self.own) if self.error > DBL_EPSILON else INFINITY
        return self.merit <= max(most, AMPLE * self.mark)

    cdef bint is_held_by_weak_forces(self) noexcept nogil:
        """Whether a hasty run is near a solution of an ill-conditioned problem by its residual alone.

        The rest of the way is long and has corners, and the interior-point method is too inaccurate for it.
        """
        cdef bint small = DBL_EPSILON < self.error <= BEYOND_INTERIOR
        return small and self.hasty and self.met_rounding and not self.pinning

    cdef Outcome choose_problem(self, double length, double before) noexcept nogil:
        """Go on with this proximal problem, or choose the next, or give up. `before` is the last merit."""
        cdef double least, ratio = self.own / before
        cdef bint solved = self.is_near_path()
        self.attempts += 1
        if self.own <= PROGRESS * self.record:
            self.record, self.setbacks, self.bold = self.own, 0, self.hasty
        elif not (solved and self.hasty and self.sigma > LEAST_SIGMA):
            self.setbacks += 1
        cdef bint stuck = self.setbacks > (MOST_HASTY_SETBACKS if self.hasty else MOST_SETBACKS)
        cdef bint explained = self.poor or self.own > 2 * self.merit  # by the solve, or by sigma and mu
        cdef bint slow = ratio > GAIN and (self.error <= DBL_EPSILON or not explained)
        if stuck and self.is_held_by_weak_forces():
            self.hasty, self.setbacks = False, MOST_SETBACKS // 2
            self.mu, self.sigma = STEERING * self.own / sqrt(self.error * self.system.size), PATH_SIGMA
            self.recenter()
            return RUNNING
        if self.pinning or self.error <= (PIN_IF_STUCK if stuck else PIN_IF_SLOW if slow else 0.0):
            return self.pin(before)
        if solved:
            self.pace = max(QUICKENING * self.pace, FASTEST_PACE) if self.attempts == length else FIRST_PACE
            least = LEAST_SIGMA if ratio > SIGMA_FALL and length == 1 else min(USUAL_LEAST_SIGMA, self.sigma)
            self.mu, self.sigma = self.pace * self.mu, max(min(ratio, SIGMA_FALL) * self.sigma, least)
        elif length == 0 or self.attempts >= MOST_ATTEMPTS:
            least = clip(SIGMA_SHARE * self.error, USUAL_LEAST_SIGMA, MOST_FIRST_SIGMA)
            self.mu, self.sigma = MU_RISE * self.mu, max(SIGMA_RISE * self.sigma, least)
        else:
            self.measure(self.mu, self.sigma, &self.w)
            return STALLED if stuck else RUNNING
        self.recenter()
        return STALLED if stuck or self.sigma > MOST_SIGMA else RUNNING

    cdef Outcome pin(self, double before) noexcept nogil:
        """Once the steps have stopped gaining, widen the gap until it takes in some further unknown."""
        if self.own == 0:
            return STALLED
        cdef double size = self.own / self.error
        cdef bint gaining = self.pinning and self.own < GAIN * max(before, self.mark)
        if not self.pinning:
            self.converged = self.error <= DBL_EPSILON
            self.gap = FIRST_GAP * max(self.own, DBL_EPSILON * size)
            self.widest_gap = WIDEST_GAP * size / sqrt(self.system.size)
        self.pinning, self.mu, self.sigma, self.balance = self.pinning + 1, 0, PINNING_SIGMA, 0
        if self.pinning > MOST_PINNING:
            return STALLED
        self.recenter()
        cdef double unpinned = self.merit
        while not gaining and self.merit == unpinned:
            if not 0 < self.gap <= self.widest_gap:
                return STALLED
            self.map.set_gap(self.gap)
            self.gap *= GAP_GROWTH
            self.recenter()
        return RUNNING

    cdef bint is_ill_conditioned(self) noexcept nogil:
        """The proximal term would hide that, so this takes a factor without it."""
        if self.answer == &self.w and self.begin(self.w.x, self.begins_hasty) != RUNNING:
            return False
        self.map.project(self.v, 0.0, self.origin)
        self.map.linearise(self.v, 0.0, CONDITION_SLOPE)
        return self.system.factor(REGULARISATION) and NewtonStep.is_ill_conditioned(self)
