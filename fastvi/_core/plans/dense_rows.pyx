"""The default's stages for a dense M."""

from fastvi._core.base cimport Index
from fastvi._core.operators.operator cimport Affine
from fastvi._core.plans.first_order cimport extragradient
from fastvi._core.plans.plan cimport COLD, LOADABLE, PRELIMINARY, UNLIMITED, Plan, Turn, stage
from fastvi._core.plans.polyhedral cimport PolyhedralPlan, factorising, may_guess_right
from fastvi._core.steps.pivoting.dual cimport count_bounded, most_constraints
from fastvi._core.steps.pivoting.overrelaxation cimport MOST_ROWS, seems_definite

from fastvi._core.steps.pivoting.dual import DualActiveSet

DENSE_STAGES = (
    # Among dense rows each wrong guess costs a factor, so it is quicker to bring them in one at a time.
    stage(dual_active_set, COLD | PRELIMINARY, suits_dual_pivots),
    # A sweep over a symmetric matrix skips the variables that rest on a bound, and shows which those are.
    stage(block_pivots, COLD | PRELIMINARY, suits_overrelaxation),
)
GUESSING_STAGES = (
    # A few first-order steps show which dense rows bind, which saves most of the next stage's work.
    stage(guess_binding_rows, COLD | PRELIMINARY, has_many_dense_rows),
)

# A dual pivot brings in one row or bound, where other methods guess many at once. So beyond a few of those
# constraints it pays only if most are rows, or further if M is symmetric, which halves the tableau.
cdef Index FEW_FOR_DUAL = 100, FEW_IF_SYMMETRIC = 600, ROWS_PER_BOUND = 3
cdef Index MOST_DUAL_VARIABLES = 1000  # with more, first-order steps may need no factor at all
cdef Index FEWEST_FOR_GUESSING = 40  # variables; below this, a factorisation costs less than the steps
cdef Index GUESSING_STEPS = 12
cdef Index FEWEST_FOR_SWEEPS = 30  # variables with a bound; with fewer, wrong guesses cost less than sweeps


cdef bint may_suit_overrelaxation(PolyhedralPlan plan) noexcept nogil:
    cdef bint shaped = plan.form.model.n >= FEWEST_FOR_SWEEPS and plan.form.model.m <= MOST_ROWS
    return shaped and plan.dense and not plan.diagonal


cdef bint suits_overrelaxation(Plan plan, bint warm) noexcept nogil:
    if not may_suit_overrelaxation(<PolyhedralPlan>plan):
        return False
    cdef bint bounded = count_bounded(plan.form.model) >= max(FEWEST_FOR_SWEEPS, plan.form.model.n // 2)
    return bounded and seems_definite((<Affine>plan.form.model.f).transposed)


cdef Turn block_pivots(Plan plan):
    from fastvi._core.steps.pivoting.block_pivots import BlockPivots

    if not (may_suit_overrelaxation(<PolyhedralPlan>plan) or plan.lifetime == LOADABLE):
        return None
    return factorising("newton", plan.form, BlockPivots(plan.form.model), UNLIMITED)


cdef bint has_many_dense_rows(Plan plan, bint warm) noexcept nogil:
    return plan.form.model.m and plan.form.model.n >= FEWEST_FOR_GUESSING and may_guess_right(plan, False)


cdef Turn guess_binding_rows(Plan plan):
    if plan.too_large or not (has_many_dense_rows(plan, False) or plan.lifetime == LOADABLE):
        return None
    return extragradient(plan, GUESSING_STEPS)


cdef bint may_suit_dual_pivots(PolyhedralPlan plan) noexcept nogil:
    cdef Index most = most_constraints(plan.form.model)
    cdef bint small = plan.form.model.m <= most and plan.form.model.n <= MOST_DUAL_VARIABLES
    return small and plan.form.model.m_ub and plan.dense and not plan.diagonal


cdef bint suits_dual_pivots(Plan plan, bint warm) noexcept nogil:
    if not may_suit_dual_pivots(<PolyhedralPlan>plan):
        return False
    cdef Index rows = plan.form.model.m, bounds = count_bounded(plan.form.model)
    if ROWS_PER_BOUND * bounds <= rows:
        return rows + bounds <= most_constraints(plan.form.model)
    if rows > MOST_ROWS and FEW_FOR_DUAL < rows + bounds <= FEW_IF_SYMMETRIC:
        return seems_definite((<Affine>plan.form.model.f).transposed)
    return rows + bounds <= FEW_FOR_DUAL


cdef Turn dual_active_set(Plan plan):
    if not (may_suit_dual_pivots(<PolyhedralPlan>plan) or plan.lifetime == LOADABLE):
        return None
    return factorising("newton", plan.form, DualActiveSet(plan.form.model), UNLIMITED)
