"""Solving with the mass matrix M of a global contact problem.

Rigid bodies and short chains of them make small diagonal blocks, in some order, and those are inverted. A
mesh makes a large one, and then M gets a sparse factor.
"""

cimport cython
from libc.math cimport INFINITY, fabs, sqrt

from fastvi._core.base cimport Control, Workspace
from fastvi._core.contact.groups cimport join, number_groups, separate
from fastvi._core.linalg.arena cimport borrow_ints, keep_ints
from fastvi._core.linalg.compressed cimport count_entries
from fastvi._core.vectors cimport noise

cdef enum:
    LARGEST_BODY = 64  # degrees of freedom; a larger block is likely to be sparse

cdef double LEAST_PIVOT = 1e-14  # beside its diagonal entry; a smaller one is the rounding error of a zero
cdef double MOST_ERROR = 1e-4  # of a trial solve, which a singular matrix gets wholly wrong


cdef bint is_one_triangle(Compressed M) noexcept nogil:
    cdef Index i, k
    cdef bint below = False, above = False
    for i in range(M.lines):
        for k in range(M.starts[i], M.starts[i + 1]):
            below |= M.indices[k] < i and M.values[k] != 0
            above |= M.indices[k] > i and M.values[k] != 0
    return below != above


cdef Compressed mirrored(Compressed M, Arena arena) noexcept nogil:
    """Return the symmetric matrix of which M holds one triangle. Its rows are sorted if those of M are."""
    cdef Index i, j, k
    cdef int* starts = <int*>arena.keep_zeros(M.lines + 2, sizeof(int))
    cdef int* indices = keep_ints(arena, 2 * count_entries(M))
    cdef double* values = <double*>arena.keep(2 * count_entries(M), sizeof(double))
    if arena.exhausted:
        return M
    for i in range(M.lines):
        for k in range(M.starts[i], M.starts[i + 1]):
            if M.values[k] != 0:
                starts[i + 2] += 1
                starts[M.indices[k] + 2] += M.indices[k] != i
    for i in range(M.lines):
        starts[i + 2] += starts[i + 1]
    for i in range(M.lines):
        for k in range(M.starts[i], M.starts[i + 1]):
            j = M.indices[k]
            if M.values[k] != 0:
                indices[starts[i + 1]], values[starts[i + 1]] = j, M.values[k]
                starts[i + 1] += 1
            if M.values[k] != 0 and j != i:
                indices[starts[j + 1]], values[starts[j + 1]] = i, M.values[k]
                starts[j + 1] += 1
    return Compressed(M.lines, starts, indices, values)


cdef double diagonal_entry(Compressed M, Index i) noexcept nogil:
    cdef Index k
    for k in range(M.starts[i], M.starts[i + 1]):
        if M.indices[k] == i:
            return M.values[k]
    return 0


cdef bint invert(double* a, Index size) noexcept nogil:
    """Invert in place by Gauss and Jordan's method, unless a pivot shows that a is not positive definite."""
    cdef Index i, j, k
    cdef double share
    cdef double least[LARGEST_BODY]
    for k in range(size):
        least[k] = LEAST_PIVOT * fabs(a[k * size + k])
    for k in range(size):
        if not a[k * size + k] > least[k]:
            return False
        share, a[k * size + k] = 1 / a[k * size + k], 1
        for j in range(size):
            a[k * size + j] *= share
        for i in range(size):
            if i != k:
                share, a[i * size + k] = a[i * size + k], 0
                for j in range(size):
                    a[i * size + j] -= share * a[k * size + j]
    return True


