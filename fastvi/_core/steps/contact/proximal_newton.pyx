"""Semismooth Newton steps on proximal problems, for contact.

W is singular wherever bodies touch at more points than they need, and friction is not monotone, so Newton's
method on Alart and Curnier's function often cycles (P. Alart and A. Curnier, "A mixed formulation for
frictional contact problems prone to Newton like solution methods", 1991). It does solve the problem whose
velocities are u + sigma m (r - c), where c is a centre, m each contact's mobility and sigma large enough. So
each island takes a few full steps on that problem. If they lower its residual, their end is the next centre
and sigma falls. If not, the island goes back to its centre, and sigma rises.

There is no line search, which would only keep the steps from changing the contacts' states. The driver sees
each island's best point so far, projected onto the cones.
"""

cimport cython
from libc.math cimport INFINITY, sqrt

from fastvi._core.base cimport RUNNING, STALLED, Outcome
from fastvi._core.contact.law cimport (
    Local, inner, local_at, onto_friction_cone, onto_friction_disc, plus, put,
)
from fastvi._core.model.model cimport Model
from fastvi._core.steps.contact.linearisation cimport Frame, frame_at
from fastvi._core.vectors cimport copy

cdef double FIRST_SIGMA = 1e-2
cdef double SIGMA_PER_ERROR = 3  # A good start lowers the first sigma to so many times its relative error.
cdef double LEAST_SIGMA = 1e-12  # A smaller one would be lost in the rounding of a singular W.
cdef double MOST_SIGMA = 1e4  # If steps fail with this, only rounding is left.
cdef double GAIN = 0.8  # the share of the centre's squared residual that makes a new centre
cdef Index QUICK_STEPS = 2  # A centre that is found in so few shows that sigma is far too large.
cdef double QUICK_FALL = 0.2, SLOW_FALL = 0.7, RISE = 3  # the factors of sigma
cdef Index FEWEST_STEPS = 4, MOST_STEPS = 16  # before going back
cdef Index IDLE_STEPS = 2  # Between those limits, so many without a gain end the try.
cdef Index PATIENCE = 200  # iterations


