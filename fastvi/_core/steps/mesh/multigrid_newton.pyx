"""An active set method for an affine f on a box, whose equations are solved roughly, by multigrid.

An iteration holds the variables that press on their bounds, solves for the others and projects the result. It
is the primal-dual method of newton/active_set.pyx with two changes, which make its time proportional to the
size of the mesh. The edge of the contact set moves by many cells at once (free_boundary.pyx). And a solve
gains only a digit or two, as in Dembo, Eisenstat and Steihaug, "Inexact Newton methods" (1982).

Nothing assures that it converges, so it counts its cycles, and gives up when a factor would be cheaper. In a
series of solves with one contact set a factor is cheaper too, since it serves them all. So the step makes
one, and uses it for as long as that set lasts.
"""

from libc.math cimport INFINITY, fabs, sqrt
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

from fastvi._core.base cimport RUNNING, STALLED, Index, Outcome, span
from fastvi._core.linalg.system cimport REGULARISATION, LinearSystem
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box
from fastvi._core.steps.mesh.free_boundary cimport FIXED, release
from fastvi._core.steps.mesh.mesh cimport Mesh
from fastvi._core.steps.mesh.multigrid cimport Multigrid
from fastvi._core.vectors cimport axpy, norm_inf

cdef enum:  # The figures of the history. The measure is the largest residual of the free variables.
    LENGTH = 1
    CHANGES
    CYCLES

cdef Index PATIENCE = 50  # The residual need not fall while the guesses improve.
cdef double ROUGH = 0.4  # the reduction of a solve after the contact set has changed, and so may change again
cdef double FINE = 0.02  # and otherwise; a smaller one would often overshoot the tolerance
cdef Index MOST_SETBACKS = 4  # since the iteration that changed fewest places; with more it is cycling
cdef double GAINING = 0.5  # A solve that leaves more than this share of the residual has met rounding.
# A factor and its analysis take about as long as this many cycles: for the root of the mesh's width, and for
# the cube of the width over the work of a cycle. The first is for fronts that are too small to run at speed.
cdef double CYCLES_PER_ROOT = 2.4, CYCLES_PER_CUBE = 0.01
cdef double SOLVES_TO_FINISH = 3  # that are usually needed once the contact set has been found
cdef double FACTORS_TO_FINISH = 4  # that the active set method usually needs from a rough start
cdef double FIRST_CREDIT = 200  # cycles; a factor this cheap is made as soon as a second solve keeps its set


