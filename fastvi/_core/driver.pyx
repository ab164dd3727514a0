"""The one loop. It owns the stopping test, the limits, the history, the callback and the status."""

from libc.math cimport INFINITY, NAN, isfinite

import numpy as np

from fastvi._core.base cimport (
    DIVERGED, EVALUATION_ERROR, MAX_ITER, RAISED, RUNNING, SOLVED, STALLED, STOPPED, TIME_LIMIT, first, span,
)
from fastvi._core.vectors cimport clear, copy, fill, norm_inf

from fastvi._core.base import OUTCOMES

cdef double MARGIN = 1 - 1e-5  # on tol, so that a check with sums in another order agrees
cdef double NEARLY = 5  # cheap steps are judged once their own measure is within this factor of passing
cdef Index LONGEST_UNJUDGED = 64
cdef double PROGRESS = 0.99
cdef double RUNAWAY = 1e100
cdef double[::1] NOTHING = np.empty(0)


cdef class Driver:
    """Runs a step. `observer(driver)` returns the next iteration that it wants to see, or None to stop."""

    def __init__(
        self, Step step, Check check, Index max_iter, bint history=False, observer=None, bint with_f=False
    ):
        self.step, self.model, self.max_iter = step, step.model, max_iter
        self.check = check
        self.best = np.empty(self.model.n + self.model.m)
        self.best_f = NOTHING
        if with_f:
            self.best_f = np.empty(self.model.n)
        self.observer, self.observe_at = observer, -1 if observer is None else 1
        self.logging = history
        if history:
            self.log = np.empty((0, 1 + len(step.names)))

    def run(self, const double[::1] x, const double[::1] multipliers):
        """Solve from a start, either part of which may be empty for zeros. Returns the status, w and f."""
        cdef Outcome outcome
        with nogil:
            outcome = self.solve_from(first(x), first(multipliers))
        self.model.control.reraise()
        return OUTCOMES[outcome], self.best.base, self.best_f.base

    cdef Outcome solve_from(self, const double* x, const double* multipliers) noexcept nogil:
        clear(self.step.w.x, self.model.n + self.model.m)
        if x != NULL:
            copy(x, self.step.w.x, self.model.n)
        if multipliers != NULL:
            copy(multipliers, self.step.w.y, self.model.m)
        self.model.domain.project(self.step.w.x, self.step.w.x, span(0, self.model.n))
        self.model.project_multipliers(&self.step.w)
        return self.iterate()

    cdef Outcome iterate(self) noexcept nogil:
        """Solve from the step's w, and leave the answer in `best`."""
        if self.best_f.shape[0] and not self.model.f.splits:  # a failure may leave some of it unwritten
            fill(self.step.w.fx, NAN, self.model.n)
        cdef Outcome verdict, outcome = self.step.start()
        self.nit, self.residual, self.best_error = 0, NAN, INFINITY
        self.progress_at, self.error_per_measure = 0, 0
        copy(self.step.w.x, &self.best[0], self.best.shape[0])
        self.keep_f(&self.step.w)
        if outcome:
            if outcome == EVALUATION_ERROR and isfinite(norm_inf(first(self.best_f), self.best_f.shape[0])):
                fill(<double*>first(self.best_f), NAN, self.best_f.shape[0])  # a C function disowned it
            return outcome
        outcome = self.examine()
        while outcome == RUNNING:
            outcome = MAX_ITER if self.nit >= self.max_iter else self.model.control.poll()
            if outcome:
                break
            outcome = self.step.advance()
            if (outcome != RUNNING and outcome != STALLED) or self.model.control.halt == RAISED:
                break
            self.nit += 1
            if outcome or self.worth_judging():
                verdict = self.examine()
                outcome = verdict if verdict else outcome
            if (self.logging or self.nit == self.observe_at) and self.report() and outcome != SOLVED:
                outcome = STOPPED
        return self.conclude(outcome)

    cdef bint worth_judging(self) noexcept nogil:
        if not self.step.cheap or self.nit - self.judged_at >= min(1 + self.nit // 2, LONGEST_UNJUDGED):
            return True
        return not self.step.figures[0] * self.error_per_measure > NEARLY * self.check.tol

    cdef Outcome examine(self) noexcept nogil:
        self.check.judge(self.step.answer)
        self.judged_at = self.nit
        cdef double error = self.check.error
        if self.nit == 0:
            self.first_error = error
            if self.reduction:
                self.check.tol = max(min(self.reduction * error, self.loosest), self.tightest)
        if not isfinite(error) or norm_inf(self.step.answer.x, self.best.shape[0]) > RUNAWAY:
            return SOLVED if error <= self.check.tol < INFINITY else DIVERGED
        if self.nit:
            self.error_per_measure = error / self.step.figures[0]
        if error <= MARGIN * self.check.tol:
            return SOLVED
        if error < PROGRESS * self.best_error:
            self.keep()
            self.progress_at = self.nit
        return STALLED if self.nit - self.progress_at > self.step.patience + self.progress_at else RUNNING

    cdef void keep(self) noexcept nogil:
        copy(self.step.answer.x, &self.best[0], self.best.shape[0])
        self.best_error, self.residual = self.check.error, self.check.residual
        self.keep_f(self.step.answer)

    cdef void keep_f(self, const Point* point) noexcept nogil:
        if self.best_f.shape[0]:
            self.model.operator_value(point, &self.best_f[0], span(0, self.model.n))

    cdef Outcome conclude(self, Outcome outcome) noexcept nogil:
        """A run that was cut short returns its last point; one that went wrong returns its best."""
        if self.model.control.halt == RAISED:
            return RAISED
        if outcome == MAX_ITER or outcome == TIME_LIMIT or outcome == STOPPED:
            if self.judged_at != self.nit:
                self.check.judge(self.step.answer)
            if not isfinite(self.check.error + norm_inf(self.step.answer.x, self.best.shape[0])):
                return DIVERGED
            self.keep()
            return SOLVED if self.check.error <= self.check.tol else outcome
        if outcome == SOLVED:
            self.keep()
        return outcome

    cdef Outcome report(self) noexcept nogil:
        """Write the history and call the observer. Neither changes the course of the run."""
        cdef Index row = self.nit - 1
        if self.judged_at != self.nit:
            self.check.measure(self.step.answer, False)
        if self.logging:
            if row == self.log.shape[0]:
                with gil:
                    if self.grow_log():
                        return RAISED
            self.log[row, 0] = self.check.residual
            copy(self.step.figures, &self.log[row, 1], self.log.shape[1] - 1)
        if self.nit == self.observe_at and self.model.control.halt != RAISED:
            with gil:
                return self.observe()
        return RUNNING

    cdef int grow_log(self) noexcept:
        try:
            self.log = np.concatenate([self.log, np.empty((self.log.shape[0] + 1024, self.log.shape[1]))])
        except BaseException as error:
            self.model.control.store(error)
            return 1
        return 0

    cdef Outcome observe(self) noexcept:
        try:
            wanted = self.observer(self)
            if wanted is None:
                return STOPPED
            self.observe_at = wanted
        except BaseException as error:
            self.model.control.store(error)
            return RAISED
        return RUNNING

    def figures(self):
        """The last iteration's row of the history."""
        row = {name: self.step.figures[k] for k, name in enumerate(self.step.names)}
        return {"residual": self.check.residual, **row}

    def vectors(self):
        """Copies of the iterate and of the method's own vectors."""
        x, y, z = self.model.unpack(&self.step.w)
        return {"x": x, "y": y, "z": z, **self.step.vectors()}

    def history(self):
        columns = np.asarray(self.log)[:self.nit].T
        return {name: column.copy() for name, column in zip(("residual",) + self.step.names, columns)}
