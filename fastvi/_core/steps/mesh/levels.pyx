"""The finest level of a multigrid method: the matrix in the mesh's order, stored by the edges of its graph.

Each edge is stored once, with both its entries. A sweep thus reads only half of a symmetric matrix.
"""

from libc.math cimport fabs

from fastvi._core.linalg.arena cimport borrow_ints, keep_doubles, keep_ints
from fastvi._core.matrices.loaded cimport Entries

cdef double SYMMETRIC = 1e-15  # the asymmetry that the rounding of an assembly may leave


cdef bint read_level(Mesh mesh, Level* level, Arena arena) noexcept nogil:
    """Copy the matrix. False means no memory, or a diagonal entry that is not positive."""
    cdef Entries matrix = mesh.lines
    cdef const int* ranks = mesh.ranks
    cdef Index i, j, k, p, count = 0, n = matrix.rows, entries = matrix.starts[n], mark = arena.mark()
    # An entry beyond the diagonal waits until the line of its higher node is read.
    cdef int* waiting = <int*>arena.borrow_zeros(n + 1, sizeof(int))
    cdef int* edge_to = borrow_ints(arena, n)
    cdef int* waiting_ends = borrow_ints(arena, entries)
    cdef double* waiting_values = <double*>arena.borrow(entries, sizeof(double))
    cdef double* along = keep_doubles(arena, entries)
    cdef double* across = keep_doubles(arena, entries)
    level.size, level.starts, level.ends = n, keep_ints(arena, n + 1), keep_ints(arena, entries)
    level.diagonal, level.inverse = keep_doubles(arena, n), keep_doubles(arena, n)
    if arena.exhausted:
        return False
    for i in range(n):
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            j = ranks[matrix.indices[k]]
            waiting[j + 1] += (j > ranks[i]) & (matrix.values[k] != 0)
    for p in range(n):
        waiting[p + 1] += waiting[p]
        edge_to[p] = -1
    level.starts[0] = 0
    for p in range(n):
        for k in range(waiting[p - 1] if p else 0, waiting[p]):  # each start has moved on to its line's end
            j = waiting_ends[k]
            level.ends[count], along[count], across[count], edge_to[j] = j, 0, waiting_values[k], count
            count += 1
        i, level.diagonal[p] = mesh.order[p], 0
        for k in range(matrix.starts[i], matrix.starts[i + 1]):
            j = ranks[matrix.indices[k]]
            if matrix.values[k] == 0:
                continue
            if j > p:
                waiting_ends[waiting[j]], waiting_values[waiting[j]] = p, matrix.values[k]
                waiting[j] += 1
            elif j == p:
                level.diagonal[p] = matrix.values[k]
            elif edge_to[j] >= level.starts[p]:
                along[edge_to[j]] = matrix.values[k]
            else:
                level.ends[count], along[count], across[count] = j, matrix.values[k], 0
                count += 1
        if not level.diagonal[p] > 0:
            return False
        level.starts[p + 1], level.inverse[p] = count, 1 / level.diagonal[p]
    arena.give_back(mark)
    level.lower, level.upper = along if mesh.by_rows else across, across if mesh.by_rows else along
    return True


cdef double asymmetry(const Level* level, bint divided) noexcept nogil:
    """The mean difference between an edge's entries, beside the diagonal, by which rows may be `divided`."""
    cdef Index i, k
    cdef double own, other, total = 0
    for i in range(level.size):
        for k in range(level.starts[i], level.starts[i + 1]):
            own, other = level.inverse[i], level.inverse[level.ends[k]]
            if divided:
                total += fabs(level.lower[k] * own - level.upper[k] * other)
            else:
                total += fabs(level.lower[k] - level.upper[k]) * max(own, other)
    return total / max(count_edges(level), 1)


cdef double* balance_rows(Level* level, Arena arena) noexcept nogil:
    """Bring the matrix nearer to symmetry if possible. Return the rows' factors, or NULL if they are all one.

    Coarse levels add rows up, so those must be in like units. Finite differences and the rows of boundary
    conditions often are not, until each is divided by its diagonal entry.
    """
    cdef Index i, k
    cdef double* factors = NULL
    cdef double left = asymmetry(level, False)
    cdef double divided = asymmetry(level, True) if left > SYMMETRIC else left
    if divided < left:
        factors = keep_doubles(arena, level.size)
    if factors != NULL:
        for i in range(level.size):
            left, factors[i], level.diagonal[i], level.inverse[i] = divided, level.inverse[i], 1, 1
            for k in range(level.starts[i], level.starts[i + 1]):
                level.lower[k] *= factors[i]
                level.upper[k] *= factors[level.ends[k]]
    if left <= SYMMETRIC:
        level.upper = level.lower
    return factors
