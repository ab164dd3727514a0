"""Lemke's method for the mixed complementarity problem in w = (x, y, z), with restarts.

The problem is s = N w + r, with each w_i between its bounds and complementary to s_i. Lemke, "Bimatrix
equilibrium points and mathematical programming" (1965), adds t times a covering vector d, so that a solution
is known for a large t, and follows the solutions by pivoting until t is zero. tableau.pyx holds the equations
and path.pyx follows one such path. This module chooses where the paths start.

An attempt pivots a chosen set of variables into the basis, and follows a complementary path from there.
A free variable that cannot enter, because its block is singular, becomes the difference of two bounded ones,
of which the second is called its twin. Both devices keep a monotone problem monotone, so its first path from
a cold start ends at a solution if there is one. Other paths may end on a ray, and then another basis and
covering vector are tried.

Rows with remote limits are left out at first. The attempts begin again with them if a path ends beyond one,
or if no path reaches t = 0 at all.
"""

from libc.math cimport INFINITY, exp, fabs, isfinite

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome, clip, is_remote, span
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Affine
from fastvi._core.steps.pivoting.path cimport COMPLETE, FAILED, UNDER_WAY, Path, PathStatus
from fastvi._core.steps.pivoting.tableau cimport Tableau, is_doubtful_pivot, is_reachable
from fastvi._core.vectors cimport clear, copy, noise

cdef enum:  # The figures of the history. The measure is the artificial variable t.
    ATTEMPT = 1

cdef Index PATIENCE = 1 << 30  # The residual need not fall along a path.

# An attempt costs about the cube of the size, so a small problem gets more of them.
cdef double RESTART_WORK = 3e8, FEWEST_ATTEMPTS = 6, MOST_ATTEMPTS = 60
cdef Index MOST_COMPLETIONS = 8  # If the driver refuses the ends of so many paths, rounding is the obstacle.
cdef Index FRESH_EVERY = 3  # Of so many such ends, all but one are tried again from their own basis.
# A path with more pivots than this, and this many for each variable, is given up. Paths of exponential length
# are peculiar to one covering vector. The limit doubles each time, in case the problem needs a long one.
cdef Index LONG_PATH = 1000, PIVOTS_PER_VARIABLE = 20
cdef Index MOST_SPREAD = 4  # Each restart varies the covering vector more, up to this.

# The first basis of an attempt.
cdef double OFF_BOUND = 1e-7  # An iterative method stops just short of a bound, so nearer counts as on it.
cdef double SINGULAR = 1e-11  # A pivot this small is not worth taking.
cdef double OWN_ROW = 10  # A variable's own row is preferred by this factor, to keep the basis complementary.
cdef Index MOST_ROUNDS = 4  # After so many singular blocks, the attempt starts from the empty one.

cdef enum Plan:  # Which variables an attempt wants in its first basis.
    COLD  # the free variables
    GIVEN  # the variables that the start has off their bounds
    LAST  # those of the basis in which the last attempt ended
    EMPTY
    RANDOM
    FULL

cdef Plan[8] RESTARTS = [LAST, COLD, EMPTY, FULL, LAST, RANDOM, LAST, RANDOM]

cdef enum Phase:
    CHOOSING
    ENTERING
    FOLLOWING


