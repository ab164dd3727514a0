"""The Newton system as one dense matrix of the unknowns that are not removed.

A row with a large dy is a safe pivot, and joins J as k k' / dy. The other rows stay, and the factor pivots.
A symmetric J that is safely definite goes first, by Cholesky's method, which takes half the work.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.string cimport memcmp

from fastvi._core.base cimport table_at, vectorised, worst
from fastvi._core.factors.dense.panels cimport (
    cholesky, corner, entry, finish_by_lu, lu, lu_solve, lu_solve_transposed, mixed_solve, padded, stride_for,
    subtract_square,
)
from fastvi._core.linalg.compressed cimport Compressed
from fastvi._core.matrices.matrix cimport Dense
from fastvi._core.matrices.mirrored cimport is_changing
from fastvi._core.matrices.tables cimport Table, write_matrix
from fastvi._core.vectors cimport axpy, clear, copy, dot, fill

# Eliminating a row magnifies rounding errors by its weight over dy.
cdef double THRESHOLD = 1e-4, CAREFUL_THRESHOLD = 0.1, LEAST_THRESHOLD = 1e-12
cdef double CHOLESKY_FLOOR = 1e-13  # in equilibrated units; a smaller pivot is left to the pivoted factor
cdef double LEADING_FLOOR = 1e-6  # the same if rows follow, whose rounding errors grow with its inverse
cdef double ASYMMETRY = 1e-15  # relative; what rounding leaves in a symmetric product
cdef Index BATCH = 128  # eliminated rows that are multiplied together
cdef Index FEWEST_FOR_CHOLESKY = 12


cpdef Index most_rows(Index n, Index m) noexcept nogil:
    """How many rows a factor has room for. Beyond n they are dependent, so more would gain little."""
    return min(m, 2 * n + 200)


cdef double largest_diagonal(Index size, Panel a) noexcept nogil:
    """Of the reciprocal pivots in a factor; not finite if the factor is of no use."""
    cdef Index i
    cdef double value, largest = 0
    for i in range(size):
        value = fabs(entry(a, i, i)[0])
        largest = worst(largest, value if value != 0 else INFINITY)
    return largest


cdef vectorised scale_column(
    const double* source, const double* scales, double scale, double* column, Index count
) noexcept nogil:
    cdef Index a
    for a in range(count):
        column[a] = source[a] * scales[a] * scale - column[a]


cdef void gather_columns(
    const double* J, Index stride, const Index* kept, const double* scales, Index count, Panel out
) noexcept nogil:
    """out = scales * J[kept, kept] * scales - out, for a column-major J."""
    cdef Index a, b
    cdef const double* source
    cdef double* column
    cdef double scale
    for b in range(count):
        source, column, scale = J + kept[b] * stride, entry(out, 0, b), scales[b]
        if count == stride:  # Every variable is kept.
            scale_column(source, scales, scale, column, count)
            continue
        for a in range(count):
            column[a] = source[kept[a]] * scales[a] * scale - column[a]


cdef void gather_rows(
    const double* J, Index stride, const Index* kept, const double* scales, Index count, Panel out
) noexcept nogil:
    """The same for a row-major J, four rows at a time so that the writes are adjacent."""
    cdef Index a, b, j, k
    cdef const double* sources[4]
    cdef double factors[4]
    cdef double* column
    cdef double scale
    for a in range(0, count, 4):
        for k in range(4):
            sources[k] = J + kept[min(a + k, count - 1)] * stride
            factors[k] = scales[a + k] if a + k < count else 0.0
        for b in range(count):
            j, column, scale = kept[b], entry(out, a, b), scales[b]
            for k in range(4):
                column[k] = sources[k][j] * factors[k] * scale - column[k]


cdef class DenseKkt(Kkt):
    """J is contiguous in either order. If it is the dense copy of a changing CSR matrix, that is `source`.

    J may be None if `transposed` is dense by columns, and so holds it. K may be None if there are no rows.
    """

    def __init__(
        self, transposed, A, C, control, const double[:, :] J, const double[:, ::1] K,
        bint changing, bint careful, source, blocks=None,
    ):
        Kkt.__init__(self, transposed, A, C, control, blocks)
        self.J, self.K, self.changing, self.pivots = J, K, changing, True
        if J is None:
            self.J = (<Dense?>transposed).lines
        self.rows_change = is_changing(A) or is_changing(C)
        if self.rows_change:
            only = self.A if self.A.rows else self.C
            in_place = isinstance(only, Dense) and &(<Dense>only).lines[0, 0] == &self.K[0, 0]
            self.copies_rows = not in_place
        self.threshold = CAREFUL_THRESHOLD if careful else THRESHOLD
        self.scatters = source is not None
        if self.scatters:
            self.starts, self.indices, self.values = source.indptr, source.indices, source.data
        if not self.take_memory(self.workspace):
            self.workspace.raise_if_exhausted()

    cdef void point_at(self, const double* J, const double* K, bint symmetric) noexcept nogil:
        """Take the row-major entries of matrices that have been replaced. `resize` must follow."""
        self.known_symmetric = symmetric
        self.J = table_at(J, self.transposed.rows, self.transposed.rows)
        self.K = table_at(K, self.A.rows + self.C.rows, self.transposed.rows)

    cdef bint resize(self, Workspace workspace) noexcept nogil:
        return Kkt.resize(self, workspace) and self.take_memory(workspace)

    cdef bint take_memory(self, Workspace workspace) noexcept nogil:
        self.capacity = most_rows(self.n, self.m)
        cdef Index size = padded(self.n + self.capacity)
        cdef double typical = self.n + min(self.m, self.n) / 2.0
        self.work = 2 * typical * typical * typical / 3 + <double>self.n * self.n * self.m
        self.d, self.kept = workspace.claim(self.n + self.m), <Index*>workspace.claim(size)
        self.scales, self.packed = workspace.claim(size), workspace.claim(size)
        self.swaps, self.eliminated_rows = <Index*>workspace.claim(size), <Index*>workspace.claim(self.m)
        self.eliminated_inverse = workspace.claim(self.m)
        self.factors.at = workspace.claim_uncleared(size * (size + 4))
        self.batch.at = workspace.claim_uncleared(min(self.m, BATCH) * (padded(self.n) + 4))
        self.valid = self.examined = False
        return not workspace.exhausted

    cdef void take_pattern(self, bint original) noexcept nogil:
        if self.scatters:
            clear(<double*>&self.J[0, 0], self.n * self.n)

    cdef void refresh(self) noexcept nogil:
        cdef Index i, k
        self.valid &= not self.rows_change
        if self.copies_rows:
            write_matrix(self.A, Table(<double*>&self.K[0, 0], self.n, 1))
            write_matrix(self.C, Table(<double*>&self.K[0, 0] + self.A.rows * self.n, self.n, 1))
        if not self.changing:
            return
        for i in range(self.n if self.scatters else 0):
            for k in range(self.starts[i], self.starts[i + 1]):
                (<double*>&self.J[i, self.indices[k]])[0] = self.values[k]
        self.valid = self.examined = False

    cdef void forget(self) noexcept nogil:
        self.valid = self.examined = False

    cdef void examine(self) noexcept nogil:
        cdef Index i, j, n = self.n
        cdef const double* J = &self.J[0, 0]  # Its order makes no difference here.
        self.examined, self.leads, self.symmetric = True, True, False
        for i in range(0 if self.known_symmetric else n):
            for j in range(i):
                if fabs(J[i * n + j] - J[j * n + i]) > ASYMMETRY * fabs(J[i * n + j]):
                    return
        self.symmetric = True

    cdef bint factor(self, const double* d) noexcept nogil:
        if self.valid and self.blocks is None and memcmp(d, self.d, (self.n + self.m) * sizeof(double)) == 0:
            return not self.control.halt
        copy(d, self.d, self.n + self.m)
        if not self.examined:
            self.examine()
        self.choose(d)
        self.definite = self.try_cholesky()
        if self.definite:
            finish_by_lu(self.size, self.definite, self.factors, self.swaps, self.control)
        else:
            self.assemble()
            lu(self.size, self.size, self.factors, self.swaps, self.control)
        cdef double root = largest_diagonal(self.definite, self.factors)
        cdef Panel rest = corner(self.factors, self.definite, self.definite)
        self.largest_inverse = worst(root * root, largest_diagonal(self.size - self.definite, rest))
        self.valid = self.largest_inverse < INFINITY and not self.control.halt
        return self.valid

    cdef Index try_cholesky(self) noexcept nogil:
        """Return the number of columns that it has factorised, which are all if no row is kept."""
        cdef bint has_rows = self.count > self.variables
        cdef Index cols = self.variables & ~3 if has_rows else self.size
        if not self.symmetric or self.variables < FEWEST_FOR_CHOLESKY:
            return 0
        if has_rows and not (self.leads and self.threshold < CAREFUL_THRESHOLD):
            return 0
        if self.blocks is not None and not self.blocks.symmetric:
            return 0
        self.assemble()
        fill(self.packed, LEADING_FLOOR if has_rows else CHOLESKY_FLOOR, self.size)
        if cholesky(self.size, cols, self.factors, self.packed, self.control) == 0:
            return cols
        # A matrix that was not definite once is likely to fail again, which would double the cost.
        self.leads = False
        self.symmetric = has_rows  # Without rows the floor is lower, so it may still pass there.
        return 0

    cdef void choose(self, const double* d) noexcept nogil:
        """Sort the unknowns into kept, eliminated and removed."""
        cdef Index i, small = self.m, count = 0, n = self.n
        cdef double threshold = self.threshold
        while small > self.capacity and threshold > LEAST_THRESHOLD:
            small = 0
            for i in range(n, n + self.m):
                small += d[i] < threshold * self.weights[i]
            if small > self.capacity:
                threshold /= 10
        for i in range(n):
            self.kept[count] = i
            count += d[i] != INFINITY
        self.variables, self.eliminated = count, 0
        for i in range(n, n + self.m):
            if d[i] < threshold * self.weights[i] and count < self.variables + self.capacity:
                self.kept[count] = i
                count += 1
            elif d[i] != INFINITY:
                self.eliminated_rows[self.eliminated] = i - n
                self.eliminated_inverse[self.eliminated] = 1 / max(d[i], LEAST_THRESHOLD * self.weights[i])
                self.eliminated += 1
        for i in range(count):
            self.scales[i] = self.weights[self.kept[i]] + d[self.kept[i]]
        for i in range(0 if self.blocks is None else self.variables):
            self.scales[i] += fabs(self.blocks.diagonal(self.kept[i]))
        for i in range(count):
            self.scales[i] = 1 / sqrt(self.scales[i])
        self.count, self.size = count, padded(count)
        self.factors.stride, self.batch.stride = stride_for(count), stride_for(self.variables)

    cdef void eliminate(self) noexcept nogil:
        """factors -= K' inv(dy) K, over the eliminated rows."""
        cdef Index a, b, k, count = self.variables, size = padded(self.variables)
        cdef const double* row
        cdef double* column
        cdef double root
        for k in range(self.eliminated):
            row, root = &self.K[self.eliminated_rows[k], 0], sqrt(self.eliminated_inverse[k])
            column = entry(self.batch, 0, k % BATCH)
            for a in range(count):
                column[a] = row[self.kept[a]] * self.scales[a] * root
            clear(column + count, size - count)
            if (k + 1) % BATCH == 0 or k + 1 == self.eliminated:
                subtract_square(size, size, k % BATCH + 1, self.batch, self.factors, self.control)
        for a in range(0, size, 4):
            for b in range(a, size):
                for k in range(a, min(a + 4, b)):
                    entry(self.factors, k, b)[0] = entry(self.factors, b, k)[0]

    cdef void assemble(self) noexcept nogil:
        cdef Index a, b, n = self.n
        cdef Panel out = self.factors
        cdef const double* row
        cdef double value
        clear(out.at, self.size * out.stride)
        if self.eliminated:
            self.eliminate()
        if self.symmetric or self.J.strides[0] == sizeof(double):
            gather_columns(&self.J[0, 0], n, self.kept, self.scales, self.variables, out)
        else:
            gather_rows(&self.J[0, 0], n, self.kept, self.scales, self.variables, out)
        if self.blocks is not None:
            self.add_blocks()
        for b in range(self.variables, self.count):
            row = &self.K[self.kept[b] - n, 0]
            for a in range(self.variables):
                value = row[self.kept[a]] * self.scales[a] * self.scales[b]
                entry(out, a, b)[0] = entry(out, b, a)[0] = value
        for a in range(self.count):
            value = self.d[self.kept[a]] * self.scales[a] * self.scales[a]
            entry(out, a, a)[0] += value if a < self.variables else -value
        for a in range(self.count, self.size):
            entry(out, a, a)[0] = 1

    cdef void add_blocks(self) noexcept nogil:
        """The kept variables are in order, and so are the entries of each row."""
        cdef Compressed rows = self.blocks.rows
        cdef Index a, b, k
        for a in range(self.variables):
            b = a
            for k in range(rows.starts[self.kept[a]], rows.starts[self.kept[a] + 1]):
                while b > 0 and self.kept[b] > rows.indices[k]:
                    b -= 1
                while b + 1 < self.variables and self.kept[b] < rows.indices[k]:
                    b += 1
                if self.kept[b] == rows.indices[k]:
                    entry(self.factors, a, b)[0] += rows.values[k] * self.scales[a] * self.scales[b]

    cdef void pack(self, const double* v) noexcept nogil:
        """Copy the kept entries of v into `packed`, in equilibrated units."""
        cdef Index a
        for a in range(self.count):
            self.packed[a] = v[self.kept[a]] * self.scales[a]
        clear(self.packed + self.count, self.size - self.count)

    cdef void solve_packed(self, bint transpose) noexcept nogil:
        if self.definite:
            mixed_solve(self.size, self.definite, self.factors, self.swaps, self.packed)
        elif transpose:
            lu_solve_transposed(self.size, self.factors, self.swaps, self.packed)
        else:
            lu_solve(self.size, self.factors, self.swaps, self.packed)

    cdef void unpack(self, double* v) noexcept nogil:
        """Write every entry of v but those of the eliminated rows."""
        cdef Index a
        clear(v, self.n)
        for a in range(self.n, self.n + self.m):
            v[a] = v[a] if self.d[a] != INFINITY else 0.0
        for a in range(self.count):
            v[self.kept[a]] = self.packed[a] * self.scales[a]

    cdef void solve(self, double* v) noexcept nogil:
        self.solve_either_way(v, False)

    cdef void solve_transposed(self, double* v) noexcept nogil:
        self.solve_either_way(v, True)

    cdef void solve_either_way(self, double* v, bint transpose) noexcept nogil:
        """The eliminated rows enter symmetrically, so only the factor is transposed."""
        cdef Index i, k, n = self.n
        for k in range(self.eliminated):
            i = self.eliminated_rows[k]
            axpy(v[n + i] * self.eliminated_inverse[k], &self.K[i, 0], v, n)
        self.pack(v)
        self.solve_packed(transpose)
        self.unpack(v)
        for k in range(self.eliminated):
            i = self.eliminated_rows[k]
            v[n + i] = (dot(&self.K[i, 0], v, n) - v[n + i]) * self.eliminated_inverse[k]
