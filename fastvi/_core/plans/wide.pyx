"""The default's stages for a problem with sparse rows and far more variables, such as a market."""

from fastvi._core.matrices.stored cimport entries_of
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Affine
from fastvi._core.plans.plan cimport COLD, NO_LOAD, PRELIMINARY, RESERVED, UNLIMITED, Plan, Turn, stage
from fastvi._core.plans.polyhedral cimport PolyhedralPlan, factorising
from fastvi._core.steps.sifting.sifting cimport is_worth_sifting, may_be_worth_sifting

WIDE_STAGES = (
    # Most variables of a large, nearly linear problem end on a bound, so solve for the likeliest few.
    stage(sifting, COLD | PRELIMINARY | NO_LOAD, is_nearly_linear),
)


cdef bint can_sift(PolyhedralPlan plan) noexcept nogil:
    return plan.sparse_rows and not plan.dense and may_be_worth_sifting(plan.form.model)


cdef bint is_nearly_linear(Plan plan, bint warm) noexcept nogil:
    return can_sift(<PolyhedralPlan>plan) and is_worth_sifting(plan.form.model)


cdef Turn sifting(Plan plan):
    from fastvi._core.steps.sifting.sifting import Sifting

    cdef Model model = plan.form.model
    if not can_sift(<PolyhedralPlan>plan):
        return None
    matrices = (<Affine>model.f).transposed, model.A, model.C
    step = Sifting(model, *[entries_of(matrix).row_arrays() for matrix in matrices])
    if plan.lifetime == RESERVED:
        step.reserve()
    return factorising("interior-point", plan.form, step, UNLIMITED)
