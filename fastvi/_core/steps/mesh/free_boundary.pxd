from fastvi._core.base cimport Index
from fastvi._core.matrices.loaded cimport Entries

cdef enum:  # the places of a variable
    FREE = 0
    ON_LOWER = 1
    ON_UPPER = -1  # so that the place times f is the force with which the variable presses on its bound
    FIXED = 2


cdef void release(Entries matrix, signed char* places, double* f, double share, int* queue) noexcept nogil
