"""A primal-dual interior-point method for an affine f, which must be monotone but need not be symmetric.

Each inequality has a slack s and a multiplier z, whose product must vanish at a solution (see cones/cone.pyx
for the equations). Newton's method on that condition would soon be stopped by the boundary, so it aims
instead at products that all equal a target, and lowers the target in each iteration. mu is the mean product.
x stays inside its set throughout, while the rows and stationarity are met only in the limit.

An iteration factors once and solves at least twice, as in Mehrotra, "On the implementation of a primal-dual
interior point method" (1992):

1. The predictor, or affine direction, aims at mu = 0. It shows the ratio by which mu could fall at once.
2. The target is mu times the cube of that ratio: little centring if the way is clear, and much if it is not.
3. The corrector, or combined direction, aims at the target and allows for the predictor's second-order term.
   It does not let the infeasibility fall much faster than mu.
4. While the step is short, further solves draw the outlying products towards the target, as in Gondzio,
   "Multiple centrality corrections in a primal-dual method for linear programming" (1996).
5. The step goes most of the way to the boundary. x and the multipliers each have a length of their own, as
   far as f, which couples them, allows.

Once it is clear which bounds and rows bind, the active set method is tried from that guess. This polish ends
exactly on the bounds, and in one step where this method would be slow, as it is when a slack and its
multiplier both vanish. If the polish fails, the iteration goes on from where it was.
"""

from libc.math cimport INFINITY, isfinite, sqrt

from fastvi._core.base cimport DIVERGED, RUNNING, STALLED, clip, span
from fastvi._core.cones.nonnegative cimport NonnegativeCone
from fastvi._core.linalg.system cimport MOST_REFINEMENTS, REGULARISATION, LinearSystem, SolveReport
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.vectors cimport clear, copy, norm_inf, rescale, square

cdef enum:  # The figures of the history. The measure is the norm of F.
    LENGTH = 1
    MU
    REGULARISATION_USED

cdef Index PATIENCE = 60  # The residual may stand still for many iterations while mu falls.

# The regularisation follows the linear system's advice, and rises whenever a factorisation fails.
cdef double STARTING_REGULARISATION = 1e-6  # The starting point need not be accurate, but must have a factor.
cdef double LEAST_REGULARISATION = 1e-15  # Less would be lost in rounding.
cdef double MOST_REGULARISATION = 1e-4  # Refinement could not remove more.
cdef double LARGEST_RISE = 100, LARGEST_FALL = 0.01  # These limit one change, since one solve may mislead.

# A direction is accurate enough if its error is small beside the infeasibility, or beside mu.
cdef double INFEASIBILITY_SHARE = 0.01, MU_SHARE = 1e-3
# Errors grow about as mu falls. While the last suggests this much room, the next is not even measured.
cdef double TRUST = 10

# The step stops short of the boundary by the predictor's ratio, within these limits, which keeps the final
# convergence fast. A careful run goes a fixed share of the way, and so stays better centred.
cdef double LEAST_GAP = 1e-6, MOST_GAP = 0.01, CAREFUL_SHARE = 0.9
cdef double LONG = 0.8  # A step of this length is not worth a centrality correction.
cdef double TRIAL_FACTOR = 1.5, TRIAL_INCREMENT = 0.2  # A correction aims at a step this much longer.
cdef double SHORT = 0.2  # Many steps below this length take longer than a new start.
cdef double POOR = 0.1  # A shorter step is a sign of trouble, and a shorter predictor a poor estimate.
cdef double VERY_POOR = POOR / 5  # Such a step counts twice.

# Short steps in a row mean that the start was small beside the solution, or that there is no solution.
cdef Index CREEPING = 2  # A caller that has a cheaper remedy than a restart need wait no longer than this.
cdef Index FIRST_RESTART = 4, RESTART_DELAY = 2, MOST_RESTARTS = 3  # Each restart waits longer than the last.
cdef Index MOST_POOR_STEPS = 24

