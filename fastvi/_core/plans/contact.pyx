"""The tables of stages for a frictional contact problem."""

from fastvi._core.base cimport Index
from fastvi._core.contact.coulomb cimport Coulomb
from fastvi._core.contact.fclib cimport ContactCheck
from fastvi._core.plans.plan cimport RESUMES, UNLIMITED, Plan, Turn, stage, turn
from fastvi._core.steps.contact.gauss_seidel cimport GaussSeidel
from fastvi._core.steps.contact.linearisation cimport Linearisation
from fastvi._core.steps.contact.proximal_newton cimport ProximalNewton

from fastvi._core.steps.contact.opening import Opening

cdef dict TABLES = {
    "auto": (
        # Sweeps solve an easy or a huge problem outright, and otherwise find most contacts' states.
        stage(opening, 0, can_sweep),
        stage(newton, RESUMES, can_gain),
        # Where friction wedges bodies, Newton's steps may circle. Plain sweeps creep on, to a better start.
        stage(steady_sweeps, RESUMES, can_sweep_and_gain),
        stage(newton, RESUMES, can_gain),
        # From the first start, the steps take another path.
        stage(newton, 0, can_gain),
    ),
    "newton": (stage(newton),),
    "gauss-seidel": (stage(sweeps), stage(patient_sweeps, RESUMES, can_gain)),
}

METHODS = frozenset(TABLES)

cdef Index STEADY_ITERATIONS = 1000  # of sweeps between two runs of Newton's method


cdef class ContactPlan(Plan):
    """The model's operator is a `Coulomb`, and `check` is the test that the engine is to apply."""

    cdef Coulomb law
    cdef ContactCheck check
    cdef Linearisation linearisation

    def __init__(self, model, ContactCheck check, lifetime, str method):
        self.hold(model, None, (), lifetime)
        self.law, self.check, self.stages = model.f, check, TABLES[method]
        self.linearisation = Linearisation(self.law)
        if method == "gauss-seidel" and not self.law.can_sweep():
            raise ValueError(
                "method 'gauss-seidel' needs an M that consists of small blocks, as that of rigid bodies "
                "does. Use 'auto' or 'newton'"
            )

    cdef void begin(self) noexcept nogil:
        self.check.begin()


cdef bint can_sweep(Plan plan, bint warm) noexcept nogil:
    return (<ContactPlan>plan).law.can_sweep()


cdef bint can_gain(Plan plan, bint warm) noexcept nogil:
    return not (<ContactPlan>plan).check.at_rounding


cdef bint can_sweep_and_gain(Plan plan, bint warm) noexcept nogil:
    return can_sweep(plan, warm) and can_gain(plan, warm)


cdef Turn opening(Plan plan):
    cdef ContactPlan own = plan
    return turn("gauss-seidel", Opening(plan.model, own.check, own.linearisation))


cdef Turn sweeps(Plan plan):
    return turn("gauss-seidel", GaussSeidel(plan.model, True))


cdef Turn steady_sweeps(Plan plan):
    return turn("gauss-seidel", GaussSeidel(plan.model, False), STEADY_ITERATIONS)


cdef Turn patient_sweeps(Plan plan):
    return turn("gauss-seidel", GaussSeidel(plan.model, False), UNLIMITED)


cdef Turn newton(Plan plan):
    return turn("newton", ProximalNewton(plan.model, (<ContactPlan>plan).linearisation))
