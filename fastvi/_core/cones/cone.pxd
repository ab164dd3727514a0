from fastvi._core.base cimport Index, Workspace
from fastvi._core.linalg.system cimport LinearSystem

# Where an unknown stands in a guess at the active set. The multiplier of an equality row is always
# SOLVED_FOR, and that of a slack row is AT_LOWER.
cdef enum:
    SOLVED_FOR = 0
    AT_LOWER
    AT_UPPER

# How far to move the slacks and x, and how far the multipliers.
cdef struct Lengths:
    double primal, dual

cdef double gap_after(
    const double* s, const double* z, const double* ds, const double* dz, Lengths lengths, Index n
) noexcept nogil


cdef class Cone:
    cdef double most_lead  # the factor by which the infeasibility may fall faster than mu

    cdef bint load(self, LinearSystem system, Workspace workspace) noexcept nogil

    # The starting point.
    cdef void read_limits(self) noexcept nogil
    cdef void starting_system(self, const double* F, LinearSystem system, double* rhs) noexcept nogil
    cdef double shift_inside(self, double* w, const double* F, const double* move, bint again) noexcept nogil

    # Newton's equations.
    cdef void update_scaling(self, LinearSystem system) noexcept nogil
    cdef void complete_residual(self, double* F) noexcept nogil
    cdef void affine_right_side(self, const double* F, double* rhs) noexcept nogil
    cdef void combined_right_side(
        self, const double* F, double target, double share, double* rhs
    ) noexcept nogil
    cdef void centrality_right_side(
        self, const double* F, double target, double length, double* rhs
    ) noexcept nogil
    cdef void undo_centrality_correction(self) noexcept nogil

    # The step.
    cdef void recover_direction(self, const double* move) noexcept nogil
    cdef Lengths step_lengths(self) noexcept nogil
    cdef double complementarity(self, Lengths lengths) noexcept nogil
    cdef void take_step(self, Lengths lengths, double* w) noexcept nogil

    # The polish.
    cdef bint guess_active_set(self, LinearSystem system, signed char* places) noexcept nogil
