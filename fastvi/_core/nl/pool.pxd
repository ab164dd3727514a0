from fastvi._core.base cimport Index

cdef enum:
    MOST_BLOCKS = 24  # of one pool. Each of its users has a fixed number of arrays, and none has more.


cdef class Pool:
    cdef void* blocks[MOST_BLOCKS]
    cdef int count

    cdef void* zeros(self, Index count, size_t item) except NULL
    cdef void* grown(self, void* block, Index* room, Index wanted, size_t item) except NULL


cdef object to_integers(const int* values, Index count)
cdef object to_doubles(const double* values, Index count)
