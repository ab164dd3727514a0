from fastvi._core.linalg.kkt cimport Kkt


cdef double MOST_ERROR

cdef double error_of(Kkt kkt, const double* d, double* scratch) noexcept nogil
