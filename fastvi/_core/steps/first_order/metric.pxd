from fastvi._core.base cimport Index, Span
from fastvi._core.model.model cimport Model, Point
from fastvi._core.vectors cimport Secant


cdef class Metric:
    cdef double penalty  # the weight that the penalty alone suggests, or 0
    cdef Model model
    cdef double* primal  # D, or NULL for the identity
    cdef object given  # the owner of D, if that came from `use_steps`
    cdef double* dual  # E, scaled so that the rows have norm 1 between D and E
    cdef const double* emphasis  # each unknown's factor in the squared norm; NULL but in measured units
    cdef double* first_primal  # D and E as they were set up, while measured units stand in for them
    cdef double* first_dual
    cdef double next_weight  # for the next start, or 0 if that is to guess one
    cdef double first_weight
    cdef double* anchor  # w at the last balancing
    cdef double weight  # the dual step over the primal one is its square
    cdef double wanted  # the weight that the iterates suggest, which `weight` follows in jumps
    cdef double lightest, heaviest  # the extreme guesses at the weight, which stays within RANGE of them
    cdef double slope  # about the norm of an affine f's matrix, if there are inequality rows; else 1
    cdef double force  # the size of f at the start
    cdef bint remote  # whether a row's limit was left out of the guess
    cdef Index age, epoch  # iterations so far, and at the end of this epoch
    cdef bint scaled
    cdef double* spare  # room to find D and E again, if the rows change; otherwise NULL
    cdef bint outdated  # whether the next start is to do so

    cdef bint load(self) noexcept nogil
    cdef void find_steps(self, double* columns, double* sums) noexcept nogil
    cdef void equilibrate(self, double* columns, double* sums, Index sweeps) noexcept nogil
    cdef void normalise_rows(self, double* v) noexcept nogil
    cdef void use_steps(self, const double[::1] steps) noexcept
    cdef void forget(self) noexcept nogil
    cdef void keep_weight(self) noexcept nogil
    cdef void adopt(self, double* steps, const double* emphasis, double* spare) noexcept nogil
    cdef void restore(self) noexcept nogil
    cdef void start(self, const Point* point) noexcept nogil
    cdef bint is_within_reach(self, double distance) noexcept nogil
    cdef double product(self, const double* a, const double* b, Index slacks) noexcept nogil
    cdef double part_product(self, const double* a, const double* b, Span part) noexcept nogil
    cdef Secant part_secant(
        self, const double* w0, const double* w1, const double* F0, const double* F1, Span part
    ) noexcept nogil
    cdef const double* steps_from(self, Index start) noexcept nogil
    cdef bint rebalance(self, const Point* point, double least) noexcept nogil
    cdef void follow_growth(self, const Point* point) noexcept nogil
