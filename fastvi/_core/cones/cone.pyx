"""The interface between the interior-point method and the inequalities of a problem.

The method writes every inequality, whether it belongs to the set X or is a row, as s = h - G x with the slack
s in a self-dual cone. With a multiplier z in the same cone, a solution satisfies

    f(x) - A'y + G'z = 0,    A x = b,    G x + s = h,    s o z = 0,

where o is the cone's product: entry by entry for the non-negative cone. The method follows the central path,
on which s o z is mu times the cone's identity, while mu falls to zero. A `Cone` owns s and z, and their
directions ds and dz. The method sees none of them, only the vectors w = (x, y, z of the rows), F and the
linear system.

Newton's linearisation of the last equation has the form

    dz + H ds = c,

where the scaling H is positive definite and c depends on the direction that is wanted. This eliminates ds
and dz. What remains is the usual system (see linalg/kkt.pyx), in which the set's inequalities shift the
Jacobian by G'HG and the rows' inequalities shift their own diagonal by inv(H). So an iteration is:

    update_scaling          H from s and z, written into the linear system as its shift
    complete_residual       the terms of s and z in the residual F
    affine_right_side       c for the predictor, which aims at mu = 0
    combined_right_side     c for the corrector, which aims at a target and has a second-order term
    centrality_right_side   a change in c that draws outlying products towards the target
    recover_direction       ds and dz from a solution of the system, after each of those three
    step_lengths            how far s and z can each move and stay in the cone
    take_step               the move itself

Each method is called once for all of the inequalities, never once for each.

`NonnegativeCone` takes the bounds and the rows. `SecondOrderCones` takes cones and balls, and passes each
call on to a `NonnegativeCone` for the rest. A further kind would do the same.
"""

from libc.math cimport INFINITY

from fastvi._core.base cimport vectorised


cdef vectorised gap_loop(
    const double* s, const double* z, const double* ds, const double* dz, Lengths lengths, Index n,
    double* out,
) noexcept nogil:
    cdef Index k
    cdef double total = 0
    for k in range(n):
        total += (s[k] + lengths.primal * ds[k]) * (z[k] + lengths.dual * dz[k])
    out[0] = total


cdef double gap_after(
    const double* s, const double* z, const double* ds, const double* dz, Lengths lengths, Index n
) noexcept nogil:
    """Return s'z as it would be after a step of these lengths. The formula is the same in every cone."""
    cdef double gap
    gap_loop(s, z, ds, dz, lengths, n, &gap)
    return gap


cdef class Cone:
    """The interface. Its vectors have n + m entries, and nothing allocates after construction."""

    cdef bint load(self, LinearSystem system, Workspace workspace) noexcept nogil:
        """Claim the vectors for the model's present problem, and say whether that was possible."""
        return False

    cdef void read_limits(self) noexcept nogil:
        """Find the inequalities in the model's present data, which may have changed since the last solve."""

    cdef void starting_system(self, const double* F, LinearSystem system, double* rhs) noexcept nogil:
        """Write the shift and the right side of the Newton step that precedes the first iterate."""

    cdef double shift_inside(self, double* w, const double* F, const double* move, bint again) noexcept nogil:
        """Choose s and z well inside the cone, move w to agree, and return the size of that point.

        `move` is the step that has led to w. `again` says that an earlier start has proved too small.
        """
        return 1

    cdef void update_scaling(self, LinearSystem system) noexcept nogil:
        """Write the system's whole shift. An infinite entry removes an unknown that cannot move."""

    cdef void complete_residual(self, double* F) noexcept nogil:
        """Add the terms of s and z to F = (g, A x - b, C x - d), and clear those of removed unknowns."""

    cdef void affine_right_side(self, const double* F, double* rhs) noexcept nogil:
        """Write the right side that asks for s o z = 0."""

    cdef void combined_right_side(
        self, const double* F, double target, double share, double* rhs
    ) noexcept nogil:
        """Write the right side that asks for mu = target, with this share of the last direction's ds o dz."""

    cdef void centrality_right_side(
        self, const double* F, double target, double length, double* rhs
    ) noexcept nogil:
        """Change the last right side, so that a step of this length has its products near the target."""

    cdef void undo_centrality_correction(self) noexcept nogil:
        """Go back to the right side before the last change. `recover_direction` must follow."""

    cdef void recover_direction(self, const double* move) noexcept nogil:
        """Set ds and dz from the solution for the last right side."""

    cdef Lengths step_lengths(self) noexcept nogil:
        """Return the lengths at which s and z reach the boundary. A cone may give both the shorter."""
        return Lengths(INFINITY, INFINITY)

    cdef double complementarity(self, Lengths lengths) noexcept nogil:
        """Return mu, which is s'z over the cone's degree, as it would be after a step of these lengths."""
        return 0

    cdef void take_step(self, Lengths lengths, double* w) noexcept nogil:
        """Move s and z. w has moved already, and the cone may adjust it to agree with them."""

    cdef bint guess_active_set(self, LinearSystem system, signed char* places) noexcept nogil:
        """From the affine direction, guess the place of each unknown. Return whether the guess is clear."""
        return False
