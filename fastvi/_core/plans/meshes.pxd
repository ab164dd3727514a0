from fastvi._core.base cimport Index
from fastvi._core.plans.plan cimport Plan

cdef tuple MESH_STAGES, ITERATIVE_STAGES

cdef Index probe_steps(Plan plan) noexcept nogil
