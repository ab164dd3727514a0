"""The self-tuned first-order stages, which take any problem, and the plans that consist of one of them.

Their steps are imported when they are first built, since most solves never come to them.
"""

from libc.math cimport fabs

from fastvi._core.base cimport Workspace, span
from fastvi._core.operators.operator cimport Affine
from fastvi._core.plans.plan cimport LOADABLE, UNLIMITED, stage, turn
from fastvi._core.vectors cimport noise

cdef double ASYMMETRY = 1e-12  # relative; more than rounding leaves in a symmetric bilinear form


cdef Turn accelerated(Plan plan, str name, kind, Index max_iter):
    from fastvi._core.steps.first_order.accelerated import Rescaled
    from fastvi._core.steps.first_order.metric import Metric
    from fastvi._core.steps.first_order.survey import Survey

    metric = Metric(plan.model)
    step = Rescaled(kind(plan.model, metric), metric, Survey(plan.model, plan.custom_sets))
    return turn(name, step, max_iter)


cdef Turn extragradient(Plan plan, Index max_iter):
    from fastvi._core.steps.first_order.extragradient import Extragradient

    return accelerated(plan, "extragradient", Extragradient, max_iter)


cdef Turn predictor_corrector(Plan plan, Index max_iter):
    from fastvi._core.steps.first_order.predictor_corrector import self_tuned

    return accelerated(plan, "predictor-corrector", self_tuned, max_iter)


cdef bint looks_symmetric(Affine f) except -1:
    """Test whether u'Mv = v'Mu for one generic pair, which needs no transpose."""
    cdef Index i, seed, n = f.size
    cdef double forward = 0, backward = 0, size = 0
    cdef Workspace scratch = Workspace()
    cdef double* vector = scratch.take(n)
    cdef double* product
    for seed in range(2):
        product = scratch.take(n)
        for i in range(n):
            vector[i] = noise(i, seed)
        f.transposed.add_transposed(1.0, vector, product, span(0, n))
        forward, backward = 0, forward
        for i in range(n):
            forward += noise(i, 1 - seed) * product[i]
            size += fabs(product[i]) / 2
    return fabs(forward - backward) <= ASYMMETRY * size


cdef Turn best_first_order(Plan plan, Index max_iter):
    """A symmetric monotone matrix is co-coercive. Of any other f, only monotonicity can be hoped.

    A loadable plan must choose before it has seen a matrix.
    """
    if plan.model.f.affine and plan.lifetime != LOADABLE and looks_symmetric(<Affine>plan.model.f):
        return predictor_corrector(plan, max_iter)
    return extragradient(plan, max_iter)


cdef Turn only_the_best(Plan plan):
    return best_first_order(plan, UNLIMITED)


cdef Turn only_extragradient(Plan plan):
    return extragradient(plan, UNLIMITED)


cdef Turn only_predictor_corrector(Plan plan):
    return predictor_corrector(plan, UNLIMITED)


cdef dict TABLES = {
    "auto": (stage(only_the_best),),  # for a problem that has no standard form
    "extragradient": (stage(only_extragradient),),
    "predictor-corrector": (stage(only_predictor_corrector),),
}


cdef class FirstOrderPlan(Plan):
    def __init__(self, model, polyhedron, custom_sets, lifetime, str method):
        self.hold(model, polyhedron, custom_sets, lifetime)
        self.stages = TABLES[method]
