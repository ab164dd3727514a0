from fastvi._core.base cimport Index, Outcome
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.model.model cimport Point
from fastvi._core.steps.newton.newton_step cimport NewtonStep
from fastvi._core.steps.newton.normal_map cimport NormalMap


cdef class ConicNewton(NewtonStep):
    cdef NormalMap map
    cdef LinearSystem equations  # in v, whose matrix is the map's derivative
    cdef bint hasty  # whether it still expects to be near a solution, and gives up otherwise
    cdef bint begins_hasty, begun
    cdef Point exact  # the answer: the projection of v without smoothing
    cdef double* v
    cdef double* dv
    cdef double* center  # of the proximal term
    cdef double* residual  # of the proximal problem
    cdef double* origin  # v before the line search,
    cdef double* first_residual  # and the residual there
    cdef double* predicted  # w after a whole step, if P were linear

    cdef double sigma, mu, pace  # `pace` is the factor by which mu last fell
    cdef double merit, mark  # of the proximal problem: at v, and when that problem was chosen
    cdef double own, record  # of the problem itself: the present merit, and the least
    cdef double error  # the former, beside the size of the unknowns and of the forces on them
    cdef Index attempts  # iterations on the present proximal problem
    cdef Index setbacks  # iterations since the record last fell
    cdef bint bold  # whether the next step may raise the merit
    cdef Index balance  # which of the factor's balances is in use
    cdef bint poor, met_rounding  # whether the last solve was poor, and whether any of this run was
    cdef Index pinning  # iterations since it began to pin unknowns
    cdef double gap, widest_gap  # the next that it will try for that, and the last
    cdef bint converged

    cdef Outcome begin(self, const double* w, bint hasty) noexcept nogil
    cdef bint has_converged(self) noexcept nogil
    cdef bint is_struggling(self) noexcept nogil

    # These are private.
    cdef double measure(self, double mu, double sigma, Point* point) noexcept nogil
    cdef void measure_own(self) noexcept nogil
    cdef void recenter(self) noexcept nogil
    cdef bint solve_direction(self) noexcept nogil
    cdef double line_search(self) noexcept nogil
    cdef double try_length(self, double length) noexcept nogil
    cdef Outcome find_answer(self) noexcept nogil
    cdef bint is_near_path(self) noexcept nogil
    cdef bint is_held_by_weak_forces(self) noexcept nogil
    cdef Outcome choose_problem(self, double length, double before) noexcept nogil
    cdef Outcome pin(self, double before) noexcept nogil
