"""The linear response of a solution to its data, and the transpose of that map, from one factor.

The problem is that of face.pyx: F = G w + offset on a box. Unknowns that rest on a bound move with it, and
the equations of the others keep holding:

    dw = d(bound) on the held unknowns,        G dw + d(offset) = 0 on the free ones.

The data's rates of change lie end to end as (offset, lower bounds of x, upper bounds of x). Two choices make
this a linear map at every solution.

- Whatever touches counts as binding: a variable on its bound stays there, and a row at its limit keeps
  holding, even without a force.
- If G is singular on the free unknowns, dw is the least-squares solution of least norm, in equilibrated
  units. The factor is that of G + e W, with the weights W and a tiny e. For a monotone G, e W inv(G + e W)
  projects onto the null space, so the same factor serves to remove that part.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

import numpy as np

from fastvi._core.base cimport to_array
from fastvi._core.linalg.system cimport REGULARISATION
from fastvi._core.vectors cimport axpy, clear, copy, noise, rescale

ROUNDING_SHARE = 1e-11  # A value below this share of the terms of its equation counts as zero.

cdef double ZERO = ROUNDING_SHARE
cdef double NOISE_MARGIN = 2  # The regularisation of a singular face is this many times the data's noise.
cdef double SINGULAR = 9  # A singular value below this many times the regularisation counts as zero.
cdef double UNLUCKY = 1e-4  # A random force may have this little of its fair share of the worst direction.
cdef double NULL_BOTH_WAYS = 100  # times the regularisation, what G' may make of a monotone G's null vector
cdef double VISIBLE = 1e-8  # the least share of a null vector's square that counts as moving an unknown
cdef double TOLERANCE = 1e-14, SOLVED = 1e-5  # relative residuals: that which is sought, and the worst
cdef double NOISE_LEFT = 1e3  # A singular face may also leave this many times the data's noise.
cdef Index MOST_PROJECTIONS = 8


@cython.final
cdef class Response:
    """`own` marks the unknowns that the user knows of. `error` is the relative error of G's entries."""

    def __init__(self, Face face, own, double error):
        cdef Index k, flags = face.size // sizeof(double) + 1
        self.face, self.n, self.size, self.own = face, face.n, face.size, own.view(np.uint8)
        face.require(self.own.shape[0])
        self.noise, self.workspace = error, Workspace()
        self.sides = <signed char*>self.workspace.take(flags)
        self.forceless = <unsigned char*>self.workspace.take(flags)
        self.free = <unsigned char*>self.workspace.take(flags)
        for k in range(4):
            self.vectors[k] = self.workspace.take(self.size)

    # What binds

    cdef void place(
        self, const double* w, const double* offset, const double* lower, const double* upper,
        const double* uncertainty,
    ) noexcept nogil:
        """Decide for each unknown by whichever is larger, its force or its distance from the bound.

        Both count as zero within the rounding of its equation, to which `uncertainty` adds unless it is NULL.
        """
        cdef Index i
        cdef double* F = self.vectors[0]
        cdef double* zero = self.vectors[1]
        cdef const double* weights = self.face.kkt.weights
        cdef double down, up, share = max(ZERO, self.noise) if uncertainty == NULL else ZERO
        self.face.multiply(False, w, F)
        for i in range(self.size):
            F[i] += offset[i]
            self.free[i] = lower[i] < w[i] - F[i] / weights[i] < upper[i]
        self.face.find_units(w, offset, self.free, zero)
        self.doubts, self.examined = 0, False
        for i in range(self.size):
            zero[i] = share * zero[i] + (0.0 if uncertainty == NULL else uncertainty[i])
            down, up = F[i] - weights[i] * (w[i] - lower[i]), -F[i] - weights[i] * (upper[i] - w[i])
            self.sides[i] = 0 if max(down, up) < -zero[i] else -1 if down >= up else 1
            self.forceless[i] = lower[i] < upper[i] and fabs(max(down, up)) <= zero[i]
            self.free[i] = self.sides[i] == 0 or (self.forceless[i] and i >= self.n)
            self.doubts |= DEGENERATE * self.forceless[i]

    def locate(self, const double[::1] w, task, const double[::1] uncertainty):
        """Do that for a task of (offset, lower, upper). Return F, the zeros, the sides and the forceless."""
        cdef const double[::1] offset = task[0], lower = task[1], upper = task[2]
        for length in (w.shape[0], offset.shape[0], lower.shape[0], upper.shape[0], uncertainty.shape[0]):
            self.face.require(length)
        self.place(&w[0], &offset[0], &lower[0], &upper[0], &uncertainty[0])
        sides = np.frombuffer((<char*>self.sides)[:self.size], np.int8)
        forceless = np.frombuffer((<char*>self.forceless)[:self.size], bool)
        return to_array(self.vectors[0], self.size), to_array(self.vectors[1], self.size), sides, forceless

    def solve_for(self, free):
        """Take these unknowns as the free ones, and return the doubts about their matrix."""
        cdef const unsigned char[::1] flags = free.view(np.uint8)
        cdef Index i
        self.face.require(flags.shape[0])
        for i in range(self.size):
            self.free[i], self.sides[i] = flags[i], not flags[i]
        self.doubts = 0
        with nogil:
            self.examine()
        self.face.kkt.control.reraise()
        return self.doubts

    @property
    def free_unknowns(self):
        return np.frombuffer((<char*>self.free)[:self.size], bool)

    # Singular faces

    cdef void examine(self) noexcept nogil:
        """Look for a null vector by inverse iteration from a random force."""
        cdef Index i
        cdef double* right = self.vectors[2]
        cdef double* left = self.vectors[3]
        cdef double regularisation = max(REGULARISATION, NOISE_MARGIN * self.noise)
        cdef double most = 1 / (SINGULAR * regularisation)
        self.examined, self.singular, self.regularisation = True, False, REGULARISATION
        if not self.face.factor(self.free, REGULARISATION):
            self.doubts |= UNSOLVED
            return
        for i in range(self.size):
            left[i] = self.free[i] * noise(i, 0) * sqrt(self.face.kkt.weights[i])
        cdef double gain = self.amplify(False, left)
        if gain < UNLUCKY * most / sqrt(self.size):
            return
        if gain < INFINITY:
            gain = self.amplify(True, left)
        if gain < most:
            return
        self.singular, self.regularisation = True, regularisation
        if not (gain < INFINITY and self.face.factor(self.free, regularisation)):
            self.doubts |= UNSOLVED
            return
        copy(left, right, self.size)
        self.amplify(False, right)
        self.judge_null_vector(right)
        for i in range(self.size):
            left[i], right[i] = 0, right[i] / self.face.kkt.weights[i]
        if not self.face.find_residual(True, left, right, self.vectors[1]) <= NULL_BOTH_WAYS * regularisation:
            self.doubts |= UNSOLVED

    cdef double amplify(self, bint transpose, double* v) noexcept nogil:
        """Replace a force by the weights times the move that it causes, with norm 1. Return their ratio."""
        cdef Index i
        cdef double before = self.face.system.norm(v)
        if before == 0:
            return 0
        self.face.apply_factor(transpose, v, 0, 0)
        cdef double after = self.face.system.move_norm(v)
        for i in range(self.size):
            v[i] *= self.face.kkt.weights[i] / after
        return after / before

    cdef void judge_null_vector(self, const double* v) noexcept nogil:
        cdef Index i
        cdef double[2] shares = [0, 0]
        for i in range(self.size):
            shares[i >= self.n] += self.own[i] * v[i] * v[i] / self.face.kkt.weights[i]
        self.doubts |= MANY_SOLUTIONS * (shares[0] > VISIBLE) | MANY_MULTIPLIERS * (shares[1] > VISIBLE)

    cdef void remove_null_part(self, bint transpose, double* force) noexcept nogil:
        """The projection is applied twice, so that it takes nearly nothing from the rest of the force.

        The factor is inexact on the null space, so each round leaves a little for the next.
        """
        cdef Index _, __, i
        cdef double* part = self.vectors[3]
        cdef double size, last = INFINITY, whole = self.face.system.norm(force)
        for _ in range(MOST_PROJECTIONS):
            copy(force, part, self.size)
            for __ in range(2):
                self.face.apply_factor(transpose, part, 0, 0)
                for i in range(self.size):
                    part[i] *= self.regularisation * self.face.kkt.weights[i]
            size = self.face.system.norm(part)
            if not size < last / 2:
                break
            axpy(-1.0, part, force, self.size)
            if size <= TOLERANCE * whole:
                break
            last = size

    # The products

    cdef bint solve(self, bint transpose, double* rhs, double* w) noexcept nogil:
        """`rhs` is zero on the held unknowns, and is overwritten. False means that w is of no use."""
        cdef Index i
        cdef const double* weights = self.face.kkt.weights
        clear(w, self.size)
        if not self.examined:
            self.examine()
        if self.doubts & UNSOLVED or not self.face.factor(self.free, self.regularisation):
            return False
        cdef double largest = 0
        for i in range(self.size):
            largest = max(largest, fabs(rhs[i]))
        if largest == 0:
            return True
        for i in range(self.size):  # so that no square overflows or vanishes
            rhs[i] /= largest
        cdef double size = self.face.system.norm(rhs), allowed = SOLVED
        if self.singular:
            self.remove_null_part(transpose, rhs)
            allowed = max(SOLVED, NOISE_LEFT * self.noise)
        cdef double error = self.face.refine(transpose, rhs, w, TOLERANCE * size)
        if self.singular:
            for i in range(self.size):
                w[i] *= weights[i]
            self.remove_null_part(transpose, w)
            for i in range(self.size):
                w[i] /= weights[i]
            error = self.face.find_residual(transpose, rhs, w, self.vectors[3])
        rescale(w, largest, w, self.size)
        return error <= allowed * size

    cdef double held_move(self, const double* rates, Index i) noexcept nogil:
        if i >= self.n or self.sides[i] == 0:
            return 0
        return rates[self.size + i + self.n * (self.sides[i] > 0)]

    cdef void write_right_side(self, bint transpose, const double* given, double* out) noexcept nogil:
        cdef Index i
        cdef bint moves = False
        cdef double* held = self.vectors[1]
        for i in range(0 if transpose else self.size):
            held[i] = self.held_move(given, i)
            moves |= held[i] != 0
        if moves:
            self.face.multiply(False, held, out)
        else:
            clear(out, self.size)
        for i in range(self.size):
            out[i] = -(given[i] + out[i]) if self.free[i] else 0.0

    cdef void write_product(self, bint transpose, const double* given, double* out) noexcept nogil:
        """`out` begins with the solution on the free unknowns."""
        cdef Index i
        cdef bint held = False
        cdef double* forces = self.vectors[1]
        if not transpose:
            for i in range(self.n):
                out[i] += self.held_move(given, i)
            return
        clear(out + self.size, 2 * self.n)
        for i in range(self.n):
            held |= self.sides[i] != 0
        if held:
            self.face.multiply(True, out, forces)
        for i in range(self.n):
            if self.sides[i]:
                out[self.size + i + self.n * (self.sides[i] > 0)] = given[i] + forces[i]

    cdef bint apply(self, bint transpose, const double* given, double* out) noexcept nogil:
        """Turn the data's rates into dw or, transposed, a gradient in w into one in the data."""
        self.write_right_side(transpose, given, self.vectors[0])
        cdef bint solved = self.solve(transpose, self.vectors[0], out)
        self.write_product(transpose, given, out)
        return solved

    def product(self, bint transpose, const double[::1] given, solve=None):
        """Return that product, and whether it is right. `solve(transpose, rhs)` may replace the factor."""
        cdef Index longer = self.size + 2 * self.n
        if given.shape[0] != (self.size if transpose else longer):
            raise ValueError(f"the vector has the wrong length, {given.shape[0]}")
        result = np.zeros(longer if transpose else self.size)
        cdef double[::1] out = result
        cdef bint solved
        if solve is None:
            with nogil:
                solved = self.apply(transpose, &given[0], &out[0])
            self.face.kkt.control.reraise()
            return result, solved
        self.write_right_side(transpose, &given[0], self.vectors[0])
        result[:self.size], solved = solve(transpose, to_array(self.vectors[0], self.size))
        self.write_product(transpose, &given[0], &out[0])
        return result, solved
