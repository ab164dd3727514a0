"""The Newton system for a diagonal J >= 0, through its Schur complement S = K inv(J + dx) K' + dy.

Rows that share no variable make a diagonal block of S, so only the other rows need a dense factor:

    S = [ D  B' ]        T - B inv(D) B' = L L'
        [ B  T  ]
"""

from libc.math cimport INFINITY, isfinite, sqrt

from fastvi._core.base cimport span, vectorised
from fastvi._core.factors.dense.panels cimport (
    cholesky, cholesky_solve, corner, entry, padded, stride_for, subtract_columns, subtract_dots,
    subtract_square,
)
from fastvi._core.factors.schur.rows cimport APART, COUPLED
from fastvi._core.linalg.arena cimport keep_doubles, keep_ints
from fastvi._core.vectors cimport axpy, clear, norm_inf, rescale

cdef double NOISE = 1e-14  # a pivot below this share of its diagonal entry is rounding error
cdef double EMPTY = 1e-12  # times its weight, the pivot that stands in for a zero
cdef Index BATCH = 128  # long columns that are multiplied together
cdef Index SHORT = 8  # entries; a column of no more is never worth a batch
cdef Index SCATTER_COST = 16  # of a scattered multiplication, in dense ones


cdef vectorised invert_diagonal(
    const double* J, const double* d, const double* weights, double* out, Index n, Index* unusable
) noexcept nogil:
    cdef Index i, count = 0
    cdef double pivot, stand_in
    for i in range(n):
        pivot, stand_in = J[i] + d[i], EMPTY * weights[i]
        count += not pivot >= 0
        out[i] = 1 / (stand_in if pivot == 0 else pivot)
    unusable[0] = count


cdef vectorised apply_inverse(const double* inverse, const double* v, double* out, Index n) noexcept nogil:
    """out = inverse * v, whatever v holds for a removed variable."""
    cdef Index i
    cdef double product
    for i in range(n):
        product = inverse[i] * v[i]
        out[i] = product if inverse[i] != 0 else 0.0


