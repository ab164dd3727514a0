"""Steps without a Jacobian that go before Newton's method, for as long as they promise to be the cheaper.

A Jacobian that the user gives may be dense, or fill in when it is factorised, while f itself is cheap and
well conditioned. So the default begins as it would without one. Now and then it extrapolates the iterations
that are left, and compares them with the price of Newton's method. Even asking that price can cost more than
the whole solve, so it is found in levels: a least price from the size alone, then one from the entries of a
Jacobian, and then one from the analysis of its factor. Each is asked only if the one before is too low.
"""

from libc.math cimport INFINITY, NAN, log

from fastvi._core.base cimport RUNNING, STALLED, to_array
from fastvi._core.jacobians.jacobian cimport Jacobian
from fastvi._core.loop.step cimport MEASURE, MOST_FIGURES
from fastvi._core.model.model cimport Model
from fastvi._core.steps.nonlinear.linearised cimport Linearised
from fastvi._core.vectors cimport copy, fill

from fastvi._core.jacobians.jacobian import update_at
from fastvi._core.memory import TooLargeError

# The iterations that are left.
cdef Index OPENING = 2  # The first review waits for so many, since a Jacobian at the start is often empty.
cdef double USUAL = 30  # A well-conditioned f needs about so many, which is all that is known then.
cdef double GOAL = 1e-7, LEAST_GAIN = 30  # The measure must fall to this share, and by this factor from now.
cdef Index SPACING = 10, SPACING_GROWTH = 4  # Reviews are so many iterations apart, or this part of them all.
cdef double HEDGE = 16  # The measure falls by fits and starts, so this part of the price is spent regardless.

# Rough times, in nanoseconds. Only their ratios matter.
cdef double STEP = 10_000, STEP_VARIABLE = 25  # an iteration without rows
cdef double STEP_ENTRY = 0.2  # f is taken to cost a product with a dense matrix of the Jacobian's entries
cdef double STEP_UNKNOWN = 300  # With rows, an iteration solves an affine problem.
cdef double NEWTON_STEPS = 6
cdef double NEWTON_UNKNOWN = 800, SPARSE_ENTRY = 25, DENSE_ENTRY = 3  # in each of those
cdef double NEWTON_OPERATION = 0.1  # of the factor, which each of them makes a few times
cdef Index MOST_LIKELY_DENSE = 2500  # variables; the Jacobian of a larger problem is probably sparse


cdef class Prices:
    """The price of Newton's method, in iterations without it. `solves` says that those keep the rows.

    `jac` and `pattern` are as `given_jacobian` takes them. `jacobian` is None if it is too large.
    """

    cdef Model model
    cdef object jac, pattern, lineariser
    cdef Jacobian jacobian
    cdef bint solves
    cdef double entries, entry_time

    def __init__(self, Model model, jac, pattern, Jacobian jacobian, lineariser, bint solves):
        self.model, self.jac, self.pattern, self.solves = model, jac, pattern, solves
        self.jacobian, self.lineariser = jacobian, lineariser

    @property
    def fixed(self):
        """Whether the Jacobian is compiled, so that its pattern is the same at every point."""
        return not hasattr(self.jac, "size_at")

    def __call__(self, Index level, x):
        cdef double n = self.model.n, unknowns = n + self.model.m
        cdef double step = STEP + (STEP_UNKNOWN * unknowns if self.solves else STEP_VARIABLE * unknowns)
        cdef double newton = NEWTON_UNKNOWN * unknowns
        if level == 0:
            return (NEWTON_STEPS * newton + (DENSE_ENTRY * n * n if n <= MOST_LIKELY_DENSE else 0)) / step
        if level == 1:
            self.count_entries(x)
        else:
            newton += NEWTON_OPERATION * self.factor_work(x)
        return NEWTON_STEPS * (newton + self.entry_time * self.entries) / (step + STEP_ENTRY * self.entries)

    cdef int count_entries(self, x) except -1:
        cdef double full = <double>self.model.n * self.model.n
        if self.fixed:
            self.entries = full if self.pattern is None else self.pattern.nnz
        else:
            self.entries = self.jac.size_at(x)
        self.entry_time = DENSE_ENTRY if self.entries == full else SPARSE_ENTRY
        return 0

    cdef double factor_work(self, x) except -1:
        """The analysis is not wasted, since Newton's method shares it."""
        if self.jacobian is None:
            return INFINITY
        if not self.fixed:
            update_at(self.jacobian, x)
        if self.jacobian.matrix is None:  # This time f has had no value at x.
            return INFINITY
        try:
            return (<Linearised>self.lineariser(self.jacobian.matrix)).system.kkt.work
        except TooLargeError:
            return INFINITY


