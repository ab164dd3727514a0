cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.factors.pivoting.equilibrated cimport Equilibrated
from fastvi._core.factors.pivoting.multifrontal cimport Ending, Entry, Multifrontal
from fastvi._core.factors.sparse.pattern cimport Pattern
from fastvi._core.factors.sparse.symbolic cimport FrontTree
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.kkt cimport Kkt


@cython.final
cdef class PivotedKkt(Kkt):
    cdef Equilibrated matrix
    cdef Multifrontal numbers
    cdef Arena arena  # for the analysis
    cdef Pattern matched  # the entries that the analysis knows, with each row in the place of its column
    cdef readonly FrontTree tree
    cdef double most_work
    cdef int* row_of  # each column
    cdef unsigned char* known  # by entry: whether it has ever been other than zero
    cdef Index* starts  # of each front's entries
    cdef Entry* entries
    cdef bint laid_out, gathered, analysed, valid
    cdef double first_time  # of the factorisation for which the analysis was made
    cdef double lost_time  # by the factorisations since, beyond that
    cdef readonly Index analyses  # so far
    cdef double* d
    cdef double* right
    cdef double* scratch
    cdef double* matching_scales  # of the columns
    cdef readonly bint by_matching  # whether the factor has those

    cdef double analyse_unshifted(self) noexcept nogil

    # These are private.
    cdef bint take_memory(self, Workspace workspace) noexcept nogil
    cdef void load(self, const double* d) noexcept nogil
    cdef bint scale(self, bint by_matching) noexcept nogil
    cdef bint note_entries(self, const double* d) noexcept nogil
    cdef bint analyse(self) noexcept nogil
    cdef void plan_tree(self) noexcept nogil
    cdef void sort_entries(self, const int* column_of) noexcept nogil
    cdef Ending factor_as_before(self) noexcept nogil
    cdef Ending factor_afresh(self) noexcept nogil
    cdef bint is_spoilt(self, Ending ending, double most_error) noexcept nogil
    cdef Ending factor_within(self, double budget) noexcept nogil
    cdef void solve_either_way(self, double* v, bint transpose) noexcept nogil


cdef Index analysis_bytes(Pattern pattern) noexcept nogil
