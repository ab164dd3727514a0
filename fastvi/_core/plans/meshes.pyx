"""The default's stages for a problem whose factors are costly, such as one on a mesh."""

from functools import partial

from libc.math cimport sqrt

from fastvi._core.matrices.loaded cimport LoadedMatrix, stored_count
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.matrices.stored cimport Stored
from fastvi._core.operators.operator cimport Affine
from fastvi._core.plans.plan cimport (
    COLD, LOADABLE, NO_LOAD, ONCE, PRELIMINARY, RESERVED, SUFFICES, Turn, stage, turn,
)
from fastvi._core.plans.polyhedral cimport first_order_turn, is_sparse_without_rows, sized
from fastvi._core.sets.basic cimport Box

MESH_STAGES = (
    # On a wide mesh, multigrid finishes in less time than the first factorisation and its analysis.
    stage(multigrid, PRELIMINARY | NO_LOAD | SUFFICES, is_large_and_sparse_without_rows),
    # On another, each factorisation moves the edge of the contact by one cell, and so does a cheap step.
    stage(momentum, COLD | PRELIMINARY, is_large_and_sparse_without_rows),
)
ITERATIVE_STAGES = (
    # If one factorisation takes as long as many first-order steps, those may finish sooner.
    stage(first_order_probe, PRELIMINARY, lacks_a_factor),
)

cdef double LEAST_WORK_TO_PROBE = 1e8  # operations; a quicker factorisation leaves nothing worth saving
cdef Index SHORTEST_PROBE = 150  # iterations; fewer would hardly ever be enough
# What a first-order iteration costs, in the far quicker operations of a factorisation.
cdef double WORK_PER_UNKNOWN = 500, WORK_PER_SPARSE_ENTRY = 75, WORK_PER_DENSE_ENTRY = 25
cdef Index FEWEST_FOR_MOMENTUM = 400  # variables; a smaller mesh needs only a few factorisations anyway
cdef double MOMENTUM_STEPS = 0.4  # for each cell across a square mesh
# A mesh this wide, such as a grid of 180 x 180 or 15 x 15 x 15, is about as quick to factorise as to solve by
# multigrid. Its width is not worth finding if it has fewer variables than that cube.
cdef double LEAST_WIDTH = 120
cdef Index FEWEST_FOR_MULTIGRID = 3000
cdef Index MOST_MULTIGRID_STEPS = 200  # far more than it needs when it works at all


cdef bint is_large_and_sparse_without_rows(Plan plan, bint warm) noexcept nogil:
    return is_sparse_without_rows(plan, warm) and plan.form.model.n >= FEWEST_FOR_MOMENTUM


cdef object wide_mesh(Plan plan):
    """Return the `Mesh` of a sparse problem without rows, or None unless it suits multigrid."""
    cdef bint plain = plan.form.model is plan.model and type(plan.model.domain) is Box
    if plan.lifetime == LOADABLE or plan.model.n < FEWEST_FOR_MULTIGRID or not plain:
        return None
    if not is_large_and_sparse_without_rows(plan, False):
        return None
    from fastvi._core.steps.mesh.mesh import Mesh

    mesh = Mesh((<Affine>plan.model.f).transposed)
    return mesh if mesh.width >= LEAST_WIDTH and mesh.annihilates_constants() else None


def usual_system(Plan plan):
    return plan.usual()


cdef Turn multigrid(Plan plan):
    mesh = wide_mesh(plan)
    if mesh is None:
        return None
    from fastvi._core.steps.mesh.multigrid_newton import MultigridNewton

    find_system = None if plan.lifetime == ONCE else partial(usual_system, plan)
    step = MultigridNewton(plan.model, mesh, find_system, plan.lifetime == RESERVED)
    return turn("newton", step, MOST_MULTIGRID_STEPS)


cdef Index momentum_steps(Plan plan) noexcept nogil:
    cdef bint suits = is_large_and_sparse_without_rows(plan, False)
    return <Index>(MOMENTUM_STEPS * sqrt(plan.model.n)) if suits else 0


cdef Turn momentum_turn(Plan plan):
    from fastvi._core.steps.first_order.momentum import Momentum

    return turn("momentum", plan.form.as_original(Momentum(plan.form.model)))


cdef Turn momentum(Plan plan):
    """Where multigrid gives up, it leaves a better guess than these steps would."""
    return sized(plan, momentum_steps, momentum_turn) if wide_mesh(plan) is None else None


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


cdef bint lacks_a_factor(Plan plan, bint warm) noexcept nogil:
    """The factor of the last solve may well serve a warm one."""
    return not (warm and plan.system is not None and plan.system.has_factor())


cdef Turn first_order_probe(Plan plan):
    return None if plan.usual() is None else sized(plan, probe_steps, first_order_turn)
