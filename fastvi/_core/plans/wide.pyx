"""The default's stages for a problem with sparse rows and far more variables, such as a market."""

from libc.math cimport fabs

from fastvi._core.base cimport Index
from fastvi._core.matrices.stored cimport entries_of
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Affine
from fastvi._core.plans.plan cimport (
    COLD, LOADABLE, NO_LOAD, PRELIMINARY, RESERVED, UNLIMITED, Plan, Turn, stage,
)
from fastvi._core.plans.polyhedral cimport PolyhedralPlan, factorising
from fastvi._core.steps.network.arcs cimport may_be_network
from fastvi._core.steps.sifting.sifting cimport is_worth_sifting, may_be_worth_sifting
from fastvi._core.vectors cimport norm_inf

WIDE_STAGES = (
    # On a network a basis is a tree, and all the pivots together cost less than a few factorisations.
    stage(network_simplex, PRELIMINARY, is_linear_on_network),
    # Slopes move that answer only a little, and Newton's steps from it need only the arcs that are in use.
    stage(network_newton, PRELIMINARY, is_sloped_on_network),
    # Most variables of a large, nearly linear problem end on a bound, so solve for the likeliest few.
    stage(sifting, COLD | PRELIMINARY | NO_LOAD, is_nearly_linear),
)

cdef Index FEWEST_ARCS = 100  # with fewer, any method takes little more than the call itself
cdef Index ARCS_PER_NODE = 5  # With fewer, as on a grid, the interior-point method does better with slopes.
cdef double MOST_COUPLING = 0.5  # the entries off M's diagonal, beside those on it

cdef struct Slopes:
    double own, coupling
    bint falling


cdef void add_slope(void* state, Index row, Index col, double value) noexcept nogil:
    if row == col:
        (<Slopes*>state).own += value
        (<Slopes*>state).falling |= value < 0
    else:
        (<Slopes*>state).coupling += fabs(value)


cdef bint may_suit_network(PolyhedralPlan plan) noexcept nogil:
    cdef bint sparse = plan.diagonal or not plan.dense
    return sparse and plan.form.model.n >= FEWEST_ARCS and may_be_network(plan.form.model)


cdef bint is_linear_on_network(Plan plan, bint warm) noexcept nogil:
    cdef Slopes slopes = Slopes(0, 0, False)
    cdef const double* diagonal = plan.form.model.f.diagonal
    if not may_suit_network(<PolyhedralPlan>plan):
        return False
    if diagonal != NULL:
        return diagonal[0] == 0 and norm_inf(diagonal, plan.form.model.n) == 0
    (<Affine>plan.form.model.f).transposed.visit(add_slope, &slopes)
    return slopes.own == slopes.coupling == 0 and not slopes.falling


cdef bint is_sloped_on_network(Plan plan, bint warm) noexcept nogil:
    cdef Slopes slopes = Slopes(0, 0, False)
    if plan.form.model.n < ARCS_PER_NODE * plan.form.model.m or not may_suit_network(<PolyhedralPlan>plan):
        return False
    (<Affine>plan.form.model.f).transposed.visit(add_slope, &slopes)
    return slopes.coupling < MOST_COUPLING * slopes.own and not slopes.falling


cdef Turn network_simplex(Plan plan):
    from fastvi._core.steps.network.flows import LinearFlows

    if not (may_suit_network(<PolyhedralPlan>plan) or plan.lifetime == LOADABLE):
        return None
    return factorising("network-simplex", plan.form, LinearFlows(plan.form.model), UNLIMITED)


cdef Turn network_newton(Plan plan):
    from fastvi._core.steps.network.flows import SlopedFlows

    if not (may_suit_network(<PolyhedralPlan>plan) or plan.lifetime == LOADABLE):
        return None
    return factorising("newton", plan.form, SlopedFlows(plan.form.model), UNLIMITED)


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
