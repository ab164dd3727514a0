"""Overrelaxation and then block pivots, for a dense symmetric M on a box with a few rows.

Such are the duals of support vector machines, least squares with bounds, and portfolios. Sweeps soon show
which variables rest on a bound, though they would take long over the last digits. Once few change their
places, the equations of the free ones are solved exactly, and any wrong guesses are exchanged all at once, as
in Judice and Pires, "A block principal pivoting algorithm for large-scale strictly monotone linear
complementarity problems" (1994). If that does not settle, the sweeps go on from where they were.

Only the lines of M whose variables move are read, and only the free variables' block is copied.
"""

cimport cython
from libc.float cimport DBL_EPSILON
from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memset

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome, clip
from fastvi._core.factors.dense.panels cimport (
    Panel, cholesky, cholesky_solve, entry, padded, panel, stride_for,
)
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Affine
from fastvi._core.steps.pivoting.overrelaxation cimport LOOK_COST, MOST_ROWS, Iterate, Overrelaxation
from fastvi._core.vectors cimport axpy, clear, copy, dot, norm_inf

cdef enum:  # The figures of the history. The measure is the number of wrong guesses that are left.
    FREE = 1

cdef enum:  # The places of a variable. A row is INSIDE if it binds.
    INSIDE = 0
    AT_LOWER = 1
    AT_UPPER = 2

cdef Index MOST_FREE = 8000  # variables, whose factor takes half a gigabyte
# Work is counted in lines of M. A round of sweeps reads n of them, or a few times as many as there are free.
cdef double ROUND_PER_FREE = 6
cdef double FACTOR_SPEED = 15  # a factor of k variables costs k^3 / FACTOR_SPEED + 4 k^2 entries of M
cdef double SETTLED = 0.01  # of the free variables, the changes in a round below which pivots are tried
cdef double PATIENCE = 64  # and they are anyway once the sweeps have cost this many factors
cdef double LEAST_ROUNDS = 40, ROUNDS_PER_VARIABLE = 0.1  # Together they cost less than other methods.
cdef double LEAST_PIVOT = 1e-12  # of the diagonal; a singular block's smaller ones are raised to this
cdef double ROUGH = 1e-12, EXACT = DBL_EPSILON  # of a bound on its terms, a force that counts as none
cdef Index MOST_ITERATIONS = 3


