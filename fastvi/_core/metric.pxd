from fastvi._core.base cimport Index
from fastvi._core.model cimport Model, Point


cdef class Metric:
    cdef double penalty  # the weight that the penalty alone suggests, or 0
    cdef Model model
    cdef double* primal  # D, or NULL for the identity
    cdef double* dual  # E, scaled so that the rows have norm 1 between D and E
    cdef double* anchor  # w at the last balancing
    cdef double weight  # the dual step over the primal one is its square
    cdef double wanted  # the weight follows it in steps
    cdef double lightest, heaviest  # the extreme guesses at the weight, which stays in sight of them
    cdef double slope  # about the norm of an affine f's matrix, if there are inequality rows; else 1
    cdef double force  # the size of f at the start
    cdef bint remote  # whether a row's limit was left out of the guess
    cdef Index age, epoch

    cdef void equilibrate(self, double* columns, double* sums) noexcept nogil
    cdef void normalise_rows(self, double* v) noexcept nogil
    cdef void start(self, const Point* point) noexcept nogil
    cdef bint is_within_reach(self, double distance) noexcept nogil
    cdef double product(self, const double* a, const double* b, Index slacks) noexcept nogil
    cdef bint rebalance(self, const Point* point, double least) noexcept nogil
    cdef void follow_growth(self, const Point* point) noexcept nogil
