"""The dual active set method, for a dense and strongly monotone affine f on a box, with many rows.

Each row, and each variable that has a bound, is a constraint lower <= k . x <= upper with a multiplier. The
method keeps f(x) + K' multipliers = 0 and the multipliers' signs, and brings in one violated constraint after
another: its multiplier grows until it holds, and any other that falls to zero on the way is dropped. See
Goldfarb and Idnani, "A numerically stable dual method for solving strictly convex quadratic programs" (1983).

M is factorised once, and need not be symmetric. The rest happens in a tableau, which begins as
T = -K inv(M) K'. A constraint that does not bind has its multiplier as the input and its value k . x as the
output, and one that binds has them the other way round. A principal pivot exchanges the two.

The tableau is less stable than a fresh factor. So each round begins from the true residuals, which makes a
second round refine the first, and a system that is nearly singular is left to other methods.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport int64_t

from fastvi._core.base cimport RUNNING, STALLED, Outcome, magnitude_bits, span, vectorised
from fastvi._core.factors.dense.panels cimport (
    Panel, cholesky, cholesky_solve, corner, entry, lu, lu_solve, lu_solve_many, padded, stride_for,
    subtract_product, subtract_square,
)
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.matrices.tables cimport Table, write_matrix
from fastvi._core.model.model cimport Point
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.steps.pivoting.principal cimport PrincipalTableau
from fastvi._core.vectors cimport axpy, clear, copy, noise, norm_inf, rescale

cdef enum:  # The figures of the history. The measure is the largest violation before the last round.
    CHANGES = 1

cdef enum:
    INDEX_BITS = 0xFFFFF

cdef double ASYMMETRY = 1e-12  # relative to the diagonal; refinement makes up for less
cdef double LEAST_PIVOT = 1e-8  # of its first size; a smaller one shows a singular M or a dependent row
cdef double MOST_AMPLIFICATION = 1e7  # of a random force by the inverse of M, in the units of its diagonal
cdef double ROUGH = 1e-10, EXACT = 4 * DBL_EPSILON  # the relative violations that the two rounds let be
cdef double SHIELD = 1e-3  # of its first size, the least that a pivot counts for when rows are compared
cdef Index PIVOTS_PER_CONSTRAINT = 5  # A round with more may be cycling, as it can if M is not symmetric.
cdef Index SMALL_TABLEAU = 600  # constraints; it costs little whether or not it is needed
cdef Index LARGEST_TABLEAU = 3000, CONSTRAINTS_PER_VARIABLE = 4  # up to which a larger one still pays
cdef double VIOLATED = 0.5  # for each variable; with more, guesses at those that bind seldom settle
cdef Index MOST_ITERATIONS = 3


cdef inline bint is_bounded(Model model, Index i) noexcept nogil:
    i *= not (<Box>model.domain).uniform
    return (<Box>model.domain).lower[i] > -INFINITY or (<Box>model.domain).upper[i] < INFINITY


cdef Index count_bounded(Model model) noexcept nogil:
    cdef Index i, count = 0
    for i in range(model.n):
        count += is_bounded(model, i)
    return count


cdef Index most_constraints(Model model) noexcept nogil:
    """A pivot costs the square of their number, where the interior-point method's factor costs that of n."""
    return min(max(SMALL_TABLEAU, CONSTRAINTS_PER_VARIABLE * model.n), LARGEST_TABLEAU)


cdef vectorised find_most_violated(
    Index count, const double* outputs, const double* lower, const double* upper, const double* allowed,
    const double* sizes, const double* diagonal, Index* found,
) noexcept nogil:
    """The last bits of each score hold its index, so that one maximum finds both without a branch."""
    cdef Index k
    cdef int64_t key, highest = -1
    cdef double excess, slope
    for k in range(count):
        excess = max(outputs[k] - upper[k], lower[k] - outputs[k])
        slope = max(-diagonal[k], SHIELD * sizes[k])
        key = (magnitude_bits(excess * (excess / slope)) & ~INDEX_BITS) | k
        highest = max(highest, key if excess > allowed[k] else -1)
    found[0] = highest & INDEX_BITS if highest >= 0 else -1