# These values of mu are relative to the first.
cdef double FIRST_POLISH = 1e-3  # Before this, the indicators of the active set mean little.
cdef double LATEST_RESTART = 1e-12  # After this, short steps come from rounding and not from the start.
cdef double CONVERGED_MU = 1e-13  # Beyond this, iterations gain no digits.
cdef double LEAST_MU = 1e-32  # Even a slack and a multiplier that both vanish are now at rounding level.
cdef double MOST_MU = 1e12  # Growth like this means that there is no solution.

cdef double NEXT_POLISH = 1e-2  # After a polish has failed, mu must fall by this factor before the next.
cdef double OVERDUE = 1e-4  # Once mu has fallen this much further, even an unclear guess is tried.

cdef Lengths NO_STEP = Lengths(0, 0)


cdef inline double shorter(Lengths lengths) noexcept nogil:
    return min(lengths.primal, lengths.dual)


cdef inline Lengths share_of(Lengths lengths, double share) noexcept nogil:
    """Go this share of the way to the boundary, but no further than Newton's step."""
    return Lengths(min(share * lengths.primal, 1.0), min(share * lengths.dual, 1.0))


cdef inline double progress(Lengths lengths) noexcept nogil:
    return min(lengths.primal, 1.0) * min(lengths.dual, 1.0)


