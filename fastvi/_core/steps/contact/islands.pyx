"""What the steps for contact share. They treat each island, a group of contacts that touch, by itself.

So an easy island neither waits for a hard one nor costs anything once it is solved. An island rests for as
long as its error is negligible beside that of the worst one.
"""

from libc.math cimport sqrt

from fastvi._core.base cimport EVALUATION_ERROR, RUNNING, Outcome
from fastvi._core.contact.law cimport Local, inner, local_at, natural_residual, put, scaled, velocity_residual
from fastvi._core.contact.mass cimport LOADED
from fastvi._core.loop.step cimport MEASURE
from fastvi._core.model.model cimport Model
from fastvi._core.vectors cimport clear

cdef double NEGLIGIBLE = 1e-10  # the ratio of two islands' squared errors


cdef class IslandStep(Step):
    def __init__(self, Model model, tuple names):
        self.law = model.f
        Step.__init__(self, model, ("contacts",) + names)

    cdef bint take_memory(self) noexcept nogil:
        self.errors = <Error*>self.claim_records(sizeof(Error))
        self.contacts = <int*>self.claim_records(sizeof(int))
        self.active, self.abandoned = <char*>self.claim_records(1), <char*>self.claim_records(1)
        return Step.take_memory(self)

    cdef void* claim_records(self, Index size) noexcept nogil:
        """Claim this many bytes for each contact, or for each island, since a new W may leave as many."""
        return self.model.workspace.claim_uncleared(self.law.data.count * size // sizeof(double) + 1)

    cdef double* claim_vector(self) noexcept nogil:
        return self.model.workspace.claim_uncleared(self.model.n)

    cdef Outcome start(self) noexcept nogil:
        """An island whose contacts all open by themselves needs no reactions, whatever the guess."""
        cdef Index i, k, d = self.law.data.dimension
        if self.law.loading != LOADED:
            return EVALUATION_ERROR
        for k in range(self.law.islands):
            self.active[k], self.abandoned[k] = True, False
        for i in range(self.law.data.count):
            self.contacts[i] = i
        self.count, self.answer = self.law.data.count, &self.w
        clear(self.w.fx, self.model.n)
        self.measure(self.w.fx, self.law.q, self.errors)
        for i in range(self.count):
            if self.errors[self.law.island[i]].in_velocities == 0:
                put(Local(0, 0, 0), self.w.x, i, d)
        self.law.count_evaluation()
        self.law.velocities(self.w.x, NULL, self.count, self.w.fx)
        self.measure(self.w.x, self.w.fx, self.errors)
        for i in range(self.count):
            self.accept(i, self.w.x, self.w.fx)
        return RUNNING

    cdef void measure(self, const double* r, const double* u, Error* errors) noexcept nogil:
        """Find the errors of the active islands at the reactions r, whose velocities are u."""
        cdef Index i, k, d = self.law.data.dimension
        cdef double mu
        cdef Local own, velocity, e
        for k in range(self.law.islands):
            if self.active[k]:
                errors[k] = Error(0, 0)
        for k in range(self.count):
            i = self.contacts[k]
            own, velocity, mu = local_at(r, i, d), local_at(u, i, d), self.law.data.mu[i]
            e = natural_residual(own, self.law.value_at(i, velocity), mu)
            errors[self.law.island[i]].plain += inner(e, e)
            e = velocity_residual(scaled(self.law.mobility[i], own), velocity, mu, self.law.data.relaxed)
            errors[self.law.island[i]].in_velocities += inner(e, e)

    cdef void accept(self, Index contact, const double* r, const double* u) noexcept nogil:
        """Make this the iterate at one contact. The caller does so for a whole island at a time."""
        cdef Index d = self.law.data.dimension
        put(local_at(r, contact, d), self.w.x, contact, d)
        put(self.law.value_at(contact, local_at(u, contact, d)), self.w.fx, contact, d)

    cdef bint choose_islands(self) noexcept nogil:
        """List the contacts for the next iteration, and return whether there are any."""
        cdef Index i, k
        cdef double total = 0
        cdef Error error, worst = Error(0, 0)
        for k in range(self.law.islands):
            error = self.errors[k]
            total += error.plain
            if not self.abandoned[k]:
                worst = Error(max(worst.plain, error.plain), max(worst.in_velocities, error.in_velocities))
        for k in range(self.law.islands):
            error = self.errors[k]
            self.active[k] = not self.abandoned[k] and (
                error.plain > NEGLIGIBLE * worst.plain
                or error.in_velocities > NEGLIGIBLE * worst.in_velocities
            )
        self.count = 0
        for i in range(self.law.data.count):
            self.contacts[self.count] = i
            self.count += self.active[self.law.island[i]]
        self.figures[MEASURE], self.figures[1] = sqrt(total), self.count
        return self.count > 0
