cimport cython

from fastvi._core.base cimport Index
from fastvi._core.steps.contact.islands cimport Error, IslandStep
from fastvi._core.steps.contact.linearisation cimport Linearisation

cdef enum Verdict:  # on an island's last Newton step
    GO_ON
    RECENTRE
    GO_BACK

# An island's proximal problem. Its residuals are squared.
cdef struct Proximal:
    double sigma
    double at_centre, least, latest  # the residual at the centre, the least since, and that of the last step
    Index steps, since_least
    Verdict verdict


@cython.final
cdef class ProximalNewton(IslandStep):
    cdef Linearisation system
    cdef Proximal* problems  # by island
    cdef Error* trial_errors
    cdef double* r  # Newton's iterate, which may lie outside the cones
    cdef double* u
    cdef double* centre
    cdef double* u_at_centre
    cdef double* trial  # two vectors of scratch
    cdef double* u_at_trial

    cdef void linearise(self) noexcept nogil
    cdef void move(self) noexcept nogil
    cdef double residual_at(self, Index contact) noexcept nogil
    cdef void offer(self) noexcept nogil
    cdef void review(self, bint moved) noexcept nogil
