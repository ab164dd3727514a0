"""The tables of stages for an affine f on a polyhedron, and below them each stage's condition and builder.

The default tries the cheapest likely winner first, and then whatever else could solve the problem. No choice
depends on the clock. Steps that few solves come to are imported when they are first built.
"""

from fastvi._core.base cimport Index
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.model.model cimport Model
from fastvi._core.plans.bands cimport BAND_STAGES
from fastvi._core.plans.dense_rows cimport DENSE_STAGES, GUESSING_STAGES
from fastvi._core.plans.first_order cimport best_first_order
from fastvi._core.plans.meshes cimport ITERATIVE_STAGES, MESH_STAGES
from fastvi._core.plans.plan cimport (
    COLD, LOADABLE, PRELIMINARY, RESERVED, RESUMES, SUSPECTS, UNLIMITED, Plan, Turn, stage, turn,
)
from fastvi._core.plans.polyhedral cimport (
    PolyhedralPlan, factorising, first_order_turn, has_no_factor, may_guess_right, sized,
)
from fastvi._core.plans.wide cimport WIDE_STAGES
from fastvi._core.steps.newton.active_set cimport ActiveSet
from fastvi._core.steps.newton.interior_point cimport InteriorPoint
from fastvi._core.steps.pivoting.players cimport Players, has_zero_diagonal

from fastvi._core.memory import TooLargeError

cdef dict TABLES = {
    "auto": (
        # A game whose payoffs do not cancel is not monotone, but pivoting from a vertex is sure to solve it.
        stage(lemke_howson, COLD | PRELIMINARY, is_general_sum_game),
        *BAND_STAGES,
        *WIDE_STAGES,
        *MESH_STAGES,
        *DENSE_STAGES,
        *ITERATIVE_STAGES,
        *GUESSING_STAGES,
        # A right guess of the bounds and rows that bind is exact, and a warm start usually gives one.
        stage(active_set, RESUMES | PRELIMINARY, may_guess_right),
        # If a game's warm start was no help, it is as good as cold.
        stage(lemke_howson, PRELIMINARY, is_warm_game),
        # This solves any monotone problem in a few dozen iterations, if the problem has a solution.
        stage(fresh_interior_point, SUSPECTS),
        # The rest are for problems that are not monotone, or that rounding has defeated.
        stage(patient_lemke_howson, 0, is_general_sum_game),
        stage(lemke_howson, 0, is_small_on_simplices),
        stage(lemke_if_small),
        stage(careful_interior_point, SUSPECTS),
        stage(semismooth),
        stage(last_resort),
    ),
    "newton": (stage(active_set), stage(semismooth)),
    "interior-point": (stage(interior_point, SUSPECTS), stage(careful_interior_point, SUSPECTS)),
    "lemke": (
        stage(patient_lemke_howson, COLD | PRELIMINARY, is_general_sum_game),
        stage(lemke),
        stage(patient_lemke_howson, 0, is_warm_game),
        stage(lemke_howson, 0, is_small_on_simplices),
    ),
    # The convex least-squares problems that lead to certificates.
    "least-squares": (stage(interior_point), stage(first_order_if_too_large)),
}

# Operations of one factorisation, about ten minutes. Beyond it, first-order steps take over if they can.
MOST_WORK = 2e13
cdef double WORK_PER_CORRECTOR = 100  # of a factorisation, for each unknown, that makes one more solve pay
cdef Index MOST_CORRECTORS = 2  # further ones seldom lengthen the step
cdef Index MOST_FOR_LEMKE = 1500  # unknowns, for which its dense pivots take seconds
cdef double MOST_TABLEAU_BYTES = 2.0 ** 31  # a tableau of this size takes hours to pivot through
# The iterations that each stage gets are far more than it needs when it works at all.
cdef Index MOST_ACTIVE_SETS = 1000, MOST_INTERIOR_STEPS = 300, MOST_SEMISMOOTH_STEPS = 2000
cdef Index FEWEST_PIVOTS = 2000, PIVOTS_PER_UNKNOWN = 100, LAST_RESORT_STEPS = 20_000
cdef Index GAME_PIVOTS_PER_UNKNOWN = 10, MOST_GAME_PIVOTS = 20_000  # for a first try
cdef Index MOST_GAME_STEPS = 100_000  # for the last; its iterations grow, and come to twelve million pivots


