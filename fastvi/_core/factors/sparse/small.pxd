from fastvi._core.factors.sparse.counts cimport Elimination
from fastvi._core.factors.sparse.ordering cimport Graph
from fastvi._core.linalg.arena cimport Arena

cdef enum:
    MOST_SMALL = 256  # unknowns, so that an index and a degree each fit in a byte


cdef bint analyse_small(Elimination* tree, Graph graph, Arena arena) noexcept nogil
