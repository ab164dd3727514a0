"""The default's stages for a problem whose factors are costly, such as one on a mesh."""

from libc.math cimport sqrt

from fastvi._core.matrices.loaded cimport LoadedMatrix, stored_count
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.matrices.stored cimport Stored
from fastvi._core.plans.plan cimport COLD, PRELIMINARY, Turn, stage, turn
from fastvi._core.plans.polyhedral cimport PolyhedralPlan, first_order_turn, sized

MESH_STAGES = (
    # On a mesh, each factorisation moves the edge of the contact by one cell, and so does a cheap step.
    stage(momentum, COLD | PRELIMINARY, is_large_and_sparse_without_rows),
)
ITERATIVE_STAGES = (
    # If one factorisation takes as long as many first-order steps, those may finish sooner.
    stage(first_order_probe, PRELIMINARY),
)

cdef double LEAST_WORK_TO_PROBE = 1e8  # operations; a quicker factorisation leaves nothing worth saving
cdef Index SHORTEST_PROBE = 150  # iterations; fewer would hardly ever be enough
# What a first-order iteration costs, in the far quicker operations of a factorisation.
cdef double WORK_PER_UNKNOWN = 500, WORK_PER_SPARSE_ENTRY = 75, WORK_PER_DENSE_ENTRY = 25
cdef Index FEWEST_FOR_MOMENTUM = 400  # variables; a smaller mesh needs only a few factorisations anyway
cdef double MOMENTUM_STEPS = 0.4  # for each cell across a square mesh


cdef bint is_large_and_sparse_without_rows(Plan plan, bint warm) noexcept nogil:
    cdef bint sparse = not ((<PolyhedralPlan>plan).dense or (<PolyhedralPlan>plan).diagonal)
    return sparse and plan.form.model.m == 0 and plan.form.model.n >= FEWEST_FOR_MOMENTUM


cdef Index momentum_steps(Plan plan) noexcept nogil:
    cdef bint suits = is_large_and_sparse_without_rows(plan, False)
    return <Index>(MOMENTUM_STEPS * sqrt(plan.model.n)) if suits else 0


cdef Turn momentum_turn(Plan plan):
    from fastvi._core.steps.first_order.momentum import Momentum

    return turn("momentum", plan.form.as_original(Momentum(plan.form.model)))


cdef Turn momentum(Plan plan):
    return sized(plan, momentum_steps, momentum_turn)


cdef double product_work(Matrix matrix) noexcept nogil:
    if matrix.rows == 0:
        return 0
    if matrix.dense if matrix.source is None else (<Stored>matrix.source).is_dense():
        return WORK_PER_DENSE_ENTRY * matrix.rows * matrix.cols
    if matrix.source is None:
        return WORK_PER_SPARSE_ENTRY * stored_count((<LoadedMatrix>matrix).given)
    return WORK_PER_SPARSE_ENTRY * (<Stored>matrix.source).values.shape[0]


cdef Index probe_steps(Plan plan) noexcept nogil:
    """The iterations that take as long as one factorisation, if those may well be enough."""
    if not plan.system.load(plan.model.workspace) or plan.system.kkt.work <= LEAST_WORK_TO_PROBE:
        return 0
    cdef double cost = WORK_PER_UNKNOWN * plan.system.size + product_work(plan.system.kkt.transposed)
    cost += product_work(plan.system.kkt.A) + product_work(plan.system.kkt.C)
    cdef Index steps = <Index>(plan.system.kkt.work / cost)
    return steps if steps >= SHORTEST_PROBE else 0


cdef Turn first_order_probe(Plan plan):
    return None if plan.usual() is None else sized(plan, probe_steps, first_order_turn)
