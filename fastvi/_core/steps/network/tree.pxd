cimport cython

from fastvi._core.base cimport Index, Workspace

# The arc that joins a node to its parent.
cdef struct Branch:
    double up, down  # how much more can flow to the parent, and from it
    double rise  # the node's potential less its parent's
    Index arc  # ARTIFICIAL for one that the network does not have

cdef enum:
    ARTIFICIAL = -1

# The tree's paths from two nodes up to their nearest common ancestor, which is on neither.
cdef struct Cycle:
    int* paths[2]
    int lengths[2]


@cython.final
cdef class SpanningTree:
    cdef int root
    cdef Branch* branches
    cdef int* parents
    cdef int* following  # in preorder, which ends by returning to the root
    cdef int* preceding
    cdef int* sizes  # of each node's subtree
    cdef int* lasts  # its last node
    cdef double* potentials
    cdef double* remainders  # what rounding has taken from them
    cdef Cycle cycle

    cdef bint take_memory(self, Workspace workspace, int root) noexcept nogil
    cdef void make_star(self) noexcept nogil
    cdef void find_cycle(self, int u, int v) noexcept nogil
    cdef void exchange(self, int side, int place, int parent, Branch branch) noexcept nogil
    cdef Index shift_potentials(self, int top, double change) noexcept nogil
    cdef void clear_cancelled(self) noexcept nogil
    cdef Index sum_potentials(self, int top) noexcept nogil

    # These are private.
    cdef int turn_over(self, const int* stem, int place, Branch branch) noexcept nogil

    cdef inline void link(self, int u, int v) noexcept nogil:
        self.following[u], self.preceding[v] = v, u
