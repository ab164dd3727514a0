cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.contact.coulomb cimport Contacts, Coulomb
from fastvi._core.contact.mass cimport Loading
from fastvi._core.engine.session cimport Session
from fastvi._core.model.model cimport Model
from fastvi._core.sets.cones cimport Cones


@cython.final
cdef class ContactLoader:
    cdef readonly Model model
    cdef readonly Session session
    cdef Workspace data  # for the problem's arrays and the start, which last until the next load
    cdef Coulomb law
    cdef Cones cones
    cdef double factor_entries  # of the capacity
    cdef bint only_sweeps  # whether its method has no other stages

    cdef bint make_room(self, Index n, Index dofs, double entries) noexcept nogil
    cdef Loading load(self, Contacts data) noexcept nogil
