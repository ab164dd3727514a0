from fastvi._core.base cimport Index
from fastvi._core.linalg.arena cimport Arena
from fastvi._core.steps.mesh.mesh cimport Mesh

# A square matrix as a graph. Edge k, from starts[i] to starts[i + 1], joins node i to ends[k] < i.
cdef struct Level:
    Index size
    int* starts
    int* ends
    double* lower  # the entry in row i
    double* upper  # the entry in column i; the same array if the matrix is symmetric
    double* diagonal
    double* inverse  # of the diagonal; zero for a node that is held, and so is no part of the system
    # The way to the next level.
    int* groups  # each node's aggregate; one past the last if it has none
    int* targets  # the edge to which each edge adds, or its complement ~k if their directions differ


cdef inline Index count_edges(const Level* level) noexcept nogil:
    return level.starts[level.size]


cdef bint read_level(Mesh mesh, Level* level, Arena arena) noexcept nogil
cdef double* balance_rows(Level* level, Arena arena) noexcept nogil
