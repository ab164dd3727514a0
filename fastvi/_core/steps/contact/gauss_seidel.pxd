from fastvi._core.base cimport Index
from fastvi._core.steps.contact.islands cimport IslandStep

cdef enum:
    SWEEPS = 8  # in an iteration; testing the iterate costs about as much as two

# The steps of one contact's update.
cdef struct Steps:
    double normal, tangential
    double coupling[2]  # the tangential velocity that a unit of normal reaction causes

# An island's momentum, and the sums of its last sweep.
cdef struct Inertia:
    double age  # the sweeps since its last restart, which set the momentum
    double oldest  # the limit on that
    double share  # of the last move that is repeated
    double move, least_move  # squared; the least since the restart
    double along  # the product of the sweep's move with the whole move, momentum included


cdef class GaussSeidel(IslandStep):
    cdef bint accelerated
    cdef Steps* steps
    cdef Inertia* inertia
    cdef double* previous  # the reactions before the last sweep
    cdef double* v  # if W has not been formed, the global velocities that the reactions cause
    cdef double* u

    cdef void choose_steps(self) noexcept nogil
    cdef void extrapolate(self) noexcept nogil
    cdef void adapt(self) noexcept nogil
    cdef double sweep_time(self) noexcept nogil