cdef class SchurKkt(Kkt):
    """If J is None, there is no factor until the plan has been made and `load` is called."""

    def __init__(self, transposed, A, C, control, const double[::1] J, RowPlan plan, blocks=None):
        if blocks is not None:
            raise ValueError("the Schur complement needs a diagonal matrix, so it cannot take a block shift")
        Kkt.__init__(self, transposed, A, C, control)
        self.plan = plan
        if J is not None:
            self.own_J, self.own_arena = J, Arena()
            self.load(&J[0], self.own_arena)
            self.own_arena.raise_if_exhausted()

    cdef bint load(self, const double* J, Arena arena) noexcept nogil:
        """Start afresh from this diagonal and what the plan now holds. Returns whether there was room."""
        cdef Index size = padded(self.plan.apart) + padded(self.plan.coupled), folded = self.plan.folded
        cdef Index stride = stride_for(self.plan.coupled)
        self.inverse, self.scaled = keep_doubles(arena, self.n), keep_doubles(arena, self.n)
        self.unfolded, self.folded_inverse = keep_doubles(arena, folded), keep_doubles(arena, folded)
        self.slots, self.sums = keep_ints(arena, self.m), keep_doubles(arena, self.m)
        self.kept = <Index*>arena.keep(size, sizeof(Index))
        self.places = <Index*>arena.keep(size, sizeof(Index))
        self.diagonal, self.packed = keep_doubles(arena, size), keep_doubles(arena, size)
        self.B.at = keep_doubles(arena, size * stride)
        self.batch.at = keep_doubles(arena, BATCH * stride if self.plan.longest > SHORT else 0)
        self.J, self.work = J, self.plan.work
        if arena.exhausted:
            self.J = NULL
        return not arena.exhausted

    cdef void refresh(self) noexcept nogil:
        self.plan.refresh()

    cdef bint factor(self, const double* d) noexcept nogil:
        cdef Index a, unusable
        if self.J == NULL:
            return False
        invert_diagonal(self.J, d, self.weights, self.inverse, self.n, &unusable)
        if unusable:
            return False
        self.fold(d + self.n)
        self.place_rows(d + self.n)
        clear(self.B.at, (self.apart + self.coupled) * self.B.stride)
        cdef Index pairs = self.assemble()
        for a in range(self.apart + self.coupled):
            if self.diagonal[a] == 0:
                self.diagonal[a] = EMPTY * self.weights[self.n + self.kept[a]]
        if not isfinite(norm_inf(self.diagonal, self.apart + self.coupled)):
            return False
        self.eliminate_apart(pairs)
        cholesky(self.coupled, self.coupled, self.T, self.diagonal + self.apart, self.control)
        for a in range(self.coupled):
            if not 0 < entry(self.T, a, a)[0] < INFINITY:
                return False
        return not self.control.halt

    cdef void fold(self, const double* dy) noexcept nogil:
        """Eliminate each folded row after its variable, in a form that does not cancel as dy vanishes."""
        cdef Index k, i, j
        cdef double pivot
        for k in range(self.plan.folded):
            i, j = self.plan.folded_rows[k], self.plan.folded_columns[k]
            pivot = self.plan.folded_values[k] * self.plan.folded_values[k] * self.inverse[j] + dy[i]
            self.unfolded[k] = self.inverse[j]
            self.folded_inverse[k] = 1 / (pivot if pivot != 0 else EMPTY * self.weights[self.n + i])
            if 0 < pivot < INFINITY:
                self.inverse[j] *= dy[i] / pivot

    cdef Index place_stage(self, char stage, Index count, const double* dy) noexcept nogil:
        cdef Index i
        for i in range(self.m):
            if self.plan.stages[i] == stage and dy[i] != INFINITY:
                self.slots[i], self.kept[count], self.diagonal[count] = count, i, dy[i]
                count += 1
        for i in range(count, padded(count)):
            self.kept[i], self.diagonal[i] = -1, 1
        return padded(count)

    cdef void place_rows(self, const double* dy) noexcept nogil:
        cdef Index i
        for i in range(self.m):
            self.slots[i] = -1
        self.apart = self.place_stage(APART, 0, dy)
        self.coupled = self.place_stage(COUPLED, self.apart, dy) - self.apart
        self.B.stride = self.batch.stride = stride_for(self.coupled)
        self.T = corner(self.B, 0, self.apart)

    cdef Index assemble(self) noexcept nogil:
        """Sum the columns' outer products. Returns a bound on the nonzeros of B."""
        cdef const Index* starts = self.plan.starts
        cdef const int* rows = self.plan.rows
        cdef const int* slots = self.slots
        cdef const double* values = self.plan.values
        cdef const double* inverse = self.inverse
        cdef double* diagonal = self.diagonal
        cdef double* lower = self.B.at
        cdef Index j, k, p, q, pairs = 0, stride = self.B.stride, apart = self.apart
        cdef double left, right, weight
        for j in range(self.n):
            k, weight = starts[j], inverse[j]
            if weight == 0:
                continue
            if starts[j + 1] - k == 2:  # an arc of a network
                p, q, left, right = slots[rows[k]], slots[rows[k + 1]], values[k], values[k + 1]
                if p >= 0 and q >= 0:
                    diagonal[p] += weight * left * left
                    diagonal[q] += weight * right * right
                    lower[min(p, q) * stride + max(p, q) - apart] -= weight * left * right
                    pairs += 1
                    continue
            pairs += self.add_column(k, starts[j + 1], sqrt(weight))
        self.add_batch()
        return pairs

    cdef Index add_column(self, Index start, Index end, double root) noexcept nogil:
        cdef Index a, b, k, p, count = 0, own = -1
        cdef double value, own_value = 0
        cdef double* column
        for k in range(start, end):
            p, value = self.slots[self.plan.rows[k]], root * self.plan.values[k]
            if p >= 0:
                self.diagonal[p] += value * value
                if p < self.apart:
                    own, own_value = p, value
                elif count < self.coupled:
                    self.places[count], self.packed[count] = p - self.apart, value
                    count += 1
        if own >= 0:
            for a in range(count):
                entry(self.B, self.places[a], own)[0] -= own_value * self.packed[a]
        if count > SHORT and count * count * SCATTER_COST > self.coupled * self.coupled:
            column = entry(self.batch, 0, self.batched)
            clear(column, self.coupled)
            for a in range(count):
                column[self.places[a]] = self.packed[a]
            self.batched += 1
            if self.batched == BATCH:
                self.add_batch()
        else:
            for a in range(count):
                column = entry(self.T, 0, self.places[a])
                for b in range(a + 1, count):
                    column[self.places[b]] -= self.packed[a] * self.packed[b]
        return count if own >= 0 else 0

    cdef void add_batch(self) noexcept nogil:
        subtract_square(self.coupled, self.coupled, self.batched, self.batch, self.T, self.control)
        self.batched = 0

    cdef void eliminate_apart(self, Index pairs) noexcept nogil:
        """B becomes B / sqrt(D), and T becomes T - B inv(D) B'."""
        cdef Index a, b, size = self.coupled
        cdef double* column
        for a in range(size):
            column = entry(self.T, a, a)
            rescale(column, -1.0, column, size - a)
            column[0] = self.diagonal[self.apart + a]
            self.diagonal[self.apart + a] *= NOISE
        for a in range(self.apart):
            self.diagonal[a] = 1 / sqrt(self.diagonal[a])
            rescale(entry(self.B, 0, a), -self.diagonal[a], entry(self.B, 0, a), size)
        if pairs * SCATTER_COST > size * self.apart:
            subtract_square(size, size, self.apart, self.B, self.T, self.control)
            return
        for a in range(self.apart):
            column = entry(self.B, 0, a)
            for b in range(size):
                if column[b] != 0:
                    axpy(-column[b], column + b, entry(self.T, b, b), size - b)

    cdef void solve_rows(self, double* y) noexcept nogil:
        """y = inv(S) y, which is zero for the rows outside S."""
        cdef Index a
        cdef double* head = self.packed
        cdef double* tail = self.packed + self.apart
        for a in range(self.apart + self.coupled):
            head[a] = y[self.kept[a]] if self.kept[a] >= 0 else 0.0
        apply_inverse(self.diagonal, head, head, self.apart)
        subtract_columns(self.coupled, self.apart, self.B, head, tail)
        cholesky_solve(self.coupled, self.T, tail)
        subtract_dots(self.coupled, self.apart, self.B, tail, head)
        apply_inverse(self.diagonal, head, head, self.apart)
        for a in range(self.m):
            y[a] = head[self.slots[a]] if self.slots[a] >= 0 else 0.0

    cdef void solve(self, double* v) noexcept nogil:
        cdef Index i, j, k, n = self.n, m_eq = self.A.rows
        cdef double alone
        cdef double* y = v + n
        cdef double* sums = self.sums
        apply_inverse(self.inverse, v, self.scaled, n)
        self.add_folded(y, self.scaled)
        rescale(y, -1.0, sums, self.m)
        self.A.add_product(1.0, self.scaled, sums, span(0, n))
        self.C.add_product(1.0, self.scaled, sums + m_eq, span(0, n))
        self.solve_rows(sums)
        self.A.add_transposed(-1.0, sums, v, span(0, n))
        self.C.add_transposed(-1.0, sums + m_eq, v, span(0, n))
        for k in range(self.plan.folded):
            i, j = self.plan.folded_rows[k], self.plan.folded_columns[k]
            if self.folded_inverse[k] != 0:
                alone = self.unfolded[k] * v[j] if self.unfolded[k] != 0 else 0.0
                sums[i] = (self.plan.folded_values[k] * alone - y[i]) * self.folded_inverse[k]
        apply_inverse(self.inverse, v, v, n)
        self.add_folded(y, v)
        rescale(sums, 1.0, y, self.m)

    cdef void solve_transposed(self, double* v) noexcept nogil:
        """With a diagonal J the matrix is symmetric."""
        self.solve(v)

    cdef void add_folded(self, const double* y, double* x) noexcept nogil:
        """Add to x what the folded rows' right-hand sides ask of it."""
        cdef Index k
        cdef double share
        for k in range(self.plan.folded):
            share = self.plan.folded_values[k] * self.unfolded[k] * self.folded_inverse[k]
            if share != 0:
                x[self.plan.folded_columns[k]] += share * y[self.plan.folded_rows[k]]
