from fastvi._core.base cimport Index, Outcome
from fastvi._core.loop.driver cimport Driver
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Operator
from fastvi._core.steps.first_order.feasible_set cimport FeasibleSet

cdef enum:  # The figures that a sub-problem reads from its steps.
    STABLE_LENGTH = 1  # Both kinds of step give the length of a stable gradient step here.
    CHANGES  # A Newton step gives the number of guesses that it has changed.


cdef class Augmented(Operator):
    cdef Operator f, kernel  # Either may be None.
    cdef Matrix A, C
    cdef bint slack  # whether the inequality rows have slacks to take up a negative force
    cdef double weight  # of the kernel
    # These three are input buffers.
    cdef double* offset  # the constant terms
    cdef double* beta  # of each row
    cdef double* pull  # the rows' force where K x = 0
    cdef double* force  # the rows' force at the last evaluation
    cdef double* spare  # a scratch vector of x's size, which keeps nothing between calls

    cdef int allocate(self, Model model) except -1
    cdef void set_weight(self, double weight) noexcept nogil
    cdef void add_row_forces(self, const double* x, const double* pull, double* out) noexcept nogil
    cdef const double* row_terms(self, const double* x) noexcept nogil


cdef class Subproblem:
    cdef readonly Index size
    cdef readonly bint separable  # whether F is diagonal and affine
    # These two are input buffers, which the caller fills before `solve`.
    cdef double* shift
    cdef double* pull
    cdef double reduction  # the share of its first residual that a solve may leave
    cdef double length  # of a stable step, which is about one over the Lipschitz constant of F
    cdef Augmented F
    cdef Model model
    cdef FeasibleSet feasible  # the set, if it has the rows in it; else None
    cdef Driver driver, newton  # for first-order steps, and for Newton's; the second may be None
    cdef Index newton_at, newton_pause  # After a failure, Newton's steps are left out for some solves.
    cdef double* inverse  # one over the diagonal of F, if `closed`
    cdef bint closed, stale  # whether there is a closed form, and whether `inverse` is out of date
    cdef double largest_error  # at the start of any solve so far
    cdef Index count  # of the iterative solves so far
    cdef Index fruitless  # solves in a row that gained nothing

    cdef void set_penalty(self, double beta, const double* scales) noexcept nogil
    cdef void set_reduction(self, double reduction) noexcept nogil
    cdef Outcome solve(self, const double* center, double weight, double* x) noexcept nogil

    # These are private.
    cdef bint invert_diagonal(self) noexcept nogil
    cdef Outcome iterate(self, const double* center, double* x) noexcept nogil
    cdef Outcome alternate(self, double* x) noexcept nogil
    cdef void revise_patience(self) noexcept nogil
    cdef Outcome run(self, Driver driver, const double* center, double* x) noexcept nogil
    cdef Outcome attempt(self, Driver driver, const double* start, double* x) noexcept nogil


cdef inline double fading(Index iteration) noexcept nogil:
    """Return the factor on a proximal weight that only holds the method back.

    It falls with the square of the iterations, to about 1e-7. It does so in steps, because each change costs
    a factorisation and what extrapolation has learnt.
    """
    cdef double share = 1.0
    while iteration >= 3 and share > 3e-7:
        iteration, share = iteration // 2, share / 4
    return share
