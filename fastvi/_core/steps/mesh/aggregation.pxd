from fastvi._core.linalg.arena cimport Arena
from fastvi._core.steps.mesh.levels cimport Level

cdef bint coarsen(Level* fine, Level* coarse, Arena arena, Arena scratch) noexcept nogil
cdef void sum_entries(const Level* fine, Level* coarse) noexcept nogil
