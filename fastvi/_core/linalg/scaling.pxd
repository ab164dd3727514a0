from fastvi._core.linalg.kkt cimport Kkt
from fastvi._core.model cimport Model

cdef void equilibrate(Kkt kkt, Model model, const double* f, double* sums) noexcept nogil
