from fastvi._core.base cimport Control
from fastvi._core.factors.sparse.ordering cimport Graph
from fastvi._core.linalg.arena cimport Arena

cdef bint order_after_first_round(
    Graph graph, double most_work, int* order, double* work, Arena arena, Control control
) noexcept nogil
