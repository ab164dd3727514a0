from fastvi._core.base cimport Index
from fastvi._core.contact.law cimport Local, Square, local_at
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed

# Row i holds the blocks starts[i] to starts[i + 1], of which the first is on the diagonal.
cdef struct Blocks:
    Index count  # of the rows, one for each contact
    Index dimension
    int* starts
    int* columns
    double* values  # block after block, each by rows

cdef bint blocks_of(Compressed matrix, Index dimension, Blocks* out, Arena arena) noexcept nogil
cdef void multiply_blocks(
    const Blocks* W, const double* r, const double* q, const int* rows, Index count, double* out
) noexcept nogil
cdef double row_terms(const Blocks* W, Index row, const double* r) noexcept nogil


cdef inline Square block_at(const Blocks* W, Index k) noexcept nogil:
    cdef Index d = W.dimension
    cdef const double* block = W.values + k * d * d
    cdef Square square
    square.n, square.a, square.b = local_at(block, 0, d), local_at(block, 1, d), Local(0, 0, 0)
    if d == 3:
        square.b = local_at(block, 2, 3)
    return square


cdef inline Local row_product(const Blocks* W, Index row, const double* r) noexcept nogil:
    cdef Index k
    cdef Local total = Local(0, 0, 0)
    cdef const double* b
    cdef const double* x
    if W.dimension == 2:
        for k in range(W.starts[row], W.starts[row + 1]):
            b, x = W.values + 4 * k, r + 2 * <Index>W.columns[k]
            total.n += b[0] * x[0] + b[1] * x[1]
            total.a += b[2] * x[0] + b[3] * x[1]
        return total
    for k in range(W.starts[row], W.starts[row + 1]):
        b, x = W.values + 9 * k, r + 3 * <Index>W.columns[k]
        total.n += b[0] * x[0] + b[1] * x[1] + b[2] * x[2]
        total.a += b[3] * x[0] + b[4] * x[1] + b[5] * x[2]
        total.b += b[6] * x[0] + b[7] * x[1] + b[8] * x[2]
    return total