cdef class AffinePlan(PolyhedralPlan):
    """`method` names one of the tables."""

    cdef Players players  # these two are made when they are first needed
    cdef object game_step
    cdef bint players_unloaded  # whether they have yet to follow a load

    def __init__(self, model, polyhedron, custom_sets, lifetime, str method):
        self.hold(model, polyhedron, custom_sets, lifetime)
        self.stages = TABLES[method]
        if method == "auto" or method == "least-squares":
            self.most_work = MOST_WORK
        self.note_forms()

    cdef bint load(self) noexcept nogil:
        self.players_unloaded = True
        return PolyhedralPlan.load(self)


# The methods that factorise.

cdef Turn active_set(Plan plan):
    if plan.usual() is None:
        return None
    return factorising("newton", plan.form, ActiveSet(plan.form.model, plan.system), MOST_ACTIVE_SETS)


cdef Index correctors_for(LinearSystem system, bint careful) noexcept nogil:
    cdef double worthwhile = system.kkt.work / (WORK_PER_CORRECTOR * system.size)
    return MOST_CORRECTORS if careful else <Index>min(worthwhile, MOST_CORRECTORS)


cdef class LoadableInteriorTurn(Turn):
    cdef bint load(self, Plan plan) noexcept nogil:
        if not self.step.load():
            return False
        (<InteriorPoint>self.step).correctors = correctors_for(
            (<InteriorPoint>self.step).system, (<InteriorPoint>self.step).careful
        )
        return True


cdef Turn interior_turn(Plan plan, LinearSystem system, bint careful, bint fresh):
    if system is None:
        return None
    cdef Model model = plan.form.model
    step = InteriorPoint(model, system, ActiveSet(model, system), correctors_for(system, careful), careful)
    return as_interior_turn(plan, step, fresh)


cdef Turn as_interior_turn(Plan plan, InteriorPoint step, bint fresh):
    cdef Turn made = LoadableInteriorTurn() if plan.lifetime == LOADABLE else Turn()
    made.name, made.step, made.max_iter = "interior-point", plan.form.as_original(step), MOST_INTERIOR_STEPS
    made.factorises, made.fresh = True, step.system if fresh else None
    return made


cdef Turn interior_point(Plan plan):
    return interior_turn(plan, plan.usual(), False, False)


cdef Turn fresh_interior_point(Plan plan):
    """If a warm guess has failed, the weights that it used may come from very different data."""
    return interior_turn(plan, plan.usual(), False, True)


cdef Turn careful_interior_point(Plan plan):
    """A second try, with a more stable factor and more cautious steps."""
    return interior_turn(plan, plan.careful(), True, True)


cdef Turn semismooth(Plan plan):
    from fastvi._core.steps.newton.semismooth import Semismooth

    if plan.careful() is None:
        return None
    step = Semismooth(plan.form.model, plan.careful_system)
    return factorising("newton", plan.form, step, MOST_SEMISMOOTH_STEPS, plan.careful_system)


# Games.

cdef void make_players(AffinePlan plan) noexcept:
    """This stands apart because a function that holds an exception takes the GIL whenever it returns."""
    try:
        plan.players = Players(plan.form.model)
    except BaseException as error:
        plan.model.control.store(error)


cdef bint has_players(AffinePlan plan) noexcept nogil:
    if plan.form.model.m_ub or (plan.players is None and plan.lifetime >= RESERVED):
        return False
    if plan.players_unloaded and not plan.players.load(plan.model.workspace):
        return False
    plan.players_unloaded = False
    if plan.players is None:
        with gil:
            make_players(plan)
    return plan.players is not None and plan.players.read()