cdef class Lemke(Step):
    cdef Tableau T
    cdef Path path
    cdef Phase phase
    cdef Plan plan
    cdef bint dense  # whether M is
    cdef double* point  # w in the tableau's units
    cdef double* weights  # of the covering vector
    cdef Index* wanted  # whether w_i is to be in the first basis
    cdef Index cursor, rounds  # of the search for that basis
    cdef Index attempts, most_attempts, restarts, completions, longest_path

    def __init__(self, Model model, bint dense):
        super().__init__(model, ("attempt",))
        self.T = Tableau(model.n + model.m)
        self.path, self.dense, self.patience = Path(self.T), dense, PATIENCE

    cdef bint take_memory(self) noexcept nogil:
        cdef Index n = self.model.n + self.model.m
        self.point, self.weights = self.model.workspace.claim(n), self.model.workspace.claim(2 * n)
        self.wanted = <Index*>self.model.workspace.claim(n)
        self.most_attempts = <Index>clip(RESTART_WORK / (<double>n * n * n), FEWEST_ATTEMPTS, MOST_ATTEMPTS)
        return Step.take_memory(self)

    cdef bint load(self) noexcept nogil:
        self.dense = (<Affine>self.model.f).transposed.dense
        if not self.T.take_memory(self.model.n + self.model.m, self.model.workspace):
            return False
        return self.path.take_memory(self.model.workspace) and Step.load(self)

    cdef Outcome start(self) noexcept nogil:
        cdef Outcome outcome = Step.start(self)
        self.read(False)
        return outcome

    cdef void read(self, bint remote) noexcept nogil:
        """Take in the data, and plan the first attempt from w."""
        cdef Index i
        self.phase, self.plan, self.longest_path = CHOOSING, COLD, LONG_PATH + PIVOTS_PER_VARIABLE * self.T.n
        self.attempts = self.restarts = self.completions = 0
        self.T.read(self.model, remote)
        self.path.reset()
        for i in range(self.T.n):
            self.point[i] = self.w.x[i] / self.T.unit[i]
            if self.point[i] != clip(0.0, self.T.lower[i], self.T.upper[i]):
                self.plan = GIVEN

    cdef Outcome advance(self) noexcept nogil:
        cdef PathStatus status = UNDER_WAY
        self.cheap = True
        if self.phase == CHOOSING:
            self.choose()
        if self.phase == ENTERING:
            if self.enter_next():
                return RUNNING
            status = self.begin()
        if status == UNDER_WAY:
            status = self.path.follow()
        if status == UNDER_WAY and self.path.pivots > self.longest_path:
            status, self.longest_path = FAILED, 2 * self.longest_path
        cdef Outcome outcome = self.write_answer(status)
        return outcome if outcome or status == UNDER_WAY else self.end(status)

    cdef Outcome end(self, PathStatus status) noexcept nogil:
        """Have the driver judge the end of this path, and plan the next in case it is not satisfied."""
        self.cheap, self.phase = False, CHOOSING
        if self.T.deferred and self.needs_remote_rows(status):
            self.read(True)
            self.plan = COLD
            return RUNNING
        self.completions += status == COMPLETE
        if status == COMPLETE and self.completions % FRESH_EVERY:
            self.plan = LAST  # A fresh tableau for this basis shows what rounding hid.
        elif self.plan == GIVEN:
            self.plan = COLD
        else:
            self.plan = RESTARTS[self.restarts % 8]
            self.restarts += 1
        cdef bint exhausted = self.attempts >= self.most_attempts or self.completions >= MOST_COMPLETIONS
        return STALLED if exhausted else RUNNING

    cdef bint needs_remote_rows(self, PathStatus status) noexcept nogil:
        cdef Index j
        cdef double* products = self.weights  # The next path sets them afresh.
        if status != COMPLETE:
            return self.attempts >= self.most_attempts
        clear(products, self.model.m)
        self.model.add_rows(self.w.x, products, span(0, self.model.n))
        for j in range(self.model.m_eq, self.model.m):
            if is_remote(self.model.rhs[j]) and products[j] > self.model.rhs[j]:
                return True
        return False

    cdef void choose(self) noexcept nogil:
        """Say which variables should be basic, and on which bounds the others rest."""
        cdef Index i
        cdef double below, above
        cdef bint inside
        self.attempts += 1
        for i in range(self.T.n):
            if self.plan != GIVEN and (self.plan != LAST or not isfinite(self.point[i])):
                self.point[i] = clip(0.0, self.T.lower[i], self.T.upper[i])
            below, above = self.point[i] - self.T.lower[i], self.T.upper[i] - self.point[i]
            self.path.choose_side(i, below < above or (below == above and self.T.r[i] >= 0))
            inside = min(below, above) > 0
            if self.plan == GIVEN:
                self.wanted[i] = min(below, above) > OFF_BOUND
            elif self.plan == LAST:
                self.wanted[i] = inside or self.T.place[i] >= 0
            elif self.plan == RANDOM:
                self.wanted[i] = self.T.is_free(i) or noise(i, 2 * self.attempts) > 0
            else:
                self.wanted[i] = self.plan == FULL or (self.plan == COLD and self.T.is_free(i))
            self.wanted[i] = self.wanted[i] and self.T.lower[i] < self.T.upper[i]
        self.T.load()
        self.phase, self.cursor, self.rounds = ENTERING, 0, 0
        self.figures[MEASURE], self.figures[ATTEMPT] = 1, self.attempts  # There is no t yet.

    cdef bint enter_next(self) noexcept nogil:
        """Pivot the next wanted variable into the basis, free ones first. Return false if none is left."""
        cdef Index i, row
        cdef const double* column
        while self.cursor < 2 * self.T.n or self.shrink():
            i = self.cursor % self.T.n
            self.cursor += 1
            if not self.wanted[i] or self.T.is_free(i) != (self.cursor <= self.T.n):
                continue
            row, column = self.pivot_row(i), self.T.column(i)
            if row >= 0 and is_doubtful_pivot(column, row, self.T.n):
                self.T.clean(i)
                row = self.pivot_row(i)
            if row >= 0:
                self.T.pivot(row, i)
                return True
        return False

    cdef Index pivot_row(self, Index variable) noexcept nogil:
        """Return the row of the largest pivot among the wanted s, or -1 if all of them vanish."""
        cdef Index i, row = -1
        cdef double size, largest = SINGULAR
        cdef const double* column = self.T.column(variable)
        for i in range(self.T.n):
            size = fabs(column[i]) * (OWN_ROW if i == variable else 1)
            if self.wanted[i] and self.T.basic[i] >= self.T.room and size > largest:
                row, largest = i, size
        return row

    cdef bint shrink(self) noexcept nogil:
        """If a singular block has left the basis not complementary, start again with a smaller block.

        The independent columns of a monotone block have independent rows, so there one round is enough.
        """
        cdef Index i
        cdef bint entered, left, complementary = True
        for i in range(self.T.n):
            entered, left = self.T.place[i] >= 0, self.T.place[self.T.room + i] < 0
            complementary = complementary and entered == left
            self.wanted[i] = entered and (left or self.rounds == 0) and self.rounds < MOST_ROUNDS
        if not complementary:
            self.T.load()
            self.cursor, self.rounds = 0, self.rounds + 1
        return not complementary

    cdef PathStatus begin(self) noexcept nogil:
        """Put the nonbasic variables on bounds, and start the path."""
        cdef Index i
        cdef double spread = min(self.restarts, MOST_SPREAD)
        self.path.place_variables(self.point)
        for i in range(self.T.size):
            # With row norms for weights the path starts at the row that is farthest from holding.
            self.weights[i] = self.T.row_norm[i if i < self.T.n else self.T.original[i]] or 1.0
            if spread:
                self.weights[i] *= exp(spread * (2 * fabs(noise(i, 2 * self.attempts + 1)) - 2))
        self.phase = FOLLOWING
        return self.path.begin(self.weights)

    cdef Outcome write_answer(self, PathStatus status) noexcept nogil:
        """Bring the path's point to the user's units and into X."""
        cdef Index i
        copy(self.path.value, self.point, self.T.n)
        for i in range(self.T.n, self.T.size):
            self.point[self.T.original[i]] -= self.path.value[i]
        cdef double t = self.path.value[self.T.t]
        self.figures[MEASURE] = t if isfinite(t) else INFINITY
        for i in range(self.T.n):
            if not is_reachable(self.point[i] * self.T.unit[i]):
                return RUNNING  # The path has diverged, and w stays where it was.
        for i in range(self.T.n):
            self.w.x[i] = self.point[i] * self.T.unit[i]
        self.model.domain.project(self.w.x, self.w.x, span(0, self.model.n))
        self.model.project_multipliers(&self.w)
        if status != UNDER_WAY or not self.dense or self.model.f.diagonal != NULL:
            return self.model.evaluate(&self.w)
        # A full product with M would cost as much as the pivot. This one skips the zeros of x.
        self.T.leading_product(self.w.x, self.w.fx, self.model.n)
        self.model.f.count_evaluation()
        return RUNNING
