"""The test for `tol=None`. docs/guide/results.md states it.

A cheap measure in rough units follows the iteration. Once that is small, points get a close look: each
equation is held against its own terms, after unknowns have been put exactly on their bounds if that helps,
and the data must account for the point's size.
"""

from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport RUNNING, Index, clip, span
from fastvi._core.stopping.check cimport Check
from fastvi._core.model.model cimport Model, Point
from fastvi._core.stopping.anchors cimport is_anchored
from fastvi._core.stopping.cancellation cimport is_within_cancellation
from fastvi._core.stopping.equations cimport Equations
from fastvi._core.stopping.fringe cimport error_with_fringes
from fastvi._core.stopping.gauge cimport Gauge
from fastvi._core.stopping.noise cimport is_within_noise
from fastvi._core.stopping.snap cimport snap_small, snap_unseen
from fastvi._core.vectors cimport copy, noise, norm_2, norm_inf

cdef double GATE = 1e-8  # the rough error below which a point gets a close look
cdef double WIDE_GATE = 1e-5  # and that for a callable whose noise may keep the method from getting further
cdef double ACCEPTABLE = 1e-10  # the largest backward error of such a point that may count as solved
cdef double NEAR = 16  # within this many times the rounding level, nothing more needs to be said
cdef double ENOUGH = 8  # and within this a start passes, as it may come from a slow method or another program
cdef double SMALL = 1e-10  # beside the largest unknown, a move to a bound or zero that is worth a try
cdef double CUT = 0.1  # the same where a solution dies away, beside the backward error that is wanted
cdef double GROWN = 1e6  # times x's unit; the data can hide in the rounding only of far larger variables
cdef double INEXCUSABLE = 1e-3  # of its own terms and in x's fixed unit, a residual that gets no allowance
# A point that cannot pass is of use only if the method gets no further. So while an iteration leaves less
# than this share of a large problem's error, it is not worth showing that the point is anchored: with an
# error above rounding that can take a pass for each cell across a mesh.
cdef double BRISK = 0.1
cdef Index LARGE = 5000  # unknowns
cdef Index ROUNDS = 4  # of moves, each of which may show that others are needed
# If x moves by this share of itself once its backward error is that small, the error says little about x.
cdef double DRIFT = 1e-3, SETTLED = 1e-9
# After a close look, the next is due when the rough error has fallen by the factor that the backward error
# still lacks. That factor is kept within these limits, since the two errors are only roughly proportional.
cdef double LONGEST_WAIT = 1e-3, SHORTEST_WAIT = 0.5


cdef void sketch(const double* x, Index n, double* out) noexcept nogil:
    """Two sums with random signs, which change about as much as x does."""
    cdef Index i
    out[0] = out[1] = 0
    for i in range(n):
        out[0] += noise(i, 0) * x[i]
        out[1] += noise(i, 1) * x[i]


