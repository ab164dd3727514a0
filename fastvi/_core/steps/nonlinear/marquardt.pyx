"""The Levenberg-Marquardt method on the Fischer-Burmeister equations of a nonlinear problem.

With Phi those equations and H their Jacobian, both scaled, a step minimises |Phi + H d|^2 + lambda |d|^2: see
Kanzow, Yamashita and Fukushima, "Levenberg-Marquardt methods with strong local convergence properties for
solving nonlinear equations with convex constraints" (2004). It needs no regular Jacobian. And since it lowers
a sum of squares, it does as well with free equations in any order and of either sign.

Conjugate gradients find the step where lambda is large, and Newton's step is near it where lambda is small.
The best combination of the two is taken, which spares a factor of the normal equations.
"""

from libc.math cimport INFINITY, fabs, sqrt

from fastvi._core.base cimport EVALUATION_ERROR, RUNNING, STALLED, Index, Outcome
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.loop.step cimport MEASURE
from fastvi._core.model.model cimport Model
from fastvi._core.steps.newton.fischer cimport Smooth, fischer_between
from fastvi._core.steps.nonlinear.direct cimport Direct
from fastvi._core.vectors cimport add_scaled, axpy, clear, copy, dot

cdef enum:  # The figures of the history. The measure is the merit before the step.
    DAMPING = 1

cdef enum:
    MEMORY = 5  # A trial must beat the worst of so many last points, which lets it leave a narrow valley.

cdef Index PATIENCE = 32
cdef double KEPT = 0.1  # Far from a solution, an unknown keeps this share of its way to a bound.
cdef double DECREASE = 1e-3  # A trial must gain this share of what the model predicts.
# lambda is the damping times the merit. The damping falls by how well the model has predicted the gain.
cdef double FIRST_DAMPING = 1e-3, LEAST_DAMPING = 1e-14, RISE = 8
cdef double GOOD = 0.5, FALL_IF_GOOD = 0.1, FAIR = 0.1, FALL_IF_FAIR = 0.5
cdef double FLAT = 1e-3  # Steps that change the merit by less than this share are near a local minimum.
cdef Index MOST_RISES = 25
cdef Index MOST_GRADIENTS = 100  # of one step; for more, Newton's step is the better hope
cdef double GRADIENT_TOLERANCE = 1e-3
cdef double PARALLEL = 1e-10  # Two steps whose angle has a smaller squared sine are not combined.
cdef double LEAST_SLOPE = 1e-30  # An equation depends on its force this much, lest its shift be infinite.


