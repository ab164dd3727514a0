from fastvi._core.base cimport Index
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed

# When a row of K is eliminated.
cdef enum Stage:
    FOLDED  # with its only variable
    APART  # next: no two of these rows share a variable
    COUPLED  # last, in a dense matrix


cdef class RowPlan:
    cdef readonly Index n, m, entries, longest  # the last two of K's columns, without folded rows
    cdef readonly Index apart, coupled
    cdef readonly double pairs  # of entries that share a column
    cdef readonly double work  # floating-point operations of a factorisation
    cdef Arena own_arena  # None if the arrays are in another's arena
    cdef tuple arrays  # those of A and C if their values change, and otherwise None
    cdef Compressed A, C  # views of those
    cdef char* stages
    cdef Index folded
    cdef Index* folded_rows
    cdef Index* folded_columns
    cdef double* folded_values
    cdef Index* starts  # K by columns, without folded rows
    cdef int* rows
    cdef double* values

    cdef bint load(self, Index n, Compressed A, Compressed C, Arena arena) noexcept nogil
    cdef void refresh(self) noexcept nogil
    cdef void count_work(self) noexcept nogil
    cdef void fold_empty_rows(self, Compressed A, Compressed C) noexcept nogil
    cdef void try_given_order(self, Compressed A, Compressed C, Arena arena) noexcept nogil
    cdef bint beats_sparse(self) noexcept nogil
    cdef void fold(self, Index first, Compressed rows, char* taken) noexcept nogil
    cdef void transpose(self, Index first, Compressed rows) noexcept nogil
    cdef void separate(self, Compressed A, Compressed C, char* taken, Arena arena) noexcept nogil