cdef class DefaultCheck(Check):
    cdef Equations equations
    cdef Index count, next_refresh, looks, next_look  # in calls of `judge`
    cdef Index judged  # points of this run
    cdef double level  # the rough error at which the next look is due
    cdef bint is_brisk  # whether a large problem's last iteration has gained that much
    cdef bint has_settled
    cdef double settled[2]  # a sketch of x when it first did

    def __init__(self, Model model):
        Check.__init__(self, model, GATE)
        self.equations = Equations(model)
        self.gauge = Gauge(self.equations)

    cdef bint load(self) noexcept nogil:
        self.forget(True)
        return Check.load(self) and self.equations.load() and self.gauge.load()

    cdef void forget(self, bint matrix) noexcept nogil:
        self.gauge.forget_x_unit()
        self.count, self.next_refresh = 0, 0

    cdef void begin(self) noexcept nogil:
        self.looks, self.next_look, self.level, self.has_settled = 0, 0, INFINITY, False
        self.ill_conditioned, self.judged = False, 0

    cdef void judge(self, const Point* point, bint stuck) noexcept nogil:
        cdef bint affine = self.model.f.affine
        if self.count >= self.next_refresh:
            self.gauge.refresh(point)
            self.next_refresh = 1 << 62 if affine else self.count + self.count // 2 + 2
        self.count, self.judged = self.count + 1, self.judged + 1
        cdef double before = self.error if self.judged > 1 else 0.0
        self.measure(point, True)
        self.is_brisk = self.equations.size > LARGE and self.error < BRISK * before and not stuck
        self.backward_error, self.passed = INFINITY, False
        self.enough, self.near = ENOUGH * self.equations.rounding(), NEAR * self.equations.rounding()
        self.acceptable = max(ACCEPTABLE, self.near)

        cdef double lacking, growth = self.gauge.growth(point), rough = self.error / growth
        cdef double gate = max(WIDE_GATE if stuck and not affine else GATE, NEAR * self.near)
        if rough <= gate and (stuck or rough <= self.level or self.count >= self.next_look):
            self.look(point, stuck, rough)
            self.looks += 1
            self.next_look = self.count + 1 + self.looks // 4
            lacking = self.equations.rounding() / self.backward_error
            self.level = rough * clip(lacking, LONGEST_WAIT, SHORTEST_WAIT)
        self.tol = growth * clip(self.level, self.model.f.precision, gate)

    cdef void look(self, const Point* point, bint stuck, double rough) noexcept nogil:
        """Set the backward error and the verdict. `self.point` becomes the point that they belong to."""
        self.equations.grown = GROWN * self.gauge.x_unit
        cdef double rounding = self.equations.rounding()
        cdef double own = self.equations.assess(point)
        cdef bint fringed, noisy = False
        cdef bint thorough = stuck or (self.judged == 1 and rough <= rounding)  # a start may be right already
        self.backward_error = own
        if own > self.acceptable and (thorough or rough <= self.acceptable) and self.snap(point, thorough):
            self.point, self.backward_error = &self.equations.trial, self.equations.error
        elif min(own, self.error) > INEXCUSABLE:  # Only the size of other variables has made `rough` small.
            stuck = thorough = False
        elif stuck:
            self.allow_for_fringes(point, rough, self.near)
            self.allow_for_fringes(point, rough, self.acceptable)
        elif own > self.acceptable:
            self.allow_for_fringes(point, rough, rounding)
        if self.backward_error > self.acceptable and thorough and not self.model.f.affine:
            noisy = is_within_noise(self.equations, point, self.acceptable)
            self.backward_error = self.acceptable if noisy else self.backward_error
        if self.backward_error > self.acceptable and stuck and rough <= self.near:
            if is_within_cancellation(self.equations, point, self.acceptable, self.near):
                self.backward_error = self.acceptable  # so that it stands only if nothing better comes
        if self.is_brisk and rounding < self.backward_error <= self.acceptable:
            self.backward_error = 2 * self.acceptable
        if self.backward_error <= self.acceptable:
            fringed = not noisy and self.equations.ensure(self.point) > self.backward_error
            if not is_anchored(self.equations, self.point, fringed):
                self.point = point
                self.backward_error, noisy = self.drop_unanchored(), False
                if self.backward_error > self.acceptable and thorough:
                    self.backward_error = self.drop_noise(point)
        self.passed = noisy or self.backward_error <= (self.enough if self.judged == 1 else rounding)
        self.ill_conditioned = self.has_drifted() or (noisy and rough > self.near)
        if self.model.f.affine:
            self.next_refresh = 0  # The close look has overwritten the gauge's steps.
        if self.point != point:
            self.measure(self.point, False)

    cdef bint snap(self, const Point* point, bint thorough) noexcept nogil:
        """Whether the equations' trial point, with unknowns on their bounds or at zero, is acceptable.

        A callable is spared long moves until nothing else helps, as they might lead to another of its roots.
        """
        cdef Index k
        cdef const Point* trial = &self.equations.trial
        if not (thorough or self.model.f.affine):
            return False
        cdef double size = max(norm_inf(point.x, self.model.n), self.gauge.x_unit)
        if snap_small(self.equations, self.gauge, point, SMALL, size):
            if self.equations.assess(trial) <= self.acceptable:
                return True
        for k in range(ROUNDS):  # until x is on its bounds, no equation holds that would see a multiplier
            if snap_unseen(self.equations, point, k > 0):
                point = trial
                if self.equations.assess(trial) <= self.acceptable:
                    return True
            elif k or self.model.m == 0:
                return False
        return False

    cdef void allow_for_fringes(self, const Point* point, double rough, double goal) noexcept nogil:
        """First make the moves that are too small to matter there, which cuts a fringe short."""
        if self.backward_error <= goal or CUT * rough > goal:
            return
        cdef double size = norm_inf(point.x, self.model.n)
        size = size if size > goal * self.gauge.x_unit else self.gauge.x_unit / CUT  # or all of x is noise
        if snap_small(self.equations, self.gauge, point, CUT * goal, size):
            if self.try_point(&self.equations.trial, goal):
                return
        self.try_point(point, goal)

    cdef bint try_point(self, const Point* point, double goal) noexcept nogil:
        """Take the point if it meets the goal, with its fringes allowed for."""
        cdef double error = self.equations.ensure(point)
        if error > goal:
            error = error_with_fringes(self.equations, point, goal)
        if error <= goal:
            self.point, self.backward_error = point, error
        return error <= goal

    cdef double drop_unanchored(self) noexcept nogil:
        """Return the backward error without the unanchored unknowns, which may leave a true solution."""
        cdef Point* trial = &self.equations.trial
        copy(self.equations.spare[0], trial.x, self.equations.size)
        return self.adopt_trial()

    cdef double drop_noise(self, const Point* point) noexcept nogil:
        """Return the backward error with zero for each unknown that is next to nothing.

        A multiplier that should be zero passes for data as long as it is not, and hides what does explain x.
        """
        cdef Point* trial = &self.equations.trial
        cdef Index i
        cdef double least = self.equations.rounding() * norm_inf(point.x, self.equations.size)
        for i in range(self.equations.size):
            trial.x[i] = point.x[i] if fabs(point.x[i]) > least else 0.0
        return self.adopt_trial()

    cdef double adopt_trial(self) noexcept nogil:
        """Take the trial point and return its backward error, if that is acceptable and it is anchored."""
        cdef Point* trial = &self.equations.trial
        cdef double error = 1
        self.model.domain.project(trial.x, trial.x, span(0, self.model.n))
        if self.model.evaluate(trial) == RUNNING:
            error = self.equations.assess(trial)
        if error <= self.acceptable and is_anchored(self.equations, trial, False):
            self.point = trial
            return error
        return 1

    cdef bint has_drifted(self) noexcept nogil:
        cdef double now[2]
        if self.backward_error > SETTLED or (self.passed and not self.has_settled):
            return False
        if self.has_settled and self.backward_error > self.acceptable:
            return False
        sketch(self.point.x, self.model.n, &now[0] if self.has_settled else &self.settled[0])
        if not self.has_settled:
            self.has_settled = True
            return False
        cdef double moved = max(fabs(now[0] - self.settled[0]), fabs(now[1] - self.settled[1]))
        return moved > DRIFT * norm_2(self.point.x, self.model.n)
