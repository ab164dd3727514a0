"""A self-tuned method that moves the rows into its set once they prove to be what makes it slow.

The multipliers of badly conditioned rows drift along directions that x hardly feels. `Watched` looks for such
a drift, and then hands over to a second step of the same method, which runs on the `FeasibleSet`. A solve
that is never so slow makes no factor, and is the plain method's to the last bit.
"""

from libc.math cimport INFINITY, sqrt

from fastvi._core.base cimport RUNNING, Index, Outcome, span, to_array
from fastvi._core.loop.step cimport MEASURE, MOST_FIGURES, Step
from fastvi._core.matrices.matrix cimport Matrix
from fastvi._core.model.model cimport Model, Point
from fastvi._core.steps.first_order.feasible_set cimport FeasibleSet
from fastvi._core.steps.first_order.metric cimport Metric
from fastvi._core.vectors cimport add_scaled, clear, copy, norm_2, square, subtract

from fastvi._core.memory import TooLargeError

# The test for a drift.
cdef Index FIRST_LOOK = 100  # evaluations of f, in which a well-conditioned problem is nearly solved
cdef Index LOOK_GROWTH = 4  # Later looks are apart by the evaluations so far divided by this, or by as many.
cdef double NUDGE = 1e-6  # This relative move of x stands clear of rounding, and meets hardly any new bound.
cdef double UNFELT = 0.05  # If x feels a smaller share of the drift, the rows cost it several times f's work.

# The price of the factor, whose dense kernels do many operations in the time of one entry of a product.
cdef double WORK_PER_ENTRY = 50
cdef double FACTORISATIONS = 30  # The second step needs about so many, so the first runs for as long.
cdef double MOST_EVALUATIONS = 20_000  # A factor that would take longer to earn is not even laid out.

# The return to the first step.
cdef Index MOST_MISSES = 10  # After so many proxes in a row that miss the rows, those probably cannot be met.
cdef Index PATIENCE = 2000  # evaluations in which the measure must halve, besides those that it has had
cdef Index LEAST_WAIT = 50  # It gets so many iterations too, as a proximal method's moves first grow.
# The prox rounds more coarsely than a projection onto X. So once the measure is this small beside x, it has
# only so many iterations to halve, and the first step then finds the last digits.
cdef double ROUNDING = 1e-12
cdef Index MOST_IDLE = 10
cdef double USEFUL = 0.01  # If its measure has fallen to this share, the first step goes on from its point.


def without_rows(Model model, FeasibleSet feasible):
    """Return the problem as one on the feasible set."""
    cdef Matrix none = Matrix(0, model.n)
    return Model(model.f, feasible, none, none, None, model.control, 1)


cdef class WithMultipliers(Step):
    """It runs a step on the problem `without_rows`, and reports the multipliers of that step's last prox."""

    cdef Step step
    cdef FeasibleSet feasible

    def __init__(self, Model model, FeasibleSet feasible, Step step):
        super().__init__(model, step.names[1:])
        self.step, self.feasible = step, feasible

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.step.forget()

    cdef Outcome start(self) noexcept nogil:
        copy(self.w.x, self.step.w.x, self.model.n)
        self.feasible.start(self.w.y)
        return self.follow(self.step.start())

    cdef Outcome advance(self) noexcept nogil:
        return self.follow(self.step.advance())

    cdef Outcome follow(self, Outcome outcome) noexcept nogil:
        self.step.model.copy_point(self.step.answer, &self.w)
        self.feasible.write_multipliers(self.w.y)
        copy(self.step.figures, self.figures, MOST_FIGURES)
        return outcome

    cdef dict vectors(self):
        return {name: to_array(self.w.x, self.model.n + self.model.m) for name in self.step.vectors()}


