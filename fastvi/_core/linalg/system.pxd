from fastvi._core.base cimport Index, Workspace
from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.model.model cimport Model

cdef enum:
    MOST_REFINEMENTS = 8
    NO_CLIENT = 0

cdef enum SolveStatus:
    WITHIN_TOLERANCE
    ABOVE_TOLERANCE  # The refinements ran out or stopped gaining, or the residual is not a number.
    UNMEASURED  # No refinement was allowed, so the residual was not computed.
    NO_FACTOR  # There is no factor for the present matrix, and the right side is unchanged.

cdef struct SolveReport:
    SolveStatus status
    double error  # the norm of the residual, or NaN if it was not computed
    double advice  # the factor by which to change the regularisation of the next factorisation

cdef double REGULARISATION, ILL_CONDITIONED, SENSITIVE


cdef class LinearSystem:
    cdef readonly Kkt kkt
    cdef Index size
    cdef bint unloaded  # whether the matrices have been replaced, and `load` has yet to follow them
    cdef bint unusable  # whether it has found that they can have no factor
    cdef double* d  # An input buffer: callers write the diagonal shift here before they ask for a factor.
    cdef bint scaled  # whether kkt.weights have been set
    cdef readonly Index version  # It rises whenever the matrix or its factor changes.

    cdef bint factored  # whether there is a factor for the present matrix
    cdef double regularisation  # of that factor
    cdef Index client, clients  # for whose shift that factor is, and how many clients there are
    cdef bint examined, nearly_singular  # whether its condition has been estimated, and the result
    cdef double* residual
    cdef double* moves[MOST_REFINEMENTS]  # the corrections of one solve
    cdef double* effects[MOST_REFINEMENTS]  # their products with the matrix, which are orthonormal

    cdef void unload(self) noexcept nogil
    cdef bint load(self, Workspace workspace) noexcept nogil
    cdef void scale(self, Model model, const double* f) noexcept nogil
    cdef void refresh(self) noexcept nogil
    cdef void forget(self) noexcept nogil
    cdef bint factor(self, double regularisation) noexcept nogil
    cdef SolveReport solve(self, double* v, double tolerance, Index refinements) noexcept nogil
    cdef SolveReport solve_transposed(self, double* v, double tolerance, Index refinements) noexcept nogil
    cdef double norm(self, const double* force) noexcept nogil
    cdef double move_norm(self, const double* v) noexcept nogil
    cdef double unregularised_error(self, SolveReport report, const double* v) noexcept nogil

    # For callers that share the system and want to reuse a factor.
    cdef Index new_client(self) noexcept nogil
    cdef bint ensure_factor(self, Index client, double regularisation) noexcept nogil
    cdef void note_new_shift(self, Index client) noexcept nogil

    # Estimates of the condition.
    cdef bint has_factor(self) noexcept nogil
    cdef bint is_nearly_singular(self) noexcept nogil
    cdef bint is_sensitive(self, Model model, const double* w) noexcept nogil

    # These are private.
    cdef bint take_memory(self, Workspace workspace) noexcept nogil
    cdef void discard_factor(self) noexcept nogil
    cdef SolveReport solve_either_way(
        self, bint transpose, double* v, double tolerance, Index refinements
    ) noexcept nogil
    cdef void apply_factor(self, bint transpose, double* v) noexcept nogil
    cdef double refine(
        self, bint transpose, double* v, double error, double tolerance, Index refinements
    ) noexcept nogil
    cdef void multiply(self, bint transpose, const double* v, double* out) noexcept nogil
    cdef double advise(self, const double* v) noexcept nogil
    cdef void terms_of_x(self, Model model, const double* x, double* out) noexcept nogil
    cdef double amplify(self, double* v) noexcept nogil
