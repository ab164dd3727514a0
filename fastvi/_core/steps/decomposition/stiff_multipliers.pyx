"""The method of multipliers on one block, with the rows' penalty inside the sub-problem's prox.

The iteration is that of alternating_directions.pyx with gamma = 1. There the penalty is part of the
sub-problem's operator, so that a large beta makes first-order steps short. Here a `FeasibleSet` takes it
exactly, and beta can rise as far as badly conditioned rows need. The prox also gives the next multipliers,
without the rounding error that beta times the violation would have.
"""

from libc.math cimport isfinite, sqrt

from fastvi._core.base cimport DIVERGED, Index, Outcome
from fastvi._core.loop.step cimport MEASURE, Step
from fastvi._core.model.model cimport Model
from fastvi._core.steps.decomposition.subproblem cimport Subproblem, fading
from fastvi._core.steps.first_order.feasible_set cimport FeasibleSet
from fastvi._core.steps.first_order.metric cimport Metric
from fastvi._core.vectors cimport copy, square, subtract

cdef enum:  # The figures of the history, as in alternating_directions.pyx. The measure is the move in x.
    BETA = 1
    LENGTH

# beta and the proximal weight are multiples of the metric's weight.
cdef double FIRST_BETA = 1e3  # A smaller one has been tried already.
cdef double BETA_RISE = 10  # Each prox starts from the last, so it finds a gradual rise easier than a jump.
cdef double MOST_BETA = 1e14  # Beyond this the penalty differs from exact rows only by rounding.
cdef double PROXIMAL = 0.3  # This is the first proximal weight, which then fades.


cdef class StiffMultipliers(Step):
    """`sub` is on the `feasible` set and has no rows. `metric` is that of the step which ran before."""

    cdef Subproblem sub
    cdef FeasibleSet feasible
    cdef Metric metric
    cdef double beta
    cdef Index iteration
    cdef double* before  # w, and then its move

    def __init__(self, Model model, FeasibleSet feasible, Subproblem sub, Metric metric):
        super().__init__(model, ("beta", "step"))
        self.sub, self.feasible, self.metric = sub, feasible, metric
        self.before = model.workspace.take(model.n + model.m)

    cdef Outcome start(self) noexcept nogil:
        self.beta, self.iteration = FIRST_BETA * self.metric.weight, 0
        self.feasible.start(self.w.y)
        self.feasible.set_usual_steps(self.metric.primal)
        return Step.start(self)

    cdef Outcome advance(self) noexcept nogil:
        cdef Index size = self.model.n + self.model.m
        copy(self.w.x, self.before, size)
        self.feasible.set_penalty(self.beta, self.metric.dual, self.w.y)
        cdef double weight = PROXIMAL * self.metric.weight * fading(self.iteration)
        cdef Outcome outcome = self.sub.solve(self.before, weight, self.w.x)
        if outcome:
            return outcome
        self.feasible.write_multipliers(self.w.y)
        subtract(self.w.x, self.before, self.before, size)
        self.figures[BETA], self.figures[LENGTH] = self.beta, sqrt(square(self.before, NULL, size))
        self.figures[MEASURE] = sqrt(square(self.before, NULL, self.model.n))
        self.beta = min(BETA_RISE * self.beta, MOST_BETA * self.metric.weight)
        self.iteration += 1
        return self.model.evaluate(&self.w) if isfinite(self.figures[LENGTH]) else DIVERGED
