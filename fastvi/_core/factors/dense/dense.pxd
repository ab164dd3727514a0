from fastvi._core.base cimport Index, Workspace
from fastvi._core.factors.dense.panels cimport Panel
from fastvi._core.linalg.kkt cimport Kkt


cdef class DenseKkt(Kkt):
    cdef const double[:, :] J
    cdef const double[:, ::1] K
    cdef const int[::1] starts, indices  # the compressed rows that J is filled from, if it has any
    cdef const double[::1] values
    cdef bint changing, scatters, symmetric, valid
    cdef bint examined  # whether `symmetric` has been found for the present J
    cdef bint leads  # whether J may be definite enough to be eliminated before the rows
    cdef Index definite  # the first columns of the factor, which are Cholesky's
    cdef bint known_symmetric  # so that J need not be examined
    cdef bint rows_change, copies_rows  # whether the values of A or C do, and whether K is a copy of them
    cdef double threshold  # times its weight, the dy from which a row is eliminated
    cdef double largest_inverse  # of the pivots
    cdef double* d  # as it was when the factor was made
    cdef Index* kept  # the unknowns of the factor: `variables` of x, and then rows
    cdef Index variables, count, size, capacity  # `size` is `count` padded; at most `capacity` rows are kept
    cdef double* scales  # of the kept unknowns
    cdef Index* eliminated_rows
    cdef double* eliminated_inverse  # 1 / dy
    cdef Index eliminated
    cdef Panel factors, batch
    cdef Index* swaps
    cdef double* packed

    cdef void point_at(self, const double* J, const double* K, bint symmetric) noexcept nogil
    cdef bint take_memory(self, Workspace workspace) noexcept nogil
    cdef void examine(self) noexcept nogil
    cdef void choose(self, const double* d) noexcept nogil
    cdef void eliminate(self) noexcept nogil
    cdef void assemble(self) noexcept nogil
    cdef void add_blocks(self) noexcept nogil
    cdef Index try_cholesky(self) noexcept nogil
    cdef void pack(self, const double* v) noexcept nogil
    cdef void solve_packed(self, bint transpose) noexcept nogil
    cdef void unpack(self, double* v) noexcept nogil
    cdef void solve_either_way(self, double* v, bint transpose) noexcept nogil


cdef double largest_diagonal(Index size, Panel a) noexcept nogil
cpdef Index most_rows(Index n, Index m) noexcept nogil
