"""A dense Newton system that keeps its factor M while only a few unknowns are added or removed.

Each such unknown borders M with a column of U and a row of V: its own if it is added, and a unit vector that
holds it at zero if it is removed. Only the small matrix D - V inv(M) U is factorised afresh. See Gill,
Murray, Saunders and Wright, "A Schur-complement method for sparse quadratic programming" (1990).
"""

from libc.math cimport INFINITY, sqrt

from fastvi._core.base cimport Index, Workspace
from fastvi._core.factors.dense.dense cimport DenseKkt, largest_diagonal
from fastvi._core.factors.dense.panels cimport (
    Panel, corner, entry, lu, lu_solve, lu_solve_many, lu_solve_transposed, mixed_to_lu, padded,
    stride_for, subtract_columns, subtract_dots, subtract_product,
)
from fastvi._core.vectors cimport clear, copy

FEWEST_FOR_BORDERS = 24  # unknowns

cdef double LARGEST_INVERSE = 1e5  # of an equilibrated pivot; beyond it, a border would lose too many digits
cdef double ENTRY_COST = 40  # of gathering an entry and of the loops over it, in floating-point operations
cdef double SAVING = 0.7  # a border must cost at most this share of a factor, since it slows each solve


cdef class BorderedKkt(DenseKkt):
    cdef Index width, widest
    cdef Index* members  # the unknowns in the border
    cdef char* is_member
    cdef double* member_scales  # zero for a removed unknown
    cdef Panel Z, V, complement  # Z = inv(M) U
    cdef Index* border_swaps
    cdef double* border

    def __init__(self, transposed, A, C, control, J, K, changing, careful, source, blocks=None):
        if blocks is not None:
            raise ValueError("a bordered factor cannot take a block shift, which changes with each factor")
        DenseKkt.__init__(self, transposed, A, C, control, J, K, changing, careful, source)

    cdef bint take_memory(self, Workspace workspace) noexcept nogil:
        DenseKkt.take_memory(self, workspace)
        cdef Index size = padded(self.n + self.capacity), widest = padded(size // 3)
        self.width, self.widest = 0, widest
        self.members, self.border_swaps = <Index*>workspace.claim(widest), <Index*>workspace.claim(widest)
        self.member_scales, self.border = workspace.claim(widest), workspace.claim(widest)
        self.is_member = <char*>workspace.claim((self.n + self.m) // 8 + 1)
        self.Z.at = workspace.claim_uncleared((widest + 4) * (2 * size + widest + 8))
        if workspace.exhausted:
            return False
        self.V.at = self.Z.at + (widest + 4) * (size + 4)
        self.complement.at = self.V.at + (widest + 4) * size
        return True

    cdef bint factor(self, const double* d) noexcept nogil:
        cdef Index k
        if self.valid and self.is_worth_bordering(d) and self.update(d):
            return not self.control.halt
        for k in range(self.width):
            self.is_member[self.members[k]] = False
        self.width = 0
        return DenseKkt.factor(self, d)

    cdef inline Index room(self) noexcept nogil:
        return min(self.widest, padded(self.size // 3))

    cdef inline bint has_switched(self, const double* d, Index i) noexcept nogil:
        return (d[i] == INFINITY) != (self.d[i] == INFINITY)

    cdef bint is_worth_bordering(self, const double* d) noexcept nogil:
        cdef Index i
        cdef double width = 0, fresh = 0, count = 0, size = self.size
        if self.eliminated or self.largest_inverse > LARGEST_INVERSE:
            return False
        for i in range(self.n + self.m):
            count += d[i] != INFINITY
            if self.has_switched(d, i):
                width += 1
                fresh += not self.is_member[i]
            elif d[i] != self.d[i]:
                return False
        cdef double cost = 2 * size * (fresh * (size + 2 * ENTRY_COST) + width * width)
        cost += width * width * (2 * width / 3 + 2 * ENTRY_COST)
        cdef double afresh = count * count * (count * (1 if self.definite else 2) / 3 + ENTRY_COST)
        return 0 < width <= self.room() and cost < SAVING * afresh

    cdef inline double element(self, Index i, Index j) noexcept nogil:
        if i < self.n:
            return self.J[i, j] if j < self.n else self.K[j - self.n, i]
        return self.K[i - self.n, j] if j < self.n else 0.0

    cdef void dismiss(self, Index k) noexcept nogil:
        """The last member takes the place of one that has switched back."""
        cdef Index a, last = self.width - 1
        self.is_member[self.members[k]], self.width = False, last
        self.members[k], self.member_scales[k] = self.members[last], self.member_scales[last]
        copy(entry(self.Z, 0, last), entry(self.Z, 0, k), self.size)
        for a in range(self.size):
            entry(self.V, k, a)[0] = entry(self.V, last, a)[0]

    cdef void blank(self, Index k) noexcept nogil:
        cdef Index a
        clear(entry(self.Z, 0, k), self.size)
        for a in range(self.size):
            entry(self.V, k, a)[0] = 0

    cdef void admit(self, Index i, double d) noexcept nogil:
        cdef Index a, k = self.width
        cdef double scale = 1 / sqrt(self.weights[i] + d)
        cdef double* column = entry(self.Z, 0, k)
        self.members[k], self.member_scales[k], self.is_member[i], self.width = i, scale, True, k + 1
        if d == INFINITY:
            for a in range(self.count):
                column[a] = entry(self.V, k, a)[0] = self.kept[a] == i
        else:
            for a in range(self.count):
                column[a] = self.element(self.kept[a], i) * self.scales[a] * scale
                entry(self.V, k, a)[0] = self.element(i, self.kept[a]) * self.scales[a] * scale
        for a in range(self.count, self.size):
            column[a] = entry(self.V, k, a)[0] = 0

    cdef bint update(self, const double* d) noexcept nogil:
        cdef Index i, k
        if self.definite:
            mixed_to_lu(self.size, self.definite, self.factors, self.swaps)
            self.definite = 0
        self.Z.stride, self.V.stride = stride_for(self.size), stride_for(self.room())
        for k in range(self.width - 1, -1, -1):
            if not self.has_switched(d, self.members[k]):
                self.dismiss(k)
        cdef Index old = self.width
        for i in range(self.n + self.m):
            if self.has_switched(d, i) and not self.is_member[i]:
                self.admit(i, d[i])
        cdef Index fresh = padded(self.width - old)
        for k in range(self.width, padded(self.width)):
            self.blank(k)
        clear(entry(self.Z, 0, self.width), (old + fresh - self.width) * self.Z.stride)
        lu_solve_many(self.size, fresh, self.factors, self.swaps, corner(self.Z, 0, old), self.control)
        return self.factor_complement(d)

    cdef bint factor_complement(self, const double* d) noexcept nogil:
        cdef Index a, b, i, size = padded(self.width)
        cdef double scale
        cdef double* column
        self.complement.stride = stride_for(size)
        clear(self.complement.at, size * self.complement.stride)
        for b in range(size):
            column = entry(self.complement, 0, b)
            if b >= self.width:
                column[b] = 1
            elif self.member_scales[b] != 0:
                i, scale = self.members[b], self.member_scales[b]
                for a in range(self.width):
                    column[a] = self.element(self.members[a], i) * self.member_scales[a] * scale
                column[b] += (d[i] if i < self.n else -d[i]) * scale * scale
        subtract_product(size, size, self.size, self.V, self.Z, self.complement, self.control)
        lu(size, size, self.complement, self.border_swaps, self.control)
        return largest_diagonal(size, self.complement) <= LARGEST_INVERSE

    cdef void solve_either_way(self, double* v, bint transpose) noexcept nogil:
        cdef Index i, k, size = padded(self.width)
        if size == 0:
            DenseKkt.solve_either_way(self, v, transpose)
            return
        clear(self.border, size)
        for k in range(self.width):
            i = self.members[k]
            self.border[k] = v[i] * self.member_scales[k] if self.member_scales[k] != 0 else 0.0
            v[i] = 0
        self.pack(v)
        if transpose:  # U' inv(M') is Z'.
            subtract_dots(self.size, size, self.Z, self.packed, self.border)
            lu_solve_transposed(size, self.complement, self.border_swaps, self.border)
            subtract_dots(size, self.size, self.V, self.border, self.packed)
            self.solve_packed(True)
        else:
            self.solve_packed(False)
            subtract_columns(size, self.size, self.V, self.packed, self.border)
            lu_solve(size, self.complement, self.border_swaps, self.border)
            subtract_columns(self.size, size, self.Z, self.border, self.packed)
        self.unpack(v)
        for k in range(self.width):
            v[self.members[k]] = self.border[k] * self.member_scales[k]
