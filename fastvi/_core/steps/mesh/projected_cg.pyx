"""Projected conjugate gradients, for an affine f on a box whose M is symmetric. They need only its products.

Each step minimises x'M x / 2 + q'x along a conjugate direction of the variables that are free to move, and is
then projected on the box. The direction is kept when variables reach or leave their bounds, as in Polonsky
and Keer, "A numerical method for solving rough contact problems based on the multi-level multi-summation and
conjugate gradient techniques" (1999). A projected step that would raise the energy is shortened.

Between projections f follows by recurrence. An iteration is a run of steps that ends with a true value of f.
"""

from libc.math cimport INFINITY, log, sqrt

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome, clip, span, vectorised
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.model.model cimport Model, Point
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport add_scaled, axpy, clear, dot, fill, norm_inf, subtract

cdef enum:  # The figures of the history. The measure is the largest entry of the last scaled gradient.
    STEPS = 1

cdef Index PATIENCE = 160  # iterations; the energy falls in each, but the residual need not
# A run is at most this share of the steps before it, which bounds the work after the tolerance has been met.
cdef double RUN_SHARE = 0.25
cdef Index LONGEST_RUN = 16  # steps; beside so many, one more product hardly counts
cdef double BACKTRACK = 0.25  # the factor on a step that the projection has turned uphill
cdef Index MOST_BACKTRACKS = 20  # after which it is below the rounding of x
cdef double UNEVEN = 0.7  # the deviation of the rows' logarithmic sizes; probes alone scatter them by 0.4
cdef Index MOST_SCALINGS = 10  # Each halves that deviation.


cdef vectorised descent_loop(
    const double* x, const double* f, const double* steps, const double* lower, const double* upper,
    Index stride, double* out, Index n,
) noexcept nogil:
    """The scaled gradient step, without the variables that it would press on their bounds."""
    cdef Index i
    cdef bint held
    for i in range(n):
        held = ((x[i] <= lower[i * stride]) & (f[i] >= 0)) | ((x[i] >= upper[i * stride]) & (f[i] <= 0))
        out[i] = 0.0 if held else -steps[i] * f[i]


cdef vectorised turn_loop(
    const double* x, const double* descent, double turn, const double* lower, const double* upper,
    Index stride, double* direction, Index n,
) noexcept nogil:
    """direction = descent + turn * direction, except where that is held or would leave the box at once."""
    cdef Index i
    cdef double new
    cdef bint low, high, held
    for i in range(n):
        new = descent[i] + turn * direction[i]
        low, high = x[i] <= lower[i * stride], x[i] >= upper[i * stride]
        held = (low & ((new < 0) | (descent[i] == 0))) | (high & ((new > 0) | (descent[i] == 0)))
        direction[i] = 0.0 if held else new


cdef bint move_within(
    const double* x, double length, const double* direction, const double* lower, const double* upper,
    Index stride, double* out, Index n,
) noexcept nogil:
    """Write the projection of x + length * direction, and say whether it has changed that."""
    cdef Index i
    cdef double moved
    cdef bint changed = False
    for i in range(n):
        moved = x[i] + length * direction[i]
        out[i] = clip(moved, lower[i * stride], upper[i * stride])
        changed |= out[i] != moved
    return changed


cdef double unevenness(const double* sizes, Index n) noexcept nogil:
    """The standard deviation of the logarithms of those that are positive."""
    cdef Index i
    cdef double count = 0, total = 0, squares = 0, value
    for i in range(n):
        if sizes[i] > 0:
            value = log(sizes[i])
            count, total, squares = count + 1, total + value, squares + value * value
    return sqrt(max(squares / count - (total / count) * (total / count), 0.0))


