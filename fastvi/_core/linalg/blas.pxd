from fastvi._core.base cimport Index

cdef void gemv(
    bint transpose, Index rows, Index cols, double scale, const double* a, Index stride,
    const double* x, double* out,
) noexcept nogil
