"""Newton's method on the smoothed Fischer-Burmeister function, for an affine f that need not be monotone.

Applied to each unknown and its force, that function (see fischer.pxd) turns the problem into equations, whose
norm is the merit for a line search. Its smoothing fades with the merit.

The merit has local minima. At one, the problem is replaced by a sequence of proximal ones, with
f + sigma W (x - center), until they lead to a lower value than any before: see Billups and Ferris, "QPCOMP: a
quadratic programming based solver for mixed complementarity problems" (1997).
"""

from libc.math cimport INFINITY, isfinite, sqrt

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome
from fastvi._core.linalg.system cimport MOST_REFINEMENTS, REGULARISATION, LinearSystem
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.steps.newton.fischer cimport Smooth, fischer, fischer_between
from fastvi._core.steps.newton.newton_step cimport BoxStep
from fastvi._core.vectors cimport clear, copy

cdef enum:  # The figures of the history. The measure is the merit before the step.
    LENGTH = 1
    SIGMA

cdef Index PATIENCE = 400  # The residual rises on the way out of a local minimum, which may take long.
cdef double SMOOTHING = 0.1  # mu is at most this share of the typical residual, so that it hides no progress.
cdef double SOLVE_TOLERANCE = 1e-6  # The error of a direction must be this small beside mu.
cdef double LEAST_SLOPE = 1e-14  # For a finite shift, the slope in b is at least this share of that in a.
cdef double DECREASE = 1e-4  # This is the usual constant of Armijo's rule.
cdef Index HALVINGS = 12  # If the step must be shorter still, a proximal term is the better remedy.

cdef double PROGRESS = 0.5  # The merit has made progress when it falls to this share.
cdef double PROXIMAL_PROGRESS = 0.1  # A proximal problem counts as solved when its merit falls to this share.
cdef Index SLOW = 8  # This many iterations without either suggest a local minimum.
# sigma rises quickly until the proximal problems are easy, and falls slowly while they are. It is relative to
# the equilibrated matrix, so the largest value outweighs any slope of f.
cdef double FIRST_SIGMA = 0.01, MOST_SIGMA = 1e4, SIGMA_RISE = 5, SIGMA_FALL = 0.5


cdef class Semismooth(BoxStep):
    cdef double* center  # of the proximal term
    cdef double* origin  # of the line search
    cdef double sigma, mu
    cdef double first, record  # the first and the least value of the problem's own merit
    cdef double mark  # the merit when the present problem was chosen
    cdef Index slow  # iterations since then

    def __init__(self, Model model, LinearSystem system):
        super().__init__(model, system, ("step", "sigma"))
        self.patience = PATIENCE

    cdef bint take_memory(self) noexcept nogil:
        self.center = self.model.workspace.claim(self.system.size)
        self.origin = self.model.workspace.claim(self.system.size)
        return BoxStep.take_memory(self)

    cdef Outcome start(self) noexcept nogil:
        self.sigma, self.first, self.slow = 0, 0, 0
        clear(self.center, self.system.size)  # A sigma of zero would not cancel a center that had overflowed.
        return Step.start(self)

    cdef Outcome advance(self) noexcept nogil:
        if self.first == 0:
            self.evaluate()
            self.first = self.record = self.mark = self.merit(0.0, 0.0)
        cdef double merit = self.merit(self.sigma, 0.0)
        if not 0 < merit < INFINITY:
            return STALLED
        self.mu = SMOOTHING * merit / sqrt(self.system.size) * min(sqrt(merit / self.first), 1.0)
        cdef double length = self.line_search() if self.solve_direction() else 0.0
        if self.model.control.halt:
            return self.model.control.halt
        self.figures[MEASURE], self.figures[LENGTH], self.figures[SIGMA] = merit, length, self.sigma
        self.choose_problem(length > 0)
        cdef Outcome outcome = self.project_answer()
        return STALLED if outcome == RUNNING and self.sigma > MOST_SIGMA else outcome

    cdef inline Smooth equation(self, Index i, double sigma, double mu) noexcept nogil:
        """Evaluate equation i in equilibrated units. a stands for the unknown, and b for its force."""
        cdef double v = self.w.x[i], root = sqrt(self.weights[i])
        cdef double force = (self.F[i] if i < self.model.n + self.model.m_eq else -self.F[i]) / root
        if i >= self.model.n + self.model.m_eq:
            if self.model.is_idle(i - self.model.n, -self.F[i]):
                return Smooth(v * root, 1, 0)
            return fischer(v * root, force + sigma * root * (v - self.center[i]), mu)
        force += sigma * root * (v - self.center[i])
        if i >= self.model.n:
            return fischer(INFINITY, force, mu)
        if self.lower[i * self.stride] == self.upper[i * self.stride]:
            return Smooth(0, 1, 0)
        return fischer_between(
            (v - self.lower[i * self.stride]) * root, (self.upper[i * self.stride] - v) * root, force, mu
        )

    cdef double merit(self, double sigma, double mu) noexcept nogil:
        cdef Index i
        cdef double value, total = 0
        for i in range(self.system.size):
            value = self.equation(i, sigma, mu).value
            total += value * value
        return sqrt(total)

    cdef bint solve_direction(self) noexcept nogil:
        """Dividing each equation by its derivative in b leaves the usual system, with a diagonal term."""
        cdef Index i, first_row = self.model.n + self.model.m_eq
        cdef Smooth e
        for i in range(self.system.size):
            e = self.equation(i, self.sigma, self.mu)
            if e.by_b == 0 and e.value == 0:
                self.system.d[i], self.move[i] = INFINITY, 0
                continue
            e.by_b = max(e.by_b, LEAST_SLOPE * e.by_a)
            self.system.d[i] = self.weights[i] * (e.by_a / e.by_b + self.sigma)
            self.move[i] = (-e.value if i < first_row else e.value) * sqrt(self.weights[i]) / e.by_b
        if not self.system.factor(REGULARISATION):
            return False
        self.system.solve(self.move, SOLVE_TOLERANCE * self.mu, MOST_REFINEMENTS)
        return isfinite(self.system.norm(self.move))

    cdef double line_search(self) noexcept nogil:
        """Backtrack by Armijo's rule, and return the length taken, which is zero if none would do."""
        cdef Index _
        cdef double length = 1, before = self.merit(self.sigma, self.mu)
        copy(self.w.x, self.origin, self.system.size)
        for _ in range(HALVINGS):
            self.take_step(length, length)
            if self.evaluate() == RUNNING:
                if self.merit(self.sigma, self.mu) <= (1 - DECREASE * length) * before:
                    return length
            copy(self.origin, self.w.x, self.system.size)
            length *= 0.5
        self.evaluate()
        return 0

    cdef void choose_problem(self, bint moved) noexcept nogil:
        """Choose the next problem: the same, one with another center and sigma, or the original."""
        cdef double own = self.merit(0.0, 0.0), merit = self.merit(self.sigma, 0.0)
        if self.sigma == 0:
            self.record = min(self.record, own)
        self.slow += 1
        if self.sigma > 0 and own < PROGRESS * self.record:
            self.sigma = 0
        elif merit <= (PROXIMAL_PROGRESS if self.sigma > 0 else PROGRESS) * self.mark:
            self.sigma *= SIGMA_FALL
        elif not moved or self.slow >= SLOW:
            self.sigma = max(SIGMA_RISE * self.sigma, FIRST_SIGMA if self.sigma == 0 else 0.0)
        else:
            return
        copy(self.w.x, self.center, self.system.size)
        self.mark, self.slow = own, 0
