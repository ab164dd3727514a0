from fastvi._core.base cimport Index

# The state of an iteration for A x = b.
cdef struct Krylov:
    Index size
    double* x
    double* residual  # b - A x
    double* proposal  # An input buffer, like the next: the preconditioner's answer to the residual,
    double* proposal_effect  # and its product with A.
    double* direction  # of the last step
    double* effect  # its product with A
    double curvature  # the product of those two; zero if there is no last step
    double gain  # the square of the last step's length, in the norm of A


cdef bint take_step(Krylov* state, bint from_zero) noexcept nogil
