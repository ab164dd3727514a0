cimport cython

from fastvi._core.base cimport Index
from fastvi._core.steps.network.arcs cimport Network
from fastvi._core.steps.network.tree cimport SpanningTree

cdef struct Candidate:
    double cost  # reduced, when it was last priced
    Index arc


@cython.final
cdef class NetworkSimplex:
    cdef Network network
    cdef SpanningTree tree
    cdef readonly Index pivots
    cdef readonly double work  # the arcs and nodes that have been visited
    cdef double most_work
    cdef bint exact  # whether this is the second phase
    cdef double tolerance  # of the first phase
    cdef Index cursor, block  # where the search for arcs goes on, and how many it takes at a time
    cdef Candidate* candidates
    cdef Index waiting  # how many there are
    # These have an entry for each node.
    cdef double* supplies
    cdef double* sizes
    cdef double* sums[2]

    cdef bint take_memory(self) noexcept nogil
    cdef bint solve(self, const double* costs, double* x) noexcept nogil

    # These are private.
    cdef void plant(self, double penalty) noexcept nogil
    cdef bint close_artificial_arcs(self) noexcept nogil
    cdef bint optimise(self) noexcept nogil
    cdef Index choose_arc(self) noexcept nogil
    cdef inline void enlist(self, Index arc, double cost) noexcept nogil
    cdef void scan(self, Index start, Index end) noexcept nogil
    cdef bint admit_free_arcs(self) noexcept nogil
    cdef bint pivot(self, Index arc) noexcept nogil
    cdef bint has_time(self, Index length) noexcept nogil
    cdef void write_flows(self, double* x) noexcept nogil
    cdef void rest_idle_branches(self, double* x) noexcept nogil

    cdef inline double reduced_cost(self, Index j) noexcept nogil:
        cdef const double* potentials = self.tree.potentials
        return self.network.costs[j] + (potentials[self.network.tails[j]] - potentials[self.network.heads[j]])
