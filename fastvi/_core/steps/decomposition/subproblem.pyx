"""The sub-problem of every decomposition method: the variational inequality on a set, with its penalty, of

    F(x) = f(x) + shift + weight * (kernel(x) - kernel(center)) + K'(beta * K x + pull),    K = (A, C).

Each term is optional. If F is diagonal and affine, one proximal step solves the sub-problem. Otherwise a
driver of its own does, from the last solution: with Newton's steps where they apply and converge (see
subproblem_newton.pyx), and else with accelerated extragradient steps.
"""

from libc.math cimport INFINITY, fabs, isfinite, log, sqrt

from fastvi._core.base cimport EVALUATION_ERROR, MAX_ITER, RUNNING, SOLVED, STALLED, Control, span
from fastvi._core.loop.step cimport Step
from fastvi._core.sets.basic cimport Box, Set
from fastvi._core.steps.first_order.metric cimport Metric
from fastvi._core.stopping.check cimport Check
from fastvi._core.vectors cimport add_scaled, axpy, clear, copy, fill, norm_inf, subtract

from fastvi._core.steps.first_order.accelerated import Accelerated
from fastvi._core.steps.first_order.extragradient import Extragradient

cdef double EXACT_REDUCTION = 1e-11  # This stands for a paper's exact solve.
EXACT = EXACT_REDUCTION
cdef Index MOST_ITERATIONS = 100_000  # Even an exact solve must end.
cdef Index MOST_INEXACT = 5000  # After so many iterations, a self-tuned method goes on from where it is.
cdef Index MOST_NEWTON_STEPS = 30  # Guesses that are still changing by then are probably cycling.

# A solve may end early, since the next one starts where it stopped.
cdef Index PATIENCE = 200, PATIENCE_RISE = 4
cdef Index MOST_FRUITLESS = 10  # After so many such solves, there is probably no solution to wait for.
cdef double CLEAR_OF_ROUNDING = 1e6  # Nearer to the tightest tolerance, a stall is put down to rounding.

# The estimate of a stable length.
cdef double LENGTH_RISE = 1.2  # A long step may be stable in one direction by luck, so it rises slowly.
cdef double LONGEST = 1e30  # This is the limit of the extragradient step too.


cdef class Logarithm(Operator):
    """The gradient of the shifted entropy, less a constant."""

    cdef double shift

    def __init__(self, Index size, double shift):
        self.size, self.shift = size, shift

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        cdef Index i
        for i in range(self.size):
            out[i] = log(x[i] + self.shift)
        return RUNNING if isfinite(norm_inf(out, self.size)) else EVALUATION_ERROR


cdef class Augmented(Operator):
    """The operator F. `rows` lends its matrices, and may be None."""

    def __init__(self, Index size, Operator f, Operator kernel, Model rows, bint slack):
        self.size, self.f, self.kernel = size, f, kernel
        self.A, self.C = (Matrix(0, size), Matrix(0, size)) if rows is None else (rows.A, rows.C)
        self.slack = slack and self.C.rows > 0

    cdef int allocate(self, Model model) except -1:
        """Take memory from the model of the sub-problem, which cannot be made before its operator."""
        cdef Index m = self.A.rows + self.C.rows
        self.offset, self.spare = model.workspace.take(self.size), model.workspace.take(self.size)
        self.force = model.workspace.take(m)
        self.beta, self.pull = model.workspace.take(m), model.workspace.take(m)
        return 0

    cdef void set_weight(self, double weight) noexcept nogil:
        self.weight = weight

    cdef Outcome evaluate(self, const double* x, double* out) noexcept nogil:
        cdef Outcome outcome = RUNNING
        if self.f is None:
            copy(self.offset, out, self.size)
        else:
            outcome = self.f.evaluate(x, out)
            axpy(1.0, self.offset, out, self.size)
            self.precision = max(self.precision, self.f.precision)
        if self.kernel is not None and outcome == RUNNING:
            outcome = self.kernel.evaluate(x, self.spare)
            axpy(self.weight, self.spare, out, self.size)
            self.precision = max(self.precision, self.kernel.precision)
        self.add_row_forces(x, self.pull, out)
        return outcome

    cdef void add_row_forces(self, const double* x, const double* pull, double* out) noexcept nogil:
        cdef Index j, m_eq = self.A.rows, m = self.A.rows + self.C.rows
        if m == 0:
            return
        clear(self.force, m)
        self.A.add_product(1.0, x, self.force, span(0, self.size))
        self.C.add_product(1.0, x, self.force + m_eq, span(0, self.size))
        for j in range(m):
            self.force[j] = self.beta[j] * self.force[j] + (pull[j] if pull != NULL else 0.0)
        for j in range(m_eq, m if self.slack else 0):
            self.force[j] = 0 if self.force[j] < 0 else self.force[j]
        self.A.add_transposed(1.0, self.force, out, span(0, self.size))
        self.C.add_transposed(1.0, self.force + m_eq, out, span(0, self.size))

    cdef const double* row_terms(self, const double* x) noexcept nogil:
        """Return abs(K) abs(x), in a vector that the next evaluation overwrites."""
        cdef Index i
        for i in range(self.size):
            self.spare[i] = fabs(x[i])
        clear(self.force, self.A.rows + self.C.rows)
        self.A.add_magnitude(False, self.spare, self.force)
        self.C.add_magnitude(False, self.spare, self.force + self.A.rows)
        return self.force


