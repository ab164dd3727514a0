"""The tables of stages for a nonlinear f and stored rows. Each stage solves a sequence of affine models.

Where differences are or would be cheap, Newton's method comes at once. Otherwise the stages go from the
fewest evaluations of f to the most, and each gets about as many as the next would need to begin. With `jac`,
steps without it go first for as long as they promise to be the cheaper (see steps/nonlinear/thrifty.pyx).
"""

from libc.math cimport INFINITY, sqrt

from contextlib import suppress

from fastvi._core.base cimport Index
from fastvi._core.forms.pairing cimport IMPROVED, UNCHANGED, Verdict
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.loop.step cimport Step
from fastvi._core.plans.first_order cimport best_first_order
from fastvi._core.plans.plan cimport (
    AFRESH, FOLLOWS, PRELIMINARY, RESERVED, RESUMES, SUSPECTS, UNLIMITED, Plan, Stage, Turn, stage, turn,
)
from fastvi._core.sets.basic cimport Box
from fastvi._core.steps.nonlinear.josephy cimport Josephy
from fastvi._core.steps.nonlinear.linearising cimport Linearising
from fastvi._core.steps.nonlinear.thrifty cimport Thrifty

from fastvi._core.jacobians import slopes
from fastvi._core.jacobians.differences import Differencing
from fastvi._core.jacobians.jacobian import given_jacobian
from fastvi._core.jacobians.patterns import diagonal_matrix
from fastvi._core.jacobians.probing import probed_pattern
from fastvi._core.memory import TooLargeError
from fastvi._core.steps.nonlinear.linearised import Lineariser
from fastvi._core.steps.nonlinear.spectral import Spectral
from fastvi._core.steps.nonlinear.thrifty import Prices

cdef Index RESTARTS = 3  # of each kind; later ones seldom help

# About 3 sqrt(n) evaluations show whether the Jacobian is sparse, which makes differences cheap.
cdef Stage PROBED_PATTERN = stage(probed_newton, RESUMES | SUSPECTS | AFRESH, has_no_pattern)
cdef tuple NEWTON = (
    # This solves most problems, and in the fewest steps. If it is slow, the next ones are better hopes.
    stage(hasty_paired, RESUMES | SUSPECTS, may_factorise),
    # A slope at the start may mislead about the sign that suits an equation.
    stage(hasty_as_written, 0, doubts_the_pairing),
    # It copes with affine models that have no solution, and with a logarithm near its bound.
    stage(central_path, 0, has_inequalities),
    # It copes with singular Jacobians, and with equations for which no order and signs are right.
    stage(marquardt, 0, may_start),
    # Given time, proximal steps converge for a monotone f, and climb out of the residual's local minima.
    stage(patient_paired, RESUMES, may_start),
    stage(patient_as_written, 0, doubts_the_pairing),
    # If f is not monotone, much depends on the start, so try others that lie ever further away.
    *(
        stage(restart_paired, 0, may_factorise),
        stage(restart_central_path, 0, has_inequalities),
        stage(restart_as_written, 0, doubts_the_pairing),
    ) * RESTARTS,
)
cdef tuple DEFAULT = (
    # These steps cost one evaluation each, and their probes also show whether f is separable.
    stage(spectral, PRELIMINARY),
    stage(separable_newton, RESUMES | SUSPECTS, is_separable),
    PROBED_PATTERN,
    # Before paying for a dense Jacobian, go on without one. If none would fit, that is the method.
    stage(more_spectral, RESUMES | PRELIMINARY, may_factorise),
    stage(spectral_instead_of_newton, RESUMES, may_factorise),
    *NEWTON,
    stage(last_resort),
)
cdef tuple ON_CONES = (  # the default on cones and balls, where the affine models cost more to solve
    stage(first_order_trial, PRELIMINARY),
    stage(test_of_the_start, RESUMES | PRELIMINARY),
    PROBED_PATTERN,
    stage(more_first_order, RESUMES | PRELIMINARY, may_factorise),
    *NEWTON,
    stage(last_resort),
)
cdef tuple WITH_JAC = (  # the default on any of those sets, where differences would have been dear
    stage(trial_on_cones, PRELIMINARY),
    stage(thrifty, RESUMES | PRELIMINARY, has_done_without_newton),
    stage(separable_newton, RESUMES | SUSPECTS | FOLLOWS, is_separable),
    # Spectral steps that have stalled often recover after a restart.
    stage(thrifty, RESUMES | PRELIMINARY, is_still_the_cheaper),
    stage(hasty_paired, RESUMES, has_closed_in),
    # A point that they have merely wandered to may be worse for Newton's method than the user's own start.
    stage(hasty_paired, SUSPECTS, may_factorise),
    *NEWTON[1:],
    stage(last_resort),
)
cdef tuple NAMED = (  # "newton" and "interior-point", which differ in how they solve the affine models
    stage(test_of_the_start, PRELIMINARY),
    PROBED_PATTERN,
    stage(spectral_before_huge_newton, RESUMES | PRELIMINARY),
    *NEWTON,
)

