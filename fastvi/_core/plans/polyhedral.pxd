from fastvi._core.base cimport Index
from fastvi._core.forms.form cimport Form
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.plans.plan cimport Builder, Plan, Turn

ctypedef Index (*Allowance)(Plan plan) noexcept nogil  # a stage's iterations, or zero if it does not suit


cdef class PolyhedralPlan(Plan):
    cdef bint dense, diagonal  # the forms of M
    cdef bint sparse_rows

    cdef int note_forms(self) except -1


cdef Turn sized(Plan plan, Allowance allowance, Builder build)
cdef bint has_no_factor(Plan plan) noexcept nogil
cdef Turn factorising(str name, Form form, step, Index max_iter, LinearSystem fresh=*)
cdef Turn first_order_turn(Plan plan)
cdef bint is_sparse_without_rows(Plan plan, bint warm) noexcept nogil
cdef bint may_guess_right(Plan plan, bint warm) noexcept nogil
