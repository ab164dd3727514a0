"""Choose which free variable each free equation goes with, and its sign.

An equation whose variable has no bounds must simply hold, so such equations can be reordered and negated
without changing the problem. Newton's step does not change either. But the weights, the regularisation, the
proximal terms and a factor without pivoting all assume that the Jacobian is nearly monotone, and a model
seldom is as it comes. There are three cases.

- Each free equation rises with its own variable. They stay as they are.
- Some do not contain their own variable, but each of those has an entry J[i, j] whose mirror image J[j, i] is
  not zero. That is how a constraint stands beside its multiplier in optimality conditions. The order stays,
  and the signs are chosen to make those pairs of entries opposite.
- Otherwise each equation goes to a variable on which it depends strongly, and is made to rise with it.
"""

cimport cython
from libc.math cimport fabs

from fastvi._core.linalg.arena cimport borrow_ints
from fastvi._core.linalg.compressed cimport Compressed
from fastvi._core.linalg.matching cimport match_rows, match_the_rest

cdef Index BYTES_PER_ENTRY = 16, BYTES_PER_VARIABLE = 80, BYTES_BESIDES = 1024  # that a matching takes


cdef inline double sign_of(double value) noexcept nogil:
    return -1.0 if value < 0 else 1.0


cdef inline Index matching_bytes(Index n, Index entries) noexcept nogil:
    return BYTES_PER_ENTRY * entries + BYTES_PER_VARIABLE * n + BYTES_BESIDES