cdef Index MOST_CHEAP_EVALUATIONS = 100  # for a Jacobian; above this, steps without one come first
cdef Index MOST_FOR_DENSE = 6000  # variables, for a dense Jacobian that nobody asked for
cdef Index SMALL = 200  # unknowns, for which the other stages leave first-order steps little hope
cdef Index SMALL_LAST_RESORT = 1000  # iterations
cdef Index CONIC_LAST_RESORT = 4000  # On cones fewer of the other stages apply, so there is more to hope for.
cdef Index TRIAL_STEPS = 500  # first-order iterations at most, since the trial ends as soon as it is slow
cdef Index MOST_STEPS = 500  # of Newton's method, far more than it needs when it works at all
cdef Index MOST_GUESSED_STEPS = 100  # where the pattern may be wrong, and a surer stage follows
cdef Index MOST_DIRECT_STEPS = 200  # of the methods that solve one linear system for each Jacobian
cdef double CLOSED_IN = 1e-4  # Steps that have cut their measure to this share are near a solution.
cdef Index SPECTRAL_STEPS = 5  # times sqrt(n), which is about what probing for the pattern costs
cdef Index SPECTRAL_SHARE = 3  # further steps cost one in so many of the evaluations for a dense Jacobian


cdef class NonlinearPlan(Plan):
    """`jac` and `pattern` are as `given_jacobian` takes them, or None. An `optional` jac may go unused."""

    cdef str name  # of the stages that take Newton's steps
    cdef bint default, interior, on_box
    cdef object jac, pattern
    cdef object differences  # a `Differencing` for the known pattern
    cdef bint dear  # whether a Jacobian takes many evaluations of f
    cdef bint huge  # whether it would also be dense, and too large to form without trying other ways
    cdef Jacobian slopes  # the diagonal estimate that the spectral steps use
    cdef object secant  # the first of those steps
    cdef Thrifty thrifty  # those steps, or first-order ones, if there is a `jac`
    cdef Turn opening  # the same without that wrapper
    cdef bint needed_newton  # whether it has run since the last cold start
    cdef Jacobian shared  # the whole Jacobian, and the maker of its affine model, for all stages that use it
    cdef object lineariser
    cdef Josephy josephy  # These two steps each serve several stages.
    cdef Step central
    cdef bint ran_short  # whether a factor has proved too large in this solve
    cdef bint has_no_value  # whether f has none near the start
    cdef Verdict verdict  # of the first pairing
    cdef Index restarts  # that have run in this solve

    def __init__(self, model, polyhedron, custom_sets, lifetime, str method, jac, pattern, bint optional):
        self.hold(model, polyhedron, custom_sets, lifetime)
        self.default, self.interior = method == "auto", method == "interior-point"
        self.stages, self.name = (DEFAULT, "newton") if self.default else (NAMED, method)
        if self.default and polyhedron.curved is not None:
            self.stages = ON_CONES
        self.jac, self.pattern, self.on_box = jac, pattern, type(self.model.domain) is Box
        if jac is None:
            self.differences = Differencing(model, polyhedron, pattern)
            self.dear = self.differences.cost > MOST_CHEAP_EVALUATIONS
            self.huge = self.dear and self.differences.is_dense and self.model.n > MOST_FOR_DENSE
        elif self.default and optional and model.n > MOST_CHEAP_EVALUATIONS:
            self.dear, self.stages = True, WITH_JAC
        if self.dear:
            self.slopes = slopes.Spectral(model, diagonal_matrix(self.model.n))

    cdef void begin(self) noexcept nogil:
        self.ran_short, self.has_no_value, self.verdict, self.restarts = False, False, UNCHANGED, 0
        self.model.note_pairing(NULL, NULL)
        if self.thrifty is not None:
            self.thrifty.begin()

    cdef void forget(self) noexcept nogil:
        Plan.forget(self)
        self.needed_newton = False
        if self.shared is not None:
            self.shared.forget()

    cdef Index next_restart(self) noexcept nogil:
        self.restarts += 1
        return self.restarts

    cdef Jacobian jacobian(self):
        if self.shared is None:
            self.lineariser = self.own_lineariser()
            if self.jac is None:
                self.shared = self.differences.jacobian()
            else:
                self.shared = given_jacobian(self.model, self.jac, self.pattern)
        return self.shared

    cdef object own_lineariser(self):
        return Lineariser(self.model, self.polyhedron, self.interior, self.lifetime == RESERVED)

    cdef int note_shortage(self, error) except -1:
        """The default does without factors that are too large. A method that has been named cannot."""
        if not self.default:
            raise error
        self.too_large = True
        return 0


