"""The self-tuned first-order stages, which take any problem, and the plans that consist of one of them.

Their steps are imported when they are first built, since most solves never come to them.
"""

from cpython.object cimport PyObject
from libc.math cimport fabs

from fastvi._core.base cimport Outcome, Workspace, span
from fastvi._core.loop.step cimport MOST_FIGURES, Step
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Affine
from fastvi._core.plans.plan cimport LOADABLE, PRELIMINARY, RESUMES, UNLIMITED, stage, turn
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport copy, noise

cdef double ASYMMETRY = 1e-12  # relative; more than rounding leaves in a symmetric bilinear form
cdef Index FEWEST_FOR_CG = 100  # variables; with fewer, extrapolation remembers enough steps to do as well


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


cdef bint looks_symmetric(Affine f, Workspace scratch) noexcept nogil:
    """Test whether u'Mv = v'Mu for one generic pair, which needs no transpose. False also without memory."""
    cdef Index i, seed, n = f.size
    cdef double forward = 0, backward = 0, size = 0
    cdef double* vector = scratch.claim(n)
    cdef double* product
    for seed in range(2):
        product = scratch.claim(n)
        if scratch.exhausted:
            return False
        for i in range(n):
            vector[i] = noise(i, seed)
        f.transposed.add_transposed(1.0, vector, product, span(0, n))
        forward, backward = 0, forward
        for i in range(n):
            forward += noise(i, 1 - seed) * product[i]
            size += fabs(product[i]) / 2
    return fabs(forward - backward) <= ASYMMETRY * size


cdef class ChosenAtLoad(Step):
    """It runs one of two steps, by whether the loaded matrix is symmetric. Its w is that step's."""

    cdef Step if_symmetric, otherwise
    cdef PyObject* chosen

    def __init__(self, Step if_symmetric, Step otherwise):
        self.if_symmetric, self.otherwise = if_symmetric, otherwise
        self.model, self.names, self.chosen = otherwise.model, otherwise.names, <PyObject*>otherwise

    cdef bint load(self) noexcept nogil:
        self.chosen = <PyObject*>self.otherwise
        if looks_symmetric(<Affine>self.model.f, self.model.workspace):
            self.chosen = <PyObject*>self.if_symmetric
        cdef bint loaded = (<Step>self.chosen).load()
        self.w = (<Step>self.chosen).w
        return loaded

    cdef void forget(self) noexcept nogil:
        (<Step>self.chosen).forget()

    cdef Outcome start(self) noexcept nogil:
        (<Step>self.chosen).set_preliminary(self.preliminary)
        return self.follow((<Step>self.chosen).start())

    cdef Outcome advance(self) noexcept nogil:
        (<Step>self.chosen).set_preliminary(self.preliminary)
        return self.follow((<Step>self.chosen).advance())

    cdef bint change_units(self) noexcept nogil:
        return (<Step>self.chosen).change_units()

    cdef Outcome follow(self, Outcome outcome) noexcept nogil:
        self.answer, self.cheap = (<Step>self.chosen).answer, (<Step>self.chosen).cheap
        self.patience = (<Step>self.chosen).patience
        copy((<Step>self.chosen).figures, self.figures, MOST_FIGURES)
        return outcome


cdef Turn best_first_order(Plan plan, Index max_iter):
    """A symmetric monotone matrix is co-coercive. Of any other f, only monotonicity can be hoped."""
    if plan.model.f.affine and plan.lifetime == LOADABLE:
        step = ChosenAtLoad(predictor_corrector(plan, max_iter).step, extragradient(plan, max_iter).step)
        return turn("first-order", step, max_iter)
    if plan.model.f.affine and looks_symmetric(<Affine>plan.model.f, Workspace()):
        return predictor_corrector(plan, max_iter)
    return extragradient(plan, max_iter)


cdef Turn conjugate_gradients(Plan plan):
    """Return that stage, if f is affine with a symmetric matrix, on a box and without rows."""
    cdef Model model = plan.model
    if plan.lifetime == LOADABLE or model.m or model.n < FEWEST_FOR_CG or type(model.domain) is not Box:
        return None
    if not model.f.affine or model.f.diagonal != NULL or not looks_symmetric(<Affine>model.f, Workspace()):
        return None
    from fastvi._core.steps.mesh.projected_cg import ProjectedCg

    return turn("conjugate-gradient", ProjectedCg(model))


cdef Turn only_the_best(Plan plan):
    return best_first_order(plan, UNLIMITED)


cdef Turn only_extragradient(Plan plan):
    return extragradient(plan, UNLIMITED)


cdef Turn only_predictor_corrector(Plan plan):
    return predictor_corrector(plan, UNLIMITED)


cdef dict TABLES = {
    # For a problem that has no standard form.
    "auto": (stage(conjugate_gradients, PRELIMINARY), stage(only_the_best, RESUMES)),
    "extragradient": (stage(only_extragradient),),
    "predictor-corrector": (stage(only_predictor_corrector),),
}


cdef class FirstOrderPlan(Plan):
    def __init__(self, model, polyhedron, custom_sets, lifetime, str method):
        self.hold(model, polyhedron, custom_sets, lifetime)
        self.stages = TABLES[method]