cdef bint is_game(AffinePlan plan) noexcept nogil:
    return has_zero_diagonal(plan.form.model) and has_players(plan) and plan.players.count > 1


cdef bint is_general_sum_game(Plan plan, bint warm) noexcept nogil:
    return is_game(<AffinePlan>plan) and not (<AffinePlan>plan).players.is_constant_sum()


cdef bint is_warm_game(Plan plan, bint warm) noexcept nogil:
    return warm and is_general_sum_game(plan, warm)


cdef bint is_small_on_simplices(Plan plan, bint warm) noexcept nogil:
    cdef bint small = plan.form.model.n + plan.form.model.m <= MOST_FOR_LEMKE
    return small and not is_general_sum_game(plan, warm) and has_players(<AffinePlan>plan)


cdef Turn patient_lemke_howson(Plan any_plan):
    """One step serves all these stages. In C, new data may yet make a game of any small problem."""
    cdef AffinePlan plan = <AffinePlan>any_plan
    cdef Model model = plan.form.model
    if plan.game_step is None and not model.m_ub:
        from fastvi._core.steps.pivoting.howson import LemkeHowson

        if plan.players is None:
            plan.players = Players(model)
        if (plan.players.count or plan.players.read()) or model.n + model.m <= MOST_FOR_LEMKE:
            plan.game_step = LemkeHowson(plan.form, plan.players)
    return None if plan.game_step is None else turn("lemke", plan.game_step, MOST_GAME_STEPS)


cdef Index first_game_pivots(Plan plan) noexcept nogil:
    cdef Index size = plan.form.model.n + plan.form.model.m
    return min(FEWEST_PIVOTS + GAME_PIVOTS_PER_UNKNOWN * size, MOST_GAME_PIVOTS)


cdef Turn lemke_howson(Plan plan):
    return sized(plan, first_game_pivots, patient_lemke_howson)


# Pivoting, and first-order steps.

cdef double tableau_bytes(Plan plan) noexcept nogil:
    cdef double size = plan.form.model.n + plan.form.model.m
    return 16 * size * size


cdef Turn lemke_turn(Plan plan):
    from fastvi._core.steps.pivoting.lemke import Lemke

    return turn("lemke", plan.form.as_original(Lemke(plan.form.model, (<AffinePlan>plan).dense)))


cdef Index all_pivots(Plan plan) noexcept nogil:
    return UNLIMITED if tableau_bytes(plan) <= MOST_TABLEAU_BYTES else 0


cdef Turn lemke(Plan plan):
    if not all_pivots(plan):
        size = plan.form.model.n + plan.form.model.m
        raise TooLargeError(
            f"lemke needs two dense {size} x {size} matrices, {tableau_bytes(plan) / 1e9:.3g} GB; use 'auto'"
        )
    return sized(plan, all_pivots, lemke_turn)


cdef Index pivots_if_small(Plan plan) noexcept nogil:
    cdef Index size = plan.form.model.n + plan.form.model.m
    return 0 if has_no_factor(plan) or size > MOST_FOR_LEMKE else FEWEST_PIVOTS + PIVOTS_PER_UNKNOWN * size


cdef Turn lemke_if_small(Plan plan):
    return sized(plan, pivots_if_small, lemke_turn)


cdef Index last_resort_steps(Plan plan) noexcept nogil:
    """There is little hope where factorisations have failed, but much where none was possible."""
    return UNLIMITED if has_no_factor(plan) else LAST_RESORT_STEPS


cdef Turn last_resort(Plan plan):
    return sized(plan, last_resort_steps, first_order_turn)


cdef Turn first_order_if_too_large(Plan plan):
    return best_first_order(plan, UNLIMITED) if plan.too_large else None
