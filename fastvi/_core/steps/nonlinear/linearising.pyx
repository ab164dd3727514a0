"""What the steps share that solve an affine model of the problem, and then move towards its solution."""

from libc.math cimport fabs

from fastvi._core.base cimport (
    DIVERGED, EVALUATION_ERROR, RAISED, RUNNING, STALLED, Index, clip, span, to_array,
)
from fastvi._core.forms.pairing cimport UNCHANGED
from fastvi._core.model.model cimport Model
from fastvi._core.sets.groups cimport count_groups
from fastvi._core.steps.nonlinear.linearised cimport SOLVERS
from fastvi._core.vectors cimport noise

from fastvi._core.memory import TooLargeError


cdef class Linearising(Step):
    """`build(matrix)` makes the model for the Jacobian's matrix, and again whenever that is replaced.

    Several steps may share one Jacobian and one model, as long as they run one after another.
    """

    def __init__(self, Model model, Jacobian jacobian, build, tuple names):
        super().__init__(model, names)
        self.jacobian, self.build = jacobian, build
        self.target, self.trial, self.best = model.new_point(), model.new_point(), model.new_point()
        if jacobian.matrix is not None:
            self.linear = build(jacobian.matrix)

    cdef void forget(self) noexcept nogil:
        cdef Index k
        Step.forget(self)
        self.jacobian.forget()
        if self.linear is not None and self.linear.system is not None:
            self.linear.system.forget()
            for k in range(SOLVERS):
                (<Step>self.linear.view[k]).forget()

    cdef Outcome start(self) noexcept nogil:
        if self.scatter:
            self.scatter_start()
        cdef Outcome outcome = Step.start(self)
        if self.displaced:
            self.jacobian.note_singularity()
        self.model.copy_point(&self.w, &self.best)
        self.verdict = UNCHANGED
        self.ran_short, self.paired, self.has_no_value = False, False, outcome == EVALUATION_ERROR
        return outcome

    cdef void scatter_start(self) noexcept nogil:
        """Move each variable by about `scatter` times its size, and more often up than down."""
        cdef Index i
        cdef double share
        for i in range(self.model.n):
            share = noise(i, 2 * self.scatter) * (2 * fabs(noise(i, 2 * self.scatter + 1)) - 1)
            self.w.x[i] += self.scatter * (0.5 + 2 * share) * max(fabs(self.w.x[i]), 1.0)
        self.model.domain.project(self.w.x, self.w.x, span(0, self.model.n))

    def point(self):
        """Return a copy of the best x so far."""
        return to_array(self.best.x, self.model.n)

    cdef Outcome differentiate(self) noexcept nogil:
        """Bring the Jacobian and the model's matrix up to date at w. A run's first call also pairs."""
        cdef Outcome outcome = self.jacobian.update(&self.w)
        if outcome == RUNNING and (self.linear is None or self.linear.source is not self.jacobian.matrix):
            with gil:
                outcome = self.rebuild()
        if outcome:
            return outcome
        if self.paired:
            self.linear.follow_values()
        else:
            self.verdict = self.linear.pair(self.as_written)
            if self.careful:
                self.linear.system.kkt.prefer_pivots()
        self.paired = True
        return RUNNING

    cdef Outcome rebuild(self) noexcept:
        """Make a new model, because the Jacobian's pattern has changed."""
        try:
            self.linear, self.paired = None, False
            self.linear = self.build(self.jacobian.matrix)
        except TooLargeError as error:
            self.shortage, self.ran_short = error.with_traceback(None), True
            return STALLED
        except BaseException as error:
            self.model.control.store(error)
            return RAISED
        return RUNNING

    cdef Outcome try_length(self, double length) noexcept nogil:
        """Evaluate f at `trial`, this share of the way from w to the target."""
        cdef Index i
        cdef double a, b
        for i in range(self.model.n + self.model.m):  # A projection would cost tiny entries digits.
            a, b = self.w.x[i], self.target.x[i]
            self.trial.x[i] = clip((1 - length) * a + length * b, min(a, b), max(a, b))
        if count_groups(self.linear.lifted.domain):  # but rounding may have left a curved set
            self.model.domain.project(self.trial.x, self.trial.x, span(0, self.model.n))
        return self.evaluate_trial()

    cdef Outcome evaluate_trial(self) noexcept nogil:
        cdef Outcome outcome = self.model.evaluate(&self.trial)
        if outcome == EVALUATION_ERROR:
            self.jacobian.note_singularity()
        return EVALUATION_ERROR if outcome == DIVERGED else outcome
