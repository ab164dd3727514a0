from fastvi._core.base cimport Index

# A buffer is an array that grows. Its owner knows the type of its entries.
cdef struct Buffer:
    void* data
    Index size, capacity


cdef class Memory:
    cdef void** blocks
    cdef Index count

    cdef void* take(self, Index count, size_t size) except NULL


cdef bint grow(Buffer* buffer, Index count, size_t size) noexcept nogil
cdef void release(Buffer* buffer) noexcept nogil


cdef inline bint reserve(Buffer* buffer, Index more, size_t size) noexcept nogil:
    """Make room for `more` further entries of this size, and return whether there was memory for them."""
    return buffer.size + more < buffer.capacity or grow(buffer, buffer.size + more, size)