@cython.final
cdef class DualActiveSet(Step):
    """It starts without multipliers, and stalls if there are more constraints than `most_constraints`."""

    cdef Index room, count, iterations
    cdef Panel factor  # of M; it is the corner of a matrix that also holds K, K' and the tableau
    cdef PrincipalTableau tableau
    cdef Index binding  # how many constraints bind
    cdef bint symmetric
    cdef Index* swaps
    cdef Index* variables  # of the constraints that follow the rows
    cdef Index* members  # the constraints that bind
    cdef Point projected  # w with x in the box and z >= 0
    cdef double* force
    # These have an entry for each constraint.
    cdef double* lower
    cdef double* upper
    cdef double* sides  # 1 where the upper limit binds, -1 where the lower does, and otherwise 0
    cdef double* multipliers  # at the start of the round
    cdef double* outputs  # for a multiplier only its change since then, whose digits a sum would lose
    cdef double* sizes  # of the first pivots
    cdef double* diagonal  # the present pivots of the constraints that do not bind
    cdef double* allowed  # the violation that counts as none, which is infinite for one that binds
    cdef double* tolerances  # the same, as it is for one that does not
    cdef double* spare[2]

    def __init__(self, Model model):
        self.tableau = PrincipalTableau(model.control)
        Step.__init__(self, model, ("changes",))
        self.patience = MOST_ITERATIONS

    cdef bint take_memory(self) noexcept nogil:
        cdef Index n = padded(self.model.n)
        cdef Index room = padded(min(self.model.n + self.model.m, most_constraints(self.model)))
        cdef double* at = self.model.workspace.claim(11 * room + 5 * n)
        self.room, self.factor.at = room, self.model.workspace.claim_uncleared((n + room) * (n + room + 4))
        self.projected = self.model.claim_point()
        if not self.tableau.take_memory(self.model.workspace, room):
            return False
        self.lower, self.upper, self.sides, self.multipliers = at, at + room, at + 2 * room, at + 3 * room
        self.outputs, self.sizes, self.diagonal = at + 4 * room, at + 5 * room, at + 6 * room
        self.allowed, self.tolerances, self.spare[0] = at + 7 * room, at + 8 * room, at + 9 * room
        at += 10 * room
        self.force, self.swaps, self.variables = at, <Index*>(at + n), <Index*>(at + 2 * n)
        self.members, self.spare[1] = <Index*>(at + 3 * n), at + 4 * n
        return Step.take_memory(self)

    cdef Outcome start(self) noexcept nogil:
        self.iterations = 0
        return Step.start(self)

    cdef Outcome advance(self) noexcept nogil:
        """The first iteration solves the equations alone, and the second brings in all the constraints."""
        cdef bint going
        self.iterations, self.figures[CHANGES] = self.iterations + 1, 0
        if self.iterations == 1:
            going = self.list_constraints() and self.factorise(self.count * (self.count <= SMALL_TABLEAU))
            going = going and self.restore_equations()
        else:
            going = self.iterations > 2 or (self.has_tableau() and self.make_round(ROUGH))
            going = going and self.restore_equations() and self.make_round(EXACT)
        self.project_answer()
        cdef Outcome outcome = self.model.control.halt or self.model.evaluate(self.answer)
        return outcome if outcome else RUNNING if going and self.iterations < MOST_ITERATIONS else STALLED

    # Setting up

    cdef bint list_constraints(self) noexcept nogil:
        cdef Index i, m = self.model.m, stride = not (<Box>self.model.domain).uniform
        self.count, self.binding = m + count_bounded(self.model), 0
        if self.count > self.room:
            return False
        for i in range(m):
            self.upper[i] = self.model.rhs[i]
            self.lower[i] = self.upper[i] if i < self.model.m_eq else -INFINITY
        for i in range(self.model.n):
            if is_bounded(self.model, i):
                self.variables[m - self.model.m] = i
                self.lower[m] = (<Box>self.model.domain).lower[i * stride]
                self.upper[m] = (<Box>self.model.domain).upper[i * stride]
                m += 1
        clear(self.sides, self.count)
        clear(self.multipliers, self.count)
        clear(self.w.y, self.model.m)
        return True

    cdef bint has_tableau(self) noexcept nogil:
        """A large one is made only if many constraints are violated. Otherwise guessing them is quicker."""
        cdef Index k, violated = 0
        if self.count <= SMALL_TABLEAU:
            return True
        self.measure_constraints(ROUGH)
        for k in range(self.count):
            violated += not self.lower[k] <= self.outputs[k] <= self.upper[k]
        return violated >= VIOLATED * self.model.n and self.factorise(self.count)

    cdef bint factorise(self, Index constraints) noexcept nogil:
        """Make the factor of M, unless it is nearly singular, and a tableau of all constraints or none."""
        cdef Index i, n = padded(self.model.n), count = padded(constraints)
        self.factor.stride = stride_for(n + count)
        cdef Panel K = corner(self.factor, n, 0), solved = corner(self.factor, 0, n)
        cdef Panel T = corner(self.factor, n, n)
        cdef double* roots = self.spare[1]
        clear(self.factor.at, (n + count) * self.factor.stride)
        write_matrix((<Affine>self.model.f).transposed, Table(self.factor.at, 1, self.factor.stride))
        for i in range(n):
            entry(self.factor, i, i)[0] += i >= self.model.n
            if not entry(self.factor, i, i)[0] > 0:
                return False
            roots[i] = sqrt(entry(self.factor, i, i)[0])
            self.force[i] = LEAST_PIVOT * entry(self.factor, i, i)[0]
        self.symmetric = self.is_symmetric(roots)
        if constraints:
            self.write_constraints(Table(K.at, 1, K.stride))
        if not self.symmetric:
            self.transpose_factor()
            lu(n, n, self.factor, self.swaps, self.model.control)
        elif cholesky(n + count, n, self.factor, self.force, self.model.control):
            return False
        if self.model.control.halt or not self.amplification(roots) <= MOST_AMPLIFICATION:
            return False
        if not constraints:
            return True
        if self.symmetric:
            subtract_square(count, count, n, K, T, self.model.control)
        else:
            self.write_constraints(Table(solved.at, solved.stride, 1))
            lu_solve_many(n, count, self.factor, self.swaps, solved, self.model.control)
            subtract_product(count, count, n, K, solved, T, self.model.control)
        for i in range(self.count):
            self.diagonal[i], self.sizes[i] = entry(T, i, i)[0], fabs(entry(T, i, i)[0])
        self.tableau.begin(T, count, self.symmetric)
        return not self.model.control.halt

    cdef bint is_symmetric(self, const double* roots) noexcept nogil:
        cdef Index i, j
        cdef bint differs = False
        for j in range(self.model.n):
            for i in range(j):
                differs |= (
                    fabs(entry(self.factor, i, j)[0] - entry(self.factor, j, i)[0])
                    > ASYMMETRY * roots[j] * roots[i]
                )
            if differs:
                return False
        return True

    cdef void transpose_factor(self) noexcept nogil:
        """M' was the quicker to write."""
        cdef Index i, j
        cdef double* above
        cdef double* below
        for j in range(self.model.n):
            for i in range(j):
                above, below = entry(self.factor, i, j), entry(self.factor, j, i)
                above[0], below[0] = below[0], above[0]

    cdef void write_constraints(self, Table table) noexcept nogil:
        cdef Index k
        write_matrix(self.model.A, table)
        write_matrix(self.model.C, Table(table.at + self.model.m_eq * table.down, table.down, table.across))
        for k in range(self.model.m, self.count):
            table.at[k * table.down + self.variables[k - self.model.m] * table.across] = 1

    cdef double amplification(self, const double* roots) noexcept nogil:
        cdef Index i
        for i in range(self.model.n):
            self.force[i] = noise(i, 0) * roots[i]
        self.solve()
        for i in range(self.model.n):
            self.force[i] *= roots[i]
        return norm_inf(self.force, self.model.n)

    cdef void solve(self) noexcept nogil:
        """Replace the force by the move of x that it causes."""
        cdef Index n = padded(self.model.n)
        clear(self.force + self.model.n, n - self.model.n)
        if self.symmetric:
            cholesky_solve(n, self.factor, self.force)
        else:
            lu_solve(n, self.factor, self.swaps, self.force)

    # A round

    cdef bint restore_equations(self) noexcept nogil:
        if self.iterations > 1 and self.model.evaluate(&self.w):
            return False
        self.model.gradient(&self.w, self.w.y, self.force, span(0, self.model.n))
        self.move_against(self.multipliers)
        return True

    cdef bint make_round(self, double share) noexcept nogil:
        """Pivot until no constraint is violated by this share of its terms, and move w there."""
        cdef Index k, n = self.model.n, m = self.model.m
        cdef double* changes = self.spare[0]
        self.measure_constraints(share)
        if not self.pivot_to_solution():
            return False
        for k in range(self.count):
            changes[k] = self.outputs[k] if self.sides[k] else -self.multipliers[k]
            self.multipliers[k] += changes[k]
        clear(self.force, n)
        self.model.A.add_transposed(1.0, changes, self.force, span(0, n))
        self.model.C.add_transposed(1.0, changes + self.model.m_eq, self.force, span(0, n))
        self.move_against(changes)
        copy(self.multipliers, self.w.y, m)
        rescale(self.w.y, -1.0, self.w.y, self.model.m_eq)
        return True

    cdef void move_against(self, const double* multipliers) noexcept nogil:
        """Add these multipliers of the bounds to the force, and move x so as to cancel it."""
        cdef Index k
        for k in range(self.model.m, self.count):
            self.force[self.variables[k - self.model.m]] += multipliers[k]
        self.solve()
        axpy(-1.0, self.force, self.w.x, self.model.n)

    cdef void measure_constraints(self, double share) noexcept nogil:
        """Find the tableau's outputs once the constraints that bind are back on their limits."""
        cdef Index i, k, m = self.model.m
        cdef double worst = 0
        cdef double* values = self.spare[0]
        cdef double* excesses = self.spare[1]
        clear(values, m)
        clear(self.tolerances, m)
        self.model.add_rows(self.w.x, values, span(0, self.model.n))
        for i in range(self.model.n):
            self.force[i] = fabs(self.w.x[i])
        self.model.add_row_magnitudes(self.force, self.tolerances)
        for k in range(m, self.count):
            values[k] = self.w.x[self.variables[k - m]]
            self.tolerances[k] = fabs(values[k])
        for k in range(self.count):
            self.outputs[k], self.tolerances[k] = values[k], share * self.tolerances[k]
            self.allowed[k] = self.tolerances[k]
            worst = max(worst, values[k] - self.upper[k], self.lower[k] - values[k])
        self.figures[MEASURE] = worst
        clear(excesses, padded(self.count))
        for i in range(self.binding):
            k = self.members[i]
            excesses[k] = values[k] - self.limit(k, self.sides[k])
            self.outputs[k], self.allowed[k] = 0, INFINITY
        if self.binding:
            self.tableau.subtract_response(excesses, self.outputs)

    cdef inline double limit(self, Index k, double side) noexcept nogil:
        return self.upper[k] if side > 0 else self.lower[k]

    cdef void project_answer(self) noexcept nogil:
        cdef Index j, k
        self.answer = &self.projected
        copy(self.w.x, self.projected.x, self.model.n + self.model.m)
        for j in range(self.binding):
            k = self.members[j]
            if k >= self.model.m:
                self.projected.x[self.variables[k - self.model.m]] = self.limit(k, self.sides[k])
        self.model.domain.project(self.projected.x, self.projected.x, span(0, self.model.n))
        self.model.project_multipliers(&self.projected)

    # Pivoting

    cdef bint pivot_to_solution(self) noexcept nogil:
        """Always take the constraint whose limit is the furthest away along the present face."""
        cdef Index k
        cdef double most = self.figures[CHANGES] + PIVOTS_PER_CONSTRAINT * self.count
        while self.figures[CHANGES] <= most and not self.model.control.halt:
            find_most_violated(
                self.count, self.outputs, self.lower, self.upper, self.allowed, self.sizes, self.diagonal, &k
            )
            if k < 0:
                return True
            if not self.bring_in(k):
                break
        return False

    cdef bint bring_in(self, Index k) noexcept nogil:
        """Raise constraint k's multiplier until it holds. False means that the method cannot go on."""
        cdef double side = 1 if self.outputs[k] > self.upper[k] else -1
        cdef double step, multiplier = 0
        cdef double* column = self.spare[0]
        cdef Index blocking
        while True:
            self.tableau.find_column(k, column)
            step = INFINITY
            if -column[k] > LEAST_PIVOT * self.sizes[k] and self.binding < self.model.n:
                step = fabs(self.outputs[k] - self.limit(k, side)) / -column[k]
            blocking = self.first_to_vanish(k, side, column, &step)
            if step == INFINITY:  # It depends on those that bind, so a later round must judge it.
                self.allowed[k] = INFINITY
                return multiplier == 0
            axpy(side * step, column, self.outputs, self.count)
            multiplier += side * step
            if blocking < 0:
                self.outputs[k] = multiplier - self.multipliers[k]
                self.sides[k], self.allowed[k] = side, INFINITY
                self.members[self.binding], self.binding = k, self.binding + 1
                self.pivot(k, column)
                return True
            if not self.drop(blocking):
                return False

    cdef Index first_to_vanish(self, Index k, double side, const double* column, double* step) noexcept nogil:
        """Shorten the step to where an inequality's multiplier reaches zero. Return its place, or -1."""
        cdef Index i, j, first = -1
        cdef double fall, left
        for j in range(self.binding):
            i = self.members[j]
            fall, left = -side * self.sides[i] * column[i], fabs(self.multipliers[i] + self.outputs[i])
            if left < fall * step[0] and self.lower[i] < self.upper[i]:
                if fall * fall * self.sizes[i] > LEAST_PIVOT * LEAST_PIVOT * self.sizes[k]:
                    left = max(self.sides[i] * (self.multipliers[i] + self.outputs[i]), 0.0)
                    first, step[0] = j, left / fall
        return first

    cdef bint drop(self, Index j) noexcept nogil:
        """The last member takes the place of this one. False means that M has proved not to be monotone."""
        cdef Index k = self.members[j], last = self.binding - 1
        cdef double* column = self.spare[0]
        self.tableau.find_column(k, column)
        if not -INFINITY < 1 / column[k] < 0:
            return False
        self.members[j], self.binding = self.members[last], last
        self.pivot(k, column)
        self.outputs[k], self.sides[k], self.allowed[k] = self.limit(k, self.sides[k]), 0, self.tolerances[k]
        return True

    cdef void pivot(self, Index k, const double* column) noexcept nogil:
        self.tableau.pivot(k, column, self.diagonal)
        self.figures[CHANGES] += 1
