from fastvi._core.base cimport Index
from fastvi._core.model.model cimport Model


cdef Index count_bounded(Model model) noexcept nogil
cdef Index most_constraints(Model model) noexcept nogil
