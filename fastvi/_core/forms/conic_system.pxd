from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.model.model cimport Model
from fastvi._core.sets.basic cimport Box, Set

cdef bint is_conic(Set domain) noexcept
cdef Box bounds_of(Set domain)
cdef Kkt conic_kkt(Model model, bint careful, double most_work, bint loadable)
