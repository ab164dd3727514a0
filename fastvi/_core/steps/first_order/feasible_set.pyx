"""The set X together with the rows K x = b and K x <= d, as a set whose prox meets those rows exactly.

A first-order method moves each multiplier by its own row's violation, which takes as many iterations as the
rows are badly conditioned. On this set it has no multipliers to move. The prox of v, in the metric D, is
x(p) = P[v - D K'p] at the p that maximises a concave dual function, whose gradient is K x(p) - rhs. Newton's
method finds that p from the last one, as in Hager and Zhang, "Projection onto a polyhedron that exploits
sparsity" (2016). Its matrix is K D K' over the variables that are off their bounds. That does not depend on
the step, so once the bounds have settled, a prox costs one solve with an old factor.

The matrix is singular if the rows are dependent, or if a row's variables are all on their bounds. So it is
damped as in Levenberg and Marquardt's method, and a line search follows.

With `set_penalty` the rows need not hold, but cost what they do in an augmented Lagrangian. In either case
they act as a penalty does on any other set: `prox` sees them, and `project` is onto X alone.
"""

from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from fastvi._core.base cimport Span, span
from fastvi._core.factors.choose cimport Factory
from fastvi._core.forms.standard cimport standard_form
from fastvi._core.matrices.stored cimport Stored, from_lines
from fastvi._core.operators.operator cimport Affine
from fastvi._core.vectors cimport add_scaled, clear, copy, norm_inf, rescale

# The end of a prox. The next one goes on from there, so it need not be exact.
cdef double REDUCTION = 1e-6  # of its first error
cdef double ROUNDING = 2 * DBL_EPSILON
cdef Index MOST_STEPS = 100  # From a cold start, a long chain of rows may release its bounds a few at a time.
cdef double FUTILE = 0.99  # If an undamped whole step leaves this share of the error, the rows cannot be met.
cdef double REMOTE = 1e7  # A v that is this many times its prox leaves that too few digits.

# The damping, relative to the diagonal of K D K'. It rises as far as the search has shortened a step.
cdef double FIRST_DAMPING = 1e-4, LEAST_DAMPING = 1e-16
cdef double FAST = 0.01  # It falls if a whole step leaves more than this share of the error.
cdef double DAMPING_FALL = 0.1
cdef double DAMPING_FADE = 0.5  # Otherwise it fades, or x would creep for ever along the softest directions.
cdef double SAME_SHIFT = 2  # A factor serves for as long as its damping is right to within this ratio.
cdef double FIRST_SHIFT = 100  # This ratio applies to the first step of a prox, which is often its only one.
cdef double SHRINK = 0.25  # This shortens a step that the search has refused.
cdef Index MOST_TRIALS = 30  # So many reach the last digits of p.

# Badly conditioned rows need less than the usual regularisation. Refinements remove it where it matters.
cdef double REGULARISATION = 1e-13
cdef Index REFINEMENTS = 4


