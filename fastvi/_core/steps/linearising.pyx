"""What the steps share that solve an affine model of the problem, and then move towards its solution."""

from fastvi._core.base cimport (
    DIVERGED, EVALUATION_ERROR, RAISED, RUNNING, STALLED, Index, clip, span, to_array,
)
from fastvi._core.model cimport Model
from fastvi._core.vectors cimport axpy, clear, copy

cdef double INWARD = 0.1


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
        cdef Outcome outcome = Step.start(self)
        if outcome == EVALUATION_ERROR:
            self.aim_inside()
            outcome, self.jacobian.singular = self.try_length(INWARD), True
            if outcome == RUNNING:
                self.model.copy_point(&self.trial, &self.w)
        self.model.copy_point(&self.w, &self.best)
        return outcome

    cdef void aim_inside(self) noexcept nogil:
        """Set the target to the middle of each simplex, and to just inside a box from its point nearest 0."""
        cdef Index i, side, n = self.model.n
        cdef double* center = self.best.x
        clear(center, n)
        self.model.domain.project(center, center, span(0, n))
        clear(self.target.x, n)
        for side in range(2):
            for i in range(n):
                self.trial.x[i] = center[i] + (-1.0 if side else 2.0)
            self.model.domain.project(self.trial.x, self.trial.x, span(0, n))
            axpy(0.5, self.trial.x, self.target.x, n)
        copy(self.w.y, self.target.y, self.model.m)

    def point(self):
        """The best x so far."""
        return to_array(self.best.x, self.model.n)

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
        cdef Index i
        cdef double a, b
        for i in range(self.model.n + self.model.m):  # a projection would cost tiny entries their digits
            a, b = self.w.x[i], self.target.x[i]
            self.trial.x[i] = clip((1 - length) * a + length * b, min(a, b), max(a, b))
        cdef Outcome outcome = self.model.evaluate(&self.trial)
        self.jacobian.singular |= outcome == EVALUATION_ERROR
        return EVALUATION_ERROR if outcome == DIVERGED else outcome
