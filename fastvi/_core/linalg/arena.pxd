cimport cython

from fastvi._core.base cimport Index, Workspace

# An allocation from the system. This header lies at its start, and the aligned array follows.
cdef struct Piece:
    Piece* previous
    Index mark  # the bytes that the stack held before this piece

cdef struct Stack:
    Index used  # bytes
    Piece* last  # NULL if all of the stack lies in the block


@cython.final
cdef class Arena:
    cdef Index limit  # bytes
    cdef Stack kept, borrowed
    cdef char* block  # the reserved or lent memory, aligned, or NULL
    cdef Index block_size
    cdef void* own_block  # its allocation, if it is not lent
    cdef readonly bint exhausted  # whether a request has failed since the last `clear`

    cdef bint lend(self, Workspace workspace, double size, double limit) noexcept nogil
    cdef void* keep(self, Index count, Index item_size) noexcept nogil
    cdef void* keep_zeros(self, Index count, Index item_size) noexcept nogil
    cdef void* borrow(self, Index count, Index item_size) noexcept nogil
    cdef void* borrow_zeros(self, Index count, Index item_size) noexcept nogil
    cdef Index mark(self) noexcept nogil
    cdef void give_back(self, Index mark) noexcept nogil
    cdef void clear(self) noexcept nogil
    cdef Index room(self) noexcept nogil
    cdef int raise_if_exhausted(self) except -1
    cdef void* take(self, Stack* stack, Index count, Index item_size) noexcept nogil


cdef inline double* keep_doubles(Arena arena, Index count) noexcept nogil:
    return <double*>arena.keep(count, sizeof(double))


cdef inline int* keep_ints(Arena arena, Index count) noexcept nogil:
    return <int*>arena.keep(count, sizeof(int))


cdef inline int* borrow_ints(Arena arena, Index count) noexcept nogil:
    return <int*>arena.borrow(count, sizeof(int))
