"""Projected gradient steps with Nesterov's momentum and adaptive restarts, for an affine f on a box.

On a mesh the active set method moves the edge of the contact by one cell a factorisation. These steps move it
as fast for the price of a product, so they make its first guess. Nothing assures that they converge unless M
is symmetric, and they give up if they grow.

The momentum is dropped whenever it points uphill, as in O'Donoghue and Candes, "Adaptive restart for
accelerated gradient schemes" (2015).
"""

from libc.math cimport sqrt

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome, Span, clip, vectorised
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Lane, Model, Point, TileWork
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport fill

cdef enum:  # The figures of the history. The measure is the norm of the projected gradient step.
    MOMENTUM = 1

cdef double GROWTH = 1e3  # If the squared gradient step has grown by this factor, the iteration diverges.
cdef double NO_STEP = 1e-300  # A variable whose equation is constant gets this step, since 0 would divide.
cdef Index PATIENCE = 1 << 30  # The caller limits the iterations, which need not lower the residual.


cdef vectorised step_loop(
    const double* x, const double* fx, const double* old_fx, const double* steps, const double* lower,
    const double* upper, bint uniform, double share, double* old_x, double* sums, Index n,
) noexcept nogil:
    """Overwrite old_x with the next x. f is affine, so its value ahead follows from the last two."""
    cdef Index i
    cdef double ahead, moved, force, size = 0, uphill = 0, low = lower[0], high = upper[0]
    for i in range(n):
        ahead = x[i] + share * (x[i] - old_x[i])
        moved = ahead - steps[i] * (fx[i] + share * (fx[i] - old_fx[i]))
        moved = clip(moved, low, high) if uniform else clip(moved, lower[i], upper[i])
        force = (ahead - moved) / steps[i]
        size += force * (ahead - moved)
        uphill += force * (moved - x[i])
        old_x[i] = moved
    sums[0] += size
    sums[1] += uphill


cdef void step_tile(Momentum self, Span tile, Lane* lane) noexcept nogil:
    cdef Index at = tile.start, bound = 0 if self.box.uniform else at
    step_loop(
        self.before.x + at, self.before.fx + at, self.w.fx + at, self.steps + at, &self.box.lower[bound],
        &self.box.upper[bound], self.box.uniform, self.share, self.w.x + at, lane.sums, tile.size,
    )


cdef class Momentum(Step):
    """f must be affine, and M must not be diagonal."""

    cdef Box box
    cdef Point before
    cdef double* steps
    cdef double share  # of the last move that is added to the next
    cdef double first  # the squared length of the first gradient step
    cdef Index run  # steps since the last restart

    def __init__(self, Model model):
        super().__init__(model, ("momentum",))
        self.box, self.cheap, self.patience = <Box?>model.domain, True, PATIENCE

    cdef bint take_memory(self) noexcept nogil:
        cdef Index i
        self.before, self.steps = self.model.claim_point(), self.model.workspace.claim(self.model.n)
        if not Step.take_memory(self):
            return False
        fill(self.before.x, 1.0, self.model.n)
        (<Affine>self.model.f).transposed.add_magnitude(True, self.before.x, self.steps)
        for i in range(self.model.n):  # These steps are stable by Gershgorin's theorem.
            self.steps[i] = 1 / self.steps[i] if self.steps[i] > 0 else NO_STEP
        return True

    cdef Outcome start(self) noexcept nogil:
        cdef Outcome outcome = Step.start(self)
        self.model.copy_point(&self.w, &self.before)
        self.run, self.first = 0, 0
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        self.w, self.before = self.before, self.w
        self.share = self.run / (self.run + 3.0)
        cdef Lane* total = self.model.sweep(<TileWork>step_tile, <void*>self, 0)
        cdef double size = total.sums[0]
        self.run = 0 if total.sums[1] > 0 else self.run + 1
        self.first = self.first or size
        self.figures[MEASURE], self.figures[MOMENTUM] = sqrt(size), self.share
        self.model.evaluate(&self.w)
        return RUNNING if size <= GROWTH * self.first else STALLED
