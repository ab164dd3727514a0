from fastvi._core.base cimport Control
from fastvi._core.linalg.ordering cimport Graph


cdef int dissect(Graph graph, int* order, Control control) except -1
