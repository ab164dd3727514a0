from fastvi._core.base cimport Control, Index
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed

cdef enum:
    UNMATCHED = -1

cdef bint match_rows(
    Compressed matrix, int* column_of, int* row_of, double* column_scales, Arena arena, Control control
) noexcept nogil
cdef void match_the_rest(Index size, int* column_of, int* row_of) noexcept nogil
