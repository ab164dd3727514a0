"""Acceleration of any step that tunes itself. Two schemes take turns.

Extrapolation moves to the combination of the last few iterates whose step would be shortest if the step were
an affine map: see Anderson, "Iterative procedures for nonlinear integral equations" (1965). It is very fast
once the active bounds have stopped changing, but can stall before. Restarting from the average of the
iterates cures the slow rotation of skew problems, as in Applegate et al., "Faster first-order primal-dual
methods for linear programming using restarts and sharpness" (2023). Each time extrapolation stalls, averaging
gets a longer turn. A trial point of either is dropped if the step from it is longer.

What neither scheme cures is a metric that does not suit the problem. `Rescaled` tries another then.
"""

from libc.math cimport INFINITY, isfinite, log, sqrt

from fastvi._core.base cimport DIVERGED, EVALUATION_ERROR, RUNNING, STALLED, Index, Outcome, span
from fastvi._core.loop.step cimport MOST_FIGURES, Step
from fastvi._core.steps.first_order.metric cimport Metric
from fastvi._core.steps.first_order.survey cimport Survey
from fastvi._core.vectors cimport axpy, clear, copy, norm_inf, rescale, subtract

cdef enum:
    DEEPEST = 20  # Extrapolation keeps at most so many past steps, since older ones add little but rounding.

# Extrapolation.
cdef Index HISTORY = 65536  # To save memory, more than two past steps must fit in so many entries.
cdef Index WARM_UP = 4  # So many plain iterations come first, while the step finds its length.
cdef double TOLERATED = 1.5  # A trial is dropped if its step is this many times the shortest of the turn.
cdef double TOLERATED_RETUNED = 100  # This applies instead if the parameters changed, as lengths then differ.
cdef double PROGRESS = 0.6  # The step has made progress when it has shrunk to this share.
cdef Index LEAST_WAIT = 10  # The turn ends after so many iterations without progress, and two for each slot.
cdef double MOST_GROWTH = 2  # of the state in one jump, where that is limited
cdef double RIDGE = 1e-13  # This regularises the normal equations, whose columns become nearly dependent.
cdef double DAMPING = 1e-16  # This bounds the jump where the iterates drift and g does not change.

# Averaging.
cdef Index FIRST_TURN = 16  # A trial of the average costs an iteration, so trials are this far apart.
cdef Index TRIAL_SPACING = 8  # Later, they are apart by the number of averaged iterates divided by this.
cdef double RESTART_DECAY = 0.3  # The average is begun again once the step has shrunk to this share.

# Measured units.
cdef double FAST_GAIN = 100  # A round with this gain leaves no reason to doubt the units.
cdef double LEAST_GAIN = 2  # Measured units stay only if a round gains this much. Noise alone gives less.
cdef double HEAVY = 1e4  # In measured units, this weight shows that rows, and not f's slopes, govern x.
cdef Index PAUSE = 4  # The iterations must grow by this factor before a survey that failed is repeated.
cdef Index AMPLE_RING = 8  # Of so many slots, extrapolation hardly misses two.


