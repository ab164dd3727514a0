from fastvi._core.base cimport Index, Outcome
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.loop.step cimport Step
from fastvi._core.model.model cimport Point


cdef class NewtonStep(Step):
    cdef LinearSystem system
    cdef double* weights  # of the system
    cdef double* F  # (f - A'y + C'z, A x - b_eq, C x - b_ub) at w
    cdef double* move  # the right side of the Newton system, and then its solution (dx, -dy, dz)

    cdef Outcome evaluate(self) noexcept nogil
    cdef void take_step(self, double primal, double dual) noexcept nogil
    cdef Outcome failure(self) noexcept nogil


cdef class BoxStep(NewtonStep):
    cdef const double* lower
    cdef const double* upper
    cdef Index stride  # of the bounds; it is 0 if one pair of them serves all variables
    cdef Point projected  # w with x in the box and z >= 0

    cdef Outcome project_answer(self) noexcept nogil
