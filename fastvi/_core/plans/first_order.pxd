from fastvi._core.base cimport Index
from fastvi._core.plans.plan cimport Plan, Turn

cdef Turn extragradient(Plan plan, Index max_iter)
cdef Turn conjugate_gradients(Plan plan)
cdef Turn best_first_order(Plan plan, Index max_iter)
