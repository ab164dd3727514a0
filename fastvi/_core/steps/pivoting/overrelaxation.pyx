"""Projected successive overrelaxation, for a dense symmetric M on a box with a few rows.

One variable at a time moves past the minimum along its own axis, and a line of M brings f up to date. See
Cryer, "The solution of a quadratic programming problem using systematic overrelaxation" (1971). The rows
enter through an augmented Lagrangian with a mild penalty, whose multipliers move after each sweep.

Looking at a variable costs nothing beside moving it. So a sweep goes through the variables in a shuffled
order, and moves only those that gain about as much as the last sweep's mean, which does nearly as well as a
search for the best. Variables that rest on a bound never cost a line.
"""

cimport cython
from cpython.object cimport PyObject, PyTypeObject
from libc.math cimport INFINITY, fabs

from fastvi._core.base cimport clip, vectorised
from fastvi._core.matrices.loaded cimport LoadedMatrix
from fastvi._core.matrices.matrix cimport Dense
from fastvi._core.matrices.tables cimport Table, write_matrix
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport clear, copy

cdef double RELAXATION = 1.6  # Well-conditioned problems would like less, and ill-conditioned ones more.
cdef double PENALTY = 0.03  # what a row adds to a typical variable's curvature; more would couple them all
cdef double WORTHWHILE = 0.9  # of the mean gain. It is below one so that some variable always moves.
cdef double ASYMMETRY = 1e-10  # relative to the diagonal
cdef Index SAMPLES = 64  # of pairs of entries; a matrix is seldom symmetric in these and not in the rest


cdef const double* dense_entries(Matrix matrix) noexcept nogil:
    """Return those of a stored or loaded matrix, or NULL if it is not dense."""
    cdef PyObject* form = <PyObject*>matrix
    if form.ob_type == <PyTypeObject*>LoadedMatrix:
        form = (<LoadedMatrix>matrix).form
    return &(<Dense>form).lines[0, 0] if form.ob_type == <PyTypeObject*>Dense else NULL


cdef bint seems_definite(Matrix matrix) noexcept nogil:
    """Whether the matrix is dense, and a sample of its principal minors of order two are semidefinite."""
    cdef const double* M = dense_entries(matrix)
    cdef Index i, j, k, n = matrix.rows
    cdef double product, gap
    for k in range(0 if M == NULL else SAMPLES):
        i = k * n // SAMPLES
        j = (i + 1 + (k % 2) * k * k) % n
        product, gap = M[i * n + i] * M[j * n + j], fabs(M[i * n + j] - M[j * n + i])
        if not (M[i * n + i] > 0 and gap * gap <= ASYMMETRY * ASYMMETRY * product):
            return False
        if M[i * n + j] * M[i * n + j] > (1 + ASYMMETRY) * product:
            return False
    return M != NULL


cdef vectorised add_lines(Index n, const double** lines, const double* moves, double* out) noexcept nogil:
    cdef Index k
    cdef const double* a = lines[0]
    cdef const double* b = lines[1]
    cdef const double* c = lines[2]
    cdef const double* d = lines[3]
    cdef double s = moves[0], t = moves[1], u = moves[2], v = moves[3]
    for k in range(n):
        out[k] += (s * a[k] + t * b[k]) + (u * c[k] + v * d[k])


