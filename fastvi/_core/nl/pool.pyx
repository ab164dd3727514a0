"""Arrays of C structures that can grow, and that are freed together. They cost far less than NumPy's."""

from cpython.buffer cimport PyBUF_WRITABLE, PyBuffer_Release, PyObject_GetBuffer
from cpython.mem cimport PyMem_Calloc, PyMem_Free, PyMem_Realloc
from libc.limits cimport INT_MAX
from libc.string cimport memcpy

import numpy as np

cdef Index LEAST_ROOM = 64  # items, which spares a small model most of the doublings
cdef object empty = np.empty, INTC = np.dtype(np.intc), DOUBLE = np.dtype(np.float64)


cdef class Pool:
    """The owner of some arrays. Their indices are ints, so none may have more items than an int can count."""

    def __dealloc__(self):
        cdef int k
        for k in range(self.count):
            PyMem_Free(self.blocks[k])

    cdef void* zeros(self, Index count, size_t item) except NULL:
        assert self.count < MOST_BLOCKS
        require_countable(count)
        cdef void* block = PyMem_Calloc(max(count, 1), item)
        if block == NULL:
            raise MemoryError()
        self.blocks[self.count] = block
        self.count += 1
        return block

    cdef void* grown(self, void* block, Index* room, Index wanted, size_t item) except NULL:
        """Return the block, or a new one for NULL, with room for `wanted` items. New items are not set."""
        cdef int k = 0
        while k < self.count and self.blocks[k] != block:
            k += 1
        assert k < MOST_BLOCKS
        require_countable(wanted)
        wanted = max(wanted, LEAST_ROOM, 2 * min(room[0], INT_MAX // 2))
        block = PyMem_Realloc(block, wanted * item) if <size_t>wanted <= (<size_t>-1) // item else NULL
        if block == NULL:
            raise MemoryError()
        self.blocks[k], self.count, room[0] = block, max(self.count, k + 1), wanted
        return block


cdef int require_countable(Index count) except -1:
    if count >= INT_MAX:
        raise MemoryError(f"a model may have at most {INT_MAX - 1:,} operations or terms")
    return 0


cdef object copied(const void* values, Index count, dtype):
    """Return a NumPy array. A typed memoryview of it would take longer to make than the array does."""
    cdef Py_buffer buffer
    result = empty(count, dtype)
    PyObject_GetBuffer(result, &buffer, PyBUF_WRITABLE)
    memcpy(buffer.buf, values, buffer.len)
    PyBuffer_Release(&buffer)
    return result


cdef object to_integers(const int* values, Index count):
    return copied(values, count, INTC)


cdef object to_doubles(const double* values, Index count):
    return copied(values, count, DOUBLE)