cdef class Watched(Step):
    """It runs `plain`, whose steps are in `metric`, and perhaps the `exact` step of `build(feasible_set)`.

    `entries` counts what an evaluation of f and the rows reads. A `reserved` one takes all memory at once.
    """

    cdef Step plain, exact
    cdef Metric metric
    cdef FeasibleSet feasible
    cdef object polyhedron, build  # `build` is None once it has been called
    cdef double step_work  # of the plain step, for each evaluation of f
    cdef bint on_exact, has_returned
    cdef Index began_at, look_at, record_at  # in evaluations; the last two count from the first
    cdef Index idle  # the exact step's iterations since its measure last halved
    cdef double opening, record  # the exact step's first measure, and that when it last halved
    cdef double* kept  # w at that time
    cdef double* drift  # the multipliers at the last look, and briefly their move since then

    def __init__(self, Step plain, Metric metric, polyhedron, build, double entries, bint reserved):
        self.plain, self.metric, self.polyhedron, self.build = plain, metric, polyhedron, build
        self.model, self.names, self.w, self.patience = plain.model, plain.names, plain.w, plain.patience
        self.step_work = WORK_PER_ENTRY * entries
        self.kept = self.model.workspace.take(self.model.n + self.model.m)
        self.drift = self.kept + self.model.n  # Only one of the two is in use at a time.
        if reserved:
            self.make_exact(True)

    cdef int make_exact(self, bint reserved) except -1:
        """As for any stage that is kept, the time limit must not leave it half made."""
        cdef double most_work = MOST_EVALUATIONS * self.step_work / FACTORISATIONS
        cdef double deadline = self.model.control.set_deadline(INFINITY)
        try:
            self.feasible = FeasibleSet(self.model, self.polyhedron, most_work, reserved)
            self.exact = self.build(self.feasible)
        except TooLargeError:
            pass
        finally:
            self.model.control.set_deadline(deadline)
        self.build = None
        return 0

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.plain.forget()
        self.on_exact = False
        if self.exact is not None:
            self.exact.forget()

    cdef Outcome start(self) noexcept nogil:
        """A later start goes straight to the exact step, if the last solve has ended there."""
        copy(self.w.x, self.plain.w.x, self.model.n + self.model.m)
        copy(self.w.y, self.drift, self.model.m)
        self.began_at, self.look_at, self.has_returned = self.model.f.evaluations, FIRST_LOOK, False
        cdef Outcome outcome = self.plain.start()
        if self.on_exact and outcome == RUNNING:
            self.hand_over()
        return self.follow(self.plain, outcome)

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = RUNNING
        if not (self.on_exact or self.has_returned) and self.is_drifting() and self.can_afford_a_factor():
            self.hand_over()
        if self.model.control.halt:
            return self.model.control.halt
        if self.on_exact:
            outcome = self.exact.advance()
            if self.model.control.halt or (self.is_gaining() and outcome == RUNNING):
                return self.follow(self.exact, outcome)
            outcome = self.take_back()
        return self.follow(self.plain, outcome or self.plain.advance())

    cdef Outcome follow(self, Step step, Outcome outcome) noexcept nogil:
        self.w, self.answer, self.cheap = step.w, step.answer, step.cheap and not self.on_exact
        copy(step.figures, self.figures, MOST_FIGURES)
        return outcome

    cdef inline Index count(self) noexcept nogil:
        return self.model.f.evaluations - self.began_at

    cdef bint is_drifting(self) noexcept nogil:
        """Now and then, compare the multipliers' move with the move in x that its force would cause."""
        cdef Index i, n = self.model.n, m = self.model.m
        if self.count() < self.look_at:
            return False
        self.look_at = self.count() + max(FIRST_LOOK, self.count() // LOOK_GROWTH)
        cdef const Point* point = self.plain.answer
        cdef const double* D = self.metric.primal
        cdef double* move = self.kept
        subtract(point.y, self.drift, self.drift, m)
        cdef double drifted = sqrt(square(self.drift, self.metric.dual, m))
        cdef double nudge = NUDGE * (sqrt(square(point.x, D, n)) or 1.0)
        if not 0 < drifted < INFINITY:
            copy(point.y, self.drift, m)
            return False
        clear(move, n)
        self.model.add_forces(nudge / drifted, self.drift, self.drift + self.model.m_eq, move, span(0, n))
        for i in range(2):  # Only the variables that are off their bounds can move both ways.
            add_scaled(point.x, -1.0, <const double*>NULL if i else D, move, move, n)
            self.model.domain.project(move, move, span(0, n))
            subtract(move, point.x, move, n)
        copy(point.y, self.drift, m)
        return square(move, D, n) < UNFELT * nudge * nudge

    cdef void make_exact_in_solve(self) noexcept:
        """This stands apart because a function that holds an exception takes the GIL whenever it returns."""
        try:
            self.make_exact(False)
        except BaseException as error:
            self.model.control.store(error)

    cdef bint can_afford_a_factor(self) noexcept nogil:
        if self.build is not None:
            with gil:
                self.make_exact_in_solve()
        return self.exact is not None and self.count() * self.step_work >= FACTORISATIONS * self.feasible.work

    cdef void hand_over(self) noexcept nogil:
        copy(self.plain.answer.x, self.exact.w.x, self.model.n + self.model.m)
        self.on_exact = self.exact.start() == RUNNING
        self.has_returned, self.record_at = not self.on_exact, self.count()
        self.opening, self.record, self.idle = INFINITY, INFINITY, 0

    cdef bint is_gaining(self) noexcept nogil:
        """Keep the exact step's point if its measure has halved, and say whether that step is to go on."""
        cdef double measure = self.exact.figures[MEASURE]
        if measure < 0.5 * self.record and self.feasible.misses == 0:
            self.opening = measure if self.opening == INFINITY else self.opening
            self.record, self.record_at = measure, self.count()
            copy(self.exact.answer.x, self.kept, self.model.n + self.model.m)
        self.idle = 0 if self.record_at == self.count() else self.idle + 1
        if self.idle > MOST_IDLE and self.record < ROUNDING * norm_2(self.kept, self.model.n):
            return False
        if self.idle > LEAST_WAIT and self.count() > 2 * self.record_at + PATIENCE:
            return False
        return self.feasible.misses < MOST_MISSES

    cdef Outcome take_back(self) noexcept nogil:
        """Go on with the plain step for good, from the exact one's best point or else from where it was."""
        self.on_exact, self.has_returned = False, True
        if not self.record < USEFUL * self.opening:
            return RUNNING
        copy(self.kept, self.plain.w.x, self.model.n + self.model.m)
        return self.plain.start()

    def evaluations(self):
        return self.plain.evaluations()

    cdef dict vectors(self):
        return self.exact.vectors() if self.on_exact else self.plain.vectors()