@cython.final
cdef class BlockPivots(Step):
    """Its first iteration does all but the refinement, which the later ones make from the true f."""

    cdef Overrelaxation sweeps
    cdef Iterate saved  # the sweeps' own point, while pivots are tried
    cdef signed char* places  # of the variables, and then of the rows
    cdef Index iterations, room
    cdef Index* members  # the free variables
    cdef Index binding[MOST_ROWS]  # and the rows that bind
    cdef Index count, rows  # of those
    cdef bint factorised  # whether the next three belong to the present places
    cdef Panel factor  # of the free block of M, with the penalties of the rows that bind
    cdef Panel K, responses  # those rows on the free variables, and the factor's solutions for them
    cdef double complement[MOST_ROWS * MOST_ROWS]
    cdef double* move  # of the free variables
    cdef Index blocked  # the number of those that would cross a bound
    cdef double changes[MOST_ROWS]  # of the multipliers

    def __init__(self, Model model):
        self.sweeps = Overrelaxation(model)
        Step.__init__(self, model, ("free",))
        self.patience = MOST_ITERATIONS

    cdef bint take_memory(self) noexcept nogil:
        cdef Index n = self.model.n, room = padded(min(n, MOST_FREE)), m = min(self.model.m, MOST_ROWS)
        self.room, self.factor.at = room, self.model.workspace.claim_uncleared(room * stride_for(room + 4))
        self.K = panel(self.model.workspace.claim(room * m), room)
        self.responses = panel(self.model.workspace.claim(room * m), room)
        self.saved.x, self.saved.f = self.model.workspace.claim(n), self.model.workspace.claim(n)
        self.members, self.move = <Index*>self.model.workspace.claim(n), self.model.workspace.claim(room)
        self.places = <signed char*>self.model.workspace.claim((n + m) // sizeof(double) + 1)
        return self.sweeps.take_memory() and Step.take_memory(self)

    cdef Outcome start(self) noexcept nogil:
        """At zero, f is known without a pass over M."""
        self.iterations = 0
        if not self.sweeps.read_data():
            return STALLED
        memset(self.places, INSIDE, self.model.n + self.model.m)
        if norm_inf(self.w.x, self.model.n + self.model.m) != 0:
            return Step.start(self)
        copy(&(<Affine>self.model.f).q[0], self.w.fx, self.model.n)
        self.model.f.count_evaluation()
        self.offer_iterate()
        return RUNNING

    cdef Outcome advance(self) noexcept nogil:
        cdef Index i
        cdef double u
        self.iterations += 1
        self.sweeps.resume_from(self.w.x, self.w.fx)
        cdef bint going = self.sweep_and_pivot() if self.iterations == 1 else self.try_pivots(EXACT, 0)
        if norm_inf(self.sweeps.now.f, self.model.n) < INFINITY:
            copy(self.sweeps.now.x, self.w.x, self.model.n)
            for i in range(self.model.m):
                u = self.sweeps.now.multipliers[i]
                self.w.y[i] = -u if i < self.model.m_eq else max(u, 0.0)
        self.figures[FREE] = self.count
        cdef Outcome outcome = self.model.evaluate(&self.w)
        going = going and self.iterations < MOST_ITERATIONS
        return self.model.control.halt or outcome or (RUNNING if going else STALLED)

    cdef bint sweep_and_pivot(self) noexcept nogil:
        """Return whether pivots have left no wrong guess. Each failure doubles the wait for the next try."""
        cdef Index n = self.model.n, changes
        cdef double end, tried = 0, wait = 0, most = n * (LEAST_ROUNDS + ROUNDS_PER_VARIABLE * n)
        self.count = n
        while self.sweeps.work < most and norm_inf(self.sweeps.now.f, n) < INFINITY:
            end = self.sweeps.work + min(n, ROUND_PER_FREE * self.count + 1)
            while self.sweeps.work < end:
                self.sweeps.sweep()
            if self.model.control.poll():
                break
            changes = self.read_places()
            if self.sweeps.work < tried + wait:
                continue
            if changes <= SETTLED * self.count or self.sweeps.work > tried + PATIENCE * self.factor_work():
                tried = self.sweeps.work
                if self.try_pivots(ROUGH, self.sweeps.work if wait else 0):
                    return True
                wait, tried = 2 * max(wait, self.sweeps.work - tried), self.sweeps.work
                self.read_places()
        return False

    cdef double factor_work(self) noexcept nogil:
        """That of a factor and of a step with it."""
        cdef double k = self.count
        return (k / FACTOR_SPEED + 4) * k * k / self.model.n + k + LOOK_COST

    # The guess

    cdef Index read_places(self) noexcept nogil:
        """Take the guess from the sweeps' point, and count the variables that have changed their places."""
        cdef Index i, j, place, changes = 0
        cdef const double* x = self.sweeps.now.x
        for j in range(self.model.n):
            place = AT_LOWER if x[j] <= self.sweeps.lower[j] else AT_UPPER * (x[j] >= self.sweeps.upper[j])
            changes += place != self.places[j]
            self.places[j] = place
        for i in range(self.model.m):
            place = INSIDE if i < self.model.m_eq or self.sweeps.now.multipliers[i] > 0 else AT_LOWER
            self.places[self.model.n + i] = place
        self.list_members()
        return changes

    cdef void list_members(self) noexcept nogil:
        cdef Index j
        self.count, self.rows, self.factorised = 0, 0, False
        for j in range(self.model.n):
            self.members[self.count] = j
            self.count += self.places[j] == INSIDE
        for j in range(self.model.m):
            self.binding[self.rows] = j
            self.rows += self.places[self.model.n + j] == INSIDE

    cdef bint try_pivots(self, double tie, double spare) noexcept nogil:
        """Pivot for as long as the wrong guesses become fewer. A failure leaves the point as it was.

        Where the block is singular or nearly so, a whole step goes wild. So a step stops at the first bound
        instead, if the `spare` work would pay for meeting all those in its way one at a time.
        """
        spare += self.sweeps.work
        cdef Index wrong, fewest = self.model.n + self.model.m
        copy_iterate(&self.sweeps.now, &self.saved, self.model)
        while self.factorised or self.factorise():
            self.solve_face()
            if not self.take_step((spare - self.sweeps.work) / self.factor_work()):
                self.list_members()
                fewest = self.model.n + self.model.m
                continue
            wrong = self.exchange(tie)
            self.figures[MEASURE] = wrong
            if wrong == 0:
                return True
            if wrong >= fewest and (self.blocked or self.sweeps.work > spare):
                break
            fewest = wrong
            self.list_members()
        copy_iterate(&self.saved, &self.sweeps.now, self.model)
        return False

    cdef Index exchange(self, double tie) noexcept nogil:
        """Change the wrong guesses and count them. Every variable ends within its bounds.

        In a definite matrix the diagonal bounds the entries, and so the terms of f.
        """
        cdef Index i, j, n = self.model.n, wrong = 0
        cdef Iterate* now = &self.sweeps.now
        cdef double force, noise, size = 0
        for j in range(n):
            size += sqrt(self.sweeps.curvatures[j]) * fabs(now.x[j])
        for j in range(n):
            noise = tie * size * sqrt(self.sweeps.curvatures[j])
            if self.places[j] == INSIDE:
                force = clip(now.x[j], self.sweeps.lower[j], self.sweeps.upper[j]) - now.x[j]
                if not fabs(force) * self.sweeps.curvatures[j] <= noise:
                    self.places[j], wrong = AT_LOWER if force > 0 else AT_UPPER, wrong + 1
            elif self.sweeps.lower[j] < self.sweeps.upper[j]:
                force = self.sweeps.force(j, now.multipliers)
                if (force if self.places[j] == AT_UPPER else -force) > noise:
                    self.places[j], wrong = INSIDE, wrong + 1
        for i in range(self.model.m):
            noise = tie * size / sqrt(self.sweeps.penalties[i])
            if self.places[n + i] != INSIDE:
                if now.excesses[i] > noise:
                    self.places[n + i], wrong = INSIDE, wrong + 1
            elif i >= self.model.m_eq and now.multipliers[i] < -noise * self.sweeps.penalties[i]:
                self.places[n + i], wrong = AT_LOWER, wrong + 1
            elif fabs(now.excesses[i]) > sqrt(tie) * size / sqrt(self.sweeps.penalties[i]):
                wrong += 1  # No free variable can meet the row.
        for j in range(n):
            self.sweeps.move(j, clip(now.x[j], self.sweeps.lower[j], self.sweeps.upper[j]))
        self.sweeps.flush()
        return wrong

    # The equations of the free variables

    cdef bint factorise(self) noexcept nogil:
        """The penalties make the block definite wherever the equations have one solution."""
        cdef Index a, b, k, count = self.count, size = padded(self.count), m = self.model.m
        cdef const double* line
        cdef double* column
        if size > self.room:
            return False
        self.factor.stride = stride_for(size)
        for k in range(self.rows):
            column = entry(self.K, 0, k)
            for a in range(size):
                column[a] = self.sweeps.K[self.members[a] * m + self.binding[k]] if a < count else 0.0
        for b in range(size):
            column = entry(self.factor, 0, b)
            clear(column, size)
            column[b] = self.move[b] = 1
            if b < count:
                line = self.sweeps.M + self.members[b] * self.model.n
                for a in range(b, count):
                    column[a] = line[self.members[a]]
                for k in range(self.rows):
                    line = entry(self.K, b, k)
                    axpy(self.sweeps.penalties[self.binding[k]] * line[0], line, column + b, count - b)
                self.move[b] = LEAST_PIVOT * column[b]
        cholesky(size, size, self.factor, self.move, self.model.control)
        self.sweeps.add_work(self.factor_work() - count)
        self.factorised = not self.model.control.poll()
        if self.factorised:
            self.factorise_complement()
        return self.factorised

    cdef void factorise_complement(self) noexcept nogil:
        cdef Index i, k, size = padded(self.count), rows = padded(self.rows)
        cdef Panel complement = panel(self.complement, MOST_ROWS)
        cdef double[MOST_ROWS] floors
        clear(self.complement, MOST_ROWS * MOST_ROWS)
        for k in range(rows):
            floors[k] = 1
        for k in range(self.rows):
            copy(entry(self.K, 0, k), entry(self.responses, 0, k), size)
            cholesky_solve(size, self.factor, entry(self.responses, 0, k))
            for i in range(k, self.rows):
                entry(complement, i, k)[0] = dot(entry(self.K, 0, i), entry(self.responses, 0, k), size)
            floors[k] = LEAST_PIVOT * entry(complement, k, k)[0] or 1 / self.sweeps.penalties[self.binding[k]]
        cholesky(rows, rows, complement, floors, self.model.control)

    cdef void solve_face(self) noexcept nogil:
        """Find the moves of the free variables and the multipliers after which their equations hold."""
        cdef Index a, i, k, size = padded(self.count)
        cdef Iterate* now = &self.sweeps.now
        cdef double[MOST_ROWS] prices
        cdef double* changes = self.changes
        for i in range(self.model.m):
            if self.places[self.model.n + i] == INSIDE:
                prices[i] = now.multipliers[i] + self.sweeps.penalties[i] * now.excesses[i]
            else:
                prices[i] = now.multipliers[i] = 0
        for a in range(size):
            self.move[a] = -self.sweeps.force(self.members[a], prices) if a < self.count else 0.0
        cholesky_solve(size, self.factor, self.move)
        clear(changes, MOST_ROWS)
        for k in range(self.rows):
            changes[k] = now.excesses[self.binding[k]] + dot(entry(self.K, 0, k), self.move, size)
        cholesky_solve(padded(self.rows), panel(self.complement, MOST_ROWS), changes)
        for k in range(self.rows):
            axpy(-changes[k], entry(self.responses, 0, k), self.move, size)

    cdef bint take_step(self, double most) noexcept nogil:
        """Stop at the first bound if at most so many are in the way. Returns whether the step was whole."""
        cdef Index a, j, first = -1
        cdef double room, length = 1
        cdef double* x = self.sweeps.now.x
        cdef double* multipliers = self.sweeps.now.multipliers
        self.blocked = 0
        for a in range(self.count):
            j = self.members[a]
            room = self.sweeps.upper[j] - x[j] if self.move[a] > 0 else x[j] - self.sweeps.lower[j]
            self.blocked += room < fabs(self.move[a])
            if room < length * fabs(self.move[a]):
                first, length = a, room / fabs(self.move[a])
        if self.blocked > most:
            first, length = -1, 1
        for a in range(self.rows):
            multipliers[self.binding[a]] += length * self.changes[a]
        for a in range(self.count):
            j = self.members[a]
            if a == first:
                self.places[j] = AT_UPPER if self.move[a] > 0 else AT_LOWER
                self.sweeps.move(j, self.sweeps.upper[j] if self.move[a] > 0 else self.sweeps.lower[j])
            else:
                self.sweeps.move(j, x[j] + length * self.move[a])
        self.sweeps.flush()
        return first < 0


cdef void copy_iterate(const Iterate* source, Iterate* out, Model model) noexcept nogil:
    copy(source.x, out.x, model.n)
    copy(source.f, out.f, model.n)
    copy(source.multipliers, out.multipliers, model.m)
    copy(source.excesses, out.excesses, model.m)
