"""The tables of stages for an affine f on a set with cones or balls, and below them each stage's builder."""

from fastvi._core.base cimport Index
from fastvi._core.forms.conic_system cimport bounds_of, conic_kkt
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.model.model cimport Model
from fastvi._core.plans.affine cimport (
    MOST_WORK, as_interior_turn, correctors_for, first_order_if_too_large, last_resort,
)
from fastvi._core.plans.meshes cimport probe_steps
from fastvi._core.plans.plan cimport (
    LOADABLE, PRELIMINARY, RESERVED, RESUMES, SUSPECTS, Plan, Turn, stage, turn,
)

from fastvi._core.plans.polyhedral cimport first_order_turn, sized
from fastvi._core.steps.newton.conic_interior import ConicInteriorPoint
from fastvi._core.steps.newton.conic_newton import ConicNewton

cdef dict TABLES = {
    "auto": (
        # A well-conditioned problem is solved before a factor could even be planned.
        stage(first_order_trial, PRELIMINARY, may_be_easy),
        # If one factorisation takes as long as many first-order steps, those may finish sooner.
        stage(first_order_probe, RESUMES | PRELIMINARY),
        # A good start needs only a few of Newton's steps.
        stage(hasty_newton, RESUMES | PRELIMINARY, may_be_near),
        # If those fail on a problem that has had no trial, its equations may have units of their own.
        stage(late_trial, PRELIMINARY, has_had_no_trial),
        # This solves any monotone problem in a dozen or two iterations, if the problem has a solution.
        stage(fresh_interior_point, SUSPECTS),
        # The rest are for problems that are not monotone, or that are very degenerate.
        stage(patient_newton, RESUMES),
        stage(careful_interior_point, SUSPECTS),
        stage(patient_newton),
        stage(last_resort),
    ),
    "newton": (
        stage(hasty_newton, PRELIMINARY, is_warm),
        stage(patient_newton, SUSPECTS),
        stage(fresh_interior_point),
    ),
    "interior-point": (stage(interior_point, SUSPECTS), stage(careful_interior_point, SUSPECTS)),
    # The convex least-squares problems that lead to certificates.
    "least-squares": (stage(interior_point), stage(first_order_if_too_large)),
}

cdef Index FEWEST_FOR_TRIAL = 100  # variables; below this, first-order steps cost more than they save
cdef Index FEWEST_FOR_WARM_TRIAL = 10_000  # variables; below this, two or three of Newton's steps are quicker
cdef Index TRIAL_STEPS = 500  # at most, since the trial ends as soon as it is slow
cdef Index PROBE_SLOWNESS = 4  # A first-order step on cones takes about this many times as long as on a box.
cdef Index SHORTEST_PROBE = 150  # iterations; fewer would hardly ever be enough
# The iterations that each stage gets are far more than it needs when it works at all.
cdef Index MOST_HASTY_STEPS = 50, MOST_PATIENT_STEPS = 1000


cdef class ConicPlan(Plan):
    """`method` names one of the tables."""

    def __init__(self, model, polyhedron, custom_sets, lifetime, str method):
        self.hold(model, polyhedron, custom_sets, lifetime)
        self.stages = TABLES[method]
        if method == "auto" or method == "least-squares":
            self.most_work = MOST_WORK
        self.standard()

    cdef LinearSystem make_system(self, bint careful):
        kkt = conic_kkt(self.form.model, careful, self.most_work, self.lifetime == LOADABLE)
        cdef LinearSystem system = LinearSystem(kkt)
        if self.lifetime == RESERVED:
            system.kkt.reserve()
        return system

    cdef Turn condition_estimate(self):
        if self.usual() is None:
            return None
        return turn("newton", newton_step(self, True), max_iter=0, factorises=True, fresh=self.system)


cdef Index trial_steps(Plan plan) noexcept nogil:
    return TRIAL_STEPS if plan.model.n >= FEWEST_FOR_TRIAL else 0


cdef bint may_be_easy(Plan plan, bint warm) noexcept nogil:
    """Rows on variables with a constant cost are what first-order steps are worst at."""
    cdef Index i
    if warm and plan.model.n < FEWEST_FOR_WARM_TRIAL:
        return False
    for i in range(plan.model.n if plan.model.m and plan.model.f.diagonal != NULL else 0):
        if plan.model.f.diagonal[i] == 0:
            return False
    return True


cdef Turn impatient_turn(Plan plan):
    from fastvi._core.steps.first_order.impatient import Impatient

    cdef Turn plain = first_order_turn(plan)
    return turn(plain.name, Impatient(plain.step))


cdef Turn first_order_trial(Plan plan):
    return sized(plan, trial_steps, impatient_turn)


cdef bint has_had_no_trial(Plan plan, bint warm) noexcept nogil:
    return plan.model.m == 0 and not (trial_steps(plan) and may_be_easy(plan, warm))


cdef Index late_trial_steps(Plan plan) noexcept nogil:
    return TRIAL_STEPS


cdef Turn late_trial(Plan plan):
    return sized(plan, late_trial_steps, impatient_turn)


cdef Index fewer_probe_steps(Plan plan) noexcept nogil:
    cdef Index steps = probe_steps(plan) // PROBE_SLOWNESS
    return steps if steps >= SHORTEST_PROBE else 0


cdef Turn first_order_probe(Plan plan):
    return None if plan.usual() is None else sized(plan, fewer_probe_steps, first_order_turn)


cdef bint is_warm(Plan plan, bint warm) noexcept nogil:
    return warm


cdef bint may_be_near(Plan plan, bint warm) noexcept nogil:
    """Without rows, a few steps often suffice from any start."""
    return warm or plan.model.m == 0


cdef object newton_step(Plan plan, bint hasty):
    cdef Model model = plan.form.model
    return plan.form.as_original(ConicNewton(model, plan.system, bounds_of(model.domain), hasty))


cdef Turn hasty_newton(Plan plan):
    return None if plan.usual() is None else turn("newton", newton_step(plan, True), MOST_HASTY_STEPS, True)


cdef Turn patient_newton(Plan plan):
    if plan.usual() is None:
        return None
    return turn("newton", newton_step(plan, False), MOST_PATIENT_STEPS, True)


cdef Turn interior_turn(Plan plan, LinearSystem system, bint careful, bint fresh):
    if system is None:
        return None
    box = bounds_of(plan.form.model.domain)
    step = ConicInteriorPoint(plan.form.model, system, box, correctors_for(system, careful), careful)
    return as_interior_turn(plan, step, fresh)


cdef Turn interior_point(Plan plan):
    return interior_turn(plan, plan.usual(), False, False)


cdef Turn fresh_interior_point(Plan plan):
    """If a warm start has failed, the weights that it used may come from very different data."""
    return interior_turn(plan, plan.usual(), False, True)


cdef Turn careful_interior_point(Plan plan):
    """A second try, with a more stable factor and more cautious steps."""
    return interior_turn(plan, plan.careful(), True, True)
