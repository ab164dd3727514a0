cimport cython

from fastvi._core.base cimport Control, Index
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.steps.mesh.conjugate cimport Krylov
from fastvi._core.steps.mesh.levels cimport Level
from fastvi._core.steps.mesh.mesh cimport Mesh

cdef enum:
    MOST_LEVELS = 20  # Each has about a quarter of the nodes of the last.


@cython.final
cdef class Multigrid:
    cdef Control control
    cdef Arena arena, scratch
    cdef Mesh mesh
    cdef const double* factors  # of the finest level's rows, or NULL
    cdef Index depth  # the number of levels; zero if there are none
    cdef Level levels[MOST_LEVELS]
    cdef Krylov states[MOST_LEVELS]
    cdef Index steps[MOST_LEVELS]  # that each level takes when a cycle comes to it
    cdef double work  # the nodes and edges that one cycle visits
    cdef Index cycles  # of the last solve
    cdef bint converged  # whether that reached its reduction

    cdef bint build(self, bint patient) noexcept nogil
    cdef void hold(self, const signed char* held) noexcept nogil
    cdef void weigh(self, const double* force, double* out) noexcept nogil
    cdef bint solve(self, double* v, double reduction, Index most_cycles) noexcept nogil

    cdef inline void discard(self) noexcept nogil:
        self.depth = 0

    cdef inline double stiffness(self, Index i) noexcept nogil:
        """The diagonal entry of variable i, in the units of `weigh`."""
        return self.levels[0].diagonal[self.mesh.ranks[i]]

    # These are private.
    cdef bint add_state(self, Index k) noexcept nogil
    cdef void cycle(self, Index k) noexcept nogil
