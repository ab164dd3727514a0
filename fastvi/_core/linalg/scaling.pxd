from fastvi._core.linalg.kkt cimport Kkt

cdef void equilibrate(Kkt kkt, const double* f, const double* rhs, double extent, double* sums) noexcept nogil
