"""Memory for structures whose sizes are known only once a sparse pattern has been analysed.

An arena is two stacks. What is *kept* lasts until `clear`; what is *borrowed* is scratch space, which lasts
until it is given back. Nothing here needs the GIL. At first each request goes to the system's allocator.
After `reserve`, requests are served from the two ends of one block, so nothing is allocated either.
A block that a workspace lends may be smaller than the limit, and what does not fit in it is allocated.

The limit counts the same bytes in both cases, so whether a computation fits does not depend on `reserve`.
A request that fails returns NULL and sets `exhausted`, so a caller can make several and then test once.
"""

cimport cython
from cpython.mem cimport PyMem_RawFree, PyMem_RawMalloc
from cpython.pyport cimport PY_SSIZE_T_MAX
from libc.string cimport memset

from fastvi._core.base cimport prefer_huge_pages

cdef Index LINE = 64  # bytes in a cache line; every array starts on one


cdef inline char* aligned(void* address) noexcept nogil:
    return <char*>((<size_t>address + LINE - 1) // LINE * LINE)


cdef inline void* zeroed(void* array, Index count, Index item_size) noexcept nogil:
    return memset(array, 0, count * item_size) if array != NULL else NULL


cdef void shrink(Stack* stack, Index mark) noexcept nogil:
    cdef Piece* piece
    while stack.last != NULL and stack.last.mark >= mark:
        piece = stack.last
        stack.last = piece.previous
        PyMem_RawFree(piece)
    stack.used = mark


@cython.final
cdef class Arena:
    """It holds at most `limit` bytes at once. Arrays are not cleared, so only what is used is touched."""

    def __cinit__(self, Index limit=PY_SSIZE_T_MAX // 2):
        self.limit = limit // LINE * LINE

    def __dealloc__(self):
        self.clear()
        PyMem_RawFree(self.own_block)

    def reserve(self):
        """Take the whole limit from the system now. Whatever the arena holds is lost."""
        self.clear()
        if self.own_block == NULL:
            self.own_block = PyMem_RawMalloc(self.limit + LINE)
        if self.own_block == NULL:
            raise MemoryError(f"could not reserve {self.limit / 1e9:.3g} GB for factorising")
        self.block, self.block_size = aligned(self.own_block), self.limit

    cdef bint lend(self, Workspace workspace, double size, double limit) noexcept nogil:
        """Start afresh with a block of `size` bytes from the workspace, and say whether it had one."""
        self.clear()
        self.limit = <Index>min(limit, <double>(PY_SSIZE_T_MAX // 2)) // LINE * LINE
        self.block_size = <Index>min(size, <double>self.limit) // LINE * LINE
        self.block = <char*>workspace.claim_uncleared(self.block_size // sizeof(double))
        return self.block != NULL

    cdef void* take(self, Stack* stack, Index count, Index item_size) noexcept nogil:
        if self.exhausted or not 0 <= count < self.room() // item_size:
            self.exhausted = True
            return NULL
        cdef Index mark = stack.used, size = (count * item_size // LINE + 1) * LINE
        if self.block != NULL and self.kept.used + self.borrowed.used + size <= self.block_size:
            stack.used += size
            return self.block + (mark if stack == &self.kept else self.block_size - stack.used)
        cdef Piece* piece = <Piece*>PyMem_RawMalloc(sizeof(Piece) + LINE + size)
        if piece == NULL:
            self.exhausted = True
            return NULL
        prefer_huge_pages(piece, size)
        piece.previous, piece.mark = stack.last, mark
        stack.last, stack.used = piece, mark + size
        return aligned(piece + 1)

    cdef void* keep(self, Index count, Index item_size) noexcept nogil:
        return self.take(&self.kept, count, item_size)

    cdef void* keep_zeros(self, Index count, Index item_size) noexcept nogil:
        return zeroed(self.keep(count, item_size), count, item_size)

    cdef void* borrow(self, Index count, Index item_size) noexcept nogil:
        return self.take(&self.borrowed, count, item_size)

    cdef void* borrow_zeros(self, Index count, Index item_size) noexcept nogil:
        return zeroed(self.borrow(count, item_size), count, item_size)

    cdef Index mark(self) noexcept nogil:
        return self.borrowed.used

    cdef void give_back(self, Index mark) noexcept nogil:
        """Release everything that has been borrowed since `mark()` returned this value."""
        shrink(&self.borrowed, mark)

    cdef void clear(self) noexcept nogil:
        shrink(&self.kept, 0)
        shrink(&self.borrowed, 0)
        self.exhausted = False

    cdef Index room(self) noexcept nogil:
        """The bytes that are left."""
        return self.limit - self.kept.used - self.borrowed.used

    cdef int raise_if_exhausted(self) except -1:
        if self.exhausted:
            raise MemoryError("there is not enough memory to factorise the Newton system")
        return 0