cdef class MultigridNewton(Step):
    """For a series of solves, `find_system()` returns the model's Newton system, or None if it is too large.

    That takes the sparse analysis, so it waits until a factor is wanted, unless all must be `reserved` now.
    For a single solve, `find_system` is None.
    """

    cdef Box box
    cdef Mesh mesh
    cdef Multigrid multigrid
    cdef double* move
    cdef int* queue
    cdef signed char* places
    cdef signed char* old_places
    cdef double factor_cycles  # the predicted cost of a factor
    cdef bint is_current  # whether the levels have been summed for these places
    cdef bint has_lost  # whether this matrix has proved to be one for the later stages

    # The course of one solve.
    cdef Index iterations, cycles, changes, fewest_changes, setbacks
    cdef double last_measure, least_measure
    cdef double share  # of a freed variable's pull that it hands on

    # A series of solves.
    cdef bint lasts  # whether there is one
    cdef uint64_t checksum  # of M in the last solve
    cdef object find_system  # None once it has been called
    cdef LinearSystem system
    cdef Index client
    cdef signed char* factored_places
    cdef Index solves
    cdef double credit  # the cycles that a factor would have saved by now

    def __init__(self, Model model, Mesh mesh, find_system, bint reserved):
        cdef Index n = model.n
        super().__init__(model, ("step", "changes", "cycles"))
        self.box, self.mesh, self.patience = <Box?>model.domain, mesh, PATIENCE
        self.multigrid = Multigrid(mesh, model.control, reserved)
        self.move, self.queue = model.workspace.take(n), <int*>model.workspace.take(n // 2 + 1)
        self.places = <signed char*>model.workspace.take(3 * n // sizeof(double) + 1)
        self.old_places, self.factored_places = self.places + n, self.places + 2 * n
        self.find_system, self.lasts = find_system, find_system is not None
        if reserved:
            self.take_system()

    cdef void take_system(self) noexcept:
        """Like any part that is kept, it is built whatever the time."""
        cdef double deadline = self.model.control.deadline
        find_system, self.find_system = self.find_system, None
        self.model.control.lift_deadline()
        try:
            self.system = find_system()
            self.client = 0 if self.system is None else self.system.new_client()
        except BaseException as error:
            self.model.control.store(error)
        self.model.control.restore_deadline(deadline)

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.multigrid.discard()
        self.has_lost, self.solves = False, 0

    cdef Outcome start(self) noexcept nogil:
        cdef uint64_t checksum = self.mesh.checksum() if self.lasts else 0
        if checksum != self.checksum:
            self.multigrid.discard()
        self.checksum, self.solves = checksum, self.solves + 1
        cdef Outcome outcome = Step.start(self)
        self.iterations, self.cycles, self.setbacks = 0, 0, 0
        self.fewest_changes, self.share = self.model.n + 1, 1.0
        self.last_measure = self.least_measure = INFINITY
        return outcome or (STALLED if self.has_lost else RUNNING)

    cdef Outcome advance(self) noexcept nogil:
        cdef Index i, n = self.model.n
        cdef bint fresh = self.multigrid.depth == 0
        if fresh and not self.build():
            return self.give_up()
        if self.iterations == 0 and self.touch_down():
            self.model.evaluate(&self.w)
        self.classify(fresh)
        for i in range(n):
            self.move[i] = 0.0 if self.places[i] else -self.w.fx[i]
        self.figures[MEASURE], self.figures[CHANGES] = norm_inf(self.move, n), self.changes
        self.figures[LENGTH] = self.figures[CYCLES] = 0
        if self.figures[MEASURE] == 0:
            return STALLED
        if not (self.solve_by_factor() or self.solve_by_multigrid()):
            return self.give_up()
        axpy(1.0, self.move, self.w.x, n)
        self.box.project(self.w.x, self.w.x, span(0, n))
        self.figures[LENGTH], self.iterations = 1, self.iterations + 1
        return self.model.evaluate(&self.w) or self.review()

    cdef bint build(self) noexcept nogil:
        if not self.multigrid.build(self.lasts):
            return False
        cdef double width = self.mesh.width
        self.factor_cycles = CYCLES_PER_ROOT * sqrt(width)
        self.factor_cycles += CYCLES_PER_CUBE * width * width * width / self.multigrid.work
        return True

    cdef bint touch_down(self) noexcept nogil:
        """Put on its bound each variable that its own equation would take there, and say whether any moved.

        A start that hovers just above the obstacle would otherwise lose its whole contact set.
        """
        cdef Index i, stride = not self.box.uniform
        cdef double bound
        cdef bint moved = False
        cdef double* x = self.w.x
        self.multigrid.weigh(self.w.fx, self.move)
        for i in range(self.model.n):
            bound = self.box.lower[i * stride] if self.move[i] > 0 else self.box.upper[i * stride]
            if 0 < fabs(x[i] - bound) * self.multigrid.stiffness(i) <= fabs(self.move[i]):
                x[i], moved = bound, True
        return moved

    cdef void classify(self, bint fresh) noexcept nogil:
        """Set the places from x and f, and count the changes. In a `fresh` guess every place is new."""
        cdef Index i, changes = 0, n = self.model.n, stride = not self.box.uniform
        cdef const double* x = self.w.x
        cdef const double* lower = &self.box.lower[0]
        cdef const double* upper = &self.box.upper[0]
        cdef signed char* places = self.old_places
        cdef signed char* old = self.places
        for i in range(n):
            places[i] = (x[i] <= lower[i * stride]) - (x[i] >= upper[i * stride])
            if lower[i * stride] == upper[i * stride]:
                places[i] = FIXED
        self.multigrid.weigh(self.w.fx, self.move)
        release(self.mesh.lines, places, self.move, self.share, self.queue)
        for i in range(n):
            changes += places[i] != old[i]
        self.places, self.old_places, self.changes = places, old, n if fresh else changes
        if self.changes:
            self.is_current, self.credit = False, 0

    cdef bint solve_by_multigrid(self) noexcept nogil:
        if not self.is_current:
            self.multigrid.hold(self.places)
            self.is_current = True
        cdef Index most = <Index>(self.factor_cycles / SOLVES_TO_FINISH)
        cdef bint moved = self.multigrid.solve(self.move, ROUGH if self.changes else FINE, most)
        self.figures[CYCLES] = self.multigrid.cycles
        self.cycles += self.multigrid.cycles
        self.credit += self.multigrid.cycles
        return moved

    cdef bint solve_by_factor(self) noexcept nogil:
        """Do that if there is a factor for these places, or if a later solve has the credit for one."""
        if not self.has_factor() and self.solves > 1 and self.credit >= self.factor_cycles:
            if self.find_system is not None:
                with gil:
                    self.take_system()
            self.factorise()
        if not self.has_factor():
            return False
        self.system.solve(self.move, 0, 0)  # The next iteration refines it.
        return True

    cdef bint has_factor(self) noexcept nogil:
        if self.system is None or self.system.client != self.client:
            return False
        return memcmp(self.places, self.factored_places, self.model.n) == 0

    cdef void factorise(self) noexcept nogil:
        cdef Index i
        self.credit = 0
        if self.system is None:
            return
        if not self.system.scaled:
            self.system.scale(self.model, self.w.fx)
        for i in range(self.model.n):
            self.system.d[i] = INFINITY if self.places[i] else 0.0
        memcpy(self.factored_places, self.places, self.model.n)
        self.system.note_new_shift(self.client)
        self.system.ensure_factor(self.client, REGULARISATION)

    cdef Outcome review(self) noexcept nogil:
        """Say whether to go on. After a setback, the edge of the contact set moves more cautiously."""
        cdef double measure = self.figures[MEASURE]
        if 0 < self.changes < self.fewest_changes:
            self.fewest_changes, self.setbacks, self.share = self.changes, 0, min(2 * self.share, 1.0)
        elif self.changes:
            if not measure < GAINING * self.least_measure:  # Degenerate places change to the very end.
                self.setbacks, self.share = self.setbacks + 1, self.share / 2
        elif not measure < GAINING * self.last_measure:
            self.setbacks += 2
        elif self.figures[CYCLES] and not self.multigrid.converged:
            return self.give_up()
        self.last_measure, self.least_measure = measure, min(measure, self.least_measure)
        if self.solves == 2 and self.iterations == 1:  # It is lost if this iteration has changed a place.
            self.credit += FIRST_CREDIT
        if self.cycles > FACTORS_TO_FINISH * self.factor_cycles:
            return self.give_up()
        return STALLED if self.setbacks > MOST_SETBACKS else RUNNING

    cdef Outcome give_up(self) noexcept nogil:
        """Multigrid does not suit this matrix, unless it was interrupted, which the driver will see."""
        self.has_lost = not self.model.control.halt
        return STALLED if self.has_lost else RUNNING
