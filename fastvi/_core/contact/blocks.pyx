"""The Delassus matrix W, stored as one dense block for each pair of contacts that act on each other."""

from libc.math cimport fabs

from fastvi._core.base cimport vectorised
from fastvi._core.contact.law cimport plus, put
from fastvi._core.linalg.arena cimport borrow_ints, keep_ints


cdef inline Index contact_of(unsigned int variable, Index dimension) noexcept nogil:
    """A division by a constant is many times quicker."""
    return variable // 3 if dimension == 3 else variable // 2


cdef Index gather_blocks(Compressed matrix, Blocks* out, int* places) noexcept nogil:
    """Copy the nonzeros into blocks or, before those have memory, only count the blocks."""
    cdef Index i, j, k, line, used = 0, d = out.dimension
    cdef bint copies = out.values != NULL
    for i in range(out.count):
        places[i] = -1
    for i in range(out.count):
        out.starts[i], places[i] = used, used
        if copies:
            out.columns[used] = i
        used += 1
        for line in range(d):
            for k in range(matrix.starts[i * d + line], matrix.starts[i * d + line + 1]):
                if matrix.values[k] == 0:
                    continue
                j = contact_of(matrix.indices[k], d)
                if places[j] < out.starts[i]:
                    places[j], used = used, used + 1
                if copies:
                    out.columns[places[j]] = j
                    out.values[(places[j] * d + line - j) * d + matrix.indices[k]] += matrix.values[k]
    out.starts[out.count] = used
    return used


cdef bint blocks_of(Compressed matrix, Index dimension, Blocks* out, Arena arena) noexcept nogil:
    """Copy a matrix that comes by rows, and return whether there was room."""
    cdef Index mark = arena.mark(), count = matrix.lines // dimension
    cdef int* places = borrow_ints(arena, count)
    out[0] = Blocks(count, dimension, keep_ints(arena, count + 1), NULL, NULL)
    if arena.exhausted:
        return False
    cdef Index used = gather_blocks(matrix, out, places)
    out.columns = keep_ints(arena, used)
    out.values = <double*>arena.keep_zeros(used * dimension * dimension, sizeof(double))
    if not arena.exhausted:
        gather_blocks(matrix, out, places)
    arena.give_back(mark)
    return not arena.exhausted


cdef vectorised multiply_rows(
    const Blocks* W, const double* r, const double* q, const int* rows, Index count, double* out
) noexcept nogil:
    cdef Index i, k
    for k in range(count):
        i = k if rows == NULL else rows[k]
        put(plus(row_product(W, i, r), 1, local_at(q, i, W.dimension)), out, i, W.dimension)


cdef void multiply_blocks(
    const Blocks* W, const double* r, const double* q, const int* rows, Index count, double* out
) noexcept nogil:
    """out = W r + q at these contacts. If `rows` is NULL, they are the first `count`."""
    multiply_rows(W, r, q, rows, count, out)


cdef double row_terms(const Blocks* W, Index row, const double* r) noexcept nogil:
    """The largest entry of abs(W) abs(r) at one contact."""
    cdef Index j, k, line, d = W.dimension
    cdef double total, largest = 0
    for line in range(d):
        total = 0
        for k in range(W.starts[row], W.starts[row + 1]):
            for j in range(d):
                total += fabs(W.values[(k * d + line) * d + j] * r[W.columns[k] * d + j])
        largest = max(largest, total)
    return largest
