cimport cython
from libc.stdint cimport uint64_t

from fastvi._core.base cimport Index
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.model.model cimport Model

cdef enum:
    MOST_ROWS = 16
    LOOK_COST = 50  # A look at a variable takes as long as this many entries of M.
    BATCH = 4  # lines of M that pass over f together

# Where the method stands. Each row has the multiplier u with which f + K'u = 0 on the free variables.
cdef struct Iterate:
    double* x
    double* f
    double multipliers[MOST_ROWS]
    double excesses[MOST_ROWS]  # K x less the right sides


@cython.final
cdef class Overrelaxation:
    cdef Model model
    cdef const double* M
    cdef double* K  # by columns
    cdef double* lower
    cdef double* upper
    cdef double* curvatures  # of the augmented Lagrangian along each variable
    cdef double penalties[MOST_ROWS]
    cdef Iterate now
    cdef double threshold  # the gain below which a move is not worth a line of M
    cdef readonly double work  # in lines of M
    cdef Index* order
    cdef uint64_t seed

    # The moves that f does not yet show.
    cdef Index pending
    cdef const double* lines[BATCH]
    cdef double moves[BATCH]

    cdef bint take_memory(self) noexcept nogil
    cdef bint read_data(self) noexcept nogil
    cdef void resume_from(self, const double* x, const double* f) noexcept nogil
    cdef void sweep(self) noexcept nogil
    cdef void move(self, Index j, double x) noexcept nogil
    cdef void flush(self) noexcept nogil

    cdef inline double force(self, Index j, const double* multipliers) noexcept nogil:
        cdef Index i, m = self.model.m
        cdef double total = self.now.f[j]
        for i in range(m):
            total += self.K[j * m + i] * multipliers[i]
        return total

    cdef inline void add_work(self, double lines) noexcept nogil:
        self.work += lines

    # This is private.
    cdef void find_prices(self, double* prices) noexcept nogil


cdef bint seems_definite(Matrix matrix) noexcept nogil