@cython.final
cdef class ProximalNewton(IslandStep):
    def __init__(self, Model model, Linearisation system):
        IslandStep.__init__(self, model, ("sigma",))
        self.system, self.patience = system, PATIENCE

    cdef bint take_memory(self) noexcept nogil:
        self.problems = <Proximal*>self.claim_records(sizeof(Proximal))
        self.trial_errors = <Error*>self.claim_records(sizeof(Error))
        self.r, self.u = self.claim_vector(), self.claim_vector()
        self.centre, self.u_at_centre = self.claim_vector(), self.claim_vector()
        self.trial, self.u_at_trial = self.claim_vector(), self.claim_vector()
        return IslandStep.take_memory(self)

    cdef Outcome start(self) noexcept nogil:
        cdef Index i, k
        cdef Local r
        cdef Proximal* problem
        cdef Outcome outcome = IslandStep.start(self)
        if outcome != RUNNING:
            return outcome
        copy(self.w.x, self.r, self.model.n)
        copy(self.w.x, self.centre, self.model.n)
        copy(self.w.x, self.trial, self.model.n)
        self.law.velocities(self.r, NULL, self.count, self.u)
        copy(self.u, self.u_at_centre, self.model.n)
        for k in range(self.law.islands):
            self.problems[k] = Proximal(FIRST_SIGMA, 0, INFINITY, 0, 0, 0, GO_ON)
        for i in range(self.count):  # until the first step, `latest` holds the squared size of the reactions
            problem, r = self.problems + self.law.island[i], local_at(self.r, i, self.law.data.dimension)
            problem.at_centre += self.residual_at(i)
            problem.latest += self.law.mobility[i] * inner(r, r)
        for k in range(self.law.islands):
            problem = self.problems + k
            if SIGMA_PER_ERROR ** 2 * problem.at_centre < FIRST_SIGMA ** 2 * problem.latest:
                problem.sigma = max(SIGMA_PER_ERROR * sqrt(problem.at_centre / problem.latest), LEAST_SIGMA)
        return RUNNING

    cdef Outcome advance(self) noexcept nogil:
        if not (self.choose_islands() and self.system.prepare()):
            return self.model.control.halt or STALLED
        self.linearise()
        cdef bint moved = self.system.solve(self.contacts, self.count)
        if self.model.control.halt:
            return self.model.control.halt
        if moved:
            self.move()
            self.offer()
        self.review(moved)
        return RUNNING

    cdef void linearise(self) noexcept nogil:
        """Move r into the span of its contacts' free directions, and set up the step from there."""
        cdef Index i, k, line, d = self.law.data.dimension
        cdef double weight, y
        cdef Local r, u, base
        cdef Frame* frame
        for k in range(self.count):
            i = self.contacts[k]
            frame, r, base = self.system.frames + i, local_at(self.r, i, d), Local(0, 0, 0)
            frame[0] = frame_at(
                pushed(self, i), self.law.data.mu[i], proximal_mobility(self, i), d, self.law.data.relaxed
            )
            for line in range(frame.free):
                y = inner(frame.tests[line], r) / inner(frame.tests[line], frame.directions[line])
                base = plus(base, y, frame.directions[line])
            put(base, self.r, i, d)
        self.law.velocities(self.r, self.contacts, self.count, self.u)
        for k in range(self.count):
            i = self.contacts[k]
            frame, r, u = self.system.frames + i, local_at(self.r, i, d), proximal_velocity(self, i)
            weight = self.problems[self.law.island[i]].sigma * self.law.mobility[i]
            for line in range(frame.free):
                # Only a direction across the cone has a stiffness, and it is its own test and of length one.
                y = inner(frame.tests[line], r)
                self.system.vector[i * d + line] = -inner(frame.tests[line], u) - frame.stiffness[line] * y
                frame.stiffness[line] += weight * inner(frame.tests[line], frame.directions[line])

    cdef void move(self) noexcept nogil:
        cdef Index i, k, line, d = self.law.data.dimension
        cdef Local r
        for k in range(self.count):
            i = self.contacts[k]
            r = local_at(self.r, i, d)
            for line in range(self.system.frames[i].free):
                r = plus(r, self.system.vector[i * d + line], self.system.frames[i].directions[line])
            put(r, self.r, i, d)
        self.law.velocities(self.r, self.contacts, self.count, self.u)

    cdef double residual_at(self, Index contact) noexcept nogil:
        """One contact's share of the proximal problem's squared residual, in units of energy."""
        cdef double mu = self.law.data.mu[contact]
        cdef Local z = pushed(self, contact)
        z = onto_friction_cone(z, mu, 1) if self.law.data.relaxed else onto_friction_disc(z, mu)
        z = plus(z, -1, local_at(self.r, contact, self.law.data.dimension))
        return self.law.mobility[contact] * inner(z, z)

    cdef void offer(self) noexcept nogil:
        """Make the projection of r the iterate of each island that it improves."""
        cdef Index i, k, d = self.law.data.dimension
        for k in range(self.count):
            i = self.contacts[k]
            put(onto_friction_cone(local_at(self.r, i, d), self.law.data.mu[i], 1), self.trial, i, d)
        self.law.count_evaluation()
        self.law.velocities(self.trial, self.contacts, self.count, self.u_at_trial)
        self.measure(self.trial, self.u_at_trial, self.trial_errors)
        for k in range(self.count):
            i = self.contacts[k]
            if is_better(self.trial_errors[self.law.island[i]], self.errors[self.law.island[i]]):
                self.accept(i, self.trial, self.u_at_trial)
        for k in range(self.law.islands):
            if self.active[k] and is_better(self.trial_errors[k], self.errors[k]):
                self.errors[k] = self.trial_errors[k]

    cdef void review(self, bint moved) noexcept nogil:
        """Decide for each island whether to go on, to take a new centre, or to go back to the old one."""
        cdef Index i, k, d = self.law.data.dimension
        cdef Proximal* problem
        for k in range(self.law.islands):
            self.problems[k].latest = 0 if moved else INFINITY
        for k in range(self.count):
            self.problems[self.law.island[self.contacts[k]]].latest += self.residual_at(self.contacts[k])
        self.figures[2] = 0
        for k in range(self.law.islands):
            if self.active[k]:
                self.figures[2] = max(self.figures[2], self.problems[k].sigma)
                decide(self.problems + k)
                self.abandoned[k] = self.problems[k].sigma > MOST_SIGMA
        for k in range(self.count):
            i = self.contacts[k]
            problem = self.problems + self.law.island[i]
            if problem.verdict == RECENTRE:
                put(local_at(self.r, i, d), self.centre, i, d)
                put(local_at(self.u, i, d), self.u_at_centre, i, d)
            elif problem.verdict == GO_BACK:
                put(local_at(self.centre, i, d), self.r, i, d)
                put(local_at(self.u_at_centre, i, d), self.u, i, d)
            if problem.verdict != GO_ON:
                problem.at_centre += self.residual_at(i)


cdef inline Local proximal_velocity(ProximalNewton self, Index contact) noexcept nogil:
    cdef Index d = self.law.data.dimension
    cdef double weight = self.problems[self.law.island[contact]].sigma * self.law.mobility[contact]
    cdef Local away = plus(local_at(self.r, contact, d), -1, local_at(self.centre, contact, d))
    return plus(local_at(self.u, contact, d), weight, away)


cdef inline double proximal_mobility(ProximalNewton self, Index contact) noexcept nogil:
    return (1 + self.problems[self.law.island[contact]].sigma) * self.law.mobility[contact]


cdef inline Local pushed(ProximalNewton self, Index contact) noexcept nogil:
    """The reaction after a step against the proximal problem's velocity."""
    cdef Local r = local_at(self.r, contact, self.law.data.dimension)
    return plus(r, -1 / proximal_mobility(self, contact), proximal_velocity(self, contact))


cdef inline bint is_better(Error new, Error old) noexcept nogil:
    return new.plain / old.plain * (new.in_velocities / old.in_velocities) < 1


cdef void decide(Proximal* problem) noexcept nogil:
    problem.steps, problem.since_least = problem.steps + 1, problem.since_least + 1
    if problem.latest < problem.least:
        problem.least, problem.since_least = problem.latest, 0
    cdef bint hopeful = problem.steps < FEWEST_STEPS or problem.since_least < IDLE_STEPS
    if problem.latest < GAIN * problem.at_centre:
        problem.verdict = RECENTRE
        problem.sigma *= QUICK_FALL if problem.steps <= QUICK_STEPS else SLOW_FALL
        problem.sigma = max(problem.sigma, LEAST_SIGMA)
    elif hopeful and problem.steps < MOST_STEPS and problem.latest < INFINITY:
        problem.verdict = GO_ON
        return
    else:
        problem.verdict, problem.sigma = GO_BACK, RISE * problem.sigma
    problem.steps, problem.least, problem.at_centre = 0, INFINITY, 0