# The steps that use a Jacobian.

cdef enum:  # The manner of a run.
    HASTY = 1  # Josephy's method gives up as soon as it is slow.
    AS_WRITTEN = 2  # It does not pair the free equations.
    SCATTERED = 4  # The run starts far away.


cdef class LinearisingTurn(Turn):
    cdef int manner

    cdef void prepare(self, Plan plan) noexcept nogil:
        cdef Index seed = (<NonlinearPlan>plan).next_restart() if self.manner & SCATTERED else 0
        (<Linearising>self.step).set_scatter(seed)

    cdef void review(self, Plan plan) noexcept nogil:
        """The pattern of a Python `jac` shows only as the step runs, and its factor may prove too large."""
        if (<Linearising>self.step).ran_short:
            (<NonlinearPlan>plan).ran_short = True
            if not (<NonlinearPlan>plan).default:
                with gil:
                    plan.model.control.store((<Linearising>self.step).shortage)


cdef class JosephyTurn(LinearisingTurn):
    cdef void prepare(self, Plan plan) noexcept nogil:
        """Only the first run tries a factor without pivoting."""
        LinearisingTurn.prepare(self, plan)
        (<Josephy>self.step).configure(self.manner & HASTY, self.manner & AS_WRITTEN, self.manner != HASTY)

    cdef void review(self, Plan plan) noexcept nogil:
        LinearisingTurn.review(self, plan)
        if self.manner == HASTY:
            (<NonlinearPlan>plan).needed_newton = True
            (<NonlinearPlan>plan).verdict = (<Josephy>self.step).verdict
            (<NonlinearPlan>plan).has_no_value = (<Josephy>self.step).has_no_value


cdef Turn filled(LinearisingTurn made, str name, Step step, int manner, Index max_iter):
    made.name, made.step, made.manner, made.max_iter, made.factorises = name, step, manner, max_iter, True
    return made


cdef Turn josephy_turn(NonlinearPlan plan, Josephy step, int manner, Index max_iter):
    return None if step is None else filled(JosephyTurn(), plan.name, step, manner, max_iter)


cdef bint may_factorise(Plan plan, bint warm) noexcept nogil:
    return not (plan.too_large or (<NonlinearPlan>plan).ran_short)


cdef Josephy full_newton(NonlinearPlan plan):
    if plan.josephy is None and not (plan.too_large or (plan.huge and plan.default)):
        try:
            plan.josephy = Josephy(plan.model, plan.jacobian(), plan.lineariser)
        except TooLargeError as error:
            plan.note_shortage(error)
    return plan.josephy


cdef bint may_start(Plan plan, bint warm) noexcept nogil:
    return may_factorise(plan, warm) and not (<NonlinearPlan>plan).has_no_value


