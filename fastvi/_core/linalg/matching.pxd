from fastvi._core.base cimport Control, Index
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed

cdef enum:
    UNMATCHED = -1

cdef bint match_rows(
    Compressed matrix, double diagonal_bonus, int* column_of, int* row_of, Arena arena, Control control
) noexcept nogil
cdef void match_the_rest(Index size, int* column_of, int* row_of) noexcept nogil
