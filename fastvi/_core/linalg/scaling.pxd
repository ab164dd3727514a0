from fastvi._core.matrices cimport Matrix
from fastvi._core.model cimport Model

cdef double equilibrate(
    Matrix transposed, Model model, const double* f, double* weights, double* sums
) noexcept nogil
