"""Memory for an assignment: blocks of a fixed size, and buffers that grow without the GIL."""

from libc.stdlib cimport calloc, free, realloc


cdef class Memory:
    """This allocates zeroed blocks that live as long as this object."""

    cdef void* take(self, Index count, size_t size) except NULL:
        cdef void** blocks = <void**>realloc(self.blocks, (self.count + 1) * sizeof(void*))
        if blocks == NULL:
            raise MemoryError("no memory is left for the network")
        self.blocks = blocks
        blocks[self.count] = calloc(count + 1, size)
        if blocks[self.count] == NULL:
            raise MemoryError(f"the network needs a further {count * size:,} bytes")
        self.count += 1
        return blocks[self.count - 1]

    def __dealloc__(self):
        cdef Index k
        for k in range(self.count):
            free(self.blocks[k])
        free(self.blocks)


cdef bint grow(Buffer* buffer, Index count, size_t size) noexcept nogil:
    cdef Index capacity = 2 * count + 64
    cdef void* data = realloc(buffer.data, capacity * size)
    if data != NULL:
        buffer.data, buffer.capacity = data, capacity
    return data != NULL


cdef void release(Buffer* buffer) noexcept nogil:
    free(buffer.data)
    buffer[0] = Buffer(NULL, 0, 0)