cdef class Marquardt(Direct):
    cdef double* phi
    cdef double* by_w  # H = diag(by_w) + diag(by_F) F' diag(units), and moves are in those units
    cdef double* by_F
    cdef double* newton
    cdef double* newton_effect  # its product with H
    cdef double* effect  # the same for `move`
    cdef double* gradient  # these four are for conjugate gradients
    cdef double* direction
    cdef double* image
    cdef double* work
    cdef double* past  # w and F at the last points
    cdef double damping
    cdef Index iteration, idle  # steps so far, and steps in a row that have changed next to nothing

    def __init__(self, Model model, Jacobian jacobian, build):
        super().__init__(model, jacobian, build, ("damping",))
        cdef Index size = self.size
        self.patience, self.past = PATIENCE, model.workspace.take(2 * MEMORY * size)
        self.phi, self.work = model.workspace.take(size), model.workspace.take(size)
        self.by_w, self.by_F = model.workspace.take(size), model.workspace.take(size)
        self.newton, self.newton_effect = model.workspace.take(size), model.workspace.take(size)
        self.effect, self.gradient = model.workspace.take(size), model.workspace.take(size)
        self.direction, self.image = model.workspace.take(size), model.workspace.take(size)

    cdef Outcome start(self) noexcept nogil:
        self.iteration, self.idle, self.damping = 0, 0, FIRST_DAMPING
        return Direct.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Index _
        cdef double predicted, reached
        cdef Outcome outcome = self.linearise()
        if outcome:
            return outcome
        self.choose_scales()
        cdef double merit = self.merit(self.w.x, self.F), worst = self.remember()
        self.figures[MEASURE] = merit
        if not 0 < merit < INFINITY:
            return STALLED
        self.find_newton_step()
        for _ in range(MOST_RISES):
            self.figures[DAMPING] = self.damping
            predicted = merit - self.find_step(self.damping * merit)
            outcome = self.model.control.poll()
            if outcome == RUNNING:
                outcome = self.try_move(1.0, min(KEPT, sqrt(merit)))
            if outcome != RUNNING and outcome != EVALUATION_ERROR:
                return outcome
            reached = self.merit(self.trial.x, self.trial_F) if outcome == RUNNING else INFINITY
            if reached < worst - DECREASE * predicted:
                if merit - reached > FAIR * predicted:
                    self.damping *= FALL_IF_GOOD if merit - reached > GOOD * predicted else FALL_IF_FAIR
                self.damping = max(self.damping, LEAST_DAMPING)
                self.accept_trial()
                self.idle = self.idle + 1 if fabs(merit - reached) < FLAT * merit else 0
                return STALLED if self.idle > MEMORY else RUNNING
            self.damping *= RISE
        return STALLED

    cdef inline Smooth equation(self, Index i, const double* w, const double* F) noexcept nogil:
        if self.lower[i] == self.upper[i]:
            return Smooth(0, 1, 0)
        cdef double below = (w[i] - self.lower[i]) / self.units[i]
        cdef double above = (self.upper[i] - w[i]) / self.units[i]
        return fischer_between(below, above, self.scales[i] * F[i], 0.0)

    cdef double merit(self, const double* w, const double* F) noexcept nogil:
        cdef Index i
        cdef double value, total = 0
        for i in range(self.size):
            value = self.equation(i, w, F).value
            total += value * value
        return sqrt(total)

    cdef double remember(self) noexcept nogil:
        """Add w to the last points, and return their largest merit in the present scales."""
        cdef Index k
        cdef double worst = 0
        cdef double* point = self.past + 2 * (self.iteration % MEMORY) * self.size
        copy(self.w.x, point, self.size)
        copy(self.F, point + self.size, self.size)
        self.iteration += 1
        for k in range(min(self.iteration, MEMORY)):
            point = self.past + 2 * k * self.size
            worst = max(worst, self.merit(point, point + self.size))
        return worst

    cdef void apply(self, bint transpose, const double* v, double* out) noexcept nogil:
        """Multiply by H. A fixed unknown's column is that of the identity."""
        cdef Index i
        cdef const double* before = self.by_F if transpose else self.units
        cdef const double* after = self.units if transpose else self.by_F
        for i in range(self.size):
            self.work[i] = before[i] * v[i]
        self.multiply(transpose, self.work, out)
        for i in range(self.size):
            out[i] = self.by_w[i] * v[i] + after[i] * out[i] if self.lower[i] < self.upper[i] else 0.0

    cdef void find_newton_step(self) noexcept nogil:
        """Set Phi and H, and solve H d = -Phi. Dividing each row by `by_F` leaves a shifted Jacobian."""
        cdef Index i
        cdef Smooth e
        for i in range(self.size):
            e = self.equation(i, self.w.x, self.F)
            self.phi[i], self.by_w[i] = e.value, e.by_a
            self.by_F[i] = max(e.by_b, LEAST_SLOPE) * self.scales[i]
            self.shift[i], self.newton[i] = e.by_a / (self.by_F[i] * self.units[i]), -e.value / self.by_F[i]
        cdef bint solved = self.solve_newton(self.newton)
        for i in range(self.size):
            self.newton[i] = self.newton[i] / self.units[i] if solved else 0.0
        self.apply(False, self.newton, self.newton_effect)

    cdef double find_step(self, double weight) noexcept nogil:
        """Set `move` for this lambda, and return the merit that the model predicts."""
        cdef Index i
        self.conjugate_gradients(weight)
        self.combine_with_newton(weight)
        for i in range(self.size):
            self.move[i] *= self.units[i]
        axpy(1.0, self.phi, self.effect, self.size)
        return sqrt(dot(self.effect, self.effect, self.size))

    cdef void conjugate_gradients(self, double weight) noexcept nogil:
        """This is CGLS, from Hestenes and Stiefel, "Methods of conjugate gradients" (1952)."""
        cdef Index k, size = self.size
        cdef double length, square, last = 1, first = 0
        clear(self.move, size)
        clear(self.effect, size)
        clear(self.direction, size)
        for k in range(MOST_GRADIENTS):
            add_scaled(self.phi, 1.0, NULL, self.effect, self.image, size)
            self.apply(True, self.image, self.gradient)
            axpy(weight, self.move, self.gradient, size)
            square = dot(self.gradient, self.gradient, size)
            first = first if k else square
            if not square > GRADIENT_TOLERANCE * GRADIENT_TOLERANCE * min(weight, 1.0) * first:
                break
            add_scaled(self.gradient, square / last, NULL, self.direction, self.direction, size)
            self.apply(False, self.direction, self.image)
            length = square / self.curvature(weight, self.direction, self.image, self.direction, self.image)
            axpy(-length, self.direction, self.move, size)
            axpy(-length, self.image, self.effect, size)
            last = square

    cdef inline double curvature(
        self, double weight, const double* a, const double* Ha, const double* b, const double* Hb
    ) noexcept nogil:
        return dot(Ha, Hb, self.size) + weight * dot(a, b, self.size)

    cdef void combine_with_newton(self, double weight) noexcept nogil:
        """Minimise over the plane of both steps, along the part of Newton's that is conjugate to `move`."""
        cdef Index size = self.size
        cdef double own = self.curvature(weight, self.move, self.effect, self.move, self.effect)
        cdef const double* newton = self.newton
        cdef double whole = self.curvature(weight, newton, self.newton_effect, newton, self.newton_effect)
        cdef double share = self.curvature(weight, self.move, self.effect, newton, self.newton_effect) / own
        add_scaled(self.newton, -share, NULL, self.move, self.direction, size)
        add_scaled(self.newton_effect, -share, NULL, self.effect, self.image, size)
        cdef double rest = self.curvature(weight, self.direction, self.image, self.direction, self.image)
        if rest > PARALLEL * whole:
            share = -dot(self.phi, self.image, size) / rest
            axpy(share, self.direction, self.move, size)
            axpy(share, self.image, self.effect, size)
