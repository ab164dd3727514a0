"""Block Gauss-Seidel for contact, with momentum.

A sweep updates one contact after another by a projected step (F. Jourdan, P. Alart and M. Jean, "A
Gauss-Seidel like algorithm to solve frictional contact problems", 1998). Nesterov's momentum carries loads
through a pile in far fewer sweeps. It restarts when a sweep turns against it (B. O'Donoghue and E. Candès,
"Adaptive restart for accelerated gradient schemes", 2015). Friction is no gradient, so momentum can also make
an island oscillate, and then its limit is lowered.
"""

from libc.math cimport INFINITY, sqrt

from fastvi._core.base cimport RUNNING, STALLED, Outcome, vectorised
from fastvi._core.contact.blocks cimport row_product
from fastvi._core.contact.bodies cimport gather, scatter
from fastvi._core.contact.coulomb cimport Coulomb
from fastvi._core.contact.law cimport (
    Local, Square, inner, local_at, onto_friction_cone, onto_friction_disc, plus, put,
)
from fastvi._core.model.model cimport Model
from fastvi._core.vectors cimport copy

cdef double SHORTENED = 0.8  # the steps beside momentum, over those without
cdef double OSCILLATING = 4  # the growth of a squared move that ends a run of momentum
cdef double CUT = 0.5, REGROWTH = 1.002  # of the limit on momentum: after such a run, and in other sweeps
cdef double LEAST_DIAGONAL = 1e-6  # beside a contact's mobility; it bounds the step where W has a zero
cdef Index PATIENCE = 500  # iterations
cdef double PER_CONTACT = 25, PER_BLOCK = 2.5, PER_COUPLING = 3  # nanoseconds in a sweep


cdef inline double largest_tangential(const Square* block) noexcept nogil:
    """The larger eigenvalue of the tangential block's symmetric part."""
    cdef double mean = (block.a.a + block.b.b) / 2, half = (block.a.a - block.b.b) / 2
    cdef double off = (block.a.b + block.b.a) / 2
    return mean + sqrt(half * half + off * off)


cdef inline Local updated(Local r, Local u, const Steps* steps, double mu, bint relaxed) noexcept nogil:
    cdef Local z = Local(r.n - steps.normal * u.n, r.a - steps.tangential * u.a, r.b - steps.tangential * u.b)
    if relaxed:
        return onto_friction_cone(z, mu, steps.normal / steps.tangential)
    z.a -= steps.tangential * steps.coupling[0] * (z.n - r.n)
    z.b -= steps.tangential * steps.coupling[1] * (z.n - r.n)
    return onto_friction_disc(z, mu)


cdef vectorised sweep(GaussSeidel self, Coulomb law) noexcept nogil:
    cdef Index i, k, d = law.data.dimension
    cdef double* r = self.w.x
    cdef Local old, new, move, u
    cdef Inertia* inertia
    for k in range(self.count):
        i = self.contacts[k]
        u = row_product(&law.W, i, r) if law.has_matrix else gather(&law.bodies.columns, i, self.v)
        old, u = local_at(r, i, d), plus(u, 1, local_at(law.q, i, d))
        new = updated(old, u, self.steps + i, law.data.mu[i], law.data.relaxed)
        put(new, r, i, d)
        move, inertia = plus(new, -1, old), self.inertia + law.island[i]
        if not law.has_matrix:
            scatter(&law.bodies.responses, i, move, self.v)
        inertia.move += law.mobility[i] * inner(move, move)
        inertia.along += law.mobility[i] * inner(move, plus(new, -1, local_at(self.previous, i, d)))


cdef class GaussSeidel(IslandStep):
    """Unless it is `accelerated` it has no momentum, which is slower but steadier."""

    def __init__(self, Model model, bint accelerated):
        IslandStep.__init__(self, model, ())
        self.accelerated, self.patience = accelerated, PATIENCE

    cdef bint take_memory(self) noexcept nogil:
        self.steps = <Steps*>self.claim_records(sizeof(Steps))
        self.inertia = <Inertia*>self.claim_records(sizeof(Inertia))
        self.previous, self.u = self.claim_vector(), self.claim_vector()
        return IslandStep.take_memory(self)

    cdef Outcome start(self) noexcept nogil:
        cdef Index k
        cdef Outcome outcome = IslandStep.start(self)
        if outcome != RUNNING:
            return outcome
        self.choose_steps()
        self.v = self.law.bodies.v  # each evaluation of u leaves the velocities there
        copy(self.w.x, self.previous, self.model.n)
        for k in range(self.law.islands):
            self.inertia[k] = Inertia(0, INFINITY, 0, 0, INFINITY, 0)
        return RUNNING

    cdef void choose_steps(self) noexcept nogil:
        """The relaxation moves a contact's entries all at once, so its steps allow for their coupling."""
        cdef Index i
        cdef const Square* block
        cdef double least, coupling, length = SHORTENED if self.accelerated else 1.0
        for i in range(self.law.data.count):
            block, least = self.law.diagonal + i, LEAST_DIAGONAL * self.law.mobility[i]
            coupling = sqrt(block.a.n * block.a.n + block.b.n * block.b.n) if self.law.data.relaxed else 0.0
            self.steps[i].normal = length / max(block.n.n + coupling, least)
            self.steps[i].tangential = length / max(largest_tangential(block) + coupling, least)
            self.steps[i].coupling[0], self.steps[i].coupling[1] = block.a.n, block.b.n

    cdef Outcome advance(self) noexcept nogil:
        cdef Index k
        if not self.choose_islands():
            return STALLED
        for _ in range(SWEEPS):
            if self.accelerated:
                self.extrapolate()
            sweep(self, self.law)
            if self.accelerated:
                self.adapt()
        self.law.count_evaluation()
        self.law.velocities(self.w.x, self.contacts, self.count, self.u)
        self.measure(self.w.x, self.u, self.errors)
        for k in range(self.count):
            self.accept(self.contacts[k], self.w.x, self.u)
        return RUNNING

    cdef void extrapolate(self) noexcept nogil:
        cdef Index i, k, d = self.law.data.dimension
        cdef Local r, last_move, moved
        for k in range(self.count):
            i = self.contacts[k]
            r = local_at(self.w.x, i, d)
            last_move = plus(r, -1, local_at(self.previous, i, d))
            moved = plus(r, self.inertia[self.law.island[i]].share, last_move)
            put(r, self.previous, i, d)
            put(moved, self.w.x, i, d)
            if not self.law.has_matrix:
                scatter(&self.law.bodies.responses, i, plus(moved, -1, r), self.v)

    cdef void adapt(self) noexcept nogil:
        """Choose each island's momentum for the next sweep."""
        cdef Index k
        cdef Inertia* own
        for k in range(self.law.islands):
            if not self.active[k]:
                continue
            own = self.inertia + k
            if own.move > OSCILLATING * own.least_move:
                own.oldest, own.age, own.least_move = CUT * own.age, 0, own.move
            elif own.along < 0:
                own.age, own.least_move = 0, own.move
            else:
                own.oldest *= REGROWTH
                own.age, own.least_move = min(own.age + 1, own.oldest), min(own.least_move, own.move)
            own.share, own.move, own.along = own.age / (own.age + 3), 0, 0

    cdef double sweep_time(self) noexcept nogil:
        """About the nanoseconds of a sweep over all the contacts."""
        cdef Index count = self.law.data.count
        if self.law.has_matrix:
            return PER_CONTACT * count + PER_BLOCK * self.law.W.starts[count]
        return PER_CONTACT * count + PER_COUPLING * self.law.bodies.responses.starts[count]
