"""The one loop. It owns the stopping test, the limits, the history, the callback and the status.

Under the default test a point may pass outright, or be good enough only if nothing better comes. The loop
holds on to such a point, and settles for it once the method has stopped gaining.
"""

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from libc.math cimport INFINITY, NAN, isfinite

import numpy as np

from fastvi._core.base cimport (
    DIVERGED, EVALUATION_ERROR, MAX_ITER, RAISED, RUNNING, SOLVED, STALLED, STOPPED, TIME_LIMIT, first, span,
)
from fastvi._core.loop.step cimport MEASURE
from fastvi._core.vectors cimport clear, copy, fill, norm_inf

from fastvi._core.base import OUTCOMES

cdef double NEARLY = 5  # cheap steps are judged once their own measure is within this factor of passing
cdef Index LONGEST_UNJUDGED = 64
cdef double PROGRESS = 0.99
cdef double CLOSE = 1e-3  # a backward error from which on it shows progress
cdef double NEARLY_SOLVED = 1e-6  # a method that stalls at this one has met rounding, not an obstacle
cdef Index FIRST_GRACE = 160  # iterations, over which a first-order method's error may well stand still
cdef double SOMEWHERE = 1e-2  # a method has got somewhere once its error is this share of the first
cdef Index SHORT_PATIENCE = 2000, PATIENCE_PER_UNKNOWN = 20  # iterations
cdef double RUNAWAY = 1e100
cdef object empty = np.empty


cdef double* data_of(array) except NULL:
    """Return the memory of a new array. A memoryview would cost the smallest solves a few per cent."""
    cdef Py_buffer buffer
    PyObject_GetBuffer(array, &buffer, PyBUF_WRITABLE)
    cdef double* data = <double*>buffer.buf
    PyBuffer_Release(&buffer)
    return data


cdef void keep_start(Driver driver) noexcept nogil:
    """It has no residual to go by, but there must be some answer."""
    copy(driver.step.w.x, driver.best, driver.size)
    driver.keep_f(&driver.step.w)


