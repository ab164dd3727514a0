cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.linalg.face cimport Face

cpdef enum Doubt:  # the reasons for which a derivative is only a choice, as bits
    DEGENERATE = 1  # An unknown touches a bound without a force.
    MANY_SOLUTIONS = 2  # The face's matrix has a null vector that moves the user's x,
    MANY_MULTIPLIERS = 4  # or one that moves the user's multipliers.
    UNSOLVED = 8  # This face's factor cannot give the product.


@cython.final
cdef class Response:
    cdef Face face
    cdef Index n, size
    cdef const unsigned char[::1] own
    cdef double noise
    cdef Workspace workspace
    cdef signed char* sides  # -1 on the lower bound, 1 on the upper, and 0 between them
    cdef unsigned char* forceless  # on a bound
    cdef unsigned char* free  # the unknowns that are solved for
    cdef bint examined, singular
    cdef double regularisation
    cdef readonly int doubts
    cdef double* vectors[4]

    cdef void place(
        self, const double* w, const double* offset, const double* lower, const double* upper,
        const double* uncertainty,
    ) noexcept nogil
    cdef bint apply(self, bint transpose, const double* given, double* out) noexcept nogil

    # These are private.
    cdef void examine(self) noexcept nogil
    cdef double amplify(self, bint transpose, double* v) noexcept nogil
    cdef void judge_null_vector(self, const double* v) noexcept nogil
    cdef void remove_null_part(self, bint transpose, double* force) noexcept nogil
    cdef bint solve(self, bint transpose, double* rhs, double* w) noexcept nogil
    cdef void write_right_side(self, bint transpose, const double* given, double* out) noexcept nogil
    cdef void write_product(self, bint transpose, const double* given, double* out) noexcept nogil
    cdef double held_move(self, const double* rates, Index i) noexcept nogil
