cimport cython

from fastvi._core.base cimport Control, Index, Workspace

cdef struct Edge:
    int u, v
    double weight

cdef struct End:  # Ends 2k and 2k + 1 are those of edge k. Each lies in the list of its own node.
    int other  # the node at the opposite end
    int next

cdef struct Neighbour:
    int node, end
    double weight


@cython.final
cdef class Laplacian:
    cdef Control control
    cdef int nodes  # not counting the ground, which comes after them
    cdef Edge* edges
    cdef Index count  # of those
    cdef double* leaks  # each node's weight towards the ground; an input buffer
    cdef readonly double work  # the edges and entries that have been visited

    # The graph as elimination changes it.
    cdef End* ends
    cdef double* weights
    cdef int* firsts  # each node's first end
    cdef int* degrees
    cdef int* places  # of each node among the neighbours, or -1
    cdef int* stack
    cdef Neighbour* neighbours

    # The factor. Column k belongs to the node order[k].
    cdef int* order
    cdef int* starts
    cdef int eliminated
    cdef Neighbour* entries
    cdef Index room  # for entries
    cdef double* inverses  # of the pivots, by node
    cdef double* vectors[2]

    cdef bint take_memory(self, Workspace workspace, int nodes, Index most_edges) noexcept nogil
    cdef void factorise(self) noexcept nogil
    cdef void solve(self, double* residual, double* out, double tolerance) noexcept nogil

    # These are private.
    cdef void list_ends(self) noexcept nogil
    cdef int gather(self, int v) noexcept nogil
    cdef int eliminate(self, int v) noexcept nogil
    cdef void precondition(self, const double* residual, double* out) noexcept nogil
    cdef void multiply(self, const double* x, double* out) noexcept nogil

    cdef inline void clear_edges(self) noexcept nogil:
        self.count = 0

    cdef inline void add_edge(self, int u, int v, double weight) noexcept nogil:
        if u == self.nodes or v == self.nodes:
            self.leaks[min(u, v)] += weight
        else:
            self.edges[self.count] = Edge(u, v, weight)
            self.count += 1