cdef class Driver:
    """Runs a step. `observer(driver)` returns the next iteration that it wants to see, or None to stop."""

    def __init__(
        self, Step step, Check check, Index max_iter, bint history=False, observer=None, bint with_f=False
    ):
        self.step, self.model, self.max_iter = step, step.model, max_iter
        self.check = check
        self.size = self.model.n + self.model.m
        self.storage = empty(self.size + self.model.n if with_f else self.size)
        self.best = data_of(self.storage)
        self.best_f = self.best + self.size if with_f else NULL
        self.observer, self.observe_at = observer, -1 if observer is None else 1
        self.keeps_history = self.logging = history
        if history:
            self.log = np.empty((0, 1 + len(step.names)))

    def run(self, const double[::1] x, const double[::1] multipliers):
        """Run a step without an engine, as its tests do. An empty start is zeros. Returns status, w and f."""
        cdef Outcome outcome
        with nogil:
            outcome = self.solve_from(first(x), first(multipliers))
        self.model.control.reraise()
        return OUTCOMES[outcome], *np.split(self.storage, [self.size])

    cdef bint load(self) noexcept nogil:
        """Follow the model to another problem. The answer then lies in the workspace, not in `storage`."""
        self.size = self.model.n + self.model.m
        self.best = self.model.workspace.claim(self.size + self.model.n)
        if self.best != NULL and self.best_f != NULL:
            self.best_f = self.best + self.size
        return self.best != NULL

    cdef void drop_step(self) noexcept:
        """Let go of the step and its memory. Only the answer is still of use."""
        self.step = None

    cdef void configure(self, Index max_iter, bint preliminary, bint watched) noexcept nogil:
        """Prepare the next run. Unless it is `watched`, it keeps no history and calls no observer."""
        self.max_iter = max_iter
        self.step.set_preliminary(preliminary)
        self.logging = watched and self.keeps_history
        self.observe_at = 1 if watched and self.observer is not None else -1

    cdef void set_relative_tolerance(self, double reduction, double tightest, double loosest) noexcept nogil:
        """Make each run's tolerance this share of its first error, within these limits."""
        self.reduction, self.tightest, self.loosest = reduction, tightest, loosest

    cdef void keep_tolerance(self) noexcept nogil:
        """Make the next runs go on to the tolerance that the check has now."""
        self.reduction = 0

    cdef Outcome solve_from(self, const double* x, const double* multipliers) noexcept nogil:
        cdef Index n = self.model.n
        if x == NULL:
            clear(self.step.w.x, n)
        self.model.domain.project(x if x != NULL else self.step.w.x, self.step.w.x, span(0, n))
        if multipliers == NULL:
            clear(self.step.w.y, self.model.m)
        else:
            copy(multipliers, self.step.w.y, self.model.m)
        self.model.project_multipliers(&self.step.w)
        return self.iterate()

    cdef Outcome iterate(self) noexcept nogil:
        """Solve from the step's w, and leave the answer in `best`."""
        if self.best_f != NULL and not self.model.f.splits:  # a failure may leave some of it unwritten
            fill(self.step.w.fx, NAN, self.model.n)
        cdef Outcome verdict, outcome = self.step.start()
        self.nit, self.residual, self.best_error, self.ill_conditioned = 0, NAN, INFINITY, False
        self.progress_at = self.refined_at = self.stuck_at = 0
        self.error_per_measure, self.best_backward_error, self.error_at_progress = 0, INFINITY, INFINITY
        self.check.begin()
        if outcome:
            keep_start(self)
            if outcome == EVALUATION_ERROR and self.best_f != NULL:
                if isfinite(norm_inf(self.best_f, self.model.n)):  # a C function has disowned these values
                    fill(self.best_f, NAN, self.model.n)
            return outcome
        outcome = self.examine(False)
        if self.best_error == INFINITY and outcome != SOLVED:
            keep_start(self)
        while outcome == RUNNING:
            outcome = MAX_ITER if self.nit >= self.max_iter else self.model.control.poll()
            if outcome:
                break
            outcome = self.step.advance()
            if (outcome != RUNNING and outcome != STALLED) or self.model.control.halt == RAISED:
                break
            self.nit += 1
            if outcome or self.worth_judging():
                self.check.take_equations(self.step.equations)
                verdict = self.examine(outcome == STALLED)
                outcome = verdict if verdict else outcome
            if (self.logging or self.nit == self.observe_at) and self.report() and outcome != SOLVED:
                outcome = STOPPED
        return self.conclude(outcome)

    cdef bint worth_judging(self) noexcept nogil:
        if not self.step.cheap or self.nit - self.judged_at >= min(1 + self.nit // 2, LONGEST_UNJUDGED):
            return True
        return not self.step.figures[MEASURE] * self.error_per_measure > NEARLY * self.check.tol

    cdef Outcome examine(self, bint last) noexcept nogil:
        """`last` says that the step can do no more."""
        cdef bint stuck = self.nit - self.progress_at > self.grace() and 2 * self.nit > 3 * self.stuck_at
        stuck |= last or (self.holds_an_answer() and self.has_waited())
        self.check.judge(self.step.answer, stuck)
        self.check.take_equations(NULL)  # in case the test has had no use for them
        self.judged_at, self.stuck_at = self.nit, self.nit if stuck else self.stuck_at
        cdef double error = self.check.error
        if self.nit == 0:
            self.first_error = error
            if self.reduction:
                self.check.set_tolerance(max(min(self.reduction * error, self.loosest), self.tightest))
        if self.check.passed:
            return SOLVED
        if not isfinite(error) or norm_inf(self.step.answer.x, self.size) > RUNAWAY:
            return DIVERGED
        if self.nit:
            self.error_per_measure = error / self.step.figures[MEASURE]
        self.note_progress()
        if self.holds_an_answer() and (last or self.has_waited()):
            if not self.check.backward_error <= max(self.check.near, self.best_backward_error):
                self.return_to_best()
            return SOLVED if self.check.backward_error <= self.check.acceptable else STALLED
        return STALLED if self.nit - self.progress_at > self.patience() + self.progress_at else RUNNING

    cdef bint has_waited(self) noexcept nogil:
        """For a better answer than the one in hand. From a slow method the last digit is not worth it."""
        if self.best_backward_error <= self.check.enough and self.step.patience >= SHORT_PATIENCE:
            return True
        return self.nit - self.refined_at > self.grace()

    cdef Index patience(self) noexcept nogil:
        """A user's f may be dear, so a method that has got nowhere with it is stopped sooner."""
        if self.model.f.affine or self.reduction or self.best_error < SOMEWHERE * self.first_error:
            return self.step.patience
        return min(self.step.patience, SHORT_PATIENCE + PATIENCE_PER_UNKNOWN * self.size)

    cdef void note_progress(self) noexcept nogil:
        """Once there is a small backward error to go by, that decides which point is best."""
        if self.check.backward_error < min(0.5 * self.best_backward_error, CLOSE):
            self.keep()
            self.progress_at = self.refined_at = self.nit
        elif self.check.error < (PROGRESS if self.step.cheap else 1.0) * self.best_error:
            if not self.best_backward_error < CLOSE:
                self.keep()
            self.best_error = self.check.error
        if self.check.error < PROGRESS * self.error_at_progress:
            self.error_at_progress, self.progress_at = self.check.error, self.nit

    cdef Index grace(self) noexcept nogil:
        """The iterations without progress after which the method is taken to have reached its accuracy."""
        return min(self.step.patience // 16, FIRST_GRACE + self.progress_at)

    cdef bint holds_an_answer(self) noexcept nogil:
        """Whether the best point will count as solved if the method gets no further."""
        cdef double most = self.check.near if self.step.preliminary else self.check.acceptable
        return self.best_backward_error <= most

    cdef void keep(self) noexcept nogil:
        copy(self.check.point.x, self.best, self.size)
        self.best_error, self.residual = self.check.error, self.check.residual
        self.best_backward_error, self.in_doubt = self.check.backward_error, self.check.ill_conditioned
        self.keep_f(self.check.point)

    cdef void keep_f(self, const Point* point) noexcept nogil:
        if self.best_f != NULL:
            self.model.operator_value(point, self.best_f, span(0, self.model.n))

    cdef Outcome conclude(self, Outcome outcome) noexcept nogil:
        """A run that was cut short returns its last point; one that went wrong returns its best."""
        if self.model.control.halt == RAISED:
            return RAISED
        if outcome == SOLVED:
            self.keep()
        elif outcome == MAX_ITER or outcome == TIME_LIMIT or outcome == STOPPED:
            outcome = self.take_last(outcome)
        elif self.check.gauge is not None and self.best_error < INFINITY and not self.step.preliminary:
            self.return_to_best()
            if self.check.backward_error <= self.check.acceptable:
                self.keep()
        if outcome != STOPPED and self.holds_an_answer():
            outcome = SOLVED
        if outcome == SOLVED and self.check.gauge is not None:
            self.ill_conditioned = self.in_doubt or self.step.is_ill_conditioned()
            self.ill_conditioned |= not self.check.passed and self.best_backward_error > self.check.near
        elif outcome != SOLVED:
            self.ill_conditioned = outcome == STALLED and self.best_backward_error <= NEARLY_SOLVED
        return RAISED if self.model.control.halt == RAISED else outcome

    cdef Outcome take_last(self, Outcome outcome) noexcept nogil:
        if self.judged_at != self.nit or self.check.error <= self.check.tol:
            self.check.judge(self.step.answer, True)
        cdef bint worse = self.check.backward_error > self.best_backward_error
        if worse and outcome != STOPPED and self.holds_an_answer():
            return outcome
        if not isfinite(self.check.error + norm_inf(self.step.answer.x, self.size)):
            return DIVERGED
        self.keep()
        return SOLVED if self.check.passed else outcome

    cdef void return_to_best(self) noexcept nogil:
        """Make the best point the step's answer again, and give it the test's closest look."""
        cdef Point* point = &self.step.w
        copy(self.best, point.x, self.size)
        if self.best_f != NULL and self.model.f.diagonal == NULL:
            copy(self.best_f, point.fx, self.model.n)
        elif self.model.revisit(point) != RUNNING:
            fill(point.fx, NAN, self.model.n)
        self.step.offer_iterate()
        self.check.judge(point, True)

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
