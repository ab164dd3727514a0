"""What the Newton-type steps for an affine f share: the linear system, and the residual F that it removes.

Each of these steps linearises the conditions of a solution, and arrives at the same matrix with a shift of
its own (see linalg/kkt.pyx). They differ in how they treat the inequalities. The interior-point method leaves
them to a cone. The active set and the semismooth method work on the bounds of a box directly.
"""

from fastvi._core.base cimport RUNNING, STALLED, span
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Affine
from fastvi._core.sets.basic cimport Box
from fastvi._core.vectors cimport axpy, copy


cdef class NewtonStep(Step):
    def __init__(self, Model model, LinearSystem system, tuple names):
        self.system = system
        Step.__init__(self, model, names)

    cdef bint take_memory(self) noexcept nogil:
        self.F = self.model.workspace.claim(self.system.size)
        self.move, self.weights = self.model.workspace.claim(self.system.size), self.system.kkt.weights
        return Step.take_memory(self)

    cdef bint load(self) noexcept nogil:
        return self.system.load(self.model.workspace) and Step.load(self)

    cdef Outcome evaluate(self) noexcept nogil:
        """Set F at w. The first call also chooses the system's weights."""
        cdef Outcome outcome = self.model.evaluate(&self.w)
        if outcome:
            return outcome
        if not self.system.scaled:
            self.system.scale(self.model, &(<Affine>self.model.f).q[0] if self.model.f.affine else self.w.fx)
        self.model.equations(&self.w, self.F)
        return RUNNING

    cdef void take_step(self, double primal, double dual) noexcept nogil:
        """Move x and the multipliers by these multiples of the system's solution."""
        cdef Index n = self.model.n, m_eq = self.model.m_eq
        axpy(primal, self.move, self.w.x, n)
        axpy(-dual, self.move + n, self.w.y, m_eq)
        axpy(dual, self.move + n + m_eq, self.w.z, self.model.m_ub)

    cdef Outcome failure(self) noexcept nogil:
        """Say why there is no factor: the run was interrupted, or else the method cannot go on."""
        return self.model.control.halt if self.model.control.halt else STALLED

    cdef bint is_ill_conditioned(self) noexcept nogil:
        return self.system.is_nearly_singular() and self.system.is_sensitive(self.model, self.answer.x)


cdef class BoxStep(NewtonStep):
    """A step whose set must be a box. Its iterates may leave the box, so its answer is their projection."""

    def __init__(self, Model model, LinearSystem system, tuple names):
        if not isinstance(model.domain, Box):
            raise TypeError(f"this step needs a box, not a {type(model.domain).__name__}")
        NewtonStep.__init__(self, model, system, names)

    cdef bint take_memory(self) noexcept nogil:
        self.lower, self.upper = &(<Box>self.model.domain).lower[0], &(<Box>self.model.domain).upper[0]
        self.stride, self.projected = not (<Box>self.model.domain).uniform, self.model.claim_point()
        return NewtonStep.take_memory(self)

    cdef Outcome project_answer(self) noexcept nogil:
        self.model.domain.project(self.w.x, self.projected.x, span(0, self.model.n))
        copy(self.w.y, self.projected.y, self.model.m)
        self.model.project_multipliers(&self.projected)
        self.answer = &self.projected
        return self.model.evaluate(&self.projected)
