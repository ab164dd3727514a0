"""What the stages for an affine f on a polyhedron share: the forms of its matrices, and kinds of turn."""

from fastvi._core.matrices.matrix cimport Diagonal
from fastvi._core.matrices.stored cimport entries_of
from fastvi._core.model.model cimport Model
from fastvi._core.operators.operator cimport Affine
from fastvi._core.plans.first_order cimport best_first_order
from fastvi._core.plans.plan cimport LOADABLE, UNLIMITED, turn


cdef class PolyhedralPlan(Plan):
    cdef int note_forms(self) except -1:
        """Make the standard form, and see how its matrices are stored."""
        cdef Model standard = self.standard().model
        if self.lifetime == LOADABLE:
            return 0
        cdef Affine f = <Affine>standard.f
        self.dense, self.diagonal = entries_of(f.transposed).is_dense(), isinstance(f.transposed, Diagonal)
        if standard.m:
            self.sparse_rows = not entries_of(standard.A if standard.m_eq else standard.C).is_dense()
        return 0

    cdef bint load(self) noexcept nogil:
        self.dense, self.diagonal = (<Affine>self.model.f).transposed.dense, self.model.f.diagonal != NULL
        return Plan.load(self)


cdef class SizedTurn(Turn):
    """A turn whose iterations depend on the problem, and so must be found again for each that is loaded."""

    cdef Allowance allowance

    cdef bint load(self, Plan plan) noexcept nogil:
        self.max_iter = self.allowance(plan)
        return self.max_iter > 0 and self.step.load()


cdef Turn sized(Plan plan, Allowance allowance, Builder build):
    """Build a stage if it gets any iterations, or may for another problem."""
    cdef Index max_iter = UNLIMITED if plan.lifetime == LOADABLE else allowance(plan)
    if max_iter == 0:
        return None
    cdef Turn plain = build(plan)
    if plain is None:
        return None
    cdef SizedTurn made = SizedTurn.__new__(SizedTurn)
    made.name, made.step, made.max_iter, made.allowance = plain.name, plain.step, max_iter, allowance
    return made


cdef bint has_no_factor(Plan plan) noexcept nogil:
    """Whether the usual system has proved too large."""
    return plan.too_large or (plan.system is not None and plan.system.unusable)


cdef Turn factorising(str name, Form form, step, Index max_iter, LinearSystem fresh=None):
    return turn(name, form.as_original(step), max_iter, True, fresh)


cdef Turn first_order_turn(Plan plan):
    return best_first_order(plan, UNLIMITED)


cdef bint is_sparse_without_rows(Plan plan, bint warm) noexcept nogil:
    return plan.form.model.m == 0 and not ((<PolyhedralPlan>plan).dense or (<PolyhedralPlan>plan).diagonal)


cdef bint may_guess_right(Plan plan, bint warm) noexcept nogil:
    """From a cold start, guesses about sparse rows or a nearly linear programme seldom settle."""
    cdef bint full = (<PolyhedralPlan>plan).dense and not (<PolyhedralPlan>plan).diagonal
    return warm or plan.form.model.m == 0 or full
