"""A step of conjugate gradients, with a preconditioner that may differ from one step to the next.

The new direction is made conjugate to the last one explicitly, as in Notay, "Flexible conjugate gradients"
(2000). Nothing in that needs symmetry. For a monotone A the step makes the residual orthogonal to both
directions, which on meshes with convection does as well as making it least.
"""

from libc.math cimport INFINITY

from fastvi._core.base cimport vectorised
from fastvi._core.vectors cimport clear


cdef vectorised products_loop(const Krylov* state, double* sums) noexcept nogil:
    """Those of the proposal z and the last direction p with r, A z and A p, but for p'A p."""
    cdef Index i
    cdef double z_r = 0, z_Az = 0, z_Ap = 0, p_r = 0, p_Az = 0
    for i in range(state.size):
        z_r += state.proposal[i] * state.residual[i]
        z_Az += state.proposal[i] * state.proposal_effect[i]
        z_Ap += state.proposal[i] * state.effect[i]
        p_r += state.direction[i] * state.residual[i]
        p_Az += state.direction[i] * state.proposal_effect[i]
    sums[0], sums[1], sums[2], sums[3], sums[4] = z_r, z_Az, z_Ap, p_r, p_Az


cdef vectorised turn_loop(
    const double* new, double turn, double length, double* old, double* total, Index n
) noexcept nogil:
    cdef Index i
    for i in range(n):
        old[i] = new[i] - turn * old[i]
        total[i] += length * old[i]


cdef bint take_step(Krylov* state, bint from_zero) noexcept nogil:
    """Move x along the proposal. False means that A does not curve upwards there, and x has not moved."""
    cdef double sums[5]
    cdef Index n = state.size
    if from_zero:
        clear(state.x, n)
    products_loop(state, sums)
    cdef double turn = sums[4] / state.curvature if state.curvature > 0 else 0.0
    cdef double slope = sums[0] - turn * sums[3], curvature = sums[1] - turn * sums[2]
    state.curvature = state.gain = 0
    if not 0 < curvature < INFINITY:
        return False
    turn_loop(state.proposal, turn, slope / curvature, state.direction, state.x, n)
    turn_loop(state.proposal_effect, turn, -slope / curvature, state.effect, state.residual, n)
    state.curvature, state.gain = curvature, slope / curvature * slope
    return True