cdef bint doubts_the_pairing(Plan plan, bint warm) noexcept nogil:
    """Not if it was needed: proximal terms between unrelated equations and variables would fill a factor."""
    return may_start(plan, warm) and (<NonlinearPlan>plan).verdict == IMPROVED


cdef Turn hasty_paired(Plan plan):
    return josephy_turn(plan, full_newton(plan), HASTY, MOST_STEPS)


cdef Turn hasty_as_written(Plan plan):
    return josephy_turn(plan, full_newton(plan), HASTY | AS_WRITTEN, MOST_STEPS)


cdef Turn patient_paired(Plan plan):
    return josephy_turn(plan, full_newton(plan), 0, MOST_STEPS)


cdef Turn patient_as_written(Plan plan):
    return josephy_turn(plan, full_newton(plan), AS_WRITTEN, MOST_STEPS)


cdef Turn restart_paired(Plan plan):
    return josephy_turn(plan, full_newton(plan), HASTY | SCATTERED, MOST_STEPS // 2)


cdef Turn restart_as_written(Plan plan):
    return josephy_turn(plan, full_newton(plan), HASTY | SCATTERED | AS_WRITTEN, MOST_STEPS // 2)


cdef bint has_inequalities(Plan plan, bint warm) noexcept nogil:
    cdef Index i
    if not (<NonlinearPlan>plan).on_box or not may_start(plan, warm):
        return False
    for i in range((<Box>plan.model.domain).lower.shape[0]):
        if (<Box>plan.model.domain).lower[i] > -INFINITY or (<Box>plan.model.domain).upper[i] < INFINITY:
            return True
    return plan.model.m_ub > 0


cdef Turn central_turn(NonlinearPlan plan, int manner):
    from fastvi._core.steps.nonlinear.central_path import CentralPath

    if not plan.on_box or full_newton(plan) is None:
        return None
    plan.central = plan.central or CentralPath(plan.model, plan.jacobian(), plan.lineariser)
    return filled(LinearisingTurn(), "interior-point", plan.central, manner, MOST_DIRECT_STEPS)


cdef Turn central_path(Plan plan):
    return central_turn(plan, 0)


cdef Turn restart_central_path(Plan plan):
    return central_turn(plan, SCATTERED)


cdef Turn marquardt(Plan plan):
    from fastvi._core.steps.nonlinear.marquardt import Marquardt

    cdef NonlinearPlan own = plan
    if not own.on_box or full_newton(own) is None:
        return None
    step = Marquardt(plan.model, own.jacobian(), own.lineariser)
    return filled(LinearisingTurn(), "levenberg-marquardt", step, 0, MOST_DIRECT_STEPS)


# Newton's method with a Jacobian whose pattern has been guessed.

cdef Turn guessed_newton(NonlinearPlan plan, Jacobian jacobian):
    if plan.too_large:
        return None
    try:
        step = Josephy(plan.model, jacobian, plan.own_lineariser())
    except TooLargeError as error:
        plan.note_shortage(error)
        return None
    return josephy_turn(plan, step, 0, MOST_GUESSED_STEPS)


cdef bint is_separable(Plan plan, bint warm) noexcept nogil:
    return (<NonlinearPlan>plan).dear and (<NonlinearPlan>plan).slopes.separable


cdef Turn separable_newton(Plan plan):
    if not (<NonlinearPlan>plan).dear:
        return None
    return guessed_newton(plan, slopes.Separable(plan.model, diagonal_matrix(plan.model.n)))


cdef bint has_no_pattern(Plan plan, bint warm) noexcept nogil:
    return (<NonlinearPlan>plan).dear and (<NonlinearPlan>plan).pattern is None and may_factorise(plan, warm)


cdef Turn probed_newton(Plan plan):
    cdef NonlinearPlan own = plan
    pattern = probed_pattern(plan.model, plan.polyhedron, own.secant.point())
    if pattern is None:
        return None
    probed = Differencing(plan.model, plan.polyhedron, pattern)
    return None if probed.is_dense else guessed_newton(own, probed.jacobian())


# Steps without a Jacobian.

cdef object spectral_step(NonlinearPlan plan):
    lineariser = plan.own_lineariser()
    try:
        return Spectral(plan.model, plan.slopes, lineariser if plan.model.m else lineariser.explicit)
    except TooLargeError as error:
        plan.note_shortage(error)
        return None


cdef Turn spectral(Plan plan):
    cdef NonlinearPlan own = plan
    own.secant = spectral_step(own) if own.dear else None
    if own.secant is None:
        return None
    return turn("spectral", own.secant, min(own.differences.cost, SPECTRAL_STEPS * <Index>sqrt(plan.model.n)))


cdef Turn further_spectral(NonlinearPlan plan, step):
    return None if step is None else turn("spectral", step, plan.differences.cost // SPECTRAL_SHARE)


cdef Turn more_spectral(Plan plan):
    return None if (<NonlinearPlan>plan).huge else further_spectral(plan, (<NonlinearPlan>plan).secant)


cdef Turn spectral_instead_of_newton(Plan plan):
    return further_spectral(plan, (<NonlinearPlan>plan).secant) if (<NonlinearPlan>plan).huge else None


cdef Turn spectral_before_huge_newton(Plan plan):
    return further_spectral(plan, spectral_step(plan)) if (<NonlinearPlan>plan).huge else None


cdef bint has_done_without_newton(Plan plan, bint warm) noexcept nogil:
    return not (warm and (<NonlinearPlan>plan).needed_newton)


cdef bint is_still_the_cheaper(Plan plan, bint warm) noexcept nogil:
    if (<NonlinearPlan>plan).thrifty is None or not has_done_without_newton(plan, warm):
        return False
    return not (<NonlinearPlan>plan).thrifty.gave_way


cdef bint has_closed_in(Plan plan, bint warm) noexcept nogil:
    if (<NonlinearPlan>plan).thrifty is None or not may_factorise(plan, warm):
        return False
    return (<NonlinearPlan>plan).thrifty.least < CLOSED_IN * (<NonlinearPlan>plan).thrifty.first


cdef Turn thrifty(Plan plan):
    cdef NonlinearPlan own = plan
    cdef bint on_cones = plan.polyhedron.curved is not None
    if own.thrifty is None:
        own.opening = best_first_order(plan, 0) if on_cones else turn("spectral", spectral_step(own))
        if own.opening.step is None:
            return None
        with suppress(TooLargeError):
            own.jacobian()
        solves = plan.model.m > 0 and not on_cones
        prices = Prices(plan.model, own.jac, own.pattern, own.shared, own.lineariser, solves)
        own.thrifty = Thrifty(own.opening.step, prices, plan.lifetime == RESERVED)
    return turn(own.opening.name, own.thrifty, max(plan.model.n, TRIAL_STEPS))


cdef Turn test_of_the_start(Plan plan):
    """No iteration is taken. The start may pass already, and otherwise it is where the probes are made."""
    cdef NonlinearPlan own = plan
    if not own.dear:
        return None
    own.secant = Spectral(plan.model, own.slopes, own.own_lineariser().explicit)
    return turn(own.name, own.secant, 0)


cdef Turn first_order_trial(Plan plan):
    """A large problem may be too easy to need a factor.

    Without rows, equations may have units of their own, in which differences and Newton's steps are slow.
    """
    from fastvi._core.steps.first_order.impatient import Impatient

    if plan.model.n <= SMALL and (plan.model.m or (<NonlinearPlan>plan).jac is not None):
        return None
    cdef Turn plain = best_first_order(plan, TRIAL_STEPS)
    return turn(plain.name, Impatient(plain.step), TRIAL_STEPS)


cdef Turn trial_on_cones(Plan plan):
    return None if plan.polyhedron.curved is None else first_order_trial(plan)


cdef Turn more_first_order(Plan plan):
    """Before paying for a dear Jacobian, spend about as many evaluations without one."""
    cdef NonlinearPlan own = plan
    return best_first_order(plan, own.differences.cost // 2) if own.dear and not own.huge else None


cdef Turn last_resort(Plan plan):
    cdef Index if_small = SMALL_LAST_RESORT if plan.polyhedron.curved is None else CONIC_LAST_RESORT
    return best_first_order(plan, if_small if plan.model.n + plan.model.m <= SMALL else UNLIMITED)
