# The stages that a plan on cones shares with those on a polyhedron.

from fastvi._core.base cimport Index
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.plans.plan cimport Builder, Plan, Turn
from fastvi._core.steps.newton.interior_point cimport InteriorPoint

ctypedef Index (*Allowance)(Plan plan) noexcept nogil  # a stage's iterations, or zero if it does not suit

cdef double MOST_WORK

cdef Turn sized(Plan plan, Allowance allowance, Builder build)
cdef Turn first_order_turn(Plan plan)
cdef Index probe_steps(Plan plan) noexcept nogil
cdef Turn last_resort(Plan plan)
cdef Turn first_order_if_too_large(Plan plan)
cdef Index correctors_for(LinearSystem system, bint careful) noexcept nogil
cdef Turn as_interior_turn(Plan plan, InteriorPoint step, bint fresh)