cdef class FeasibleSet(Set):
    """The model has stored rows, on the boxes and simplices of `polyhedron`. Its f is not used.

    Raises TooLargeError if a factorisation would take more than `most_work` operations, or not fit in memory.
    """

    def __init__(self, Model model, polyhedron, double most_work, bint reserved):
        places, zeros = np.arange(model.n + 1, dtype=np.intc), np.zeros(model.n)
        cdef Stored nothing = from_lines(model.n, model.n, places, places[:model.n], zeros, True, False)
        cdef Affine flat = Affine(nothing.compile(True), zeros, model.control)
        self.size, self.model = model.n, model
        rowed = Model(flat, model.domain, model.A, model.C, model.rhs, model.control, 1)
        self.form = standard_form(rowed, polyhedron)
        cdef Model lifted = self.form.model
        self.lifted, self.box = lifted, <Box?>lifted.domain
        cdef Factory factory = Factory(flat.transposed, lifted.A, lifted.C, model.control, most_work)
        self.system = LinearSystem(factory.make())
        if reserved:
            self.system.kkt.reserve()
        self.work, self.now, self.trial = self.system.kkt.work, self.new_dual(), self.new_dual()
        self.D, self.move = lifted.workspace.take(lifted.n), lifted.workspace.take(lifted.n + lifted.m)
        self.multipliers, self.center = lifted.workspace.take(lifted.m), lifted.workspace.take(lifted.m)
        self.softness, self.compliance = lifted.workspace.take(lifted.m), lifted.workspace.take(lifted.m)

    cdef Dual new_dual(self) except *:
        cdef Index n = self.lifted.n, m = self.lifted.m
        cdef double* memory = self.lifted.workspace.take(2 * (n + m))
        return Dual(memory, memory + m, memory + m + n, memory + m + 2 * n, 0)

    cdef void start(self, const double* y) noexcept nogil:
        """Reread the data, forget all earlier calls, and take (y, z) as a guess at the multipliers."""
        self.form.follow_data()
        self.system.refresh()
        self.system.forget()
        self.damping, self.misses, self.scaled = FIRST_DAMPING, 0, False
        clear(self.multipliers, self.lifted.m)
        to_standard(self, y, self.multipliers)

    cdef void set_usual_steps(self, const double* steps) noexcept nogil:
        """A sub-problem's test may use any metric, and that of its steps saves a factorisation."""
        self.usual = steps

    cdef void set_penalty(self, double beta, const double* scales, const double* y) noexcept nogil:
        """From now on a row's multiplier is that in (y, z), moved by beta * scale times its violation."""
        cdef Index j, sums = self.lifted.m - self.model.m
        to_standard(self, y, self.center)
        for j in range(self.model.m):
            self.softness[j + sums * (j >= self.model.m_eq)] = 1 / (beta * scales[j])

    cdef void write_multipliers(self, double* y) noexcept nogil:
        """Write (y, z) of the last prox."""
        rescale(self.multipliers, -1.0, y, self.model.m_eq)
        copy(self.multipliers + self.lifted.m_eq, y + self.model.m_eq, self.model.m_ub)

    cdef double largest_force(self) noexcept nogil:
        """Return about the largest term in K' times the multipliers, whose rounding error a prox carries."""
        cdef Index j, n = self.lifted.n
        cdef double largest = 0
        for j in range(self.lifted.m if self.scaled else 0):
            largest = max(largest, fabs(self.multipliers[j]) * sqrt(self.system.kkt.weights[n + j]))
        return largest

    cdef void project(self, const double* v, double* out, Span part) noexcept nogil:
        self.model.domain.project(v, out, part)

    cdef void descend(
        self, const double* x, double step, const double* d, double* out, Span part
    ) noexcept nogil:
        self.model.domain.descend(x, step, d, out, part)

    cdef void level(self, double* values) noexcept nogil:
        self.model.domain.level(values)

    cdef double extent(self) noexcept nogil:
        return self.model.domain.extent()

    cdef void residual(
        self, const double* x, const double* g, double step, const double* metric, bint guard,
        double* out, Span part,
    ) noexcept nogil:
        Set.residual(self, x, g, step, metric if metric != NULL else self.usual, guard, out, part)

    cdef void prox(self, double* v, double step, const double* metric, Span part) noexcept nogil:
        cdef Index k, m = self.lifted.m
        cdef double before, length
        if not step > 0:
            self.project(v, v, part)
            return
        self.take_steps(metric)
        rescale(self.multipliers, step, self.now.p, m)
        rescale(self.softness, 1 / step, self.compliance, m)
        self.evaluate(v, step, &self.now)
        cdef double enough = max(REDUCTION * self.now.error, self.rounding(v))
        for k in range(MOST_STEPS):
            # One step is always taken, since an error that is small beside rounding can still move x far.
            if not self.now.error > (enough if k else 0) or self.model.control.poll():
                break
            if not self.find_direction(k == 0):
                break
            before, length = self.now.error, self.search(v, step)
            if length == 0 or (length == 1 and self.damping == LEAST_DAMPING and self.is_stuck(before)):
                break
            if length < 1:
                self.damping = min(self.damping / length, 1.0)
            else:
                self.damping *= DAMPING_FALL if self.now.error > max(FAST * before, enough) else DAMPING_FADE
                self.damping = max(self.damping, LEAST_DAMPING)
        cdef bint remote = norm_inf(v, part.size) > REMOTE * norm_inf(self.now.x, part.size) > 0
        self.misses = 0 if self.now.error <= enough and not remote else self.misses + 1
        if self.now.error < INFINITY:
            rescale(self.now.p, 1 / step, self.multipliers, m)
        self.model.domain.project(self.now.x, v, part)

    cdef bint is_stuck(self, double before) noexcept nogil:
        return FUTILE * before <= self.now.error <= before / FUTILE

    cdef void take_steps(self, const double* metric) noexcept nogil:
        """If D is new, weigh the variables by its inverse, and the rows by about the diagonal of K D K'."""
        cdef Index i, n = self.lifted.n
        cdef double* weights = self.system.kkt.weights
        cdef bint same = self.scaled
        for i in range(n):
            same &= self.D[i] == (metric[i] if metric != NULL else 1.0)
        if same:
            return
        for i in range(n):
            self.D[i] = metric[i] if metric != NULL else 1.0
            weights[i], self.move[i] = 1 / self.D[i], sqrt(self.D[i])
        clear(weights + n, self.lifted.m)
        self.lifted.add_row_magnitudes(self.move, weights + n)
        for i in range(n, n + self.lifted.m):
            weights[i] = weights[i] * weights[i] or 1.0
        self.scaled = True
        self.system.forget()

    cdef void evaluate(self, const double* v, double step, Dual* dual) noexcept nogil:
        """Fill in all that follows from the point's p."""
        cdef Index j, n = self.lifted.n, m_eq = self.lifted.m_eq
        cdef const double* weights = self.system.kkt.weights + n
        cdef double excess, total = 0
        clear(dual.unclipped, n)
        self.lifted.A.add_transposed(1.0, dual.p, dual.unclipped, span(0, n))
        self.lifted.C.add_transposed(1.0, dual.p + m_eq, dual.unclipped, span(0, n))
        add_scaled(v, -1.0, self.D, dual.unclipped, dual.unclipped, n)
        self.box.project(dual.unclipped, dual.x, span(0, n))
        clear(dual.excess, self.lifted.m)
        self.lifted.add_rows(dual.x, dual.excess, span(0, n))
        for j in range(self.lifted.m):
            dual.excess[j] -= self.lifted.rhs[j] + self.compliance[j] * (dual.p[j] - step * self.center[j])
            excess = dual.excess[j] if j < m_eq else max(dual.excess[j], -weights[j] * dual.p[j])
            total += excess * excess / weights[j]
        dual.error = sqrt(total)

    cdef double rounding(self, const double* v) noexcept nogil:
        """Return about the error that the last digits of x's terms account for."""
        cdef Index i, n = self.lifted.n
        cdef const double* weights = self.system.kkt.weights
        cdef double total = 0
        for i in range(n):
            total += self.now.x[i] * self.now.x[i] * weights[i]
        total *= <double>self.lifted.m / n
        for i in range(self.lifted.m):
            total += self.now.p[i] * self.now.p[i] * weights[n + i]
        return ROUNDING * sqrt(total)

    cdef bint find_direction(self, bint is_first) noexcept nogil:
        """Leave the damped Newton move of p after the first n entries of `move`, or return false."""
        cdef Index i, j, n = self.lifted.n, m = self.lifted.m
        cdef double* d = self.system.d
        cdef const double* weights = self.system.kkt.weights
        cdef double shift
        cdef bint stale = not self.system.has_factor()
        for i in range(n):
            shift = weights[i] if self.now.x[i] == self.now.unclipped[i] else INFINITY
            stale |= d[i] != shift
            d[i] = shift
        for j in range(m):
            shift = self.compliance[j] + self.damping * weights[n + j]
            if j >= self.lifted.m_eq and self.now.excess[j] + weights[n + j] * self.now.p[j] <= 0:
                shift = INFINITY
            stale |= (d[n + j] == INFINITY) != (shift == INFINITY)
            stale |= max(d[n + j], shift) > (FIRST_SHIFT if is_first else SAME_SHIFT) * min(d[n + j], shift)
            self.move[n + j] = shift
        if stale:
            copy(self.move + n, d + n, m)
            if not self.system.factor(REGULARISATION):
                return False
        clear(self.move, n)
        rescale(self.now.excess, -1.0, self.move + n, m)
        self.system.solve(self.move, FAST * self.now.error, REFINEMENTS * (self.damping < REGULARISATION))
        for j in range(self.lifted.m_eq, m):
            if d[n + j] == INFINITY:
                self.move[n + j] = -self.now.p[j]
        return True

    cdef double search(self, const double* v, double step) noexcept nogil:
        """Move p as far along the direction as raises the dual function, and return that length or zero."""
        cdef Index _, j, m = self.lifted.m
        cdef double length = 1
        for _ in range(MOST_TRIALS):
            add_scaled(self.now.p, length, NULL, self.move + self.lifted.n, self.trial.p, m)
            for j in range(self.lifted.m_eq, m):
                self.trial.p[j] = max(self.trial.p[j], 0.0)
            self.evaluate(v, step, &self.trial)
            if self.gain(step) > 0:
                self.now, self.trial = self.trial, self.now
                return length
            if self.now.error <= self.rounding(v):
                break
            length *= SHRINK
        return 0

    cdef double gain(self, double step) noexcept nogil:
        """Return the rise of the dual function at the trial, in a form that has no large terms to cancel."""
        cdef Index i
        cdef const double* weights = self.system.kkt.weights
        cdef double change, total = 0
        for i in range(self.lifted.n):
            change = self.trial.x[i] - self.now.x[i]
            total += change * (0.5 * change + (self.now.x[i] - self.now.unclipped[i])) * weights[i]
        for i in range(self.lifted.m):
            change = self.trial.p[i] - self.now.p[i]
            if change != 0:  # The excess of a row without a limit is infinite.
                total += change * (self.trial.excess[i] + 0.5 * self.compliance[i] * change)
        return total


cdef void to_standard(FeasibleSet self, const double* y, double* out) noexcept nogil:
    """Place the problem's (y, z) among the standard form's rows, all with the sign of z."""
    rescale(y, -1.0, out, self.model.m_eq)
    copy(y + self.model.m_eq, out + self.lifted.m_eq, self.model.m_ub)
