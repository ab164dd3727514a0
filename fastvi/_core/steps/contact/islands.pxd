from fastvi._core.base cimport Index
from fastvi._core.contact.coulomb cimport Coulomb
from fastvi._core.loop.step cimport Step

# The squared residual of an island: as the user's units have it, and in velocities alone.
cdef struct Error:
    double plain, in_velocities


cdef class IslandStep(Step):
    cdef Coulomb law
    cdef Error* errors  # of the iterate, by island
    cdef char* abandoned  # by island: whether the step can do no more for it
    cdef char* active  # by island: whether it takes part in this iteration
    cdef int* contacts  # those of the active islands
    cdef Index count  # of those contacts

    cdef void* claim_records(self, Index size) noexcept nogil
    cdef double* claim_vector(self) noexcept nogil
    cdef void measure(self, const double* r, const double* u, Error* errors) noexcept nogil
    cdef void accept(self, Index contact, const double* r, const double* u) noexcept nogil
    cdef bint choose_islands(self) noexcept nogil