@cython.final
cdef class Mass:
    def __init__(self, Control control, Workspace workspace):
        self.factor = SquareFactor(control, workspace)

    cdef Loading load(self, Compressed given, Arena arena) noexcept nogil:
        """Take in a matrix by rows, which the caller keeps alive."""
        self.matrix = mirrored(given, arena) if is_one_triangle(given) else given
        if not self.find_blocks(arena):
            return NO_ROOM
        return self.invert_blocks(arena) if self.by_bodies else self.factorise(arena)

    cdef bint find_blocks(self, Arena arena) noexcept nogil:
        cdef Compressed M = self.matrix
        cdef Index i, k, mark = arena.mark()
        cdef int* groups = borrow_ints(arena, M.lines)
        self.members = keep_ints(arena, M.lines)
        self.starts = <int*>arena.keep_zeros(M.lines + 2, sizeof(int))
        if arena.exhausted:
            return False
        separate(groups, M.lines)
        for i in range(M.lines):
            for k in range(M.starts[i], M.starts[i + 1]):
                if M.indices[k] != i and M.values[k] != 0:
                    join(groups, i, M.indices[k])
        self.count, self.by_bodies = number_groups(groups, M.lines), True
        for i in range(M.lines):
            self.starts[groups[i] + 2] += 1
        for k in range(self.count):
            self.by_bodies &= self.starts[k + 2] <= LARGEST_BODY
            self.starts[k + 2] += self.starts[k + 1]
        for i in range(M.lines):
            self.members[self.starts[groups[i] + 1]] = i
            self.starts[groups[i] + 1] += 1
        arena.give_back(mark)
        return True

    cdef Loading invert_blocks(self, Arena arena) noexcept nogil:
        cdef Compressed M = self.matrix
        cdef Index b, i, k, size, entries = 0, mark = arena.mark()
        cdef const int* members
        for b in range(self.count):
            size = self.starts[b + 1] - self.starts[b]
            entries += size * size
        cdef int* places = borrow_ints(arena, M.lines)
        cdef double* block = <double*>arena.keep_zeros(entries, sizeof(double))
        if arena.exhausted:
            return NO_ROOM
        self.inverses = block
        for b in range(self.count):
            members, size = self.members + self.starts[b], self.starts[b + 1] - self.starts[b]
            for i in range(size):
                places[members[i]] = i
            for i in range(size):
                for k in range(M.starts[members[i]], M.starts[members[i] + 1]):
                    if M.values[k] != 0:
                        block[i * size + places[M.indices[k]]] = M.values[k]
            if size == 1 and block[0] > 0:
                block[0] = 1 / block[0]
            elif not invert(block, size):
                return NOT_DEFINITE
            block += size * size
        arena.give_back(mark)
        return LOADED

    cdef Loading factorise(self, Arena arena) noexcept nogil:
        """The factor replaces a missing pivot without a word, so it is tried on a known solution."""
        cdef Compressed M = self.matrix
        cdef Index i, k, mark = arena.mark()
        if not (self.factor.analyse(M, False, INFINITY, arena) and self.factor.take_memory(arena)):
            return NO_ROOM
        cdef double* known = <double*>arena.borrow(M.lines, sizeof(double))
        cdef double* found = <double*>arena.borrow_zeros(M.lines, sizeof(double))
        if arena.exhausted:
            return NO_ROOM
        for i in range(M.lines):
            self.factor.weights[i] = diagonal_entry(M, i)
            if not self.factor.weights[i] > 0:
                return NOT_DEFINITE
            known[i] = noise(i, 0) / sqrt(self.factor.weights[i])
        if not self.factor.factorise():
            return NO_ROOM if self.factor.control.halt else NOT_DEFINITE
        for i in range(M.lines):
            for k in range(M.starts[i], M.starts[i + 1]):
                found[i] += M.values[k] * known[M.indices[k]]
        self.factor.solve(found)
        for i in range(M.lines):
            if not fabs(found[i] - known[i]) <= MOST_ERROR * fabs(known[i]):
                return NOT_DEFINITE
        arena.give_back(mark)
        return LOADED if self.factor.has_positive_pivots() else NOT_DEFINITE

    cdef void solve(self, double* v) noexcept nogil:
        """Replace v by inv(M) v."""
        cdef Index b, i, j, size
        cdef const int* members
        cdef const double* block = self.inverses
        cdef double total
        cdef double old[LARGEST_BODY]
        if not self.by_bodies:
            self.factor.solve(v)
            return
        if self.count == self.matrix.lines:
            for i in range(self.count):
                v[i] *= block[i]
            return
        for b in range(self.count):
            members, size = self.members + self.starts[b], self.starts[b + 1] - self.starts[b]
            for i in range(size):
                old[i] = v[members[i]]
            for i in range(size):
                total = 0
                for j in range(size):
                    total += block[i * size + j] * old[j]
                v[members[i]] = total
            block += size * size