cdef class Subproblem:
    """`rows` lends its matrices. `single` says that none of its rows has two entries.

    `scales` are relative steps for the variables, or None.
    """

    def __init__(
        self, Set domain, Control control, *, Operator f=None, Operator kernel=None, Model rows=None,
        bint slack=False, bint single=False, const double[::1] scales=None, double reduction=EXACT,
    ):
        cdef Index n = domain.size
        cdef Matrix none = Matrix(0, n)
        cdef Augmented F = Augmented(n, f, kernel, rows, slack)
        self.size, self.F, self.reduction, self.length, self.stale = n, F, reduction, 1.0, True
        self.model = Model(F, domain, none, none, memoryview(b"").cast("d"), control, 1)
        cdef Index m = F.A.rows + F.C.rows
        F.allocate(self.model)
        self.feasible = domain if isinstance(domain, FeasibleSet) else None
        self.shift, self.pull = self.model.workspace.take(n), F.pull
        self.separable = (
            (f is None or f.diagonal != NULL) and (kernel is None or kernel.diagonal != NULL)
            and (m == 0 or (single and not F.slack))
        )
        self.inverse = self.model.workspace.take(n if self.separable else 0)

        cdef Metric metric = Metric(self.model)
        if scales is not None:
            metric.use_steps(scales)
        cdef Step step = Extragradient(self.model, metric)
        step.set_patience(PATIENCE)
        self.driver = Driver(Accelerated(step, metric), Check(self.model, 0.0), MOST_ITERATIONS)

    def prefer(self, Step newton):
        """Try this step first."""
        self.newton = Driver(newton, self.driver.check, MOST_NEWTON_STEPS)

    @property
    def takes_newton(self):
        cdef Operator f = self.F.f, kernel = self.F.kernel
        linear = f is not None and f.affine and (kernel is None or kernel.diagonal != NULL)
        return linear and not self.separable and type(self.model.domain) is Box

    cdef void set_penalty(self, double beta, const double* scales) noexcept nogil:
        """Give each row the penalty beta, times its scale unless `scales` is NULL."""
        cdef Index j
        for j in range(self.F.A.rows + self.F.C.rows):
            self.F.beta[j] = beta if scales == NULL else beta * scales[j]
        self.stale = True

    cdef void set_reduction(self, double reduction) noexcept nogil:
        self.reduction = reduction

    cdef Outcome solve(self, const double* center, double weight, double* x) noexcept nogil:
        """Write the solution into x. The start is `center`, which is in the set and may be x itself."""
        cdef Index n = self.size
        self.stale |= weight != self.F.weight
        self.F.set_weight(weight)
        if self.separable and self.stale:
            self.closed, self.stale = self.invert_diagonal(), False
        if not self.closed:
            return self.iterate(center, x)
        cdef double* value = self.F.offset
        if self.F.f is None:
            clear(value, n)
        else:
            self.F.f.evaluate(center, value)
        axpy(1.0, self.shift, value, n)
        self.F.add_row_forces(center, self.F.pull, value)
        add_scaled(center, -1.0, self.inverse, value, x, n)
        self.model.domain.prox(x, 1.0, self.inverse, span(0, n))
        return RUNNING

    cdef bint invert_diagonal(self) noexcept nogil:
        """Return whether the diagonal is positive, and equal for variables that are projected together."""
        cdef Index i, n = self.size
        cdef double* h = self.inverse
        clear(h, n)
        if self.F.f is not None:
            axpy(1.0, self.F.f.diagonal, h, n)
        if self.F.kernel is not None:
            axpy(self.F.weight, self.F.kernel.diagonal, h, n)
        fill(self.F.spare, 1.0, n)
        self.F.add_row_forces(self.F.spare, NULL, h)
        for i in range(n):
            if not h[i] > 0:
                return False
            h[i] = 1 / h[i]
        copy(h, self.F.spare, n)
        self.model.domain.level(self.F.spare)
        subtract(h, self.F.spare, self.F.spare, n)
        return norm_inf(self.F.spare, n) == 0

    cdef Outcome iterate(self, const double* center, double* x) noexcept nogil:
        cdef Index n = self.size
        cdef Outcome outcome
        copy(self.shift, self.F.offset, n)
        if self.F.kernel is not None:
            outcome = self.F.kernel.evaluate(center, self.F.spare)
            if outcome:
                return outcome
            axpy(-self.F.weight, self.F.spare, self.F.offset, n)
        self.count += 1
        if self.newton is not None and self.count >= self.newton_at:
            outcome = self.run(self.newton, center, x)
            if outcome != MAX_ITER:
                self.newton_pause = 0
                return outcome
            self.newton_pause += 1 + self.newton_pause // 2
            self.newton_at = self.count + self.newton_pause
        cdef bint exact = self.reduction == EXACT_REDUCTION
        cdef Index most = MOST_ITERATIONS if exact and self.newton is None else MOST_INEXACT
        self.driver.configure(most, False, False)
        outcome = self.run(self.driver, center, x)
        self.revise_patience()
        if exact and self.newton is not None and outcome == RUNNING and self.driver.nit == MOST_INEXACT:
            return self.alternate(x)
        return outcome

    cdef Outcome alternate(self, double* x) noexcept nogil:
        """Go on to the same tolerance, and try Newton's steps again from each better point."""
        cdef Outcome outcome = RUNNING
        cdef Index _, patience = self.driver.step.patience
        self.newton.keep_tolerance()
        self.driver.keep_tolerance()
        self.driver.step.set_patience(MOST_INEXACT)
        for _ in range(MOST_ITERATIONS // MOST_INEXACT - 1):
            outcome = self.attempt(self.newton, x, x)
            if outcome != MAX_ITER:
                break
            outcome = self.attempt(self.driver, x, x)
            if outcome or self.driver.nit < MOST_INEXACT:
                break
        self.driver.step.set_patience(patience)
        return outcome

    cdef void revise_patience(self) noexcept nogil:
        """Wait longer after a solve that gained nothing, or the next would repeat it from the same start."""
        cdef bint gained = self.driver.progress_at > 0 or self.driver.nit < PATIENCE
        self.fruitless = 0 if gained else self.fruitless + 1
        cdef bint rounding = self.driver.best_error < CLEAR_OF_ROUNDING * self.driver.tightest
        if rounding or self.fruitless > MOST_FRUITLESS:
            self.driver.step.set_patience(PATIENCE)
        elif self.fruitless and self.driver.nit > self.driver.step.patience:
            self.driver.step.set_patience(min(PATIENCE_RISE * self.driver.step.patience, MOST_INEXACT))

    cdef Outcome run(self, Driver driver, const double* center, double* x) noexcept nogil:
        """Choose a new tolerance, make an attempt at it, and revise the stable length."""
        cdef Index n = self.size
        # The tolerance follows the outer residual, is summable, and stays above rounding.
        cdef double loosest = self.length * self.largest_error / (self.count * sqrt(self.count))
        cdef double tightest = norm_inf(center, n) + self.length * norm_inf(self.F.offset, n)
        if self.feasible is not None:
            tightest += self.length * self.feasible.largest_force()
        tightest *= 2 * self.F.precision
        if self.largest_error == 0:  # No scale is known yet.
            loosest, tightest = INFINITY, 0
        driver.check.set_beta(self.length)
        driver.set_relative_tolerance(self.reduction, tightest, loosest)
        cdef Outcome outcome = self.attempt(driver, center, x)
        if outcome:
            return outcome
        self.largest_error = max(self.largest_error, driver.first_error / self.length)
        cdef double seen = driver.step.figures[STABLE_LENGTH]
        if driver.nit and seen > 0:
            self.length = min(seen, LENGTH_RISE * self.length if self.count > 1 else INFINITY)
        elif driver.nit == 0 and self.reduction != EXACT_REDUCTION:
            # The start passed as rounding, which any residual does if the length is short enough.
            self.length = min(2 * self.length, LONGEST)
        return RUNNING

    cdef Outcome attempt(self, Driver driver, const double* start, double* x) noexcept nogil:
        """Run a driver. Return MAX_ITER, with x untouched, if Newton's guesses are still changing."""
        copy(start, driver.step.w.x, self.size)
        cdef Outcome outcome = driver.iterate()
        if driver is self.newton and outcome != SOLVED and not self.model.control.halt:
            if outcome != STALLED or driver.step.figures[CHANGES] != 0:
                return MAX_ITER
        if not (outcome == SOLVED or outcome == STALLED or outcome == MAX_ITER):
            return outcome
        copy(driver.best, x, self.size)
        return RUNNING