@cython.final
cdef class Pairing:
    cdef void hold(self, Rows matrix, Index entries, Control control) except *:
        """Do a constructor's work. The caller keeps the matrix alive, and may change its values."""
        self.matrix, self.control, self.workspace = matrix, control, Workspace()
        self.arena = Arena(matching_bytes(matrix.size, entries))
        if not self.take_memory(self.workspace):
            self.workspace.raise_if_exhausted()

    cdef bint load(self, Rows matrix, Index entries, Workspace workspace) noexcept nogil:
        """Turn to another matrix, and say whether there was enough memory."""
        cdef Index size = matching_bytes(matrix.size, entries)
        self.matrix = matrix
        return self.take_memory(workspace) and self.arena.lend(workspace, size, size)

    cdef bint take_memory(self, Workspace workspace) noexcept nogil:
        cdef Index n = self.matrix.size
        self.roles, self.signs = <unsigned char*>workspace.claim(n // 8 + 1), workspace.claim(n)
        self.equations = <int*>workspace.claim(n)
        if workspace.exhausted:
            return False
        self.queue = self.equations + n
        self.keep_as_written()
        return True

    cdef void keep_as_written(self) noexcept nogil:
        cdef Index i
        for i in range(self.matrix.size):
            self.equations[i], self.signs[i] = i, 1

    cdef bint is_as_written(self) noexcept nogil:
        cdef Index i
        for i in range(self.matrix.size):
            if self.equations[i] != i or self.signs[i] != 1:
                return False
        return True

    cdef Verdict choose(self) noexcept nogil:
        cdef Index i
        cdef double diagonal
        cdef bint falls = False, has_multipliers = False
        self.keep_as_written()
        for i in range(self.matrix.size):
            diagonal = entry_at(self.matrix, i, i) if self.roles[i] == FREE else 1.0
            falls |= diagonal < 0
            if diagonal == 0 and self.has_mirror(i):
                has_multipliers = True
            elif diagonal == 0 and not is_empty(self.matrix, self.roles, i):
                self.match()
                return REPAIRED
        if has_multipliers:
            self.spread_signs()
        elif falls:
            self.match()
        return UNCHANGED if self.is_as_written() else IMPROVED

    cdef bint has_mirror(self, Index i) noexcept nogil:
        cdef Index j, k
        for k in range(row_length(self.matrix, i)):
            j = column_at(self.matrix, i, k)
            if value_at(self.matrix, i, k) != 0 and self.roles[j] != FIXED:
                if entry_at(self.matrix, j, i) != 0:
                    return True
        return False

    # Signs for optimality conditions

    cdef void spread_signs(self) noexcept nogil:
        """Start from the equations that cannot be negated. Other groups get a mostly positive diagonal."""
        cdef Index i, k, first, end = 0
        cdef double diagonal, votes
        for i in range(self.matrix.size):
            self.signs[i], self.queue[end] = self.roles[i] != FREE, i
            end += self.roles[i] == BOUND
        end = self.spread_from(0, end)
        for i in range(self.matrix.size):
            if self.signs[i] != 0:
                continue
            first, votes, self.signs[i], self.queue[end] = end, 0, 1, i
            end = self.spread_from(first, first + 1)
            for k in range(first, end):
                diagonal = self.signs[self.queue[k]] * entry_at(self.matrix, self.queue[k], self.queue[k])
                votes += (diagonal > 0) - (diagonal < 0)
            for k in range(first, end):
                self.signs[self.queue[k]] *= sign_of(votes)

    cdef Index spread_from(self, Index first, Index end) noexcept nogil:
        """Sign all that the queue reaches through multipliers, add them to it, and return its new end."""
        cdef Index i, j, k
        cdef double product
        cdef bint is_multiplier
        while first < end:
            i, first = self.queue[first], first + 1
            is_multiplier = entry_at(self.matrix, i, i) == 0
            for k in range(row_length(self.matrix, i)):
                j = column_at(self.matrix, i, k)
                if self.signs[j] == 0 and (is_multiplier or entry_at(self.matrix, j, j) == 0):
                    product = value_at(self.matrix, i, k) * entry_at(self.matrix, j, i)
                    if product != 0:
                        self.signs[j], self.queue[end] = -self.signs[i] * sign_of(product), j
                        end += 1
        return end

    # Matching

    cdef void match(self) noexcept nogil:
        """Match the whole matrix, since a free equation may reach a free variable only through bound ones.

        If free equation i takes the bound variable j, whose own equation then takes the free variable k, then
        i goes with k. Eliminating j would give it the entry -J[i, j] J[j, k] / J[j, j] there.
        """
        cdef Index i, j, k, n = self.matrix.size
        cdef double sign
        cdef int* column_of = borrow_ints(self.arena, 2 * n)
        cdef Compressed entries = entries_to_match(self.matrix, self.roles, self.arena)
        if not self.arena.exhausted and match_rows(
            entries, column_of, column_of + n, NULL, self.arena, self.control
        ):
            match_the_rest(n, column_of, column_of + n)
            for i in range(n):
                if self.roles[i] != FREE:
                    continue
                j, k = i, column_of[i]
                sign = sign_of(entry_at(self.matrix, j, k))
                while self.roles[k] != FREE:
                    j, k = k, column_of[k]
                    sign *= -sign_of(entry_at(self.matrix, j, k))
                self.equations[k], self.signs[k] = i, sign
        self.arena.clear()


cdef bint is_empty(Rows matrix, const unsigned char* roles, Index i) noexcept nogil:
    cdef Index k
    for k in range(row_length(matrix, i)):
        if value_at(matrix, i, k) != 0 and roles[column_at(matrix, i, k)] != FIXED:
            return False
    return True


cdef Compressed entries_to_match(Rows matrix, const unsigned char* roles, Arena arena) noexcept nogil:
    """Leave out fixed variables. A bound can take an equation's place, so such a row has a large diagonal."""
    cdef Index i, j, k, count = matrix.size
    cdef double largest
    for i in range(matrix.size):
        count += row_length(matrix, i)
    cdef int* starts = borrow_ints(arena, matrix.size + 1)
    cdef int* indices = borrow_ints(arena, count)
    cdef double* values = <double*>arena.borrow(count, sizeof(double))
    count = 0
    for i in range(0 if arena.exhausted else matrix.size):
        starts[i], largest = count, 0
        for k in range(0 if roles[i] == FIXED else row_length(matrix, i)):
            j = indices[count] = column_at(matrix, i, k)
            values[count] = value_at(matrix, i, k) if roles[j] != FIXED else 0.0
            largest = max(largest, fabs(values[count]))
            count += values[count] != 0 and (j != i or roles[i] == FREE)
        indices[count], values[count] = i, largest if largest > 0 else 1.0
        count += roles[i] != FREE
        starts[i + 1] = count
    return Compressed(matrix.size, starts, indices, values)