cdef class Accelerated(Step):
    """With T the step's map, g = (w - T w) / relaxation is piecewise smooth in w while the step is steady.

    A ring holds differences of g and of the target w - g. The slot after them holds the last pair itself.
    """

    cdef Step step
    cdef Metric metric
    cdef Index size  # of the step's state
    cdef Index slots, newest, columns  # the ring's length, the slot of the last pair, and the differences
    cdef double* g[DEEPEST + 1]
    cdef double* target[DEEPEST + 1]
    cdef double gram[DEEPEST + 1][DEEPEST + 1]
    cdef double ridge[DEEPEST + 1]
    cdef bint extrapolating, has_last
    cdef bint limits_growth  # whether a jump must not go far out, where a nonlinear f may be far stiffer
    cdef bint on_trial  # whether the next step starts from an extrapolated or an averaged point
    cdef double least, mark  # the shortest step of this turn, and the step at its last progress
    cdef double last_relaxation
    cdef Index age  # iterations since that progress; while averaging, minus those that the turn has left
    cdef Index turn  # the length of a turn of averaging
    cdef Index averaged, next_trial  # the number of iterates in the average, now and at its next trial
    cdef Index spare, allocated  # the numbers of further slots that are wanted, and of all that have memory
    cdef double opening, shortest  # the first and the shortest step since a subclass has last reset them

    def __init__(self, Step step, Metric metric, Index spare=0):
        """A problem so small that it needs few slots gets up to `spare` more."""
        self.step, self.metric, self.model, self.names = step, metric, step.model, step.names
        self.cheap, self.patience, self.spare = step.cheap, step.patience, spare
        if not self.take_memory():
            self.model.workspace.raise_if_exhausted()

    cdef bint take_memory(self) noexcept nogil:
        cdef Index k
        self.w, self.size = self.step.w, self.model.n + self.model.m + self.step.slacks
        self.slots = 1 + max(2, min(HISTORY // self.size, self.size, DEEPEST))
        self.allocated = min(self.slots + self.spare * (self.size < DEEPEST), DEEPEST + 1)
        for k in range(self.allocated):
            self.g[k] = self.model.workspace.claim(self.size)
            self.target[k] = self.model.workspace.claim(self.size)
        return not self.model.workspace.exhausted

    cdef bint load(self) noexcept nogil:
        return self.metric.load() and self.step.load() and Step.load(self)

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.step.forget()
        self.turn = self.newest = self.columns = 0

    cdef Outcome start(self) noexcept nogil:
        """A later start keeps the differences, since a change of constant terms leaves them true."""
        if self.turn and self.extrapolating:
            self.begin_extrapolating(self.columns)
        else:
            self.begin_averaging(WARM_UP if self.turn == 0 else 1)
        self.turn = FIRST_TURN
        cdef Outcome outcome = self.step.start()
        self.answer = self.step.answer
        return outcome

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = self.extrapolate() if self.extrapolating else self.average()
        self.answer = self.step.answer
        copy(self.step.figures, self.figures, MOST_FIGURES)
        return outcome

    cdef Outcome measured_advance(self, double* target, double* g, double* length) noexcept nogil:
        """Make one step, and write its target, its g and the length of that."""
        copy(self.w.x, target, self.size)
        self.step.clear_retuned()
        cdef Outcome outcome = self.step.advance()
        subtract(target, self.w.x, g, self.size)
        if self.step.relaxation > 0:
            rescale(g, 1 / self.step.relaxation, g, self.size)
        subtract(target, g, target, self.size)
        length[0] = sqrt(self.product(g, g)) if outcome == RUNNING or outcome == STALLED else INFINITY
        if self.shortest == INFINITY:
            self.opening = length[0]
        self.shortest = min(self.shortest, length[0])
        return outcome

    cdef inline double product(self, const double* a, const double* b) noexcept nogil:
        return self.metric.product(a, b, self.step.slacks)

    cdef void project(self) noexcept nogil:
        cdef Index j
        cdef double* levels = self.w.z + self.model.m_ub
        self.model.domain.project(self.w.x, self.w.x, span(0, self.model.n))
        for j in range(self.step.slacks):
            levels[j] = min(levels[j], self.model.rhs[self.model.m_eq + j])
        if not self.step.slacks:
            self.model.project_multipliers(&self.w)

    cdef void begin_extrapolating(self, Index columns) noexcept nogil:
        self.step.set_steady(True)
        self.extrapolating, self.has_last, self.on_trial = True, False, False
        self.columns, self.age, self.least, self.mark = columns, 0, INFINITY, INFINITY

    cdef Outcome extrapolate(self) noexcept nogil:
        cdef Index slot = (self.newest + 1) % self.slots if self.has_last else self.newest
        cdef double length
        if self.has_last:
            self.columns = min(self.columns, self.slots - 2)
        cdef Outcome outcome = self.measured_advance(self.target[slot], self.g[slot], &length)
        self.age += 1
        cdef double tolerated = TOLERATED_RETUNED if self.step.retuned else TOLERATED
        if self.on_trial and not length <= tolerated * self.least:
            # Go back to where the last plain step led.
            copy(self.target[self.newest], self.w.x, self.size)
            axpy(1 - self.last_relaxation, self.g[self.newest], self.w.x, self.size)
            self.project()
            self.columns, self.has_last, self.on_trial = 0, False, False
            if outcome == EVALUATION_ERROR or outcome == DIVERGED:
                return self.step.advance()
            return RUNNING if outcome == STALLED else outcome
        if outcome:
            return outcome
        if self.step.retuned:
            self.columns, self.least = 0, INFINITY
        elif self.has_last:
            self.add_column(slot)
        self.newest, self.has_last, self.last_relaxation = slot, True, self.step.relaxation
        self.least = min(self.least, length)
        if length < PROGRESS * self.mark:
            self.mark, self.age = length, 0
        if self.age > LEAST_WAIT + 2 * self.slots:
            self.turn *= 2
            self.begin_averaging(self.turn)
        else:
            self.on_trial = self.columns > 0 and self.combine()
        return RUNNING

    cdef inline Index column(self, Index k) noexcept nogil:
        """Return the slot of the k-th newest difference."""
        return (self.newest - 1 - k + self.slots) % self.slots

    cdef void add_column(self, Index slot) noexcept nogil:
        cdef Index k, old, new = self.newest
        subtract(self.g[slot], self.g[new], self.g[new], self.size)
        subtract(self.target[slot], self.target[new], self.target[new], self.size)
        for k in range(self.columns):
            old = self.column(k)
            self.gram[new][old] = self.product(self.g[new], self.g[old])
            self.gram[old][new] = self.gram[new][old]
        self.gram[new][new] = self.product(self.g[new], self.g[new])
        self.ridge[new] = RIDGE * self.gram[new][new]
        self.ridge[new] += DAMPING * self.product(self.target[new], self.target[new])
        self.columns += 1

    cdef bint combine(self) noexcept nogil:
        """Move w to the combination of targets whose g is least, by Cholesky on the normal equations."""
        cdef double L[DEEPEST][DEEPEST]
        cdef double share[DEEPEST]
        cdef Index i, j, k, count = self.columns
        cdef double value
        for i in range(count):
            share[i] = self.product(self.g[self.column(i)], self.g[self.newest])
            for j in range(i + 1):
                value = self.gram[self.column(i)][self.column(j)] + self.ridge[self.column(i)] * (i == j)
                for k in range(j):
                    value -= L[i][k] * L[j][k]
                L[i][j] = sqrt(value) if i == j else value / L[j][j]
            if not L[i][i] > 0:
                count = i
                break
            for k in range(i):
                share[i] -= L[i][k] * share[k]
            share[i] /= L[i][i]
        for i in range(count - 1, -1, -1):
            for k in range(i + 1, count):
                share[i] -= L[k][i] * share[k]
            share[i] /= L[i][i]
        if count == 0 or not isfinite(share[0]):
            return False
        copy(self.target[self.newest], self.w.x, self.size)
        for i in range(count):
            axpy(-share[i], self.target[self.column(i)], self.w.x, self.size)
        cdef const double* last = self.target[self.newest]
        cdef double most = MOST_GROWTH * norm_inf(last, self.size), now = norm_inf(self.w.x, self.size)
        if self.limits_growth and now > most > 0:
            for i in range(self.size):
                self.w.x[i] = last[i] + most / now * (self.w.x[i] - last[i])
        self.project()
        return True

    cdef void begin_averaging(self, Index iterations) noexcept nogil:
        self.step.set_steady(False)
        self.extrapolating, self.age = False, -iterations
        self.averaged, self.next_trial, self.mark, self.on_trial = 0, FIRST_TURN, INFINITY, False
        clear(self.target[0], self.size)

    cdef Outcome average(self) noexcept nogil:
        """target[0] is the sum of the iterates. `age` counts up to the end of the turn."""
        cdef Outcome outcome
        self.age += 1
        if self.on_trial:
            outcome = self.try_average()
        else:
            self.averaged += 1
            self.on_trial = self.averaged >= (self.next_trial if self.age < 0 else FIRST_TURN)
            if self.on_trial:
                outcome = self.measured_advance(self.target[1], self.g[1], &self.least)
            else:
                outcome = self.step.advance()
            axpy(1.0, self.w.x, self.target[0], self.size)
        if self.age >= 0 and not self.on_trial:
            self.begin_extrapolating(0)
        return outcome

    cdef Outcome try_average(self) noexcept nogil:
        """Step from the average, and stay there if it is time to restart and that step is shorter."""
        cdef double length
        copy(self.w.x, self.g[0], self.size)
        rescale(self.target[0], 1.0 / self.averaged, self.w.x, self.size)
        self.project()
        cdef Outcome outcome = self.measured_advance(self.target[1], self.g[1], &length)
        cdef bint restart = min(length, self.least) < RESTART_DECAY * self.mark or self.age >= 0
        if not (restart and length < self.least):
            copy(self.g[0], self.w.x, self.size)
        if restart:
            self.mark, self.averaged = min(length, self.least), 0
            clear(self.target[0], self.size)
        self.on_trial = False
        self.next_trial = self.averaged + max(FIRST_TURN, self.averaged // TRIAL_SPACING)
        if outcome == EVALUATION_ERROR or outcome == DIVERGED:
            return self.step.advance()
        return outcome

    def evaluations(self):
        return self.step.evaluations()

    cdef dict vectors(self):
        return self.step.vectors()


cdef class Rescaled(Accelerated):
    """Acceleration that measures the problem's own units when it is slow, and keeps them if they help.

    A round is a turn of averaging and one of extrapolation, and its gain is the factor by which it shortens
    the step. The first round in any units says little, since the errors that they suit fall quickly anyway.

    The step must read its metric afresh at each start. A survey works in the ring, which holds nothing
    between rounds, and its units take the last slot for as long as they are in use.
    """

    cdef Survey survey
    cdef Index ring, short_ring  # the slots for extrapolation, in the first units and in measured ones
    cdef double* saved  # w before a trial of measured units; NULL if the ring cannot spare it
    cdef Index count, round_at, survey_at  # in iterations
    cdef Index rounds  # that have ended in the present units
    cdef bint round_ended, step_stalled, may_stall
    cdef bint proven  # whether the present units have had a fast round
    cdef double shortest_before  # the shortest step of the last round
    cdef double first_rate  # the logarithm of the gain in an iteration, when the first units were left
    cdef Index first_turn  # the length that averaging had reached by then

    def __init__(self, Step step, Metric metric, Survey survey):
        self.survey = survey
        super().__init__(step, metric, 2)
        self.limits_growth = not self.model.f.affine

    cdef bint take_memory(self) noexcept nogil:
        if not Accelerated.take_memory(self):
            return False
        cdef Index last = self.allocated - 1
        self.ring, self.short_ring, self.saved = self.slots, min(self.slots, last), NULL
        self.survey.borrow(self.g, self.target, last)
        if self.slots >= AMPLE_RING or self.slots < last:
            self.saved, self.short_ring = self.g[last - 1], min(self.slots, last - 1)
        return True

    cdef inline bint is_measured(self) noexcept nogil:
        return self.metric.emphasis != NULL

    cdef void forget(self) noexcept nogil:
        Accelerated.forget(self)
        self.metric.forget()
        self.survey.forget()
        self.slots = self.ring

    cdef Outcome start(self) noexcept nogil:
        """A later start keeps measured units, and their weight."""
        self.count, self.survey_at, self.step_stalled, self.may_stall = 0, 0, False, self.preliminary
        self.begin_rounds()
        if self.is_measured():
            self.metric.keep_weight()
            self.first_turn = FIRST_TURN
            self.save()
        return Accelerated.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = RUNNING
        if self.step_stalled:
            outcome = self.recover_from_stall()
        elif self.round_ended and not self.preliminary:
            outcome = self.review_round()
            clear(self.target[0], self.size)  # A survey overwrites this sum of the iterates.
        if outcome:
            self.answer = self.step.answer
            return outcome
        cdef bint was_extrapolating = self.extrapolating
        outcome = Accelerated.advance(self)
        self.count, self.round_ended = self.count + 1, was_extrapolating and not self.extrapolating
        self.step_stalled = outcome == STALLED and not (self.may_stall or self.is_measured())
        return RUNNING if self.step_stalled else outcome

    cdef Outcome review_round(self) noexcept nogil:
        """After a slow round, measure the units; but give up measured ones that have done no better."""
        cdef double gain = (self.shortest_before if self.rounds else self.opening) / self.shortest
        cdef double rate = log(gain) / (self.count - self.round_at)
        self.rounds, self.round_at = self.rounds + 1, self.count
        self.shortest_before, self.shortest = self.shortest, INFINITY
        if self.is_measured() and self.metric.weight > HEAVY:
            return self.give_up_units()
        self.proven |= gain >= FAST_GAIN
        if self.rounds == 1 or gain >= FAST_GAIN or self.count < self.survey_at:
            return RUNNING
        if not self.is_measured():
            self.first_rate = rate
        elif not self.proven:
            return RUNNING if gain > LEAST_GAIN and rate > self.first_rate else self.give_up_units()
        if self.measure_units():
            if self.is_measured() or self.survey.differs_from(self.metric.primal, self.metric.weight):
                return self.adopt_units()
        self.survey_at = PAUSE * self.count
        if not self.is_measured():
            return self.model.control.halt
        self.save_answer()
        return self.give_up_units()

    cdef Outcome recover_from_stall(self) noexcept nogil:
        """Rounding swallows the whole step if that is far too short. So measure the units, once."""
        self.step_stalled, self.may_stall, self.first_rate = False, True, 0
        self.columns, self.has_last = 0, False
        if self.measure_units():
            return self.adopt_units()
        self.begin_averaging(WARM_UP)
        return self.model.control.halt or STALLED

    cdef bint change_units(self) noexcept nogil:
        if self.is_measured():
            return True
        self.first_rate, self.columns, self.has_last = 0, 0, False
        if self.measure_units() and self.survey.differs_from(self.metric.primal, self.metric.weight):
            return self.adopt_units() == RUNNING
        return False

    cdef bint measure_units(self) noexcept nogil:
        return self.survey.measure(
            self.step.answer, self.metric.first_primal if self.is_measured() else self.metric.primal
        )

    cdef Outcome adopt_units(self) noexcept nogil:
        self.save_answer()
        if not self.is_measured():
            self.first_turn, self.turn = self.turn, FIRST_TURN
            if self.saved != NULL:  # A wrong weight sends the multipliers far out, and they return slowly.
                clear(self.w.y, self.model.m)
        self.metric.adopt(self.survey.steps, self.survey.emphasis, self.target[1])
        return self.restart(self.short_ring, WARM_UP)

    cdef Outcome give_up_units(self) noexcept nogil:
        self.metric.restore()
        self.survey_at, self.turn = PAUSE * self.count, self.first_turn
        copy(self.step.answer.x if self.saved == NULL else self.saved, self.w.x, self.size)
        return self.restart(self.ring, self.turn)

    cdef void save_answer(self) noexcept nogil:
        """Move w to the last answer, where f is known to have a value, and remember it."""
        copy(self.step.answer.x, self.w.x, self.size)
        self.save()

    cdef void save(self) noexcept nogil:
        if self.saved != NULL:
            copy(self.w.x, self.saved, self.size)

    cdef Outcome restart(self, Index slots, Index averaged) noexcept nogil:
        """Go on from w, with nothing that was learnt in other units."""
        self.slots, self.newest, self.columns = slots, 0, 0
        self.step.forget()
        self.begin_averaging(averaged)
        self.begin_rounds()
        return self.model.control.halt or self.step.start()

    cdef void begin_rounds(self) noexcept nogil:
        self.rounds, self.round_at, self.shortest = 0, self.count, INFINITY
        self.proven = self.round_ended = False
