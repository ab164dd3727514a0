"""What the steps share that solve one linear system for each Jacobian, and no affine problem.

They need a box, and see the problem as one of complementarity in w = (x, y, z), with the bounds z >= 0 and

    F(w) = (f(x) - A'y + C'z,  A x - b,  d - C x).

Each equation is scaled by itself, so that the order and the signs of free equations make no difference. No
trial goes all the way to a bound, where a logarithm would have no value.
"""

from libc.float cimport DBL_MIN
from libc.math cimport INFINITY, fabs, isfinite

from fastvi._core.base cimport RUNNING, clip, is_remote
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.linalg.system cimport MOST_REFINEMENTS
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport clear, copy, norm_inf

cdef double REGULARISATION = 1e-13  # in place of a zero shift; only enough to give a singular matrix a factor
cdef double FLAT = 0.5  # A change below this share of F says that F is flat here, and nothing of its unit.
cdef double SOLVE_TOLERANCE = 1e-8


cdef class Direct(Linearising):
    def __init__(self, Model model, Jacobian jacobian, build, tuple names):
        super().__init__(model, jacobian, build, names)
        self.size, self.careful = model.n + model.m, True
        self.lower, self.upper = model.workspace.take(self.size), model.workspace.take(self.size)
        self.F, self.trial_F = model.workspace.take(self.size), model.workspace.take(self.size)
        self.units, self.scales = model.workspace.take(self.size), model.workspace.take(self.size)
        self.shift, self.move = model.workspace.take(self.size), model.workspace.take(self.size)
        self.scratch = model.workspace.take(self.size)

    cdef Outcome start(self) noexcept nogil:
        cdef Index i, n = self.model.n, stride = not (<Box>self.model.domain).uniform
        for i in range(n):
            self.lower[i] = (<Box>self.model.domain).lower[i * stride]
            self.upper[i] = (<Box>self.model.domain).upper[i * stride]
        for i in range(self.model.m):
            self.lower[n + i] = -INFINITY if i < self.model.m_eq else 0.0
            self.upper[n + i] = 0.0 if i >= self.model.m_eq and is_remote(self.model.rhs[i]) else INFINITY
            self.w.y[i] = clip(self.w.y[i], self.lower[n + i], self.upper[n + i])
        return Linearising.start(self)

    cdef Outcome linearise(self) noexcept nogil:
        """Bring the Jacobian and F up to date at w."""
        cdef Outcome outcome = self.differentiate()
        if outcome == RUNNING:
            self.linear.system.refresh()
            self.find_forces(&self.w, self.F)
        return outcome

    cdef void negate(self, double* v, Index first, Index end) noexcept nogil:
        cdef Index i
        for i in range(first, end):
            v[i] = -v[i]

    cdef void find_forces(self, const Point* point, double* out) noexcept nogil:
        """Write F, with zeros for what is fixed."""
        cdef Index i
        self.model.equations(point, out)
        self.linear.reorder(out)
        self.negate(out, self.model.n + self.model.m_eq, self.size)
        for i in range(self.size):
            out[i] = out[i] if self.lower[i] < self.upper[i] else 0.0

    cdef void choose_scales(self) noexcept nogil:
        """An unknown's unit is its size, and F is measured by how it changes when they all move that far."""
        cdef Index i, n = self.model.n
        for i in range(self.size):
            self.units[i] = max(fabs(self.w.x[i]), 1.0)
            self.scratch[i] = self.units[i] if self.lower[i] < self.upper[i] else 0.0
        clear(self.scales, self.size)
        self.linear.system.kkt.transposed.add_magnitude(True, self.scratch, self.scales)
        self.model.add_column_magnitudes(self.scratch + n, self.scales)
        self.model.add_row_magnitudes(self.scratch, self.scales + n)
        for i in range(self.size):
            self.scales[i] = max(self.scales[i], FLAT * fabs(self.F[i]))
            self.scales[i] = 1 / self.scales[i] if self.scales[i] > DBL_MIN else 1.0

    cdef void multiply(self, bint transpose, const double* v, double* out) noexcept nogil:
        """Multiply by F's Jacobian, which is the Newton system's but for the signs of y and of C's rows."""
        cdef Index n = self.model.n, first_z = n + self.model.m_eq
        copy(v, self.scratch, self.size)
        if transpose:
            self.negate(self.scratch, first_z, self.size)
            self.linear.system.kkt.multiply_transposed(self.scratch, out)
            self.negate(out, n, first_z)
        else:
            self.negate(self.scratch, n, first_z)
            self.linear.system.kkt.multiply(self.scratch, out)
            self.negate(out, first_z, self.size)

    cdef bint solve_newton(self, double* v) noexcept nogil:
        """Solve in place with F's Jacobian plus `shift` on its diagonal, and say whether that has worked."""
        cdef Index i, n = self.model.n, first_z = n + self.model.m_eq
        cdef double shift
        for i in range(self.size):
            self.linear.system.kkt.weights[i] = 1 / (self.scales[i] * self.units[i])
            shift = self.shift[i] if self.shift[i] > 0 else REGULARISATION * self.linear.system.kkt.weights[i]
            self.linear.system.d[i] = shift if self.lower[i] < self.upper[i] else INFINITY
        if not self.linear.system.factor(0.0):
            return False
        self.negate(v, first_z, self.size)
        self.linear.system.solve(v, SOLVE_TOLERANCE * self.linear.system.norm(v), MOST_REFINEMENTS)
        self.negate(v, n, first_z)
        return isfinite(norm_inf(v, self.size))

    cdef Outcome place_trial(self, double length, double kept) noexcept nogil:
        """Evaluate f at w + length * move. Each unknown keeps at least that share of its way to a bound."""
        cdef Index i
        cdef double v, low, high
        for i in range(self.size):
            v, low, high = self.w.x[i], self.lower[i], self.upper[i]
            low = low + kept * (v - low) if low > -INFINITY else low
            high = high - kept * (high - v) if high < INFINITY else high
            self.trial.x[i] = clip(v + length * self.move[i], min(low, v), max(high, v))
        return self.evaluate_trial()

    cdef Outcome try_move(self, double length, double kept) noexcept nogil:
        """Do the same, and find F there."""
        cdef Outcome outcome = self.place_trial(length, kept)
        if outcome == RUNNING:
            self.find_forces(&self.trial, self.trial_F)
        return outcome

    cdef void accept_trial(self) noexcept nogil:
        self.model.copy_point(&self.trial, &self.w)

    cdef bint is_ill_conditioned(self) noexcept nogil:
        """The last matrix was far from the affine model's, so that is solved once to get its factor."""
        if self.linear is None:
            return False
        self.linear.weigh(&self.w)
        self.linear.solve(&self.w, 0.0, &self.target)
        return self.linear.is_ill_conditioned()