cdef class Thrifty(Step):
    """It runs `step`, whose w it shares, and stalls once Newton's method is likely to finish sooner.

    Several runs in one solve count as one. A `reserved` one asks for fixed prices at once.
    """

    def __init__(self, Step step, Prices prices, bint reserved):
        self.step, self.model, self.names, self.w = step, step.model, step.names, step.w
        self.prices, self.fixed = prices, prices.fixed
        fill(self.allowances, NAN, LEVELS)
        for level in range(<int>LEVELS if reserved and self.fixed else 1):
            self.allowances[level] = prices(level, None)
        self.begin()

    cdef void begin(self) noexcept nogil:
        """A solve is about to start."""
        self.level, self.gave_way, self.count, self.review_at, self.least = 0, False, 0, SPACING, INFINITY
        if not self.fixed:
            fill(self.allowances + 1, NAN, LEVELS - 1)

    cdef void forget(self) noexcept nogil:
        Step.forget(self)
        self.step.forget()

    cdef Outcome start(self) noexcept nogil:
        self.step.set_preliminary(self.preliminary)
        return self.follow(self.step.start())

    cdef Outcome advance(self) noexcept nogil:
        cdef Outcome outcome = self.follow(self.step.advance())
        self.count, self.least = self.count + 1, min(self.least, self.figures[MEASURE])
        if self.count == 1:
            self.first = self.marks[0] = self.marks[1] = self.least
            self.marked_at[0] = self.marked_at[1] = 1
        if outcome == RUNNING and self.count == OPENING:
            return self.review(USUAL)
        if outcome or self.count < self.review_at:
            return outcome
        self.review_at += max(SPACING, self.count // SPACING_GROWTH)
        return self.review(self.iterations_left())

    cdef Outcome follow(self, Outcome outcome) noexcept nogil:
        self.w, self.answer = self.step.w, self.step.answer
        self.cheap, self.patience = self.step.cheap, self.step.patience
        copy(self.step.figures, self.figures, MOST_FIGURES)
        return outcome

    cdef double iterations_left(self) noexcept nogil:
        """Extrapolate the rate since the review before last, and note this review."""
        cdef double rate = log(self.marks[1] / self.least) / (self.count - self.marked_at[1])
        self.marks[1], self.marked_at[1] = self.marks[0], self.marked_at[0]
        self.marks[0], self.marked_at[0] = self.least, self.count
        return log(max(self.least / (GOAL * self.first), LEAST_GAIN)) / rate if rate > 0 else INFINITY

    cdef Outcome review(self, double left) noexcept nogil:
        """Go on if some price is above the iterations that are left, and those that have been spent."""
        cdef double allowance = self.allowances[self.level]
        cdef double hedged = INFINITY if self.count == OPENING else HEDGE * self.count
        while min(max(left, <double>self.count), hedged) > allowance:
            if self.level == LEVELS - 1:
                self.gave_way = True
                return STALLED
            self.level += 1
            if self.allowances[self.level] != self.allowances[self.level]:
                with gil:
                    self.ask_price()
            if self.model.control.halt:
                return self.model.control.halt
            allowance = self.allowances[self.level]
        return RUNNING

    cdef void ask_price(self) noexcept:
        try:
            self.allowances[self.level] = self.prices(self.level, to_array(self.answer.x, self.model.n))
        except BaseException as error:
            self.model.control.store(error)

    cdef dict vectors(self):
        return self.step.vectors()
