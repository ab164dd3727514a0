cimport cython

from fastvi._core.base cimport Control, Index, Workspace
from fastvi._core.contact.blocks cimport Blocks
from fastvi._core.contact.bodies cimport Bodies
from fastvi._core.contact.law cimport Local, Square, modified
from fastvi._core.contact.mass cimport Loading
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.linalg.compressed cimport Compressed
from fastvi._core.operators.operator cimport Operator

# A contact problem, in memory that belongs to someone else. Its matrices come by sorted rows.
cdef struct Contacts:
    Index count, dimension
    bint relaxed
    const double* mu
    Compressed matrix  # W in the local form, and M in the global one
    const double* free  # q in the local form, and w in the global one
    bint is_global
    Compressed H
    const double* f


@cython.final
cdef class Coulomb(Operator):
    cdef Contacts data
    cdef tuple arrays  # which keep the data alive, if Python gave them
    cdef Control control
    cdef Workspace workspace  # these two hold what depends on the matrices, Newton's factor included
    cdef Arena arena
    cdef double reserved, most_bytes  # of the arena: what it gets beforehand, and its limit
    cdef Index version  # It rises with each load.
    cdef Loading loading  # how the last one ended
    cdef Bodies bodies
    cdef readonly bint has_matrix  # whether W has been formed
    cdef Blocks W
    cdef double* q
    cdef double* spare  # a vector for anyone's scratch work
    cdef Square* diagonal  # the blocks of W
    cdef double* mobility  # of each contact: the mean of its block's diagonal, or a stand-in if that is zero
    cdef Index islands  # groups of contacts that do not act on each other
    cdef Index largest_island  # its contacts
    cdef int* island  # of each contact

    cdef bint reserve(self, double n, double dofs, double entries, double factor_entries) noexcept nogil
    cdef Loading load(self, Contacts data) noexcept nogil
    cdef Loading take_in(self, Contacts data) noexcept nogil
    cdef Loading load_matrices(self) noexcept nogil
    cdef void find_mobility(self) noexcept nogil
    cdef void calibrate_mobility(self) noexcept nogil
    cdef bint find_islands(self) noexcept nogil
    cdef void follow_vectors(self) noexcept nogil
    cdef void velocities(self, const double* r, const int* contacts, Index count, double* u) noexcept nogil
    cdef void global_velocities(self, const double* r, double* v) noexcept nogil
    cdef double terms(self, Index contact, const double* r) noexcept nogil

    cdef inline Local value_at(self, Index contact, Local u) noexcept nogil:
        """The entries of f that go with this velocity."""
        return u if self.data.relaxed else modified(u, self.data.mu[contact])

    cdef inline bint can_sweep(self) noexcept nogil:
        """Whether the effect of a single contact is cheap to find."""
        return self.has_matrix or self.bodies.mass.by_bodies