cdef class InteriorPoint(NewtonStep):
    """`correctors` limits the centrality corrections of an iteration. A `careful` run takes shorter steps.

    Without a `cone`, the model's set must be a box.
    """

    def __init__(
        self, Model model, LinearSystem system, ActiveSet polish, Index correctors, bint careful,
        Cone cone=None,
    ):
        super().__init__(model, system, ("step", "mu", "regularisation"))
        self.cone = NonnegativeCone(model, system) if cone is None else cone
        self.polish, self.correctors = polish, correctors
        self.careful, self.patience = careful, PATIENCE

    cdef bint take_memory(self) noexcept nogil:
        self.previous_move = self.model.workspace.claim(self.system.size)
        return NewtonStep.take_memory(self)

    cdef bint load(self) noexcept nogil:
        if self.polish is not None and not self.polish.load():
            return False
        return NewtonStep.load(self) and self.cone.load(self.system, self.model.workspace)

    cdef Outcome advance(self) noexcept nogil:
        self.was_polishing, self.equations = self.polishing, NULL
        if self.polishing:
            return self.polish_once()
        cdef Outcome outcome = RUNNING if self.iteration else self.find_starting_point()
        if outcome == RUNNING:
            outcome = self.factor()
        if outcome:
            return outcome
        self.iteration += 1
        self.cone.affine_right_side(self.F, self.move)                                          # Step 1
        cdef Lengths lengths = share_of(self.solve_direction(0), 1.0)
        cdef double length = shorter(lengths), ratio = self.cone.complementarity(Lengths(length, length))
        if lengths.primal != lengths.dual and not self.careful:
            ratio = min(ratio, self.cone.complementarity(lengths))
        ratio = ratio / self.mu if self.mu > 0 else 0.0
        self.consider_polish()
        cdef double target = self.mu * min(ratio * ratio * ratio, 1.0)                          # Step 2
        self.keep_pace(target)                                                                  # Step 3
        self.cone.combined_right_side(self.F, target, 1.0 if length > POOR else length, self.move)
        lengths = self.correct_centrality(target, self.solve_direction(MOST_REFINEMENTS))       # Step 4
        self.revise_regularisation()
        cdef double share = CAREFUL_SHARE if self.careful else 1 - clip(ratio, LEAST_GAP, MOST_GAP)
        return self.step_forward(self.limit_difference(share_of(lengths, share)))               # Step 5

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        if self.polish is not None:
            self.polish.forget()

    cdef Outcome start(self) noexcept nogil:
        self.iteration = self.short_steps = self.poor_steps = self.restarts = 0
        self.polishing, self.was_polishing, self.regularisation = False, False, REGULARISATION
        return Step.start(self)

    cdef bint has_converged(self) noexcept nogil:
        """Whether the last iteration solved the problem, by this method's own measures."""
        if self.was_polishing and self.polish.guess_holds():
            return True
        return self.mu < CONVERGED_MU * self.first_mu

    cdef bint is_creeping(self) noexcept nogil:
        """Whether the last steps were short, as they are when no point of the set meets the rows."""
        return self.poor_steps >= CREEPING

    # The starting point

    cdef Outcome find_starting_point(self) noexcept nogil:
        """Take a Newton step with quadratic penalties in place of the inequalities, and move well inside."""
        self.cone.read_limits()
        clear(self.w.y, self.model.m)
        cdef Outcome outcome = self.evaluate()
        if outcome:
            return outcome
        self.cone.starting_system(self.F, self.system, self.move)
        if not self.system.factor(STARTING_REGULARISATION):
            return self.failure()
        self.system.solve(self.move, 0.0, 0)
        self.take_step(1.0, 1.0)
        outcome = self.evaluate()
        return outcome if outcome else self.shift_inside()

    cdef Outcome shift_inside(self) noexcept nogil:
        self.size = self.cone.shift_inside(self.w.x, self.F, self.move, self.restarts > 0)
        self.mu = self.first_mu = self.cone.complementarity(NO_STEP)
        self.polish_below, self.first_infeasibility, self.accuracy = FIRST_POLISH * self.mu, -1, INFINITY
        return self.evaluate()

    # One iteration

    cdef Outcome factor(self) noexcept nogil:
        self.cone.update_scaling(self.system)
        self.cone.complete_residual(self.F)
        self.infeasibility = self.system.norm(self.F)
        if self.first_infeasibility < 0:
            self.first_infeasibility = self.infeasibility
        while not self.system.factor(self.regularisation):
            if self.model.control.halt or not self.regularisation < MOST_REGULARISATION:
                return self.failure()
            self.regularisation *= LARGEST_RISE
        return RUNNING

    cdef void keep_pace(self, double target) noexcept nogil:
        """Leave out of F the share that would put the infeasibility too far ahead of mu.

        If no point meets the rows strictly inside the set, some slacks shrink as the infeasibility does, and
        their multipliers grow as mu over that. The same goes for x where the solutions are unbounded.
        """
        if not target > 0:
            return
        cdef double kept = min(target / self.mu, 1.0)
        cdef double wanted = target / self.first_mu * self.first_infeasibility
        if wanted < kept * self.cone.most_lead * self.infeasibility:
            kept = wanted / (self.cone.most_lead * self.infeasibility)
        rescale(self.F, 1 - kept, self.F, self.system.size)

    cdef Lengths solve_direction(self, Index refinements) noexcept nogil:
        """Solve for the right side in `move`, and return the lengths at which the step leaves the cone."""
        cdef double tolerance = max(INFEASIBILITY_SHARE * self.infeasibility, MU_SHARE * self.mu / self.size)
        if TRUST * self.accuracy < tolerance * self.mu and not self.careful:
            refinements = 0
        cdef SolveReport report = self.system.solve(self.move, tolerance, refinements)
        self.advice, self.accuracy = report.advice, report.error * self.mu if refinements else self.accuracy
        self.cone.recover_direction(self.move)
        return self.cone.step_lengths()

    cdef Lengths correct_centrality(self, double target, Lengths lengths) noexcept nogil:
        """Correct the direction for as long as that lengthens the step, and return the final lengths."""
        cdef Index _
        cdef double trial
        cdef Lengths longer
        for _ in range(self.correctors):
            if shorter(lengths) > LONG:
                break
            copy(self.move, self.previous_move, self.system.size)
            trial = min(TRIAL_FACTOR * shorter(lengths) + TRIAL_INCREMENT, 1.0)
            self.cone.centrality_right_side(self.F, target, trial, self.move)
            longer = self.solve_direction(MOST_REFINEMENTS)
            if not progress(longer) > progress(lengths):
                copy(self.previous_move, self.move, self.system.size)
                self.cone.undo_centrality_correction()
                self.cone.recover_direction(self.move)
                break
            lengths = longer
        return lengths

    cdef Lengths limit_difference(self, Lengths lengths) noexcept nogil:
        """Unequal lengths add their difference times J dx to F.

        That may be neither more than the shorter step would remove from F, nor more than it would leave.
        """
        cdef Index n = self.model.n
        cdef double room = 0, length = shorter(lengths)
        if lengths.primal != lengths.dual and not self.careful:
            clear(self.previous_move, n)
            self.system.kkt.transposed.add_transposed(1.0, self.move, self.previous_move, span(0, n))
            room = sqrt(square(self.previous_move, self.weights, n))
            room = min(length, 1 - length) * self.infeasibility / room if room > 0 else 1.0
        return Lengths(min(lengths.primal, length + room), min(lengths.dual, length + room))

    cdef void revise_regularisation(self) noexcept nogil:
        """Follow the system's advice, but leave room for one rise if the next factorisation fails."""
        self.figures[REGULARISATION_USED] = self.regularisation
        cdef double advised = self.regularisation * clip(self.advice, LARGEST_FALL, LARGEST_RISE)
        self.regularisation = clip(advised, LEAST_REGULARISATION, LARGEST_FALL * MOST_REGULARISATION)

    cdef Outcome step_forward(self, Lengths lengths) noexcept nogil:
        cdef double length = lengths.primal
        if not isfinite(norm_inf(self.move, self.system.size) * length * lengths.dual):
            self.figures[LENGTH] = 0
            return STALLED
        self.take_step(lengths.primal, lengths.dual)
        self.cone.take_step(lengths, self.w.x)
        self.model.domain.project(self.w.x, self.w.x, span(0, self.model.n))
        self.mu, self.answer = self.cone.complementarity(NO_STEP), &self.w
        self.figures[MEASURE], self.figures[LENGTH], self.figures[MU] = self.infeasibility, length, self.mu
        self.short_steps = self.short_steps + 1 + (length < VERY_POOR) if length < SHORT else 0
        self.poor_steps = self.poor_steps + 1 + (length < VERY_POOR) if length < POOR else 0
        cdef Outcome outcome = self.evaluate()
        self.equations = self.F
        return outcome if outcome or self.polishing else self.check_progress()

    cdef Outcome check_progress(self) noexcept nogil:
        """After too many short steps, start again from a larger point, and in the end give up."""
        cdef bint due = self.short_steps >= FIRST_RESTART + RESTART_DELAY * self.restarts
        if due and self.restarts < MOST_RESTARTS and self.mu > LATEST_RESTART * self.first_mu:
            self.restarts, self.short_steps, self.poor_steps = self.restarts + 1, 0, 0
            return self.shift_inside()
        if not self.mu <= MOST_MU * self.first_mu:
            return DIVERGED
        if self.poor_steps > MOST_POOR_STEPS or self.mu < LEAST_MU * self.first_mu:
            return STALLED
        return RUNNING

    # The polish

    cdef void consider_polish(self) noexcept nogil:
        """Decide from the predictor whether the next iteration is to be one of the polish."""
        if self.polish is not None and self.mu <= self.polish_below:
            self.polishing = self.polish.adopt_guess(self.cone, self.regularisation)
            self.polishing |= self.mu < OVERDUE * self.polish_below

    cdef Outcome polish_once(self) noexcept nogil:
        """The polish has its own iterate, so one that stalls leaves this method as it was."""
        cdef Outcome outcome = self.polish.advance_from(&self.w)
        self.answer = self.polish.answer
        self.figures[MEASURE], self.figures[LENGTH] = self.polish.figures[MEASURE], self.polish.length_taken()
        self.figures[REGULARISATION_USED] = self.polish.regularisation
        if outcome == STALLED:
            self.polishing, self.polish_below = False, NEXT_POLISH * self.mu
            return RUNNING
        return outcome

    cdef bint is_ill_conditioned(self) noexcept nogil:
        """If the start has passed at once there is no factor, so the polish makes one."""
        if self.iteration or self.polish is None:
            return NewtonStep.is_ill_conditioned(self)
        copy(self.w.x, self.polish.w.x, self.system.size)
        return self.polish.start() == RUNNING and self.polish.is_ill_conditioned()
