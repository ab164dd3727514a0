cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.engine.session cimport Session
from fastvi._core.forms.pairing cimport Pairing
from fastvi._core.matrices.loaded cimport Entries, LoadedMatrix
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box
from fastvi._core.sets.cones cimport BoxWithCones

# The sizes of a problem, or the most that there is to be room for.
cdef struct Sizes:
    Index n, m
    double entries  # that its matrices store
    double factor_entries  # zero for the usual allowance

# An affine problem on a box, with rows and cones. Its data have been checked.
cdef struct Contents:
    Entries M, A, C
    double* q
    double* rhs  # b_eq, then b_ub
    double* lower
    double* upper
    Index cones
    Index* cone_starts
    Index* cone_sizes
    double* cone_slopes


@cython.final
cdef class Memory:
    cdef Sizes capacity
    cdef Workspace data  # for the contents and the start, which last until the next load
    cdef Workspace work  # for all that follows from them

    cdef bint make_room(self, Sizes sizes) noexcept nogil


@cython.final
cdef class Loader:
    cdef readonly Model model
    cdef readonly Session session
    cdef Memory memory
    cdef Contents contents  # Its values are input buffers, and `take_new_data` must follow a change.
    cdef LoadedMatrix transposed, A, C
    cdef Box box
    cdef BoxWithCones with_cones  # None if this loader takes no cones
    cdef Pairing pairing
    cdef double* paired_q  # NULL if the equations stand as they were given

    cdef bint load(self, Contents contents) noexcept nogil
    cdef bint take_new_data(self, bint matrices, bint bounds) noexcept nogil

    # These are private.
    cdef bint point_model(self) noexcept nogil
    cdef bint needs_pairing(self) noexcept nogil
    cdef Entries paired_matrix(self) noexcept nogil
    cdef void pair_q(self) noexcept nogil
