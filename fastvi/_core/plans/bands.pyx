"""The default's stage for a narrow band matrix on a box, as in one space dimension."""

from fastvi._core.base cimport Index
from fastvi._core.matrices.stored cimport Stored, entries_of
from fastvi._core.operators.operator cimport Affine
from fastvi._core.plans.plan cimport NO_LOAD, PRELIMINARY, SUFFICES, Plan, Turn, stage, turn
from fastvi._core.plans.polyhedral cimport is_sparse_without_rows
from fastvi._core.sets.basic cimport Box
from fastvi._core.steps.band.sweeps cimport MOST_WIDTH

BAND_STAGES = (
    # An elimination of a band costs no more than a few products, and finds the contact on its way.
    stage(projected_elimination, PRELIMINARY | SUFFICES | NO_LOAD, is_sparse_without_rows),
)

cdef Index MOST_SWEEPS = 100  # This is far more than they need when they work at all.


cdef Index width_of(Stored M) noexcept:
    """Return how far the entries reach from the diagonal, or some number above MOST_WIDTH."""
    cdef Index i, width = 0
    for i in range(M.rows):
        if M.starts[i] < M.starts[i + 1]:
            width = max(width, i - M.places[M.starts[i]], M.places[M.starts[i + 1] - 1] - i)
        if width > MOST_WIDTH:
            break
    return width


cdef Turn projected_elimination(Plan plan):
    """It takes the equations as they are written, and gives up at once if those need another order."""
    if not (is_sparse_without_rows(plan, False) and isinstance(plan.model.domain, Box)):
        return None
    cdef Stored M = entries_of((<Affine>plan.model.f).transposed)
    if M.is_dense() or (M.changing and not M.by_rows) or width_of(M) > MOST_WIDTH:
        return None
    from fastvi._core.steps.band.elimination import ProjectedElimination

    step = ProjectedElimination(plan.model, M.row_arrays(), width_of(M), M.changing)
    return turn("newton", step, MOST_SWEEPS, True)
