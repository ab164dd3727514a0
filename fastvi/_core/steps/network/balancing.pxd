cimport cython

from fastvi._core.base cimport Index, Workspace
from fastvi._core.steps.network.laplacian cimport Laplacian

# An arc whose variable is clip(value, low, high), and whose flow is `scale` times that.
cdef struct Link:
    int tail, head
    Index arc
    double value, low, high, scale
    double gain  # of the value, as the potential rises from the tail to the head
    double rise  # of the potential, in the present step


@cython.final
cdef class Balancing:
    cdef Laplacian laplacian
    cdef int ground
    cdef readonly Index steps
    # These are input buffers, and the links and the potentials also hold the answer.
    cdef Link* links
    cdef Index count
    cdef double* potentials
    cdef double* supplies
    cdef double* given_sizes  # of the terms in each supply

    cdef double* excesses  # of each node's outflow over its supply
    cdef double* sizes  # of the terms in those
    cdef double* moves

    cdef bint take_memory(self, Workspace workspace, int ground, Index arcs) noexcept nogil
    cdef bint solve(self, Index count, double conductance, Index most_steps) noexcept nogil

    # These are private.
    cdef double measure(self) noexcept nogil
    cdef void factorise(self, double leak) noexcept nogil
    cdef double search(self, double slope) noexcept nogil
    cdef Index move(self, double length) noexcept nogil
