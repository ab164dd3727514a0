"""The primal-dual active set method, for an affine f on a box.

With weights W, a solution satisfies x = clip(x - g / W, lower, upper) and z = max(z + (C x - d) / W, 0).
These equations are piecewise linear, and Newton's method on them is simple. It guesses that each unknown
stays on the piece where it is now: on a bound, or solved for. It puts the former on their bounds, and solves
the linear equations of the latter. See Hintermueller, Ito and Kunisch, "The primal-dual active set strategy
as a semismooth Newton method" (2002).

A right guess gives the exact solution, and a guess that has not changed needs no new factor, which makes this
the method for warm starts. But it can cycle, so it gives up when the number of changed places stops falling.
That is the test of Judice and Pires, "A block principal pivoting algorithm for large-scale strictly monotone
linear complementarity problems" (1994).
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, isfinite
from libc.string cimport memset

from fastvi._core.base cimport RUNNING, STALLED
from fastvi._core.cones.cone cimport AT_LOWER, AT_UPPER, SOLVED_FOR
from fastvi._core.linalg.system cimport MOST_REFINEMENTS, REGULARISATION, LinearSystem
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.steps.newton.newton_step cimport NewtonStep
from fastvi._core.vectors cimport copy

cdef enum:  # The figures of the history. The measure is the norm of the right side.
    LENGTH = 1
    CHANGES

cdef Index PATIENCE = 50  # The residual need not fall while the guesses improve.
cdef Index MOST_SETBACKS = 3  # A run with more is probably cycling. A polish is allowed none.
cdef Index MOST_ROUNDS = 3  # Refined solves are repeated at most this often.
cdef double TOLERANCE = 1e-6  # A refined solve may leave this share of the residual.
cdef double GAINING = 0.1  # One that leaves more than this share is not worth repeating.
cdef double TIE = 4 * DBL_EPSILON  # If rounding could decide a place as close as this, it would cycle.
cdef double SINGULAR = 1e-3  # If the regularisation balances this share of the right side, nothing else did.
cdef double[3] SHIFTS = [0, INFINITY, INFINITY]  # By place: an unknown on a bound is removed from the system.


cdef class ActiveSet(BoxStep):
    def __init__(self, Model model, LinearSystem system):
        BoxStep.__init__(self, model, system, ("step", "changes"))
        self.patience, self.client = PATIENCE, system.new_client()

    cdef bint take_memory(self) noexcept nogil:
        self.places = <signed char*>self.model.workspace.claim(self.system.size // sizeof(double) + 1)
        self.regularisation = REGULARISATION
        return BoxStep.take_memory(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = RUNNING
        self.figures[LENGTH] = 0
        if not self.guessed:
            outcome = self.evaluate()
            self.classify()
        if outcome == RUNNING:
            outcome = self.impose_guess()
        if outcome == RUNNING:
            self.figures[MEASURE] = self.system.norm(self.move)
            self.model.copy_point(&self.w, &self.projected)
            outcome = self.solve(0)
        if outcome:
            return outcome
        self.changes, self.guessed, self.figures[LENGTH] = self.classify(), True, 1.0
        if self.is_singular():  # The step shows which guesses to change, but its length means nothing.
            self.model.copy_point(&self.projected, &self.w)
            outcome = self.evaluate()
            self.setbacks, self.figures[LENGTH] = self.setbacks + 1, 0
        elif self.changes == 0:  # The guess holds, so it is worth all the digits that refinement can give.
            outcome = self.refine()
            self.changes = self.classify()
        self.figures[CHANGES] = self.changes
        if self.changes < self.fewest:
            self.fewest = self.changes
        else:
            self.setbacks += 1
        if outcome == RUNNING:
            outcome = self.project_answer()
        return STALLED if outcome == RUNNING and self.setbacks > self.most_setbacks else outcome

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        memset(self.places, SOLVED_FOR, self.system.size)
        self.changes = 0

    cdef Outcome start(self) noexcept nogil:
        self.reset_counts(MOST_SETBACKS)
        if not self.system.scaled:  # This is a cold start, which must not break ties as the last solve did.
            memset(self.places, SOLVED_FOR, self.system.size)
        return Step.start(self)

    cdef void reset_counts(self, Index most_setbacks) noexcept nogil:
        self.guessed, self.fewest = False, self.system.size + 1
        self.setbacks, self.most_setbacks = 0, most_setbacks

    cdef Index classify(self) noexcept nogil:
        """Guess the places from w and F, and count the changes. In a tie an unknown keeps its place."""
        cdef Index i, changes = 0, n = self.model.n, stride = self.stride
        cdef double v, low, high
        cdef int below, change
        cdef signed char* places = self.places
        cdef const double* w = self.w.x
        cdef const double* F = self.F
        cdef const double* weights = self.weights
        # The places are as good as random, so both loops use arithmetic where a branch would be mispredicted.
        for i in range(n):
            v, low, high = w[i] - F[i] / weights[i], self.lower[i * stride], self.upper[i * stride]
            below = (v <= low) | (low == high)
            change = below * AT_LOWER + ((v >= high) > below) * AT_UPPER - places[i]
            change *= (low == high) | (not min(fabs(v - low), fabs(v - high)) < TIE * fabs(w[i]))
            places[i] += change
            changes += change != 0
        for i in range(n + self.model.m_eq, self.system.size):
            v = w[i] + F[i] / weights[i]
            change = ((not v > 0) * AT_LOWER - places[i]) * (not fabs(v) < TIE * fabs(w[i]))
            places[i] += change
            changes += change != 0
        if changes:
            self.system.note_new_shift(self.client)
        return changes

    cdef Outcome impose_guess(self) noexcept nogil:
        """Put on their bounds the unknowns that belong there, and set up the equations for the others."""
        cdef Index i, n = self.model.n, stride = self.stride
        cdef double[3] choices
        cdef int moved = False
        cdef const signed char* places = self.places
        cdef double* w = self.w.x
        for i in range(self.system.size):
            choices[SOLVED_FOR] = w[i]
            choices[AT_LOWER] = self.lower[i * stride] if i < n else 0.0
            choices[AT_UPPER] = self.upper[i * stride] if i < n else 0.0
            moved |= w[i] != choices[<int>places[i]]
            w[i] = choices[<int>places[i]]
        cdef Outcome outcome = self.evaluate() if moved else RUNNING
        choices[AT_LOWER] = choices[AT_UPPER] = 0
        for i in range(self.system.size):
            choices[SOLVED_FOR] = -self.F[i]
            self.system.d[i], self.move[i] = SHIFTS[<int>places[i]], choices[<int>places[i]]
        return outcome

    cdef Outcome solve(self, Index refinements) noexcept nogil:
        """Take the whole Newton step for the equations that `impose_guess` has set up."""
        cdef double size = self.system.norm(self.move)
        if not isfinite(size):
            return STALLED
        if size == 0:
            return RUNNING
        if not self.system.ensure_factor(self.client, self.regularisation):
            return self.failure()
        self.report = self.system.solve(self.move, TOLERANCE * size, refinements)
        self.take_step(1.0, 1.0)
        return self.evaluate()

    cdef bint is_singular(self) noexcept nogil:
        """Whether the guess was wrong, and the regularisation has balanced much of the last right side."""
        if self.changes == 0:
            return False
        return self.regularisation * self.system.move_norm(self.move) > SINGULAR * self.figures[MEASURE]

    cdef Outcome refine(self) noexcept nogil:
        """On a very fine mesh one refined solve leaves a visible share of the residual, so it is repeated."""
        cdef Index _
        cdef double before, after
        cdef Outcome outcome = RUNNING
        for _ in range(MOST_ROUNDS):
            self.impose_guess()
            before = self.system.norm(self.move)
            outcome = self.solve(MOST_REFINEMENTS)
            if outcome:
                break
            after = self.system.unregularised_error(self.report, self.move)
            if not TOLERANCE * before < after < GAINING * before:
                break
        return outcome

    cdef bint is_ill_conditioned(self) noexcept nogil:
        """A start that passes at once has had no factor made for it, so one is made here."""
        cdef Index i
        if not self.system.has_factor() and self.answer == &self.w and self.evaluate() == RUNNING:
            self.classify()
            for i in range(self.system.size):
                self.system.d[i] = SHIFTS[<int>self.places[i]]
            self.system.ensure_factor(self.client, self.regularisation)
        return NewtonStep.is_ill_conditioned(self)

    # The polish of the interior-point method

    cdef bint adopt_guess(self, Cone cone, double regularisation) noexcept nogil:
        """Get ready to polish from the cone's guess at the places, and return whether that guess is clear."""
        self.reset_counts(0)
        self.regularisation = regularisation
        self.system.note_new_shift(self.client)
        return cone.guess_active_set(self.system, self.places)

    cdef Outcome advance_from(self, Point* start) noexcept nogil:
        """Take one step of a polish that began at `start`, which is the answer if the step fails.

        The interior-point method can go on instead, so a step stalls unless it cuts the changes by a third.
        """
        cdef Index before = self.fewest
        if not self.guessed:
            copy(start.x, self.w.x, self.system.size)
            self.evaluate()
            self.guessed = True
        self.answer = start
        cdef Outcome outcome = self.advance()
        return STALLED if 3 * self.changes > 2 * before else outcome

    cdef bint guess_holds(self) noexcept nogil:
        """Whether the last step changed no place, so that its point is the solution."""
        return self.guessed and self.changes == 0

    cdef double length_taken(self) noexcept nogil:
        """Return 1 if the last Newton step was taken, and 0 if it failed or was taken back."""
        return self.figures[LENGTH]