cdef class ProjectedCg(Step):
    cdef Matrix matrix
    cdef Box box
    cdef Point trial
    cdef double* steps  # the diagonal preconditioner
    cdef double* descent
    cdef double* direction
    cdef double* effect  # its product with M
    cdef double curvature  # the product of those two; zero if there is no last direction
    cdef bint is_scaled  # whether `steps` have been found
    cdef bint is_exact  # whether f has been evaluated at w
    cdef Index count  # of the steps in this solve

    def __init__(self, Model model):
        super().__init__(model, ("steps",))
        self.matrix, self.box = (<Affine?>model.f).transposed, <Box?>model.domain
        self.cheap, self.patience, self.trial = True, PATIENCE, model.new_point()
        self.steps, self.descent = model.workspace.take(model.n), model.workspace.take(model.n)
        self.direction, self.effect = model.workspace.take(model.n), model.workspace.take(model.n)

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.is_scaled = False

    cdef Outcome start(self) noexcept nogil:
        self.curvature, self.count = 0, 0
        clear(self.direction, self.model.n)
        return Step.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = RUNNING
        cdef Index taken = 0, most = min(1 + <Index>(RUN_SHARE * self.count), LONGEST_RUN)
        if not self.is_scaled:
            self.find_steps()
        self.is_exact = True
        while outcome == RUNNING and (taken == 0 or (taken < most and not self.is_exact)):
            outcome, taken = self.take_step(), taken + 1
            if self.model.control.poll():
                break
        self.count, self.figures[STEPS] = self.count + taken, taken
        return outcome if self.is_exact else self.model.evaluate(&self.w) or outcome

    cdef void find_steps(self) noexcept nogil:
        """Ruiz's equilibration, for as long as the rows differ by more than their estimates would anyway."""
        cdef Index _, i, n = self.model.n
        cdef double* sizes = self.descent
        fill(self.steps, 1.0, n)
        for _ in range(MOST_SCALINGS):
            clear(sizes, n)
            self.matrix.add_magnitude(True, self.steps, sizes)
            for i in range(n):
                sizes[i] *= self.steps[i]
            if not unevenness(sizes, n) > UNEVEN:
                break
            for i in range(n):
                self.steps[i] /= sqrt(sizes[i]) if 0 < sizes[i] < INFINITY else 1.0
        for i in range(n):
            self.steps[i] *= self.steps[i]
        self.is_scaled = True

    cdef double find_direction(self) noexcept nogil:
        """Return the slope of the energy along it, which is negative unless x is a solution."""
        cdef Index n = self.model.n, stride = not self.box.uniform
        cdef const double* lower = &self.box.lower[0]
        cdef const double* upper = &self.box.upper[0]
        descent_loop(self.w.x, self.w.fx, self.steps, lower, upper, stride, self.descent, n)
        self.figures[MEASURE] = norm_inf(self.descent, n)
        cdef double turn = -dot(self.descent, self.effect, n) / self.curvature if self.curvature else 0.0
        turn_loop(self.w.x, self.descent, max(turn, 0.0), lower, upper, stride, self.direction, n)
        cdef double slope = dot(self.direction, self.w.fx, n)
        if slope < 0:
            return slope
        self.direction, self.descent = self.descent, self.direction
        return dot(self.direction, self.w.fx, n)

    cdef Outcome take_step(self) noexcept nogil:
        cdef Index n = self.model.n
        cdef double slope = self.find_direction()
        if not slope < 0:
            return STALLED
        clear(self.effect, n)
        self.matrix.add_transposed(1.0, self.direction, self.effect, span(0, n))
        self.model.f.count_evaluation()
        self.curvature = dot(self.direction, self.effect, n)
        if not 0 < self.curvature < INFINITY:
            return STALLED
        cdef double length = -slope / self.curvature
        if self.try_length(length):
            return self.take_projected_step(length)
        add_scaled(self.w.fx, length, NULL, self.effect, self.trial.fx, n)
        self.w, self.trial, self.is_exact = self.trial, self.w, False
        return RUNNING

    cdef bint try_length(self, double length) noexcept nogil:
        """Set the trial's x, and say whether it had to be projected."""
        return move_within(
            self.w.x, length, self.direction, &self.box.lower[0], &self.box.upper[0], not self.box.uniform,
            self.trial.x, self.model.n,
        )

    cdef Outcome take_projected_step(self, double length) noexcept nogil:
        """Go to the trial point if its energy is lower, or else to the lowest point on the way."""
        cdef Index _, n = self.model.n
        cdef double slope = 0
        cdef double* move = self.descent
        for _ in range(MOST_BACKTRACKS):
            subtract(self.trial.x, self.w.x, move, n)
            slope = dot(move, self.w.fx, n)
            if slope < 0:
                break
            length *= BACKTRACK
            self.try_length(length)
        cdef Outcome outcome = self.model.evaluate(&self.trial) if slope < 0 else STALLED
        if outcome:
            return outcome
        cdef double last_slope = dot(move, self.trial.fx, n), share = slope / (slope - last_slope)
        self.is_exact = slope + last_slope <= 0
        if self.is_exact:
            self.w, self.trial = self.trial, self.w
            return RUNNING
        axpy(share, move, self.w.x, n)
        subtract(self.trial.fx, self.w.fx, move, n)
        axpy(share, move, self.w.fx, n)
        return RUNNING
