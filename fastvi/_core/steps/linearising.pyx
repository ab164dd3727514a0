"""What the steps share that solve an affine model of the problem, and then move towards its solution."""

from libc.math cimport fabs

from fastvi._core.base cimport DIVERGED, EVALUATION_ERROR, RAISED, RUNNING, STALLED, Index, span
from fastvi._core.model cimport Model
from fastvi._core.vectors cimport add_scaled, copy, noise, subtract


cdef class Linearising(Step):
    """`build(matrix)` makes the model for the Jacobian's matrix, and again whenever that is replaced."""

    def __init__(self, Model model, Jacobian jacobian, build, tuple names):
        super().__init__(model, names)
        self.jacobian, self.build = jacobian, build
        self.target, self.trial, self.best = model.new_point(), model.new_point(), model.new_point()
        if jacobian.matrix is not None:
            self.linear, jacobian.reshaped = build(jacobian.matrix), False

    cdef Outcome start(self) noexcept nogil:
        """Where f has no value at the start, as with a price of zero, step off the boundary."""
        cdef Index i, n = self.model.n
        cdef double move
        cdef Outcome outcome = Step.start(self)
        if outcome == EVALUATION_ERROR:
            copy(self.w.x, self.best.x, n + self.model.m)
            for i in range(n):
                move = noise(i, 0) * max(fabs(self.w.x[i]), 1.0)
                self.w.x[i], self.target.x[i] = self.best.x[i] + move, self.best.x[i] - move
            self.model.domain.project(self.w.x, self.w.x, span(0, n))
            self.model.domain.project(self.target.x, self.target.x, span(0, n))
            copy(self.w.y, self.target.y, self.model.m)
            outcome = self.try_length(0.5)
            self.model.copy_point(&self.best if outcome else &self.trial, &self.w)
        self.model.copy_point(&self.w, &self.best)
        return outcome

    cdef Outcome differentiate(self) noexcept nogil:
        cdef Outcome outcome = self.jacobian.update(&self.w)
        if outcome == RUNNING and self.jacobian.reshaped:
            with gil:
                outcome = self.rebuild()
        if outcome == RUNNING:
            self.linear.weigh(&self.w)
        return outcome

    cdef Outcome rebuild(self) noexcept:
        try:
            self.linear = None  # its factor makes room for the next
            self.linear, self.jacobian.reshaped = self.build(self.jacobian.matrix), False
        except MemoryError as error:
            self.shortage = error
            return STALLED
        except BaseException as error:
            self.model.control.store(error)
            return RAISED
        return RUNNING

    cdef Outcome try_length(self, double length) noexcept nogil:
        """Evaluate f at `trial`, this share of the way from w to the target."""
        cdef Index size = self.model.n + self.model.m
        if length == 1:
            copy(self.target.x, self.trial.x, size)
        else:
            subtract(self.target.x, self.w.x, self.trial.x, size)
            add_scaled(self.w.x, length, NULL, self.trial.x, self.trial.x, size)
            self.model.domain.project(self.trial.x, self.trial.x, span(0, self.model.n))
        cdef Outcome outcome = self.model.evaluate(&self.trial)
        return EVALUATION_ERROR if outcome == DIVERGED else outcome
