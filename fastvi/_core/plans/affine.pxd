# The stages that a plan on cones shares with those on a polyhedron.

from fastvi._core.base cimport Index
from fastvi._core.linalg.system cimport LinearSystem
from fastvi._core.plans.plan cimport Plan, Turn
from fastvi._core.steps.newton.interior_point cimport InteriorPoint

cdef double MOST_WORK

cdef Turn last_resort(Plan plan)
cdef Turn first_order_if_too_large(Plan plan)
cdef Index correctors_for(LinearSystem system, bint careful) noexcept nogil
cdef Turn as_interior_turn(Plan plan, InteriorPoint step, bint fresh)