@cython.final
cdef class Overrelaxation:
    """The model must be in standard form, with at most MOST_ROWS rows. `now` is an input buffer too."""

    def __init__(self, Model model):
        self.model = model

    cdef bint take_memory(self) noexcept nogil:
        cdef Index n = self.model.n
        self.now.x, self.now.f = self.model.workspace.claim(n), self.model.workspace.claim(n)
        self.lower, self.upper = self.model.workspace.claim(n), self.model.workspace.claim(n)
        self.curvatures, self.order = self.model.workspace.claim(n), <Index*>self.model.workspace.claim(n)
        self.K = self.model.workspace.claim(n * min(self.model.m, MOST_ROWS))
        return not self.model.workspace.exhausted

    cdef bint read_data(self) noexcept nogil:
        """Begin a solve. False means that the method does not suit the data."""
        cdef Index i, j, count, n = self.model.n, m = self.model.m
        cdef Index stride = not (<Box>self.model.domain).uniform
        cdef double squares
        self.M = dense_entries((<Affine>self.model.f).transposed)
        if self.M == NULL or m > MOST_ROWS:
            return False
        for j in range(n):
            self.lower[j] = (<Box>self.model.domain).lower[j * stride]
            self.upper[j] = (<Box>self.model.domain).upper[j * stride]
            self.curvatures[j], self.order[j] = self.M[j * n + j], j
            if not self.curvatures[j] > 0:
                return False
        clear(self.K, n * m)
        write_matrix(self.model.A, Table(self.K, 1, m))
        write_matrix(self.model.C, Table(self.K + self.model.m_eq, 1, m))
        for i in range(m):
            squares, count = 0, 0
            for j in range(n):
                squares += self.K[j * m + i] * self.K[j * m + i] / self.curvatures[j]
                count += self.K[j * m + i] != 0
            self.penalties[i], self.now.multipliers[i] = PENALTY * count / squares if squares else 1.0, 0
        for j in range(n):
            for i in range(m):
                self.curvatures[j] += self.penalties[i] * self.K[j * m + i] * self.K[j * m + i]
        self.threshold, self.work, self.seed, self.pending = INFINITY, 0, 0, 0
        return True

    cdef void resume_from(self, const double* x, const double* f) noexcept nogil:
        """The multipliers stay as they are."""
        cdef Index i, j, m = self.model.m
        copy(x, self.now.x, self.model.n)
        copy(f, self.now.f, self.model.n)
        for i in range(m):
            self.now.excesses[i] = -self.model.rhs[i]
            for j in range(self.model.n):
                self.now.excesses[i] += self.K[j * m + i] * x[j]

    cdef void find_prices(self, double* prices) noexcept nogil:
        cdef Index i
        for i in range(self.model.m):
            prices[i] = self.now.multipliers[i] + self.penalties[i] * self.now.excesses[i]
            prices[i] = prices[i] if i < self.model.m_eq else max(prices[i], 0.0)

    cdef void sweep(self) noexcept nogil:
        """A move to a bound is made however little it gains, since it settles the variable's place."""
        cdef Index i, j, k, n = self.model.n, count = 0
        cdef double x, goal, force, step, gain, gains = 0
        cdef double[MOST_ROWS] prices
        self.find_prices(prices)
        for k in range(n):
            self.seed = self.seed * 6364136223846793005ULL + 1442695040888963407ULL  # Knuth's generator
            i = k + <Index>((self.seed >> 32) * (n - k) >> 32)
            j = self.order[i]
            self.order[i], self.order[k] = self.order[k], j
            x, force, step = self.now.x[j], self.force(j, prices), RELAXATION / self.curvatures[j]
            goal = clip(x - step * force, self.lower[j], self.upper[j])
            gain = (goal - x) * (goal - x) * self.curvatures[j]
            gains, count = gains + gain, count + (gain > 0)
            if (gain > self.threshold) | ((gain > 0) & ((goal == self.lower[j]) | (goal == self.upper[j]))):
                for i in range(self.pending):
                    force += self.moves[i] * self.lines[i][j]
                self.move(j, clip(x - step * force, self.lower[j], self.upper[j]))
                self.find_prices(prices)
        self.flush()
        copy(prices, self.now.multipliers, self.model.m)
        self.threshold, self.work = WORTHWHILE * gains / max(count, 1), self.work + LOOK_COST

    cdef void move(self, Index j, double x) noexcept nogil:
        """Give a variable this value. f shows that only after `flush`."""
        cdef Index i, m = self.model.m
        cdef double change = x - self.now.x[j]
        if change == 0:
            return
        self.now.x[j] = x
        for i in range(m):
            self.now.excesses[i] += change * self.K[j * m + i]
        self.lines[self.pending], self.moves[self.pending] = self.M + j * self.model.n, change
        self.pending += 1
        if self.pending == BATCH:
            self.flush()

    cdef void flush(self) noexcept nogil:
        cdef Index k
        if self.pending:
            for k in range(self.pending, BATCH):
                self.lines[k], self.moves[k] = self.lines[0], 0
            add_lines(self.model.n, self.lines, self.moves, self.now.f)
        self.work, self.pending = self.work + self.pending, 0
